/*
 * maintenance.c
 *	  Refreshes, evicts and drops a relay's copies.
 */
#include "relay/operations/maintenance.h"

#include "client/cache/staging.h"
#include "client/engine/evict.h"
#include "client/engine/exchange.h"
#include "relay/workers/document_lock.h"
#include "relay/workers/permits.h"
#include "relay/workers/upstream.h"

/* An entry's time of use is not saved again within this many microseconds. */
#define TOUCH_US 1000000

/* An upstream of 0.2.0 is asked for a sync again after this long, since it may have been upgraded.
 */
#define OLD_UPSTREAM_MS (10 * 60 * 1000)

/* How many fetches of one document may lie unfinished in the cache. */
#define MAX_STAGINGS 4

typedef struct Fetch
{
	Copy *copy;
	Queries wanted;
	json_t *exchange;
	Reply reply;

	/* Of the request that brought the first part.  The tick is 0 if its version may be old. */
	int64_t tick;
	int64_t age_ms;
} Fetch;

/*
 * Evicts the entries whose ancestors may have outdated namespace declarations.  An ancestor that is
 * in no answer keeps the declarations that it came with, unless it is above an element of an
 * answer.  Once some ancestors are newer than others, a diff written from them might have an
 * unbound prefix.
 */
static void
evict_bare_ancestors(Copy *copy)
{
	for (size_t i = copy->entries.count; i-- > 0;)
		if (!entry_has_only_elements(copy->entries.items[i]))
			copy_evict(copy, copy->entries.items[i]);
	copy_sweep(copy);
}

void
maintenance_finish_merge(Worker *worker, Copy *copy, int64_t tick, int64_t age_ms)
{
	xs_assert(worker->holds_document_lock);
	xs_assert(worker->access == ACCESS_WRITE);

	int64_t now = worker->client.now;

	/* Any version was the newest when it was made, and its ts is about that time. */
	if (undo_finish_merge(copy, tick ? now - age_ms * 1000 : XS_MIN(now, copy->ts)))
		evict_bare_ancestors(copy);
	worker_access(worker, ACCESS_READ);
	if (age_ms == 0 && tick)
		worker->document->refreshed_tick = tick;
}

static void
send_exchange(Worker *worker, void *arg)
{
	Fetch *fetch = arg;
	Operation operation = exchange_operation(fetch->exchange);
	json_t *arguments = exchange_arguments(fetch->exchange);

	if (operation == OP_SYNC)
		arguments = json_own(
			json_pack("{s[O] sI}", "requests", arguments, "max_bytes", (json_int_t) XS_MEGABYTE));
	fetch->reply = upstream_call(worker, operation, arguments);
}

/* Drops the parts of abandoned fetches if they are many, since eviction does not count them. */
static void
limit_stagings(const Copy *copy)
{
	XsBuf prefix = cache_key(KIND_STAGING, copy->document, NO_NUMBER, NO_NUMBER);
	int count = 0;

	for (Record record = {0}; cache_next(copy->cache, &prefix, &record);)
		count++;
	if (count >= MAX_STAGINGS)
		staging_drop_all(copy);
}

/* Makes one exchange with the upstream, and returns whether the fetch is complete. */
static bool
exchange_once(Worker *worker, Fetch *fetch)
{
	Relay *relay = worker->relay;
	int64_t tick = worker_next_tick(worker);

	worker_access(worker, ACCESS_READ);
	fetch->exchange =
		exchange_prepare(fetch->copy, &fetch->wanted, clock_ms() < relay->old_until_ms);

	Failure failure = worker_try(worker, send_exchange, fetch);

	if (failure_is_unknown_operation(&failure) && exchange_operation(fetch->exchange) == OP_SYNC)
	{
		relay->old_until_ms = clock_ms() + OLD_UPSTREAM_MS;
		return false;
	}
	if (failure.status)
		xs_rethrow(&failure);

	json_t *row = reply_row(fetch->reply.rows);

	worker_access(worker, ACCESS_WRITE);
	if (!exchange_resumes(fetch->exchange))
		limit_stagings(fetch->copy);

	ExchangeOutcome outcome =
		exchange_absorb(fetch->copy, fetch->exchange, row, worker->client.now);

	if (outcome != EXCHANGE_AGAIN && exchange_row_is_first(row))
	{
		fetch->tick = exchange_resumes(fetch->exchange) ? 0 : tick;
		fetch->age_ms = fetch->reply.age_ms;
	}
	if (outcome != EXCHANGE_MERGED)
		return false;
	permit_grant(worker, fetch->copy->ts, fetch->reply.age_ms);
	maintenance_finish_merge(worker, fetch->copy, fetch->tick, fetch->age_ms);
	for (size_t added = exchange_added_count(fetch->exchange); added > 0;
		 added--, fetch->wanted.count--)
		fetch->wanted.items++;

	bool current = fetch->tick != 0;

	fetch->tick = 0;
	return current && fetch->wanted.count == 0;
}

void
maintenance_fetch(Worker *worker, Copy *copy, Queries wanted)
{
	xs_assert(worker->holds_document_lock);

	Fetch fetch = {.copy = copy, .wanted = wanted};

	for (size_t mark = json_mark(); !exchange_once(worker, &fetch);)
		json_release(mark);
}

void
maintenance_refresh(Worker *worker, Copy *copy)
{
	maintenance_fetch(worker, copy, (Queries){0});
}

static void
evict(Worker *worker, void *arg)
{
	Handle *client = &worker->client;
	Copy *copy = arg;
	OpenDocument *doc = xs_alloc(sizeof(OpenDocument));

	worker_access(worker, ACCESS_WRITE);
	*doc = (OpenDocument){client, copy, journal_load(client->cache, copy->document), NULL};
	client->doc = doc;
	evict_to_limit(client);
	worker_access(worker, ACCESS_NONE);
}

void
maintenance_evict(Worker *worker, Copy *copy)
{
	xs_assert(worker->holds_document_lock);
	worker_try(worker, evict, copy);
}

/*
 * Saves the time of use.  Without the document lock, the copy may have changed, so each entry is
 * loaded again under the file's lock.
 */
static void
touch(Worker *worker, void *arg)
{
	const Coverage *coverage = arg;

	worker_access(worker, ACCESS_WRITE);

	for (size_t i = 0; i < coverage->used.count; i++)
	{
		const CopyEntry *used = coverage->used.items[i];
		CopyEntry *entry = copy_find(
			worker->holds_document_lock
				? coverage->copy
				: copy_load_some(worker->client.cache, worker->document->name, &used->number, 1),
			used->query);

		if (entry == NULL || entry->used == worker->client.now)
			continue;
		entry->used = worker->client.now;
		entry_save(entry);
	}
	worker_access(worker, ACCESS_NONE);
}

void
maintenance_touch(Worker *worker, const Coverage *coverage)
{
	bool due = false;

	for (size_t i = 0; i < coverage->used.count; i++)
		due |= worker->client.now - coverage->used.items[i]->used > TOUCH_US;

	/* An answer from the cache does not wait for another document's merge. */
	if (worker->holds_document_lock || (due && worker->relay->writers == 0))
		worker_try(worker, touch, (void *) coverage);
}

static void
catch_up(Worker *worker, void *ts)
{
	Copy *copy = worker_copy(worker);

	if (copy->entries.count == 0 || copy->ts >= *(int64_t *) ts ||
		!document_lock(worker, worker->relay->settings.upstream_timeout_ms))
		return;
	copy = worker_copy(worker);
	if (copy->entries.count && copy->ts < *(int64_t *) ts)
	{
		maintenance_refresh(worker, copy);
		maintenance_evict(worker, copy);
	}
}

void
maintenance_catch_up(Worker *worker, int64_t ts)
{
	worker_try(worker, catch_up, &ts);
}

static void
drop(Worker *worker, void *unused)
{
	if (!document_lock(worker, worker->relay->settings.upstream_timeout_ms))
		return;
	worker_access(worker, ACCESS_WRITE);
	undo_drop(worker->client.cache, worker->document->name);
	document_unlock(worker);
}

void
maintenance_drop(Worker *worker)
{
	worker_try(worker, drop, NULL);
}

void
maintenance_warn_and_drop(Worker *worker, const Failure *failure)
{
	const RelaySettings *settings = &worker->relay->settings;

	settings->warn(text_format("dropping the copy of document \"%s\": %s", worker->document->name,
							   failure->message),
				   settings->arg);
	maintenance_drop(worker);
}
