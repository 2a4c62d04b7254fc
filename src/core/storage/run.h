/*
 * run.h
 *	  Records, and the runs that they are packed into.
 *
 * A run is a format byte and then records in key order, each of them:
 *
 *	varint	how many leading bytes the key shares with the one before (all that it does)
 *	byte	kind << 5 | the length of the rest of the key; 31 means that a varint holds it
 *	bytes	the rest of the key
 *	varint	the name's code, in an element, attribute or processing instruction
 *	varint, bytes	the value, in all but an index record
 *
 * On the server a value may be compressed.  It then begins with the number of a symbol table, a
 * byte that XML does not allow.  Code that only moves records between runs need not tell the two
 * apart.
 *
 * Decoding checks every bound, so a damaged run is an error and never a stray read.
 */
#ifndef XS_STORAGE_RUN_H
#define XS_STORAGE_RUN_H

#include "core/storage/key.h"

#define XS_RUN_FORMAT 1

/* The same, with compressed values.  A release that would take those for text refuses it. */
#define XS_RUN_FORMAT_COMPRESSED 2

/*
 * A run is filled to the first size and split above the second, so that its row fits in the tenth
 * of a page that the table keeps free.  Larger runs would make scans a little quicker, but need
 * more free space and more WAL for each commit.
 */
#define XS_RUN_FILL 664
#define XS_RUN_SPLIT 736

/* A row holds three whole keys, so with long ones a run grows, or it would hold little else. */
#define XS_RUN_SIZE(size, key) ((size) + 2 * (key).len)

/* Stored values.  Those up to XS_PI have a name. */
typedef enum XsKind
{
	XS_ELEMENT = 0, /* the value holds its namespace declarations (see scope.h) */
	XS_ATTRIBUTE = 1,
	XS_PI = 2,
	XS_TEXT = 3,
	XS_COMMENT = 4,
	XS_ROOT = 5,
	XS_META = 6, /* the DOCTYPE, or a name */
	XS_INDEX = 7,
	XS_NAMESPACE = 8 /* in XPath results only */
} XsKind;

typedef struct XsRecord
{
	XsBytes key;
	XsKind kind;
	uint32_t name;
	XsBytes value;
} XsRecord;

/* A document has at most so many symbol tables, numbered from 0. */
#define XS_SYMBOL_TABLES 8

/* Returns whether values of a kind are XML characters, and so may be compressed. */
static inline bool
xs_kind_has_text(XsKind kind)
{
	return kind >= XS_ATTRIBUTE && kind <= XS_COMMENT;
}

/* Returns whether the value of a record, as it lies in a run, is compressed. */
static inline bool
xs_is_compressed(const XsRecord *record)
{
	return record->value.len > 0 && record->value.data[0] < XS_SYMBOL_TABLES &&
		   xs_kind_has_text(record->kind);
}

/* A record as it lies in a run: record.key is only what follows the shared bytes. */
typedef struct XsPacked
{
	size_t shared;
	XsRecord record;
} XsPacked;

/* Decodes the record at from, and returns where the next begins, or NULL if it is damaged. */
extern const uint8_t *xs_unpack_any(const uint8_t *from, const uint8_t *end, XsPacked *packed);

extern void xs_run_damaged(void) __attribute__((noreturn));

/* The longest head of a record that the short way below may read. */
#define XS_UNPACK_AHEAD 40

/*
 * The same, but raising an error.  Nearly all varints are one byte long, and take the short way.
 * That needs XS_UNPACK_AHEAD readable bytes, which "padded" promises even past the end.
 */
static inline __attribute__((always_inline)) const uint8_t *
xs_unpack(const uint8_t *from, const uint8_t *end, bool padded, XsPacked *packed)
{
	if ((padded || end - from >= XS_UNPACK_AHEAD) && from[0] < 0x80 && (from[1] & 31) != 31)
	{
		XsKind kind = from[1] >> 5;
		const uint8_t *at = from + 2 + (from[1] & 31);
		uint32_t name = kind <= XS_PI ? at[0] : 0;
		size_t len = 0;

		packed->shared = from[0];
		packed->record.key = xs_bytes(from + 2, from[1] & 31);
		packed->record.kind = kind;
		at += kind <= XS_PI;
		if (name >= 0x80 && at[0] < 0x80)
			name = (name & 0x7F) | (uint32_t) *at++ << 7;
		else if (name >= 0x80)
			goto slow;
		if (kind != XS_INDEX && (len = *at++) >= 0x80)
		{
			if (at[0] >= 0x80)
				goto slow;
			len = (len & 0x7F) | (size_t) *at++ << 7;
		}
		if ((ptrdiff_t) len <= end - at)
		{
			packed->record.name = name;
			packed->record.value = xs_bytes(at, len);
			return at + len;
		}
	}
slow:;
	XsPacked unpacked;

	from = xs_unpack_any(from, end, &unpacked);
	if (from == NULL)
		xs_run_damaged();
	*packed = unpacked;
	return from;
}

/* Appends a record, whose key shares that many bytes with the one before. */
extern void xs_pack(XsBuf *run, const XsRecord *record, size_t shared);

/* A record without its key, as the undo log keeps it: a run of one record with an empty key. */
extern void xs_pack_image(XsBuf *out, const XsRecord *record);
extern void xs_unpack_image(XsBytes image, XsBytes key, XsRecord *record);

/* Reads a run from its start. */
typedef struct XsRunReader
{
	const uint8_t *next;
	const uint8_t *end;
	XsRecord record;
	uint8_t key[XS_KEY_ROOM];
} XsRunReader;

extern void xs_run_check_format(XsBytes run);
extern void xs_run_open(XsRunReader *reader, XsBytes run);
extern bool xs_run_next(XsRunReader *reader);

/*
 * Takes two readers that are at equal keys, and passes the records after those that have equal
 * bytes in both runs.  Each may then only be moved on.
 */
extern void xs_run_skip_equal(XsRunReader *a, XsRunReader *b);

/* What is wrong with a run whose keys should lie in (low, fence], or NULL.  Raises no error. */
extern const char *xs_run_fault(XsBytes run, XsBytes low, XsBytes fence);

/* Writes one run. */
typedef struct XsRunWriter
{
	XsBuf run;
	XsKey last;
} XsRunWriter;

/* The buffer, which must have been initialised, is used again. */
extern void xs_run_begin(XsRunWriter *writer);
extern void xs_run_add(XsRunWriter *writer, const XsRecord *record);

/* Cuts a stream of records into runs that cover a range of keys without a gap. */
typedef void (*XsRunSink)(void *arg, XsBytes low, XsBytes fence, XsBytes run);

typedef struct XsPacker
{
	XsRunWriter writer;
	XsKey low;
	size_t fill;
	XsRunSink sink;
	void *arg;
} XsPacker;

extern void xs_packer_begin(XsPacker *packer, XsBytes low, size_t fill, XsRunSink sink, void *arg);
extern void xs_packer_add(XsPacker *packer, const XsRecord *record);
extern void xs_packer_end(XsPacker *packer, XsBytes fence);

#endif
