/*
 * pieces.c
 *	  Cuts long values into pieces, and joins them again.
 *
 * Where a value is cut is no part of the stored format.  A piece is used by one value at a time,
 * and once retired is never used again, so nothing has to count references.
 */
#include "postgres.h"

#include "core/edit/splice.h"
#include "extension/documents/store/pieces.h"
#include "extension/documents/store/zstd_frame.h"

/* An edit takes a neighbour in, rather than make a piece that is smaller. */
#define PIECE_LEAST_BYTES (XS_LONGEST_PIECE / 4)

/* The low bits of an id number the pieces of one version, and the high ones are its serial. */
#define NUMBER_BITS 24

/* The making of a new value from an old one. */
typedef struct Replacement
{
	PieceWriter *writer;
	XsBytes old;
	XsBytes value;
	XsExtents *extents;
	size_t done; /* so many bytes of the value are in the extents */
	XsSplices splices;
	size_t passed; /* so many splices end before the old piece at hand */
} Replacement;

static void
append_piece(XsExtents *extents, int64 id, size_t size)
{
	XsExtent *last = extents->count ? &extents->items[extents->count - 1] : NULL;

	if (last && last->first + last->count == id && last->size == size)
		last->count++;
	else
		*XS_PUSH(*extents) = (XsExtent){id, 1, size};
}

PieceWriter
pieces_writer(Document *document, int64 serial)
{
	return (PieceWriter){.document = document, .next_id = serial << NUMBER_BITS};
}

/* The sizes of the pieces differ by one at most, so that they make two extents. */
void
pieces_add(PieceWriter *writer, XsBytes value, XsExtents *extents)
{
	Assert(document_locked_by_me(writer->document, LockTupleNoKeyExclusive));
	for (size_t left = (value.len + XS_LONGEST_PIECE - 1) / XS_LONGEST_PIECE; left > 0; left--)
	{
		size_t size = value.len / left;
		Row row = {.values = {[PIECE_DOCUMENT] = Int64GetDatum(writer->document->id),
							  [PIECE_ID] = Int64GetDatum(writer->next_id),
							  [PIECE_CONTENT] = zstd_frame_make(xs_head(value, size))}};

		table_add(writer->document->store, TABLE_PIECE, &row);
		pfree(DatumGetPointer(row.values[PIECE_CONTENT]));
		append_piece(extents, writer->next_id++, size);
		value = xs_tail(value, size);
	}
}

/* Returns where a byte of the old value lies in the new one, if no splice has replaced it. */
static size_t
moved_offset(Replacement *replacement, size_t offset)
{
	const XsSplices *splices = &replacement->splices;

	while (replacement->passed < splices->count &&
		   splices->items[replacement->passed].old_end <= offset)
		replacement->passed++;
	if (replacement->passed == 0)
		return offset;

	const XsSplice *last = &splices->items[replacement->passed - 1];

	return (size_t) (last->text.data - replacement->value.data) + last->text.len + offset -
		   last->old_end;
}

static bool
fills_pieces(size_t bytes)
{
	return bytes == 0 || bytes >= PIECE_LEAST_BYTES;
}

/* Keeps or retires one old piece.  The splices only say where to look for it. */
static void
reuse_piece(Replacement *replacement, int64 id, size_t offset, size_t size)
{
	XsBytes value = replacement->value;
	size_t at = moved_offset(replacement, offset);

	if (offset + size > replacement->old.len || at < replacement->done || at + size > value.len ||
		!fills_pieces(at - replacement->done) || !fills_pieces(value.len - at - size) ||
		memcmp(value.data + at, replacement->old.data + offset, size) != 0)
	{
		append_piece(&replacement->writer->retired, id, size);
		return;
	}
	pieces_add(replacement->writer, xs_tail(xs_head(value, at), replacement->done),
			   replacement->extents);
	append_piece(replacement->extents, id, size);
	replacement->done = at + size;
}

void
pieces_replace(PieceWriter *writer, XsBytes old, const XsExtents *old_extents, XsBytes value,
			   XsExtents *extents)
{
	Replacement replacement = {.writer = writer, .old = old, .value = value, .extents = extents};
	size_t offset = 0;

	xs_splices_find(&replacement.splices, old, value);
	for (size_t i = 0; i < old_extents->count; i++)
	{
		const XsExtent *extent = &old_extents->items[i];

		for (int64 n = 0; n < extent->count; n++, offset += extent->size)
			reuse_piece(&replacement, extent->first + n, offset, extent->size);
	}
	pieces_add(writer, xs_tail(value, replacement.done), extents);
	xs_free(replacement.splices.items);
}

void
pieces_retire(PieceWriter *writer, const XsExtents *extents)
{
	for (size_t i = 0; i < extents->count; i++)
		*XS_PUSH(writer->retired) = extents->items[i];
}

bool
pieces_retired_by_version(TableScan *versions, XsExtents *retired)
{
	return !scan_has_column(versions, VERSION_RETIRED) ||
		   xs_extents_read(retired, scan_bytes(versions, VERSION_RETIRED));
}

void
pieces_scan(TableScan *scan, int64 document, const XsExtent *extent)
{
	scan_where_int8(scan, PIECE_DOCUMENT, BTEqualStrategyNumber, document);
	scan_where_int8(scan, PIECE_ID, BTGreaterEqualStrategyNumber, extent->first);
	scan_where_int8(scan, PIECE_ID, BTLessStrategyNumber, extent->first + extent->count);
	scan_start(scan);
}

bool
pieces_read(TableScan *scan, int64 document, const XsExtents *extents, XsBuf *out)
{
	for (size_t i = 0; i < extents->count; i++)
	{
		const XsExtent *extent = &extents->items[i];
		size_t end = out->len + extent->count * extent->size;

		for (pieces_scan(scan, document, extent); scan_next(scan, ForwardScanDirection);)
			if (!zstd_frame_read(out, scan_bytes(scan, PIECE_CONTENT), extent->size))
				return false;
		if (out->len != end)
			return false;
	}
	return true;
}
