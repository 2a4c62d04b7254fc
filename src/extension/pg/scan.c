/*
 * scan.c
 *	  Scans of the extension's indexes.
 */
#include "postgres.h"

#include "access/itup.h"
#include "access/relscan.h"
#include "access/tableam.h"
#include "fmgr.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "extension/pg/compat.h"
#include "extension/pg/group_commit.h"
#include "extension/pg/scan.h"

#define MAX_CONDITIONS 4

#define PREFETCH_BYTES 832
#define CACHE_LINE 64

struct TableScan
{
	Store *store;
	IndexId index;
	Snapshot snapshot;
	IndexScanDesc descriptor; /* NULL while stopped */
	TupleTableSlot *slot;
	int allowance; /* see limited_int8eq() */
	int pending;   /* conditions for the next start */
	ScanKeyData conditions[MAX_CONDITIONS];
	XsBuf arguments[MAX_CONDITIONS];
	XS_ARRAY(Pointer) detoasted;
};

static void
stop_adopted(void *scan)
{
	scan_stop(scan);
}

TableScan *
scan_make(Store *store, IndexId index, Snapshot snapshot)
{
	TableScan *scan = palloc0(sizeof(TableScan));

	scan->store = store;
	scan->index = index;
	scan->snapshot = snapshot;
	store_adopt_scan(store, stop_adopted, scan);
	return scan;
}

static void
add_condition(TableScan *scan, int column, StrategyNumber strategy, Oid function, Datum value)
{
	Assert(scan->pending < MAX_CONDITIONS);

	/* This uses the "C" collation, as the text columns do. */
	ScanKeyInit(&scan->conditions[scan->pending++],
				store_index_position(scan->store, scan->index, column), strategy, function, value);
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
begin(TableScan *scan, Snapshot snapshot, bool want_index_tuples)
{
	Relation table = store_table(scan->store, store_index_table(scan->index), false);
	Relation index = store_index(scan->store, scan->index);

	if (scan->descriptor && scan->descriptor->numberOfKeys != scan->pending)
		scan_stop(scan);
	if (scan->descriptor == NULL)
	{
		scan->descriptor = begin_index_scan(table, index, snapshot, scan->pending);
		scan->descriptor->xs_want_itup = want_index_tuples;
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
scan_start_index_only(TableScan *scan)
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

static int
first_column(TableScan *scan)
{
	return store_index(scan->store, scan->index)->rd_index->indkey.values[0] - 1;
}

bool
scan_find(TableScan *scan, int64 value)
{
	scan_where_int8(scan, first_column(scan), BTEqualStrategyNumber, value);
	scan_start(scan);
	return scan_next(scan, ForwardScanDirection);
}

/*
 * Compares two bigints for equality, but returns false once it has been called a given number of
 * times.
 *
 * A B-tree scan tests every index tuple up to the end of its first leaf before it returns any, and
 * has no way to ask for fewer.  Where only the first row is wanted, that is over a quarter of
 * all instructions of a small call; doc/internals/postgresql.md has the figures.  A failed equality
 * on the first column tells the B-tree that no later tuple can match, so this function ends the
 * scan early.
 *
 * That breaks the rule that an operator agrees with the index's order.  It is safe because the
 * function never says true wrongly, and after its first false answer for lack of allowance says
 * nothing else: the scan returns a prefix of the right rows.  The descent uses the operator class's
 * own comparison, not this function.  If the prefix holds no visible row, scan_first() scans again
 * with the real operator.  All this rests on how the B-tree treats its keys, which changed in 17
 * and in 18, so compat.h turns it off for releases that have not been tested.
 */
static Datum
limited_int8eq(PG_FUNCTION_ARGS)
{
	int *allowance = fcinfo->flinfo->fn_extra;

	PG_RETURN_BOOL(--*allowance >= 0 && PG_GETARG_INT64(0) == PG_GETARG_INT64(1));
}

bool
scan_first(TableScan *scan, ScanDirection direction, int index_tuples)
{
	FmgrInfo *equality = &scan->conditions[0].sk_func;
	FmgrInfo unlimited = *equality;

	Assert(scan->pending > 0 && scan->conditions[0].sk_attno == 1 && equality->fn_oid == F_INT8EQ);
	scan->allowance = index_tuples;
	if (BTREE_EARLY_STOP_TESTED)
	{
		equality->fn_addr = limited_int8eq;
		equality->fn_extra = &scan->allowance;
	}
	begin(scan, scan->snapshot, false);

	bool found = scan_next(scan, direction);

	if (!found && scan->allowance < 0)
	{
		*equality = unlimited;
		begin(scan, scan->snapshot, false);
		found = scan_next(scan, direction);
	}
	scan->pending = 0;
	return found;
}

bool
scan_next_index_tuple(TableScan *scan)
{
	forget_row(scan);
	return index_getnext_tid(scan->descriptor, ForwardScanDirection) != NULL;
}

Datum
scan_index_column(TableScan *scan, int column)
{
	bool isnull;

	Assert(scan->descriptor->xs_want_itup);
	return index_getattr(scan->descriptor->xs_itup,
						 store_index_position(scan->store, scan->index, column),
						 scan->descriptor->xs_itupdesc, &isnull);
}

bool
scan_fetch(TableScan *scan)
{
	return index_fetch_heap(scan->descriptor, scan->slot);
}

/* A heap page fills downwards, which the processor's own prefetching does not foresee. */
void
scan_prefetch(TableScan *scan)
{
	HeapTuple row = ExecFetchSlotHeapTuple(scan->slot, false, NULL);
	const char *page = BufferGetPage(((BufferHeapTupleTableSlot *) scan->slot)->buffer);
	ptrdiff_t offset = (const char *) row->t_data - page;

	for (ptrdiff_t at = Max(offset - PREFETCH_BYTES, 0); at < offset; at += CACHE_LINE)
		__builtin_prefetch(page + at);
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

	Assert(TupleDescAttr(scan->slot->tts_tupleDescriptor, column)->attlen == sizeof(int64));
	return DatumGetInt64(scan_column(scan, column, &isnull));
}

XsBytes
scan_bytes(TableScan *scan, int column)
{
	bool isnull;
	Datum stored = scan_column(scan, column, &isnull);

	Assert(TupleDescAttr(scan->slot->tts_tupleDescriptor, column)->attlen == -1);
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

char *
scan_text_copy(TableScan *scan, int column)
{
	XsBytes text = scan_bytes(scan, column);

	return text.data ? pnstrdup((const char *) text.data, text.len) : NULL;
}

Row
scan_row_copy(TableScan *scan)
{
	TupleDesc columns = scan->slot->tts_tupleDescriptor;
	Row row = {0};

	memset(row.nulls, true, sizeof(row.nulls));
	for (int i = 0; i < columns->natts; i++)
	{
		row.values[i] = scan_column(scan, i, &row.nulls[i]);
		if (!row.nulls[i] && TupleDescAttr(columns, i)->attlen == -1)
			row.values[i] = PointerGetDatum(PG_DETOAST_DATUM_COPY(row.values[i]));
		else if (!row.nulls[i] && !TupleDescAttr(columns, i)->attbyval)
			row.values[i] = datumCopy(row.values[i], false, TupleDescAttr(columns, i)->attlen);
	}
	return row;
}

bool
scan_has_column(TableScan *scan, int column)
{
	return column < scan->slot->tts_tupleDescriptor->natts;
}

ItemPointer
scan_tid(TableScan *scan)
{
	return &scan->slot->tts_tid;
}

Datum
scan_column_or_zero(TableScan *scan, int column)
{
	bool isnull = true;
	Datum value = scan_has_column(scan, column) ? scan_column(scan, column, &isnull) : 0;

	return isnull ? 0 : value;
}

TransactionId
scan_row_xmin(TableScan *scan)
{
	return HeapTupleHeaderGetRawXmin(ExecFetchSlotHeapTuple(scan->slot, false, NULL)->t_data);
}

void
scan_depend(TableScan *scan)
{
	group_commit_depend_on_row(scan->slot);
}

/*
 * A tid may be out of date, and reading a block past the end of a table is an error.  Asking for
 * the table's size costs a system call, so this first looks at the size that the storage manager
 * saw last.  A truncation invalidates that value, and cannot happen while we hold a lock on the
 * table.  The value can thus only be too small, and then the real size is asked for.
 */
bool
scan_at(TableScan *scan, ItemPointer tid)
{
	Relation table = store_table(scan->store, store_index_table(scan->index), false);
	BlockNumber known = RelationGetSmgr(table)->smgr_cached_nblocks[MAIN_FORKNUM];
	BlockNumber block = ItemPointerGetBlockNumber(tid);

	Assert(!scan_is_open(scan));
	if ((known == InvalidBlockNumber || block >= known) &&
		block >= RelationGetNumberOfBlocks(table))
		return false;
	forget_row(scan);
	if (scan->slot == NULL)
		scan->slot = table_slot_create(table, NULL);
	return table_tuple_fetch_row_version(table, tid, scan->snapshot, scan->slot);
}

void
scan_stop(TableScan *scan)
{
	if (scan->slot)
		ExecDropSingleTupleTableSlot(scan->slot);
	if (scan->descriptor)
		index_endscan(scan->descriptor);
	scan->slot = NULL;
	scan->descriptor = NULL;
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

	scan_where_int8(scan, first_column(scan), BTEqualStrategyNumber, document);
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
