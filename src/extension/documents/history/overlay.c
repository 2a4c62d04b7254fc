/*
 * overlay.c
 *	  Reads undo runs.
 *
 * The ranges of all undo runs are read at once, and cut into stretches that do not overlap.  The
 * content of an undo run is read only when one of its keys is wanted.
 */
#include "postgres.h"

#include "extension/documents/history/overlay.h"
#include "extension/documents/history/undo_runs.h"
#include "extension/documents/store/long_runs.h"

/* A query goes to and fro between a few places, such as the index and the nodes. */
#define UNPACKED_RUNS 8

typedef struct UndoRun
{
	XsBytes low;
	XsBytes fence;
	int64 ts;
	ItemPointerData tid;
} UndoRun;

/* A range of keys, for all of which one undo run counts, or none. */
typedef struct Stretch
{
	XsBytes fence;
	XsBytes low;
	const UndoRun *run;
} Stretch;

typedef struct Unpacked
{
	const UndoRun *run;
	XsBuf content;
} Unpacked;

struct Overlay
{
	XsSource source;
	const Document *document;
	Snapshot snapshot;
	XsView *newest;
	XsView *view;
	TableScan *by_tid;
	XS_ARRAY(UndoRun) runs;		 /* oldest first */
	XS_ARRAY(Stretch) stretches; /* they cover all keys, in order */
	XsKeyList bounds;			 /* all lows and fences */
	Unpacked unpacked[UNPACKED_RUNS];
	size_t unpackings;
};

static void __attribute__((noreturn)) undo_run_damaged(void)
{
	xs_fail(XS_CORRUPT, "an undo run of the document is damaged");
}

int64
overlay_next_ts(const Document *document, Snapshot snapshot, int64 since)
{
	TableScan *scan = scan_make(document->store, INDEX_UNDO_RUN, snapshot);

	scan_where_int8(scan, UNDO_RUN_DOCUMENT, BTEqualStrategyNumber, document->id);
	scan_where_int8(scan, UNDO_RUN_TS, BTGreaterStrategyNumber, since);

	int64 ts = scan_first(scan, ForwardScanDirection, 2) ? scan_int8(scan, UNDO_RUN_TS) : 0;

	scan_stop(scan);
	return ts;
}

static XsBytes
add_bound(Overlay *overlay, XsBytes key)
{
	if (key.len >= XS_KEY_ROOM || xs_compare(key, XS_LAST_FENCE) > 0)
		undo_run_damaged();
	xs_key_list_add(&overlay->bounds, key);
	return overlay->bounds.items[overlay->bounds.count - 1];
}

static void
read_ranges(Overlay *overlay, int64 first, int64 last)
{
	TableScan *scan = scan_make(overlay->document->store, INDEX_UNDO_RUN, overlay->snapshot);

	scan_where_int8(scan, UNDO_RUN_DOCUMENT, BTEqualStrategyNumber, overlay->document->id);
	scan_where_int8(scan, UNDO_RUN_TS, BTGreaterEqualStrategyNumber, first);
	scan_where_int8(scan, UNDO_RUN_TS, BTLessEqualStrategyNumber, last);
	for (scan_start(scan); scan_next(scan, ForwardScanDirection);)
	{
		UndoRun run = {.ts = scan_int8(scan, UNDO_RUN_TS), .tid = *scan_tid(scan)};

		run.low = add_bound(overlay, scan_bytes(scan, UNDO_RUN_LOW));
		run.fence = add_bound(overlay, scan_bytes(scan, UNDO_RUN_FENCE));
		*XS_PUSH(overlay->runs) = run;
	}
	scan_stop(scan);
	add_bound(overlay, XS_EMPTY);
	add_bound(overlay, XS_LAST_FENCE);
	xs_key_list_order(&overlay->bounds, false);
}

/* The keys above one bound, up to the next. */
typedef struct Slot
{
	const UndoRun *run;
	size_t ahead; /* if it has a run: so do all before the one at this place */
} Slot;

/* Returns the first slot from one on that has no run, and shortens the way there. */
static size_t
first_free(Slot *slots, size_t at)
{
	for (; slots[at].run; at = slots[at].ahead)
		if (slots[slots[at].ahead].run)
			slots[at].ahead = slots[slots[at].ahead].ahead;
	return at;
}

/* Gives each undo run, oldest first, those of its keys that no other has taken. */
static void
cut_stretches(Overlay *overlay)
{
	const XsKeyList *bounds = &overlay->bounds;
	Slot *slots = xs_zalloc(bounds->count * sizeof(Slot));

	for (size_t i = 0; i < overlay->runs.count; i++)
	{
		const UndoRun *run = &overlay->runs.items[i];
		size_t end = xs_key_list_position(bounds, run->fence);

		xs_poll();
		for (size_t at = xs_key_list_position(bounds, run->low);
			 (at = first_free(slots, at)) < end;)
			slots[at] = (Slot){run, at + 1};
	}
	for (size_t at = 0; at + 1 < bounds->count; at++)
	{
		if (at == 0 || slots[at].run != slots[at - 1].run)
			*XS_PUSH(overlay->stretches) = (Stretch){.low = bounds->items[at], slots[at].run};
		overlay->stretches.items[overlay->stretches.count - 1].fence = bounds->items[at + 1];
	}
	xs_free(slots);
}

static const Stretch *
stretch_for(const Overlay *overlay, XsBytes key)
{
	return &overlay->stretches.items[xs_lower_bound(
		overlay->stretches.items, overlay->stretches.count - 1, sizeof(Stretch), key)];
}

static const XsBuf *
content_of(Overlay *overlay, const UndoRun *run)
{
	for (int i = 0; i < UNPACKED_RUNS; i++)
		if (overlay->unpacked[i].run == run)
			return &overlay->unpacked[i].content;

	Unpacked *unpacked = &overlay->unpacked[overlay->unpackings++ % UNPACKED_RUNS];
	ItemPointerData tid = run->tid;

	unpacked->run = NULL;
	unpacked->content.len = 0;
	if (!scan_at(overlay->by_tid, &tid) ||
		!undo_run_unpack(&unpacked->content, scan_bytes(overlay->by_tid, UNDO_RUN_RUNS)))
		undo_run_damaged();
	unpacked->run = run;
	return &unpacked->content;
}

static XsPage *
page_before(Overlay *overlay, const UndoRun *run, XsBytes key)
{
	XsRunSequence reader = xs_run_sequence_open(xs_buf_bytes(content_of(overlay, run)), run->low);

	do
		if (!xs_run_sequence_next(&reader))
			undo_run_damaged();
	while (xs_compare(reader.fence, key) < 0);
	if (xs_is_stub(reader.run))
		return stub_page(overlay->document, overlay->snapshot, reader.low, reader.fence,
						 reader.run);
	return xs_page_make(reader.low, reader.fence, reader.run);
}

/* Returns the part of a page that lies in a stretch, and takes over the reference to the page. */
static XsPage *
clip(XsPage *page, const Stretch *stretch)
{
	bool starts_inside = xs_compare(stretch->low, page->low) <= 0;
	bool ends_inside = xs_compare(page->fence, stretch->fence) <= 0;
	XsRunWriter writer = {0};
	XsRunReader reader;

	if (starts_inside && ends_inside)
		return page;
	xs_run_begin(&writer);
	for (xs_run_open(&reader, page->run); xs_run_next(&reader);)
		if (xs_compare(stretch->low, reader.record.key) < 0 &&
			xs_compare(reader.record.key, stretch->fence) <= 0)
			xs_run_add(&writer, &reader.record);

	XsPage *part =
		xs_page_make(starts_inside ? page->low : stretch->low,
					 ends_inside ? page->fence : stretch->fence, xs_buf_bytes(&writer.run));

	xs_buf_free(&writer.run);
	xs_page_release(page);
	return part;
}

static XsPage *
fetch(XsSource *source, XsBytes key)
{
	Overlay *overlay = (Overlay *) source;
	const Stretch *stretch = stretch_for(overlay, key);

	return clip(stretch->run ? page_before(overlay, stretch->run, key)
							 : xs_page_hold(xs_view_page(overlay->newest, key)),
				stretch);
}

Overlay *
overlay_make(const Document *document, Snapshot snapshot, XsView *newest, int64 first, int64 last)
{
	Overlay *overlay = palloc(sizeof(Overlay));

	*overlay = (Overlay){.source = {fetch},
						 .document = document,
						 .snapshot = snapshot,
						 .newest = newest,
						 .by_tid = scan_make(document->store, INDEX_UNDO_RUN, snapshot)};
	read_ranges(overlay, first, last);
	cut_stretches(overlay);
	return overlay;
}

XsView *
overlay_view(Overlay *overlay)
{
	if (overlay->view == NULL)
	{
		overlay->view = xs_view_make(&overlay->source, overlay->newest->optimize);
		overlay->view->decompressor = overlay->newest->decompressor;
		overlay->view->read_only = true;
	}
	return overlay->view;
}

int64
overlay_ts(const Overlay *overlay, XsBytes key)
{
	const UndoRun *run = stretch_for(overlay, key)->run;

	return run ? run->ts : PG_INT64_MAX;
}

static XsBytes
least_above(XsKey *above, XsBytes key)
{
	xs_key_set(above, key);
	above->data[above->len++] = 0;
	return xs_key(above);
}

bool
overlay_differences(const Overlay *overlay, XsHistory *history, XsPast *past, XsBytes prefix,
					XsKeyVisitor visit, void *arg)
{
	const Stretch *first = stretch_for(overlay, prefix);
	const Stretch *end = overlay->stretches.items + overlay->stretches.count;
	XsKey from;
	XsKey until;

	for (const Stretch *at = first; at < end && (at == first || xs_starts_with(at->low, prefix));
		 at++)
	{
		XsSpan span = {least_above(&from, at->low), least_above(&until, at->fence)};

		if (at->run && !xs_history_differences_within(history, past, prefix, &span, visit, arg))
			return false;
	}
	return true;
}
