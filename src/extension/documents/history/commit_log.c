/*
 * commit_log.c
 *	  The commit log, and the making of a version.
 *
 * The newest ts is read from the end of this log's index.  A counter in the document's row would
 * leave a chain of dead row versions that every reader walks while an old snapshot is open.
 */
#include "postgres.h"

#include "common/pg_prng.h"
#include "miscadmin.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "extension/documents/store/run_table.h"
#include "extension/documents/store/symbol_tables.h"
#include "extension/pg/identity_user.h"
#include "extension/pg/settings.h"
#include "extension/documents/history/undo_write.h"
#include "extension/documents/store/long_runs.h"
#include "extension/documents/history/commit_log.h"

#define LARGEST_STEP 65536

/* The newest version that a snapshot shows is nearly always among these, as are recent.h's. */
#define LIKELY_INDEX_TUPLES 14

/* A commit prunes this many keys, plus twice its own, so pruning keeps up and stays bounded. */
#define PRUNE_BUDGET 256

bool
commit_log_find(TableScan *scan, const Document *document, int64 ts, bool exact, Version *version)
{
	scan_where_int8(scan, VERSION_DOCUMENT, BTEqualStrategyNumber, document->id);
	scan_where_int8(scan, VERSION_TS, exact ? BTEqualStrategyNumber : BTLessEqualStrategyNumber,
					ts);
	if (!scan_first(scan, exact ? ForwardScanDirection : BackwardScanDirection,
					LIKELY_INDEX_TUPLES))
		return false;
	scan_depend(scan);
	*version = (Version){
		scan_int8(scan, VERSION_TS),
		scan_int8(scan, VERSION_SERIAL),
		scan_int8(scan, VERSION_LOGGED),
		{scan_int8(scan, VERSION_OLDEST), scan_int8(scan, VERSION_PRUNE_FROM)},
		scan_bytes_copy(scan, VERSION_AGES),
		scan_int8(scan, VERSION_COMMITTED_AT),
		DatumGetInt64(scan_column_or_zero(scan, VERSION_LAST_LARGE)),
	};
	return true;
}

Version
commit_log_newest(const Document *document, Snapshot snapshot)
{
	TableScan *scan = scan_make(document->store, INDEX_VERSION, snapshot);
	Version version;

	if (!commit_log_find(scan, document, PG_INT64_MAX, false, &version))
		xs_fail(XS_CORRUPT, "document \"%.*s\" has no version", XS_QUOTE(document->name));
	scan_stop(scan);
	return version;
}

int64
commit_log_ts_at(TimestampTz time)
{
	return time + (POSTGRES_EPOCH_JDATE - UNIX_EPOCH_JDATE) * USECS_PER_DAY;
}

int64
commit_log_first_ts(void)
{
	return commit_log_ts_at(GetCurrentTimestamp());
}

/*
 * A ts is normally the clock.  If the clock has been set back, it is behind the previous ts.  Using
 * previous + 1 then would give the same ts out again after a rollback or a failover, for other
 * content.  So the step from the previous ts is half the time that has passed since that commit: a
 * later attempt gets a greater ts, and the clock catches up.  For the first commit after the clock
 * went back the time that has passed is unknown, and the step is random.
 */
int64
commit_log_next_ts(const Document *document, const Version *previous)
{
	static int64 last_born;
	static int64 last_ts;
	int64 floor = Max(previous->ts, last_born == document->born ? last_ts : 0);
	int64 ts = commit_log_first_ts();

	Assert(document_locked_by_me(document, LockTupleNoKeyExclusive));
	if (ts <= floor)
	{
		int64 elapsed = GetCurrentTimestamp() - previous->committed_at;

		ts = floor + (elapsed >= 0
						  ? 1 + elapsed / 2
						  : (int64) pg_prng_uint64_range(&pg_global_prng_state, 1, LARGEST_STEP));
	}
	last_born = document->born;
	return last_ts = ts;
}

static void
add_row(Document *document, const Version *version, int64 previous, const XsChanges *changes,
		const Logged *logged, XsBytes request_id)
{
	const char *actor = identity_user();
	Row row = {
		{
			[VERSION_DOCUMENT] = Int64GetDatum(document->id),
			[VERSION_TS] = Int64GetDatum(version->ts),
			[VERSION_PREVIOUS] = Int64GetDatum(previous),
			[VERSION_SERIAL] = Int64GetDatum(version->serial),
			[VERSION_LOGGED] = Int64GetDatum(version->logged),
			[VERSION_COMMITTED_AT] = TimestampTzGetDatum(version->committed_at),
			[VERSION_OLDEST] = Int64GetDatum(version->horizon.oldest),
			[VERSION_PRUNE_FROM] = TimestampTzGetDatum(version->horizon.prune_from),
			[VERSION_ADDED] = Int32GetDatum((int32) changes->added),
			[VERSION_REMOVED] = Int32GetDatum((int32) changes->removed),
			[VERSION_ALTERED] = Int32GetDatum((int32) changes->altered),
			[VERSION_AUTHOR] = ObjectIdGetDatum(GetUserId()),
			[VERSION_AGES] = bytes_datum(version->ages),
			[VERSION_KEYS] = bytes_datum(logged->keys),
			[VERSION_REQUEST_ID] = bytes_datum(request_id),
			[VERSION_ACTOR] = bytes_datum(xs_cstring(actor)),
			[VERSION_LAST_LARGE] = Int64GetDatum(version->last_large),
			[VERSION_UNDO_RUNS] = Int32GetDatum(logged->undo_runs),
			[VERSION_RETIRED] = logged->retired.data ? bytes_datum(logged->retired) : 0,
		},
		{
			[VERSION_REQUEST_ID] = request_id.data == NULL,
			[VERSION_ACTOR] = actor == NULL,
			[VERSION_LAST_LARGE] = version->last_large <= version->horizon.oldest,
			[VERSION_UNDO_RUNS] = logged->undo_runs == 0,
			[VERSION_RETIRED] = logged->retired.data == NULL,
		},
	};

	table_add(document->store, TABLE_VERSION, &row);
}

void
commit_log_add_first(Document *document, int64 nodes)
{
	TimestampTz now = GetCurrentTimestamp();
	Version version = {.ts = document->born,
					   .horizon = {document->born, now},
					   .ages = XS_EMPTY,
					   .committed_at = now};
	const uint8 no_keys[] = {XS_RUN_FORMAT};

	add_row(document, &version, 0, &(XsChanges){.added = nodes},
			&(Logged){.keys = xs_bytes(no_keys, 1)}, (XsBytes){0});
}

/* Writes a draft's pieces, undo and runs. */
static Logged
write_draft(Document *document, XsView *draft, int64 ts, int64 serial, const XsChanges *changes)
{
	symbol_tables_repack(document, draft);
	long_runs_begin(document, draft, serial);

	Logged logged = undo_write(document, draft, ts, changes);

	run_table_save(document, draft, serial);
	logged.retired = long_runs_end(document);
	return logged;
}

/*
 * Raises an error if a version has more than one successor, committed or not.  The document's lock
 * rules that out, so this is a last defence.  Of two writers that have each added their row before
 * they look, at least one sees the other's.  A unique index would cost WAL.
 */
static void
require_one_successor(const Document *document, int64 ts)
{
	SnapshotData dirty = {0};
	int successors = 0;

	InitDirtySnapshot(dirty);

	TableScan *scan = scan_make(document->store, INDEX_VERSION, &dirty);

	scan_where_int8(scan, VERSION_DOCUMENT, BTEqualStrategyNumber, document->id);
	scan_where_int8(scan, VERSION_TS, BTGreaterStrategyNumber, ts);
	for (scan_start(scan); scan_next(scan, ForwardScanDirection);)
		successors++;
	scan_stop(scan);
	if (successors != 1)
		document_outdated(document);
}

void
commit_log_prepare(Document *document)
{
	table_prepare(document->store, TABLE_UNDO);
	table_prepare(document->store, TABLE_RUN);
	table_prepare(document->store, TABLE_VERSION);
}

void
commit_log_add_version(Document *document, const Version *previous, XsView *draft, int64 ts,
					   XsBytes request_id, XsChanges *changes)
{
	XsBuf ages = {0};

	Assert(document_locked_by_me(document, LockTupleNoKeyExclusive));
	Assert(ts > previous->ts);
	xs_changes_collect(draft, changes, NULL, NULL);
	if (changes->count == 0)
		return;
	xs_ages_advance(&ages, previous->ages, &changes->bits);

	Logged logged = write_draft(document, draft, ts, previous->serial + 1, changes);
	Version version = {ts,
					   previous->serial + 1,
					   previous->logged + logged.key_count,
					   previous->horizon,
					   xs_buf_bytes(&ages),
					   GetCurrentTimestamp(),
					   logged.undo_runs ? ts : previous->last_large};
	TimestampTz cutoff = settings_history_cutoff(document->retention);

	/* A horizon that lies ahead was noted while the clock was wrong. */
	if (version.horizon.prune_from <= cutoff || version.horizon.prune_from > version.committed_at)
		prune_history(document, cutoff, PRUNE_BUDGET + 2 * (int64) changes->count,
					  &version.horizon);
	add_row(document, &version, previous->ts, changes, &logged, request_id);
	require_one_successor(document, previous->ts);
	document_changed(document);
}
