/*
 * dispatch.c
 *	  Checks and confines a request, and calls the function that serves its operation.
 */
#include "relay/operations/dispatch.h"

#include "relay/operations/arguments.h"
#include "relay/operations/maintenance.h"
#include "relay/operations/prolog.h"
#include "relay/operations/reach.h"
#include "relay/operations/read.h"
#include "relay/operations/scope.h"
#include "relay/operations/sync.h"
#include "relay/operations/write.h"
#include "relay/workers/document_lock.h"

typedef Reply (*Handler)(Worker *worker, Operation operation, json_t *arguments);

/* Reads have no ids, and equal ones should be equal whoever sends them. */
static void
begin_reading(Worker *worker, json_t *arguments)
{
	worker_set_document(worker, json_text_at(arguments, "document"));
	json_object_del(arguments, "scope");
}

static Reply
handle_read(Worker *worker, Operation operation, json_t *arguments)
{
	begin_reading(worker, arguments);

	const RelayRequest *request = relay_request_read(operation, arguments);

	return json_number_at(arguments, "direct") ? serve_read_directly(worker, request)
											   : serve_read(worker, request, NULL);
}

static Reply
handle_sync(Worker *worker, Operation operation, json_t *arguments)
{
	return serve_sync(worker, arguments);
}

static Reply
handle_prolog(Worker *worker, Operation operation, json_t *arguments)
{
	begin_reading(worker, arguments);
	return serve_prolog(worker, arguments);
}

static Reply
handle_commit(Worker *worker, Operation operation, json_t *arguments)
{
	worker_set_document(worker, json_text_at(arguments, "document"));
	return serve_commit(worker, relay_request_read(operation, arguments));
}

static Reply
handle_put(Worker *worker, Operation operation, json_t *arguments)
{
	worker_set_document(worker, json_text_at(arguments, "document"));

	Reply reply = reach_send_document(worker, operation, arguments);

	maintenance_catch_up(worker, reply_number(reply_row(reply.rows), "ts"));
	return reply;
}

static Reply
handle_drop(Worker *worker, Operation operation, json_t *arguments)
{
	worker_set_document(worker, json_text_at(arguments, "document"));

	Reply reply = upstream_call(worker, operation, arguments);

	maintenance_drop(worker);
	return reply;
}

/* An operation is served only once it is listed here, with its ids and its reach thought through.
 */
static const Handler handlers[OPERATIONS] = {
	[OP_QUERY] = handle_read,
	[OP_STATUS_CHECK] = handle_read,
	[OP_SYNC] = handle_sync,
	[OP_PROLOG] = handle_prolog,
	[OP_COMMIT] = handle_commit,
	[OP_COMMIT_PATCH] = upstream_call,
	[OP_COMMIT_STATUS] = upstream_call,
	[OP_PUT] = handle_put,
	[OP_UPLOAD] = reach_send_document,
	[OP_PUT_UPLOAD] = handle_put,
	[OP_HISTORY] = upstream_call,
	[OP_EVALUATE] = upstream_call,
	[OP_DOCUMENTS] = upstream_call,
	[OP_VERSION] = upstream_call,
	[OP_COMPARE] = upstream_call,
	[OP_MERGE] = upstream_call,
	[OP_REVERT] = upstream_call,
	[OP_DROP] = handle_drop,
	[OP_SCHEMA] = upstream_call,
	[OP_PRINCIPAL] = upstream_call,
	[OP_REGISTER] = upstream_call,
	[OP_DROP_CLIENT] = upstream_call,
	[OP_SUBSCRIBE] = upstream_call,
	[OP_SUBSCRIBE_NAMED] = reach_send_named,
	[OP_SUBSCRIBE_XPATH] = upstream_call,
	[OP_UNSUBSCRIBE] = upstream_call,
	[OP_SET_CONTEXT] = upstream_call,
	[OP_DESCRIBE] = upstream_call,
	[OP_DESCRIBE_TARGETS] = upstream_call,
	[OP_POLL] = upstream_call,
	[OP_PULL_ROWS] = upstream_call,
	[OP_PULL_XPATH] = upstream_call,
	[OP_ACKNOWLEDGE] = upstream_call,
	[OP_PULL_ALL] = upstream_call,
	[OP_COMMIT_ROWS] = reach_send_named,
	[OP_COMMIT_ROWS_STATUS] = upstream_call,
};

bool
is_served(Operation operation)
{
	return handlers[operation] && operation != OP_SUBSCRIBE_NAMED;
}

static json_t *
admit(Worker *worker, Operation operation, const json_t *given, const char **scope)
{
	json_t *arguments = arguments_check(
		text_format("%s scope:s principal:s", operations[operation].signature), given);

	reach_confine(worker, operation, arguments);
	*scope = scope_apply(worker, operation, arguments);
	return arguments;
}

Reply
serve_request(Worker *worker, Operation operation, const json_t *given)
{
	const char *scope;

	if (operation == OP_SUBSCRIBE && json_object_get(given, "name") &&
		!json_is_null(json_object_get(given, "name")))
		operation = OP_SUBSCRIBE_NAMED;

	json_t *arguments = admit(worker, operation, given, &scope);
	Reply reply = handlers[operation](worker, operation, arguments);

	document_unlock(worker);
	scope_remove(worker, operation, arguments, reply.rows, scope);
	return reply;
}

bool
is_passed_on_together(const Relay *relay, Operation operation)
{
	return !relay->at_top && operation != OPERATIONS && operation != OP_SUBSCRIBE &&
		   (handlers[operation] == upstream_call || operation == OP_COMMIT_ROWS);
}

json_t *
arguments_to_pass_on(Worker *worker, Operation operation, const json_t *given)
{
	xs_assert(is_passed_on_together(worker->relay, operation));
	return admit(worker, operation, given, &(const char *){NULL});
}
