/*
 * commit.c
 *	  commit_request, commit_patch and commit_status.  doc/internals/documents.md gives the protocol
 *	  and its reasons.
 *
 * Reads are validated without a lock, and a request that fails there is refused at once.  The
 * others take the document's lock, validate what has committed meanwhile, and apply their writes.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"

#include "extension/pg/group_commit.h"
#include "extension/documents/store/run_table.h"
#include "extension/documents/access.h"
#include "extension/pg/call.h"
#include "extension/pg/jsonb.h"
#include "extension/documents/entries.h"
#include "core/xml/serialize.h"
#include "extension/documents/functions/validity.h"
#include "extension/documents/pruner.h"
#include "extension/documents/request.h"

enum
{
	RESULT_COMMITTED,
	RESULT_TS,
	RESULT_DIFF,
	RESULT_STALE,
	RESULT_REASON,
	RESULT_APPLIED, /* commit_patch() ends before this one */
	RESULT_COLUMNS
};

enum
{
	STATUS_COMMITTED,
	STATUS_TS,
	STATUS_REASON,
	STATUS_COLUMNS
};

typedef struct CommitRequest
{
	FunctionCallInfo fcinfo;
	int format;		 /* of the diff */
	bool catches_up; /* or else the diff tells only what the patch has added */
	Document *document;
	XsBytes id;		/* no data if the request has none */
	XsPatch *patch; /* NULL if the request only reads */
	Entries reads;
	Entries cached;
	XsHistory *history; /* as it was before the lock */
	XsView *rehearsed;	/* a draft of that version, if there was time to make one */
	RequestOutcome outcome;
	Datum diff; /* 0 if there is none, as when the version of a replayed verdict has been pruned */
	bool contended; /* other writers wanted the document's lock too */
	bool made_version;
} CommitRequest;

/* The document's DOCTYPE is read only for a patch that may need its entities. */
static XsPatch *
read_patch(Document *document, XsBytes writes)
{
	if (!xs_may_use_entities(writes))
		return xs_patch_read(writes);

	XsEntities entities =
		xs_entities_of(run_table_view(document, document->snapshot), document_dtd(document));

	return xs_patch_read_using(writes, &entities);
}

static void
read_arguments(CommitRequest *request)
{
	FunctionCallInfo fcinfo = request->fcinfo;
	XsBytes writes = call_optional_bytes(fcinfo, 1);
	Jsonb *reads = DatumGetJsonbP(call_argument(fcinfo, 2, "reads"));
	Bindings bindings = bindings_read(fcinfo, 4, -1);

	request->patch = writes.data ? read_patch(request->document, writes) : NULL;
	request->reads = entries_read(reads, "reads", &bindings, request->document->name);
	request->cached = entries_read(PG_ARGISNULL(5) ? NULL : PG_GETARG_JSONB_P(5), "cached",
								   &bindings, request->document->name);
	if (request->id.data)
	{
		XsBytes parts[] = {writes, json_serialize(&reads->root),
						   json_serialize(bindings.namespaces)};

		request->outcome.digest = request_digest(parts, lengthof(parts));
	}
}

/*
 * Writes the diff that takes the client's copy to a version.  Both lists were checked against it.
 */
static void
write_diff(CommitRequest *request, XsHistory *history)
{
	bool invalid = request->outcome.verdict == XS_INVALID;
	XsDiff diff = {history, .format = request->format};

	*(invalid ? &diff.note : &diff.added) = request->outcome.added;
	if (request->catches_up)
		request->diff = entries_diff(&diff, &request->reads, &request->cached);
	else if (request->outcome.added.len)
		request->diff = entries_diff(&diff, NULL, NULL);
}

/* Fills in the outcome at a version, which the reads have been checked against. */
static void
conclude(CommitRequest *request, XsHistory *history, XsVerdict verdict)
{
	if (verdict == XS_CONFLICT && request->patch && xs_patch_expired(request->patch, history))
		verdict = XS_EXPIRED;
	request->outcome.verdict = verdict;
	request->outcome.ts = history->ts;
	request->outcome.stale =
		entries_stale(verdict == XS_COMMITTED ? &(Entries){0} : &request->reads);
	entries_check(&request->cached, history);
	write_diff(request, history);
}

/* Answers a request from its recorded verdict.  Returns false if the document has been dropped. */
static bool
replay(CommitRequest *request, const RequestOutcome *recorded)
{
	Document *document = request->document;

	request_require_same(request->id, recorded->digest, request->outcome.digest);
	request->outcome = *recorded;

	/* The snapshot is from after the verdict, unless it is the whole transaction's. */
	Snapshot snapshot = store_transaction_snapshot(document->store);
	Document *still = document_find(document->store, snapshot, document->name);

	if (still == NULL || still->id != document->id)
		return false;

	DocumentVersions *versions = versions_open(still, snapshot);

	if (versions->newest.ts < recorded->ts)
		document_outdated(document);
	if (!request->catches_up)
		write_diff(request, &(XsHistory){.born = document->born, .ts = recorded->ts});
	else if (versions_rewind(versions, recorded->ts))
	{
		entries_check(&request->reads, &versions->history);
		entries_check(&request->cached, &versions->history);
		write_diff(request, &versions->history);
	}
	return true;
}

/* Returns the verdict on a draft, and keeps the element that tells the client of a fault. */
static XsVerdict
check_validity(CommitRequest *request, XsView *draft)
{
	XsInvalidity invalidity;
	XsBuf note = {0};

	if (validity_holds(request->document, draft, &invalidity))
		return XS_COMMITTED;
	xs_buf_text(&note, "<invalid path=\"");
	xs_escape_attribute(&note, invalidity.path);
	xs_buf_text(&note, "\">");
	xs_escape_text(&note, invalidity.message);
	xs_buf_text(&note, "</invalid>");
	request->outcome.added = xs_buf_bytes(&note);
	return XS_INVALID;
}

/* Applies the patch to the newest version, saves the result, and concludes.  Needs the lock. */
static void
apply(CommitRequest *request, DocumentVersions *versions)
{
	Document *document = request->document;
	XsHistory *history = &versions->history;
	XsView *draft = request->rehearsed;
	int64 ts = commit_log_next_ts(document, &versions->newest);
	XsBuf added = {0};
	XsChanges changes = {0};
	XsVerdict verdict = XS_COMMITTED;

	if (draft && (history == request->history ||
				  run_table_unchanged(document, request->history->view, versions->snapshot)))
		xs_draft_move(draft, history->view);
	else
	{
		draft = xs_draft_make(history->view);
		verdict = xs_patch_apply(request->patch, history, draft, ts - document->born, &added);
	}
	if (verdict == XS_COMMITTED)
		verdict = check_validity(request, draft);
	if (verdict == XS_COMMITTED)
		commit_log_add_version(document, &versions->newest, draft, ts, request->id, &changes);
	request->made_version = changes.count > 0;
	if (request->made_version)
	{
		/* Until the command counter moves on, the store still shows the version before. */
		entries_rebase(&request->reads, history);
		history = xs_history_extend(history, draft, &changes, ts);
		if (request->catches_up)
			entries_check(&request->reads, history);
		request->outcome.added = xs_buf_bytes(&added);
	}
	conclude(request, history, verdict);
}

/*
 * Does part of apply()'s work before waiting for the lock, so that the lock is held for less time.
 */
static void
prepare_to_apply(void *arg)
{
	CommitRequest *request = arg;

	request->contended = true;
	request->rehearsed = xs_patch_rehearse(request->patch, request->history);
	commit_log_prepare(request->document);
}

/*
 * Validates the reads, takes the document's lock, and commits or refuses the request.  Returns
 * false if the document's row changed during the wait for the lock.
 */
static bool
decide(CommitRequest *request, Snapshot snapshot)
{
	Document *document = request->document;
	DocumentVersions *versions = versions_open(document, snapshot);
	XsVerdict verdict = entries_check(&request->reads, &versions->history);

	if (verdict != XS_COMMITTED)
	{
		versions_require_current(versions);
		conclude(request, &versions->history, verdict);

		/* This lock only keeps the document from being dropped under the verdict's row. */
		return !request->id.data || document_lock(document, snapshot, LockTupleKeyShare);
	}

	/* Checking the cached entries now leaves less to do under the lock. */
	entries_check(&request->cached, &versions->history);
	entries_rebase(&request->cached, &versions->history);
	request->history = &versions->history;
	if (request->patch ? !document_lock_for_commit(document, snapshot, prepare_to_apply, request)
					   : !document_lock_for_validation(document, snapshot))
		return false;

	DocumentVersions *current = versions_refresh(versions);

	if (current != versions)
	{
		entries_rebase(&request->reads, &versions->history);
		verdict = entries_check(&request->reads, &current->history);
	}
	if (verdict == XS_COMMITTED && request->patch)
		apply(request, current);
	else
		conclude(request, &current->history, verdict);
	return true;
}

/* Runs a request once.  Returns false if the document's row changed, and the caller must retry. */
static bool
attempt(CommitRequest *request, Store *store, XsBytes name)
{
	Snapshot snapshot = store_transaction_snapshot(store);
	Document *document = request->document = access_document(store, snapshot, name, ACCESS_WRITE);
	RequestOutcome recorded;
	bool done;

	/* The id is locked first, so that commit_status also waits for a long patch to be parsed. */
	bool decided = request->id.data && request_lock(document, request->id, &recorded);

	read_arguments(request);
	if (!request->id.data)
		return decide(request, snapshot);
	if (decided)
		done = replay(request, &recorded);
	else if ((done = decide(request, snapshot)))
		request_record(document, request->id, &request->outcome);
	request_unlock(document, request->id);
	return done;
}

/* Decides the request in a call's arguments, whose first three fields are given. */
static CommitRequest
commit(const CommitRequest *call, const char *function)
{
	FunctionCallInfo fcinfo = call->fcinfo;
	XsBytes name = call_bytes(fcinfo, 0, "document");
	XsBytes id = call_optional_bytes(fcinfo, 3);
	CommitRequest request;
	int attempts = 0;

	/* A read-only transaction may validate, but a standby cannot take the lock. */
	if (!PG_ARGISNULL(1) || id.data)
		call_require_writable(function);
	PreventCommandDuringRecovery(function);

	bool only_commits_before = group_commit_begin_commit();
	Store *store = store_open();

	store_advance(store);
	if (!PG_ARGISNULL(1))
		pruner_start_if_needed(store);
	do
	{
		request = (CommitRequest){fcinfo, call->format, call->catches_up, .id = id};
		attempts++;
	} while (!attempt(&request, store, name));

	/* A validation or a refusal must not keep others waiting in the queue. */
	if (attempts > 1 && !document_locked_by_me(request.document, LockTupleNoKeyExclusive))
		document_leave_queue(request.document);

	/* Outside a transaction block, this version's own flush comes next and covers what it read. */
	if (request.made_version && !IsTransactionBlock())
	{
		store_close_without_waiting(store);
		group_commit_await_at_commit();
	}
	else
		store_close(store);
	group_commit_end_commit(only_commits_before, request.contended);

	return request;
}

static Row
result_of(const CommitRequest *request)
{
	Row row = {
		{
			[RESULT_COMMITTED] = BoolGetDatum(request->outcome.verdict == XS_COMMITTED),
			[RESULT_TS] = Int64GetDatum(request->outcome.ts),
			[RESULT_DIFF] = request->diff,
			[RESULT_STALE] = request->outcome.stale,
			[RESULT_APPLIED] = request->diff,
		},
		{[RESULT_DIFF] = !request->diff, [RESULT_APPLIED] = !request->diff},
	};

	request_set_reason(&row, RESULT_REASON, request->outcome.verdict);
	return row;
}

/* Applies a patch if and only if the request's reads still hold. */
SQL_FUNCTION(xmlsync_commit_request)
{
	call_begin_rows(fcinfo, RESULT_COLUMNS);

	CommitRequest request = commit(&(CommitRequest){.fcinfo = fcinfo, 1, true}, "commit_request()");
	Row row = result_of(&request);

	row.nulls[request.outcome.verdict == XS_COMMITTED ? RESULT_DIFF : RESULT_APPLIED] = true;
	call_add_row(fcinfo, &row);
	return (Datum) 0;
}

/* The same for a patch given as text.  It brings the client up to date only if asked to. */
SQL_FUNCTION(xmlsync_commit_patch)
{
	int format = DatumGetInt32(call_argument(fcinfo, 6, "format"));

	if (format != 1 && format != 2)
		bad_argument("\"format\" must be 1 or 2, not %d", format);
	call_begin_rows(fcinfo, RESULT_APPLIED);

	CommitRequest request =
		commit(&(CommitRequest){.fcinfo = fcinfo, format, !PG_ARGISNULL(5)}, "commit_patch()");
	Row row = result_of(&request);

	call_add_row(fcinfo, &row);
	return (Datum) 0;
}

/* Returns the verdict on a request id, after waiting for a session that is running the request. */
SQL_FUNCTION(xmlsync_commit_status)
{
	Store *store = store_open();
	XsBytes id = call_bytes(fcinfo, 1, "request_id");
	Document *document = access_document(store, store_transaction_snapshot(store),
										 call_bytes(fcinfo, 0, "document"), ACCESS_READ);
	RequestOutcome outcome;

	call_begin_rows(fcinfo, STATUS_COLUMNS);
	store_advance(store);
	if (request_lock(document, id, &outcome))
	{
		Row row = {.values = {[STATUS_COMMITTED] = BoolGetDatum(outcome.verdict == XS_COMMITTED),
							  [STATUS_TS] = Int64GetDatum(outcome.ts)}};

		request_set_reason(&row, STATUS_REASON, outcome.verdict);
		call_add_row(fcinfo, &row);
	}
	request_unlock(document, id);
	store_close(store);
	return (Datum) 0;
}
