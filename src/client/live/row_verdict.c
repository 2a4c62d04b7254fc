/*
 * row_verdict.c
 *	  What becomes of a row transaction once it is decided.
 */
#include "client/live/row_verdict.h"

#include "client/live/row_read.h"

static json_t *
copy_members(const json_t *from, const char *const *keys, size_t count)
{
	json_t *to = json_own(json_object());

	for (size_t i = 0; i < count; i++)
	{
		json_t *value = json_object_get(from, keys[i]);

		json_put(to, keys[i], value ? json_incref(value) : json_null());
	}
	return to;
}

static json_t *
describe(const json_t *transaction)
{
	static const char *const own[] = {"transaction", "state", "writes", "error"};
	static const char *const of_verdict[] = {"reason", "failed", "detail", "returned"};
	static const char *const of_read[] = {"watch", "where", "columns", "rows", "now"};
	json_t *report = copy_members(transaction, own, XS_COUNT(own));
	json_t *recorded = json_object_get(transaction, "reads");
	json_t *reads = json_own(json_array());

	json_object_update(report, copy_members(json_object_get(transaction, "verdict"), of_verdict,
											XS_COUNT(of_verdict)));
	for (size_t i = 0; i < json_array_size(recorded); i++)
	{
		json_t *read = copy_members(json_array_get(recorded, i), of_read, XS_COUNT(of_read));

		json_put(read, "stale", json_boolean(json_number_at(json_array_get(recorded, i), "stale")));
		json_push(reads, json_incref(read));
	}
	json_put(report, "reads", json_incref(reads));

	XsBytes reason = json_bytes(json_object_get(report, "reason"));

	json_put(report, "retryable",
			 json_boolean(xs_is(reason, "conflict") || xs_is(reason, "target_missing")));
	json_put(report, "settled", json_boolean(json_number_at(transaction, "settled")));
	return json_incref(report);
}

json_t *
row_transactions_describe(Handle *handle)
{
	json_t *all = row_journal_load(handle);
	json_t *open = row_journal_find(handle, 0);
	json_t *reports = json_own(json_array());

	if (open)
		json_push(all, json_incref(open));
	for (size_t i = 0; i < json_array_size(all); i++)
		json_push(reports, describe(json_array_get(all, i)));
	return json_incref(reports);
}

static json_t *
committed_report(int64_t number, json_t *returned)
{
	return json_own(json_pack("{sI sb sO}", "transaction", (json_int_t) number, "committed", true,
							  "returned", returned));
}

static json_t *
verdict_report(const json_t *transaction)
{
	if (row_transaction_state(transaction) == ROWS_COMMITTED)
		return committed_report(
			row_transaction_number(transaction),
			json_object_get(json_object_get(transaction, "verdict"), "returned"));

	json_t *report = json_own(describe(transaction));

	json_put(report, "committed", json_false());
	return report;
}

static json_t *
listed_verdict(const Handle *handle, int64_t number)
{
	for (size_t i = json_array_size(handle->verdicts); i-- > 0;)
	{
		json_t *verdict = json_array_get(handle->verdicts, i);

		if (json_object_get(verdict, "document") == NULL &&
			row_transaction_number(verdict) == number)
			return verdict;
	}
	return NULL;
}

void
row_verdict_record(Handle *handle, json_t *transaction, json_t *verdict)
{
	json_t *origins = json_object_get(json_object_get(transaction, "request"), "origins");
	json_t *stale = json_object_get(verdict, "stale");
	bool committed = reply_boolean(verdict, "committed");

	if (committed ? !json_is_array(json_object_get(verdict, "returned"))
				  : !json_text_at(verdict, "reason"))
		fail(XMLSYNC_DAMAGED, "the server's reply is damaged: a verdict is not whole");
	for (size_t i = 0; i < json_array_size(stale); i++)
	{
		json_t *origin = json_array_get(origins, json_integer_value(json_array_get(stale, i)) - 1);

		if (origin)
			json_put(
				json_array_get(json_object_get(transaction, "reads"), json_integer_value(origin)),
				"stale", json_true());
	}
	json_put(transaction, "verdict", json_incref(verdict));
	json_object_del(transaction, "request");
	json_object_del(transaction, "error");
	row_transaction_set_state(transaction, committed ? ROWS_COMMITTED : ROWS_REFUSED);
	row_journal_save(handle, transaction);
	cache_save(handle->cache);
	json_push(handle->verdicts, json_incref(verdict_report(transaction)));
}

void
row_verdict_refuse(Handle *handle, json_t *transaction, const char *reason, json_t *detail)
{
	row_verdict_record(
		handle, transaction,
		json_own(json_pack("{sb ss so}", "committed", false, "reason", reason, "detail", detail)));
}

json_t *
row_verdict_of(Handle *handle, int64_t number)
{
	if (listed_verdict(handle, number))
		return listed_verdict(handle, number);

	json_t *transaction = row_journal_find(handle, number);
	json_t *returned = row_journal_returned(handle, number);
	json_t *verdict = returned ? committed_report(number, returned)
					  : transaction && row_transaction_state(transaction) == ROWS_REFUSED
						  ? verdict_report(transaction)
						  : NULL;

	if (verdict)
		json_push(handle->verdicts, json_incref(verdict));
	return verdict;
}

void
row_verdict_require_commit(const json_t *verdict)
{
	const char *message = json_text_at(json_object_get(verdict, "detail"), "message");

	if (!json_number_at(verdict, "committed"))
		fail(XMLSYNC_CONFLICT, "row transaction %lld was refused: %s%s%s",
			 (long long) row_transaction_number(verdict), json_text_at(verdict, "reason"),
			 message ? ": " : "", message ? message : "");
}

bool
row_verdict_is_unsettled(const json_t *transaction)
{
	return row_transaction_state(transaction) >= ROWS_COMMITTED &&
		   !json_number_at(transaction, "settled");
}

static bool
is_covered(const json_t *covered, const json_t *transaction)
{
	return json_object_get(covered, number_key(row_transaction_number(transaction))) != NULL;
}

bool
row_verdicts_admit_pull(Handle *handle, const json_t *covered)
{
	json_t *all = row_journal_load(handle);

	for (size_t i = 0; i < json_array_size(all); i++)
	{
		json_t *transaction = json_array_get(all, i);
		RowState state = row_transaction_state(transaction);

		if (state == ROWS_SENT || (state == ROWS_COMMITTED && !is_covered(covered, transaction)))
			return false;
	}
	return true;
}

/* A refused transaction is kept only if it has writes. */
static void
settle_refusal(Handle *handle, json_t *transaction)
{
	json_t *reads = json_object_get(transaction, "reads");
	json_t *listed = listed_verdict(handle, row_transaction_number(transaction));

	for (size_t i = 0; i < json_array_size(reads); i++)
	{
		json_t *read = json_array_get(reads, i);
		json_t *now = json_number_at(read, "stale") ? row_read_again(handle, read) : NULL;

		if (now)
			json_put(read, "now", json_incref(now));
	}
	json_put(transaction, "settled", json_true());

	/* Without writes there is nothing to keep, but a program that began it may await the verdict.
	 */
	if (json_array_size(json_object_get(transaction, "writes")) ||
		json_object_get(transaction, "replaces"))
		row_journal_save(handle, transaction);
	else
		row_journal_remove(handle, row_transaction_number(transaction));
	if (listed)
		json_object_update(listed, verdict_report(transaction));
}

void
row_verdicts_settle(Handle *handle, const json_t *covered)
{
	json_t *all = json_object_size(covered) ? row_journal_load(handle) : NULL;
	bool retired = false;
	bool waiting = row_journal_find(handle, 0) != NULL;

	for (size_t i = 0; i < json_array_size(all); i++)
	{
		json_t *transaction = json_array_get(all, i);
		RowState state = row_transaction_state(transaction);

		waiting |= state <= ROWS_SENT;
		if (!row_verdict_is_unsettled(transaction) || !is_covered(covered, transaction))
			continue;
		if (state == ROWS_COMMITTED)
			row_journal_retire(handle, transaction);
		else
			settle_refusal(handle, transaction);
		retired |= state == ROWS_COMMITTED;
	}
	if (retired)
		live_state_advance(handle);
	if (retired && !waiting)
		row_journal_prune(handle);
}
