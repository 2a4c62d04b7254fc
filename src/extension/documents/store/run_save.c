/*
 * run_save.c
 *	  Writes pages to the table of runs.
 *
 * While an old snapshot is open, a busy run leaves dead rows that nothing can clear away.  So that
 * a lookup need not pass them all, a row that has to move to another page, and so needs an index
 * tuple anyway, takes a lower rank than any before.  Ranks affect only speed.
 */
#include "postgres.h"

#include "extension/documents/store/run_table.h"

/* At most what a row takes beyond its three strings. */
#define ROW_OVERHEAD 52

/* Adds a row, or changes the one at tid. */
static void
write_run(Document *document, ItemPointer tid, int32 rank, const XsPage *page)
{
	Row row = {.values = {
				   [RUN_DOCUMENT] = Int64GetDatum(document->id),
				   [RUN_RANK] = Int32GetDatum(rank),
				   [RUN_FENCE] = bytes_datum(page->fence),
				   [RUN_LOW] = bytes_datum(page->low),
				   [RUN_ENTRIES] = bytes_datum(page->run),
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

/* With the same fence and rank, in the same page, this needs no index tuple and little WAL. */
static void
change_run(Document *document, const XsPage *old, const XsPage *new, int32 new_rank)
{
	ItemPointerData tid = run_table_tid(old);
	size_t size = ROW_OVERHEAD + new->low.len + new->fence.len + new->run.len;
	bool stays = table_room(document->store, TABLE_RUN, &tid) >= size;

	write_run(document, &tid, stays ? (int32) old->origin[ORIGIN_RANK] : new_rank, new);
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
	int32 rank = -(int32) (serial % PG_INT32_MAX);

	Assert(document_locked_by_me(document, LockTupleNoKeyExclusive));
	for (const XsPage *old = NULL; (old = xs_page_set_next(&draft->replaced, old)) != NULL;)
	{
		const XsPage *new = with_fence(&draft->written, old->fence);
		ItemPointerData tid = run_table_tid(old);

		if (new == NULL)
			table_remove(document->store, TABLE_RUN, &tid);
		else if (!xs_equal(old->run, new->run) || !xs_equal(old->low, new->low))
			change_run(document, old, new, rank);
	}
	for (const XsPage *new = NULL; (new = xs_page_set_next(&draft->written, new)) != NULL;)
		if (with_fence(&draft->replaced, new->fence) == NULL)
			write_run(document, NULL, rank, new);
}
