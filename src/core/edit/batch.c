/*
 * batch.c
 *	  Writes many records to a draft at once.
 */
#include "core/edit/batch.h"

#include "core/storage/draft.h"

#define BATCH_BYTES XS_MEGABYTE

void
xs_batch_flush(XsBatch *batch)
{
	if (batch->writer.run.len > 0)
		xs_draft_merge(batch->view, xs_buf_bytes(&batch->writer.run));
	xs_buf_free(&batch->writer.run);
}

void
xs_batch_put(XsBatch *batch, const XsRecord *record)
{
	XsRunWriter *writer = &batch->writer;

	if (record->value.len > BATCH_BYTES || writer->run.len > BATCH_BYTES ||
		xs_compare(record->key, xs_key(&writer->last)) <= 0)
		xs_batch_flush(batch);
	if (record->value.len > BATCH_BYTES)
	{
		xs_draft_put(batch->view, record);
		return;
	}
	if (writer->run.len == 0)
		xs_run_begin(writer);
	xs_run_add(writer, record);
}

void
xs_batch_delete(XsBatch *batch, XsBytes key)
{
	xs_batch_put(batch, &(XsRecord){key, XS_ROOT, 0, XS_EMPTY});
}
