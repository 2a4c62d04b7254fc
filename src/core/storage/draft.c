/*
 * draft.c
 *	  Copy-on-write changes to a view's pages.
 */
#include "core/storage/draft.h"

#include "core/storage/child_positions.h"

/* Takes the page that covers key out of the view, to be replaced.  The caller releases it. */
static XsPage *
withdraw(XsView *view, XsBytes key)
{
	XsPage *page = xs_page_set_find(&view->written, key);

	view->epoch++;
	if (page)
	{
		xs_page_set_take(&view->written, page);
		return page;
	}
	page = xs_view_page(view, key);
	xs_page_set_add(&view->replaced, xs_page_hold(page));
	return xs_page_hold(page);
}

/* An empty page gives its range to the next, so that an iterator never walks through many. */
static void
dissolve(XsView *view, XsBytes low, XsBytes fence)
{
	XsKey above;

	xs_key_set(&above, fence);
	above.data[above.len++] = 0;

	XsPage *next = withdraw(view, xs_key(&above));

	xs_page_set_add_run(&view->written, low, next->fence, next->run);
	xs_page_release(next);
}

static void
split(XsView *view, XsBytes low, XsBytes fence, XsBytes run)
{
	XsRunReader reader;
	XsPacker packer;

	xs_packer_begin(&packer, low, XS_RUN_SPLIT * 2 / 3, xs_page_set_add_run, &view->written);
	for (xs_run_open(&reader, run); xs_run_next(&reader);)
		xs_packer_add(&packer, &reader.record);
	xs_packer_end(&packer, fence);
}

/* Gives a range that has been withdrawn its new run.  The key is one of that range. */
static void
settle(XsView *view, XsBytes low, XsBytes fence, XsBytes run, XsBytes key)
{
	if (run.len == 1 && !xs_equal(fence, XS_LAST_FENCE))
		dissolve(view, low, fence);
	else if (run.len > XS_RUN_SIZE(XS_RUN_SPLIT, key))
		split(view, low, fence, run);
	else
		xs_page_set_add_run(&view->written, low, fence, run);
}

/*
 * Copies a page's run with key's record replaced, added or left out.  Only the record after it
 * needs packing again, since it has another predecessor.
 */
static void
splice(const XsPage *page, XsBytes key, const XsRecord *record, XsBuf *run)
{
	const uint8_t *end = page->run.data + page->run.len;
	size_t shared;
	const uint8_t *at = xs_page_seek(page, key, &shared);

	xs_buf_grow(run, page->run.len + key.len + (record ? record->value.len : 0) + 32);
	xs_buf_add(run, xs_head(page->run, at - page->run.data));
	if (record)
		xs_pack(run, record, shared);
	while (at < end)
	{
		XsPacked packed;
		XsKey whole;

		at = xs_unpack(at, end, true, &packed);
		if (packed.shared > key.len || packed.shared + packed.record.key.len >= XS_KEY_ROOM)
			xs_run_damaged();
		xs_bytes_copy(whole.data, xs_head(key, packed.shared));
		xs_bytes_copy(whole.data + packed.shared, packed.record.key);
		packed.record.key = xs_bytes(whole.data, packed.shared + packed.record.key.len);
		if (!xs_equal(packed.record.key, key))
		{
			size_t common = xs_common(packed.record.key, key);

			xs_pack(run, &packed.record, record ? common : XS_MIN(common, shared));
			break;
		}
	}
	xs_buf_add(run, xs_bytes(at, end - at));
}

static void
change(XsView *view, XsBytes key, const XsRecord *record)
{
	/* Fetching a page may empty the cache that the arguments point into, so copy them first. */
	XsKey own_key;
	XsBuf value = {0};
	XsBuf run = {0};
	XsRecord own;

	xs_assert(!view->read_only);
	xs_key_set(&own_key, key);
	if (record)
	{
		xs_buf_add(&value, record->value);
		own = (XsRecord){xs_key(&own_key), record->kind, record->name, xs_buf_bytes(&value)};
	}
	if (view->child_positions)
		xs_child_positions_note(view, xs_key(&own_key), record ? &own : NULL);

	XsPage *old = withdraw(view, xs_key(&own_key));

	splice(old, xs_key(&own_key), record ? &own : NULL, &run);
	xs_buf_free(&value);
	settle(view, old->low, old->fence, xs_buf_bytes(&run), xs_key(&own_key));
	xs_buf_free(&run);
	xs_page_release(old);
}

void
xs_draft_put(XsView *view, const XsRecord *record)
{
	if (record->value.len > XS_MAX_VALUE)
		xs_fail(XS_LIMIT, "value of a node exceeds the limit of %zu MB",
				XS_MAX_VALUE / XS_MEGABYTE);
	change(view, record->key, record);
}

void
xs_draft_delete(XsView *view, XsBytes key)
{
	change(view, key, NULL);
}

/* Returns the record that the reader of a run of changes is to write, or NULL for a deletion. */
static const XsRecord *
wanted_record(const XsRunReader *changes)
{
	return changes->record.kind == XS_ROOT && !xs_equal(changes->record.key, XS_ROOT_KEY)
			   ? NULL
			   : &changes->record;
}

/* Packs what becomes of one page. */
typedef struct Merged
{
	XsView *view;
	XsPacker packer;
} Merged;

/* An XsRunSink.  A page that grows a little is split as by single changes, and then runs are
 * filled. */
static void
add_merged_run(void *arg, XsBytes low, XsBytes fence, XsBytes run)
{
	Merged *merged = arg;

	merged->packer.fill = XS_RUN_FILL;
	settle(merged->view, low, fence, run, fence);
}

/* Makes the changes that one page covers, from the current one on.  Returns whether any are left.
 */
static bool
merge_into_page(XsView *view, XsRunReader *changes)
{
	XsPage *page = withdraw(view, changes->record.key);
	Merged merged;
	XsPacker *packer = &merged.packer;
	XsRunReader old;
	bool more;

	merged.view = view;
	xs_packer_begin(packer, page->low, 2 * XS_RUN_SPLIT, add_merged_run, &merged);
	xs_buf_grow(&packer->writer.run, 2 * XS_RUN_SPLIT);
	xs_run_open(&old, page->run);

	bool more_old = xs_run_next(&old);

	do
	{
		const XsRecord *record = wanted_record(changes);

		for (int order; more_old && (order = xs_compare(old.record.key, changes->record.key)) <= 0;
			 more_old = xs_run_next(&old))
			if (order < 0)
				xs_packer_add(packer, &old.record);
		if (record)
			xs_packer_add(packer, record);
		if (view->child_positions)
			xs_child_positions_note(view, changes->record.key, record);
	} while ((more = xs_run_next(changes)) && xs_compare(changes->record.key, page->fence) <= 0);
	if (more_old)
	{
		xs_packer_add(packer, &old.record);
		xs_buf_add(&packer->writer.run, xs_bytes(old.next, old.end - old.next));
		packer->writer.run.data[0] = XS_MAX(packer->writer.run.data[0], page->run.data[0]);
	}
	xs_packer_end(packer, page->fence);
	xs_page_release(page);
	return more;
}

void
xs_draft_merge(XsView *view, XsBytes changes)
{
	XsRunReader reader;

	xs_assert(!view->read_only);
	xs_run_open(&reader, changes);
	for (bool more = xs_run_next(&reader); more; more = merge_into_page(view, &reader))
		xs_poll();
}

/* The records of a set of pages, in order. */
typedef struct Stream
{
	const XsPages *pages;
	XsPage *page; /* NULL before the first */
	XsRunReader reader;
} Stream;

static const XsRecord *
stream_next(Stream *stream)
{
	while (stream->page == NULL || !xs_run_next(&stream->reader))
	{
		if ((stream->page = xs_page_set_next(stream->pages, stream->page)) == NULL)
			return NULL;
		xs_poll();
		xs_run_open(&stream->reader, stream->page->run);
	}
	return &stream->reader.record;
}

/* Puts the stream's record, with its value decompressed, into *plain, and returns that. */
static const XsRecord *
plain_record(const XsView *view, const Stream *stream, XsRecord *plain)
{
	*plain = stream->reader.record;
	plain->value = xs_view_plain(view, stream->page, plain);
	return plain;
}

/* Visits the current records of the streams that are not NULL, unless they are the same. */
static void
visit_change(const XsView *view, const Stream *old, const Stream *new, XsChangeVisitor visit,
			 void *arg)
{
	XsRecord plain[2];
	const XsRecord *before = old ? plain_record(view, old, &plain[0]) : NULL;
	const XsRecord *after = new ? plain_record(view, new, &plain[1]) : NULL;

	if (before == NULL || after == NULL || !xs_record_same(before, after))
		visit(arg, before, after);
}

static void
visit_changes(XsView *view, bool with_values, XsChangeVisitor visit, void *arg)
{
	Stream old;
	Stream new;

	old.pages = &view->replaced;
	new.pages = &view->written;
	old.page = new.page = NULL;

	const XsRecord *before = stream_next(&old);
	const XsRecord *after = stream_next(&new);

	while (before || after)
	{
		int order = !before ? 1 : !after ? -1 : xs_compare(before->key, after->key);

		if (order != 0 && !with_values)
			visit(arg, order < 0 ? before : NULL, order > 0 ? after : NULL);
		else if (order != 0 || !xs_record_same(before, after))
			visit_change(view, order <= 0 ? &old : NULL, order >= 0 ? &new : NULL, visit, arg);

		if (order == 0)
			xs_run_skip_equal(&old.reader, &new.reader);
		if (order <= 0)
			before = stream_next(&old);
		if (order >= 0)
			after = stream_next(&new);
	}
}

void
xs_draft_changes(XsView *view, XsChangeVisitor visit, void *arg)
{
	visit_changes(view, true, visit, arg);
}

void
xs_draft_changed_keys(XsView *view, XsChangeVisitor visit, void *arg)
{
	visit_changes(view, false, visit, arg);
}
