/*
 * footprint.c
 *	  The ranges of keys that an evaluation read.
 */
#include "core/xpath/footprint.h"

/* Past this, evaluating again in the other version costs about as much as looking them all up. */
#define MAX_RANGES 200

void
xs_footprint_add(XsFootprint *footprint, XsBytes prefix, XsReach reach)
{
	if (footprint->everything)
		return;
	if (footprint->ranges.count)
	{
		const XsRange *last = &footprint->ranges.items[footprint->ranges.count - 1];

		if (last->reach == XS_REACH_ALL && xs_starts_with(prefix, last->prefix))
			return;
	}
	footprint->everything = footprint->ranges.count == MAX_RANGES;

	XsRange range = {.prefix = xs_arena_copy(&footprint->keys, prefix), .reach = reach};

	*XS_PUSH(footprint->ranges) = range;
}

void
xs_footprint_add_interval(XsFootprint *footprint, const XsRange *interval)
{
	size_t count = footprint->ranges.count;

	xs_footprint_add(footprint, interval->prefix, XS_REACH_INTERVAL);
	if (footprint->ranges.count > count)
	{
		footprint->ranges.items[count].from = xs_arena_copy(&footprint->keys, interval->from);
		footprint->ranges.items[count].until = xs_arena_copy(&footprint->keys, interval->until);
	}
}

void
xs_footprint_free(XsFootprint *footprint)
{
	xs_free(footprint->ranges.items);
	xs_arena_free(&footprint->keys);
	xs_free(footprint);
}

bool
xs_range_has(const XsRange *range, XsBytes key)
{
	size_t len = range->prefix.len;

	if (!xs_starts_with(key, range->prefix))
		return false;
	if (range->reach == XS_REACH_ALL)
		return true;
	if (range->reach == XS_REACH_INTERVAL)
		return xs_compare(range->from, key) <= 0 && xs_compare(key, range->until) < 0;
	if (range->reach == XS_REACH_SELF || key.len == len)
		return range->reach == XS_REACH_SELF && key.len == len;
	return (key.data[len] == XS_MARK_ATTRIBUTE) == (range->reach == XS_REACH_ATTRIBUTES) &&
		   xs_key_step(key, len) == key.len;
}
