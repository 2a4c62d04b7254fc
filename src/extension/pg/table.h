/*
 * table.h
 *	  Direct access to the extension's tables, for the length of one function call.
 *
 * No SQL is run, so nothing depends on the caller's search_path and no privilege on the tables is
 * needed; documents/access.h decides what a role may do.  table_list.h names the tables and
 * columns.
 */
#ifndef PG_TABLE_H
#define PG_TABLE_H

#include "access/genam.h"
#include "catalog/indexing.h"
#include "executor/tuptable.h"
#include "nodes/lockoptions.h"
#include "utils/snapshot.h"

#include "extension/pg/datum.h"

/* TABLE_RUN and the like. */
typedef enum TableId
{
#define TABLE(id, name, ...) id,
#define INDEX(id, name, table)
#include "extension/pg/table_list.h"
	TABLE_COUNT
} TableId;

/* INDEX_RUN and the like. */
typedef enum IndexId
{
#define TABLE(id, name, ...)
#define INDEX(id, name, table) id,
#include "extension/pg/table_list.h"
	INDEX_COUNT
} IndexId;

/* RUN_FENCE and the like: the position of each column in its table, from 0. */
#define TABLE(id, name, ...)                                                                       \
	enum                                                                                           \
	{                                                                                              \
		__VA_ARGS__                                                                                \
	};
#define COLUMN(id, type) id
#define INDEX(id, name, table)
#include "extension/pg/table_list.h"

typedef XS_ARRAY(int64) Ids;

typedef struct Store Store;

/* Raises an error if the extension's version is one that this library does not know. */
extern Store *store_open(void);

/* Without that check, for what runs in other people's statements and must not fail them. */
extern Store *store_open_quietly(void);

/*
 * Ends all scans, makes the writes visible to the rest of the transaction, and waits until what was
 * read is durable.
 */
extern void store_close(Store *store);
extern void store_close_without_waiting(Store *store);

/* These snapshots last until store_close(). */
extern Snapshot store_statement_snapshot(Store *store);
extern Snapshot store_transaction_snapshot(Store *store);
extern Snapshot store_latest_snapshot(Store *store);

/* Ends the use of this statement's snapshot for later reads.  Any write does that by itself. */
extern void store_advance(Store *store);

extern Relation store_table(Store *store, TableId table, bool writing);
extern Relation store_index(Store *store, IndexId index);
extern TableId store_index_table(IndexId index);

/* Returns the place of a table's column in an index, from 1.  Raises an error if it has none. */
extern AttrNumber store_index_position(Store *store, IndexId index, int column);
extern int64 store_next_id(Store *store, const char *sequence);

/* Invalid if the extension is gone, or not yet updated to the release that added the table. */
extern Oid store_table_oid(TableId table);

/* The store stops its scans when it closes, or on request. */
extern void store_adopt_scan(Store *store, void (*stop)(void *scan), void *scan);
extern void store_stop_scans(Store *store);

/* A row to write.  Columns count from 0; all zeroes has no nulls. */
#define MAX_COLUMNS 24

typedef struct Row
{
	Datum values[MAX_COLUMNS];
	bool nulls[MAX_COLUMNS];
} Row;

/* Does now what the first write to a table would. */
extern void table_prepare(Store *store, TableId table);

/* The caller must hold a lock that keeps others from changing the row. */
extern void table_add(Store *store, TableId table, Row *row);
extern void table_change(Store *store, TableId table, ItemPointer tid, Row *row);
extern void table_remove(Store *store, TableId table, ItemPointer tid);

/* Adds several rows, with one WAL record for those that share a page. */
extern void table_add_many(Store *store, TableId table, Row *rows, int count);

/* False if the row has changed since the snapshot, or if the policy skips it. */
extern bool table_lock(Store *store, TableId table, ItemPointerData tid, Snapshot snapshot,
					   LockTupleMode mode, LockWaitPolicy policy);

/* Returns the size of the largest row that would now fit in the same page as the one at tid. */
extern size_t table_room(Store *store, TableId table, ItemPointer tid);

#endif
