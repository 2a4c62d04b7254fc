/*
 * exchange.c
 *	  Lists a copy's entries in a request, and stages or merges the reply.
 *
 * The server keeps lists of queries under random ids, called query sets.  A request names the last
 * set that the copy was given, and says only which queries have left it or joined it since.
 */
#include "client/engine/exchange.h"

#include "client/cache/staging.h"
#include "core/diff/part.h"

/* The SQLSTATE for a query set that the peer does not have. */
#define UNKNOWN_SET "26000"

/* Writes a query as an element of "add", as a new reference. */
static json_t *
listed_query(XsBytes query)
{
	json_t *object = json_read(query);

	return json_incref(json_object_size(object) == 1 ? json_object_get(object, "xpath") : object);
}

static void
put_unless_empty(json_t *object, const char *key, json_t *array)
{
	if (json_array_size(array))
		json_put(object, key, json_incref(array));
}

/* Entries and the members of a set are both in the order of their numbers. */
static void
list_changes_to_set(json_t *request, const Copy *copy, const Queries *wanted)
{
	json_t *dropped = json_own(json_array());
	json_t *added = json_own(json_array());
	XsBytes members = copy->set_members;
	size_t next = 0;

	for (int64_t position = 1, number = 0; members.len; position++)
	{
		number += field_number(&members);
		if (next < copy->entries.count && copy->entries.items[next]->number == number)
			next++;
		else
			json_push(dropped, json_integer(position));
	}
	for (; next < copy->entries.count; next++)
		json_push(added, listed_query(copy->entries.items[next]->query));
	for (size_t i = 0; i < wanted->count; i++)
		json_push(added, listed_query(wanted->items[i]));
	if (copy->set_id.len)
		json_put(request, "set_id", json_from_bytes(copy->set_id));
	put_unless_empty(request, "drop", dropped);
	put_unless_empty(request, "add", added);
}

static json_t *
sync_request(Copy *copy, const Queries *wanted)
{
	json_t *request = transport_arguments("document", copy->document);
	Staging staging = staging_load(copy, wanted);

	if (copy->entries.count)
		json_put(request, "ts", json_integer(copy->ts));
	if (wanted->count)
		json_put(request, "new", json_integer((json_int_t) wanted->count));
	if (staging.next.len)
		json_put(request, "after", json_from_bytes(staging.next));
	if (staging.set_id.len)
		json_put(request, "set_id", json_from_bytes(staging.set_id));
	else
		list_changes_to_set(request, copy, wanted);
	return request;
}

/* Makes the arguments of OP_QUERY or OP_STATUS_CHECK, which list the text of every entry. */
static json_t *
old_request(const Copy *copy, const Queries *wanted)
{
	json_t *arguments = wanted->count ? json_read(wanted->items[0]) : json_own(json_object());
	bool inherits = json_object_get(json_object_get(arguments, "namespaces"), "") != NULL;
	json_t *list = json_own(json_array());

	for (size_t i = 0; i < copy->entries.count; i++)
	{
		json_t *listed = json_read(copy->entries.items[i]->query);

		if (inherits && !json_object_get(listed, "namespaces"))
			json_put(listed, "namespaces", json_object()); /* or it would get the call's */
		json_put(listed, "ts", json_integer(copy->ts));
		json_push(list, json_incref(listed));
	}
	json_put(arguments, "document", json_string(copy->document));
	json_put(arguments, wanted->count ? "cached" : "reads", json_incref(list));
	return arguments;
}

json_t *
exchange_prepare(Copy *copy, const Queries *wanted, bool old_peer)
{
	json_t *exchange = json_own(json_object());
	json_t *queries = json_own(json_array());
	Queries added = *wanted;

	/* A fetch would bring the same change again. */
	if (old_peer || staging_load(copy, &(Queries){0}).next.len)
		added.count = XS_MIN(added.count, old_peer);
	for (size_t i = 0; i < added.count; i++)
	{
		xs_assert(copy_find(copy, added.items[i]) == NULL);
		json_push(queries, json_from_bytes(added.items[i]));
	}
	json_put(exchange, "operation",
			 json_integer(!old_peer		? OP_SYNC
						  : added.count ? OP_QUERY
										: OP_STATUS_CHECK));
	json_put(exchange, "arguments",
			 json_incref(old_peer ? old_request(copy, &added) : sync_request(copy, &added)));
	json_put(exchange, "queries", json_incref(queries));
	json_put(exchange, "ts", json_integer(copy->ts));
	json_put(exchange, "edition", json_integer(copy->edition));
	return exchange;
}

Operation
exchange_operation(const json_t *exchange)
{
	return (Operation) json_number_at(exchange, "operation");
}

json_t *
exchange_arguments(const json_t *exchange)
{
	return json_object_get(exchange, "arguments");
}

size_t
exchange_added_count(const json_t *exchange)
{
	return json_array_size(json_object_get(exchange, "queries"));
}

/* Returns the queries that an exchange adds, in the arena, as an entry needs them. */
static Queries
added_by(const json_t *exchange)
{
	Queries queries = {0};
	json_t *query;
	size_t i;

	json_array_foreach(json_object_get(exchange, "queries"), i, query)
		*XS_PUSH(queries) = xs_cstring(text_copy(json_bytes(query)));
	return queries;
}

static XsPart
part_in(json_t *row)
{
	XsBytes diff = reply_text(row, "diff");

	return diff.len ? xs_part_read(diff) : (XsPart){.after = XS_EMPTY, .next = XS_EMPTY};
}

bool
exchange_resumes(const json_t *exchange)
{
	return json_object_get(exchange_arguments(exchange), "after") != NULL;
}

bool
exchange_row_is_first(json_t *row)
{
	return part_in(row).after.len == 0;
}

static void
mark_used(CopyEntry *entry, int64_t now)
{
	entry->used = now;
	entry_save(entry);
}

static void
mark_needed(Copy *copy, json_t *row, int64_t now)
{
	json_t *position;
	size_t i;

	json_array_foreach(json_object_get(row, "needed"), i, position)
	{
		size_t index = (size_t) json_integer_value(position) - 1;

		if (index < copy->entries.count)
			mark_used(copy->entries.items[index], now);
	}
}

static XsBuf
staged_part(const void *staging, int64_t index)
{
	return staging_part(staging, index);
}

/* Merges the staged parts and the row's diff, which is the last. */
static void
merge(const Staging *staging, json_t *exchange, const Queries *added, json_t *row, int64_t now)
{
	Copy *copy = staging->copy;
	Operation operation = exchange_operation(exchange);
	Listing listing = {
		.earlier_count = staging->part_count, .earlier = staged_part, .earlier_arg = staging};

	for (size_t i = 0; i < copy->entries.count; i++)
		*(operation == OP_STATUS_CHECK ? XS_PUSH(listing.reads) : XS_PUSH(listing.cached)) =
			copy->entries.items[i];
	if (operation == OP_QUERY)
		listing.query = added->items[0];
	else
		listing.new_queries = *added;
	copy_merge(copy, &listing, reply_text(row, "diff"), reply_number(row, "ts"));
	for (size_t i = 0; i < added->count; i++)
		mark_used(copy_find(copy, added->items[i]), now);
	if (staging->set_id.len)
		copy_name_set(copy, staging->set_id);
	if (copy->ts != json_number_at(exchange, "ts") || reply_text(row, "diff").len)
		staging_drop_all(copy);
}

/* Forgets the query set that a request has named.  Returns false if it has named none. */
static bool
forget_set(Staging *staging, const json_t *arguments)
{
	XsBytes named = json_bytes(json_object_get(arguments, "set_id"));

	if (named.len && xs_equal(named, staging->set_id))
	{
		staging->set_id = XS_EMPTY;
		staging_save(staging);
	}
	if (named.len)
		copy_name_set(staging->copy, XS_EMPTY);
	return named.len > 0;
}

ExchangeOutcome
exchange_absorb(Copy *copy, json_t *exchange, json_t *row, int64_t now)
{
	const char *sqlstate = json_text_at(row, "sqlstate");
	json_t *arguments = exchange_arguments(exchange);
	XsBytes after = json_bytes(json_object_get(arguments, "after"));
	Queries added = added_by(exchange);
	Staging staging = staging_load(copy, &added);

	xs_assert(cache_is_writing(copy->cache));
	if (copy->ts != json_number_at(exchange, "ts") ||
		copy->edition != json_number_at(exchange, "edition"))
		return EXCHANGE_AGAIN;
	if (sqlstate && strcmp(sqlstate, UNKNOWN_SET) == 0 && forget_set(&staging, arguments))
		return EXCHANGE_AGAIN;
	if (sqlstate)
		transport_fail(sqlstate, text_copy(json_bytes(json_object_get(row, "message"))));

	/* Another handle is fetching the same, and is ahead. */
	if (exchange_operation(exchange) == OP_SYNC && !xs_equal(staging.next, after))
		return EXCHANGE_AGAIN;

	XsPart part = part_in(row);

	if ((part.after.len && !xs_equal(part.after, after)) ||
		(part.next.len &&
		 (xs_equal(part.next, part.after) || exchange_operation(exchange) != OP_SYNC)))
		xs_bad_diff("it is not the part that was asked for", XS_EMPTY);
	if (part.after.len == 0 && (part.next.len || staging.part_count))
		staging_drop(&staging);
	if (json_string_length(json_object_get(row, "set_id")))
		staging.set_id = reply_text(row, "set_id");
	mark_needed(copy, row, now);
	if (part.next.len)
		staging_add(&staging, reply_text(row, "diff"), part.next);
	else
		merge(&staging, exchange, &added, row, now);
	return part.next.len ? EXCHANGE_STAGED : EXCHANGE_MERGED;
}

void
exchange_abandon(Copy *copy, json_t *exchange)
{
	Queries added = added_by(exchange);
	Staging staging = staging_load(copy, &added);

	staging_drop(&staging);
}
