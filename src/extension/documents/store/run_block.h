/*
 * run_block.h
 *	  Finding a document's runs in the block of the table that a scan has come to.
 */
#ifndef DOCUMENTS_RUN_BLOCK_H
#define DOCUMENTS_RUN_BLOCK_H

#include "extension/pg/table.h"

/* A row of the table of runs. */
typedef struct RunRow
{
	ItemPointerData tid;
	int32 rank;
	XsBytes low;
	XsBytes fence;
	XsBytes entries;
} RunRow;

typedef struct RunBlock RunBlock;

/* Makes a reader that has no block yet.  It lets go of its block when the store stops its scans. */
extern RunBlock *run_block_make(Store *store, Snapshot snapshot, int64 document);

/* Returns the row that covers a key, good until the next call, or NULL if the index must say. */
extern const RunRow *run_block_find(RunBlock *block, XsBytes key);

/* Takes note of where the index has found a row instead. */
extern void run_block_note(RunBlock *block, ItemPointer tid);

#endif
