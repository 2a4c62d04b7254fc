/*
 * zstd_frame.h
 *	  Compression for the rows that hold many kilobytes: undo runs and pieces.
 *
 * A frame is stored as Zstandard writes it, with its size and a checksum.
 */
#ifndef DOCUMENTS_ZSTD_FRAME_H
#define DOCUMENTS_ZSTD_FRAME_H

#include "core/base/bytes.h"

/* Compresses bytes into a new bytea value. */
extern Datum zstd_frame_make(XsBytes content);

/* Appends a frame's content to out.  Returns false if it is damaged or holds more than "most". */
extern bool zstd_frame_read(XsBuf *out, XsBytes frame, size_t most);

#endif
