/*
 * pieces.h
 *	  The table of pieces, into which long values are cut.  A piece never changes.
 *
 * A value is given by a list of extents.  An extent is a row of pieces that have consecutive ids
 * and one size, and is stored as three varints: the first id, the count and the size.
 */
#ifndef DOCUMENTS_PIECES_H
#define DOCUMENTS_PIECES_H

#include "extension/documents/store/document.h"

#define PIECE_MOST_BYTES ((size_t) 16 * 1024)

typedef struct Extent
{
	int64 first;
	int64 count;
	size_t size;
} Extent;

/* All zeroes is an empty list. */
typedef XS_ARRAY(Extent) Extents;

/* Appends a list in its stored form. */
extern void extents_write(XsBuf *out, const Extents *extents);

/* Reads a stored list into an empty one.  Returns false if it is malformed. */
extern bool extents_read(Extents *extents, XsBytes stored);

/* Returns the length of the value that a list stands for, or 0 if no value is that long. */
extern size_t extents_length(const Extents *extents);

/* What one version does to the pieces of its document. */
typedef struct PieceWriter
{
	Document *document;
	int64 next_id;
	Extents retired; /* the pieces that the version before was the last to use */
} PieceWriter;

/* Makes the writer for the version with this serial, which gives it ids of its own. */
extern PieceWriter pieces_writer(Document *document, int64 serial);

/* Stores a value as new pieces, and appends them to a list. */
extern void pieces_add(PieceWriter *writer, XsBytes value, Extents *extents);

/* Does the same, but keeps those pieces of an old value that it can, and retires the others. */
extern void pieces_replace(PieceWriter *writer, XsBytes old, const Extents *old_extents,
						   XsBytes value, Extents *extents);

/* Retires all pieces of a value. */
extern void pieces_retire(PieceWriter *writer, const Extents *extents);

/* Does what extents_read() does, for the version at which a scan of the commit log is. */
extern bool pieces_retired_by_version(TableScan *versions, Extents *retired);

/* Starts a scan of INDEX_PIECE for those pieces of an extent that exist. */
extern void pieces_scan(TableScan *scan, int64 document, const Extent *extent);

/* Appends a value to out, with a scan of INDEX_PIECE.  Returns false if a piece is lost or damaged.
 */
extern bool pieces_read(TableScan *scan, int64 document, const Extents *extents, XsBuf *out);

#endif
