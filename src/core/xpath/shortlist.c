/*
 * shortlist.c
 *	  The sibling, following and preceding axes from many context nodes.
 *
 * In "item[following::sale]" each item would walk to the same far node.  So a step keeps count of
 * the work that it has done under one parent (or, for following and preceding, in the document),
 * and now and then tries to list all of its matches there, giving up once that costs more than the
 * walks have so far.  With the list, a walk starts with a binary search.  The total stays within a
 * small factor of the better of the two ways.
 */
#include "core/xpath/evaluate.h"

#define FIRST_ATTEMPT 512

static XpShortlist *
shortlist_for(XpRun *run, const XpStep *step, XsBytes scope)
{
	XpStepState *state = &run->steps[step->id];
	size_t depth = xs_key_depth(scope);

	while (state->shortlists.count <= depth)
		*XS_PUSH(state->shortlists) = (XpShortlist){0};

	XpShortlist *list = &state->shortlists.items[depth];

	if (!xs_equal(xs_buf_bytes(&list->scope), scope))
	{
		xs_buf_set(&list->scope, scope);
		xs_nodes_free(&list->nodes);
		list->ready = false;
		list->work = 0;
		list->next_attempt = FIRST_ATTEMPT;
	}
	return list;
}

static void
attempt(XpRun *run, const XpStep *step, XpShortlist *list, XpAxis axis)
{
	XsNode scope = xs_view_existing(run->view, xs_buf_bytes(&list->scope));
	XpWalk walk = {run, step, xp_collect, &list->nodes, .work_limit = run->work + 2 * list->work};

	list->ready = xp_walk(&walk, axis, &scope);
	list->next_attempt = 4 * list->work;
	if (!list->ready)
		xs_nodes_free(&list->nodes);
}

static bool
walk_list(const XpWalk *walk, const XsNodes *nodes, const XsNode *from)
{
	XpAxis axis = walk->step->axis;
	bool following = axis == XP_FOLLOWING || axis == XP_FOLLOWING_SIBLING;
	XsKey bound;

	xs_key_set(&bound, from->key);
	if (following)
		bound.data[bound.len++] = 0xFF;

	size_t split = xs_nodes_position(nodes, xs_key(&bound));
	size_t first = following ? split : 0;
	size_t count = following ? nodes->count - split : split;

	for (size_t i = 0; i < count; i++)
	{
		const XsNode *node =
			&nodes->items[first + (following != walk->from_last ? i : count - 1 - i)];

		xp_tick(walk->run);
		if (!xs_starts_with(from->key, node->key) && !walk->emit(walk->arg, node))
			return false;
	}
	return true;
}

/* NULL where a list cannot serve.  No callback runs this same step, so the list stays in place. */
static XpShortlist *
shortlist_from(XpRun *run, const XpStep *step, const XsNode *from)
{
	bool siblings = step->axis <= XP_PRECEDING_SIBLING;

	if (!run->view->optimize || (siblings && !xp_has_siblings(from)))
		return NULL;

	XpShortlist *list = shortlist_for(run, step, siblings ? xs_key_parent(from->key) : XS_ROOT_KEY);

	if (!list->ready && list->work >= list->next_attempt)
		attempt(run, step, list, siblings ? XP_CHILD : XP_DESCENDANT);
	return list;
}

bool
xp_has_shortlist(XpRun *run, const XpStep *step, const XsNode *from)
{
	XpShortlist *list = step->axis >= XP_FOLLOWING_SIBLING ? shortlist_from(run, step, from) : NULL;

	return list && list->ready;
}

bool
xp_walk_long(const XpWalk *walk, const XsNode *from)
{
	XpRun *run = walk->run;
	const XpStep *step = walk->step;
	XpShortlist *list = shortlist_from(run, step, from);

	if (list == NULL)
		return xp_walk(walk, step->axis, from);
	if (list->ready)
		return walk_list(walk, &list->nodes, from);

	size_t before = run->work;
	bool finished = xp_walk(walk, step->axis, from);

	list->work += run->work - before;
	return finished;
}
