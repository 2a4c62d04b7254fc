/*
 * undo_runs.c
 *	  Writes and unpacks the rows of undo runs.
 */
#include "postgres.h"

#include "extension/documents/history/undo_runs.h"
#include "extension/documents/store/long_runs.h"
#include "extension/documents/store/zstd_frame.h"

/* More would compress a little better, but a lookup in an earlier version unpacks all of it. */
#define FILL_BYTES ((size_t) 32 * 1024)

/* The last run may be the stub of the longest value, with an extent for each piece. */
#define MOST_BYTES (4 * XS_MEGABYTE)

void
undo_runs_add(UndoRunWriter *writer, const XsPage *page)
{
	if (writer->content.len >= FILL_BYTES || !xs_equal(writer->fence, page->low))
		undo_runs_flush(writer);
	if (writer->content.len == 0)
		writer->low = page->low;
	xs_run_sequence_add(&writer->content, page->fence,
						long_runs_stored_before(writer->document, page));
	writer->fence = page->fence;
}

void
undo_runs_flush(UndoRunWriter *writer)
{
	if (writer->content.len == 0)
		return;

	Row row = {.values = {[UNDO_RUN_DOCUMENT] = Int64GetDatum(writer->document->id),
						  [UNDO_RUN_TS] = Int64GetDatum(writer->ts),
						  [UNDO_RUN_FENCE] = bytes_datum(writer->fence),
						  [UNDO_RUN_LOW] = bytes_datum(writer->low),
						  [UNDO_RUN_RUNS] = zstd_frame_make(xs_buf_bytes(&writer->content))}};

	Assert(writer->content.len <= MOST_BYTES);
	table_add(writer->document->store, TABLE_UNDO_RUN, &row);
	for (int column = UNDO_RUN_FENCE; column <= UNDO_RUN_RUNS; column++)
		pfree(DatumGetPointer(row.values[column]));
	writer->content.len = 0;
	writer->count++;
}

int32
undo_runs_of_version(TableScan *versions)
{
	return DatumGetInt32(scan_column_or_zero(versions, VERSION_UNDO_RUNS));
}

bool
undo_run_unpack(XsBuf *content, XsBytes stored)
{
	Assert(content->len == 0);
	return zstd_frame_read(content, stored, MOST_BYTES);
}
