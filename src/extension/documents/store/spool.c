/*
 * spool.c
 *	  A parsed document that is only to be compared with a stored one.  Its runs stay in memory up
 *	  to a limit, and past that go to a temporary file.
 */
#include "postgres.h"

#include "storage/buffile.h"

#include "core/xml/build.h"
#include "extension/documents/store/run_table.h"

#define IN_MEMORY (4 * XS_MEGABYTE)

typedef struct Spilled
{
	XsBytes fence;
	off_t offset;
	size_t len;
} Spilled;

struct Spool
{
	XsSource source;
	XsView *view;
	XsPacker packer;
	XsPages pages;
	size_t bytes;
	XS_ARRAY(Spilled) spilled; /* the runs that are in the file */
	XsBytes spilled_after;	   /* the fence of the last one in memory */
	XsArena fences;
	BufFile *file;
	off_t file_size;
};

static void
add_run(void *arg, XsBytes low, XsBytes fence, XsBytes run)
{
	Spool *spool = arg;

	if (spool->bytes < IN_MEMORY)
	{
		xs_page_set_add_run(&spool->pages, low, fence, run);
		spool->bytes += run.len;
		return;
	}
	if (spool->file == NULL)
	{
		spool->file = BufFileCreateTemp(false);
		spool->spilled_after = xs_arena_copy(&spool->fences, low);
	}

	Spilled spilled = {xs_arena_copy(&spool->fences, fence), spool->file_size, run.len};

	*XS_PUSH(spool->spilled) = spilled;
	BufFileWrite(spool->file, (void *) run.data, run.len);
	spool->file_size += (off_t) run.len;
}

static XsPage *
fetch(XsSource *source, XsBytes key)
{
	Spool *spool = (Spool *) source;
	XsPage *page = xs_page_set_find(&spool->pages, key);

	if (page)
		return xs_page_hold(page);

	size_t at = xs_lower_bound(spool->spilled.items, spool->spilled.count, sizeof(Spilled), key);
	const Spilled *spilled = &spool->spilled.items[at];
	XsBytes low = at ? spilled[-1].fence : spool->spilled_after;
	void *run = palloc(spilled->len);

	if (BufFileSeek(spool->file, 0, spilled->offset, SEEK_SET) != 0 ||
		BufFileRead(spool->file, run, spilled->len) != spilled->len)
		ereport(ERROR, errcode(ERRCODE_IO_ERROR), errmsg("could not read a temporary file"));
	page = xs_page_make(low, spilled->fence, xs_bytes(run, spilled->len));
	pfree(run);
	return page;
}

static void
add_node(void *packer, const XsRecord *record)
{
	xs_packer_add(packer, record);
}

Spool *
spool_fill(XsDocumentSource source, const void *arg, XsView *draft)
{
	Spool *spool = palloc0(sizeof(Spool));

	spool->source.fetch = fetch;
	xs_packer_begin(&spool->packer, XS_EMPTY, XS_RUN_FILL, add_run, spool);
	xs_build_from(source, arg, draft, add_node, &spool->packer);
	xs_packer_end(&spool->packer, XS_LAST_FENCE);
	spool->view = xs_view_make(&spool->source, true);
	xs_names_share(spool->view, draft);
	return spool;
}

XsView *
spool_view(Spool *spool)
{
	return spool->view;
}

void
spool_close(Spool *spool)
{
	if (spool->file)
		BufFileClose(spool->file);
	xs_page_set_clear(&spool->pages);
}
