/*
 * stub.c
 *	  The codec of stubs and extents.
 */
#include "core/compression/stub.h"

void
xs_extents_write(XsBuf *out, const XsExtents *extents)
{
	for (size_t i = 0; i < extents->count; i++)
	{
		xs_buf_varint(out, extents->items[i].first);
		xs_buf_varint(out, extents->items[i].count);
		xs_buf_varint(out, extents->items[i].size);
	}
}

bool
xs_extents_read(XsExtents *extents, XsBytes stored)
{
	for (uint64_t first, count, size; stored.len > 0;)
	{
		if (!xs_take_varint(&stored, &first) || !xs_take_varint(&stored, &count) ||
			!xs_take_varint(&stored, &size) || first > INT64_MAX / 2 || count == 0 ||
			count > INT32_MAX || size == 0 || size > XS_LONGEST_PIECE)
			return false;
		*XS_PUSH(*extents) = (XsExtent){(int64_t) first, (int64_t) count, size};
	}
	return true;
}

size_t
xs_extents_length(const XsExtents *extents)
{
	uint64_t len = 0;

	for (size_t i = 0; i < extents->count && len <= XS_MAX_DOCUMENT; i++)
		len += extents->items[i].count * (uint64_t) extents->items[i].size;
	return len <= XS_MAX_DOCUMENT ? len : 0;
}

bool
xs_stub_read(XsBytes stub, XsBytes *head, XsExtents *extents)
{
	XsBytes rest = xs_tail(stub, 1);
	uint64_t len;

	xs_assert(xs_is_stub(stub));
	if (!xs_take_varint(&rest, &len) || len == 0 || len >= rest.len)
		return false;
	*head = xs_head(rest, len);
	return xs_extents_read(extents, xs_tail(rest, len));
}

void
xs_stub_write(XsBuf *out, XsBytes head, const XsExtents *extents)
{
	xs_buf_byte(out, XS_STUB_FORMAT);
	xs_buf_varint(out, head.len);
	xs_buf_add(out, head);
	xs_extents_write(out, extents);
}

/* The head is tested with an empty value in place of its own. */
bool
xs_stub_head_valid(XsBytes head, size_t value_length, XsBytes low, XsBytes fence)
{
	XsBuf run = {0};
	XsPacked packed;

	xs_buf_varint(&run, value_length);

	size_t rest = head.len - run.len;
	bool sound = head.len > run.len && xs_equal(xs_tail(head, rest), xs_buf_bytes(&run));

	if (sound)
	{
		xs_buf_set(&run, xs_head(head, rest));
		xs_buf_byte(&run, 0);

		const uint8_t *end = run.data + run.len;

		/* The last test tells that the byte before the zero is no part of the length. */
		sound = xs_run_fault(xs_buf_bytes(&run), low, fence) == NULL &&
				xs_unpack_any(run.data + 1, end, &packed) == end &&
				packed.record.kind != XS_INDEX && packed.record.value.len == 0 &&
				(end[-2] < 0x80 || packed.record.key.data + packed.record.key.len == end - 1);
	}
	xs_buf_free(&run);
	return sound;
}
