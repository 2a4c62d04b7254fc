/*
 * range_lookup.c
 *	  Steps whose predicates compare with <, <=, > or >=.
 *
 * The index lists a range by value, and so for the whole document.  That is the quick way to a
 * narrow range, but a scan is quicker if the context node is small, if many nodes pass, or if only
 * the first is wanted.  So the step scans, and reads the index in proportion to the work that the
 * scan has wasted.  Once the candidates are known, they take over from where the scan is, and serve
 * all later context nodes.  The total stays within a small factor of the better of the two ways.
 *
 * Whichever way is taken, a node can come to pass only if an index key is added in the intervals of
 * each condition.  So those can stand for the scan in a footprint.  If the predicates are exact,
 * that is, they depend on nothing but which numbers lie in the intervals, these are all of it.
 */
#include "core/xpath/index.h"

/* So many index records are read before a scan from the top of the document begins. */
#define HEAD_START 96

/* These are in units of the run's work.  A scan wastes nothing below the first two. */
#define FREE_WORK_PER_CONTEXT 64
#define FREE_WORK_PER_HIT 64
#define WORK_PER_INSTALMENT 128

/* The index records that one unit of wasted work pays for. */
#define RECORDS_PER_WORK 3

/* A footprint may as well list what was read of so few candidates. */
#define FEW_CANDIDATES 16

typedef struct XpRangeState
{
	XpCandidates candidates;
	int64_t waste; /* not yet spent on the index */
	bool exact;	   /* the footprint needs nothing of what the predicates read */
	bool noted;	   /* it has intervals that hold all nodes which pass */
} XpRangeState;

typedef struct Search
{
	XpMatcher matcher;
	XpRangeState *state;
	const XsNode *from;
	XsSpan span;
	XpEmit emit;
	void *arg;
	bool stopped;
} Search;

static bool
is_at_top(const XsNode *node)
{
	return node->key.len == XS_ROOT_KEY.len ||
		   xs_key_step(node->key, XS_ROOT_KEY.len) == node->key.len;
}

/* Tells whether a condition's elements include some whose values the index does not know. */
static bool
has_mixed(XpRun *run, const XpIntervals *intervals)
{
	bool any = false;

	for (size_t i = 0; i < intervals->count && !any; i++)
	{
		XsIterator iterator;

		if (!intervals->items[i].mixed)
			continue;
		any = xs_iterator_open(&iterator, run->view, intervals->items[i].range.from);
		xs_iterator_close(&iterator);
	}
	return any;
}

static bool
intervals_suffice(XpRun *run, const XpStep *step, const XpCandidates *candidates)
{
	/* A condition that was not needed may be far wider than these few nodes. */
	if (!step->exact ||
		(candidates->count > 1 && candidates->keys && candidates->keys->count <= FEW_CANDIDATES))
		return false;
	for (size_t i = 0; i < candidates->count; i++)
		if (has_mixed(run, &candidates->readings[i].intervals))
			return false;
	return true;
}

static XpRangeState *
state_of(XpRun *run, const XpStep *step, const XsNode *from)
{
	XpRangeState *state = run->steps[step->id].range;

	if (state)
		return state;
	state = run->steps[step->id].range = xs_zalloc(sizeof(XpRangeState));
	xp_candidates_begin(&state->candidates, run, step);
	if (is_at_top(from))
	{
		xp_candidates_read(&state->candidates, run, HEAD_START);
		state->exact = run->footprint && intervals_suffice(run, step, &state->candidates);
	}
	return state;
}

/* Notes what the search has relied on, besides the reads of the predicates. */
static void
note_search(XpRun *run, XpRangeState *state, const XsNode *from)
{
	const XpCandidates *candidates = &state->candidates;

	if (run->footprint == NULL || state->noted)
		return;
	if (!state->exact && !candidates->keys)
	{
		xp_note(run, from->key, XS_REACH_ALL);
		return;
	}
	for (const XpReading *reading = candidates->readings;
		 reading < candidates->readings + candidates->count; reading++)
		for (size_t i = 0;
			 (state->exact || xp_reading_is_complete(reading)) && i < reading->intervals.count; i++)
			xs_footprint_add_interval(run->footprint, &reading->intervals.items[i].range);
	state->noted = true;
}

static bool
passes(const Search *search, const XsNode *node)
{
	XpRun *run = search->matcher.run;
	XsFootprint *footprint = run->footprint;

	if (search->state->exact)
		run->footprint = NULL;

	bool passed = xp_passes_plain(run, search->matcher.first->indexed_step, node);

	run->footprint = footprint;
	return passed;
}

/* Tells whether a node and all inside it come before the search's span. */
static bool
lies_before_span(const Search *search, XsBytes key)
{
	return xs_compare(key, search->span.from) < 0 && !xs_starts_with(search->span.from, key);
}

/* Returns the position of the candidate after one, or of the first after a skippable subtree. */
static size_t
next_candidate(const Search *search, size_t position)
{
	const XsKeyList *keys = search->state->candidates.keys;
	XsBytes skippable = (position + 1) % XP_KEYS_PER_SKIP_TEST == 0
							? xp_matcher_skippable(&search->matcher, keys->items[position])
							: XS_EMPTY;
	XsKey past;

	if (skippable.len == 0)
		return position + 1;
	xs_key_set(&past, skippable);
	past.data[past.len++] = 0xFF;
	return xs_key_list_position(keys, xs_key(&past));
}

/* Offers the candidates below the context node that come after a key. */
static void
offer_candidates(Search *search, XsBytes after)
{
	const XsKeyList *keys = search->state->candidates.keys;
	XsNode node;

	search->matcher.levels.count = 1;
	for (size_t i = xs_key_list_position(keys, after); i < keys->count && !search->stopped;
		 i = next_candidate(search, i))
	{
		XsBytes key = keys->items[i];

		xp_tick(search->matcher.run);
		if (!xs_starts_with(key, search->from->key) || !xs_span_reaches(&search->span, key))
			break;
		if (!xs_equal(key, after) && !lies_before_span(search, key) &&
			xp_matcher_reaches(&search->matcher, key, &node) && passes(search, &node))
			search->stopped = !search->emit(search->arg, &node);
	}
}

/* Offers the scan's current element if the steps lead to it.  Returns whether to look inside it. */
static bool
visit_element(Search *search, const XsIterator *iterator)
{
	XpMatcher *matcher = &search->matcher;
	XsNode node = xs_iterator_node(iterator);
	size_t parent_len = xs_key_parent(node.key).len;
	size_t work = matcher->run->work;

	while (matcher->levels.count > 1 &&
		   matcher->levels.items[matcher->levels.count - 1].key_len > parent_len)
		matcher->levels.count--;

	uint64_t above = matcher->levels.items[matcher->levels.count - 1].state;
	uint64_t state = xp_matcher_advance(matcher, above, &node);

	if ((state & matcher->goal) && passes(search, &node))
	{
		search->stopped = !search->emit(search->arg, &node);
		search->state->waste = XS_MAX(search->state->waste, 0) - FREE_WORK_PER_HIT;
	}
	else
		search->state->waste += (int64_t) (matcher->run->work - work);
	state &= matcher->goal - 1;
	if (state && state != above)
		*XS_PUSH(matcher->levels) = (XpLevel){node.key.len, state};
	return state != 0;
}

/* Spends what the scan has wasted on the index.  Returns whether the candidates are known. */
static bool
read_index(Search *search)
{
	XpRangeState *state = search->state;
	int64_t waste = state->waste;

	if (waste < WORK_PER_INSTALMENT)
		return false;
	state->waste = 0;
	return xp_candidates_read(&state->candidates, search->matcher.run,
							  (size_t) waste * RECORDS_PER_WORK);
}

/* Moves a scan from a node before the span to its sibling that leads there. */
static bool
seek_span(const Search *search, XsIterator *iterator)
{
	XsBytes towards = xs_key_child_towards(xs_key_parent(iterator->record.key), search->span.from);

	xs_iterator_close(iterator);
	return xs_iterator_seek(iterator, search->matcher.run->view, towards, search->from->key.len);
}

static void
scan(Search *search)
{
	XpRun *run = search->matcher.run;
	XsIterator iterator;

	search->state->waste = XS_MAX(search->state->waste, 0) - FREE_WORK_PER_CONTEXT;
	xs_iterator_at(&iterator, run->view, search->from, search->from->key.len);
	iterator.lazy = true;
	for (bool more = xs_iterator_next(&iterator); more;)
	{
		XsBytes key = iterator.record.key;

		xp_tick(run);
		search->state->waste++;
		if (iterator.record.kind != XS_ELEMENT)
			more = xs_iterator_next(&iterator);
		else if (!xs_span_reaches(&search->span, key))
			break;
		else if (run->span && lies_before_span(search, key))
			more = seek_span(search, &iterator);
		else
		{
			bool enter = visit_element(search, &iterator);

			if (!search->stopped && read_index(search))
				offer_candidates(search, key);
			if (search->stopped || search->state->candidates.keys)
				break;
			more = enter ? xs_iterator_next(&iterator) : xs_iterator_skip(&iterator);
		}
	}
	xs_iterator_close(&iterator);
}

bool
xp_range_lookup(XpRun *run, const XpStep *first, const XsNode *from, XpEmit emit, void *arg)
{
	const XpStep *step = first->indexed_step;
	Search search = {.from = from, .emit = emit, .arg = arg};

	search.span = run->span && step->spannable ? *run->span : XS_WHOLE_SPAN;
	if (lies_before_span(&search, from->key))
		return true;
	search.state = state_of(run, step, from);
	xp_matcher_begin(&search.matcher, run, first, from);
	if (search.state->candidates.keys)
		offer_candidates(&search, from->key);
	else
		scan(&search);
	xp_matcher_end(&search.matcher);
	note_search(run, search.state, from);
	return !search.stopped;
}

void
xp_range_state_free(XpRangeState *state)
{
	xp_candidates_end(&state->candidates);
	xs_free(state);
}
