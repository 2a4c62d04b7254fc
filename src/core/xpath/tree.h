/*
 * tree.h
 *	  A compiled XPath expression: made by parser.c, annotated by plan.c, never changed after.
 */
#ifndef XS_XPATH_TREE_H
#define XS_XPATH_TREE_H

#include "core/xpath/xpath.h"

typedef enum XpAxis
{
	/* These stay inside the context node's subtree. */
	XP_SELF,
	XP_CHILD,
	XP_ATTRIBUTE,
	XP_NAMESPACE,
	XP_DESCENDANT,
	XP_DESCENDANT_OR_SELF,
	/* These do not. */
	XP_PARENT,
	XP_ANCESTOR,
	XP_ANCESTOR_OR_SELF,
	/* These may be long, and pass the same nodes from many contexts. */
	XP_FOLLOWING_SIBLING,
	XP_PRECEDING_SIBLING,
	XP_FOLLOWING,
	XP_PRECEDING
} XpAxis;

typedef enum XpTest
{
	XP_TEST_NODE, /* node() */
	XP_TEST_KIND, /* *, text(), comment(), processing-instruction() */
	XP_TEST_URI,  /* prefix:* */
	XP_TEST_NAME
} XpTest;

typedef enum XpOperator
{
	XP_OR,
	XP_AND,
	XP_EQUAL,
	XP_NOT_EQUAL,
	XP_LESS,
	XP_LESS_OR_EQUAL,
	XP_GREATER,
	XP_GREATER_OR_EQUAL,
	XP_PLUS,
	XP_MINUS,
	XP_TIMES,
	XP_DIVIDE,
	XP_MODULO,
	XP_BAR
} XpOperator;

typedef enum XpKind
{
	XP_CONSTANT,
	XP_ANY_OF,	   /* or */
	XP_ALL_OF,	   /* and */
	XP_COMPARISON, /* always of two operands */
	XP_ARITHMETIC,
	XP_NEGATION,
	XP_UNION,
	XP_CALL,
	XP_FILTER, /* one operand, and predicates */
	XP_PATH	   /* steps from its operand, or else from the root or the context node */
} XpKind;

/* The parts of the context that an expression reads. */
#define XP_USES_NODE 1
#define XP_USES_POSITION 2
#define XP_USES_SIZE 4

/* The most steps of a chain. */
#define XP_MAX_CHAIN 6

typedef struct XpExpr XpExpr;

typedef struct XpPredicate
{
	XpExpr *expr;
	size_t last_position; /* it is false beyond this one */
	bool only_last;		  /* and true there, and false before: it is [3] or [position() = 3] */
	struct XpPredicate *next;
} XpPredicate;

typedef struct XpStep
{
	XpAxis axis;
	XpTest test;
	XsKind kind; /* for all tests but node() */
	XsBytes uri;
	XsBytes local;
	XpPredicate *predicates;
	struct XpStep *next;

	size_t id;					   /* of its state during an evaluation */
	const XpPredicate *positional; /* the first predicate that uses position or size */
	bool wants_last;			   /* that one is [last()] */
	bool focusable; /* the result's nodes lie inside its own, whichever others it has */
	bool spannable; /* the same, but it may also be a step that a lookup stands in for */
	bool exact;		/* only the numbers that its conditions compare decide its plain predicates */
	struct XpIndexLookup *lookups;	/* of its first condition with "=" alone; see index.h */
	struct XpCondition *conditions; /* all of them, if one has a range */
	const struct XpStep
		*indexed_step; /* the step whose lookups can stand in for all from here to it */
} XpStep;

/* Chains of one precedence are flat lists, so a long one needs no deep recursion. */
struct XpExpr
{
	XpKind kind;
	XsType type;
	XpOperator op; /* joins it to the operand before it */
	XpExpr *operands;
	XpExpr *next;
	XsScalar constant;
	const struct XpFunction *function;
	XpPredicate *predicates;
	XpStep *steps;
	bool absolute;

	int uses;
	bool repeated; /* it lies inside a predicate */
	bool is_chain; /* a short relative path whose steps give their nodes in order, once each */
	size_t memo;   /* if not 0, it is evaluated once and kept in this slot */
};

struct XsXPath
{
	XpExpr *root;
	size_t step_count;
	size_t memo_count;
	bool focusable;
	bool spannable;
	XsArena arena;
};

extern const char *const xp_axis_names[];

extern void xp_plan(XsXPath *xpath);

static inline bool
xp_is_positional(const XpExpr *predicate)
{
	return predicate->type == XS_NUMBER || (predicate->uses & (XP_USES_POSITION | XP_USES_SIZE));
}

/* The operator that gives the same result with its operands exchanged. */
static inline XpOperator
xp_mirror(XpOperator op)
{
	return op < XP_LESS ? op : op < XP_GREATER ? op + 2 : op - 2;
}

/* The dummy step of "//". */
static inline bool
xp_is_any_depth(const XpStep *step)
{
	return step->axis == XP_DESCENDANT_OR_SELF && step->test == XP_TEST_NODE && !step->predicates;
}

#endif
