/*
 * radix_sort.c
 *	  A stable radix sort, from the first byte on.
 *
 * It moves small entries, each with the next seven bytes of its item's string in one integer, so
 * that most passes do not touch the strings.
 */
#include "core/base/radix_sort.h"

/* Groups of at most this many are sorted by insertion. */
#define SMALL_GROUP 16

/* After this many passes over a group a merge sort takes over, which bounds the stack. */
#define MOST_PASSES 16

#define MOST_BITS 8
#define HEAD_BYTES 7

typedef struct Entry
{
	uint64_t head; /* the bytes, padded with zeroes; then their number, plus one if more follow */
	const XsBytes *item;
} Entry;

static inline int
order_entries(const void *a, const void *b)
{
	const Entry *x = a;
	const Entry *y = b;

	return x->head < y->head ? -1 : x->head > y->head ? 1 : xs_compare(*x->item, *y->item);
}

static void
insertion_sort(Entry *entries, size_t count)
{
	for (size_t i = 1; i < count; i++)
	{
		Entry entry = entries[i];
		size_t at = i;

		for (; at > 0 && entries[at - 1].head >= entry.head &&
			   order_entries(&entries[at - 1], &entry) > 0;
			 at--)
			entries[at] = entries[at - 1];
		entries[at] = entry;
	}
}

static void
load_heads(Entry *entries, size_t count, size_t offset)
{
	for (size_t i = 0; i < count; i++)
	{
		XsBytes rest = xs_tail(*entries[i].item, offset);
		uint64_t head = XS_MIN(rest.len, HEAD_BYTES + 1);

		for (size_t at = 0; at < rest.len && at < HEAD_BYTES; at++)
			head |= (uint64_t) rest.data[at] << (56 - 8 * at);
		entries[i].head = head;
	}
}

/* Orders entries by some bits of their heads, and tells where those with each value end. */
static void
distribute(Entry *entries, Entry *spare, size_t count, int shift, size_t digits, size_t *ends)
{
	memset(ends, 0, digits * sizeof(size_t));
	for (size_t i = 0; i < count; i++)
		ends[entries[i].head >> shift & (digits - 1)]++;
	for (size_t digit = 0, start = 0; digit < digits; digit++)
	{
		size_t size = ends[digit];

		ends[digit] = start;
		start += size;
	}
	for (size_t i = 0; i < count; i++)
		spare[ends[entries[i].head >> shift & (digits - 1)]++] = entries[i];
	memcpy(entries, spare, count * sizeof(Entry));
}

/* Sorts entries whose strings agree before an offset, from which their heads are taken. */
static void
sort_group(Entry *entries, Entry *spare, size_t count, size_t offset, int passes)
{
	uint64_t differing = 0;

	if (passes == MOST_PASSES)
	{
		xs_sort(entries, count, sizeof(Entry), order_entries);
		return;
	}
	for (size_t i = 1; i < count; i++)
		differing |= entries[i].head ^ entries[0].head;
	if (differing == 0)
	{
		if ((uint8_t) entries[0].head <= HEAD_BYTES)
			return;
		load_heads(entries, count, offset + HEAD_BYTES);
		sort_group(entries, spare, count, offset + HEAD_BYTES, passes + 1);
		return;
	}

	/* A pass goes by the first bits that are not the same in all heads, about one value each. */
	int bits = XS_MIN(64 - __builtin_clzll(count), MOST_BITS);
	int shift = XS_MAX(64 - bits - __builtin_clzll(differing), 0);
	size_t ends[1 << MOST_BITS];
	size_t done = 0;

	xs_poll();
	distribute(entries, spare, count, shift, (size_t) 1 << bits, ends);

	/* Small groups that follow each other are nearly in order, and are sorted as one. */
	for (size_t digit = 0, start = 0; start < count; start = ends[digit++])
		if (ends[digit] - start > SMALL_GROUP)
		{
			insertion_sort(entries + done, start - done);
			sort_group(entries + start, spare, ends[digit] - start, offset, passes + 1);
			done = ends[digit];
		}
	insertion_sort(entries + done, count - done);
}

void
xs_radix_sort(void *items, size_t count, size_t item_size)
{
	uint8_t *bytes = items;
	size_t ordered = 1;

	if (count <= SMALL_GROUP)
	{
		xs_sort(items, count, item_size, xs_order_bytes);
		return;
	}
	while (ordered < count &&
		   xs_order_bytes(bytes + (ordered - 1) * item_size, bytes + ordered * item_size) <= 0)
		ordered++;
	if (ordered == count)
		return;

	/* The room for the spare entries later holds the sorted items. */
	Entry *entries = xs_alloc(count * (sizeof(Entry) + XS_MAX(sizeof(Entry), item_size)));
	uint8_t *sorted = (uint8_t *) (entries + count);

	for (size_t i = 0; i < count; i++)
		entries[i].item = (const void *) (bytes + i * item_size);
	load_heads(entries, count, 0);
	sort_group(entries, entries + count, count, 0, 0);
	for (size_t i = 0; i < count; i++)
		if (item_size == sizeof(XsBytes))
			((XsBytes *) (entries + count))[i] = *entries[i].item;
		else
			memcpy(sorted + i * item_size, entries[i].item, item_size);
	memcpy(items, sorted, count * item_size);
	xs_free(entries);
}
