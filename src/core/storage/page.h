/*
 * page.h
 *	  A run in memory with the range of keys that it stands for, and sorted sets of these.
 *
 * The pages of one version of a document cover all keys without gap or overlap: the first has an
 * empty low, each low is the fence before, and the last fence is XS_LAST_FENCE.  A page never
 * changes, so several views and iterators share it by counting references.
 */
#ifndef XS_STORAGE_PAGE_H
#define XS_STORAGE_PAGE_H

#include "core/storage/run.h"

/* The last seek in a page, from which one for a greater key can go on.  All zeroes is none. */
typedef struct XsSeek
{
	uint32_t offset; /* of what it found */
	uint8_t shared;
	uint8_t key_len;
	uint8_t key[26];
} XsSeek;

typedef struct XsPage
{
	XsBytes low;		/* its keys are above this */
	XsBytes fence;		/* and at most this */
	XsBytes run;		/* padded, for xs_unpack() */
	uint64_t origin[2]; /* where its source found it */
	size_t references;
	struct XsPlainValue *plain; /* the values that have been decompressed, last in the run first */
	XsArena arena;				/* holds them */
	XsSeek last_seek;
	uint8_t bytes[];
} XsPage;

/* Copies its arguments.  The caller holds the one reference. */
extern XsPage *xs_page_make(XsBytes low, XsBytes fence, XsBytes run);

static inline XsPage *
xs_page_hold(XsPage *page)
{
	xs_assert(page->references > 0);
	page->references++;
	return page;
}

extern void xs_page_release(XsPage *page);

static inline bool
xs_page_covers(const XsPage *page, XsBytes key)
{
	return xs_compare(key, page->fence) <= 0 && xs_compare(page->low, key) < 0;
}

/*
 * Where the first record at or after key begins, or the run's end.  *shared is how many bytes key
 * has in common with the record before that.
 */
extern const uint8_t *xs_page_seek(const XsPage *page, XsBytes key, size_t *shared);

/* Undoes the compression of one document's values. */
typedef struct XsDecompressor
{
	/* Returns the text of a compressed value, which is good until the next call. */
	XsBytes (*decompress)(struct XsDecompressor *decompressor, XsBytes compressed);
} XsDecompressor;

/* Returns the text of a compressed value that lies in the page.  It lasts as long as the page. */
extern XsBytes xs_page_decompress(XsPage *page, XsDecompressor *decompressor, XsBytes compressed);

/* Pages that do not overlap, in key order.  All zeroes is an empty set. */
typedef struct XsPages
{
	struct XsPageBlock *items;
	size_t count;
	size_t room;
	size_t last_block; /* where the last search ended, and so the next one begins */
	size_t last_slot;
} XsPages;

/* The page that covers key, or NULL.  No reference is taken. */
extern XsPage *xs_page_set_find(const XsPages *pages, XsBytes key);

/* The next page of the set after one, or after NULL the first; NULL at the end. */
extern XsPage *xs_page_set_next(const XsPages *pages, const XsPage *page);

/* Takes over the caller's reference. */
extern void xs_page_set_add(XsPages *pages, XsPage *page);

/* An XsRunSink that adds to the XsPages in arg. */
extern void xs_page_set_add_run(void *arg, XsBytes low, XsBytes fence, XsBytes run);

/* Takes a page out of the set; its reference passes to the caller. */
extern void xs_page_set_take(XsPages *pages, const XsPage *page);

extern void xs_page_set_clear(XsPages *pages);

#endif
