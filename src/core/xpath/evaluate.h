/*
 * evaluate.h
 *	  The evaluation model that the files of this folder share.
 *
 * Types are known after parsing, so there is one evaluator for each and no tagged value.  A
 * node-set is not returned but pushed, node by node, to a callback that can stop the flow.  The
 * caller says how much order it needs; a path runs its steps as one pipeline, depth first, for as
 * long as that order is kept, and only otherwise collects and sorts.  A pushed node's key is good
 * until the callback returns.  Its record may not have been read (name_join.c).
 *
 * Every function that reads the view notes the range in the footprint first.
 */
#ifndef XS_XPATH_EVALUATE_H
#define XS_XPATH_EVALUATE_H

#include "core/storage/key_list.h"
#include "core/storage/value_index.h"
#include "core/base/map.h"
#include "core/xpath/tree.h"

/* The most steps that one index lookup stands in for. */
#define XP_MAX_SPAN 32

/* Returns false to stop.  So do the functions that push, if they were stopped. */
typedef bool (*XpEmit)(void *arg, const XsNode *node);

typedef enum XpNeed
{
	XP_NEED_ANY,   /* in any order, perhaps more than once */
	XP_NEED_EACH,  /* in any order, once */
	XP_NEED_FIRST, /* the first in document order; others may follow */
	XP_NEED_START, /* in document order, but perhaps not to the end */
	XP_NEED_ORDER
} XpNeed;

/* Returns whether a caller with this need takes every node. */
static inline bool
xp_needs_all(XpNeed need)
{
	return need == XP_NEED_EACH || need == XP_NEED_ORDER;
}

typedef struct XpContext
{
	const XsNode *node;
	size_t position;
	size_t size;
} XpContext;

/* The values of a node-set, digested for one comparison. */
typedef struct XpBag
{
	bool filled;
	size_t count;
	bool has_nan;
	double least;
	double greatest;
	XsMap values;
} XpBag;

typedef struct XpMemo
{
	bool done; /* it has the number or the nodes */
	bool has_string;
	double number;
	XsBuf string;
	XsNodes nodes;
	XpBag bag;
} XpMemo;

/* A step's matches under one node, kept once the step has walked past them often enough. */
typedef struct XpShortlist
{
	XsBuf scope;
	size_t work;
	size_t next_attempt;
	bool ready;
	XsNodes nodes;
} XpShortlist;

typedef struct XpLookupValue
{
	const struct XpIndexLookup *lookup;
	XsIndexValue value;
} XpLookupValue;

/* A step's node test, made ready for one view. */
typedef struct XpNodeTest
{
	uint32_t kinds; /* a bit for each kind that may pass */
	uint32_t code;
	bool by_code;
	bool by_name;
} XpNodeTest;

/* The keys of the elements that the value index has under the hash of one local name. */
typedef struct XpNameList
{
	XsKeyList keys;
	uint8_t *free; /* in the arena of the keys */
	size_t room;
	XsBuf next_entry;  /* the index key at which reading goes on */
	bool complete;	   /* and in order */
	bool has_one_name; /* no other name of the document has that hash */
	uint32_t code;	   /* of that one name */
	struct XpNameList *next;
} XpNameList;

typedef struct XpStepState
{
	bool resolved;
	XpNodeTest test;
	const XpNameList *name_list; /* once it is complete */
	size_t cursor;				 /* where the step was in it last */
	int64_t saving;				 /* see walk.h */
	int64_t saving_due;
	bool has_lookups;
	XS_ARRAY(XpLookupValue) lookups;
	struct XpRangeState *range;		  /* or NULL */
	XS_ARRAY(XpShortlist) shortlists; /* by the depth of their scope */
} XpStepState;

typedef struct XpRun
{
	XsView *view;
	XsFootprint *footprint;
	const XsKeyList *focus;			 /* or NULL */
	const XsSpan *span;				 /* or NULL */
	const struct XsPartial *partial; /* or NULL */
	XpStepState *steps;
	XpMemo *memos;
	size_t work;
	XpNameList *name_lists;
	XsMap name_lists_by_name;
	size_t name_list_bytes;
} XpRun;

static inline void
xp_note(XpRun *run, XsBytes prefix, XsReach reach)
{
	if (run->footprint)
		xs_footprint_add(run->footprint, prefix, reach);
}

/* Counts a unit of work, and now and then lets the host cancel. */
static inline void
xp_tick(XpRun *run)
{
	if (++run->work % 256 == 0)
		xs_poll();
}

static inline bool
xp_has_siblings(const XsNode *node)
{
	return node->kind != XS_ROOT && node->kind != XS_ATTRIBUTE && node->kind != XS_NAMESPACE;
}

/* evaluate.c.  These two give a run the state for an expression, and free it. */
extern void xp_run_begin(XpRun *run, const XsXPath *xpath);
extern void xp_run_end(XpRun *run, const XsXPath *xpath);

/* These convert from any type.  A string lies in *scratch or outlives it. */
extern bool xp_boolean(XpRun *run, const XpExpr *expr, const XpContext *context);
extern double xp_number(XpRun *run, const XpExpr *expr, const XpContext *context);
extern XsBytes xp_string(XpRun *run, const XpExpr *expr, const XpContext *context, XsBuf *scratch);
extern bool xp_nodes(XpRun *run, const XpExpr *expr, const XpContext *context, XpNeed need,
					 XpEmit emit, void *arg);
extern bool xp_collect(void *nodes, const XsNode *node);
extern bool xp_emit_all(XpRun *run, const XsNodes *nodes, XpEmit emit, void *arg);

/* Visits the string-value of each node of a node-set, or the one string of any other type. */
extern bool xp_strings(XpRun *run, const XpExpr *expr, const XpContext *context, XpNeed need,
					   bool (*visit)(void *arg, XsBytes value), void *arg);

/* compare.c */
extern bool xp_compare(XpRun *run, const XpExpr *expr, const XpContext *context);

/* filter.c: takes nodes in the order that positions count in, and passes on those that qualify. */
#define XP_STREAMED_PREDICATES 4

typedef struct XpFilter
{
	XpRun *run;
	const XpPredicate *predicates;
	const XpPredicate *deferred; /* the first that has to wait for all nodes */
	size_t positions[XP_STREAMED_PREDICATES];
	XsNodes waiting;
	XpEmit emit;
	void *arg;
	bool stopped;
} XpFilter;

extern void xp_filter_begin(XpFilter *filter, XpRun *run, const XpPredicate *predicates,
							XpEmit emit, void *arg);
extern bool xp_filter_add(void *arg, const XsNode *node);
extern bool xp_filter_end(XpFilter *filter);

/* Whether a node passes a step's predicates up to the first positional one. */
extern bool xp_passes_plain(XpRun *run, const XpStep *step, const XsNode *node);

/* axis.c: pushes the nodes that pass the step's node test and its plain predicates. */
typedef struct XpWalk
{
	XpRun *run;
	const XpStep *step;
	XpEmit emit;
	void *arg;
	bool in_axis_order; /* or else in whichever is quickest */
	bool from_last;		/* against the axis; for children, and see xp_has_shortlist() */
	bool takes_all;		/* nothing is going to stop it early */
	size_t only;		/* if not 0, just the child at this position, from xp_child_position() */
	XsBytes seen;		/* ancestors: skip those that the walk from this node has given */
	size_t work_limit;	/* if not 0, stop once the run's work passes it */
} XpWalk;

extern bool xp_walk(const XpWalk *walk, XpAxis axis, const XsNode *from);
extern bool xp_matches(XpRun *run, const XpStep *step, const XsNode *node);

/* The position that a step's first predicate asks for, if the view remembers positions; or 0. */
extern size_t xp_child_position(XpRun *run, const XpStep *step);

/* shortlist.c: the same for the long axes, but not quadratic over many context nodes. */
extern bool xp_walk_long(const XpWalk *walk, const XsNode *from);

/* Whether that can honour from_last. */
extern bool xp_has_shortlist(XpRun *run, const XpStep *step, const XsNode *from);

/* name_list.c: frees the lists that a run has read. */
extern void xp_name_lists_free(XpRun *run);

/* range_lookup.c: frees what a step has read of its ranges. */
extern void xp_range_state_free(struct XpRangeState *state);

/* index_lookup.c: tells whether to use the index for a step, from one context node or from many. */
extern bool xp_lookup_applies(XpRun *run, const XpStep *indexed_step, bool once);

/* Pushes, in order, the nodes that the steps from "first" to its indexed step lead to. */
extern bool xp_index_lookup(XpRun *run, const XpStep *first, const XsNode *from, XpEmit emit,
							void *arg);

/* Visits the keys of the nodes under a node that the index lists under a name and a value. */
extern void xp_index_scan(XpRun *run, XsKind kind, uint64_t name_hash, XsIndexValue value,
						  XsBytes under, void (*visit)(void *arg, XsBytes key), void *arg);

/* path.c */
extern bool xp_path(XpRun *run, const XpExpr *path, const XpContext *context, XpNeed need,
					XpEmit emit, void *arg);

/* functions.c.  The flags include XP_USES_*. */
#define XP_TAKES_NODE_SET 8
#define XP_IGNORES_CONTENT 16

typedef struct XpCall
{
	XpRun *run;
	const XpExpr *argument; /* the first */
	const XpContext *context;
} XpCall;

typedef struct XpFunction
{
	const char *name;
	XsType type;
	size_t least;
	size_t most;
	int flags;

	/* The one for its type.  A boolean is a number; a string is appended to an empty buffer. */
	double (*number)(const XpCall *call);
	void (*string)(const XpCall *call, XsBuf *out);
	void (*nodes)(const XpCall *call, XsNodes *out);
} XpFunction;

extern const XpFunction *xp_function(XsBytes name);

/* id.c */
extern void xp_id(const XpCall *call, XsNodes *out);

#endif
