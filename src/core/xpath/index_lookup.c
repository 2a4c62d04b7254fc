/*
 * index_lookup.c
 *	  Steps that are served by the value index.
 *
 * For "/site/people/person[@id = 'x']" the index gives the attributes under the context node that
 * may be equal.  Their elements are the candidates.  The names on the way down to each are then
 * matched against the steps, and the predicates are evaluated on it as usual.
 */
#include "core/storage/value_index.h"
#include "core/xpath/evaluate.h"

typedef struct Adding
{
	XpStepState *state;
	const XpIndexLookup *lookup;
	XsMap seen;
} Adding;

typedef struct Gathering
{
	XsNodes candidates;
	size_t levels_up;
	size_t below; /* the length of the context node's key */
} Gathering;

/* Which steps are matched at an ancestor of the last candidate: bit i for the first i of them. */
typedef struct Level
{
	size_t key_len;
	uint64_t matched;
} Level;

typedef XS_ARRAY(Level) Levels;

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

size_t
xp_lookup_count(XpRun *run, const XpStep *indexed_step)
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

/* Does what xp_index_scan() does, for the indexed nodes in a span. */
static void
scan_span(XpRun *run, XsKind kind, uint64_t name_hash, XsIndexValue value, XsBytes under,
		  const XsSpan *span, void (*visit)(void *arg, XsBytes key), void *arg)
{
	XsIterator iterator;
	XsKey key;
	XsKey from;

	xs_index_key(&key, run->view, kind, name_hash, value, under);
	xs_index_key(&from, run->view, kind, name_hash, value, span->from);
	xp_note(run, xs_key(&key), XS_REACH_ALL);
	for (bool more =
			 xs_span_open(&(XsSpan){.from = xs_key(&from)}, &iterator, run->view, xs_key(&key));
		 more; more = xs_iterator_next(&iterator))
	{
		xp_tick(run);
		xs_index_node(&key, iterator.record.key);
		if (!xs_span_reaches(span, xs_key(&key)))
			break;
		visit(arg, xs_key(&key));
	}
	xs_iterator_close(&iterator);
}

void
xp_index_scan(XpRun *run, XsKind kind, uint64_t name_hash, XsIndexValue value, XsBytes under,
			  void (*visit)(void *arg, XsBytes key), void *arg)
{
	scan_span(run, kind, name_hash, value, under, &XS_WHOLE_SPAN, visit, arg);
}

static void
gather(void *arg, XsBytes key)
{
	Gathering *gathering = arg;

	for (size_t up = 0; up < gathering->levels_up && key.len; up++)
		key = xs_key_parent(key);
	if (key.len > gathering->below)
		xs_nodes_add(&gathering->candidates, &(XsNode){.key = key});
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

/* The steps that are matched one level further down, at a node. */
static uint64_t
advance(XpRun *run, const XpStep *first, uint64_t matched, XsNode *node)
{
	const XpStep *step = first;
	uint64_t next = 0;
	bool located = false;

	for (uint64_t bit = 1; bit <= matched && step != first->indexed_step->next; bit <<= 1)
	{
		if (matched & bit)
		{
			if (!located)
				*node = xs_view_existing(run->view, node->key);
			located = true;
			if (step->axis == XP_DESCENDANT)
				next |= bit;
			if (xp_matches(run, step, node))
				next |= bit << 1;
		}
		step = step->next;
	}
	return next;
}

/* Whether the steps lead from the context node to a candidate, which is located on the way. */
static bool
reaches(XpRun *run, const XpStep *first, Levels *levels, XsNode *candidate, uint64_t goal)
{
	Level level = levels->items[levels->count - 1];

	while (level.matched && level.key_len < candidate->key.len)
	{
		XsNode node = {.key = xs_head(candidate->key, xs_key_step(candidate->key, level.key_len))};
		bool last = node.key.len == candidate->key.len;

		/* A leading descendant step passes through anything, so "//a" looks at no ancestor. */
		if (last || goal != 2 || first->axis != XP_DESCENDANT)
			level.matched = advance(run, first, level.matched, &node);
		level.key_len = node.key.len;
		if (last)
		{
			*candidate = node;
			return level.matched & goal;
		}
		*XS_PUSH(*levels) = level;
	}
	return false;
}

bool
xp_index_lookup(XpRun *run, const XpStep *first, const XsNode *from, XpEmit emit, void *arg)
{
	const XpStepState *state = &run->steps[first->indexed_step->id];
	Gathering gathering = {.below = from->key.len};
	XsNodes *candidates = &gathering.candidates;
	XsSpan span = run->span && first->indexed_step->spannable ? *run->span : XS_WHOLE_SPAN;
	Levels levels = {0};
	uint64_t goal = 2;
	bool go_on = true;

	xs_assert(state->has_lookups);
	if (from->kind != XS_ELEMENT && from->kind != XS_ROOT)
		return true;
	for (const XpStep *step = first; step != first->indexed_step; step = step->next)
		goal <<= 1;
	for (size_t i = 0; i < state->lookups.count; i++)
	{
		XpLookupValue wanted = state->lookups.items[i];

		gathering.levels_up = wanted.lookup->levels_up;
		scan_span(run, wanted.lookup->kind, wanted.lookup->name_hash, wanted.value, from->key,
				  &span, gather, &gathering);
	}
	gather_ancestors(run, span.from, from, candidates);
	gather_ancestors(run, span.until, from, candidates);
	xs_nodes_order(candidates);
	*XS_PUSH(levels) = (Level){from->key.len, 1};
	for (size_t i = 0; go_on && i < candidates->count; i++)
	{
		XsNode candidate = candidates->items[i];
		size_t shared = i ? xs_common(candidate.key, candidates->items[i - 1].key) : SIZE_MAX;

		xp_tick(run);
		while (levels.items[levels.count - 1].key_len > shared)
			levels.count--;
		if (reaches(run, first, &levels, &candidate, goal) &&
			xp_passes_plain(run, first->indexed_step, &candidate))
			go_on = emit(arg, &candidate);
	}
	xs_free(levels.items);
	xs_nodes_free(candidates);
	return go_on;
}
