/*
 * page_set.c
 *	  Sorted sets of pages, in two levels, so that adding one to very many moves only a few.
 */
#include "core/storage/page.h"

#define BLOCK_SIZE 256

typedef struct Slot
{
	XsBytes fence;
	XsPage *page;
} Slot;

/* Never empty. */
typedef struct XsPageBlock
{
	XsBytes fence; /* of its last page */
	XS_ARRAY(Slot) slots;
} XsPageBlock;

/* Whether a place exists, and is the first with a fence at or after key. */
static inline bool
is_place(const XsPages *pages, const XsPageBlock *block, size_t at, XsBytes key)
{
	return at < block->slots.count && xs_compare(block->slots.items[at].fence, key) >= 0 &&
		   (at ? xs_compare(block->slots.items[at - 1].fence, key) < 0
			   : block == pages->items || xs_compare(block[-1].fence, key) < 0);
}

/* Where the first page with a fence at or after key is, or would go.  The set is not empty. */
static XsPageBlock *
locate(const XsPages *pages, XsBytes key, size_t *at)
{
	XsPageBlock *last = &pages->items[pages->count - 1];
	XsPageBlock *block = &pages->items[XS_MIN(pages->last_block, pages->count - 1)];

	/* A scan stays at its place or takes the next one, and a load works at the end. */
	if (is_place(pages, block, *at = pages->last_slot, key))
		return block;
	if (!is_place(pages, block, ++*at, key))
	{
		block = last;
		*at = block->slots.count;
		if (xs_compare(block->fence, key) >= 0)
		{
			block = &pages->items[xs_lower_bound(pages->items, pages->count - 1,
												 sizeof(XsPageBlock), key)];
			*at = xs_lower_bound(block->slots.items, block->slots.count - 1, sizeof(Slot), key);
		}
	}

	/* This changes nothing that a caller can see. */
	((XsPages *) pages)->last_block = block - pages->items;
	((XsPages *) pages)->last_slot = *at;
	return block;
}

XsPage *
xs_page_set_find(const XsPages *pages, XsBytes key)
{
	size_t at;
	const XsPageBlock *block = pages->count ? locate(pages, key, &at) : NULL;

	if (!block || at == block->slots.count ||
		xs_compare(block->slots.items[at].page->low, key) >= 0)
		return NULL;
	return block->slots.items[at].page;
}

XsPage *
xs_page_set_next(const XsPages *pages, const XsPage *page)
{
	size_t at = 0;
	const XsPageBlock *block = page ? locate(pages, page->fence, &at) : pages->items;

	if (page && ++at == block->slots.count)
	{
		block++;
		at = 0;
	}
	return pages->count && block < pages->items + pages->count ? block->slots.items[at].page : NULL;
}

static XsPageBlock *
insert_block(XsPages *pages, size_t at)
{
	(void) XS_PUSH(*pages);
	memmove(&pages->items[at + 1], &pages->items[at],
			(pages->count - 1 - at) * sizeof(XsPageBlock));
	pages->items[at] = (XsPageBlock){0};
	return &pages->items[at];
}

static void
set_fence(XsPageBlock *block)
{
	block->fence = block->slots.items[block->slots.count - 1].fence;
}

static void
split(XsPages *pages, size_t index)
{
	XsPageBlock *upper = insert_block(pages, index + 1);
	XsPageBlock *lower = upper - 1;

	for (size_t i = BLOCK_SIZE / 2; i < lower->slots.count; i++)
		*XS_PUSH(upper->slots) = lower->slots.items[i];
	lower->slots.count = BLOCK_SIZE / 2;
	upper->fence = lower->fence;
	set_fence(lower);
}

void
xs_page_set_add(XsPages *pages, XsPage *page)
{
	size_t at = 0;
	XsPageBlock *block = pages->count ? locate(pages, page->fence, &at) : insert_block(pages, 0);

	(void) XS_PUSH(block->slots);

	Slot *slot = &block->slots.items[at];

	memmove(slot + 1, slot, (block->slots.count - 1 - at) * sizeof(Slot));
	*slot = (Slot){page->fence, page};
	set_fence(block);
	if (block->slots.count == BLOCK_SIZE)
		split(pages, block - pages->items);
}

void
xs_page_set_add_run(void *arg, XsBytes low, XsBytes fence, XsBytes run)
{
	xs_page_set_add(arg, xs_page_make(low, fence, run));
}

void
xs_page_set_take(XsPages *pages, const XsPage *page)
{
	size_t at;
	XsPageBlock *block = locate(pages, page->fence, &at);
	Slot *slot = &block->slots.items[at];

	memmove(slot, slot + 1, (--block->slots.count - at) * sizeof(Slot));
	if (block->slots.count)
	{
		set_fence(block);
		return;
	}
	xs_free(block->slots.items);
	memmove(block, block + 1, (--pages->count - (block - pages->items)) * sizeof(XsPageBlock));
}

void
xs_page_set_clear(XsPages *pages)
{
	while (pages->count)
	{
		XsPageBlock *block = &pages->items[--pages->count];

		for (size_t i = 0; i < block->slots.count; i++)
			xs_page_release(block->slots.items[i].page);
		xs_free(block->slots.items);
	}
}
