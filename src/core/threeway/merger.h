/*
 * merger.h
 *	  The state of one three-way merge, and how its parts report a conflict.
 */
#ifndef XS_THREEWAY_MERGER_H
#define XS_THREEWAY_MERGER_H

#include "core/threeway/duplicates.h"
#include "core/sequence/hunks.h"
#include "core/threeway/output.h"
#include "core/xml/locate.h"

typedef struct XsMerger
{
	XsChildLister listers[XS_SIDES];
	XsLocator locators[XS_SIDES];
	const bool *by_key; /* for each side */
	XsMoves moves;
	XsDuplicates duplicates;
	XsKeyList put_back; /* in order, the base's keys of the elements whose only move has lost */
	XsConflicts *conflicts;
	XsOutput *output;
} XsMerger;

/* Returns whether two tokens of kind XS_TOKEN_NODE are equal, or stand for one moved element. */
extern bool xs_merger_same_node(XsMerger *merger, const XsToken *a, const XsToken *b);

/* These report a conflict, and return its winner. */

/* For a value of a node of the base.  A step, such as "@id", is added to that node's path. */
extern XsSide xs_merger_settle_value(XsMerger *merger, XsBytes key, XsBytes step,
									 const XsBytes *values);

/* For ranges of the tokens of an element of the base. */
extern XsSide xs_merger_settle_tokens(XsMerger *merger, XsBytes parent,
									  const XsTokens lists[XS_SIDES],
									  const XsTokenRange ranges[XS_SIDES]);

/* For the place of an element.  The values are its paths in the three versions. */
extern XsSide xs_merger_settle_move(XsMerger *merger, const XsMove *move);

/* For two elements of which the result can have only one.  Each value has a path, and the element.
 */
extern XsSide xs_merger_settle_duplicate(XsMerger *merger, const XsDuplicate *duplicate);

#endif
