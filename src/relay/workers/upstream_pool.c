/*
 * upstream_pool.c
 *	  Lends connections to workers, within a share for each kind of request.
 *
 * Only connections to PostgreSQL are limited.  An upstream relay enforces its own limits, and a
 * second set here could make a loop of relays deadlock.
 */
#include "relay/workers/upstream_pool.h"

/* The pool grows beyond the connections that it keeps only for a request that has waited so long.
 */
#define PATIENCE_MS 100

/* How many writes of one document or row are at the server at once: one runs, and one is ready. */
#define MAX_SAME_TARGET 2

/* How many connections are in use by the requests that a new one competes with. */
typedef struct PoolUse
{
	int64_t writes;
	int64_t not_document_reads;
	int64_t same_target;
	int64_t same_user;
} PoolUse;

static RequestKind
kind_of(Operation operation)
{
	switch (operation)
	{
		case OP_QUERY:
		case OP_STATUS_CHECK:
		case OP_SYNC:
		case OP_PROLOG:
		case OP_PRINCIPAL:
			return REQUEST_DOCUMENT_READ;
		case OP_COMMIT:
		case OP_COMMIT_PATCH:
		case OP_COMMIT_ROWS:
		case OP_PUT:
		case OP_PUT_UPLOAD:
		case OP_MERGE:
		case OP_REVERT:
		case OP_DROP:
			return REQUEST_WRITE;
		default:
			return REQUEST_OTHER;
	}
}

/* Hashes what a write will wait for: its document, or the first row that it names.  0 is nothing.
 */
static uint64_t
target_of(const json_t *arguments)
{
	json_t *document = json_object_get(arguments, "document");
	json_t *write;
	size_t i;

	json_array_foreach(json_object_get(arguments, "writes"), i, write)
	{
		json_t *table =
			json_object_get(write, json_object_get(write, "update") ? "update" : "delete");

		if (json_object_get(write, "key"))
			return xs_hash(json_write(json_object_get(write, "key")),
						   xs_hash(json_bytes(table), 0));
	}
	return document ? xs_hash(json_bytes(document), 0) : 0;
}

static PoolUse
count_use(const Worker *worker)
{
	const Caller *caller = worker->job->caller;
	PoolUse use = {0};

	for (const Worker *other = worker->relay->workers; other; other = other->next)
	{
		if (!other->claim.granted)
			continue;
		use.writes += other->claim.kind == REQUEST_WRITE;
		use.not_document_reads += other->claim.kind != REQUEST_DOCUMENT_READ;
		use.same_target += worker->claim.target && other->claim.target == worker->claim.target;
		use.same_user += caller_is_user(caller) && other->job->caller &&
						 digest_equal(&caller->identity, &other->job->caller->identity);
	}
	return use;
}

/* Returns whether a count is below so many eighths of the pool's size, or is 0. */
static bool
is_below(int64_t count, const Relay *relay, int eighths)
{
	return count < XS_MAX(relay->settings.max_upstream * eighths / 8, 1);
}

static bool
is_within_shares(const Worker *worker)
{
	const Relay *relay = worker->relay;
	RequestKind kind = worker->claim.kind;
	PoolUse use = count_use(worker);

	return use.same_target < MAX_SAME_TARGET && is_below(use.same_user, relay, 1) &&
		   (kind != REQUEST_WRITE || is_below(use.writes, relay, 4)) &&
		   (kind == REQUEST_DOCUMENT_READ || is_below(use.not_document_reads, relay, 7));
}

/* Takes an idle connection, or the right to open one.  Returns false if the worker must wait. */
static bool
reserve_connection(Worker *worker, void *since_ms)
{
	xs_assert(mutex_is_held(&worker->relay->mutex));

	Relay *relay = worker->relay;
	bool may_grow = relay->connection_count < relay->settings.max_upstream &&
					(relay->connection_count < MAX_IDLE_CONNECTIONS ||
					 clock_ms() - *(int64_t *) since_ms >= PATIENCE_MS);

	if (relay->at_top &&
		((!relay->idle_connection_count && !may_grow) || !is_within_shares(worker)))
		return false;
	if (relay->idle_connection_count)
		worker->connection = relay->idle_connections[--relay->idle_connection_count];
	else
		relay->connection_count++;
	return worker->claim.granted = true;
}

Transport *
upstream_borrow(Worker *worker, Operation operation, const json_t *arguments)
{
	xs_assert(!worker->claim.granted && worker->access == ACCESS_NONE);

	const Caller *caller = worker->job->caller;

	worker->claim.kind = kind_of(operation);
	worker->claim.target = worker->claim.kind == REQUEST_WRITE ? target_of(arguments) : 0;
	worker_await(worker, reserve_connection, &(int64_t){clock_ms()}, FOREVER);
	if (worker->connection == NULL)
		worker->connection = remote_open_transport(worker->relay->settings.upstream, NULL);

	Transport *connection = worker->connection;

	connection->cancels_on_close = true;
	connection->traffic = &worker->client.remote.traffic;
	connection->via = worker->job->via;
	connection->token = caller ? caller->token : NULL;
	connection->role = caller ? caller->role : NULL;
	connection->claims = caller ? caller->claims : NULL;
	connection->age_ms = 0;
	connection->not_reached = false;
	return connection;
}

void
upstream_release(Worker *worker)
{
	Relay *relay = worker->relay;
	Transport *connection = worker->connection;

	if (!worker->claim.granted)
		return;
	worker->connection = NULL;
	relay_lock(relay);

	bool kept = connection && relay->idle_connection_count < MAX_IDLE_CONNECTIONS;

	worker->claim.granted = false;
	if (kept)
		relay->idle_connections[relay->idle_connection_count++] = connection;
	else
		relay->connection_count--;
	relay_unlock_and_wake(relay);
	if (connection && !kept)
		connection->methods->close(connection);
}

void
upstream_close_all(Relay *relay)
{
	xs_assert(relay->connection_count == relay->idle_connection_count);
	while (relay->idle_connection_count)
	{
		Transport *connection = relay->idle_connections[--relay->idle_connection_count];

		connection->methods->close(connection);
	}
}
