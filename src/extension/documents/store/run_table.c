/*
 * run_table.c
 *	  Pages from the table of runs.
 *
 * A row is indexed by its fence, so the first at or after a key is the one that covers it.
 */
#include "postgres.h"

#include "extension/documents/store/tid_cache.h"
#include "extension/documents/store/run_block.h"
#include "extension/documents/store/run_splices.h"
#include "extension/documents/store/long_runs.h"
#include "extension/documents/store/run_table.h"
#include "extension/documents/store/symbol_tables.h"
#include "extension/pg/settings.h"

/* Reading on is much cheaper than a new descent, so a key a little ahead is sought that way. */
#define READ_AHEAD 4
#define SCAN_INDEX_TUPLES 128

/* A lookup or a small commit needs no more pages than this, and none of them are neighbours. */
#define FEW_PAGES 12

typedef struct RunSource
{
	XsSource source;
	const Document *document;
	Snapshot snapshot;
	TableScan *scan;
	TableScan *by_tid;
	RunBlock *block; /* once more than a few pages have been fetched */
	size_t fetched;
	bool read_ahead;   /* the last page was found that way, so this looks like a scan */
	bool index_behind; /* pages have come from blocks since the index was read */
} RunSource;

static XsPage *
page_of(const RunSource *runs, const RunRow *row)
{
	XsBuf spliced = {0};
	XsBytes run = run_splices_apply(row->entries, &spliced);

	if (run.data == NULL)
		xs_run_damaged();

	XsPage *page = xs_is_stub(run)
					   ? stub_page(runs->document, runs->snapshot, row->low, row->fence, run)
					   : xs_page_make(row->low, row->fence, run);

	xs_buf_free(&spliced);
	page->origin[ORIGIN_TID] =
		(uint64) ItemPointerGetBlockNumber(&row->tid) << 16 | ItemPointerGetOffsetNumber(&row->tid);
	page->origin[ORIGIN_RANK] = (uint32) row->rank;
	return page;
}

static XsPage *
page_at(const RunSource *runs, TableScan *scan)
{
	bool isnull;
	XsBytes entries = scan_bytes(scan, RUN_ENTRIES);

	return page_of(runs,
				   &(RunRow){*scan_tid(scan), DatumGetInt32(scan_column(scan, RUN_RANK, &isnull)),
							 scan_bytes(scan, RUN_LOW), scan_bytes(scan, RUN_FENCE), entries});
}

static bool
read_ahead(TableScan *scan, XsBytes key)
{
	if (!scan_is_open(scan))
		return false;

	XsBytes fence = scan_bytes(scan, RUN_FENCE);

	if (xs_compare(key, fence) <= 0 || xs_common(key, fence) == 0)
		return false;
	for (int i = 0; i < READ_AHEAD && scan_next_index_tuple(scan); i++)
		if (scan_fetch(scan) && xs_compare(key, scan_bytes(scan, RUN_FENCE)) <= 0)
			return true;
	return false;
}

/* A cached tid is only a guess, but a visible row of the document that covers the key is right. */
static XsPage *
fetch_by_cached_tid(RunSource *runs, XsBytes key)
{
	ItemPointer tid = tid_cache_find(runs->document->id, key);
	TableScan *scan = runs->by_tid;

	if (tid == NULL)
		return NULL;
	if (scan_at(scan, tid) && scan_int8(scan, RUN_DOCUMENT) == runs->document->id &&
		xs_compare(scan_bytes(scan, RUN_LOW), key) < 0 &&
		xs_compare(key, scan_bytes(scan, RUN_FENCE)) <= 0)
		return page_at(runs, scan);
	tid_cache_drop(tid);
	return NULL;
}

static XsPage *
fetch_from_block(RunSource *runs, XsBytes key)
{
	if (runs->block == NULL)
		runs->block = run_block_make(runs->document->store, runs->snapshot, runs->document->id);

	const RunRow *row = run_block_find(runs->block, key);

	runs->index_behind |= row != NULL;
	return row ? page_of(runs, row) : NULL;
}

static XsPage *
fetch(XsSource *source, XsBytes key)
{
	RunSource *runs = (RunSource *) source;
	TableScan *scan = runs->scan;
	bool few = ++runs->fetched <= FEW_PAGES;
	XsPage *page = few ? fetch_by_cached_tid(runs, key) : fetch_from_block(runs, key);
	int index_tuples = runs->read_ahead ? SCAN_INDEX_TUPLES : few ? 1 : READ_AHEAD;

	if (page)
		return page;
	runs->read_ahead = !few && !runs->index_behind && read_ahead(scan, key);
	runs->index_behind = false;
	if (!runs->read_ahead)
	{
		scan_where_int8(scan, RUN_DOCUMENT, BTEqualStrategyNumber, runs->document->id);
		scan_where_bytes(scan, RUN_FENCE, BTGreaterEqualStrategyNumber, key);
		if (!scan_first(scan, ForwardScanDirection, index_tuples + 1))
			xs_fail(XS_CORRUPT, "a run of the document is missing");
	}
	page = page_at(runs, scan);
	if (runs->read_ahead)
		scan_prefetch(scan);
	if (few)
		tid_cache_add(runs->document->id, page, scan_tid(scan));
	else if (settings_optimize)
		run_block_note(runs->block, scan_tid(scan));
	return page;
}

XsView *
run_table_view(const Document *document, Snapshot snapshot)
{
	RunSource *runs = palloc(sizeof(RunSource));

	*runs = (RunSource){{fetch},
						document,
						snapshot,
						scan_make(document->store, INDEX_RUN, snapshot),
						.by_tid = scan_make(document->store, INDEX_RUN, snapshot)};

	XsView *view = xs_view_make(&runs->source, settings_optimize);

	view->index = document_index(document);
	view->decompressor = symbol_tables_decompressor(document, snapshot);
	return view;
}

/* The view's own snapshot keeps those rows in place, so a tid cannot have gone to another. */
bool
run_table_unchanged(const Document *document, const XsView *view, Snapshot later)
{
	TableScan *scan = scan_make(document->store, INDEX_RUN, later);
	bool unchanged = view->epoch == 0; /* otherwise the view has evicted some pages */

	for (const XsPage *page = NULL;
		 unchanged && (page = xs_page_set_next(&view->cache, page)) != NULL;)
	{
		ItemPointerData tid = run_table_tid(page);

		unchanged = scan_at(scan, &tid);
	}
	scan_stop(scan);
	return unchanged;
}
