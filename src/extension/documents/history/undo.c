/*
 * undo.c
 *	  The undo log by key.
 *
 * A key's record as of a version is in its first row after that version.  A busy key has very many
 * rows, so a scan that meets more than a few of them jumps over the rest.
 */
#include "postgres.h"

#include "extension/documents/history/undo.h"

#define ROWS_BEFORE_JUMP 32
#define WORK_PER_DESCENT 16

typedef struct Range
{
	UndoLog *log;
	XsBytes high;
	int64 work_limit;
	XsUndoVisitor visit_record; /* if NULL, visit_key is called */
	XsKeyVisitor visit_key;
	void *arg;
	bool stopped;
} Range;

void
undo_add(Document *document, int64 ts, XsBytes key, const XsRecord *before)
{
	XsBuf image = {0};

	Assert(document_locked_by_me(document, LockTupleNoKeyExclusive));
	if (before)
		xs_pack_image(&image, before);

	Row row = {{[UNDO_DOCUMENT] = Int64GetDatum(document->id),
				[UNDO_TS] = Int64GetDatum(ts),
				[UNDO_KEY] = bytes_datum(key),
				[UNDO_BEFORE] = bytes_datum(xs_buf_bytes(&image))},
			   {[UNDO_BEFORE] = before == NULL}};

	xs_buf_free(&image);
	table_add(document->store, TABLE_UNDO, &row);
	pfree(DatumGetPointer(row.values[UNDO_KEY]));
	pfree(DatumGetPointer(row.values[UNDO_BEFORE]));
}

bool
undo_find(TableScan *scan, const Document *document, int64 ts, XsBytes key)
{
	scan_where_int8(scan, UNDO_DOCUMENT, BTEqualStrategyNumber, document->id);
	scan_where_bytes(scan, UNDO_KEY, BTEqualStrategyNumber, key);
	scan_where_int8(scan, UNDO_TS, BTEqualStrategyNumber, ts);
	scan_start(scan);
	return scan_next(scan, ForwardScanDirection);
}

/* Starts at a key, after it, or (BTEqualStrategyNumber) at just its rows since the version. */
static void
descend(Range *range, StrategyNumber strategy, XsBytes key)
{
	UndoLog *log = range->log;

	scan_where_int8(log->scan, UNDO_DOCUMENT, BTEqualStrategyNumber, log->document);
	scan_where_bytes(log->scan, UNDO_KEY, strategy, key);
	if (strategy == BTEqualStrategyNumber)
		scan_where_int8(log->scan, UNDO_TS, BTGreaterStrategyNumber, log->since);
	else
		scan_where_bytes(log->scan, UNDO_KEY, BTLessEqualStrategyNumber, range->high);
	scan_start_index_only(log->scan);
	log->work += WORK_PER_DESCENT;
}

/* Reports the current index tuple if it is after the version.  Returns whether it did. */
static bool
report(Range *range, XsBytes key)
{
	TableScan *scan = range->log->scan;
	XsRecord before;

	if (DatumGetInt64(scan_index_column(scan, UNDO_TS)) <= range->log->since)
		return false;
	if (range->visit_record == NULL)
	{
		range->stopped = !range->visit_key(range->arg, key);
		return true;
	}
	if (!scan_fetch(scan))
		return false;

	XsBytes image = scan_bytes(scan, UNDO_BEFORE);

	if (image.data)
		xs_unpack_image(image, key, &before);
	range->visit_record(range->arg, key, image.data ? &before : NULL);
	return true;
}

static bool
scan_range(Range *range, StrategyNumber strategy, XsBytes low)
{
	UndoLog *log = range->log;
	XsKey key;
	int rows = 0;
	bool reported = false;

	key.len = 0;
	for (descend(range, strategy, low); !range->stopped && scan_next_index_tuple(log->scan);)
	{
		XsBytes here = datum_bytes(scan_index_column(log->scan, UNDO_KEY));

		if (++log->work > range->work_limit)
			return false;
		if (!xs_equal(here, xs_key(&key)))
		{
			xs_key_set(&key, here);
			rows = 0;
			reported = false;
		}
		reported = reported || report(range, xs_key(&key));
		if (++rows < ROWS_BEFORE_JUMP)
			continue;
		if (!reported)
			for (descend(range, BTEqualStrategyNumber, xs_key(&key));
				 scan_next_index_tuple(log->scan) && !report(range, xs_key(&key));)
				;
		descend(range, BTGreaterStrategyNumber, xs_key(&key));
	}
	return !range->stopped;
}

void
undo_scan_records(void *log, XsBytes low, XsBytes fence, XsUndoVisitor visit, void *arg)
{
	scan_range(&(Range){log, fence, PG_INT64_MAX, .visit_record = visit, .arg = arg},
			   BTGreaterStrategyNumber, low);
}

bool
undo_scan_keys(UndoLog *log, XsBytes prefix, int64 work_limit, XsKeyVisitor visit, void *arg)
{
	XsKey high;

	xs_key_set(&high, prefix);
	high.data[high.len++] = 0xFF;
	return scan_range(&(Range){log, xs_key(&high), work_limit, .visit_key = visit, .arg = arg},
					  BTGreaterEqualStrategyNumber, prefix);
}
