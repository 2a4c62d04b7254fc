/*
 * query_set.c
 *	  The table of query sets.
 *
 * Nothing here waits for a lock: a row that another transaction has locked is left to that one.
 *
 * Thousands of clients may share a role, so its sets are limited without being counted.  A role has
 * numbered slots, each for one set, and a new set replaces the one in its slot.  A set of s bytes
 * may only take one of the first SLOT_BYTES / s slots.  So slot n holds at most SLOT_BYTES / n
 * bytes, and the sum of that over all slots is less than ten times SLOT_BYTES.
 */
#include "postgres.h"

#include "access/xact.h"
#include "common/pg_prng.h"
#include "miscadmin.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "extension/staging/query_set.h"

#define LIFETIME (30 * USECS_PER_DAY)

/* A set that is in use is written to no more often than this. */
#define TOUCH_INTERVAL USECS_PER_DAY

/* More than one, so that expiry gains on the sets that are added. */
#define EXPIRED_PER_SET 4

#define ID_LENGTH 16

#define MAX_SLOTS 200000
#define SLOT_BYTES (200 * XS_MEGABYTE)

/* A new set tries so many random slots, so it hardly ever replaces another while most are free. */
#define SLOTS_TRIED 4

/* Moves a new scan to a set.  Returns NULL if there is none. */
static TableScan *
find(Store *store, Snapshot snapshot, XsBytes id)
{
	TableScan *scan = scan_make(store, INDEX_QUERY_SET, snapshot);

	scan_where_text(scan, QUERY_SET_ID, id);
	scan_start(scan);
	return scan_next(scan, ForwardScanDirection) ? scan : NULL;
}

QuerySet
query_set_require(Store *store, XsBytes document, XsBytes id)
{
	TableScan *scan = find(store, store_latest_snapshot(store), id);
	bool isnull;

	if (scan == NULL || !xs_equal(scan_bytes(scan, QUERY_SET_DOCUMENT), document) ||
		DatumGetObjectId(scan_column(scan, QUERY_SET_OWNER, &isnull)) != GetUserId())
		ereport(ERROR, errcode(ERRCODE_INVALID_SQL_STATEMENT_NAME),
				errmsg("query set \"%.*s\" is not known", XS_QUOTE(id)),
				errhint("Send the whole list in \"add\"."));

	QuerySet set = {id, scan_bytes_copy(scan, QUERY_SET_PARENT),
					DatumGetJsonbPCopy(scan_column(scan, QUERY_SET_QUERIES, &isnull)),
					scan_int8(scan, QUERY_SET_USED_AT) < GetCurrentTimestamp() - TOUCH_INTERVAL};

	scan_stop(scan);
	return set;
}

static bool
try_lock(Store *store, TableScan *scan, Snapshot snapshot)
{
	return table_lock(store, TABLE_QUERY_SET, *scan_tid(scan), snapshot, LockTupleExclusive,
					  LockWaitSkip);
}

void
query_set_touch(Store *store, const QuerySet *set)
{
	Snapshot latest = store_latest_snapshot(store);
	TableScan *scan = set->is_old ? find(store, latest, set->id) : NULL;

	if (scan == NULL || !try_lock(store, scan, latest))
		return;

	Row row = scan_row_copy(scan);

	row.values[QUERY_SET_USED_AT] = TimestampTzGetDatum(GetCurrentTimestamp());
	table_change(store, TABLE_QUERY_SET, scan_tid(scan), &row);
	scan_stop(scan);
	CommandCounterIncrement();
}

static XsBytes
make_id(void)
{
	static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
	uint8 *id = palloc(ID_LENGTH);

	if (!pg_strong_random(id, ID_LENGTH))
		ereport(ERROR, errcode(ERRCODE_SYSTEM_ERROR), errmsg("could not generate a random id"));
	for (int i = 0; i < ID_LENGTH; i++)
		id[i] = digits[id[i] & 63];
	return xs_bytes(id, ID_LENGTH);
}

static TableScan *
scan_slot(Store *store, Snapshot snapshot, int64 slot)
{
	TableScan *scan = scan_make(store, INDEX_QUERY_SET_SLOT, snapshot);

	scan_where_oid(scan, QUERY_SET_OWNER, GetUserId());
	scan_where_int8(scan, QUERY_SET_SLOT, BTEqualStrategyNumber, slot);
	scan_start(scan);
	return scan;
}

/* Returns a free slot for a set of some size, or else the least recently used of those tried. */
static int64
choose_slot(Store *store, Snapshot snapshot, size_t bytes)
{
	uint64 slots = Min(SLOT_BYTES / bytes, MAX_SLOTS);
	TimestampTz oldest = DT_NOEND;
	int64 chosen = 0;

	Assert(slots > 0);
	for (int i = 0; i < SLOTS_TRIED && oldest != DT_NOBEGIN; i++)
	{
		int64 slot = (int64) pg_prng_uint64_range(&pg_global_prng_state, 0, slots - 1);
		TableScan *scan = scan_slot(store, snapshot, slot);
		TimestampTz used_at =
			scan_next(scan, ForwardScanDirection) ? scan_int8(scan, QUERY_SET_USED_AT) : DT_NOBEGIN;

		scan_stop(scan);
		if (used_at < oldest)
		{
			oldest = used_at;
			chosen = slot;
		}
	}
	return chosen;
}

/* Empties a slot, and returns its number.  Concurrent calls may have left several sets in it. */
static int64
make_room(Store *store, size_t bytes)
{
	Snapshot latest = store_latest_snapshot(store);
	int64 slot = choose_slot(store, latest, bytes);
	TableScan *scan = scan_slot(store, latest, slot);

	while (scan_next(scan, ForwardScanDirection))
		if (try_lock(store, scan, latest))
			table_remove(store, TABLE_QUERY_SET, scan_tid(scan));
	scan_stop(scan);
	CommandCounterIncrement();
	return slot;
}

XsBytes
query_set_add(Store *store, XsBytes document, const QuerySet *from, Jsonb *queries)
{
	XsBytes id = make_id();
	int64 slot = make_room(store, VARSIZE(queries));
	Snapshot latest = store_latest_snapshot(store);
	TableScan *superseded = from->parent.len ? find(store, latest, from->parent) : NULL;
	Row row = {{
				   [QUERY_SET_USED_AT] = TimestampTzGetDatum(GetCurrentTimestamp()),
				   [QUERY_SET_SLOT] = Int64GetDatum(slot),
				   [QUERY_SET_OWNER] = ObjectIdGetDatum(GetUserId()),
				   [QUERY_SET_ID] = bytes_datum(id),
				   [QUERY_SET_PARENT] = bytes_datum(from->id),
				   [QUERY_SET_DOCUMENT] = bytes_datum(document),
				   [QUERY_SET_QUERIES] = JsonbPGetDatum(queries),
			   },
			   {[QUERY_SET_PARENT] = from->id.data == NULL}};

	if (superseded && try_lock(store, superseded, latest))
		table_remove(store, TABLE_QUERY_SET, scan_tid(superseded));
	table_add(store, TABLE_QUERY_SET, &row);
	CommandCounterIncrement();
	query_set_expire(store, EXPIRED_PER_SET);
	return id;
}

static TableScan *
scan_expired(Store *store, Snapshot snapshot)
{
	TableScan *scan = scan_make(store, INDEX_QUERY_SET_AGE, snapshot);

	scan_where_int8(scan, QUERY_SET_USED_AT, BTLessStrategyNumber,
					GetCurrentTimestamp() - LIFETIME);
	scan_start(scan);
	return scan;
}

bool
query_set_any_expired(Store *store)
{
	TableScan *scan = scan_expired(store, SnapshotSelf);
	bool any = scan_next(scan, ForwardScanDirection);

	scan_stop(scan);
	return any;
}

int
query_set_expire(Store *store, int most)
{
	Snapshot latest = store_latest_snapshot(store);
	TableScan *scan = scan_expired(store, latest);
	int removed = 0;

	while (most-- > 0 && scan_next(scan, ForwardScanDirection))
		if (try_lock(store, scan, latest))
		{
			table_remove(store, TABLE_QUERY_SET, scan_tid(scan));
			removed++;
		}
	scan_stop(scan);
	return removed;
}
