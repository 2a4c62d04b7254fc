/*
 * task.c
 *	  The requests, notes and retries of the call that is under way.
 */
#include "client/engine/task.h"

#include <stdio.h>
#include <stdlib.h>

#include "client/cache/upload_record.h"

/* A relay takes no larger batch. */
#define MAX_REQUESTS 1000

/* A batch that is lost is sent again whole, so its commits are kept to these amounts. */
#define MAX_EARLY_REQUESTS 250
#define MAX_EARLY_BYTES XS_MEGABYTE

/* Once the server has been reached, so many retries are made whatever the patience. */
#define LEAST_RETRIES 4

/* A Retry-After up to this long is waited out whatever the patience. */
#define SHORT_WAIT_MS 2000

/* A peer of 0.2.0 is asked again after this long, since it may have been upgraded. */
#define OLD_PEER_MS (INT64_C(600) * 1000)

#define REPLIES "replies"
#define PRINCIPAL "principal"

json_t *
task_notes(Handle *handle, const char *key)
{
	CallTask *task = &handle->task;

	if (task->notes == NULL)
		task->notes = json_incref(json_own(json_object()));
	if (json_object_get(task->notes, key) == NULL)
		json_put(task->notes, key, json_object());
	return json_object_get(task->notes, key);
}

void
task_note_failure(json_t *notes, const char *key, const Failure *failure)
{
	if (json_object_get(notes, key) == NULL)
		json_put(notes, key, failure_to_json(failure));
}

void
task_raise_noted(json_t *notes, const char *key)
{
	if (json_object_get(notes, key) == NULL)
		return;

	Failure failure = failure_from_json(json_object_get(notes, key));

	xs_rethrow(&failure);
}

static void
insert_request(CallTask *task, size_t place, const BatchItem *item, Absorb absorb, json_t *context)
{
	TaskRequest *larger = realloc(task->requests, (task->request_count + 1) * sizeof(TaskRequest));

	if (larger == NULL)
		fail(XMLSYNC_LIMIT, "out of memory");
	task->requests = larger;
	memmove(larger + place + 1, larger + place,
			(task->request_count++ - place) * sizeof(TaskRequest));
	larger[place] = (TaskRequest){*item, absorb, json_incref(context)};
	json_incref(item->arguments);
}

static void
keep_requests(CallTask *task, size_t count)
{
	for (; task->request_count > count; task->request_count--)
	{
		json_decref(task->requests[task->request_count - 1].item.arguments);
		json_decref(task->requests[task->request_count - 1].context);
	}
}

static bool
supersedes_upload(Operation operation)
{
	return operation == OP_PUT || operation == OP_COMMIT || operation == OP_COMMIT_PATCH ||
		   operation == OP_MERGE || operation == OP_REVERT || operation == OP_DROP;
}

void
task_request(Handle *handle, const BatchItem *item, Absorb absorb, json_t *context)
{
	CallTask *task = &handle->task;
	const char *key;
	json_t *value;

	xs_assert(task->name != NULL && (!item->chained || task->early_count > 0));
	if (supersedes_upload(item->operation))
		upload_record_supersede(handle->cache, json_text_at(item->arguments, "document"));
	insert_request(task, task->early_count, item, absorb, context);
	task->early_count++;
	json_object_foreach(item->arguments, key, value)
		task->early_bytes += json_string_length(value);
}

void
task_request_late(Handle *handle, const BatchItem *item, Absorb absorb, json_t *context)
{
	xs_assert(handle->task.name != NULL && !item->chained);
	insert_request(&handle->task, handle->task.request_count, item, absorb, context);
}

TaskRequest *
task_last_late(Handle *handle)
{
	CallTask *task = &handle->task;

	return task->request_count > task->early_count ? &task->requests[task->request_count - 1]
												   : NULL;
}

bool
task_is_full(const Handle *handle)
{
	return handle->task.early_count >= MAX_EARLY_REQUESTS ||
		   handle->task.early_bytes >= MAX_EARLY_BYTES;
}

void
task_suspend(void)
{
	fail(XMLSYNC_PENDING, "the call is pending");
}

void
task_wait(Handle *handle, int64_t wait_ms, const char *channel)
{
	CallTask *task = &handle->task;

	task->wait_ms = XS_MAX(task->wait_ms, wait_ms);
	if (channel && task->channel == NULL && (task->channel = strdup(channel)) == NULL)
		fail(XMLSYNC_LIMIT, "out of memory");
	task_suspend();
}

void
task_listen(Handle *handle, const char *channel)
{
	handle->task.listens = true;
	task_wait(handle, 0, channel);
}

static void
keep_reply(Handle *handle, json_t *key, const BatchResult *result)
{
	json_t *reply = json_own(json_object());

	if (result->failure)
		task_note_failure(reply, "error", result->failure);
	else
		json_put(reply, "rows", json_incref(result->rows));
	json_put(task_notes(handle, REPLIES), json_string_value(key), json_incref(reply));
}

static bool
is_asked(const CallTask *task, const char *key)
{
	for (size_t i = 0; i < task->early_count; i++)
		if (task->requests[i].absorb == keep_reply &&
			strcmp(json_string_value(task->requests[i].context), key) == 0)
			return true;
	return false;
}

json_t *
task_ask(Handle *handle, const char *key, Operation operation, json_t *arguments)
{
	json_t *reply = json_object_get(task_notes(handle, REPLIES), key);

	task_raise_noted(reply, "error");
	if (reply)
		return json_own(json_incref(json_object_get(reply, "rows")));
	if (!is_asked(&handle->task, key))
		task_request(handle, &(BatchItem){operation, arguments, false}, keep_reply,
					 json_own(json_from_bytes(xs_cstring(key))));
	task_suspend();
}

bool
task_has_reply(Handle *handle, const char *key)
{
	return json_object_get(task_notes(handle, REPLIES), key) != NULL;
}

const char *
task_principal(Handle *handle)
{
	json_t *rows = task_ask(handle, PRINCIPAL, OP_PRINCIPAL, json_own(json_object()));

	return text_copy(reply_text(reply_row(rows), "principal"));
}

void
task_progress(Handle *handle)
{
	handle->task.progress_ms = clock_ms();
	handle->task.failures = 0;
}

void
task_start_over(Handle *handle)
{
	json_object_clear(task_notes(handle, REPLIES));
	handle->task.cut_off.status = XMLSYNC_OK;
	handle->task.reached = false;
	task_progress(handle);
}

bool
task_peer_is_old(const Handle *handle)
{
	return clock_ms() < handle->link.old_until_ms;
}

static int64_t
patience_left_ms(const Handle *handle)
{
	return handle->remote.patience_ms - (clock_ms() - handle->task.progress_ms);
}

static bool
must_retry(const CallTask *task)
{
	return task->reached && task->failures < LEAST_RETRIES;
}

static bool
can_keep_quiet(const Handle *handle)
{
	return handle->link.quiet_until_ms - clock_ms() <=
		   XS_MAX(patience_left_ms(handle), SHORT_WAIT_MS);
}

bool
task_retries(Handle *handle, const Failure *failure, bool reached)
{
	CallTask *task = &handle->task;

	if (!failure_is_passing(failure) || task->cut_off.status)
		return false;
	task->reached |= reached && !failure_is_timeout(failure);
	if (!can_keep_quiet(handle) || (!must_retry(task) && patience_left_ms(handle) <= 0))
		return false;
	return task->retrying = true;
}

Failure
task_try(Handle *handle, void (*body)(void *arg), void *arg)
{
	cache_save(handle->cache);

	Failure *raised = xs_try(body, arg);
	Failure failure = raised ? *raised : (Failure){.status = XMLSYNC_OK};

	if (failure.status == XMLSYNC_CANCELED)
		xs_rethrow(&failure);
	if (!task_ends_cleanly(failure.status))
	{
		handle->doc = NULL;
		cache_revert(handle->cache);
	}
	return failure;
}

void
task_begin(Handle *handle, const void *name, bool durable)
{
	xs_assert(handle->task.name == NULL);
	handle->task = (CallTask){.name = name, .durable = durable, .progress_ms = clock_ms()};
	handle->now = XS_MAX(handle->now + 1, wall_clock_us());
}

void
task_begin_step(Handle *handle)
{
	CallTask *task = &handle->task;

	keep_requests(task, 0);
	free(task->channel);
	task->channel = NULL;
	task->listens = task->streams = false;
	task->wait_ms = 0;
	task->early_count = task->early_bytes = task->answered = 0;
}

/* Cuts the call off if the user or the relay wants no requests. */
static void
check_willingness(Handle *handle)
{
	Failure *failure = &handle->task.cut_off;

	if (handle->remote.offline)
		*failure = (Failure){XMLSYNC_OFFLINE, "", "the client is set to work offline",
							 .origin = ORIGIN_LIBRARY, CODE_OFFLINE};
	else if (failure->status == XMLSYNC_OK && !can_keep_quiet(handle))
	{
		*failure = (Failure){.status = XMLSYNC_OFFLINE, .origin = ORIGIN_NETWORK, CODE_BUSY};
		(void) snprintf(failure->message, sizeof(failure->message),
						"the relay has asked for no requests for another %.0f s",
						(double) (handle->link.quiet_until_ms - clock_ms()) / 1000);
	}
}

bool
task_end_step(Handle *handle)
{
	CallTask *task = &handle->task;

	/* The queue is waiting for the principal, and must not be kept waiting by a large reply. */
	keep_requests(task, is_asked(task, PRINCIPAL) ? task->early_count
												  : XS_MAX(task->early_count, MAX_REQUESTS));
	if (task->one_by_one)
		keep_requests(task, 1);
	if (task->request_count == 0)
		return true;
	check_willingness(handle);
	if (task->retrying)
	{
		int64_t pause = back_off_ms(task->failures);

		task->wait_ms = must_retry(task) ? pause : XS_MIN(pause, patience_left_ms(handle));
		task->failures++;
		task->retrying = false;
	}
	task->wait_ms = XS_MAX(0, XS_MAX(task->wait_ms, handle->link.quiet_until_ms - clock_ms()));
	return task->cut_off.status == XMLSYNC_OK;
}

void
task_end(Handle *handle)
{
	task_begin_step(handle);
	free(handle->task.requests);
	json_decref(handle->task.notes);
	handle->task = (CallTask){0};
}

bool
task_absorbs_into_cache(const TaskRequest *request)
{
	return request->absorb != keep_reply;
}

/* Returns whether an error is of the connection, so that any other request would meet it too. */
static bool
is_of_link(const Failure *failure)
{
	return failure->origin == ORIGIN_NETWORK || strcmp(failure->code, CODE_LOGIN) == 0 ||
		   strcmp(failure->code, CODE_BUSY) == 0 || strcmp(failure->code, CODE_SETTINGS) == 0;
}

bool
task_screen(Handle *handle, const TaskRequest *request, const BatchResult *result, Failure *failure)
{
	const OperationInfo *operation = &operations[request->item.operation];
	Link *link = &handle->link;

	if (result->failure == NULL)
	{
		if (result->age_ms || operation->gives_version)
			link->age_ms = result->age_ms;
		return true;
	}
	if (operation->is_new && failure_is_unknown_operation(failure))
	{
		link->old_until_ms = clock_ms() + OLD_PEER_MS;
		(void) snprintf(failure->code, sizeof(failure->code), CODE_OLD_PEER);
	}
	if (request->item.operation == OP_SYNC && strcmp(failure->code, CODE_LOST) == 0)
		xs_part_size_lost(&link->part_size);
	if (request->item.operation == OP_UPLOAD && strcmp(failure->code, CODE_LOST) == 0)
		xs_part_size_lost(&link->upload_size);
	if (failure->retry_after_ms && !handle->task.cut_off.status)
		link->quiet_until_ms = clock_ms() + failure->retry_after_ms;
	if (!operation->unrepeatable && task_retries(handle, failure, !result->not_reached))
		return false;
	if (is_of_link(failure))
		handle->task.cut_off = *failure;
	return true;
}
