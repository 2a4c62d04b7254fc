/*
 * tid_cache.c
 *	  The places of the runs that were used last.
 */
#include "postgres.h"

#include "extension/documents/store/tid_cache.h"

#define CACHE_SIZE 16
#define LONGEST_KEY 40

typedef struct CachedTid
{
	ItemPointerData tid;
	uint8 low_len;
	uint8 fence_len; /* 0 in a free slot */
	int64 document;
	uint64 last_use;
	uint8 low[LONGEST_KEY];
	uint8 fence[LONGEST_KEY];
} CachedTid;

static CachedTid cache[CACHE_SIZE];
static uint64 uses;

ItemPointer
tid_cache_find(int64 document, XsBytes key)
{
	for (CachedTid *slot = cache; slot < cache + CACHE_SIZE; slot++)
		if (slot->document == document &&
			xs_compare(key, xs_bytes(slot->fence, slot->fence_len)) <= 0 &&
			xs_compare(xs_bytes(slot->low, slot->low_len), key) < 0)
		{
			slot->last_use = ++uses;
			return &slot->tid;
		}
	return NULL;
}

void
tid_cache_drop(ItemPointer found)
{
	*(CachedTid *) found = (CachedTid){0};
}

void
tid_cache_add(int64 document, const XsPage *page, ItemPointer tid)
{
	CachedTid *oldest = cache;

	if (page->low.len > LONGEST_KEY || page->fence.len > LONGEST_KEY)
		return;
	for (CachedTid *slot = cache; slot < cache + CACHE_SIZE; slot++)
		if (slot->last_use < oldest->last_use)
			oldest = slot;
	*oldest = (CachedTid){*tid, (uint8) page->low.len, (uint8) page->fence.len, document,
						  .last_use = ++uses};
	xs_bytes_copy(oldest->low, page->low);
	xs_bytes_copy(oldest->fence, page->fence);
}
