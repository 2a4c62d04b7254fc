/*
 * walk.h
 *	  What the walks along an axis share: the node test, and handing on a node that passes it.
 */
#ifndef XS_XPATH_WALK_H
#define XS_XPATH_WALK_H

#include "core/xpath/evaluate.h"

/* Returns whether a name passes a step's test, by comparing their text. */
extern bool xp_name_matches(XpRun *run, const XpStep *step, uint32_t code);

/* Returns whether a node of a kind and name passes a step's node test. */
static inline bool
xp_passes(XpRun *run, const XpStep *step, const XpNodeTest *test, XsKind kind, uint32_t code)
{
	return (!test->by_code || code == test->code) && (test->kinds >> kind & 1) &&
		   (!test->by_name || xp_name_matches(run, step, code));
}

/* Pushes a node that has passed the node test, if it passes the plain predicates too. */
static inline bool
xp_offer(const XpWalk *walk, const XsNode *node)
{
	const XpStep *step = walk->step;

	if (step->predicates != step->positional && !xp_passes_plain(walk->run, step, node))
		return true;
	return walk->emit(walk->arg, node);
}

/* Does the same for a node that has yet to pass the node test. */
static inline bool
xp_offer_node(const XpWalk *walk, const XpStepState *state, const XsNode *node)
{
	xp_tick(walk->run);
	return !xp_passes(walk->run, walk->step, &state->test, node->kind, node->name) ||
		   xp_offer(walk, node);
}

/*
 * name_list.c.  A walk adds to its step's "saving" what a name list would have spared it, in units
 * of the time for reading one entry of the index.
 */
#define XP_SAVING_PER_PAGE 18
#define XP_SAVING_PER_SEEK 4
#define XP_SAVING_PER_RECORD 1
#define XP_SAVING_PER_MATCH (-5)

/* Prepares a step to use a name list once that pays, if it tests the name of elements. */
extern void xp_name_list_begin(XpRun *run, const XpStep *step);

/* Reads so many more entries of a step's name list, and returns whether the step now has it. */
extern bool xp_name_list_read(XpRun *run, const XpStep *step, size_t entries);

/* Adds to a step's saving, spends that if it is due, and returns whether the step has its list. */
static inline bool
xp_has_name_list(const XpWalk *walk, XpStepState *state, int saving)
{
	state->saving += saving;
	return state->name_list || (state->saving >= state->saving_due &&
								xp_name_list_read(walk->run, walk->step, (size_t) state->saving));
}

/* Notes the entries of a step's name list in the footprint. */
extern void xp_name_list_note(XpRun *run, const XpStep *step);

/* name_join.c: the walks of a step that has its name list. */
typedef struct XpStretch
{
	XsBytes scope; /* only nodes below this one */
	bool children; /* and only its children */
	XsBytes start;
	bool past_start; /* the walk starts after that node's subtree, instead of just before it */
	XsBytes until;	 /* if not empty, a forward walk ends before this key */
} XpStretch;

/* Offers the listed nodes of a stretch in document order. */
extern bool xp_join_forwards(const XpWalk *walk, const XpStretch *stretch);

/* Offers them against document order, leaving out the ancestors of the start. */
extern bool xp_join_backwards(const XpWalk *walk, const XpStretch *stretch);

/* Offers the node at a key, if it is listed. */
extern bool xp_join_one(const XpWalk *walk, XsBytes key);

/* narrow.c: a downward walk to only the nodes on the way to the keys in focus. */
extern bool xp_walk_towards_focus(const XpWalk *walk, XpAxis axis, const XsNode *from);

/* Walks to only the children or descendants that lie in the run's span, or contain its start. */
extern bool xp_walk_within_span(const XpWalk *walk, XpAxis axis, const XsNode *from);

/* Offers an iterator's node.  Attributes lie among the records, but on no axis except their own. */
static inline bool
xp_offer_record(const XpWalk *walk, XpStepState *state, const XsIterator *iterator)
{
	if (++walk->run->work > walk->work_limit - 1)
		return false;
	if (!xp_passes(walk->run, walk->step, &state->test, iterator->record.kind,
				   iterator->record.name) ||
		(iterator->record.kind == XS_ATTRIBUTE) != (walk->step->axis == XP_ATTRIBUTE))
	{
		state->saving += XP_SAVING_PER_RECORD;
		return true;
	}

	XsNode node = xs_iterator_node(iterator);

	state->saving += XP_SAVING_PER_MATCH;
	return xp_offer(walk, &node);
}

#endif
