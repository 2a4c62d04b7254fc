/*
 * repack.h
 *	  Compresses the values in a draft's pages, and cuts those pages anew.
 *
 * A draft writes values as they are.  They are compressed only once their run overflows, which
 * often saves it from being split.  So a small edit costs no compression, and moves no other byte.
 */
#ifndef XS_COMPRESSION_REPACK_H
#define XS_COMPRESSION_REPACK_H

#include "core/compression/compressor.h"
#include "core/storage/view.h"

/* Returns whether xs_repack_draft() has anything to do.  This is quick for a small edit. */
extern bool xs_draft_overflows(const XsView *draft);

/* Repacks the pages that have overflowed.  The draft then reads its values with the compressor. */
extern void xs_repack_draft(XsView *draft, XsCompressor *compressor);

/*
 * Repacks the pages after a key as a load would pack them, whether the draft has written them or
 * not.  It stops at the end of the key's space, at a page with a very long value, which it leaves
 * as it is, or when it has used up *budget bytes.  Returns the fence that it has reached.
 */
extern XsBytes xs_repack_after(XsView *draft, XsCompressor *compressor, XsBytes key,
							   size_t *budget);

#endif
