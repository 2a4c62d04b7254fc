/*
 * maintenance.c
 *	  The SQL functions that look after documents: retention, pruning, verifying, and history.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "extension/pg/group_commit.h"
#include "extension/pg/settings.h"
#include "extension/documents/access.h"
#include "extension/documents/history/undo_write.h"
#include "extension/documents/history/convert.h"
#include "extension/pg/call.h"
#include "extension/documents/request.h"

typedef struct DocumentTask
{
	FunctionCallInfo fcinfo;
	Access needed;

	/* Returns false if the document's row changed while it waited for the lock. */
	bool (*work)(struct DocumentTask *task, Document *document, Snapshot snapshot);
	bool named; /* the caller asked for this one document */
	XsBytes name;
	int64 count;
} DocumentTask;

static bool
attempt_task(DocumentTask *task, Store *store)
{
	Snapshot snapshot = store_transaction_snapshot(store);
	Document *document = task->named ? access_document(store, snapshot, task->name, task->needed)
									 : document_find(store, snapshot, task->name);

	return document == NULL || !access_allows(document, task->needed) ||
		   task->work(task, document, snapshot);
}

/* Does a task for the named document, or for all that the user has the access to. */
static void
for_documents(DocumentTask *task, int argument)
{
	XsBytes name = call_optional_bytes(task->fcinfo, argument);
	XsKeyList names = {0};
	MemoryContext document_mcxt =
		AllocSetContextCreate(CurrentMemoryContext, "xmlsync document", ALLOCSET_DEFAULT_SIZES);

	task->named = name.data != NULL;
	if (task->named)
		xs_key_list_add(&names, name);
	else
	{
		Store *store = store_open();

		names = document_names(store, store_transaction_snapshot(store));
		store_close(store);
	}
	for (size_t i = 0; i < names.count; i++)
	{
		MemoryContext outer_mcxt = MemoryContextSwitchTo(document_mcxt);
		Store *store = store_open();

		task->name = names.items[i];
		while (!attempt_task(task, store))
			CHECK_FOR_INTERRUPTS();
		store_close(store);
		MemoryContextSwitchTo(outer_mcxt);
		MemoryContextReset(document_mcxt);
	}
	MemoryContextDelete(document_mcxt);
}

static Interval *
retention_argument(FunctionCallInfo fcinfo, int number)
{
	Interval *keep = PG_ARGISNULL(number) ? NULL : PG_GETARG_INTERVAL_P(number);

	settings_check_retention(keep);
	return keep;
}

static bool
prune_document(DocumentTask *task, Document *document, Snapshot snapshot)
{
	Interval *keep = retention_argument(task->fcinfo, 0);

	/* A superuser may apply everyone's retention, but overrides it only by naming the document. */
	if (keep && !task->named && superuser() && document->owner != GetUserId())
		return true;

	Horizon horizon = commit_log_newest(document, snapshot).horizon;
	TimestampTz cutoff = settings_history_cutoff(keep ? keep : document->retention);

	if (!prune_is_due(document, snapshot, cutoff, &horizon) &&
		!request_any_prunable(document, store_latest_snapshot(document->store), 0))
		return true;
	if (!document_lock(document, snapshot, LockTupleNoKeyExclusive))
		return false;
	versions_require_current(versions_open(document, snapshot));
	task->count += prune_history(document, cutoff, PRUNE_ALL, &horizon);
	request_prune(document, PRUNE_ALL);
	return true;
}

SQL_FUNCTION(xmlsync_prune)
{
	DocumentTask task = {.fcinfo = fcinfo, .needed = ACCESS_OWN, .work = prune_document};

	call_require_writable("prune()");
	retention_argument(fcinfo, 0);
	for_documents(&task, 1);
	PG_RETURN_INT64(task.count);
}

SQL_FUNCTION(xmlsync_set_retention)
{
	call_require_writable("set_retention()");

	Store *store = store_open();
	Document *document = access_exclusively(store, call_bytes(fcinfo, 0, "document"), ACCESS_OWN);

	document->retention = retention_argument(fcinfo, 1);
	document->request_retention = retention_argument(fcinfo, 2);
	document_update(document);
	store_close(store);
	PG_RETURN_VOID();
}

static void
report_fault(void *arg, const char *fault)
{
	DocumentTask *task = arg;
	const char *line =
		task->name.data ? psprintf("document \"%.*s\": %s", XS_QUOTE(task->name), fault) : fault;

	task->count++;
	call_add_row(task->fcinfo, &(Row){.values = {CStringGetTextDatum(line)}});
}

static bool
verify_document(DocumentTask *task, Document *document, Snapshot snapshot)
{
	int64 faults_before = task->count;

	versions_check(document, snapshot, report_fault, task);

	const char *fault = task->count == faults_before ? convert_fault(document) : NULL;

	if (fault)
		report_fault(task, fault);
	return true;
}

SQL_FUNCTION(xmlsync_verify)
{
	call_begin_rows(fcinfo, 1);
	for_documents(&(DocumentTask){.fcinfo = fcinfo, .needed = ACCESS_READ, .work = verify_document},
				  0);
	if (PG_ARGISNULL(0) && superuser())
	{
		Store *store = store_open();

		versions_check_strays(store, report_fault, &(DocumentTask){.fcinfo = fcinfo});
		store_close(store);
	}
	return (Datum) 0;
}

/* For the views, which read the tables by SQL: true, once all that they can see is durable. */
SQL_FUNCTION(xmlsync_all_durable)
{
	group_commit_depend_on_all();
	group_commit_await();
	PG_RETURN_BOOL(true);
}

/* For the history view: the ids of the outermost nodes among a version's keys. */
SQL_FUNCTION(xmlsync_changed_nodes)
{
	Datum *ids = palloc(MAX_LISTED_NODES * sizeof(Datum));
	int count = 0;
	XsRunReader reader;
	XsKey outer = {0};

	for (xs_run_open(&reader, datum_bytes(PG_GETARG_DATUM(1)));
		 count < MAX_LISTED_NODES && xs_run_next(&reader) && xs_key_valid(reader.record.key);)
	{
		XsBuf id = {0};

		CHECK_FOR_INTERRUPTS();
		if (outer.len && xs_starts_with(reader.record.key, xs_key(&outer)))
			continue;
		xs_key_set(&outer, reader.record.key);
		datum_buf_reset(&id);
		xs_id_write(&id, PG_GETARG_INT64(0), reader.record.key);
		ids[count++] = datum_buf_finish(&id);
	}
	PG_RETURN_ARRAYTYPE_P(construct_array(ids, count, TEXTOID, -1, false, TYPALIGN_INT));
}
