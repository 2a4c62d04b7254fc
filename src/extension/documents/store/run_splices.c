/*
 * run_splices.c
 *	  Reads and writes the splices in front of a stored run.
 *
 * This file uses only the core, so that it can be fuzzed without a server.
 */
#include "extension/documents/store/run_splices.h"

#define SMALLEST_SPLICE 4
#define MOST_SPLICES (RUN_SPLICES_SIZE / SMALLEST_SPLICE)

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

/* Returns the one splice that leads from a string to another and keeps the most at both ends. */
static Splice
splice_between(XsBytes old, XsBytes new)
{
	size_t start = xs_common(old, new);
	size_t most = XS_MIN(old.len, new.len) - start;
	size_t end = 0;

	while (end + 8 <= most &&
		   memcmp(old.data + old.len - end - 8, new.data + new.len - end - 8, 8) == 0)
		end += 8;
	while (end < most && old.data[old.len - end - 1] == new.data[new.len - end - 1])
		end++;
	return (Splice){start, old.len - start - end,
					xs_bytes(new.data + start, new.len - start - end)};
}

XsBytes
run_splices_add(XsBytes stored, XsBytes run, size_t room, XsBuf *buffer)
{
	Splices splices;
	XsBytes old = parse(stored, &splices) ? apply_all(&splices, stored.len, buffer) : (XsBytes){0};

	xs_assert(!starts_with_splice(run));

	/* A run that keeps its length is logged from its first changed byte anyway. */
	if (old.data == NULL || (splices.count == 0 && old.len == run.len))
		return run;

	Splice splice = splice_between(old, run);

	buffer->len = 0;
	xs_buf_byte(buffer, RUN_SPLICE_FORMAT);
	xs_buf_varint(buffer, splice.offset);
	xs_buf_varint(buffer, splice.removed);
	xs_buf_varint(buffer, splice.inserted.len);
	xs_buf_add(buffer, splice.inserted);
	xs_buf_add(buffer, stored);
	return buffer->len <= XS_MIN(room, splices.base.len + RUN_SPLICES_SIZE) ? xs_buf_bytes(buffer)
																			: run;
}
