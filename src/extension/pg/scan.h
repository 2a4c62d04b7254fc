/*
 * scan.h
 *	  Scans of the extension's indexes.  Give one its conditions in the order of the index's
 *	  columns, then start it.
 */
#ifndef PG_SCAN_H
#define PG_SCAN_H

#include "access/stratnum.h"

#include "extension/pg/table.h"

typedef struct TableScan TableScan;

extern TableScan *scan_make(Store *store, IndexId index, Snapshot snapshot);
extern void scan_where_int8(TableScan *scan, int column, StrategyNumber strategy, int64 value);
extern void scan_where_bytes(TableScan *scan, int column, StrategyNumber strategy, XsBytes value);
extern void scan_where_text(TableScan *scan, int column, XsBytes value);
extern void scan_where_oid(TableScan *scan, int column, Oid value);
extern void scan_start(TableScan *scan);
extern bool scan_next(TableScan *scan, ScanDirection direction);

/* Starts a scan for one value of the index's first column, and moves to its first row. */
extern bool scan_find(TableScan *scan, int64 value);

/*
 * Starts a scan whose first condition is scan_where_int8() with equality, and moves to its first
 * row.  This is much quicker where many rows would follow, but the scan may end after so many index
 * entries.
 */
extern bool scan_first(TableScan *scan, ScanDirection direction, int index_tuples);

/*
 * Moves by index entries, live or not.  scan_fetch() tells whether the current has a visible row.
 */
extern void scan_start_index_only(TableScan *scan);
extern bool scan_next_index_tuple(TableScan *scan);
extern Datum scan_index_column(TableScan *scan, int column);
extern bool scan_fetch(TableScan *scan);

/* Has the processor start loading the row that was added to the page after the current one. */
extern void scan_prefetch(TableScan *scan);

/* Of the current row.  Bytes last until the scan moves; a null gives no data. */
extern Datum scan_column(TableScan *scan, int column, bool *isnull);
extern int64 scan_int8(TableScan *scan, int column);
extern XsBytes scan_bytes(TableScan *scan, int column);
extern XsBytes scan_bytes_copy(TableScan *scan, int column);
extern char *scan_text_copy(TableScan *scan, int column);
extern ItemPointer scan_tid(TableScan *scan);
extern Row scan_row_copy(TableScan *scan);

/* Returns the transaction that wrote the current row, also if the row has been frozen since. */
extern TransactionId scan_row_xmin(TableScan *scan);

/* Returns whether the current row has a column that table_list.h marks as ADDED. */
extern bool scan_has_column(TableScan *scan, int column);

/* Returns a column of the current row, or 0 if it is null or the table does not have it yet. */
extern Datum scan_column_or_zero(TableScan *scan, int column);

/* Makes store_close() wait until the current row is durable. */
extern void scan_depend(TableScan *scan);

/* Makes the row at any tid the current one, if there is one.  Not for a scan that is started. */
extern bool scan_at(TableScan *scan, ItemPointer tid);

/* Lets go of the scan's buffers.  It may be started again. */
extern void scan_stop(TableScan *scan);
extern bool scan_is_open(const TableScan *scan);

/* A new scan of all rows of a document, in an index that starts with it. */
extern TableScan *scan_document(Store *store, IndexId index, Snapshot snapshot, int64 document);

/*
 * On a scan that has not started: another transaction, still open, that has added a row which the
 * conditions select.  The conditions stay.
 */
extern TransactionId scan_find_writer(TableScan *scan);

#endif
