/*
 * stub.h
 *	  What the server stores in place of a run whose one value is cut into pieces.
 *
 * A stub is a format byte, the length of the run's head as a varint, that head, and the value's
 * extents.  The head is all of the run that comes before the value.  An extent is a row of pieces
 * that have consecutive ids and one size, and is three varints: the first id, the count and the
 * size.
 */
#ifndef XS_COMPRESSION_STUB_H
#define XS_COMPRESSION_STUB_H

#include "core/storage/run.h"

#define XS_STUB_FORMAT 0x10

#define XS_LONGEST_PIECE ((size_t) 16 * 1024)

typedef struct XsExtent
{
	int64_t first;
	int64_t count;
	size_t size;
} XsExtent;

/* All zeroes is an empty list. */
typedef XS_ARRAY(XsExtent) XsExtents;

/* Appends a list in its stored form. */
extern void xs_extents_write(XsBuf *out, const XsExtents *extents);

/* Reads a stored list into an empty one.  Returns false if it is malformed. */
extern bool xs_extents_read(XsExtents *extents, XsBytes stored);

/* Returns the length of the value that a list stands for, or 0 if no value is that long. */
extern size_t xs_extents_length(const XsExtents *extents);

/* Returns whether a stored run, or the image in an undo row, is a stub. */
static inline bool
xs_is_stub(XsBytes stored)
{
	return stored.len > 0 && stored.data[0] == XS_STUB_FORMAT;
}

/* Takes a stub apart, into an empty list.  Returns false if it is malformed. */
extern bool xs_stub_read(XsBytes stub, XsBytes *head, XsExtents *extents);

/* Appends the stub for a head and the extents of its value. */
extern void xs_stub_write(XsBuf *out, XsBytes head, const XsExtents *extents);

/* Returns whether a head begins a sound run in a range, whose one value has the given length. */
extern bool xs_stub_head_valid(XsBytes head, size_t value_length, XsBytes low, XsBytes fence);

#endif
