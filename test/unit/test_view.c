/*
 * test_view.c
 *	  Runs, iterators and drafts against a sorted array.
 */
#include "core/storage/draft.h"
#include "document.h"
#include "tap.h"

typedef XS_ARRAY(XsRecord) Model;

/* Keys of few letters, so that many are prefixes of others. */
static XsBytes
random_key(void)
{
	XsBuf key = {0};

	xs_buf_byte(&key, XS_SPACE_NODES);
	for (size_t parts = random_below(6); parts-- > 0;)
		xs_buf_text(&key, one_in(25) ? repeat("b", one_in(3) ? 470 : 28 + random_below(6))
									 : PICK("\x01", "a", "b", "\xFE"));
	return xs_buf_bytes(&key);
}

static XsRecord
random_record(void)
{
	static const size_t lengths[] = {0, 1, 5, 5, 5, 20, 20, 60, 127, 128, 900, 1300};
	static const uint32_t names[] = {0, 127, 128, 16383, 16384, UINT32_MAX};
	XsRecord record = {random_key(), random_below(XS_INDEX + 1), 0, XS_EMPTY};
	size_t len = one_in(50) ? 16383 + random_below(2) * 60000 + random_below(2)
							: lengths[random_below(XS_COUNT(lengths))];

	if (record.kind <= XS_PI)
		record.name = names[random_below(XS_COUNT(names))];
	if (record.kind != XS_INDEX)
		record.value = xs_bytes(memset(xs_alloc(len), (int) random_below(256), len), len);
	return record;
}

static size_t
position(const Model *model, XsBytes key)
{
	return xs_lower_bound(model->items, model->count, sizeof(XsRecord), key);
}

static const XsRecord *
find(const Model *model, XsBytes key)
{
	size_t at = position(model, key);

	return at < model->count && xs_equal(model->items[at].key, key) ? &model->items[at] : NULL;
}

static void
delete_key(XsView *view, Model *model, XsBytes key)
{
	size_t at = position(model, key);

	xs_draft_delete(view, key);
	if (find(model, key))
		memmove(&model->items[at], &model->items[at + 1], (--model->count - at) * sizeof(XsRecord));
}

static void
put_record(XsView *view, Model *model, XsRecord record)
{
	size_t at = position(model, record.key);

	xs_draft_put(view, &record);
	if (!find(model, record.key))
	{
		(void) XS_PUSH(*model);
		memmove(&model->items[at + 1], &model->items[at],
				(model->count - 1 - at) * sizeof(XsRecord));
	}
	model->items[at] = record;
}

static void
write_at_random(XsView *view, Model *model)
{
	XsBytes key = random_key();

	if (!one_in(4))
		put_record(view, model, random_record());
	else if (!one_in(20))
		delete_key(view, model, key);
	else
		for (size_t at = position(model, key);
			 at < model->count && xs_starts_with(model->items[at].key, key);)
			delete_key(view, model, model->items[at].key);
}

static bool
same(const XsRecord *a, const XsRecord *b)
{
	return a && b ? xs_equal(a->key, b->key) && xs_record_same(a, b) : a == b;
}

static void
read_at_random(XsView *view, const Model *model)
{
	XsBytes key = random_key();
	XsBytes scope = xs_head(key, random_below(key.len + 1));
	size_t at = position(model, key);
	bool back = one_in(3);
	XsIterator iterator;
	XsRecord record;

	assume(same(xs_view_get(view, key, &record) ? &record : NULL, find(model, key)));

	bool more =
		(back ? xs_iterator_seek_before : xs_iterator_seek)(&iterator, view, key, scope.len);

	for (at -= back;; at++)
	{
		assume(more == (at < model->count && xs_starts_with(model->items[at].key, scope)));
		if (!more)
			break;
		assume(same(&iterator.record, &model->items[at]));

		bool skip = one_in(3);
		XsBytes current = model->items[at].key;

		more = skip ? xs_iterator_skip(&iterator) : xs_iterator_next(&iterator);
		while (skip && at + 1 < model->count && xs_starts_with(model->items[at + 1].key, current))
			at++;
	}
	xs_iterator_close(&iterator);
}

static void
require_equal(XsView *view, const Model *model)
{
	XsIterator iterator;
	size_t count = 0;

	require_sound_pages(view);
	for (bool more = xs_iterator_open(&iterator, view, XS_EMPTY); more;
		 more = xs_iterator_next(&iterator))
		assume(count < model->count && same(&iterator.record, &model->items[count++]));
	xs_iterator_close(&iterator);
	assume(count == model->count);
}

typedef struct Replay
{
	XsView *view;
	Model model;
} Replay;

static void
replay_change(void *arg, const XsRecord *before, const XsRecord *after)
{
	Replay *replay = arg;
	XsBytes key = (before ? before : after)->key;

	assume(!same(before, after) && same(before, find(&replay->model, key)));
	if (after)
		put_record(replay->view, &replay->model,
				   (XsRecord){xs_bytes(text_of(key), key.len), after->kind, after->name,
							  xs_bytes(text_of(after->value), after->value.len)});
	else
		delete_key(replay->view, &replay->model, key);
}

static void
drafts(void)
{
	XsView *view = xs_view_make(NULL, true);
	Model model = {0};

	for (int layer = 0; layer < 3; layer++)
	{
		Replay replay = {xs_draft_make(view)};
		XsView *base = view;

		for (size_t i = 0; i < model.count; i++)
			*XS_PUSH(replay.model) = model.items[i];
		view = xs_draft_make(base);
		for (size_t writes = random_below(500); writes-- > 0;)
		{
			write_at_random(view, &model);
			if (one_in(3))
				read_at_random(view, &model);
		}
		require_equal(view, &model);
		require_equal(base, &replay.model);
		xs_draft_changes(view, replay_change, &replay);
		require_equal(replay.view, &model);
	}
}

/* More than the cache holds, so pages go while a node and an iterator still point into them. */
static void
full_cache(void)
{
	XsView *view = xs_draft_make(load(
		format("<r><a>first</a>%s</r>", repeat(format("<b>%s</b>", repeat("x", 1000)), 1200))));
	XsNode text = evaluate(compile("/r/a/text()"), view).nodes.items[0];
	uint32_t epoch = view->epoch;
	XsIterator iterator;

	xs_iterator_at(&iterator, view, &text, 1);

	XsAnswer length = evaluate(compile("string-length(/)"), view);

	assume(view->epoch != epoch && xs_is(xs_buf_bytes(&length.text), "1200005"));
	assume(xs_is(iterator.record.value, "first") && xs_is(xs_view_value(view, &text), "first"));
	xs_iterator_close(&iterator);
}

static void
read_run(void *run)
{
	XsRunReader reader;

	for (xs_run_open(&reader, *(XsBytes *) run); xs_run_next(&reader);)
		;
}

static void
damaged_runs(void)
{
	XsBytes good = XS_LITERAL("\x01\x00\x62\x01\x14\x01x\x01\x61\x18\x01y");
	XsBytes cut = xs_head(good, good.len - 1);
	XsBytes backwards = XS_LITERAL("\x01\x00\x62\x01\x18\x01x\x01\x61\x14\x01y");
	XsBytes oversharing = XS_LITERAL("\x01\x00\x62\x01\x14\x01x\x03\x61\x18\x01y");
	XsBytes newer = XS_LITERAL("\x03");

	assume(xs_run_fault(good, XS_EMPTY, XS_LAST_FENCE) == NULL);
	assume(xs_run_fault(good, XS_EMPTY, XS_LITERAL("\x01\x17")) != NULL);
	assume(xs_run_fault(good, XS_LITERAL("\x01\x14"), XS_LAST_FENCE) != NULL);
	assume(xs_run_fault(cut, XS_EMPTY, XS_LAST_FENCE) != NULL);
	assume(xs_run_fault(backwards, XS_EMPTY, XS_LAST_FENCE) != NULL);
	assume(xs_run_fault(oversharing, XS_EMPTY, XS_LAST_FENCE) != NULL);
	require_error(read_run, &cut, XS_CORRUPT, "malformed");
	require_error(read_run, &oversharing, XS_CORRUPT, "malformed");
	require_error(read_run, &newer, XS_UNSUPPORTED, "format 3");
}

int
main(void)
{
	tap_property("drafts and iterators act as a sorted array", 15, drafts);
	tap_case("nodes and iterators outlive the cache", full_cache);
	tap_case("a damaged run is an error", damaged_runs);
	return tap_done();
}
