/*
 * view.c
 *	  Views, their cache of pages, and iterators.
 */
#include "core/storage/view.h"

/* A full cache is emptied, so a scan of any length works in memory that the CPU has cached too. */
#define CACHE_BYTES ((size_t) 512 * 1024)

static XsPage *
fetch_from_view(XsSource *source, XsBytes key)
{
	return xs_page_hold(xs_view_page((XsView *) source, key));
}

XsView *
xs_view_make(XsSource *source, bool optimize)
{
	XsView *view = xs_zalloc(sizeof(XsView));

	view->as_source.fetch = fetch_from_view;
	view->source = source;
	view->optimize = optimize;
	return view;
}

XsPage *
xs_view_page(XsView *view, XsBytes key)
{
	static const uint8_t empty_run[] = {XS_RUN_FORMAT};
	XsPage *page = xs_page_set_find(&view->written, key);

	if (page || (page = xs_page_set_find(&view->cache, key)) != NULL)
		return page;

	xs_poll();
	if (view->source)
		page = view->source->fetch(view->source, key);
	else
		page = xs_page_make(XS_EMPTY, XS_LAST_FENCE, xs_bytes(empty_run, 1));
	if (!xs_page_covers(page, key))
		xs_fail(XS_CORRUPT, "a run of the document is missing");

	/* One large value counts for less than it is, or it would always push its neighbours out. */
	size_t charge = XS_MIN(page->run.len + sizeof(XsPage), CACHE_BYTES / 8);

	if (view->cache_bytes + charge > CACHE_BYTES)
	{
		xs_page_set_clear(&view->cache);
		view->cache_bytes = 0;
		view->epoch++;
	}
	view->cache_bytes += charge;
	xs_page_set_add(&view->cache, page);
	return page;
}

static const uint8_t *
page_end(const XsPage *page)
{
	return page->run.data + page->run.len;
}

static bool
find(XsView *view, XsBytes key, XsNode *node, XsRecord *record)
{
	XsPage *page = xs_view_page(view, key);
	size_t shared;
	const uint8_t *at = xs_page_seek(page, key, &shared);
	XsPacked packed;

	if (at == page_end(page))
		return false;
	xs_unpack(at, page_end(page), true, &packed);
	if (packed.shared != shared || !xs_equal(packed.record.key, xs_tail(key, shared)))
		return false;
	*record = packed.record;
	record->key = key;
	*node = (XsNode){key,		  page,			(uint32_t) (at - page->run.data),
					 view->epoch, record->name, record->kind};
	return true;
}

bool
xs_view_get(XsView *view, XsBytes key, XsRecord *record)
{
	XsNode node;

	if (!find(view, key, &node, record))
		return false;
	record->value = xs_view_plain(view, node.page, record);
	return true;
}

bool
xs_view_node(XsView *view, XsBytes key, XsNode *node)
{
	XsRecord record;

	return find(view, key, node, &record);
}

XsNode
xs_view_existing(XsView *view, XsBytes key)
{
	XsNode node;

	if (key.len == 0 || !xs_view_node(view, key, &node))
		xs_fail(XS_CORRUPT, "a node of the document is missing");
	return node;
}

/* The node, with a place that is good now. */
static inline XsNode
located(XsView *view, const XsNode *node)
{
	return node->page && node->epoch == view->epoch ? *node : xs_view_existing(view, node->key);
}

XsBytes
xs_view_value(XsView *view, const XsNode *node)
{
	XsNode here = located(view, node);
	XsPacked packed;

	xs_unpack(here.page->run.data + here.offset, page_end(here.page), true, &packed);
	return xs_view_plain(view, here.page, &packed.record);
}

static void
begin(XsIterator *iterator, XsView *view, XsBytes key, size_t scope)
{
	xs_assert(scope <= key.len);
	if (key.len > XS_KEY_ROOM)
		xs_run_damaged();
	xs_bytes_copy(iterator->key, key);
	iterator->record.key = xs_bytes(iterator->key, key.len);
	iterator->view = view;
	iterator->scope = scope;
	iterator->page = NULL;
	iterator->lazy = false;
}

static void
enter(XsIterator *iterator, XsPage *page)
{
	XsPage *left = iterator->page;

	iterator->page = xs_page_hold(page);
	iterator->epoch = iterator->view->epoch;
	iterator->end = page_end(page);
	xs_page_release(left);
}

/* Makes the iterator's key the least above its page, unless that is out of scope. */
static bool
aim_past_page(XsIterator *iterator)
{
	XsBytes fence = iterator->page->fence;

	if (fence.data[0] == 0xFF ||
		!xs_starts_with(fence, xs_head(iterator->record.key, iterator->scope)))
		return false;
	xs_bytes_copy(iterator->key, fence);
	iterator->key[fence.len] = 0;
	iterator->record.key.len = fence.len + 1;
	return true;
}

/* Decodes the record at iterator->next, which may share less than the scope and still be in it. */
static bool
land(XsIterator *iterator, size_t known)
{
	size_t scope = iterator->scope;
	XsPacked packed;

	xs_unpack(iterator->next, iterator->end, true, &packed);
	if (packed.shared < scope &&
		!xs_starts_with(packed.record.key,
						xs_bytes(iterator->key + packed.shared, scope - packed.shared)))
		return false;
	iterator->scope = 0;
	xs_iterator_step(iterator, known);
	iterator->scope = scope;
	return true;
}

/* Moves to the first record at or after the iterator's key. */
static bool
settle(XsIterator *iterator)
{
	do
	{
		size_t shared;

		enter(iterator, xs_view_page(iterator->view, iterator->record.key));
		iterator->next = xs_page_seek(iterator->page, iterator->record.key, &shared);
		if (iterator->next < iterator->end)
			return land(iterator, shared);
	} while (aim_past_page(iterator));
	return false;
}

bool
xs_iterator_seek(XsIterator *iterator, XsView *view, XsBytes key, size_t scope)
{
	begin(iterator, view, key.len ? key : XS_ROOT_KEY, scope);
	return settle(iterator);
}

bool
xs_iterator_seek_before(XsIterator *iterator, XsView *view, XsBytes key, size_t scope)
{
	size_t shared;

	begin(iterator, view, key, 0);
	enter(iterator, xs_view_page(view, key));

	const uint8_t *stop = xs_page_seek(iterator->page, key, &shared);

	while (stop == iterator->page->run.data + 1)
	{
		XsBytes low = iterator->page->low;

		if (low.len == 0 || !xs_starts_with(low, xs_head(key, scope)))
			return false;
		enter(iterator, xs_view_page(view, low));
		stop = iterator->end;
	}
	iterator->record.key.len = 0;
	iterator->lazy = true;
	iterator->record.value = XS_EMPTY;
	for (iterator->next = iterator->page->run.data + 1; iterator->next < stop;)
		xs_iterator_next(iterator);
	iterator->lazy = false;
	iterator->record.value = xs_iterator_value(iterator);
	iterator->scope = scope;
	return xs_starts_with(iterator->record.key, xs_head(key, scope));
}

void
xs_iterator_at(XsIterator *iterator, XsView *view, const XsNode *node, size_t scope)
{
	XsNode here = located(view, node);
	XsPacked packed;

	begin(iterator, view, node->key, scope);
	enter(iterator, here.page);
	iterator->at = here.page->run.data + here.offset;
	iterator->next = xs_unpack(iterator->at, iterator->end, true, &packed);
	iterator->record.kind = packed.record.kind;
	iterator->record.name = packed.record.name;
	iterator->record.value = xs_view_plain(view, here.page, &packed.record);
}

bool
xs_iterator_turn_page(XsIterator *iterator)
{
	xs_poll();
	return aim_past_page(iterator) && settle(iterator);
}

bool
xs_iterator_next_likely(XsIterator *iterator, uint32_t name, size_t *passed)
{
	const uint8_t *at = iterator->next;
	const uint8_t *end = iterator->end;
	size_t scope = iterator->scope;
	size_t len = iterator->record.key.len;
	size_t count = 0;

	xs_assert(iterator->page != NULL);
	for (; at < end; count++)
	{
		XsPacked packed;
		const uint8_t *next = xs_unpack(at, end, true, &packed);

		if (packed.record.name == name || packed.shared < scope)
			break;
		len = xs_iterator_extend_key(iterator, &packed, len);
		at = next;
	}
	*passed += count;
	iterator->next = at;
	iterator->record.key.len = len;
	return xs_iterator_next(iterator);
}

bool
xs_iterator_skip(XsIterator *iterator)
{
	size_t len = iterator->record.key.len;

	xs_assert(iterator->page != NULL);
	while (iterator->next < iterator->end)
	{
		XsPacked packed;
		const uint8_t *next = xs_unpack(iterator->next, iterator->end, true, &packed);

		if (packed.shared < len)
			return xs_iterator_step(iterator, len);
		iterator->next = next;
	}
	if (len <= iterator->scope)
		return false;
	if (!xs_starts_with(iterator->page->fence, iterator->record.key))
		return xs_iterator_turn_page(iterator);
	xs_poll();
	iterator->key[iterator->record.key.len++] = 0xFF;
	return settle(iterator);
}

static void
set_extended(XsKey *key, XsBytes start, uint8_t byte)
{
	xs_key_set(key, xs_head(start, XS_MIN(start.len, XS_KEY_ROOM - 1)));
	key->data[key->len++] = byte;
}

void
xs_view_child_before(XsView *view, XsBytes parent, XsBytes before, bool attribute, XsKey *found)
{
	XsIterator iterator;
	XsKey end;

	if (before.len == 0)
	{
		set_extended(&end, parent, attribute ? XS_MARK_ATTRIBUTE + 1 : 0xFF);
		before = xs_key(&end);
	}

	bool any = xs_iterator_seek_before(&iterator, view, before, parent.len) &&
			   iterator.record.key.len > parent.len &&
			   (iterator.key[parent.len] == XS_MARK_ATTRIBUTE) == attribute;

	xs_key_set(found, any ? xs_key_child_towards(parent, iterator.record.key) : XS_EMPTY);
	xs_iterator_close(&iterator);
}

void
xs_view_child_after(XsView *view, XsBytes parent, XsBytes after, XsKey *found)
{
	XsIterator iterator;
	XsKey start;

	if (after.len)
		set_extended(&start, after, 0xFF);
	else
		set_extended(&start, parent, XS_MARK_ATTRIBUTE + 1);
	xs_key_set(found, xs_iterator_seek(&iterator, view, xs_key(&start), parent.len)
						  ? iterator.record.key
						  : XS_EMPTY);
	xs_iterator_close(&iterator);
}

bool
xs_subtrees_match(XsView *a, XsBytes a_key, XsView *b, XsBytes b_key,
				  bool (*same)(void *arg, const XsRecord *a, const XsRecord *b), void *arg)
{
	XsIterator in_a;
	XsIterator in_b;
	bool more_a = xs_iterator_open(&in_a, a, a_key);
	bool more_b = xs_iterator_open(&in_b, b, b_key);

	while (more_a && more_b && same(arg, &in_a.record, &in_b.record))
	{
		more_a = xs_iterator_next(&in_a);
		more_b = xs_iterator_next(&in_b);
	}
	xs_iterator_close(&in_a);
	xs_iterator_close(&in_b);
	return !more_a && !more_b;
}
