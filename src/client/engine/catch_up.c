/*
 * catch_up.c
 *	  Queues exchanges, and absorbs their rows.
 *
 * The copy that contains a committed transaction's edits, and the end of that transaction, are
 * saved in one write.
 */
#include "client/engine/catch_up.h"

#include "client/engine/removals.h"
#include "client/engine/exchange.h"
#include "client/engine/request.h"

/* The documents of one request share its limit of bytes, so the last may have to ask again. */
#define MAX_DOCUMENTS 250

typedef struct Arrival
{
	Handle *handle;
	json_t *exchange; /* with "decided_ts" added */
	json_t *row;
	int64_t age_ms;
} Arrival;

static json_t *
notes_on(OpenDocument *doc)
{
	json_t *notes = document_notes(doc);

	if (json_object_get(notes, "catch up") == NULL)
		json_put(notes, "catch up", json_object());
	return json_object_get(notes, "catch up");
}

CatchUp
catch_up_state(OpenDocument *doc)
{
	json_t *notes = notes_on(doc);
	bool merged = json_number_at(notes, "merged");

	return (CatchUp){merged,
					 merged && json_number_at(notes, "refreshed"),
					 json_number_at(notes, "age_ms"),
					 merged ? json_number_at(notes, "decided_ts") : 0,
					 json_number_at(notes, "fetches"),
					 json_number_at(notes, "fetched"),
					 json_object_get(notes, "failure") != NULL};
}

void
catch_up_raise_failure(OpenDocument *doc)
{
	task_raise_noted(notes_on(doc), "failure");
}

void
catch_up_forget(OpenDocument *doc)
{
	json_object_clear(notes_on(doc));
}

static void
add_to_note(json_t *notes, const char *key, size_t amount)
{
	json_put(notes, key, json_integer(json_number_at(notes, key) + (int64_t) amount));
}

/*
 * Notes what an exchange has achieved.  Parts that an earlier call began lead to a version that may
 * be old by now, so they do not count as catching up.
 */
static void
note_outcome(OpenDocument *doc, const Arrival *arrival, ExchangeOutcome outcome)
{
	json_t *notes = notes_on(doc);
	size_t added = exchange_added_count(arrival->exchange);
	int64_t ts = reply_number(arrival->row, "ts");

	if (!exchange_resumes(arrival->exchange))
	{
		json_put(notes, "ts", json_integer(ts));
		json_put(notes, "age_ms", json_integer(arrival->age_ms));
		json_put(notes, "refreshed", json_boolean(arrival->age_ms == 0 || added == 0));
		json_put(notes, "decided_ts",
				 json_integer(json_number_at(arrival->exchange, "decided_ts")));
	}
	json_put(notes, "merged",
			 json_boolean(outcome == EXCHANGE_MERGED && json_number_at(notes, "ts") == ts));
	if (outcome == EXCHANGE_MERGED && added)
	{
		add_to_note(notes, "fetches", 1);
		add_to_note(notes, "fetched", added);
	}
}

static OpenDocument *
document_of(Handle *handle, json_t *exchange)
{
	return document_load(handle, json_text_at(exchange_arguments(exchange), "document"));
}

static void
absorb_row(void *arg)
{
	const Arrival *arrival = arg;
	Handle *handle = arrival->handle;
	OpenDocument *doc = document_of(handle, arrival->exchange);

	if (journal_first(doc->journal, STATE_SENT))
		return;

	doc->copy->own = shorten_own_content(doc->journal);
	if (json_string_length(json_object_get(arrival->row, "diff")) > 0)
		doc->copy->watcher = removals_watcher(doc->copy, doc->journal);

	ExchangeOutcome outcome =
		exchange_absorb(doc->copy, arrival->exchange, arrival->row, handle->now);

	xs_map_free(&doc->copy->own);
	doc->copy->watcher = NULL;
	if (outcome == EXCHANGE_MERGED)
	{
		journal_retire(doc->journal, doc->copy->ts);
		doc->overlay = NULL;
		handle->may_have_grown = true;
	}
	if (outcome == EXCHANGE_AGAIN)
		return;
	cache_save(handle->cache);
	note_outcome(doc, arrival, outcome);
	task_progress(handle);
}

/* What is cached of a document that was dropped must not go on being an answer. */
static void
drop_document(OpenDocument *doc)
{
	journal_retire(doc->journal, INT64_MAX);
	for (size_t i = 0; i < doc->journal->transactions.count; i++)
		if (doc->journal->transactions.items[i]->decided_ts)
		{
			doc->journal->transactions.items[i]->decided_ts = 0;
			journal_save(doc->journal, doc->journal->transactions.items[i]);
		}
	copy_drop(doc->copy->cache, doc->copy->document);
	doc->handle->doc = NULL;
}

static void
take_failure(Handle *handle, json_t *exchange, const Failure *failure)
{
	OpenDocument *doc = document_of(handle, exchange);

	if (failure_is_outdated_peer(failure))
		return;
	task_note_failure(notes_on(doc), "failure", failure);
	if (failure->status == XMLSYNC_NOT_FOUND)
		drop_document(doc);
	else if (failure->status == XMLSYNC_DAMAGED || failure->status == XMLSYNC_INVALID)
		exchange_abandon(doc->copy, exchange);
}

/* Absorbs a row for each exchange.  The error of one leaves the others alone. */
static void
absorb_rows(Handle *handle, json_t *exchanges, const BatchResult *result)
{
	size_t bytes = 0;
	json_t *exchange;
	size_t i;

	if (result->failure == NULL && json_array_size(result->rows) == 0)
		reply_row(result->rows);
	json_array_foreach(exchanges, i, exchange)
	{
		Arrival arrival = {handle, exchange, json_array_get(result->rows, i), result->age_ms};
		Failure failure = result->failure ? *result->failure
						  : arrival.row	  ? task_try(handle, absorb_row, &arrival)
										  : (Failure){.status = XMLSYNC_OK};

		bytes += json_string_length(json_object_get(arrival.row, "diff"));
		if (failure.status && (result->failure || !task_retries(handle, &failure, true)))
			take_failure(handle, exchange, &failure);
	}
	if (result->failure == NULL)
		xs_part_size_arrived(&handle->link.part_size, bytes);
}

/* Returns the step's request of OP_SYNC, and queues a new one if there is none with room. */
static TaskRequest *
shared_request(Handle *handle)
{
	TaskRequest *last = task_last_late(handle);

	if (last && last->item.operation == OP_SYNC && json_array_size(last->context) < MAX_DOCUMENTS)
		return last;

	json_t *arguments = json_own(json_object());

	json_put(arguments, "requests", json_array());
	json_put(arguments, "max_bytes",
			 json_integer((json_int_t) xs_part_size(&handle->link.part_size)));
	task_request_late(handle, &(BatchItem){OP_SYNC, arguments, false}, absorb_rows,
					  json_own(json_array()));
	return task_last_late(handle);
}

void
catch_up_request(OpenDocument *doc, const Queries *wanted)
{
	Handle *handle = doc->handle;
	json_t *exchange = exchange_prepare(doc->copy, wanted, task_peer_is_old(handle));
	Operation operation = exchange_operation(exchange);

	json_put(exchange, "decided_ts", json_integer(journal_decided_ts(doc->journal)));
	if (operation == OP_SYNC)
	{
		shorten_list_own(doc->journal, exchange_arguments(exchange));
		json_push(json_object_get(shared_request(handle)->item.arguments, "requests"),
				  json_incref(exchange_arguments(exchange)));
	}
	else
		task_request_late(handle, &(BatchItem){operation, exchange_arguments(exchange), false},
						  absorb_rows, json_own(json_array()));
	json_push(task_last_late(handle)->context, json_incref(exchange));
}
