/*
 * runs.c
 *	  Pages from the table of runs, and back.
 *
 * A row is indexed by its fence, so the first at or after a key is the one that covers it.
 */
#include "postgres.h"

#include "store/runs.h"
#include "store/settings.h"

/* Reading on is much cheaper than a new descent, so a key a little ahead is sought that way. */
#define READ_AHEAD 3

typedef struct RunSource
{
	XsSource source;
	int64 document;
	TableScan *scan;
	const XsView *earlier;
} RunSource;

static uint64
origin_of(ItemPointer tid)
{
	return (uint64) ItemPointerGetBlockNumber(tid) << 16 | ItemPointerGetOffsetNumber(tid);
}

static ItemPointerData
tid_of(const XsPage *page)
{
	ItemPointerData tid;

	ItemPointerSet(&tid, (BlockNumber) (page->origin >> 16), (OffsetNumber) page->origin);
	return tid;
}

static void
advance(TableScan *scan)
{
	if (!scan_next(scan, ForwardScanDirection))
		xs_fail(XS_CORRUPT, "a run of the document is missing");
}

static bool
read_ahead(TableScan *scan, XsBytes key)
{
	if (!scan_is_open(scan))
		return false;

	XsBytes fence = scan_bytes(scan, RUN_FENCE);

	if (xs_compare(key, fence) <= 0 || xs_common(key, fence) == 0)
		return false;
	for (int i = 0; i < READ_AHEAD; i++)
	{
		advance(scan);
		if (xs_compare(key, scan_bytes(scan, RUN_FENCE)) <= 0)
			return true;
	}
	return false;
}

static XsPage *
fetch(XsSource *source, XsBytes key)
{
	RunSource *runs = (RunSource *) source;
	TableScan *scan = runs->scan;
	XsPage *page = runs->earlier ? xs_pages_find(&runs->earlier->cache, key) : NULL;

	if (page)
	{
		ItemPointerData tid = tid_of(page);

		if (scan_sees(scan, &tid))
			return xs_page_hold(page);
	}
	if (!read_ahead(scan, key))
	{
		scan_where_int8(scan, 0, BTEqualStrategyNumber, runs->document);
		scan_where_bytes(scan, 1, BTGreaterEqualStrategyNumber, key);
		scan_start(scan);
		advance(scan);
	}

	XsBytes entries = scan_bytes(scan, RUN_ENTRIES);

	page = xs_page_make(scan_bytes(scan, RUN_LOW), scan_bytes(scan, RUN_FENCE), entries);
	page->origin = origin_of(scan_tid(scan));
	return page;
}

XsView *
runs_view(const Document *document, Snapshot snapshot, const XsView *earlier)
{
	RunSource *runs = palloc(sizeof(RunSource));

	*runs = (RunSource){
		{fetch}, document->id, scan_make(document->store, INDEX_RUN, snapshot), earlier};
	return xs_view_make(&runs->source, settings_optimize);
}

/* Adds a row, or changes the one at tid. */
static void
write_run(Document *document, ItemPointer tid, XsBytes low, XsBytes fence, XsBytes run)
{
	Row row = {.values = {Int64GetDatum(document->id), bytes_datum(fence), bytes_datum(low),
						  bytes_datum(run)}};

	if (tid)
		table_change(document->store, TABLE_RUN, tid, &row);
	else
		table_add(document->store, TABLE_RUN, &row);
	for (int column = RUN_FENCE; column <= RUN_ENTRIES; column++)
		pfree(DatumGetPointer(row.values[column]));
}

void
runs_add(void *arg, XsBytes low, XsBytes fence, XsBytes run)
{
	write_run(arg, NULL, low, fence, run);
}

static const XsPage *
with_fence(const XsPages *pages, XsBytes fence)
{
	const XsPage *page = xs_pages_find(pages, fence);

	return page && xs_equal(page->fence, fence) ? page : NULL;
}

/* A run that keeps its fence is updated, which needs no index entry and little WAL. */
void
runs_save(Document *document, XsView *draft)
{
	for (size_t i = 0; i < draft->replaced.count; i++)
	{
		const XsPage *old = draft->replaced.items[i].page;
		const XsPage *new = with_fence(&draft->written, old->fence);
		ItemPointerData tid = tid_of(old);

		if (new == NULL)
			table_remove(document->store, TABLE_RUN, &tid);
		else if (!xs_equal(old->run, new->run) || !xs_equal(old->low, new->low))
			write_run(document, &tid, new->low, new->fence, new->run);
	}
	for (size_t i = 0; i < draft->written.count; i++)
	{
		const XsPage *new = draft->written.items[i].page;

		if (with_fence(&draft->replaced, new->fence) == NULL)
			write_run(document, NULL, new->low, new->fence, new->run);
	}
}
