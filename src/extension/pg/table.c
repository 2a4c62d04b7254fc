/*
 * table.c
 *	  Direct access to the extension's tables.
 *
 * Rows are written with CatalogTupleInsert() and its kin, although these are ordinary tables.
 * Those functions write the heap and its indexes without an executor.  They skip triggers, CHECK
 * and NOT NULL constraints, and the test for a replica identity; unique indexes are still enforced.
 * They work only on the heap and on plain indexes, so store_table() and check_index() refuse all
 * else.
 *
 * On an error nothing here is closed: the transaction's resource owner does that.
 */
#include "postgres.h"

#include "access/heaptoast.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "commands/sequence.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "extension/pg/group_commit.h"
#include "extension/pg/extension_version.h"
#include "extension/pg/table.h"
#include "extension/pg/compat.h"

/* These stand for xmlsync.role and its array type, whose OIDs differ between databases. */
#define ROLE_TYPE 1
#define ROLE_ARRAY_TYPE 2

/* Marks a column that a database may lack until it is updated.  No listed type has this bit. */
#define ADDED_BIT 0x80000000
#define ADDED(type) (ADDED_BIT | (type))

static const struct
{
	const char *name;
	Oid types[MAX_COLUMNS + 1]; /* ends with InvalidOid */
} tables[TABLE_COUNT] = {
#define TABLE(id, name, ...) [id] = {name, {__VA_ARGS__}},
#define COLUMN(id, type) type
#define INDEX(id, name, table)
#include "extension/pg/table_list.h"
};

static const struct
{
	const char *name;
	TableId table;
} indexes[INDEX_COUNT] = {
#define TABLE(id, name, ...)
#define INDEX(id, name, table) [id] = {name, table},
#include "extension/pg/table_list.h"
};

typedef struct AdoptedScan
{
	void (*stop)(void *scan);
	void *scan;
} AdoptedScan;

struct Store
{
	Relation tables[TABLE_COUNT];
	bool writable[TABLE_COUNT];
	CatalogIndexState index_states[TABLE_COUNT];
	Relation indexes[INDEX_COUNT];
	XS_ARRAY(AdoptedScan) scans;
	XS_ARRAY(Snapshot) snapshots;
	bool has_advanced;
};

/* The last call of store_advance() in this session. */
static struct
{
	LocalTransactionId transaction;
	CommandId command;
} last_advance;

/* An OID that was looked up by name.  It may be invalid, for an object that does not exist. */
typedef struct KnownOid
{
	Oid oid;
	uint64 generation; /* it holds while this is catalog_generation */
} KnownOid;

/* Counts the changes to schemas, relations and types that this session has heard of. */
static uint64 catalog_generation;

static KnownOid table_oids[TABLE_COUNT];
static KnownOid index_oids[INDEX_COUNT];

static void
on_catalog_change(Datum arg, int cache, uint32 hash)
{
	catalog_generation++;
}

static Oid
find_schema(const char *name)
{
	return get_namespace_oid(name, true);
}

static Oid
find_relation(const char *name)
{
	return get_relname_relid(name, find_schema("xmlsync"));
}

static Oid
find_type(const char *name)
{
	return GetSysCacheOid2(TYPENAMENSP, Anum_pg_type_oid, CStringGetDatum(name),
						   ObjectIdGetDatum(find_schema("xmlsync")));
}

/* Returns find(name), which is called only if the catalogs have changed since the last time. */
static Oid
known_oid(KnownOid *known, Oid (*find)(const char *name), const char *name)
{
	if (catalog_generation == 0)
	{
		CacheRegisterSyscacheCallback(NAMESPACEOID, on_catalog_change, 0);
		CacheRegisterSyscacheCallback(RELNAMENSP, on_catalog_change, 0);
		CacheRegisterSyscacheCallback(TYPENAMENSP, on_catalog_change, 0);
		catalog_generation++;
	}

	/* The look-up itself may bring news of a change, and its result must then not be kept. */
	uint64 generation = catalog_generation;

	if (known->generation != generation)
		*known = (KnownOid){find(name), generation};
	return known->oid;
}

Store *
store_open(void)
{
	extension_version_check();
	return store_open_quietly();
}

Store *
store_open_quietly(void)
{
	static KnownOid schema;

	if (!OidIsValid(known_oid(&schema, find_schema, "xmlsync")))
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_SCHEMA),
				errmsg("schema \"xmlsync\" does not exist"));
	return palloc0(sizeof(Store));
}

void
store_close_without_waiting(Store *store)
{
	store_stop_scans(store);
	for (size_t i = 0; i < store->snapshots.count; i++)
		UnregisterSnapshot(store->snapshots.items[i]);
	for (int i = 0; i < INDEX_COUNT; i++)
		if (store->indexes[i])
			index_close(store->indexes[i], NoLock);
	for (int i = 0; i < TABLE_COUNT; i++)
	{
		if (store->index_states[i])
			CatalogCloseIndexes(store->index_states[i]);
		if (store->tables[i])
			table_close(store->tables[i], NoLock);
	}
	if (store->has_advanced)
		CommandCounterIncrement();
}

void
store_close(Store *store)
{
	store_close_without_waiting(store);
	group_commit_await();
}

static Snapshot
register_snapshot(Store *store, Snapshot snapshot)
{
	snapshot = RegisterSnapshot(snapshot);
	return *XS_PUSH(store->snapshots) = snapshot;
}

/*
 * All reads of one statement should see the same versions.  But once the statement has made a
 * version, or has been told of a newer one, its own snapshot is too old.
 */
Snapshot
store_statement_snapshot(Store *store)
{
	if (ActiveSnapshotSet() && (last_advance.transaction != local_transaction_id() ||
								last_advance.command < GetActiveSnapshot()->curcid))
		return register_snapshot(store, GetActiveSnapshot());
	return store_transaction_snapshot(store);
}

void
store_advance(Store *store)
{
	last_advance.transaction = local_transaction_id();
	last_advance.command = GetCurrentCommandId(true);
	store->has_advanced = true;
}

Snapshot
store_transaction_snapshot(Store *store)
{
	return register_snapshot(store, GetTransactionSnapshot());
}

Snapshot
store_latest_snapshot(Store *store)
{
	return register_snapshot(store, GetLatestSnapshot());
}

static void
check_installed(bool matches, const char *name)
{
	if (!matches)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("relation \"xmlsync.%s\" is not as this release of xmlsync expects", name),
				errhint("After installing a new release, run ALTER EXTENSION xmlsync UPDATE."));
}

static Oid
relation_oid(KnownOid *known, const char *name)
{
	Oid oid = known_oid(known, find_relation, name);

	check_installed(OidIsValid(oid), name);
	return oid;
}

static Oid
find_array_type(const char *name)
{
	return get_array_type(find_type(name));
}

static Oid
resolve_type(Oid listed)
{
	static KnownOid role;
	static KnownOid role_array;

	if (listed == ROLE_TYPE)
		return known_oid(&role, find_type, "role");
	if (listed == ROLE_ARRAY_TYPE)
		return known_oid(&role_array, find_array_type, "role");
	return listed;
}

/* Rows are read and written by position, so a column of another type could crash the server. */
static bool
has_listed_columns(TableId table, TupleDesc columns)
{
	const Oid *types = tables[table].types;

	for (int i = 0; i < columns->natts; i++)
		if (!OidIsValid(types[i]) ||
			TupleDescAttr(columns, i)->atttypid != resolve_type(types[i] & ~ADDED_BIT))
			return false;
	return !OidIsValid(types[columns->natts]) || (types[columns->natts] & ADDED_BIT);
}

Relation
store_table(Store *store, TableId table, bool writing)
{
	Relation relation = store->tables[table];

	if (relation == NULL)
	{
		relation = store->tables[table] =
			table_open(relation_oid(&table_oids[table], tables[table].name),
					   writing ? RowExclusiveLock : AccessShareLock);
		check_installed(has_listed_columns(table, RelationGetDescr(relation)), tables[table].name);
		if (relation->rd_tableam != GetHeapamTableAmRoutine())
			ereport(
				ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("table \"xmlsync.%s\" must use the access method heap", tables[table].name));
	}
	else if (writing && !store->writable[table])
		LockRelationOid(RelationGetRelid(relation), RowExclusiveLock);
	store->writable[table] |= writing;
	if (writing && !store->has_advanced)
		store_advance(store);
	return relation;
}

TableId
store_index_table(IndexId index)
{
	return indexes[index].table;
}

Relation
store_index(Store *store, IndexId index)
{
	if (store->indexes[index] == NULL)
	{
		/* A table is locked before its index, as everywhere in PostgreSQL. */
		store_table(store, indexes[index].table, false);
		store->indexes[index] =
			index_open(relation_oid(&index_oids[index], indexes[index].name), AccessShareLock);
	}
	return store->indexes[index];
}

AttrNumber
store_index_position(Store *store, IndexId index, int column)
{
	Form_pg_index definition = store_index(store, index)->rd_index;
	int at = 0;

	while (at < definition->indnkeyatts && definition->indkey.values[at] != column + 1)
		at++;
	check_installed(at < definition->indnkeyatts, indexes[index].name);
	return (AttrNumber) (at + 1);
}

void
store_adopt_scan(Store *store, void (*stop)(void *scan), void *scan)
{
	*XS_PUSH(store->scans) = (AdoptedScan){stop, scan};
}

void
store_stop_scans(Store *store)
{
	for (size_t i = 0; i < store->scans.count; i++)
		store->scans.items[i].stop(store->scans.items[i].scan);
}

int64
store_next_id(Store *store, const char *sequence)
{
	return nextval_internal(relation_oid(&(KnownOid){0}, sequence), false);
}

Oid
store_table_oid(TableId table)
{
	return known_oid(&table_oids[table], find_relation, tables[table].name);
}

/* Refuses an index that CatalogTupleInsert() would crash on, or would maintain wrongly. */
static void
check_index(Relation index, const IndexInfo *info)
{
	if (info->ii_ReadyForInserts && (info->ii_Expressions || info->ii_Predicate ||
									 info->ii_ExclusionOps || !index->rd_index->indimmediate))
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("xmlsync cannot maintain index \"%s\"", RelationGetRelationName(index)),
				errdetail("Its tables can have only plain indexes on columns."),
				errhint("Drop the index."));
}

void
table_prepare(Store *store, TableId table)
{
	if (store->index_states[table])
		return;

	CatalogIndexState state = CatalogOpenIndexes(store_table(store, table, true));

	for (int i = 0; i < state->ri_NumIndices; i++)
		check_index(state->ri_IndexRelationDescs[i], state->ri_IndexRelationInfo[i]);
	store->index_states[table] = state;
}

void
table_add(Store *store, TableId table, Row *row)
{
	Relation relation = store_table(store, table, true);
	HeapTuple tuple = heap_form_tuple(RelationGetDescr(relation), row->values, row->nulls);

	CHECK_FOR_INTERRUPTS();
	table_prepare(store, table);
	CatalogTupleInsertWithInfo(relation, tuple, store->index_states[table]);
	heap_freetuple(tuple);
}

void
table_add_many(Store *store, TableId table, Row *rows, int count)
{
	Relation relation = store_table(store, table, true);
	TupleDesc columns = RelationGetDescr(relation);
	TupleTableSlot **slots = palloc(count * sizeof(TupleTableSlot *));
	int together = 0;

	CHECK_FOR_INTERRUPTS();
	table_prepare(store, table);
	for (int i = 0; i < count; i++)
	{
		HeapTuple tuple = heap_form_tuple(columns, rows[i].values, rows[i].nulls);

		/* Of a row that it toasts, the call for several would index the original, which has no tid.
		 */
		if (tuple->t_len > TOAST_TUPLE_THRESHOLD || HeapTupleHasExternal(tuple))
		{
			CatalogTupleInsertWithInfo(relation, tuple, store->index_states[table]);
			heap_freetuple(tuple);
		}
		else
			slots[together++] = ExecStoreHeapTuple(
				tuple, MakeSingleTupleTableSlot(columns, &TTSOpsHeapTuple), true);
	}
	CatalogTuplesMultiInsertWithInfo(relation, slots, together, store->index_states[table]);
	for (int i = 0; i < together; i++)
		ExecDropSingleTupleTableSlot(slots[i]);
	pfree(slots);
}

void
table_change(Store *store, TableId table, ItemPointer tid, Row *row)
{
	Relation relation = store_table(store, table, true);
	HeapTuple tuple = heap_form_tuple(RelationGetDescr(relation), row->values, row->nulls);

	CHECK_FOR_INTERRUPTS();
	table_prepare(store, table);
	CatalogTupleUpdateWithInfo(relation, tid, tuple, store->index_states[table]);
	heap_freetuple(tuple);
}

void
table_remove(Store *store, TableId table, ItemPointer tid)
{
	CHECK_FOR_INTERRUPTS();
	CatalogTupleDelete(store_table(store, table, true), tid);
}

bool
table_lock(Store *store, TableId table, ItemPointerData tid, Snapshot snapshot, LockTupleMode mode,
		   LockWaitPolicy policy)
{
	Relation relation = store_table(store, table, true);
	TupleTableSlot *slot = table_slot_create(relation, NULL);
	TM_FailureData failure;

	/*
	 * A key-share lock can be had beside an update, and must then cover the new version.  Any other
	 * fails, but first waits for the later versions too, which keeps its turn for a second try.
	 * Writers of a document have a queue for that, and would be overtaken while they wait here.
	 */
	bool follows = mode == LockTupleKeyShare || table != TABLE_DOCUMENT;
	uint8 flags = follows ? TUPLE_LOCK_FLAG_LOCK_UPDATE_IN_PROGRESS : 0;
	TM_Result result = table_tuple_lock(relation, &tid, snapshot, slot, GetCurrentCommandId(true),
										mode, policy, flags, &failure);

	ExecDropSingleTupleTableSlot(slot);
	return result == TM_Ok;
}

size_t
table_room(Store *store, TableId table, ItemPointer tid)
{
	Buffer buffer = ReadBuffer(store_table(store, table, true), ItemPointerGetBlockNumber(tid));

	LockBuffer(buffer, BUFFER_LOCK_SHARE);

	size_t room = PageGetHeapFreeSpace(BufferGetPage(buffer));

	UnlockReleaseBuffer(buffer);
	return room;
}
