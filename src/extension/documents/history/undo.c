/*
 * undo.c
 *	  Reads undo rows by key.
 *
 * A key's record as of a version is in its first row after that version.  A busy key has very many
 * rows, so a scan that meets more than a few of them jumps over the rest.
 */
#include "postgres.h"

#include "extension/documents/history/undo.h"
#include "extension/documents/store/long_runs.h"

#define ROWS_BEFORE_JUMP 32
#define WORK_PER_DESCENT 16

typedef struct Range
{
	UndoLog *log;
	XsBytes prefix;
	XsBytes high;
	int64 until; /* rows from this ts on are not reported */
	int64 work_limit;
	bool keys_only; /* says which of these two is called */
	XsUndoVisitor visit_record;
	XsKeyVisitor visit_key;
	void *arg;
	bool stopped;
} Range;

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

	scan_where_int8(log->scan, UNDO_DOCUMENT, BTEqualStrategyNumber, log->document->id);
	scan_where_bytes(log->scan, UNDO_KEY, strategy, key);
	if (strategy == BTEqualStrategyNumber)
		scan_where_int8(log->scan, UNDO_TS, BTGreaterStrategyNumber, log->since);
	else
		scan_where_bytes(log->scan, UNDO_KEY, BTLessEqualStrategyNumber, range->high);
	scan_start_index_only(log->scan);
	log->work += WORK_PER_DESCENT;
}

static void
report_image(Range *range, XsBytes key, XsBytes image)
{
	XsBuf long_run = {0};
	XsRecord before;

	if (xs_is_stub(image))
	{
		if (!stub_expand(range->log->document, range->log->snapshot, image, &long_run))
			xs_run_damaged();
		image = xs_buf_bytes(&long_run);
	}
	if (image.data)
		xs_unpack_image(image, key, &before);
	range->visit_record(range->arg, key, image.data ? &before : NULL);
	xs_buf_free(&long_run);
}

/* Reports the current index tuple if it counts.  Returns whether the key is done with. */
static bool
report(Range *range, XsBytes key)
{
	TableScan *scan = range->log->scan;
	int64 ts = DatumGetInt64(scan_index_column(scan, UNDO_TS));

	if (ts <= range->log->since)
		return false;
	if (ts >= range->until || !xs_starts_with(key, range->prefix))
		return true;
	if (range->keys_only)
	{
		range->stopped = !range->visit_key(range->arg, key);
		return true;
	}
	if (!scan_fetch(scan))
		return false;
	report_image(range, key, scan_bytes(scan, UNDO_BEFORE));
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
undo_scan_records(UndoLog *log, XsBytes low, XsBytes fence, int64 until, XsUndoVisitor visit,
				  void *arg)
{
	scan_range(
		&(Range){log, XS_EMPTY, fence, until, PG_INT64_MAX, .visit_record = visit, .arg = arg},
		BTGreaterStrategyNumber, low);
}

/* Makes a key that is above all with a prefix.  Inside an index key, any byte may follow that. */
static XsBytes
above_prefix(XsKey *above, XsBytes prefix)
{
	xs_key_set(above, prefix);
	while (above->len > 0 && above->data[above->len - 1] == 0xFF)
		above->len--;
	if (above->len == 0)
		return XS_LAST_FENCE;
	above->data[above->len - 1]++;
	return xs_key(above);
}

bool
undo_scan_keys(UndoLog *log, XsBytes prefix, int64 work_limit, XsKeyVisitor visit, void *arg)
{
	XsKey high;

	return scan_range(&(Range){log, prefix, above_prefix(&high, prefix), PG_INT64_MAX, work_limit,
							   .keys_only = true, .visit_key = visit, .arg = arg},
					  BTGreaterEqualStrategyNumber, prefix);
}
