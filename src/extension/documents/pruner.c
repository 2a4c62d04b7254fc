/*
 * pruner.c
 *	  Pruning idle documents.
 *
 * A commit prunes only its own document, since it must not lock another.  So a writing session now
 * and then looks at a few others, and if one is long overdue, starts a worker that goes through all
 * of them once.  That leaves none overdue, so the passes are at least that long apart.
 *
 * The worker also deletes the query sets and uploads that have expired, and converts the documents
 * of earlier releases.
 *
 * Reading starts nothing: whoever restores an old backup to look at its history finds it there.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/pg_db_role_setting.h"
#include "catalog/pg_type.h"
#include "common/pg_prng.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/latch.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "extension/pg/advisory_lock.h"
#include "extension/pg/settings.h"
#include "extension/documents/history/commit_log.h"
#include "extension/documents/history/convert.h"
#include "extension/pg/background.h"
#include "extension/documents/pruner.h"
#include "extension/documents/request.h"
#include "extension/staging/query_set.h"
#include "extension/staging/upload.h"

#define SAMPLE 16
#define OVERDUE USECS_PER_DAY

/* About how many rows one transaction removes, which is how long a writer may have to wait. */
#define BUDGET 2000

/* A conversion is left for a later pass once its document has been locked at so many tries. */
#define MOST_TRIES 100
#define RETRY_MILLISECONDS 10

/* A running pruner holds this lock, so that a database has only one. */
#define PRUNER_LOCK ((AdvisoryLock){ADVISORY_HASHED, xs_hash(XS_LITERAL("pruner"), 1)})

PGDLLEXPORT void xmlsync_pruner_main(Datum database);

/* Tells whether anything has outlived its retention by a margin.  Also gives the newest version. */
static bool
is_due(Document *document, Snapshot snapshot, int64 margin, Version *newest)
{
	TableScan *versions = scan_make(document->store, INDEX_VERSION, snapshot);
	bool exists = commit_log_find(versions, document, PG_INT64_MAX, false, newest);

	scan_stop(versions);
	return exists &&
		   (prune_is_due(document, snapshot, settings_history_cutoff(document->retention) - margin,
						 &newest->horizon) ||
			request_any_prunable(document, snapshot, margin));
}

static bool
is_overdue(Document *document)
{
	return is_due(document, SnapshotSelf, OVERDUE, &(Version){0});
}

/*
 * Tells whether any of a few documents passes a test.  It reads with SnapshotSelf, since with an
 * MVCC snapshot a serializable transaction would count these documents among its reads.
 */
static bool
any_document(Store *store, bool (*test)(Document *document))
{
	int64 last = document_last_id(store, SnapshotSelf);
	int64 id = (int64) pg_prng_uint64_range(&pg_global_prng_state, 0, last);

	for (int i = 0; i < Min(SAMPLE, last); i++)
	{
		Document *document = document_after(store, SnapshotSelf, id < last ? id : 0);

		if (document == NULL)
			return false;
		if (test(document))
			return true;
		id = document->id;
	}
	return false;
}

static bool
any_staged_expired(Store *store)
{
	return OidIsValid(store_table_oid(TABLE_UPLOAD)) &&
		   (upload_any_expired(store) || query_set_any_expired(store));
}

static bool
sets_a_retention(Datum settings)
{
	static const char *const starts[] = {"xmlsync.retention=", "xmlsync.request_retention="};
	Datum *values;
	int count;

	deconstruct_array(DatumGetArrayTypeP(settings), TEXTOID, -1, false, TYPALIGN_INT, &values, NULL,
					  &count);
	for (int i = 0; i < count; i++)
		for (size_t j = 0; j < lengthof(starts); j++)
			if (pg_strncasecmp(TextDatumGetCString(values[i]), starts[j], strlen(starts[j])) == 0)
				return true;
	return false;
}

/*
 * Tells whether any role has a retention setting of its own.  The worker runs with the database's
 * settings, and would then erase what that role's commits have kept.
 */
static bool
some_role_has_a_retention(void)
{
	Relation catalog = table_open(DbRoleSettingRelationId, AccessShareLock);
	SysScanDesc scan = systable_beginscan(catalog, InvalidOid, false, NULL, 0, NULL);
	bool found = false;

	for (HeapTuple row; !found && (row = systable_getnext(scan)) != NULL;)
	{
		Form_pg_db_role_setting form = (Form_pg_db_role_setting) GETSTRUCT(row);
		bool isnull;
		Datum settings = heap_getattr(row, Anum_pg_db_role_setting_setconfig,
									  RelationGetDescr(catalog), &isnull);

		found = OidIsValid(form->setrole) && !isnull &&
				(form->setdatabase == MyDatabaseId || !OidIsValid(form->setdatabase)) &&
				sets_a_retention(settings);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return found;
}

/* Without a free worker slot, a later call tries again. */
void
pruner_start_if_needed(Store *store)
{
	static int64 looked_in_minute = -1;
	int64 minute = GetCurrentStatementStartTimestamp() / USECS_PER_MINUTE;

	if (minute == looked_in_minute)
		return;
	looked_in_minute = minute;
	if (advisory_lock_requests(PRUNER_LOCK) == 0 &&
		(any_staged_expired(store) ||
		 (any_document(store, is_overdue) && !some_role_has_a_retention()) ||
		 (settings_auto_convert && any_document(store, convert_is_due))))
		background_start("xmlsync pruner", "xmlsync_pruner_main");
}

/* Prunes a document for one budget, unless it is locked.  Returns whether more is left to prune. */
static bool
prune_some(Document *document, Snapshot snapshot, bool resuming)
{
	Version newest = {0};

	if (!is_due(document, snapshot, 0, &newest) && !resuming)
		return false;
	if (!document_try_lock(document, snapshot))
		return false;

	TimestampTz cutoff = settings_history_cutoff(document->retention);

	prune_history(document, cutoff, BUDGET, &newest.horizon);

	bool more_verdicts = request_prune(document, BUDGET) == BUDGET;

	return more_verdicts || newest.horizon.prune_from <= cutoff;
}

/*
 * Does one transaction's work on the first document whose id is above *done, and advances *done if
 * that document is finished.  Returns false if there is no such document.
 */
static bool
prune_next_document(int64 *done, bool *resuming)
{
	if (!OidIsValid(store_table_oid(TABLE_DOCUMENT)))
		return false;

	Store *store = store_open();
	Snapshot snapshot = store_transaction_snapshot(store);
	Document *document = document_after(store, snapshot, *done);

	*resuming = document && prune_some(document, snapshot, *resuming);
	if (document && !*resuming)
		*done = document->id;
	store_close(store);
	return document != NULL;
}

/* Does one transaction's work on what clients have left behind.  Returns false if there is none. */
static bool
expire_staged(void)
{
	if (!OidIsValid(store_table_oid(TABLE_UPLOAD)))
		return false;

	Store *store = store_open();
	bool any = upload_expire(store, 1) + query_set_expire(store, BUDGET) > 0;

	store_close(store);
	return any;
}

/*
 * Takes one step in converting the first document whose id is above *done, or advances *done past
 * it.  Counts in *tries how often it was locked.  Returns false if there is no such document.
 */
static bool
convert_next_document(int64 *done, int *tries)
{
	if (!settings_auto_convert || !OidIsValid(store_table_oid(TABLE_DOCUMENT)))
		return false;

	Store *store = store_open();
	Snapshot snapshot = store_transaction_snapshot(store);
	Document *document = document_after(store, snapshot, *done);

	if (document && (*tries == MOST_TRIES || !convert_is_due(document)))
	{
		*done = document->id;
		*tries = 0;
	}
	else if (document && document_try_lock_as_writer(document, snapshot))
	{
		convert_step(document, BUDGET);
		*tries = 0;
	}
	else
		++*tries;
	store_close(store);
	return document != NULL;
}

/* Converts what can be.  After each step, the document's writers get as much time as that took. */
static void
convert_documents(void)
{
	int64 done = 0;
	int tries = 0;

	pgstat_report_activity(STATE_RUNNING, "converting documents");
	for (bool more = true; more;)
	{
		int64 before = done;

		SetCurrentStatementStartTimestamp();
		StartTransactionCommand();
		more = convert_next_document(&done, &tries);
		CommitTransactionCommand();

		long took = TimestampDifferenceMilliseconds(GetCurrentStatementStartTimestamp(),
													GetCurrentTimestamp());

		if (more && done == before)
			(void) WaitLatch(MyLatch, WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
							 tries > 0 ? RETRY_MILLISECONDS : Min(took, 1000), PG_WAIT_EXTENSION);
		CHECK_FOR_INTERRUPTS();
	}
}

/* Runs the worker, which goes through all documents once and exits. */
void
xmlsync_pruner_main(Datum database)
{
	int64 done = 0;
	bool resuming = false;
	bool staged = true;

	background_connect(database);
	pgstat_report_activity(STATE_RUNNING, "pruning idle documents");
	if (!advisory_lock_acquire(PRUNER_LOCK, FOR_SESSION, false))
		return;
	for (bool more = true; more;)
	{
		SetCurrentStatementStartTimestamp();
		StartTransactionCommand();
		staged = staged && expire_staged();
		more = staged || (!(done == 0 && some_role_has_a_retention()) &&
						  prune_next_document(&done, &resuming));
		CommitTransactionCommand();
	}
	convert_documents();
}
