/*
 * rewind.c
 *	  Rebuilds pages as they were, one at a time and only where they are read.
 */
#include "core/storage/rewind.h"

typedef struct Rewind
{
	XsSource source;
	XsView *later;
	XsUndoScan scan;
	void *log;
	XsPages rebuilt; /* kept, since one later page may stand for very many earlier ones */
} Rewind;

typedef struct Rebuild
{
	Rewind *rewind;
	const XsPage *page;
	bool begun;
	bool has_record;
	XsRunReader reader;
	XsPacker packer;
} Rebuild;

/* Passes on the later page's records below key, and drops the one at key. */
static void
copy_until(Rebuild *rebuild, XsBytes key)
{
	for (; rebuild->has_record; rebuild->has_record = xs_run_next(&rebuild->reader))
	{
		int order = xs_compare(rebuild->reader.record.key, key);

		if (order > 0)
			break;
		if (order < 0)
			xs_packer_add(&rebuild->packer, &rebuild->reader.record);
	}
}

static void
undo(void *arg, XsBytes key, const XsRecord *before)
{
	Rebuild *rebuild = arg;

	if (!rebuild->begun)
	{
		xs_packer_begin(&rebuild->packer, rebuild->page->low, XS_RUN_SPLIT, xs_page_set_add_run,
						&rebuild->rewind->rebuilt);
		xs_run_open(&rebuild->reader, rebuild->page->run);
		rebuild->has_record = xs_run_next(&rebuild->reader);
		rebuild->begun = true;
	}
	copy_until(rebuild, key);
	if (before)
		xs_packer_add(&rebuild->packer, before);
}

static XsPage *
fetch(XsSource *source, XsBytes key)
{
	Rewind *rewind = (Rewind *) source;
	XsPage *page = xs_page_set_find(&rewind->rebuilt, key);
	Rebuild rebuild;

	if (page)
		return xs_page_hold(page);
	page = xs_page_hold(xs_view_page(rewind->later, key));
	rebuild.rewind = rewind;
	rebuild.page = page;
	rebuild.begun = false;
	rewind->scan(rewind->log, page->low, page->fence, undo, &rebuild);
	if (!rebuild.begun)
		return page;
	copy_until(&rebuild, XS_LAST_FENCE);
	xs_packer_end(&rebuild.packer, page->fence);
	xs_page_release(page);
	page = xs_page_set_find(&rewind->rebuilt, key);
	if (page == NULL)
		xs_run_damaged();
	return xs_page_hold(page);
}

XsView *
xs_rewind(XsView *later, XsUndoScan scan, void *log)
{
	Rewind *rewind = xs_alloc(sizeof(Rewind));

	*rewind = (Rewind){{fetch}, later, scan, log, {0}};

	XsView *view = xs_view_make(&rewind->source, later->optimize);

	view->decompressor = later->decompressor;
	view->index = later->index;
	view->read_only = true;
	return view;
}
