/*
 * index_lookup.c
 *	  Steps that are served by the value index.
 *
 * For "/site/people/person[@id = 'x']" the index gives the attributes under the context node that
 * may be equal.  Their elements are the candidates.  The names on the way down to each are then
 * matched against the steps, and the predicates are evaluated on it as usual.
 */
#include "core/xpath/index.h"

/* With more values than this, a lookup from each of many context nodes costs more than it saves. */
#define MAX_REPEATED_LOOKUPS 16

typedef struct Adding
{
	XpStepState *state;
	const XpIndexLookup *lookup;
	XsMap seen;
} Adding;

typedef struct Gathering
{
	XpMatcher matcher;
	XsBytes from; /* the context node */
	XsSpan span;
	XsNodes candidates;
} Gathering;

static void
add_lookup(Adding *adding, XsIndexValue value)
{
	const XpIndexLookup *lookup = adding->lookup;
	uint64_t identity[] = {lookup->name_hash, lookup->levels_up, lookup->kind, value.hash, 0};

	memcpy(&identity[4], &value.number, sizeof(value.number));

	/* Most steps have one lookup of one value, and need no map. */
	if ((lookup->next || adding->seen.count || lookup->value->type == XS_NODE_SET) &&
		xs_map_enter(&adding->seen, xs_bytes(identity, sizeof(identity)))->number++)
		return;
	*XS_PUSH(adding->state->lookups) = (XpLookupValue){lookup, value};
}

static bool
add_string(void *adding, XsBytes value)
{
	add_lookup(adding, xs_index_string(value));
	return true;
}

static size_t
lookup_count(XpRun *run, const XpStep *indexed_step)
{
	Adding adding = {&run->steps[indexed_step->id], indexed_step->lookups, {0}};
	XpContext context = {&XS_ROOT_NODE, 1, 1};

	if (adding.state->has_lookups)
		return adding.state->lookups.count;
	for (; adding.lookup; adding.lookup = adding.lookup->next)
	{
		const XpExpr *value = adding.lookup->value;

		if (value->type == XS_NUMBER)
			add_lookup(&adding, xs_index_number(xp_number(run, value, &context)));
		else
			xp_strings(run, value, &context, XP_NEED_ANY, add_string, &adding);
		if (adding.lookup->kind == XS_ELEMENT)
			add_lookup(&adding, XS_INDEX_MIXED);
	}
	xs_map_free(&adding.seen);
	adding.state->has_lookups = true;
	return adding.state->lookups.count;
}

static bool
has_ranges(const XpRun *run, const XpStep *indexed_step)
{
	return indexed_step->conditions && !run->view->index.hashed;
}

bool
xp_lookup_applies(XpRun *run, const XpStep *indexed_step, bool once)
{
	if (has_ranges(run, indexed_step))
		return !(run->focus && indexed_step->focusable);
	return indexed_step->lookups &&
		   (lookup_count(run, indexed_step) <= MAX_REPEATED_LOOKUPS || once);
}

void
xp_index_scan(XpRun *run, XsKind kind, uint64_t name_hash, XsIndexValue value, XsBytes under,
			  void (*visit)(void *arg, XsBytes key), void *arg)
{
	XsIterator iterator;
	XsKey key;

	xs_index_key(&key, run->view, kind, name_hash, value, under);
	xp_note(run, xs_key(&key), XS_REACH_ALL);
	for (bool more = xs_iterator_open(&iterator, run->view, xs_key(&key)); more;
		 more = xs_iterator_next(&iterator))
	{
		xp_tick(run);
		xs_index_node(&key, iterator.record.key);
		visit(arg, xs_key(&key));
	}
	xs_iterator_close(&iterator);
}

static void
add_candidate(Gathering *gathering, XsBytes key, size_t levels_up)
{
	for (size_t up = 0; up < levels_up && key.len; up++)
		key = xs_key_parent(key);
	if (key.len > gathering->from.len)
		xs_nodes_add(&gathering->candidates, &(XsNode){.key = key});
}

static void
make_key(XsKey *key, const XsView *view, XpLookupValue wanted, XsBytes node)
{
	xs_index_key(key, view, wanted.lookup->kind, wanted.lookup->name_hash, wanted.value, node);
}

/* Adds the candidates for one value.  A skipped element stands for all that are listed inside it.
 */
static void
gather(Gathering *gathering, XpLookupValue wanted)
{
	XpRun *run = gathering->matcher.run;
	XsIterator iterator;
	XsKey key;
	XsKey start;

	make_key(&key, run->view, wanted, gathering->from);
	make_key(&start, run->view, wanted, gathering->span.from);
	xp_note(run, xs_key(&key), XS_REACH_ALL);

	size_t scope = key.len;
	bool more = xs_span_open(&(XsSpan){.from = xs_key(&start)}, &iterator, run->view, xs_key(&key));

	for (size_t count = 1; more; count++)
	{
		xp_tick(run);
		xs_index_node(&key, iterator.record.key);
		if (!xs_span_reaches(&gathering->span, xs_key(&key)))
			break;

		XsBytes skippable = count % XP_KEYS_PER_SKIP_TEST == 0
								? xp_matcher_skippable(&gathering->matcher, xs_key(&key))
								: XS_EMPTY;

		if (skippable.len == 0)
		{
			add_candidate(gathering, xs_key(&key), wanted.lookup->levels_up);
			more = xs_iterator_next(&iterator);
			continue;
		}
		add_candidate(gathering, skippable, 0);
		make_key(&start, run->view, wanted, skippable);
		start.data[start.len++] = 0xFF;
		xs_iterator_close(&iterator);
		more = xs_iterator_seek(&iterator, run->view, xs_key(&start), scope);
	}
	xs_iterator_close(&iterator);
}

/* An element that reaches beyond a span may be indexed by a node outside it. */
static void
gather_ancestors(XpRun *run, XsBytes bound, const XsNode *from, XsNodes *candidates)
{
	XsNode node;

	for (size_t end = from->key.len; end < bound.len && xs_starts_with(bound, from->key);)
	{
		end = xs_key_step(bound, end);
		if (end < bound.len && xs_view_node(run->view, xs_head(bound, end), &node))
			xs_nodes_add(candidates, &(XsNode){.key = node.key});
	}
}

void
xp_matcher_begin(XpMatcher *matcher, XpRun *run, const XpStep *first, const XsNode *from)
{
	*matcher = (XpMatcher){run, first, 2, .previous = XS_EMPTY};
	for (const XpStep *step = first; step != first->indexed_step; step = step->next)
		matcher->goal <<= 1;
	*XS_PUSH(matcher->levels) = (XpLevel){from->key.len, 1};
}

uint64_t
xp_matcher_advance(const XpMatcher *matcher, uint64_t state, const XsNode *node)
{
	const XpStep *step = matcher->first;
	uint64_t next = 0;

	for (uint64_t bit = 1; bit <= state && bit < matcher->goal; bit <<= 1, step = step->next)
	{
		if ((state & bit) && step->axis == XP_DESCENDANT)
			next |= bit;
		if ((state & bit) && xp_matches(matcher->run, step, node))
			next |= bit << 1;
	}
	return next;
}

bool
xp_matcher_reaches(XpMatcher *matcher, XsBytes key, XsNode *node)
{
	size_t shared = XS_MIN(xs_common(key, matcher->previous), key.len - 1);

	while (matcher->levels.count > 1 &&
		   matcher->levels.items[matcher->levels.count - 1].key_len > shared)
		matcher->levels.count--;
	matcher->previous = key;

	/* A leading descendant step passes through anything, so "//a" looks at no ancestor. */
	bool anywhere = matcher->goal == 2 && matcher->first->axis == XP_DESCENDANT;
	XpLevel level = matcher->levels.items[matcher->levels.count - 1];

	while (level.state & (matcher->goal - 1))
	{
		level.key_len = anywhere ? key.len : xs_key_step(key, level.key_len);
		*node = xs_view_existing(matcher->run->view, xs_head(key, level.key_len));
		level.state = xp_matcher_advance(matcher, level.state, node);
		if (level.key_len == key.len)
			return level.state & matcher->goal;
		*XS_PUSH(matcher->levels) = level;
	}
	return false;
}

XsBytes
xp_matcher_skippable(const XpMatcher *matcher, XsBytes key)
{
	size_t end = matcher->levels.items[0].key_len;

	for (const XpStep *step = matcher->first;
		 step->axis == XP_CHILD && end < key.len && (end = xs_key_step(key, end)) < key.len;
		 step = step->next)
	{
		XsNode ancestor = {.key = xs_head(key, end)};

		if (step == matcher->first->indexed_step)
			return ancestor.key;
		ancestor = xs_view_existing(matcher->run->view, ancestor.key);
		if (!xp_matches(matcher->run, step, &ancestor))
			return xs_head(key, end);
	}
	return XS_EMPTY;
}

void
xp_matcher_end(XpMatcher *matcher)
{
	xs_free(matcher->levels.items);
}

bool
xp_index_lookup(XpRun *run, const XpStep *first, const XsNode *from, XpEmit emit, void *arg)
{
	if (from->kind != XS_ELEMENT && from->kind != XS_ROOT)
		return true;
	if (has_ranges(run, first->indexed_step))
		return xp_range_lookup(run, first, from, emit, arg);

	const XpStepState *state = &run->steps[first->indexed_step->id];
	XsSpan span = run->span && first->indexed_step->spannable ? *run->span : XS_WHOLE_SPAN;
	Gathering gathering = {.from = from->key, .span = span};
	XsNodes *candidates = &gathering.candidates;
	bool go_on = true;

	xs_assert(state->has_lookups);
	xp_matcher_begin(&gathering.matcher, run, first, from);
	for (size_t i = 0; i < state->lookups.count; i++)
		gather(&gathering, state->lookups.items[i]);
	gather_ancestors(run, span.from, from, candidates);
	gather_ancestors(run, span.until, from, candidates);
	xs_nodes_order(candidates);
	for (size_t i = 0; go_on && i < candidates->count; i++)
	{
		XsNode node;

		xp_tick(run);
		if (xp_matcher_reaches(&gathering.matcher, candidates->items[i].key, &node) &&
			xp_passes_plain(run, first->indexed_step, &node))
			go_on = emit(arg, &node);
	}
	xp_matcher_end(&gathering.matcher);
	xs_nodes_free(candidates);
	return go_on;
}
