/*
 * run_splices.c
 *	  Reads and writes the splices in front of a stored run.
 *
 * This file uses only the core, so that it can be fuzzed without a server.
 */
#include "extension/documents/store/run_splices.h"

#define SMALLEST_SPLICE 4
#define MOST_SPLICES (RUN_SPLICES_SIZE / SMALLEST_SPLICE)

/* A change of so few bytes, in a run that keeps its length, is not worth a splice. */
#define FEW_BYTES 48

/* See write_splices(). */
#define ANCHOR_SIZE 16
#define DEPTH 3

typedef struct Splice
{
	uint64_t offset;
	uint64_t removed;
	XsBytes inserted;
} Splice;

typedef struct Splices
{
	Splice items[MOST_SPLICES]; /* the newest first */
	size_t count;
	XsBytes base; /* the run that the oldest applies to */
} Splices;

static bool
starts_with_splice(XsBytes stored)
{
	return stored.len > 0 && stored.data[0] == RUN_SPLICE_FORMAT;
}

static bool
parse(XsBytes stored, Splices *splices)
{
	uint64_t len;

	for (splices->count = 0; starts_with_splice(stored); stored = xs_tail(stored, len))
	{
		if (splices->count == MOST_SPLICES)
			return false;

		Splice *splice = &splices->items[splices->count++];

		stored = xs_tail(stored, 1);
		if (!xs_take_varint(&stored, &splice->offset) ||
			!xs_take_varint(&stored, &splice->removed) || !xs_take_varint(&stored, &len) ||
			len > stored.len)
			return false;
		splice->inserted = xs_head(stored, len);
	}
	splices->base = stored;
	return true;
}

static bool
apply(XsBuf *run, const Splice *splice)
{
	if (splice->offset > run->len || splice->removed > run->len - splice->offset)
		return false;

	uint8_t *at = run->data + splice->offset;

	memmove(at + splice->inserted.len, at + splice->removed,
			run->len - splice->offset - splice->removed);
	xs_bytes_copy(at, splice->inserted);
	run->len = run->len - splice->removed + splice->inserted.len;
	return true;
}

/* Applies parsed splices.  No state on the way is longer than the stored bytes. */
static XsBytes
apply_all(const Splices *splices, size_t stored_len, XsBuf *buffer)
{
	if (splices->count == 0)
		return splices->base;
	buffer->len = 0;
	if (buffer->room < stored_len)
		xs_buf_grow(buffer, stored_len);
	xs_buf_add(buffer, splices->base);
	for (size_t i = splices->count; i-- > 0;)
		if (!apply(buffer, &splices->items[i]))
			return (XsBytes){0};
	return xs_buf_bytes(buffer);
}

XsBytes
run_splices_apply(XsBytes stored, XsBuf *buffer)
{
	Splices splices;

	return parse(stored, &splices) ? apply_all(&splices, stored.len, buffer) : (XsBytes){0};
}

/* Returns how many bytes two strings have in common at their ends. */
static size_t
common_end(XsBytes a, XsBytes b)
{
	size_t most = XS_MIN(a.len, b.len);
	size_t end = 0;

	while (end + 8 <= most && memcmp(a.data + a.len - end - 8, b.data + b.len - end - 8, 8) == 0)
		end += 8;
	while (end < most && a.data[a.len - end - 1] == b.data[b.len - end - 1])
		end++;
	return end;
}

/* Returns the first place in a string where an anchor's bytes stand, or 0 if there is none. */
static size_t
find_anchor(XsBytes string, const uint8_t *anchor)
{
	for (size_t at = 1; at + ANCHOR_SIZE <= string.len; at++)
		if (memcmp(string.data + at, anchor, ANCHOR_SIZE) == 0)
			return at;
	return 0;
}

/*
 * Appends splices that turn the part of a run at an offset into other bytes.  The last is applied
 * first, so no splice moves the place of another.  Where two edits lie far apart, the bytes in the
 * middle are found again, and each side is treated by itself, up to a depth.
 */
static void
write_splices(XsBuf *out, size_t offset, XsBytes old, XsBytes new, int depth)
{
	size_t start = xs_common(old, new);
	size_t end = common_end(xs_tail(old, start), xs_tail(new, start));

	offset += start;
	old = xs_bytes(old.data + start, old.len - start - end);
	new = xs_bytes(new.data + start, new.len - start - end);

	size_t middle = old.len / 2;
	size_t found = depth > 0 && middle >= ANCHOR_SIZE ? find_anchor(new, old.data + middle) : 0;

	if (found > 0)
	{
		write_splices(out, offset, xs_head(old, middle), xs_head(new, found), depth - 1);
		write_splices(out, offset + middle, xs_tail(old, middle), xs_tail(new, found), depth - 1);
	}
	else if (old.len + new.len > 0)
	{
		xs_buf_byte(out, RUN_SPLICE_FORMAT);
		xs_buf_varint(out, offset);
		xs_buf_varint(out, old.len);
		xs_buf_varint(out, new.len);
		xs_buf_add(out, new);
	}
}

/* PostgreSQL logs a run that keeps its length from its first changed byte to its last. */
static bool
logs_little(XsBytes stored, XsBytes run)
{
	return stored.len == run.len &&
		   xs_common(stored, run) + common_end(stored, run) + FEW_BYTES >= run.len;
}

/* Fills a buffer with splices from one run to another, and the bytes that stand for the first. */
static size_t
splice_onto(XsBuf *out, XsBytes stored, XsBytes old, XsBytes new)
{
	out->len = 0;
	write_splices(out, 0, old, new, DEPTH);
	xs_buf_add(out, stored);
	return out->len;
}

XsBytes
run_splices_add(XsBytes stored, XsBytes run, size_t room, XsBuf *buffer)
{
	Splices splices;
	XsBuf applied = {0};

	xs_assert(!starts_with_splice(run));
	if (logs_little(stored, run) || !parse(stored, &splices))
		return run;

	XsBytes old = apply_all(&splices, stored.len, &applied);
	size_t most = XS_MIN(room, splices.base.len + RUN_SPLICES_SIZE);

	/* Where the same places are edited again and again, a few splices can stand for all. */
	bool fits = old.data && (splice_onto(buffer, stored, old, run) <= most ||
							 splice_onto(buffer, splices.base, splices.base, run) <=
								 XS_MIN(room, splices.base.len + RUN_SPLICES_SIZE / 2));

	xs_buf_free(&applied);
	return fits ? xs_buf_bytes(buffer) : run;
}
