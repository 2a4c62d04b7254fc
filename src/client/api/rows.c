/*
 * rows.c
 *	  The public functions for row transactions.
 *
 * The open transaction is the handle's own, in memory, after xmlsync_rows_begin().  Otherwise it is
 * the one in the cache file, which all handles share.
 */
#include "client/api/call.h"
#include "client/api/drive.h"
#include "client/live/refresh.h"
#include "client/live/row_queue.h"
#include "client/live/row_read.h"
#include "client/live/row_verdict.h"
#include "client/live/row_write.h"

/* The arguments and the outcome of one call. */
typedef struct RowCall
{
	int64_t number; /* of a watch or a transaction */
	const char *json;
	const char *columns;
	unsigned flags;
	xmlsync_result *result;
	bool again; /* the transaction was refused, and may succeed on the rows that the mirrors have
				   now */
} RowCall;

static json_t *
open_transaction(Handle *handle)
{
	json_t *open = handle->row_draft ? handle->row_draft : row_journal_find(handle, 0);

	return open ? open : row_transaction_make();
}

static void
save_open(Handle *handle, const json_t *open)
{
	if (open != handle->row_draft)
		row_journal_save(handle, open);
}

static void
drop_draft(Handle *handle)
{
	json_decref(handle->row_draft);
	handle->row_draft = NULL;
}

static void
begin(Handle *handle, void *arg)
{
	json_t *draft = row_transaction_make();

	if (handle->row_draft)
		fail(XMLSYNC_INVALID, "a row transaction has begun already: commit or discard it first");
	json_put(draft, "replaces", json_integer(((RowCall *) arg)->number));
	handle->row_draft = json_incref(draft);
}

xmlsync_status
xmlsync_rows_begin(xmlsync *handle, int64_t replaces)
{
	return call_plain(handle, begin, &(RowCall){.number = replaces});
}

static void
read_rows(Handle *handle, void *arg)
{
	RowCall *call = arg;
	const Mirror *mirror = mirror_require(handle, call->number);
	Selection selection = {call->json ? call_parse_json(call->json, "\"where\"") : NULL,
						   call->columns ? call_parse_json(call->columns, "\"columns\"") : NULL};
	json_t *open = open_transaction(handle);

	call_check_flags(call->flags, XMLSYNC_NO_READ);
	if (!mirror_is_sql(mirror))
		fail(XMLSYNC_INVALID, "watch %lld is of a document, and has no rows",
			 (long long) mirror->number);
	if ((selection.where && !json_is_object(selection.where)) ||
		(selection.columns && !json_is_array(selection.columns)))
		fail(XMLSYNC_INVALID,
			 "\"where\" must be a JSON object, and \"columns\" a JSON array of names");
	call->result = row_read(handle, mirror, &selection, open, !(call->flags & XMLSYNC_NO_READ));
	if (!(call->flags & XMLSYNC_NO_READ))
		save_open(handle, open);
}

xmlsync_status
xmlsync_rows_read(xmlsync *handle, int64_t watch, const char *where, const char *columns,
				  unsigned flags, xmlsync_result **result)
{
	RowCall call = {.number = watch, where, columns, flags};
	xmlsync_status status = call_run(handle, 0, read_rows, &call);

	return call_return_result(status, call.result, result);
}

static void
write_rows(Handle *handle, void *arg)
{
	json_t *writes = call_parse_json(((RowCall *) arg)->json, "the write");
	json_t *open = open_transaction(handle);

	row_writes_add(handle, open,
				   json_is_array(writes) ? writes : json_own(json_pack("[O]", writes)));
	save_open(handle, open);
}

xmlsync_status
xmlsync_rows_write(xmlsync *handle, const char *writes)
{
	return call_run(handle, CALL_DURABLE, write_rows, &(RowCall){.json = writes});
}

/* Moves the open transaction to the queue, and returns its number; or 0 if it is empty. */
static int64_t
close_open(Handle *handle)
{
	json_t *open = json_own(json_copy(open_transaction(handle)));
	int64_t replaced = json_number_at(open, "replaces");
	json_t *refused = replaced ? row_journal_find(handle, replaced) : NULL;
	int64_t number = 0;

	if (refused && row_transaction_state(refused) == ROWS_REFUSED)
		row_journal_remove(handle, replaced);
	if (json_array_size(json_object_get(open, "reads")) ||
		json_array_size(json_object_get(open, "writes")))
		number = row_queue_add(handle, open);
	if (handle->row_draft == NULL)
		row_journal_remove(handle, 0);
	cache_save(handle->cache);
	drop_draft(handle);
	return number;
}

static void
refresh(void *handle)
{
	refresh_run(handle);
}

static bool
any_undecided(Handle *handle, int64_t number)
{
	json_t *all = row_journal_load(handle);

	for (size_t i = 0; i < json_array_size(all); i++)
		if (row_transaction_state(json_array_get(all, i)) <= ROWS_SENT &&
			(number == 0 || row_transaction_number(json_array_get(all, i)) == number))
			return true;
	return false;
}

static void
raise_queue_failure(void *handle)
{
	row_queue_raise_failure(handle);
}

static void __attribute__((noreturn)) raise_undecided(Handle *handle, const Failure *of_refresh)
{
	const Failure *raised = xs_try(raise_queue_failure, handle);
	Failure failure = raised ? *raised : *of_refresh;

	if (failure.status == XMLSYNC_OFFLINE)
		fail_because(&failure, "the server cannot be reached, so the work stays queued");
	if (failure.status)
		fail_because(&failure, "the work stays queued");
	fail(XMLSYNC_ERROR, "another handle of the cache has queued a row transaction meanwhile");
}

/* Once the verdicts are in, a failure to catch up is not the call's. */
static void
commit(Handle *handle, void *arg)
{
	RowCall *call = arg;
	json_t *notes = task_notes(handle, "row commit");

	call_check_flags(call->flags, XMLSYNC_QUEUE_ONLY);
	if (json_object_size(notes) == 0)
	{
		json_put(notes, "number", json_integer(close_open(handle)));
		json_put(notes, "sends",
				 json_boolean(!(call->flags & XMLSYNC_QUEUE_ONLY) && any_undecided(handle, 0)));
		json_array_clear(handle->verdicts);
		refresh_begin(handle, false);
	}
	call->number = json_number_at(notes, "number");
	if (!json_number_at(notes, "sends"))
		return;

	Failure failure = task_try(handle, refresh, handle);

	if (failure.status == XMLSYNC_PENDING)
		task_suspend();
	cache_save(handle->cache);
	if (any_undecided(handle, call->number))
		raise_undecided(handle, &failure);

	json_t *own = call->number ? row_verdict_of(handle, call->number) : NULL;

	if (call->number && own == NULL)
		fail(XMLSYNC_ERROR, "row transaction %lld has been ended by another handle of the cache",
			 (long long) call->number);
	call->again = !failure.status && json_number_at(own, "retryable");
	for (size_t i = 0; i < (own ? 1 : json_array_size(handle->verdicts)); i++)
		row_verdict_require_commit(own ? own : json_array_get(handle->verdicts, i));
}

xmlsync_status
xmlsync_rows_commit(xmlsync *handle, unsigned flags, int64_t *transaction)
{
	RowCall call = {.flags = flags};
	xmlsync_status status = call_run(handle, CALL_DURABLE, commit, &call);

	if (transaction)
		*transaction = call.number;
	return status;
}

static void
discard(Handle *handle, void *arg)
{
	const RowCall *call = arg;

	call_check_flags(call->flags, XMLSYNC_FORCE);
	if (call->number == 0 && handle->row_draft)
	{
		drop_draft(handle);
		return;
	}

	json_t *transaction = row_journal_find(handle, call->number);
	RowState state = transaction ? row_transaction_state(transaction) : ROWS_OPEN;

	if (call->number && (transaction == NULL || state == ROWS_COMMITTED))
		fail(XMLSYNC_NOT_FOUND, "there is no uncommitted row transaction %lld",
			 (long long) call->number);
	if (state == ROWS_SENT && !(call->flags & XMLSYNC_FORCE))
		fail(XMLSYNC_INVALID,
			 "row transaction %lld was sent and may have committed: sync to find out, or force it",
			 (long long) call->number);
	row_journal_remove(handle, call->number);
}

xmlsync_status
xmlsync_rows_discard(xmlsync *handle, int64_t transaction, unsigned flags)
{
	return call_run(handle, CALL_DURABLE, discard,
					&(RowCall){.number = transaction, .flags = flags});
}

static void
refuse_run(Handle *handle, void *unused)
{
	fail(XMLSYNC_INVALID, "xmlsync_rows_run() needs a transport: use xmlsync_rows_begin()");
}

xmlsync_status
xmlsync_rows_run(xmlsync *handle, xmlsync_body body, void *arg, int attempts, int64_t *transaction)
{
	xmlsync_status status =
		drive_blocks(handle) ? XMLSYNC_OK : call_plain(handle, refuse_run, NULL);
	RowCall call = {.again = status == XMLSYNC_OK};

	for (int attempt = 0; call.again && attempt < XS_MAX(attempts, 1); attempt++)
	{
		call.again = false;
		if ((status = xmlsync_rows_begin(handle, call.number)) != XMLSYNC_OK)
			break;
		if ((status = body(handle, arg)) == XMLSYNC_OK)
			status = call_run(handle, CALL_DURABLE, commit, &call);
		drop_draft(handle);
	}
	if (transaction)
		*transaction = call.number;
	return status;
}
