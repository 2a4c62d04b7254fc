/*
 * probe.c
 *	  Finds the members of a family that some keys fall in.
 *
 * The sorted probes are merged with the family's index entries, as in a merge join.  After a long
 * stretch of entries that no probe falls in, the scan starts again at the next probe.  Where that
 * keeps happening, probes are looked up one by one.  So the cost follows the number of probes or of
 * members, whichever is smaller.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "extension/subscriptions/trie/probe.h"
#include "extension/subscriptions/trie/bloom.h"

#define ST_SORT sort_probes
#define ST_ELEMENT_TYPE Probe
#define ST_COMPARE(a, b) (((a)->key > (b)->key) - ((a)->key < (b)->key))
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* A scan tests a whole page at once, so restarting it pays only after this many useless entries. */
#define MISSES_BEFORE_SKIP 48

/* A scan pays if it deals with more than so many probes. */
#define FEW_PROBES 8

/* After so many single lookups, a scan is tried again. */
#define MAX_SINGLES 255

typedef struct Search
{
	TableScan *scan;
	int64 parent;
	int64 family;
	const Probe *probes;
	size_t count;
	List *matches;
} Search;

/*
 * Returns the position, from "low" on, of the first probe whose key is at least "key", or with
 * "above", greater than it.
 */
static size_t
position(const Search *search, size_t low, int64 key, bool above)
{
	size_t high = search->count;

	/* It is usually "low" itself, which is therefore tried first. */
	for (size_t middle = low; low < high; middle = low + (high - low) / 2)
	{
		int64 found = search->probes[middle].key;

		if (found < key || (above && found == key))
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* Returns the least "low" that a member of this level can have if the key falls in it. */
static int64
least_low(int level, int64 key)
{
	if (level == LEVEL_AT_LEAST || level == LEVEL_WIDEST)
		return PG_INT64_MIN;

	int64 reach = level < LEVEL_WIDEST ? (int64) ((UINT64CONST(1) << level) - 1) : 0;

	return key < PG_INT64_MIN + reach ? PG_INT64_MIN : key - reach;
}

/* Adds the current entry, unless it is dead or is a ball that has none of these probes. */
static void
add_match(Search *search, size_t first, size_t end, int64 high)
{
	while (family_level(search->family) >= LEVEL_GRID && first < end &&
		   !grid_ball_has(high, search->probes[first].offset))
		first++;
	if (first == end || !scan_fetch(search->scan))
		return;

	Match *match = palloc(sizeof(Match));

	*match = (Match){scan_int8(search->scan, NODE_ID), &search->probes[first], end - first, high};
	search->matches = lappend(search->matches, match);
}

/*
 * Matches the members whose "low" lies between "from" and "until".  May stop early, and returns the
 * last "low" that it has dealt with.
 */
static int64
scan_members(Search *search, int64 from, int64 until)
{
	TableScan *scan = search->scan;
	int level = family_level(search->family);
	size_t first = 0;
	int misses = 0;

	scan_where_int8(scan, NODE_PARENT, BTEqualStrategyNumber, search->parent);
	scan_where_int8(scan, NODE_FAMILY, BTEqualStrategyNumber, search->family);
	if (from == until)
		scan_where_int8(scan, NODE_LOW, BTEqualStrategyNumber, from);
	else
	{
		scan_where_int8(scan, NODE_LOW, BTGreaterEqualStrategyNumber, from);
		scan_where_int8(scan, NODE_LOW, BTLessEqualStrategyNumber, until);
	}
	for (scan_start_index_only(scan); scan_next_index_tuple(scan);)
	{
		int64 low = DatumGetInt64(scan_index_column(scan, NODE_LOW));
		int64 high = DatumGetInt64(scan_index_column(scan, NODE_HIGH));

		first = level == LEVEL_AT_MOST ? 0 : position(search, first, low, false);

		size_t end = level == LEVEL_AT_LEAST
						 ? search->count
						 : position(search, first, level >= LEVEL_GRID ? low : high, true);

		misses = first < end ? 0 : misses + 1;
		if (first < end)
			add_match(search, first, end, high);
		else if (misses >= MISSES_BEFORE_SKIP && least_low(level, search->probes[first].key) > low)
			return low;
	}
	return until;
}

void
probes_sort(Probe *probes, size_t count)
{
	sort_probes(probes, count);
}

List *
probe_members(Trie *trie, int64 parent, int64 family, Probe *probes, size_t count)
{
	count = bloom_filter_probes(parent, family, probes, count);
	sort_probes(probes, count);
	return probe_members_sorted(trie, parent, family, probes, count);
}

List *
probe_members_sorted(Trie *trie, int64 parent, int64 family, const Probe *probes, size_t count)
{
	Search search = {trie->entries, parent, family, probes, count, NIL};
	int level = family_level(family);
	int64 from = PG_INT64_MIN; /* members that start below this are dealt with */
	size_t singles_end = count <= FEW_PROBES ? count : 0;
	size_t singles = 0; /* how many follow the next scan that does not pay */

	for (size_t next = 0; next < count;)
	{
		size_t first = next;
		int64 until = scan_members(&search, Max(from, least_low(level, probes[first].key)),
								   level == LEVEL_AT_MOST
									   ? PG_INT64_MAX
									   : probes[first < singles_end ? first : count - 1].key);

		if (until == PG_INT64_MAX)
			break;
		from = until + 1;
		next = position(&search, first, from, false);
		if (first < singles_end)
			continue;
		singles = next - first > FEW_PROBES ? 0 : Min(2 * singles + 1, MAX_SINGLES);
		singles_end = next + singles;
	}
	return search.matches;
}
