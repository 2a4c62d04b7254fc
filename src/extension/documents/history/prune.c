/*
 * prune.c
 *	  Removing old versions.
 *
 * A version's undo rows lead back to the version before it, so they are garbage once it is the
 * oldest.  They are swept, that is deleted, in key order.  This lets many later commits share the
 * sweep of a huge one with no record of progress: a binary search finds where the sweep stopped.
 * The same goes for the version's undo runs, and for the pieces that it has retired.
 */
#include "postgres.h"

#include "utils/timestamp.h"

#include "extension/documents/history/undo.h"
#include "extension/documents/history/prune.h"
#include "extension/documents/history/undo_runs.h"
#include "extension/documents/history/undo_write.h"
#include "extension/documents/store/pieces.h"

/* However small the budget, a sweep takes no more than about this many commits. */
#define MAX_INSTALMENTS 64

/* What an undo run or a piece takes of the budget, in undo rows. */
#define LARGE_ROW_COST 8

typedef struct Pruner
{
	Document *document;
	Snapshot snapshot;
	TableScan *undo;
	int64 budget;
} Pruner;

static size_t
first_unswept(Pruner *pruner, int64 ts, const XsKeyList *keys)
{
	size_t low = 0;
	size_t high = keys->count;

	if (high == 0 || !undo_find(pruner->undo, pruner->document, ts, keys->items[--high]))
		return keys->count;
	while (low < high)
	{
		size_t middle = low + (high - low) / 2;

		if (undo_find(pruner->undo, pruner->document, ts, keys->items[middle]))
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

/*
 * Deletes the undo rows of the scan's current version.  Returns false if the budget ran out first.
 */
static bool
sweep_rows(Pruner *pruner, TableScan *versions, bool resuming)
{
	int64 ts = scan_int8(versions, VERSION_TS);
	XsKeyList keys = {0};
	XsRunReader reader;

	for (xs_run_open(&reader, scan_bytes(versions, VERSION_KEYS)); xs_run_next(&reader);)
		if (reader.record.kind == LISTED_WITH_ROW)
			xs_key_list_add(&keys, reader.record.key);

	size_t at = resuming ? first_unswept(pruner, ts, &keys) : 0;
	size_t least_end = at + keys.count / MAX_INSTALMENTS;

	for (; at < keys.count && (pruner->budget > 0 || at < least_end); at++, pruner->budget--)
		if (undo_find(pruner->undo, pruner->document, ts, keys.items[at]))
			table_remove(pruner->document->store, TABLE_UNDO, scan_tid(pruner->undo));

	bool finished = at == keys.count;

	xs_key_list_free(&keys);
	return finished;
}

/* Deletes a scan's rows while the budget or "least" lasts.  Returns whether none is left. */
static bool
delete_large_rows(Pruner *pruner, TableScan *scan, TableId table, int64 *least)
{
	for (; scan_next(scan, ForwardScanDirection); pruner->budget -= LARGE_ROW_COST, --*least)
	{
		if (pruner->budget <= 0 && *least <= 0)
			return false;
		table_remove(pruner->document->store, table, scan_tid(scan));
	}
	return true;
}

static bool
sweep_undo_runs(Pruner *pruner, TableScan *versions)
{
	int64 count = undo_runs_of_version(versions);
	int64 least = count / MAX_INSTALMENTS;

	if (count == 0)
		return true;

	TableScan *scan = scan_make(pruner->document->store, INDEX_UNDO_RUN, pruner->snapshot);

	scan_where_int8(scan, UNDO_RUN_DOCUMENT, BTEqualStrategyNumber, pruner->document->id);
	scan_where_int8(scan, UNDO_RUN_TS, BTEqualStrategyNumber, scan_int8(versions, VERSION_TS));
	scan_start(scan);

	bool finished = delete_large_rows(pruner, scan, TABLE_UNDO_RUN, &least);

	scan_stop(scan);
	return finished;
}

static bool
sweep_pieces(Pruner *pruner, TableScan *versions)
{
	XsExtents retired = {0};
	int64 least = 0;
	bool finished = true;

	if (!pieces_retired_by_version(versions, &retired))
		xs_fail(XS_CORRUPT, "a version has a malformed list of pieces");
	if (retired.count == 0)
		return true;

	TableScan *scan = scan_make(pruner->document->store, INDEX_PIECE, pruner->snapshot);

	for (size_t i = 0; i < retired.count; i++)
		least += retired.items[i].count;
	least /= MAX_INSTALMENTS;
	for (size_t i = 0; finished && i < retired.count; i++)
	{
		pieces_scan(scan, pruner->document->id, &retired.items[i]);
		finished = delete_large_rows(pruner, scan, TABLE_PIECE, &least);
	}
	scan_stop(scan);
	xs_free(retired.items);
	return finished;
}

/* Deletes all that leads back from the scan's current version.  Returns whether it has finished. */
static bool
sweep(Pruner *pruner, TableScan *versions, bool resuming)
{
	return sweep_rows(pruner, versions, resuming) && sweep_undo_runs(pruner, versions) &&
		   sweep_pieces(pruner, versions);
}

static TableScan *
scan_retained(Document *document, Snapshot snapshot, const Horizon *horizon)
{
	TableScan *versions = scan_make(document->store, INDEX_VERSION, snapshot);

	scan_where_int8(versions, VERSION_DOCUMENT, BTEqualStrategyNumber, document->id);
	scan_where_int8(versions, VERSION_TS, BTGreaterEqualStrategyNumber, horizon->oldest);
	scan_start(versions);
	return versions;
}

/*
 * Returns when the scan's current version was made.  If the clock was then ahead of where it is
 * now, returns the time of the next version that was made after it came back, or else a moment ago.
 */
static TimestampTz
made_at(Document *document, Snapshot snapshot, TableScan *versions)
{
	TimestampTz now = GetCurrentTimestamp();
	TimestampTz time = scan_int8(versions, VERSION_COMMITTED_AT);

	if (time <= now)
		return time;

	TableScan *later =
		scan_retained(document, snapshot, &(Horizon){.oldest = scan_int8(versions, VERSION_TS)});

	while (time > now && scan_next(later, ForwardScanDirection))
		time = scan_int8(later, VERSION_COMMITTED_AT);
	scan_stop(later);
	return time <= now ? time : now - USECS_PER_SEC;
}

bool
prune_is_due(Document *document, Snapshot snapshot, TimestampTz cutoff, const Horizon *horizon)
{
	TableScan *versions = scan_retained(document, snapshot, horizon);
	int seen = 0;

	while (seen < 2 && scan_next(versions, ForwardScanDirection))
		seen++;

	bool due = seen == 2 && made_at(document, snapshot, versions) <= cutoff;

	scan_stop(versions);
	return due;
}

int64
prune_history(Document *document, TimestampTz cutoff, int64 budget, Horizon *horizon)
{
	Store *store = document->store;

	/* Another transaction may have pruned since an older snapshot. */
	Snapshot latest = store_latest_snapshot(store);
	Pruner pruner = {document, latest, scan_make(store, INDEX_UNDO, latest), budget};
	TableScan *versions = scan_retained(document, latest, horizon);
	int64 forgotten = 0;
	bool in_jump = false;

	Assert(document_locked_by_me(document, LockTupleNoKeyExclusive));
	for (bool more = scan_next(versions, ForwardScanDirection); more; forgotten++)
	{
		ItemPointerData oldest = *scan_tid(versions);

		horizon->oldest = scan_int8(versions, VERSION_TS);
		if (!sweep(&pruner, versions, forgotten == 0))
			break;
		more = scan_next(versions, ForwardScanDirection);

		/*
		 * The versions from one jump of the clock all get the same time, so it is looked for once.
		 */
		if (!more)
			horizon->prune_from = GetCurrentTimestamp();
		else if (!in_jump || scan_int8(versions, VERSION_COMMITTED_AT) <= GetCurrentTimestamp())
			horizon->prune_from = made_at(document, latest, versions);
		in_jump = more && horizon->prune_from != scan_int8(versions, VERSION_COMMITTED_AT);
		if (!more || horizon->prune_from > cutoff)
			break;
		table_remove(store, TABLE_VERSION, &oldest);
	}
	scan_stop(versions);
	scan_stop(pruner.undo);
	return forgotten;
}
