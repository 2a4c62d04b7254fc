/*
 * candidates.c
 *	  Turns a step's conditions into intervals of index keys, reads those, and intersects them.
 */
#include "core/base/number.h"
#include "core/xpath/index.h"

/* With more than this in memory, the step scans instead. */
#define MOST_BYTES (16 * XS_MEGABYTE)

/* A seek, and the test of one candidate, cost about as much as reading so many index records. */
#define SEEK_COST 16
#define TEST_COST 16

/* So few candidates are tested rather than looked for under the other conditions. */
#define FEW 8

#define FILTER_BITS_PER_KEY 16

typedef struct Listing
{
	XpRun *run;
	XpIntervals *intervals;
	const XpIndexLookup *lookup;
} Listing;

/* The number of a node-set that the most others pass a comparison with. */
typedef struct Extreme
{
	bool greatest;
	double number; /* NaN while there is none */
} Extreme;

/* Returns the key that sorts just before, or just after, the index keys of one value. */
static XsBytes
bound(const Listing *listing, XsIndexValue value, bool after)
{
	XsKey key;

	xs_index_key(&key, listing->run->view, listing->lookup->kind, listing->lookup->name_hash, value,
				 XS_ROOT_KEY);
	if (after)
		key.data[key.len++] = 0xFF;
	return xs_arena_copy(&listing->intervals->keys, xs_key(&key));
}

static void
add_interval(const Listing *listing, XsBytes from, XsBytes until, bool mixed)
{
	XsRange range = {xs_head(from, xs_common(from, until)), XS_REACH_INTERVAL, from, until};

	if (xs_compare(from, until) < 0)
		*XS_PUSH(*listing->intervals) = (XpInterval){range, listing->lookup, mixed};
}

static void
add_value(const Listing *listing, XsIndexValue value, bool mixed)
{
	add_interval(listing, bound(listing, value, false), bound(listing, value, true), mixed);
}

static bool
add_string(void *listing, XsBytes string)
{
	add_value(listing, xs_index_string(string), false);
	return true;
}

static bool
keep_extreme(void *arg, XsBytes string)
{
	Extreme *extreme = arg;
	double number = xs_number_read(string);

	if (isnan(extreme->number) ||
		(extreme->greatest ? number > extreme->number : number < extreme->number))
		extreme->number = number;
	return true;
}

/* Returns the one number that a comparison's value comes down to. */
static double
number_of(XpRun *run, const XpIndexLookup *comparison)
{
	XpContext context = {&XS_ROOT_NODE, 1, 1};
	Extreme extreme = {comparison->op < XP_GREATER, NAN};

	if (comparison->value->type != XS_NODE_SET)
		return xp_number(run, comparison->value, &context);
	xp_strings(run, comparison->value, &context, XP_NEED_ANY, keep_extreme, &extreme);
	return extreme.number;
}

/*
 * Adds the numbers that pass all comparisons of a lookup.  Every value is evaluated, since the
 * footprint may get no other note of what it reads.
 */
static void
add_numbers(const Listing *listing)
{
	XsBytes from = bound(listing, xs_index_number(-INFINITY), false);
	XsBytes until = bound(listing, xs_index_number(INFINITY), true);
	bool possible = true;

	for (const XpIndexLookup *each = listing->lookup; each; each = each->also)
	{
		XsIndexValue value = xs_index_number(number_of(listing->run, each));
		XsBytes low = each->op == XP_EQUAL || each->op >= XP_GREATER
						  ? bound(listing, value, each->op == XP_GREATER)
						  : from;
		XsBytes high = each->op < XP_GREATER ? bound(listing, value, each->op != XP_LESS) : until;

		possible = possible && !isnan(value.number);
		from = xs_compare(low, from) > 0 ? low : from;
		until = xs_compare(high, until) < 0 ? high : until;
	}
	if (possible)
		add_interval(listing, from, until, false);
}

void
xp_intervals_of(XpRun *run, const XpCondition *condition, XpIntervals *intervals)
{
	xs_assert(!run->view->index.hashed);
	for (const XpIndexLookup *lookup = condition->lookups; lookup; lookup = lookup->next)
	{
		Listing listing = {run, intervals, lookup};

		if (lookup->op != XP_EQUAL || lookup->value->type == XS_NUMBER)
			add_numbers(&listing);
		else
			xp_strings(run, lookup->value, &(XpContext){&XS_ROOT_NODE, 1, 1}, XP_NEED_ANY,
					   add_string, &listing);
		if (lookup->kind == XS_ELEMENT)
			add_value(&listing, XS_INDEX_MIXED, true);
	}
}

void
xp_intervals_free(XpIntervals *intervals)
{
	xs_free(intervals->items);
	xs_arena_free(&intervals->keys);
}

void
xp_candidates_begin(XpCandidates *candidates, XpRun *run, const XpStep *step)
{
	*candidates = (XpCandidates){0};
	for (const XpCondition *condition = step->conditions; condition; condition = condition->next)
		xp_intervals_of(run, condition, &candidates->readings[candidates->count++].intervals);
}

static void
add_candidate(XpCandidates *candidates, XpReading *reading, XsBytes index_key, size_t levels_up)
{
	XsKey node;

	xs_index_node(&node, index_key);
	while (levels_up-- > 0 && node.len > 0)
		node.len = xs_key_parent(xs_key(&node)).len;
	if (node.len > XS_ROOT_KEY.len)
		xs_key_list_add(&reading->keys, xs_key(&node));
	candidates->bytes += sizeof(XsBytes) + node.len;
	candidates->too_many = candidates->bytes > MOST_BYTES;
}

/* Reads on in a condition's current interval.  Returns how much of the budget is left. */
static size_t
read_interval(XpCandidates *candidates, XpRun *run, XpReading *reading, size_t budget)
{
	const XpInterval *interval = &reading->intervals.items[reading->finished];
	XsBytes start = reading->resume.len ? xs_buf_bytes(&reading->resume) : interval->range.from;
	XsIterator iterator;
	bool more = xs_iterator_seek(&iterator, run->view, start, interval->range.prefix.len);

	while ((more = more && xs_compare(iterator.record.key, interval->range.until) < 0) &&
		   budget > 0 && !candidates->too_many)
	{
		xp_tick(run);
		add_candidate(candidates, reading, iterator.record.key, interval->lookup->levels_up);
		more = xs_iterator_next(&iterator);
		budget--;
	}
	xs_buf_set(&reading->resume, more ? iterator.record.key : XS_EMPTY);
	reading->finished += !more;
	xs_iterator_close(&iterator);
	return budget - XS_MIN(budget, SEEK_COST);
}

/* Reads on in a condition.  Returns whether it has come to its end. */
static bool
read_condition(XpCandidates *candidates, XpRun *run, XpReading *reading, size_t budget)
{
	while (!xp_reading_is_complete(reading) && budget > 0 && !candidates->too_many)
		budget = read_interval(candidates, run, reading, budget);
	return xp_reading_is_complete(reading);
}

/* Drops most of the keys that another list lacks.  A bit for each hash spares sorting either. */
static void
keep_common(XsKeyList *keys, const XsKeyList *other)
{
	size_t bits = FILTER_BITS_PER_KEY * (other->count + 1);
	uint8_t *filter = xs_zalloc(bits / 8);
	size_t kept = 0;

	for (size_t i = 0; i < other->count; i++)
	{
		size_t bit = xs_hash(other->items[i], 0) % bits;

		filter[bit / 8] |= 1U << bit % 8;
	}
	for (size_t i = 0; i < keys->count; i++)
	{
		size_t bit = xs_hash(keys->items[i], 0) % bits;

		if (filter[bit / 8] >> bit % 8 & 1)
			keys->items[kept++] = keys->items[i];
	}
	keys->count = kept;
	xs_free(filter);
}

/* Narrows a complete condition by those others that cost less to read than its nodes to test. */
static void
settle(XpCandidates *candidates, XpRun *run, XpReading *complete)
{
	XsKeyList *keys = &complete->keys;

	for (XpReading *other = candidates->readings; other < candidates->readings + candidates->count;
		 other++)
	{
		if (other == complete)
			continue;
		if (keys->count > FEW && read_condition(candidates, run, other, TEST_COST * keys->count))
			keep_common(keys, &other->keys);
		xs_key_list_free(&other->keys);
	}
	xs_key_list_order(keys, false);
	candidates->keys = keys;
}

bool
xp_candidates_read(XpCandidates *candidates, XpRun *run, size_t records)
{
	for (size_t i = 0; i < candidates->count && !candidates->keys; i++)
		if (read_condition(candidates, run, &candidates->readings[i],
						   records / candidates->count + 1))
			settle(candidates, run, &candidates->readings[i]);
	for (size_t i = 0; i < candidates->count && !candidates->keys && candidates->too_many; i++)
		xs_key_list_free(&candidates->readings[i].keys);
	return candidates->keys != NULL;
}

void
xp_candidates_end(XpCandidates *candidates)
{
	for (size_t i = 0; i < candidates->count; i++)
	{
		xp_intervals_free(&candidates->readings[i].intervals);
		xs_buf_free(&candidates->readings[i].resume);
		xs_key_list_free(&candidates->readings[i].keys);
	}
}
