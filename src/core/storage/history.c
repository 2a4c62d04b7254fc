/*
 * history.c
 *	  Summaries of commits, and the differences between versions.
 */
#include "core/storage/history.h"

typedef struct Collector
{
	XsView *draft;
	XsChanges *changes;
	XsChangeVisitor visit;
	void *arg;
	bool last_exists;	/* the node at the last of the keys */
	uint32_t last_name; /* its name */
	size_t depth;		/* its depth */
	XsRunWriter keys;
	uint16_t ends[XS_KEY_ROOM]; /* where its sibling keys end */
} Collector;

typedef struct Extended
{
	XsHistory history;
	XsHistory *base;
	XsNameBits bits;
	XsBytes run;	/* of the keys that the draft changes */
	XsKeyList keys; /* the same, once they are needed */
} Extended;

typedef struct ExtendedPast
{
	XsPast past;
	Extended *history;
	XsPast *base;
} ExtendedPast;

/*
 * Sets the bits for the insides of those ancestors of a key that the key before did not have.  One
 * that is gone needs no bit for its inside: it has set the one for its name.
 */
static void
mark_ancestors(Collector *collector, XsBytes key)
{
	XsBytes previous = xs_key(&collector->keys.last);
	size_t common = xs_common(key, previous);
	size_t end = XS_ROOT_KEY.len;
	XsNode ancestor;

	if (common == previous.len && common > XS_ROOT_KEY.len && collector->last_exists)
		xs_name_bits_set(&collector->changes->bits, XS_BIT_INSIDE(collector->last_name));
	while (collector->depth > 0 && collector->ends[collector->depth - 1] > common)
		collector->depth--;
	if (collector->depth > 0)
		end = collector->ends[collector->depth - 1];
	while (end < key.len)
	{
		end = xs_key_step(key, end);
		collector->ends[collector->depth++] = (uint16_t) end;
		if (end < key.len && xs_view_node(collector->draft, xs_head(key, end), &ancestor))
			xs_name_bits_set(&collector->changes->bits, XS_BIT_INSIDE(ancestor.name));
	}
}

static void
mark_name(XsChanges *changes, const XsRecord *record)
{
	if (record && record->kind <= XS_PI)
		xs_name_bits_set(&changes->bits, XS_BIT_NAMED(record->name));
}

static void
collect_change(void *arg, const XsRecord *before, const XsRecord *after)
{
	Collector *collector = arg;
	XsChanges *changes = collector->changes;
	XsBytes key = (before ? before : after)->key;

	/* Names sort after nodes.  New ones that no node came to use are no change. */
	if (key.data[0] == XS_SPACE_NAMES && changes->count == 0)
		return;
	if (key.data[0] == XS_SPACE_NODES)
	{
		++*(!before ? &changes->added : !after ? &changes->removed : &changes->altered);
		mark_name(changes, before);
		mark_name(changes, after);
		mark_ancestors(collector, key);
		collector->last_exists = after != NULL;
		collector->last_name = after ? after->name : 0;
		if ((before ? before : after)->kind == XS_ELEMENT)
			xs_name_bits_set(&changes->bits,
							 before && after ? XS_BIT_DECLARATIONS : XS_BIT_ELEMENTS);
	}
	changes->count++;
	xs_run_add(&collector->keys, &(XsRecord){key, XS_INDEX, 0, XS_EMPTY});
	if (collector->visit)
		collector->visit(collector->arg, before, after);
}

void
xs_changes_collect(XsView *draft, XsChanges *changes, XsChangeVisitor visit, void *arg)
{
	Collector collector;

	/* Its arrays are too large to clear for a small commit. */
	memset(&collector, 0, offsetof(Collector, keys.last));
	collector.draft = draft;
	collector.changes = changes;
	collector.visit = visit;
	collector.arg = arg;
	*changes = (XsChanges){0};
	xs_name_bits_set(&changes->bits, XS_BIT_ANYTHING);
	xs_run_begin(&collector.keys);
	(visit ? xs_draft_changes : xs_draft_changed_keys)(draft, collect_change, &collector);
	changes->keys = collector.keys.run;
}

static XsView *
extended_view(XsPast *past)
{
	XsPast *base = ((ExtendedPast *) past)->base;

	return base->view(base);
}

static bool
extended_changes(XsPast *past, XsBytes prefix, XsKeyVisitor visit, void *arg)
{
	ExtendedPast *extended = (ExtendedPast *) past;
	XsPast *base = extended->base;

	if (extended->history->keys.count == 0)
		xs_key_list_add_run(&extended->history->keys, extended->history->run);
	return xs_key_list_visit(&extended->history->keys, prefix, visit, arg) &&
		   (base->same || base->changes(base, prefix, visit, arg));
}

static XsPast *
extended_past(XsHistory *history, int64_t ts)
{
	Extended *extended = (Extended *) history;
	XsPast *base = extended->base->past(extended->base, ts);

	if (base == NULL)
		return NULL;

	ExtendedPast *past = xs_alloc(sizeof(ExtendedPast));

	*past = (ExtendedPast){{false, base->written, extended_view, extended_changes}, extended, base};
	xs_name_bits_add(&past->past.written, &extended->bits);
	return &past->past;
}

XsHistory *
xs_history_extend(XsHistory *base, XsView *draft, const XsChanges *changes, int64_t ts)
{
	Extended *extended = xs_alloc(sizeof(Extended));

	xs_assert(draft != base->view);
	*extended = (Extended){{draft, base->born, ts, extended_past},
						   base,
						   changes->bits,
						   xs_buf_bytes(&changes->keys),
						   {0}};
	return &extended->history;
}

bool
xs_history_differences_within(XsHistory *history, XsPast *past, XsBytes prefix, const XsSpan *span,
							  XsKeyVisitor visit, void *arg)
{
	XsIterator old;
	XsIterator new;
	bool has_old = xs_span_open(span, &old, past->view(past), prefix);
	bool has_new = xs_span_open(span, &new, history->view, prefix);
	bool go_on = true;

	while (go_on && (has_old || has_new))
	{
		int order = !has_old ? 1 : !has_new ? -1 : xs_compare(old.record.key, new.record.key);

		if (!xs_span_reaches(span, order < 0 ? old.record.key : new.record.key))
			break;
		if (order != 0 || !xs_record_same(&old.record, &new.record))
			go_on = visit(arg, order < 0 ? old.record.key : new.record.key);
		if (order <= 0)
			has_old = xs_iterator_next(&old);
		if (order >= 0)
			has_new = xs_iterator_next(&new);
	}
	xs_iterator_close(&old);
	xs_iterator_close(&new);
	return go_on;
}

bool
xs_history_differences(XsHistory *history, XsPast *past, XsBytes prefix, XsKeyVisitor visit,
					   void *arg)
{
	XsKeyList written = {0};
	bool go_on = true;

	if (past->same)
		return true;
	if (!history->view->optimize)
		return xs_history_differences_within(history, past, prefix, &XS_WHOLE_SPAN, visit, arg);
	past->changes(past, prefix, xs_key_list_add, &written);
	xs_key_list_order(&written, false);
	for (size_t i = 0; go_on && i < written.count; i++)
	{
		XsIterator old;
		XsRecord new;
		XsBytes key = written.items[i];
		bool existed =
			xs_iterator_open(&old, past->view(past), key) && old.record.key.len == key.len;
		bool exists = xs_view_get(history->view, key, &new);
		bool differs = existed != exists || (exists && !xs_record_same(&old.record, &new));

		xs_iterator_close(&old);
		xs_poll();
		go_on = !differs || visit(arg, key);
	}
	xs_key_list_free(&written);
	return go_on;
}
