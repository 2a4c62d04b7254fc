/*
 * subscription.c
 *	  The table of subscriptions.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "extension/subscriptions/context/criteria.h"
#include "extension/subscriptions/records/checker_tables.h"
#include "extension/subscriptions/records/subscription.h"
#include "extension/subscriptions/sql/sandbox.h"
#include "extension/pg/value_lock.h"
#include "extension/documents/store/document.h"
#include "extension/pg/settings.h"

static Datum
relations_to_array(const List *relations)
{
	Datum *values = palloc(list_length(relations) * sizeof(Datum));

	for (int i = 0; i < list_length(relations); i++)
		values[i] = ObjectIdGetDatum(list_nth_oid(relations, i));
	return PointerGetDatum(construct_array(values, list_length(relations), REGCLASSOID, sizeof(Oid),
										   true, TYPALIGN_INT));
}

static char *
optional_text(const Row *row, int column)
{
	return row->nulls[column] ? NULL : TextDatumGetCString(row->values[column]);
}

static Subscription *
from_row(TableScan *scan)
{
	Row copy = scan_row_copy(scan);
	const Row *row = &copy;
	Subscription *subscription = palloc(sizeof(Subscription));
	const Datum *values = row->values;

	*subscription = (Subscription){
		.id = DatumGetInt64(values[SUBSCRIPTION_ID]),
		DatumGetInt64(values[SUBSCRIPTION_CLIENT]),
		DatumGetInt64(values[SUBSCRIPTION_EPOCH]),
		{DatumGetObjectId(values[SUBSCRIPTION_OWNER]),
		 {.merge_key = DatumGetInt64(values[SUBSCRIPTION_IDENTITY])},
		 row->nulls[SUBSCRIPTION_CONTEXT] ? NULL : DatumGetJsonbP(values[SUBSCRIPTION_CONTEXT]),
		 optional_text(row, SUBSCRIPTION_END_USER),
		 optional_text(row, SUBSCRIPTION_SEARCH_PATH)},
		TextDatumGetCString(values[SUBSCRIPTION_QUERY]),
	};
	if (row->nulls[SUBSCRIPTION_DOCUMENT])
	{
		subscription->spec.normal.shape = TextDatumGetCString(values[SUBSCRIPTION_SHAPE]);
		subscription->spec.normal.relations = oids_from_array(values[SUBSCRIPTION_RELATIONS]);
		subscription->spec.normal.params = texts_from_array(values[SUBSCRIPTION_PARAMS]);
		if (scan_has_column(scan, SUBSCRIPTION_RESOLUTION))
			subscription->spec.resolution = (Resolution){
				.text = subscription->query,
				row->nulls[SUBSCRIPTION_GIVEN] ? NIL : texts_from_array(values[SUBSCRIPTION_GIVEN]),
				row->nulls[SUBSCRIPTION_NAME_STAMP]
					? 0
					: DatumGetInt64(values[SUBSCRIPTION_NAME_STAMP]),
				optional_text(row, SUBSCRIPTION_RESOLUTION)};
		return subscription;
	}
	subscription->document = datum_bytes(values[SUBSCRIPTION_DOCUMENT]);
	subscription->namespaces = row->nulls[SUBSCRIPTION_NAMESPACES]
								   ? NULL
								   : DatumGetJsonbP(values[SUBSCRIPTION_NAMESPACES]);
	subscription->variables =
		row->nulls[SUBSCRIPTION_VARIABLES] ? NULL : DatumGetJsonbP(values[SUBSCRIPTION_VARIABLES]);
	return subscription;
}

static Datum
optional_datum(const char *text)
{
	return text ? CStringGetTextDatum(text) : 0;
}

/* Sets the columns of an SQL subscription that change when its text is read again. */
static void
set_query_columns(Row *row, const QuerySpec *spec)
{
	row->values[SUBSCRIPTION_IDENTITY] = Int64GetDatum(spec->normal.merge_key);
	row->values[SUBSCRIPTION_SHAPE] = CStringGetTextDatum(spec->normal.shape);
	row->values[SUBSCRIPTION_RELATIONS] = relations_to_array(spec->normal.relations);
	row->values[SUBSCRIPTION_PARAMS] = texts_to_array(spec->normal.params);
	row->values[SUBSCRIPTION_NAME_STAMP] = Int64GetDatum(spec->resolution.stamp);
	row->values[SUBSCRIPTION_RESOLUTION] = CStringGetTextDatum(spec->resolution.record);
	row->nulls[SUBSCRIPTION_NAME_STAMP] = row->nulls[SUBSCRIPTION_RESOLUTION] = false;
}

static Row
to_row(const Subscription *subscription, int rank)
{
	const NormalizedQuery *normal = &subscription->spec.normal;
	bool xpath = subscription_is_xpath(subscription);
	Row row = {
		.values = {
			[SUBSCRIPTION_ID] = Int64GetDatum(subscription->id),
			[SUBSCRIPTION_CLIENT] = Int64GetDatum(subscription->client),
			[SUBSCRIPTION_IDENTITY] = Int64GetDatum(normal->merge_key),
			[SUBSCRIPTION_DOCUMENT_HASH] =
				Int64GetDatum(xpath ? document_topic(subscription->document) : 0),
			[SUBSCRIPTION_EPOCH] = Int64GetDatum(secret_epoch()),
			[SUBSCRIPTION_RANK] = Int32GetDatum(rank),
			[SUBSCRIPTION_OWNER] = ObjectIdGetDatum(subscription->spec.owner),
			[SUBSCRIPTION_QUERY] = CStringGetTextDatum(subscription->query),
			[SUBSCRIPTION_GIVEN] = xpath ? 0 : texts_to_array(subscription->spec.resolution.given),
			[SUBSCRIPTION_CONTEXT] = PointerGetDatum(subscription->spec.context),
			[SUBSCRIPTION_DOCUMENT] = xpath ? bytes_datum(subscription->document) : 0,
			[SUBSCRIPTION_NAMESPACES] = PointerGetDatum(subscription->namespaces),
			[SUBSCRIPTION_VARIABLES] = PointerGetDatum(subscription->variables),
			[SUBSCRIPTION_END_USER] = optional_datum(subscription->spec.user),
			[SUBSCRIPTION_SEARCH_PATH] = optional_datum(subscription->spec.search_path),
		}};

	if (!xpath)
		set_query_columns(&row, &subscription->spec);
	for (int i = SUBSCRIPTION_GIVEN; i < MAX_COLUMNS; i++)
		row.nulls[i] = row.values[i] == 0;
	return row;
}

Subscription *
subscription_find(TableScan *scan, int64 id)
{
	return scan_find(scan, id) ? from_row(scan) : NULL;
}

Subscription *
subscription_require(Store *store, Snapshot snapshot, int64 id, bool inherited)
{
	TableScan *scan = scan_make(store, INDEX_SUBSCRIPTION_ID, snapshot);
	Subscription *subscription = subscription_find(scan, id);

	scan_stop(scan);
	if (subscription == NULL)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
				errmsg("subscription " INT64_FORMAT " does not exist", id));
	if (subscription->spec.owner != GetUserId() &&
		!(inherited && has_privs_of_role(GetUserId(), subscription->spec.owner)))
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("subscription " INT64_FORMAT " belongs to another role", id));
	return subscription;
}

Ids
subscriptions_of(Store *store, Snapshot snapshot, int64 client)
{
	TableScan *scan = scan_document(store, INDEX_SUBSCRIPTION_CLIENT, snapshot, client);
	Ids ids = {0};

	while (scan_next(scan, ForwardScanDirection))
		*XS_PUSH(ids) = scan_int8(scan, SUBSCRIPTION_ID);
	scan_stop(scan);
	return ids;
}

int64
document_topic(XsBytes name)
{
	return secret_public_name(name) & PG_INT64_MAX;
}

int64
subscription_topic(const Subscription *subscription)
{
	if (subscription_is_xpath(subscription))
		return document_topic(subscription->document);
	return (query_cache_key(&subscription->spec) ^ subscription->spec.resolution.stamp) &
		   PG_INT64_MAX;
}

/*
 * Returns the rank of a client's next subscription, or raises an error if the client has reached
 * xmlsync.max_subscriptions.  The newest subscription's rank is an upper bound on their number, so
 * they need to be counted only near the limit.
 */
static int
next_rank(Store *store, Snapshot snapshot, int64 client, const char *client_name)
{
	TableScan *scan = scan_make(store, INDEX_SUBSCRIPTION_CLIENT, snapshot);
	bool isnull;

	scan_where_int8(scan, SUBSCRIPTION_CLIENT, BTEqualStrategyNumber, client);

	int rank = scan_first(scan, BackwardScanDirection, 2)
				   ? DatumGetInt32(scan_column(scan, SUBSCRIPTION_RANK, &isnull))
				   : 0;

	if (rank >= settings_max_subscriptions())
		rank = (int) subscriptions_of(store, snapshot, client).count;
	if (rank >= settings_max_subscriptions())
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("client \"%s\" has reached the limit of %d subscriptions", client_name,
					   settings_max_subscriptions()),
				errhint("Unsubscribe from some, or have xmlsync.max_subscriptions raised."));
	return rank + 1;
}

static TableScan *
scan_duplicates(Store *store, Snapshot snapshot, const Subscription *subscription)
{
	TableScan *scan = scan_make(store, INDEX_SUBSCRIPTION_TWIN, snapshot);

	scan_where_int8(scan, SUBSCRIPTION_CLIENT, BTEqualStrategyNumber, subscription->client);
	scan_where_int8(scan, SUBSCRIPTION_IDENTITY, BTEqualStrategyNumber,
					subscription->spec.normal.merge_key);
	return scan;
}

/* A stored hash is that of the last reading, and another spelling may have lost that meaning. */
static bool
has_kept_meaning(const Subscription *stored, const Subscription *fresh)
{
	if (strcmp(stored->query, fresh->query) == 0)
		return true;

	Sandbox sandbox = sandbox_enter(stored->spec.owner);
	bool current = resolution_is_current(&stored->spec.resolution, &stored->spec.normal);

	sandbox_leave(&sandbox);
	return current || stored->spec.resolution.record == NULL;
}

/*
 * Returns the client's subscriptions to the same query.  An equal merge key is not enough, because
 * a name in the query may have come to mean another relation.
 */
static Ids
find_duplicates(Store *store, Snapshot snapshot, const Subscription *subscription)
{
	TableScan *scan = scan_duplicates(store, snapshot, subscription);
	bool xpath = subscription_is_xpath(subscription);
	Ids duplicates = {0};

	for (scan_start(scan); scan_next(scan, ForwardScanDirection);)
	{
		Subscription *other = from_row(scan);

		if (subscription_is_xpath(other) == xpath &&
			(xpath || (normalize_same_relations(&other->spec.normal, &subscription->spec.normal) &&
					   has_kept_meaning(other, subscription))))
			*XS_PUSH(duplicates) = other->id;
	}
	xs_sort(duplicates.items, duplicates.count, sizeof(int64), xs_order_int64);
	return duplicates;
}

Ids
subscription_enter(Store *store, int64 client, const char *client_name, Subscription *subscription,
				   bool wait)
{
	bool merges = subscription->spec.normal.merge_key != 0;
	uint64 lock_key = (uint64) subscription->spec.normal.merge_key + client;
	Ids ids = {0};

	subscription->client = client;
	if (merges && wait)
		value_lock_acquire(lock_key, scan_duplicates(store, NULL, subscription));

	/*
	 * An MVCC snapshot would take predicate locks, by which serializable transactions that track
	 * their SELECTs would fail each other.
	 */
	if (merges)
		ids = find_duplicates(store, SnapshotSelf, subscription);
	if (ids.count == 0)
	{
		int rank = next_rank(store, SnapshotSelf, client, client_name);

		*XS_PUSH(ids) = subscription->id = store_next_id(store, "subscription_id");
		if (!subscription_is_xpath(subscription))
			resolution_finish(&subscription->spec.resolution, &subscription->spec.normal);

		Row row = to_row(subscription, rank);

		table_add(store, TABLE_SUBSCRIPTION, &row);
		receipt_add(store, subscription->id, NULL, NULL);
	}
	if (merges && wait)
		value_lock_release(lock_key);
	return ids;
}

/*
 * Locks a subscription's row, if it still exists, and calls change() on it.  Leaves a receipt if
 * that returns true.
 */
static void
with_locked(int64 id, bool (*change)(Store *store, TableScan *row, const void *arg),
			const void *arg)
{
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "xmlsync subscription", ALLOCSET_DEFAULT_SIZES);
	MemoryContext outer = MemoryContextSwitchTo(scratch);
	Store *store = store_open();

	for (;;)
	{
		Snapshot snapshot = store_latest_snapshot(store);
		TableScan *scan = scan_make(store, INDEX_SUBSCRIPTION_ID, snapshot);

		if (!scan_find(scan, id))
			break;
		if (!table_lock(store, TABLE_SUBSCRIPTION, *scan_tid(scan), snapshot, LockTupleExclusive,
						LockWaitBlock))
			continue;
		if (change(store, scan, arg))
			receipt_add(store, id, NULL, NULL);
		break;
	}
	store_close_without_waiting(store);
	MemoryContextSwitchTo(outer);
	MemoryContextDelete(scratch);
}

static bool
remove_row(Store *store, TableScan *row, const void *arg)
{
	table_remove(store, TABLE_SUBSCRIPTION, scan_tid(row));
	return true;
}

void
subscription_remove(int64 id)
{
	with_locked(id, remove_row, NULL);
}

bool
subscription_save_renewed(Store *store, const Subscription *subscription)
{
	CommandCounterIncrement();

	Snapshot snapshot = RegisterSnapshot(GetLatestSnapshot());
	TableScan *scan = scan_make(store, INDEX_SUBSCRIPTION_ID, snapshot);
	bool locked =
		scan_find(scan, subscription->id) && table_lock(store, TABLE_SUBSCRIPTION, *scan_tid(scan),
														snapshot, LockTupleExclusive, LockWaitSkip);

	if (locked)
	{
		Row row = scan_row_copy(scan);

		set_query_columns(&row, &subscription->spec);
		table_change(store, TABLE_SUBSCRIPTION, scan_tid(scan), &row);
	}
	scan_stop(scan);
	UnregisterSnapshot(snapshot);
	return locked;
}

static bool
move_row(Store *store, TableScan *scan, const void *criteria)
{
	Row row = scan_row_copy(scan);
	Jsonb *old = DatumGetJsonbP(row.values[SUBSCRIPTION_CONTEXT]);
	Jsonb *context = criteria_update(old, criteria);

	if (context == NULL || compareJsonbContainers(&context->root, &old->root) == 0)
		return false;
	row.values[SUBSCRIPTION_CONTEXT] = JsonbPGetDatum(context);
	table_change(store, TABLE_SUBSCRIPTION, scan_tid(scan), &row);
	return true;
}

void
subscriptions_move(Store *store, int64 client, const List *criteria)
{
	TableScan *scan =
		scan_duplicates(store, store_latest_snapshot(store), &(Subscription){.client = client});
	Ids ids = {0};

	for (scan_start(scan); scan_next(scan, ForwardScanDirection);)
		*XS_PUSH(ids) = scan_int8(scan, SUBSCRIPTION_ID);
	scan_stop(scan);

	/* Rows are locked in the order of their ids, so that two moves cannot deadlock. */
	xs_sort(ids.items, ids.count, sizeof(int64), xs_order_int64);
	for (size_t i = 0; i < ids.count; i++)
		with_locked(ids.items[i], move_row, criteria);
}

bool
subscription_exists_for(Store *store, int64 topic)
{
	SnapshotData dirty = {0};

	InitDirtySnapshot(dirty);

	TableScan *scan = scan_make(store, INDEX_SUBSCRIPTION_DOCUMENT, &dirty);

	scan_where_int8(scan, SUBSCRIPTION_DOCUMENT_HASH, BTEqualStrategyNumber, topic);

	bool found = scan_first(scan, ForwardScanDirection, 2);

	scan_stop(scan);
	return found;
}
