/*
 * key_sort.c
 *	  Sorts keys in batches, and merges those from temporary files if there are several.
 */
#include "postgres.h"

#include "lib/binaryheap.h"
#include "miscadmin.h"
#include "port/pg_bswap.h"
#include "utils/logtape.h"

#include "extension/documents/store/key_sort.h"

#define BATCH_BYTES (24 * XS_MEGABYTE)
#define PREFETCH_DISTANCE 16
#define TAPE_BUFFER ((size_t) 4 * BLCKSZ)

typedef struct SortedKey
{
	uint16 len;
	uint8 data[];
} SortedKey;

typedef struct Item
{
	uint64 prefix; /* the eight bytes after the space, padded with zeroes */
	const SortedKey *key;
} Item;

/* A sorted batch in a temporary file, and the key that was last read from it. */
typedef struct Tape
{
	LogicalTape *tape;
	XsKey key;
} Tape;

struct KeySort
{
	XS_ARRAY(Item) items;
	XsArena keys;
	size_t bytes; /* that the batch takes while it is sorted */
	LogicalTapeSet *tape_set;
	XS_ARRAY(Tape) tapes;
};

KeySort *
key_sort_begin(void)
{
	return palloc0(sizeof(KeySort));
}

static XsBytes
key_of(const Item *item)
{
	return xs_bytes(item->key->data, item->key->len);
}

static int
order_items(const void *a, const void *b)
{
	XsBytes first = key_of(a);
	XsBytes second = key_of(b);
	int order = memcmp(first.data, second.data, Min(first.len, second.len));

	return order ? order : (first.len > second.len) - (first.len < second.len);
}

/* Copies items in the order of one byte of their prefixes, given how many have each value there. */
static void
distribute(const Item *from, Item *to, size_t count, int byte, const size_t counts[256])
{
	Item *next[256];

	for (int value = 0; value < 256; to += counts[value++])
		next[value] = to;
	for (size_t i = 0; i < count; i++)
		*next[(uint8) (from[i].prefix >> 8 * byte)]++ = from[i];
}

/* Sorts items by their prefixes, and keeps the order of those with the same. */
static void
sort_by_prefix(Item *items, size_t count)
{
	size_t counts[sizeof(uint64)][256] = {0};
	Item *spare = xs_alloc(count * sizeof(Item));

	for (size_t i = 0; i < count; i++)
		for (int byte = 0; byte < 8; byte++)
			counts[byte][(uint8) (items[i].prefix >> 8 * byte)]++;
	for (int byte = 0; byte < 8; byte += 2)
	{
		CHECK_FOR_INTERRUPTS();
		distribute(items, spare, count, byte, counts[byte]);
		distribute(spare, items, count, byte + 1, counts[byte + 1]);
	}
	xs_free(spare);
}

/* Passes the batch's keys to a sink in order, and empties it. */
static void
drain_batch(KeySort *sort, XsIndexKeySink sink, void *arg)
{
	Item *items = sort->items.items;
	size_t count = sort->items.count;

	sort_by_prefix(items, count);
	for (size_t from = 0, to = 1; from < count; to++)
	{
		/* The keys lie in the order of their arrival, and so far apart. */
		if (to + PREFETCH_DISTANCE < count)
			__builtin_prefetch(items[to + PREFETCH_DISTANCE].key);
		if (to < count && items[to].prefix == items[from].prefix)
			continue;
		if (to - from > 1)
			xs_sort(items + from, to - from, sizeof(Item), order_items);
		for (; from < to; from++)
			sink(arg, key_of(&items[from]));
	}
	sort->items.count = sort->bytes = 0;
	xs_arena_free(&sort->keys);
}

static void
write_key(void *tape, XsBytes key)
{
	uint16 len = (uint16) key.len;

	LogicalTapeWrite(tape, &len, sizeof(len));
	LogicalTapeWrite(tape, unconstify(uint8 *, key.data), len);
}

/* Reads a tape's next key.  Returns false at its end. */
static bool
read_key(Tape *tape)
{
	uint16 len;

	if (LogicalTapeRead(tape->tape, &len, sizeof(len)) == 0)
		return false;
	if (len > XS_KEY_ROOM || LogicalTapeRead(tape->tape, tape->key.data, len) != len)
		ereport(ERROR, errcode(ERRCODE_IO_ERROR), errmsg("temporary file of a sort is damaged"));
	tape->key.len = len;
	return true;
}

static void
spill(KeySort *sort)
{
	if (sort->tape_set == NULL)
		sort->tape_set = LogicalTapeSetCreate(false, NULL, -1);

	LogicalTape *tape = LogicalTapeCreate(sort->tape_set);

	drain_batch(sort, write_key, tape);
	LogicalTapeRewindForRead(tape, TAPE_BUFFER);
	XS_PUSH(sort->tapes)->tape = tape;
}

void
key_sort_add(void *arg, XsBytes key)
{
	KeySort *sort = arg;
	uint64 prefix = 0;

	Assert(key.len > 0 && key.len < XS_KEY_ROOM);
	if (sort->bytes > BATCH_BYTES)
		spill(sort);

	SortedKey *copy = xs_arena_zalloc(&sort->keys, sizeof(SortedKey) + key.len);

	copy->len = (uint16) key.len;
	xs_bytes_copy(copy->data, key);
	memcpy(&prefix, key.data + 1, Min(key.len - 1, sizeof(prefix)));
	*XS_PUSH(sort->items) = (Item){pg_ntoh64(prefix), copy};
	sort->bytes += MAXALIGN(sizeof(SortedKey) + key.len) + 2 * sizeof(Item);
}

/* A binaryheap gives its greatest first, so this order is reversed. */
static int
order_tapes(Datum a, Datum b, void *arg)
{
	return xs_compare(xs_key(&((Tape *) DatumGetPointer(b))->key),
					  xs_key(&((Tape *) DatumGetPointer(a))->key));
}

static void
merge_tapes(KeySort *sort, XsIndexKeySink sink, void *arg)
{
	binaryheap *heap = binaryheap_allocate((int) sort->tapes.count, order_tapes, NULL);

	for (size_t i = 0; i < sort->tapes.count; i++)
		if (read_key(&sort->tapes.items[i]))
			binaryheap_add(heap, PointerGetDatum(&sort->tapes.items[i]));
	while (!binaryheap_empty(heap))
	{
		Tape *least = (Tape *) DatumGetPointer(binaryheap_first(heap));

		CHECK_FOR_INTERRUPTS();
		sink(arg, xs_key(&least->key));
		if (read_key(least))
			binaryheap_replace_first(heap, PointerGetDatum(least));
		else
			binaryheap_remove_first(heap);
	}
	binaryheap_free(heap);
}

void
key_sort_end(KeySort *sort, XsIndexKeySink sink, void *arg)
{
	if (sort->tape_set)
	{
		spill(sort);
		merge_tapes(sort, sink, arg);
		LogicalTapeSetClose(sort->tape_set);
	}
	else
		drain_batch(sort, sink, arg);
	xs_free(sort->items.items);
	xs_free(sort->tapes.items);
	pfree(sort);
}
