/*
 * entries.c
 *	  The JSON arguments.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "utils/array.h"
#include "utils/builtins.h"

#include "extension/pg/call.h"
#include "extension/pg/jsonb.h"
#include "extension/documents/entries.h"

/* A footprint spares a later check one evaluation, but takes more memory than the entry's answer.
 */
#define KEPT_FOOTPRINTS 10000

typedef struct EntryPosition
{
	const char *list;
	size_t position;
} EntryPosition;

void (*entries_subscription_hook)(Entry *entry, int64 subscription, XsBytes document);

static JsonbContainer *
check_bindings(JsonbContainer *object, bool variables)
{
	XsBytes key;
	JsonbValue value;

	if (object && JsonContainerIsObject(object) && JsonContainerSize(object) == 0)
		return NULL;
	for (JsonbIterator *members =
			 json_iterate_object(object, variables ? "\"variables\"" : "\"namespaces\"");
		 json_next_member(&members, &key, &value);)
	{
		if (variables && value.type != jbvString && value.type != jbvNumeric &&
			value.type != jbvBool)
			bad_argument("variable \"%.*s\" must be a JSON string, number or boolean",
						 XS_QUOTE(key));
		if (!variables && (value.type != jbvString || (key.len && value.val.string.len == 0)))
			bad_argument("namespace prefix \"%.*s\" must map to a URI, as a JSON string",
						 XS_QUOTE(key));
	}
	return object;
}

static XsBytes
namespace_uri(const XsBindings *bindings, XsBytes prefix)
{
	JsonbValue value;

	return json_look_up(((const Bindings *) bindings)->namespaces, prefix, &value)
			   ? json_bytes(&value)
			   : XS_EMPTY;
}

static bool
variable(const XsBindings *bindings, XsBytes name, XsScalar *scalar)
{
	JsonbValue value;

	if (!json_look_up(((const Bindings *) bindings)->variables, name, &value))
		return false;
	if (value.type == jbvString)
		*scalar = (XsScalar){XS_STRING, 0, json_bytes(&value)};
	else if (value.type == jbvNumeric)
		*scalar = (XsScalar){XS_NUMBER, json_number(&value), XS_EMPTY};
	else
		*scalar = (XsScalar){XS_BOOLEAN, value.val.boolean, XS_EMPTY};
	return true;
}

Bindings
bindings_make(Jsonb *namespaces, Jsonb *variables)
{
	return (Bindings){{namespace_uri, variable},
					  namespaces ? check_bindings(&namespaces->root, false) : NULL,
					  variables ? check_bindings(&variables->root, true) : NULL};
}

Bindings
bindings_read(FunctionCallInfo fcinfo, int namespaces, int variables)
{
	return bindings_make(PG_ARGISNULL(namespaces) ? NULL : PG_GETARG_JSONB_P(namespaces),
						 variables < 0 || PG_ARGISNULL(variables) ? NULL
																  : PG_GETARG_JSONB_P(variables));
}

Entry
entry_for_query(XsBytes text, const Bindings *bindings)
{
	return (Entry){
		{.xpath = xs_xpath_compile(text, &bindings->bindings), .list = 'q'}, text, *bindings};
}

int64
entries_read_id(const JsonbValue *value, XsBytes key)
{
	double id = value->type == jbvNumeric ? json_number(value) : NAN;

	if (id != floor(id))
		bad_argument("\"%.*s\" must be a whole number", XS_QUOTE(key));
	return id > 0 && id < 0x1p53 ? (int64) id : 0;
}

/* Reads an entry.  With no document it is a query of a copy, which has no ts of its own. */
static void
read_entry(Entry *entry, JsonbContainer *object, XsBytes document)
{
	bool has_ts = document.data == NULL;
	int64 subscription = -1;
	XsBytes key;
	JsonbValue value;

	for (JsonbIterator *members = json_iterate_object(object, "an entry");
		 json_next_member(&members, &key, &value);)
	{
		if (xs_is(key, "xpath"))
			entry->text = value.type == jbvString ? json_bytes(&value) : (XsBytes){0};
		else if (document.data && xs_is(key, "ts"))
		{
			entry->held.ts = entries_read_id(&value, key);
			has_ts = true;
		}
		else if (xs_is(key, "namespaces"))
			entry->bindings.namespaces = check_bindings(json_container(&value), false);
		else if (xs_is(key, "variables"))
			entry->bindings.variables = check_bindings(json_container(&value), true);
		else if (document.data && xs_is(key, "subscription"))
			subscription = entries_read_id(&value, key);
		else
			bad_argument("unknown key \"%.*s\" in an entry", XS_QUOTE(key));
	}
	if (subscription >= 0 && JsonContainerSize(object) > 1U + has_ts)
		bad_argument("an entry that names a subscription has no other key than \"ts\"");
	if (subscription >= 0)
		entries_subscription_hook(entry, subscription, document);
	if (entry->text.data == NULL || !has_ts)
		bad_argument("an entry needs %s", has_ts ? "\"xpath\", a JSON string" : "\"ts\"");
}

static void
describe_position(void *arg)
{
	const EntryPosition *where = arg;

	errcontext("entry %zu of \"%s\"", where->position, where->list);
}

Entries
entries_read(Jsonb *array, const char *name, const Bindings *bindings, XsBytes document)
{
	Entries entries = {0};

	if (array == NULL)
		return entries;
	if (!JB_ROOT_IS_ARRAY(array) || JB_ROOT_IS_SCALAR(array))
		bad_argument("\"%s\" must be a JSON array", name);
	if (JB_ROOT_COUNT(array) > XS_MAX_ENTRIES)
		xs_fail(XS_LIMIT, "\"%s\" exceeds the limit of %d entries", name, XS_MAX_ENTRIES);

	EntryPosition where = {name, 0};
	ErrorContextCallback context = {error_context_stack, describe_position, &where};

	entries.count = JB_ROOT_COUNT(array);
	entries.items = palloc(entries.count * sizeof(Entry));
	error_context_stack = &context;
	for (size_t i = 0; i < entries.count; i++)
	{
		Entry *entry = &entries.items[i];
		JsonbValue *element = getIthJsonbValueFromContainer(&array->root, i);

		where.position = i + 1;
		*entry = (Entry){{.list = name[0], .position = i + 1}, .bindings = *bindings};
		if (document.data == NULL && element->type == jbvString)
			entry->text = json_bytes(element);
		else
			read_entry(entry, json_container(element), document);
		entry->held.xpath = xs_xpath_compile(entry->text, &entry->bindings.bindings);
	}
	error_context_stack = context.previous;
	return entries;
}

Entries
entries_read_copy(Jsonb *queries, int64 ts, int64 new_count)
{
	Bindings none = bindings_make(NULL, NULL);
	Entries entries = entries_read(queries, "cached", &none, (XsBytes){0});

	if ((size_t) new_count > entries.count)
		bad_argument("\"new\" must be between 0 and the number of queries");
	for (size_t i = 0; i < entries.count; i++)
	{
		entries.items[i].held.ts = ts;
		entries.items[i].held.is_new = i >= entries.count - new_count;
	}
	return entries;
}

void
entries_screen(Entries *entries, XsHistory *history)
{
	for (size_t i = 0; i < entries->count; i++)
		if (!entries->items[i].held.is_new)
			xs_read_screen(&entries->items[i].held, history);
	entries->checked_at = history->ts;
}

XsVerdict
entries_check(Entries *entries, XsHistory *history)
{
	XsVerdict verdict = XS_COMMITTED;

	for (size_t i = 0; i < entries->count; i++)
	{
		XsRead *read = &entries->items[i].held;

		if (!read->is_new)
			xs_read_check(read, history);
		if (i >= KEPT_FOOTPRINTS && read->footprint)
		{
			xs_footprint_free(read->footprint);
			read->footprint = NULL;
		}
		if (read->stale && verdict != XS_EXPIRED)
			verdict = read->expired ? XS_EXPIRED : XS_CONFLICT;
	}
	entries->checked_at = history->ts;
	return verdict;
}

void
entries_rebase(Entries *entries, const XsHistory *history)
{
	Assert(entries->checked_at == history->ts);
	entries->checked_at = 0;
	for (size_t i = 0; i < entries->count; i++)
		if (!entries->items[i].held.stale)
			xs_read_rebase(&entries->items[i].held, history);
}

static bool
same_object(JsonbContainer *a, JsonbContainer *b)
{
	return a == b || (a && b && compareJsonbContainers(a, b) == 0);
}

static uint64
hash_object(JsonbContainer *object, uint64 hash)
{
	XsBytes key;
	JsonbValue value;

	if (object)
		for (JsonbIterator *members = json_iterate_object(object, "");
			 json_next_member(&members, &key, &value);)
			JsonbHashScalarValueExtended(&value, &hash, 0);
	return hash;
}

static uint64
hash_query(const Entry *entry)
{
	xs_poll();
	return hash_object(entry->bindings.variables,
					   hash_object(entry->bindings.namespaces, xs_hash(entry->text, 0)));
}

/* Of two queries with one hash only the first is found, which costs the other some bytes. */
Entry *
entries_find(Entries *entries, const Entry *entry)
{
	uint64 hash;

	if (entries->count == 0)
		return NULL;
	for (size_t i = entries->by_query.count ? 0 : entries->count; i-- > 0;)
	{
		hash = hash_query(&entries->items[i]);
		xs_map_enter(&entries->by_query, xs_bytes(&hash, sizeof(hash)))->pointer =
			&entries->items[i];
	}
	hash = hash_query(entry);

	XsMapValue *known = xs_map_find(&entries->by_query, xs_bytes(&hash, sizeof(hash)));
	Entry *found = known ? known->pointer : NULL;

	return found && xs_equal(found->text, entry->text) &&
				   same_object(found->bindings.namespaces, entry->bindings.namespaces) &&
				   same_object(found->bindings.variables, entry->bindings.variables)
			   ? found
			   : NULL;
}

static Datum
positions(const Entries *entries, bool needed)
{
	Datum *values = palloc(entries->count * sizeof(Datum));
	int count = 0;

	Assert(entries->count == 0 || entries->checked_at != 0);
	for (size_t i = 0; i < entries->count; i++)
		if (needed ? entries->items[i].held.needed : entries->items[i].held.stale)
			values[count++] = Int32GetDatum((int32) i + 1);
	return PointerGetDatum(
		construct_array(values, count, INT4OID, sizeof(int32), true, TYPALIGN_INT));
}

Datum
entries_stale(const Entries *entries)
{
	return positions(entries, false);
}

Datum
entries_needed(const Entries *entries)
{
	return positions(entries, true);
}

Datum
entries_diff(XsDiff *diff, Entries *reads, Entries *cached)
{
	XS_ARRAY(XsRead *) listed = {0};
	XsBuf out = {0};

	Assert(reads == NULL || reads->checked_at == diff->history->ts);
	Assert(cached == NULL || cached->checked_at == diff->history->ts);
	for (size_t i = 0; reads && i < reads->count; i++)
		if (cached == NULL || entries_find(cached, &reads->items[i]) == NULL)
			*XS_PUSH(listed) = &reads->items[i].held;
	for (size_t i = 0; cached && i < cached->count; i++)
		*XS_PUSH(listed) = &cached->items[i].held;
	diff->entries = listed.items;
	diff->entry_count = listed.count;
	datum_buf_reset(&out);
	xs_diff_write(&out, diff);
	return datum_buf_finish(&out);
}
