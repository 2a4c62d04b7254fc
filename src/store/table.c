/*
 * table.c
 *	  Direct access to the extension's tables.
 *
 * On an error nothing here is closed: the transaction's resource owner does that.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/itup.h"
#include "access/relscan.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_collation.h"
#include "commands/sequence.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "store/durable.h"
#include "store/table.h"

static const struct
{
	const char *name;
	int columns;
} tables[TABLE_COUNT] = {
	{"document", 8}, {"run", 5}, {"version", 15}, {"undo", 4}, {"request", 9},
};

static const struct
{
	const char *name;
	TableId table;
} indexes[INDEX_COUNT] = {
	{"document_pkey", TABLE_DOCUMENT}, {"document_name", TABLE_DOCUMENT},
	{"run_pkey", TABLE_RUN},		   {"version_pkey", TABLE_VERSION},
	{"undo_pkey", TABLE_UNDO},		   {"request_id", TABLE_REQUEST},
	{"request_age", TABLE_REQUEST},
};

typedef TableScan *ScanRef;

struct Store
{
	Oid schema;
	Relation tables[TABLE_COUNT];
	bool writable[TABLE_COUNT];
	CatalogIndexState index_states[TABLE_COUNT];
	Relation indexes[INDEX_COUNT];
	XS_ARRAY(ScanRef) scans;
	XS_ARRAY(Snapshot) snapshots;
	bool has_advanced;
};

struct TableScan
{
	Store *store;
	IndexId index;
	Snapshot snapshot;
	IndexScanDesc descriptor; /* NULL while stopped */
	TupleTableSlot *slot;
	int pending; /* conditions for the next start */
	ScanKeyData conditions[MAX_CONDITIONS];
	XsBuf arguments[MAX_CONDITIONS];
	XS_ARRAY(Pointer) detoasted;
};

/* See store_advance(). */
static struct
{
	LocalTransactionId transaction;
	CommandId command;
} last_advance;

Store *
store_open(void)
{
	Store *store = palloc0(sizeof(Store));

	store->schema = get_namespace_oid("xmlsync", false);
	return store;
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
	durable_await();
}

static Snapshot
keep(Store *store, Snapshot snapshot)
{
	snapshot = RegisterSnapshot(snapshot);
	return *XS_PUSH(store->snapshots) = snapshot;
}

static LocalTransactionId
this_transaction(void)
{
#if PG_VERSION_NUM >= 170000
	return MyProc->vxid.lxid;
#else
	return MyProc->lxid;
#endif
}

/*
 * All reads of one statement should see the same versions.  But once it has committed something, or
 * has been told of a newer version, its own snapshot is of no use.
 */
Snapshot
store_statement_snapshot(Store *store)
{
	if (ActiveSnapshotSet() && (last_advance.transaction != this_transaction() ||
								last_advance.command < GetActiveSnapshot()->curcid))
		return keep(store, GetActiveSnapshot());
	return store_transaction_snapshot(store);
}

void
store_advance(Store *store)
{
	last_advance.transaction = this_transaction();
	last_advance.command = GetCurrentCommandId(true);
	store->has_advanced = true;
}

Snapshot
store_transaction_snapshot(Store *store)
{
	return keep(store, GetTransactionSnapshot());
}

Snapshot
store_latest_snapshot(Store *store)
{
	return keep(store, GetLatestSnapshot());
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
relation_oid(const Store *store, const char *name)
{
	Oid oid = get_relname_relid(name, store->schema);

	check_installed(OidIsValid(oid), name);
	return oid;
}

Relation
store_table(Store *store, TableId table, bool writing)
{
	Relation relation = store->tables[table];

	if (relation == NULL)
	{
		relation = store->tables[table] = table_open(relation_oid(store, tables[table].name),
													 writing ? RowExclusiveLock : AccessShareLock);
		check_installed(RelationGetNumberOfAttributes(relation) == tables[table].columns,
						tables[table].name);
	}
	else if (writing && !store->writable[table])
		LockRelationOid(RelationGetRelid(relation), RowExclusiveLock);
	store->writable[table] |= writing;
	if (writing && !store->has_advanced)
		store_advance(store);
	return relation;
}

int64
store_next_document_id(Store *store)
{
	return nextval_internal(relation_oid(store, "document_id"), false);
}

static CatalogIndexState
index_state(Store *store, TableId table)
{
	if (store->index_states[table] == NULL)
		store->index_states[table] = CatalogOpenIndexes(store->tables[table]);
	return store->index_states[table];
}

void
table_add(Store *store, TableId table, Row *row)
{
	Relation relation = store_table(store, table, true);
	HeapTuple tuple = heap_form_tuple(RelationGetDescr(relation), row->values, row->nulls);

	CHECK_FOR_INTERRUPTS();
	CatalogTupleInsertWithInfo(relation, tuple, index_state(store, table));
	heap_freetuple(tuple);
}

void
table_change(Store *store, TableId table, ItemPointer tid, Row *row)
{
	Relation relation = store_table(store, table, true);
	HeapTuple tuple = heap_form_tuple(RelationGetDescr(relation), row->values, row->nulls);

	CHECK_FOR_INTERRUPTS();
	CatalogTupleUpdateWithInfo(relation, tid, tuple, index_state(store, table));
	heap_freetuple(tuple);
}

void
table_remove(Store *store, TableId table, ItemPointer tid)
{
	CHECK_FOR_INTERRUPTS();
	CatalogTupleDelete(store_table(store, table, true), tid);
}

bool
table_has_room(Store *store, TableId table, ItemPointer tid, size_t size)
{
	Buffer buffer = ReadBuffer(store_table(store, table, true), ItemPointerGetBlockNumber(tid));

	LockBuffer(buffer, BUFFER_LOCK_SHARE);

	bool has_room = PageGetHeapFreeSpace(BufferGetPage(buffer)) >= size;

	UnlockReleaseBuffer(buffer);
	return has_room;
}

TableScan *
scan_make(Store *store, IndexId index, Snapshot snapshot)
{
	TableScan *scan = palloc0(sizeof(TableScan));

	scan->store = store;
	scan->index = index;
	scan->snapshot = snapshot;
	return *XS_PUSH(store->scans) = scan;
}

static void
add_condition(TableScan *scan, int column, StrategyNumber strategy, Oid function, Datum value)
{
	Assert(scan->pending < MAX_CONDITIONS);

	/* This uses the "C" collation, as the text columns do. */
	ScanKeyInit(&scan->conditions[scan->pending++], (AttrNumber) (column + 1), strategy, function,
				value);
}

void
scan_where_int8(TableScan *scan, int column, StrategyNumber strategy, int64 value)
{
	static const Oid functions[] = {0, F_INT8LT, F_INT8LE, F_INT8EQ, F_INT8GE, F_INT8GT};

	add_condition(scan, column, strategy, functions[strategy], Int64GetDatum(value));
}

static void
add_varlena_condition(TableScan *scan, int column, StrategyNumber strategy, Oid function,
					  XsBytes value)
{
	XsBuf *argument = &scan->arguments[scan->pending];

	xs_buf_set(argument, XS_LITERAL("\0\0\0\0"));
	xs_buf_add(argument, value);
	SET_VARSIZE(argument->data, argument->len);
	add_condition(scan, column, strategy, function, PointerGetDatum(argument->data));
}

void
scan_where_bytes(TableScan *scan, int column, StrategyNumber strategy, XsBytes value)
{
	static const Oid functions[] = {0, F_BYTEALT, F_BYTEALE, F_BYTEAEQ, F_BYTEAGE, F_BYTEAGT};

	add_varlena_condition(scan, column, strategy, functions[strategy], value);
}

void
scan_where_text(TableScan *scan, int column, XsBytes value)
{
	add_varlena_condition(scan, column, BTEqualStrategyNumber, F_TEXTEQ, value);
}

void
scan_where_oid(TableScan *scan, int column, Oid value)
{
	add_condition(scan, column, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(value));
}

static void
begin(TableScan *scan, Snapshot snapshot, bool want_entries)
{
	Store *store = scan->store;
	Relation table = store_table(store, indexes[scan->index].table, false);
	Relation *index = &store->indexes[scan->index];

	if (*index == NULL)
		*index = index_open(relation_oid(store, indexes[scan->index].name), AccessShareLock);
	if (scan->descriptor && scan->descriptor->numberOfKeys != scan->pending)
		scan_stop(scan);
	if (scan->descriptor == NULL)
	{
#if PG_VERSION_NUM >= 180000
		scan->descriptor = index_beginscan(table, *index, snapshot, NULL, scan->pending, 0);
#else
		scan->descriptor = index_beginscan(table, *index, snapshot, scan->pending, 0);
#endif
		scan->descriptor->xs_want_itup = want_entries;
		scan->slot = table_slot_create(table, NULL);
	}
	index_rescan(scan->descriptor, scan->conditions, scan->pending, NULL, 0);
}

void
scan_start(TableScan *scan)
{
	begin(scan, scan->snapshot, false);
	scan->pending = 0;
}

void
scan_start_entries(TableScan *scan)
{
	begin(scan, scan->snapshot, true);
	scan->pending = 0;
}

static void
forget_row(TableScan *scan)
{
	CHECK_FOR_INTERRUPTS();
	while (scan->detoasted.count)
		pfree(scan->detoasted.items[--scan->detoasted.count]);
}

bool
scan_next(TableScan *scan, ScanDirection direction)
{
	forget_row(scan);
	return index_getnext_slot(scan->descriptor, direction, scan->slot);
}

bool
scan_next_entry(TableScan *scan)
{
	forget_row(scan);
	return index_getnext_tid(scan->descriptor, ForwardScanDirection) != NULL;
}

Datum
scan_entry_column(TableScan *scan, int column)
{
	bool isnull;

	return index_getattr(scan->descriptor->xs_itup, column + 1, scan->descriptor->xs_itupdesc,
						 &isnull);
}

bool
scan_fetch(TableScan *scan)
{
	return index_fetch_heap(scan->descriptor, scan->slot);
}

Datum
scan_column(TableScan *scan, int column, bool *isnull)
{
	return slot_getattr(scan->slot, column + 1, isnull);
}

int64
scan_int8(TableScan *scan, int column)
{
	bool isnull;

	return DatumGetInt64(scan_column(scan, column, &isnull));
}

XsBytes
scan_bytes(TableScan *scan, int column)
{
	bool isnull;
	Datum stored = scan_column(scan, column, &isnull);

	if (isnull)
		return (XsBytes){0};

	Pointer plain = (Pointer) PG_DETOAST_DATUM_PACKED(stored);

	if (plain != DatumGetPointer(stored))
		*XS_PUSH(scan->detoasted) = plain;
	return xs_bytes(VARDATA_ANY(plain), VARSIZE_ANY_EXHDR(plain));
}

XsBytes
scan_bytes_copy(TableScan *scan, int column)
{
	return datum_bytes(bytes_datum(scan_bytes(scan, column)));
}

ItemPointer
scan_tid(TableScan *scan)
{
	return &scan->slot->tts_tid;
}

void
scan_depend(TableScan *scan)
{
	durable_depend_on_row(scan->slot);
}

bool
scan_sees(TableScan *scan, ItemPointer tid)
{
	Relation table = store_table(scan->store, indexes[scan->index].table, false);
	TupleTableSlot *slot = table_slot_create(table, NULL);
	bool seen = table_tuple_fetch_row_version(table, tid, scan->snapshot, slot);

	ExecDropSingleTupleTableSlot(slot);
	return seen;
}

void
scan_stop(TableScan *scan)
{
	if (scan->descriptor == NULL)
		return;
	ExecDropSingleTupleTableSlot(scan->slot);
	index_endscan(scan->descriptor);
	scan->descriptor = NULL;
}

void
store_stop_scans(Store *store)
{
	for (size_t i = 0; i < store->scans.count; i++)
		scan_stop(store->scans.items[i]);
}

bool
scan_is_open(const TableScan *scan)
{
	return scan->descriptor != NULL;
}

TableScan *
scan_document(Store *store, IndexId index, Snapshot snapshot, int64 document)
{
	TableScan *scan = scan_make(store, index, snapshot);

	scan_where_int8(scan, 0, BTEqualStrategyNumber, document);
	scan_start(scan);
	return scan;
}

TransactionId
scan_find_writer(TableScan *scan)
{
	SnapshotData dirty = {0};
	TransactionId writer = InvalidTransactionId;

	InitDirtySnapshot(dirty);
	begin(scan, &dirty, false);
	while (!TransactionIdIsValid(writer) && scan_next(scan, ForwardScanDirection))
		writer = dirty.xmin;
	scan_stop(scan);
	return writer;
}

Datum
bytes_datum(XsBytes bytes)
{
	struct varlena *datum = palloc(VARHDRSZ + bytes.len);

	SET_VARSIZE(datum, VARHDRSZ + bytes.len);
	xs_copy(VARDATA(datum), bytes);
	return PointerGetDatum(datum);
}

XsBytes
datum_bytes(Datum datum)
{
	struct varlena *plain = PG_DETOAST_DATUM_PACKED(datum);

	return xs_bytes(VARDATA_ANY(plain), VARSIZE_ANY_EXHDR(plain));
}
