/*
 * pieces.h
 *	  The table of pieces, into which long values are cut.  A piece never changes.
 */
#ifndef DOCUMENTS_PIECES_H
#define DOCUMENTS_PIECES_H

#include "core/compression/stub.h"
#include "extension/documents/store/document.h"

/* What one version does to the pieces of its document. */
typedef struct PieceWriter
{
	Document *document;
	int64 next_id;
	XsExtents retired; /* the pieces that the version before was the last to use */
} PieceWriter;

/* Makes the writer for the version with this serial, which gives it ids of its own. */
extern PieceWriter pieces_writer(Document *document, int64 serial);

/* Stores a value as new pieces, and appends them to a list. */
extern void pieces_add(PieceWriter *writer, XsBytes value, XsExtents *extents);

/* Does the same, but keeps those pieces of an old value that it can, and retires the others. */
extern void pieces_replace(PieceWriter *writer, XsBytes old, const XsExtents *old_extents,
						   XsBytes value, XsExtents *extents);

/* Retires all pieces of a value. */
extern void pieces_retire(PieceWriter *writer, const XsExtents *extents);

/* Does what xs_extents_read() does, for the version at which a scan of the commit log is. */
extern bool pieces_retired_by_version(TableScan *versions, XsExtents *retired);

/* Starts a scan of INDEX_PIECE for those pieces of an extent that exist. */
extern void pieces_scan(TableScan *scan, int64 document, const XsExtent *extent);

/* Appends a value to out, with a scan of INDEX_PIECE.  Returns false if a piece is lost or damaged.
 */
extern bool pieces_read(TableScan *scan, int64 document, const XsExtents *extents, XsBuf *out);

#endif
