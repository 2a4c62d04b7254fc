/*
 * zstd_frame.c
 *	  Calls of Zstandard.  Making a context takes longer than a frame, so a session keeps its own.
 */
#include "postgres.h"

#include <zstd.h>

#include "extension/documents/store/zstd_frame.h"
#include "extension/pg/datum.h"

#define LEVEL 1

static void
require_memory(bool has_memory)
{
	if (!has_memory)
		ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
}

Datum
zstd_frame_make(XsBytes content)
{
	static ZSTD_CCtx *context;
	size_t room = ZSTD_compressBound(content.len);
	struct varlena *frame = palloc(VARHDRSZ + room);

	require_memory(context || (context = ZSTD_createCCtx()) != NULL);
	ZSTD_CCtx_setParameter(context, ZSTD_c_compressionLevel, LEVEL);
	ZSTD_CCtx_setParameter(context, ZSTD_c_checksumFlag, 1);

	size_t len = ZSTD_compress2(context, VARDATA(frame), room, content.data, content.len);

	require_memory(!ZSTD_isError(len));
	SET_VARSIZE(frame, VARHDRSZ + len);
	return PointerGetDatum(frame);
}

bool
zstd_frame_read(XsBuf *out, XsBytes frame, size_t most)
{
	static ZSTD_DCtx *context;

	/* Its codes for an unknown size and for an error are larger than any size. */
	unsigned long long len = ZSTD_getFrameContentSize(frame.data, frame.len);

	if (len == 0 || len > most)
		return false;
	require_memory(context || (context = ZSTD_createDCtx()) != NULL);
	if (len > out->room - out->len)
		xs_buf_grow(out, len);
	if (ZSTD_decompressDCtx(context, out->data + out->len, len, frame.data, frame.len) != len)
		return false;
	out->len += len;
	return true;
}
