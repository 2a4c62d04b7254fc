/*
 * repack.c
 *	  Finds the pages of a draft that have overflowed, and packs them again.
 */
#include "core/compression/repack.h"

/* A document that grows by small edits trains its first tables on so many pages to each side. */
#define NEIGHBOURS 32

/* So many pages may come of an ordinary edit.  Like a split, it leaves room for the next. */
#define FEW_PAGES 3

/* Where a budget ends before the document does, so many times as much is expected in all. */
#define UNKNOWN_SCALE 4

typedef XsPage *PageRef;
typedef XS_ARRAY(PageRef) PageList;
typedef XS_ARRAY(XsBytes) Runs;

/* Pages of a draft that follow each other, up to a fence that its source has too. */
typedef struct Stretch
{
	XsPage *first;
	XsPage *last;
	size_t count;
} Stretch;

typedef struct Repacker
{
	XsView *draft;
	XsCompressor *compressor;
	PageList pages; /* of all stretches to repack */
	size_t adapted; /* how many of them the compressor has seen */
	size_t unseen;	/* the bytes of the others, and of any that later calls will repack */
} Repacker;

static bool
ends_stretch(const XsView *draft, const XsPage *page)
{
	const XsPage *old = xs_page_set_find(&draft->replaced, page->fence);

	return old == NULL || xs_equal(old->fence, page->fence);
}

static bool
page_has_compressible(const XsPage *page)
{
	XsPacked packed;

	for (const uint8_t *at = page->run.data + 1, *end = page->run.data + page->run.len; at < end;)
	{
		at = xs_unpack(at, end, true, &packed);
		if (xs_is_compressible(&packed.record))
			return true;
	}
	return false;
}

static bool
has_compressible(const XsView *draft, const Stretch *stretch)
{
	for (const XsPage *page = stretch->first;; page = xs_page_set_next(&draft->written, page))
		if (page_has_compressible(page))
			return true;
		else if (page == stretch->last)
			return false;
}

/* Moves on to the next stretch that has overflowed and can shrink.  Start with all zeroes. */
static bool
next_overflow(const XsView *draft, Stretch *stretch)
{
	for (XsPage *page; (page = xs_page_set_next(&draft->written, stretch->last)) != NULL;)
	{
		*stretch = (Stretch){page, page, 1};
		for (; !ends_stretch(draft, stretch->last); stretch->count++)
			stretch->last = xs_page_set_next(&draft->written, stretch->last);
		if ((stretch->count > 1 || page->run.len > XS_RUN_SIZE(XS_RUN_SPLIT, page->fence)) &&
			has_compressible(draft, stretch))
			return true;
	}
	return false;
}

bool
xs_draft_overflows(const XsView *draft)
{
	return next_overflow(draft, &(Stretch){0});
}

static XsPage *
page_after(XsView *view, XsBytes key)
{
	XsKey above;

	if (key.len >= XS_KEY_ROOM)
		xs_run_damaged();
	xs_key_set(&above, key);
	above.data[above.len++] = 0;
	return xs_view_page(view, xs_key(&above));
}

/* Adds the runs of the pages before one and after another, as copies in an arena. */
static void
add_neighbours(XsView *view, const XsPage *first, const XsPage *last, Runs *runs, XsArena *arena)
{
	for (size_t i = 0; i < NEIGHBOURS && first->low.len > 0; i++)
	{
		first = xs_view_page(view, xs_arena_copy(arena, first->low));
		*XS_PUSH(*runs) = xs_arena_copy(arena, first->run);
	}
	for (size_t i = 0; i < NEIGHBOURS && last->fence.data[0] == XS_SPACE_NODES; i++)
	{
		last = page_after(view, last->fence);
		*XS_PUSH(*runs) = xs_arena_copy(arena, last->run);
	}
}

/* Lets the compressor choose its tables for the next pages. */
static void
adapt(Repacker *repacker)
{
	const PageList *pages = &repacker->pages;
	bool is_first = repacker->adapted == 0;
	Runs runs = {0};
	XsArena arena = {0};
	size_t bytes = 0;

	for (; repacker->adapted < pages->count && bytes < XS_COMPRESSION_STEP; repacker->adapted++)
	{
		*XS_PUSH(runs) = pages->items[repacker->adapted]->run;
		bytes += pages->items[repacker->adapted]->run.len;
	}
	if (!xs_compressor_adapt(repacker->compressor, runs.items, runs.count,
							 (double) repacker->unseen / (double) bytes) &&
		is_first && repacker->adapted == pages->count)
	{
		add_neighbours(repacker->draft, pages->items[0], pages->items[pages->count - 1], &runs,
					   &arena);
		xs_compressor_adapt(repacker->compressor, runs.items, runs.count, 1);
	}
	repacker->unseen -= bytes;
	xs_arena_free(&arena);
	xs_free(runs.items);
}

/* Packs the pages from one index up to another, and sends the new runs to a sink. */
static void
pack(Repacker *repacker, size_t from, size_t to, size_t fill, XsRunSink sink, void *arg)
{
	const PageRef *pages = repacker->pages.items;
	XsPacker packer;

	xs_packer_begin(&packer, pages[from]->low, fill, sink, arg);
	for (size_t i = from; i < to; i++)
	{
		if (i == repacker->adapted)
			adapt(repacker);
		xs_compressor_pack(repacker->compressor, pages[i]->run, &packer);
	}
	xs_packer_end(&packer, pages[to - 1]->fence);
}

/* An XsRunSink that counts. */
static void
count_run(void *count, XsBytes low, XsBytes fence, XsBytes run)
{
	(void) low, (void) fence, (void) run;
	++*(size_t *) count;
}

/* Returns the size to which the runs of a stretch are filled. */
static size_t
fill_of(Repacker *repacker, size_t from, size_t to)
{
	size_t runs = 0;

	if (to - from > FEW_PAGES)
		return XS_RUN_FILL;
	pack(repacker, from, to, XS_RUN_SPLIT, count_run, &runs);
	return runs == 1 ? XS_RUN_SPLIT : XS_RUN_SPLIT * 2 / 3;
}

static void
repack(Repacker *repacker, size_t from, size_t to)
{
	XsPages *written = &repacker->draft->written;
	size_t fill = fill_of(repacker, from, to);

	for (size_t i = from; i < to; i++)
		xs_page_set_take(written, repacker->pages.items[i]);
	pack(repacker, from, to, fill, xs_page_set_add_run, written);
	for (size_t i = from; i < to; i++)
		xs_page_release(repacker->pages.items[i]);
}

/* Gets ready to replace pages.  This may read the draft, so no page may be taken out before. */
static void
prepare(Repacker *repacker)
{
	adapt(repacker);
	repacker->draft->epoch++;
	repacker->draft->decompressor = &repacker->compressor->decompressor;
}

void
xs_repack_draft(XsView *draft, XsCompressor *compressor)
{
	Repacker repacker = {.draft = draft, .compressor = compressor};

	for (Stretch stretch = {0}; next_overflow(draft, &stretch);)
		for (XsPage *page = stretch.first; stretch.count-- > 0;
			 page = xs_page_set_next(&draft->written, page))
		{
			*XS_PUSH(repacker.pages) = page;
			repacker.unseen += page->run.len;
		}
	if (repacker.pages.count == 0)
		return;
	prepare(&repacker);
	for (size_t from = 0, i = 0; i < repacker.pages.count; i++)
		if (ends_stretch(draft, repacker.pages.items[i]))
		{
			repack(&repacker, from, i + 1);
			from = i + 1;
		}
	xs_free(repacker.pages.items);
}

/* Makes a page one of the draft's own, if it is still the source's. */
static void
take_over(XsView *draft, XsPage *page)
{
	if (xs_page_set_find(&draft->written, page->fence))
		return;
	xs_page_set_add(&draft->replaced, xs_page_hold(page));
	xs_page_set_add(&draft->written, xs_page_hold(page));
}

XsBytes
xs_repack_after(XsView *draft, XsCompressor *compressor, XsBytes key, size_t *budget)
{
	Repacker repacker = {.draft = draft, .compressor = compressor};
	XsBuf reached = {0};

	xs_assert(key.len > 0 && *budget > 0 && !draft->read_only);
	xs_buf_add(&reached, key);
	while (*budget > 0 && xs_starts_with(xs_buf_bytes(&reached), xs_head(key, 1)))
	{
		XsPage *page = page_after(draft, xs_buf_bytes(&reached));

		xs_buf_set(&reached, page->fence);
		*budget -= XS_MIN(*budget, page->run.len);
		if (page->run.len > XS_LONGEST_COMPRESSED)
			break;
		take_over(draft, page);
		*XS_PUSH(repacker.pages) = page;
		repacker.unseen += page->run.len;
	}
	if (repacker.pages.count > 0)
	{
		repacker.unseen *= *budget == 0 ? UNKNOWN_SCALE : 1;
		prepare(&repacker);
		repack(&repacker, 0, repacker.pages.count);
	}
	xs_free(repacker.pages.items);
	return xs_buf_bytes(&reached);
}
