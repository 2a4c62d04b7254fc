/*
 * plan.h
 *	  Decides what a diff holds, for a whole document or for a span of it.
 */
#ifndef XS_DIFF_PLAN_H
#define XS_DIFF_PLAN_H

#include "core/validation/validate.h"
#include "core/storage/span.h"

typedef enum XsItemKind
{
	XS_ITEM_REMOVED, /* a subtree that the client holds is gone */
	XS_ITEM_CHANGED, /* a record is new or different, and the client has its parent */
	XS_ITEM_IN,		 /* a node enters an answer */
	XS_ITEM_OUT
} XsItemKind;

typedef struct XsItem
{
	XsBytes key;
	XsItemKind kind;
	uint32_t entry; /* for the last two kinds: the index of the answer's entry */
} XsItem;

/* The three lists of keys are ordered, and hold only outermost keys. */
typedef struct XsPlan
{
	XS_ARRAY(XsItem) items; /* in key order; ancestors of the span may be among them */
	XsKeyList wanted;		/* subtrees to send, except for */
	XsKeyList cached;		/* those that the client has, or gets with */
	XsKeyList whole;		/* the subtrees of expired entries */
	XsArena keys;			/* owns the keys of some items */
} XsPlan;

/*
 * Makes the plan for checked entries, and sets their field "needed".  It points into their answers.
 * With a span, those answers must be cut down to it (see window.h).  The entry at the index
 * "unlisted" gets no items for its answer.
 */
extern void xs_plan_make(XsPlan *plan, XsHistory *history, XsRead *const *entries, size_t count,
						 const XsSpan *span, size_t unlisted);

extern void xs_plan_free(XsPlan *plan);

#endif
