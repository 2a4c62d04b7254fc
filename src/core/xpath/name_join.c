/*
 * name_join.c
 *	  The axes over a name list.
 *
 * A key tells a node's ancestors and its place in document order, so each axis is a stretch of the
 * list.  A node is pushed without its page, which is fetched only if something reads the node.
 */
#include "core/xpath/walk.h"

/* Whether a listed key lies before a node, or with past_subtree before the end of its subtree. */
static inline bool
precedes(XsBytes listed, XsBytes key, bool past_subtree)
{
	size_t shared = xs_common(listed, key);

	if (shared == key.len)
		return past_subtree;
	return shared == listed.len || listed.data[shared] < key.data[shared];
}

/*
 * Finds the first listed key that does not precede a node.  Context nodes mostly come in document
 * order, so this searches outwards from the place that the step was at last.
 */
static size_t
search(XpStepState *state, XsBytes key, bool past_subtree)
{
	const XsKeyList *keys = &state->name_list->keys;
	size_t low = state->cursor;
	size_t high = low;

	for (size_t leap = 1; high < keys->count && precedes(keys->items[high], key, past_subtree);
		 leap *= 2)
	{
		low = high + 1;
		high = XS_MIN(high + leap, keys->count);
	}
	if (high == state->cursor)
		for (size_t leap = 1; low > 0 && !precedes(keys->items[low - 1], key, past_subtree);
			 leap *= 2)
		{
			high = low - 1;
			low -= XS_MIN(leap, low);
		}
	while (low < high)
	{
		size_t middle = low + (high - low) / 2;

		if (precedes(keys->items[middle], key, past_subtree))
			low = middle + 1;
		else
			high = middle;
	}
	return state->cursor = low;
}

/* A node is read for its name, unless the dictionary has shown that all in the list have one. */
static inline __attribute__((always_inline)) bool
offer_listed(const XpWalk *walk, const XpStepState *state, XsBytes key)
{
	const XpNameList *list = state->name_list;
	XsNode node = {.key = key, .name = list->code, .kind = XS_ELEMENT};

	if (!list->has_one_name)
		node = xs_view_existing(walk->run->view, key);
	return walk->run->work <= walk->work_limit - 1 && xp_offer_node(walk, state, &node);
}

static inline bool
is_within(XsBytes key, XsBytes scope)
{
	/* The neighbours of a subtree mostly differ from it in its last byte. */
	return key.len >= scope.len && key.data[scope.len - 1] == scope.data[scope.len - 1] &&
		   xs_common(key, scope) == scope.len;
}

/* The key itself, or in a stretch of children the child that it lies in. */
static inline XsBytes
outermost(const XpStretch *stretch, XsBytes key)
{
	return stretch->children ? xs_key_child_towards(stretch->scope, key) : key;
}

bool
xp_join_forwards(const XpWalk *walk, const XpStretch *stretch)
{
	XpStepState *state = &walk->run->steps[walk->step->id];
	const XsKeyList *keys = &state->name_list->keys;

	for (size_t i = search(state, stretch->start, stretch->past_start);
		 i < keys->count && is_within(keys->items[i], stretch->scope) &&
		 (stretch->until.len == 0 || precedes(keys->items[i], stretch->until, false));)
	{
		XsBytes key = keys->items[i];

		state->cursor = ++i;
		if (key.len == stretch->scope.len)
			continue;

		XsBytes outer = outermost(stretch, key);

		if (outer.len < key.len)
		{
			xp_tick(walk->run);
			i = search(state, outer, true);
		}
		else if (!offer_listed(walk, state, key))
			return false;
	}
	return true;
}

bool
xp_join_backwards(const XpWalk *walk, const XpStretch *stretch)
{
	XpStepState *state = &walk->run->steps[walk->step->id];
	const XsKeyList *keys = &state->name_list->keys;

	for (size_t i = search(state, stretch->start, stretch->past_start);
		 i-- > 0 && keys->items[i].len > stretch->scope.len &&
		 is_within(keys->items[i], stretch->scope);)
	{
		XsBytes key = keys->items[i];
		XsBytes outer = outermost(stretch, key);

		if (outer.len < key.len)
		{
			xp_tick(walk->run);
			i = search(state, outer, false);
			i += xs_equal(keys->items[i], outer);
		}
		else if (!is_within(stretch->start, key) && !offer_listed(walk, state, key))
			return false;
	}
	return true;
}

bool
xp_join_one(const XpWalk *walk, XsBytes key)
{
	XpStepState *state = &walk->run->steps[walk->step->id];
	const XsKeyList *keys = &state->name_list->keys;
	size_t at = search(state, key, false);

	return at == keys->count || !xs_equal(keys->items[at], key) ||
		   offer_listed(walk, state, keys->items[at]);
}
