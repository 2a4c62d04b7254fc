/*
 * run_block.c
 *	  Reads runs a block of the table at a time.
 *
 * A load stores a document's runs in key order, and most edits leave them in their blocks.  So a
 * scan mostly finds its next run in the block that it is at, or the one after, at a fraction of
 * the cost of the index.  That is only a guess, but a visible row of the document that covers the
 * key is the right one.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "extension/documents/store/run_block.h"

/* Reading more blocks than this costs as much as a descent of the index. */
#define NEAR_BLOCKS 2

/*
 * A row that has moved away costs a descent, where reading along the index would have been cheap.
 * Once such rows have used up the credit that the others earned, the index is used for a while.
 */
#define MOST_CREDIT 64
#define COST_OF_MOVED_ROW 4
#define PAUSE 256

#define MOST_ROWS 32

struct RunBlock
{
	Store *store;
	Snapshot snapshot;
	int64 document;
	Buffer buffer;		   /* pinned, or InvalidBuffer */
	BlockNumber recent;	   /* where the last row was found */
	BlockNumber table_end; /* 0 until it is needed */
	int credit;
	int count;
	int last; /* the row that was found last */
	RunRow rows[MOST_ROWS];
};

static void
let_go(void *arg)
{
	RunBlock *block = arg;

	if (BufferIsValid(block->buffer))
		ReleaseBuffer(block->buffer);
	block->buffer = InvalidBuffer;
	block->count = 0;
}

RunBlock *
run_block_make(Store *store, Snapshot snapshot, int64 document)
{
	RunBlock *block = palloc(sizeof(RunBlock));

	*block = (RunBlock){store, snapshot, document, .recent = InvalidBlockNumber};
	store_adopt_scan(store, let_go, block);
	return block;
}

/* Returns false for a null, and for a value that PostgreSQL has compressed or stored elsewhere. */
static bool
plain_bytes(const Row *row, int column, XsBytes *bytes)
{
	Pointer value = DatumGetPointer(row->values[column]);

	if (row->nulls[column] || VARATT_IS_EXTERNAL(value) || VARATT_IS_COMPRESSED(value))
		return false;
	*bytes = xs_bytes(VARDATA_ANY(value), VARSIZE_ANY_EXHDR(value));
	return true;
}

static void
add_row(RunBlock *block, Relation table, HeapTuple tuple)
{
	RunRow *added = &block->rows[block->count];
	Row row;

	heap_deform_tuple(tuple, RelationGetDescr(table), row.values, row.nulls);
	added->tid = tuple->t_self;
	added->rank = DatumGetInt32(row.values[RUN_RANK]);
	block->count += DatumGetInt64(row.values[RUN_DOCUMENT]) == block->document &&
					plain_bytes(&row, RUN_LOW, &added->low) &&
					plain_bytes(&row, RUN_FENCE, &added->fence) &&
					plain_bytes(&row, RUN_ENTRIES, &added->entries);
}

/* The pin keeps the visible rows in place after the lock is gone, as in a sequential scan. */
static void
read_block(RunBlock *block, Relation table, BlockNumber number)
{
	CHECK_FOR_INTERRUPTS();
	let_go(block);
	block->buffer = ReadBuffer(table, number);
	block->last = 0;
	LockBuffer(block->buffer, BUFFER_LOCK_SHARE);

	Page page = BufferGetPage(block->buffer);
	OffsetNumber end = PageGetMaxOffsetNumber(page);

	for (OffsetNumber at = FirstOffsetNumber; at <= end; at++)
		__builtin_prefetch((char *) page + ItemIdGetOffset(PageGetItemId(page, at)));
	for (OffsetNumber at = FirstOffsetNumber; at <= end && block->count < MOST_ROWS; at++)
	{
		ItemId item = PageGetItemId(page, at);

		if (!ItemIdIsNormal(item))
			continue;

		HeapTupleData tuple = {.t_len = ItemIdGetLength(item),
							   .t_tableOid = RelationGetRelid(table),
							   .t_data = (HeapTupleHeader) PageGetItem(page, item)};

		ItemPointerSet(&tuple.t_self, number, at);
		if (HeapTupleSatisfiesVisibility(&tuple, block->snapshot, block->buffer))
			add_row(block, table, &tuple);
	}
	LockBuffer(block->buffer, BUFFER_LOCK_UNLOCK);
}

/* Looks from the last row on.  If none covers the key, tells whether any lies before it or after.
 */
static const RunRow *
find_row(RunBlock *block, XsBytes key, bool *some_before, bool *some_after)
{
	*some_before = *some_after = false;
	for (int tried = 0, at = block->last; tried < block->count; tried++)
	{
		const RunRow *row = &block->rows[at];

		if (xs_compare(row->fence, key) < 0)
			*some_before = true;
		else if (xs_compare(row->low, key) >= 0)
			*some_after = true;
		else
		{
			block->last = at;
			return row;
		}
		at = at + 1 == block->count ? 0 : at + 1;
	}
	return NULL;
}

/* The snapshot is older than this look at the table's size, so it sees no row beyond. */
static bool
read_next_block(RunBlock *block)
{
	Relation table = store_table(block->store, TABLE_RUN, false);
	BlockNumber next = BufferGetBlockNumber(block->buffer) + 1;

	if (block->table_end == 0)
		block->table_end = RelationGetNumberOfBlocks(table);
	if (next < block->table_end)
		read_block(block, table, next);
	return next < block->table_end;
}

const RunRow *
run_block_find(RunBlock *block, XsBytes key)
{
	bool some_before;
	bool some_after;

	/* A key in another space is far away, and the scan is likely to come back. */
	if (block->count == 0 || xs_common(key, block->rows[block->last].fence) == 0)
		return NULL;

	const RunRow *row = find_row(block, key, &some_before, &some_after);

	for (int i = 0; row == NULL && !some_after; i++)
	{
		if (i == NEAR_BLOCKS || !read_next_block(block))
		{
			let_go(block);
			return NULL;
		}
		row = find_row(block, key, &some_before, &some_after);
	}
	if (row)
	{
		block->credit = Min(block->credit + 1, MOST_CREDIT);
		block->recent = ItemPointerGetBlockNumber(&row->tid);
	}
	else if (some_before && (block->credit -= COST_OF_MOVED_ROW) < 0)
	{
		block->credit = -PAUSE;
		let_go(block);
	}
	return row;
}

void
run_block_note(RunBlock *block, ItemPointer tid)
{
	BlockNumber number = ItemPointerGetBlockNumber(tid);
	Relation table = store_table(block->store, TABLE_RUN, false);
	bool near = number >= block->recent && number - block->recent <= NEAR_BLOCKS;

	block->recent = number;
	if (block->credit < 0)
		block->credit++;

	/* A serializable transaction needs the predicate locks that the index takes. */
	else if (near && !IsolationIsSerializable() && table->rd_tableam == GetHeapamTableAmRoutine() &&
			 RelationGetDescr(table)->natts == RUN_ENTRIES + 1 &&
			 (block->count == 0 || number != BufferGetBlockNumber(block->buffer)))
		read_block(block, table, number);
}
