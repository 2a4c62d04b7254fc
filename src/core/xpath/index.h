/*
 * index.h
 *	  What the files share that find a step's nodes by their values.
 *
 * index_plan.c finds the comparisons that the value index can serve.  index_lookup.c serves those
 * with "=".  A step that also has a range goes to range_lookup.c, which gets its candidates from
 * candidates.c.
 */
#ifndef XS_XPATH_INDEX_H
#define XS_XPATH_INDEX_H

#include "core/xpath/evaluate.h"

/* The most conditions of one step that the index is asked about. */
#define XP_MAX_CONDITIONS 6

/* A lookup in the value index that finds every node for which a comparison may hold. */
typedef struct XpIndexLookup
{
	XsKind kind;
	uint64_t name_hash;
	size_t levels_up;			/* from the indexed node to the step's */
	XpOperator op;				/* with the indexed node on its left */
	const XpExpr *value;		/* the same in every context */
	const XpStep *only;			/* names the indexed node if the step's has at most one; or NULL */
	struct XpIndexLookup *also; /* more comparisons that this same node must pass */
	struct XpIndexLookup *next; /* alternatives */
} XpIndexLookup;

/* Lookups that together find every node of a step.  Each condition of a step does so by itself. */
typedef struct XpCondition
{
	XpIndexLookup *lookups;
	struct XpCondition *next;
} XpCondition;

/*
 * Fills in the lookups and the conditions of a step on the child or descendant axis, whose
 * predicates have been planned.
 */
extern void xp_plan_index(XsXPath *xpath, XpStep *step);

typedef struct XpInterval
{
	XsRange range; /* of the reach XS_REACH_INTERVAL */
	const XpIndexLookup *lookup;
	bool mixed; /* it holds the mixed elements of a name */
} XpInterval;

/* All zeroes is an empty list. */
typedef struct XpIntervals
{
	XpInterval *items;
	size_t count;
	size_t room;
	XsArena keys;
} XpIntervals;

/*
 * Evaluates the values that a condition compares with, and lists its intervals in a view whose
 * index is ordered.  None is empty, but they may overlap.
 */
extern void xp_intervals_of(XpRun *run, const XpCondition *condition, XpIntervals *intervals);

/* Frees a list of intervals. */
extern void xp_intervals_free(XpIntervals *intervals);

/* The reading of one condition's intervals. */
typedef struct XpReading
{
	XpIntervals intervals;
	size_t finished; /* how many of them */
	XsBuf resume;	 /* the index key at which the next goes on; empty at its start */
	XsKeyList keys;	 /* of the step's nodes */
} XpReading;

/*
 * The nodes of a whole document that may meet all conditions of a step.  Nothing says beforehand
 * how many meet each.  So the conditions are read by turns, and the first that ends gives the
 * candidates.
 */
typedef struct XpCandidates
{
	XpReading readings[XP_MAX_CONDITIONS];
	size_t count;
	size_t bytes;		   /* that the readings hold */
	bool too_many;		   /* reading has been given up */
	const XsKeyList *keys; /* in document order, once they are known; until then NULL */
} XpCandidates;

/* Prepares to read the candidates of a step that has conditions. */
extern void xp_candidates_begin(XpCandidates *candidates, XpRun *run, const XpStep *step);

/* Reads about so many more index records.  Returns whether the candidates are known. */
extern bool xp_candidates_read(XpCandidates *candidates, XpRun *run, size_t records);

/* Returns whether all intervals of a condition have been read. */
static inline bool
xp_reading_is_complete(const XpReading *reading)
{
	return reading->finished == reading->intervals.count;
}

/* Frees the memory of candidates. */
extern void xp_candidates_end(XpCandidates *candidates);

/* The state at an ancestor of the node at hand. */
typedef struct XpLevel
{
	size_t key_len;
	uint64_t state;
} XpLevel;

/*
 * Tells whether the steps that a lookup stands in for lead from a context node to other nodes.  The
 * state at a node has bit i set if step i is to be tried on its children.  The bit after that of
 * the last step, the goal, says that the steps lead to the node itself.
 */
typedef struct XpMatcher
{
	XpRun *run;
	const XpStep *first;
	uint64_t goal;
	XS_ARRAY(XpLevel) levels; /* from the context node down */
	XsBytes previous;		  /* the last key that xp_matcher_reaches() was given, or empty */
} XpMatcher;

/* Starts to match the steps from "first" to its indexed step, below a context node. */
extern void xp_matcher_begin(XpMatcher *matcher, XpRun *run, const XpStep *first,
							 const XsNode *from);

/* Returns the state at a node, given that at its parent. */
extern uint64_t xp_matcher_advance(const XpMatcher *matcher, uint64_t state, const XsNode *node);

/*
 * Tells whether the steps lead to a key below the context node, apart from their predicates, and if
 * so finds its node.  The key must stay valid until the next call.
 */
extern bool xp_matcher_reaches(XpMatcher *matcher, XsBytes key, XsNode *node);

/* Of the keys that the index proposes, one in so many is tested for a subtree to skip. */
#define XP_KEYS_PER_SKIP_TEST 16

/*
 * Returns the outermost ancestor of a key below which the steps lead to no node, or an empty key.
 * The index may propose far more nodes there than a walk along the steps would pass.
 */
extern XsBytes xp_matcher_skippable(const XpMatcher *matcher, XsBytes key);

/* Frees a matcher's memory. */
extern void xp_matcher_end(XpMatcher *matcher);

/* Does what xp_index_lookup() does, for a step with conditions in a view whose index is ordered. */
extern bool xp_range_lookup(XpRun *run, const XpStep *first, const XsNode *from, XpEmit emit,
							void *arg);

#endif
