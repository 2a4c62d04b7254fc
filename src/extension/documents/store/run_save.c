/*
 * run_save.c
 *	  Writes pages to the table of runs.
 *
 * While an old snapshot is open, a busy run leaves dead rows that nothing can clear away.  So that
 * a lookup need not pass them all, a row that has to move to another page, and so needs an index
 * tuple anyway, takes a lower rank than any before.  Ranks affect only speed.
 */
#include "postgres.h"

#include "access/heaptoast.h"
#include "utils/snapmgr.h"

#include "extension/documents/store/run_splices.h"
#include "extension/documents/store/long_runs.h"
#include "extension/documents/store/run_table.h"

/* At most what a row takes beyond its three strings. */
#define ROW_OVERHEAD 52

typedef struct Saver
{
	Document *document;
	int32 rank;		 /* for rows that need an index tuple */
	TableScan *rows; /* reads what is stored; NULL if no splices may be written */
	XsBuf spliced;
} Saver;

/* Adds a row, or changes the one at tid. */
static void
write_run(Document *document, ItemPointer tid, int32 rank, const XsPage *page)
{
	Row row = {.values = {
				   [RUN_DOCUMENT] = Int64GetDatum(document->id),
				   [RUN_RANK] = Int32GetDatum(rank),
				   [RUN_FENCE] = bytes_datum(page->fence),
				   [RUN_LOW] = bytes_datum(page->low),
				   [RUN_ENTRIES] = bytes_datum(long_runs_stored(document, page->run)),
			   }};

	if (tid)
		table_change(document->store, TABLE_RUN, tid, &row);
	else
		table_add(document->store, TABLE_RUN, &row);
	for (int column = RUN_FENCE; column <= RUN_ENTRIES; column++)
		pfree(DatumGetPointer(row.values[column]));
}

void
run_table_add(void *arg, XsBytes low, XsBytes fence, XsBytes run)
{
	write_run(arg, NULL, 0, &(XsPage){.low = low, .fence = fence, .run = run});
}

/* Returns what to store for a run in place of the row at tid, given room for so many bytes. */
static XsBytes
with_splice(Saver *saver, ItemPointer tid, XsBytes run, size_t room)
{
	if (saver->rows == NULL || !scan_at(saver->rows, tid))
		return run;
	return run_splices_add(scan_bytes(saver->rows, RUN_ENTRIES), run, room, &saver->spliced);
}

/* With the same fence and rank, in the same page, this needs no index tuple and little WAL. */
static void
change_run(Saver *saver, const XsPage *old, const XsPage *new)
{
	ItemPointerData tid = run_table_tid(old);
	size_t rest = ROW_OVERHEAD + new->low.len + new->fence.len;
	size_t room = table_room(saver->document->store, TABLE_RUN, &tid);
	bool stays = rest + new->run.len <= room;
	XsPage row = {.low = new->low, .fence = new->fence, .run = new->run};

	/* PostgreSQL would compress a longer row, and so change all of its bytes. */
	room = Min(room, TOAST_TUPLE_THRESHOLD);
	if (rest + Max(old->run.len, new->run.len) <= room)
		row.run = with_splice(saver, &tid, new->run, room - rest);
	write_run(saver->document, &tid, stays ? (int32) old->origin[ORIGIN_RANK] : saver->rank, &row);
}

static const XsPage *
with_fence(const XsPages *pages, XsBytes fence)
{
	const XsPage *page = xs_page_set_find(pages, fence);

	return page && xs_equal(page->fence, fence) ? page : NULL;
}

void
run_table_save(Document *document, XsView *draft, int64 serial)
{
	Saver saver = {document, .rank = -(int32) (serial % PG_INT32_MAX)};

	/* Until the extension is updated, the library of 0.2.0 may be put back. */
	if (OidIsValid(store_table_oid(TABLE_POLICY)))
		saver.rows = scan_make(document->store, INDEX_RUN, SnapshotSelf);
	Assert(document_locked_by_me(document, LockTupleNoKeyExclusive));
	for (const XsPage *old = NULL; (old = xs_page_set_next(&draft->replaced, old)) != NULL;)
	{
		const XsPage *new = with_fence(&draft->written, old->fence);
		ItemPointerData tid = run_table_tid(old);

		if (new == NULL)
			table_remove(document->store, TABLE_RUN, &tid);
		else if (!xs_equal(old->run, new->run) || !xs_equal(old->low, new->low))
			change_run(&saver, old, new);
	}
	for (const XsPage *new = NULL; (new = xs_page_set_next(&draft->written, new)) != NULL;)
		if (with_fence(&draft->replaced, new->fence) == NULL)
			write_run(document, NULL, saver.rank, new);
	if (saver.rows)
		scan_stop(saver.rows);
	xs_buf_free(&saver.spliced);
}
