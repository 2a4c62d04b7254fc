/*
 * versions.c
 *	  The store as an XsHistory.
 *
 * What changed under a prefix since a version can be found by key, in the undo log, or by ts, in
 * the commit log's lists of keys.  The cost of the second is known beforehand, so the first is used
 * until it has cost as much.  That is never more than twice the cost of the better choice.
 * Neither has the keys in undo runs.  Those are found by comparing the two versions in their
 * ranges.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "access/xlogrecovery.h"

#include "extension/documents/store/run_table.h"
#include "extension/documents/history/versions.h"
#include "extension/documents/history/undo.h"
#include "extension/documents/history/overlay.h"

/* In the undo log's unit of work. */
#define WORK_PER_VERSION 4
#define WORK_PER_KEY 2
#define WORK_NOT_WORTH_SAVING 64

typedef struct Past
{
	XsPast past;
	DocumentVersions *versions;
	UndoLog log;
	int64 listing_cost;
	int64 recent_age; /* how many versions it is before the newest, or 0 if it is not recent */
	bool listed;
	XsKeyList keys;
	Overlay *overlay; /* see overlay_of() */
	XsView *view;
} Past;

static void
list_keys_of_log(Past *past)
{
	TableScan *scan = past->versions->commit_log;

	scan_where_int8(scan, VERSION_DOCUMENT, BTEqualStrategyNumber, past->log.document->id);
	scan_where_int8(scan, VERSION_TS, BTGreaterStrategyNumber, past->log.since);
	for (scan_start(scan); scan_next(scan, ForwardScanDirection);)
		xs_key_list_add_run(&past->keys, scan_bytes(scan, VERSION_KEYS));
}

static void
list_keys(Past *past)
{
	if (past->recent_age == 0)
		list_keys_of_log(past);
	for (int64 age = 0; age < past->recent_age; age++)
		xs_key_list_add_run(&past->keys, recent_at(past->versions->recent, age)->keys);
	xs_key_list_order(&past->keys, false);
	past->listed = true;
}

/* Returns the overlay of the undo runs since a version, or NULL if there are none. */
static Overlay *
overlay_of(Past *past)
{
	DocumentVersions *versions = past->versions;

	if (past->overlay || versions->newest.last_large <= past->log.since)
		return past->overlay;

	int64 first = overlay_next_ts(versions->document, versions->snapshot, past->log.since);
	XsMapValue *shared = xs_map_enter(&versions->overlays, xs_bytes(&first, sizeof(first)));

	if (first == 0)
		xs_fail(XS_CORRUPT, "the undo runs of the document are missing");
	if (shared->pointer == NULL)
		shared->pointer = overlay_make(versions->document, versions->snapshot,
									   versions->newest_view, first, versions->newest.ts);
	return past->overlay = shared->pointer;
}

static bool
visit_keys_of_rows(Past *past, XsBytes prefix, XsKeyVisitor visit, void *arg)
{
	int64 limit = past->listing_cost - WORK_NOT_WORTH_SAVING;

	if (!past->listed && past->log.work < limit)
	{
		if (undo_scan_keys(&past->log, prefix, limit, visit, arg))
			return true;
		if (past->log.work <= limit)
			return false;
	}
	if (!past->listed)
		list_keys(past);
	return xs_key_list_visit(&past->keys, prefix, visit, arg);
}

static bool
past_changes(XsPast *base, XsBytes prefix, XsKeyVisitor visit, void *arg)
{
	Past *past = (Past *) base;

	return visit_keys_of_rows(past, prefix, visit, arg) &&
		   (overlay_of(past) == NULL ||
			overlay_differences(past->overlay, &past->versions->history, base, prefix, visit, arg));
}

static void
scan_undo(void *log, XsBytes low, XsBytes fence, XsUndoVisitor visit, void *arg)
{
	Past *past = log;
	size_t at = xs_key_list_position(&past->keys, low);

	if (!past->listed || (at < past->keys.count && xs_compare(past->keys.items[at], fence) <= 0))
		undo_scan_records(&past->log, low, fence,
						  past->overlay ? overlay_ts(past->overlay, fence) : PG_INT64_MAX, visit,
						  arg);
}

static XsView *
past_view(XsPast *base)
{
	Past *past = (Past *) base;

	if (past->view == NULL)
	{
		past->view =
			xs_rewind(overlay_of(past) ? overlay_view(past->overlay) : past->versions->newest_view,
					  scan_undo, past);
		past->view->index =
			(XsIndexForm){.hashed = past->log.since < past->versions->document->ordered_since};
		xs_names_share(past->view, past->versions->newest_view);
	}
	return past->view;
}

static Past *
make_past(DocumentVersions *versions, const Version *version)
{
	const Version *newest = &versions->newest;
	int64 distance = newest->serial - version->serial;
	Past *past = palloc(sizeof(Past));

	*past = (Past){
		{version->ts == versions->history.ts, xs_ages_since(newest->ages, distance), past_view,
		 past_changes},
		versions,
		{versions->undo, versions->document, versions->snapshot, version->ts, 0},
		WORK_PER_VERSION * distance + WORK_PER_KEY * (newest->logged - version->logged),
		.view = distance ? NULL : versions->newest_view,
	};
	return past;
}

static void
standby_behind(const Document *document, int64 ts)
{
	ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
			errmsg("ts " INT64_FORMAT " of document \"%.*s\" has not reached this standby", ts,
				   XS_QUOTE(document->name)),
			errhint("Retry, or ask the primary."));
}

/* Calls commit_log_find() under the latest snapshot.  Returns the ts that it found, or 0. */
static int64
latest_ts(const Document *document, int64 ts, bool exact)
{
	TableScan *scan =
		scan_make(document->store, INDEX_VERSION, store_latest_snapshot(document->store));
	Version version;
	bool found = commit_log_find(scan, document, ts, exact, &version);

	scan_stop(scan);
	return found ? version.ts : 0;
}

/* A ts that this snapshot cannot see yet must not be taken for one that never was. */
static void
check_future(const Document *document, int64 ts)
{
	if (RecoveryInProgress())
		standby_behind(document, ts);
	if (latest_ts(document, ts, true) != 0)
		document_outdated(document);
}

/* Returns the past at a ts if that is of a recent version before the newest, and otherwise NULL. */
static Past *
make_recent_past(DocumentVersions *versions, int64 ts)
{
	const RecentVersion *found =
		ts < versions->newest.ts ? recent_find(versions->recent, ts) : NULL;

	if (found == NULL)
		return NULL;

	Past *past = make_past(versions, &(Version){.ts = ts, found->serial, found->logged});

	past->recent_age = versions->newest.serial - found->serial;
	past->listing_cost = 0;
	return past;
}

static XsPast *
find_past(XsHistory *history, int64_t ts)
{
	DocumentVersions *versions = (DocumentVersions *) history;
	XsMapValue *known = xs_map_find(&versions->pasts, xs_bytes(&ts, sizeof(ts)));
	Version version = versions->newest;
	Past *past = NULL;

	if (known)
		return known->pointer;
	if (ts > version.ts)
		check_future(versions->document, ts);
	if (ts <= history->ts && (past = make_recent_past(versions, ts)) == NULL &&
		(ts == version.ts ||
		 commit_log_find(versions->commit_log, versions->document, ts, true, &version)))
		past = make_past(versions, &version);
	return xs_map_enter(&versions->pasts, xs_bytes(&ts, sizeof(ts)))->pointer = past;
}

/* Visits the keys that one version has changed in the ranges of its undo runs. */
static bool
visit_keys_of_undo_runs(DocumentVersions *versions, int64 ts, XsKeyVisitor visit, void *arg)
{
	Version before;

	if (!commit_log_find(versions->commit_log, versions->document, ts - 1, false, &before))
		return false;

	XsPast *after = find_past(&versions->history, ts);

	return after &&
		   overlay_differences(
			   overlay_make(versions->document, versions->snapshot, versions->newest_view, ts, ts),
			   &(XsHistory){.view = past_view(after)}, find_past(&versions->history, before.ts),
			   XS_EMPTY, visit, arg);
}

bool
versions_written_keys(DocumentVersions *versions, XsPast *since, XsKeyVisitor visit, void *arg)
{
	Past *past = (Past *) since;
	bool go_on = visit_keys_of_rows(past, XS_EMPTY, visit, arg);

	Assert(past->versions == versions && versions->history.ts == versions->newest.ts);
	for (int64 ts = past->log.since; go_on && ts < versions->newest.last_large;)
	{
		ts = overlay_next_ts(versions->document, versions->snapshot, ts);
		go_on = visit_keys_of_undo_runs(versions, ts, visit, arg);
	}
	return go_on;
}

static DocumentVersions *
make_versions(Document *document, Snapshot snapshot, const Version *newest, Recent *recent)
{
	DocumentVersions *versions = palloc(sizeof(DocumentVersions));
	XsView *view = run_table_view(document, snapshot);

	view->read_only = true;
	*versions = (DocumentVersions){
		.history = {view, document->born, newest->ts, find_past},
		.document = document,
		.snapshot = snapshot,
		.newest = *newest,
		.recent = recent,
		.newest_view = view,
		.commit_log = scan_make(document->store, INDEX_VERSION, snapshot),
		.undo = scan_make(document->store, INDEX_UNDO, snapshot),
	};
	return versions;
}

DocumentVersions *
versions_open(Document *document, Snapshot snapshot)
{
	Version newest;
	Recent *recent = recent_open(document, snapshot, &newest);

	return make_versions(document, snapshot, &newest, recent);
}

/* There may be versions between a standby's newest and a time that it has not replayed up to. */
static void
check_replayed(const DocumentVersions *versions, int64 ts)
{
	if (ts > versions->newest.ts && RecoveryInProgress() && ts > commit_log_ts_at(GetLatestXTime()))
		standby_behind(versions->document, ts);
}

/*
 * Returns the newest version after "found" that was made by a time, though its ts is later.
 *
 * Once the clock has jumped forward and back, the ts of new versions lies ahead of it.  A number
 * that is nearer to the clock than to such a ts means a time.  A version from during the jump has
 * no real time, and counts as made together with the one before.
 */
static int64
newest_by_the_clock(DocumentVersions *versions, int64 found, int64 time)
{
	TableScan *scan = versions->commit_log;
	int64 now = commit_log_first_ts();

	if (versions->newest.ts <= now || time > versions->newest.ts || time < 0)
		return found;
	scan_where_int8(scan, VERSION_DOCUMENT, BTEqualStrategyNumber, versions->document->id);
	scan_where_int8(scan, VERSION_TS, BTGreaterStrategyNumber, time);
	for (scan_start(scan); scan_next(scan, ForwardScanDirection);)
	{
		int64 ts = scan_int8(scan, VERSION_TS);
		int64 made = commit_log_ts_at(scan_int8(scan, VERSION_COMMITTED_AT));
		bool is_recent = time > now - USECS_PER_MINUTE;

		if (ts <= now || time - now >= ts - time ||
			(made > now ? !found && !is_recent : made > time))
			break;
		scan_depend(scan);
		found = ts;
	}
	scan_stop(scan);
	return found;
}

int64
versions_require_as_of(DocumentVersions *versions, int64 ts)
{
	Version version;

	check_replayed(versions, ts);

	int64 found = commit_log_find(versions->commit_log, versions->document, ts, false, &version)
					  ? version.ts
					  : 0;

	if (found != ts)
		found = newest_by_the_clock(versions, found, ts);
	if (found == 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("ts " INT64_FORMAT " is before the retained history of document \"%.*s\"",
					   ts, XS_QUOTE(versions->document->name)));
	return found;
}

bool
versions_rewind(DocumentVersions *versions, int64 ts)
{
	Version version;

	check_replayed(versions, ts);
	if (!commit_log_find(versions->commit_log, versions->document, ts, true, &version))
		return false;
	versions->history.ts = version.ts;

	XsPast *past = find_past(&versions->history, version.ts);

	versions->history.view = past->view(past);
	return true;
}

void
versions_require_current(const DocumentVersions *versions)
{
	if (IsolationUsesXactSnapshot() &&
		latest_ts(versions->document, PG_INT64_MAX, false) != versions->newest.ts)
		document_outdated(versions->document);
}

DocumentVersions *
versions_refresh(DocumentVersions *versions)
{
	Document *document = versions->document;

	Assert(document_locked_by_me(document, LockTupleShare));
	versions_require_current(versions);
	if (IsolationUsesXactSnapshot())
		return versions;

	Snapshot snapshot = store_transaction_snapshot(document->store);
	Version newest;
	Recent *recent = recent_open(document, snapshot, &newest);

	return newest.ts == versions->newest.ts ? versions
											: make_versions(document, snapshot, &newest, recent);
}
