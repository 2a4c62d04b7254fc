/*
 * narrow.c
 *	  Downward walks for an evaluation that wants only a part of the result.
 *
 * The keys in focus, and the bounds of a span, need not be those of existing nodes.
 */
#include "core/xpath/walk.h"

bool
xp_walk_towards_focus(const XpWalk *walk, XpAxis axis, const XsNode *from)
{
	XpStepState *state = &walk->run->steps[walk->step->id];
	const XsKeyList *focus = walk->run->focus;
	XsBytes previous = from->key;
	XsNode node;

	for (size_t i = xs_key_list_position(focus, from->key);
		 i < focus->count && xs_starts_with(focus->items[i], from->key); i++)
	{
		XsBytes key = focus->items[i];
		size_t seen = xs_common(key, previous);

		for (size_t end = from->key.len;
			 end < key.len && (axis >= XP_DESCENDANT || end == from->key.len);)
		{
			end = xs_key_step(key, end);
			if (end > seen && xs_view_node(walk->run->view, xs_head(key, end), &node) &&
				(node.kind == XS_ATTRIBUTE) == (axis == XP_ATTRIBUTE) &&
				!xp_offer_node(walk, state, &node))
				return false;
		}
		previous = key;
	}
	return true;
}

bool
xp_walk_within_span(const XpWalk *walk, XpAxis axis, const XsNode *from)
{
	XpStepState *state = &walk->run->steps[walk->step->id];
	XsSpan span = *walk->run->span;
	XsIterator iterator;
	XsNode node;
	bool go_on = true;

	if (span.from.len > from->key.len && xs_starts_with(span.from, from->key))
	{
		if (axis == XP_CHILD)
			span.from = xs_key_child_towards(from->key, span.from);
		for (size_t end = from->key.len; (end = xs_key_step(span.from, end)) < span.from.len;)
			if (xs_view_node(walk->run->view, xs_head(span.from, end), &node) &&
				!xp_offer_node(walk, state, &node))
				return false;
	}

	bool more = xs_span_open(&span, &iterator, walk->run->view, from->key);

	iterator.lazy = true;
	if (more && iterator.record.key.len == from->key.len)
		more = xs_iterator_next(&iterator);
	while (more && xs_span_reaches(&span, iterator.record.key) &&
		   (go_on = xp_offer_record(walk, state, &iterator)))
		more = axis == XP_CHILD ? xs_iterator_skip(&iterator) : xs_iterator_next(&iterator);
	xs_iterator_close(&iterator);
	return go_on;
}
