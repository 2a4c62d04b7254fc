/*
 * downward.h
 *	  Downward queries: their steps go down, and their predicates look only inside their nodes.
 *
 * Whether such a predicate holds for a node can change only if something changes in that node's
 * subtree.  So what a few commits did to the answer shows at the ancestors of the keys that they
 * wrote, however large the answer and the document are.
 */
#ifndef XS_VALIDATION_DOWNWARD_H
#define XS_VALIDATION_DOWNWARD_H

#include "core/xpath/xpath.h"

#define XS_MAX_BOUNDS 3

/* Returns whether a query is downward, and has a predicate that may be costly to search by. */
extern bool xs_xpath_is_downward(const XsXPath *xpath);

/*
 * Compares the answers of a downward query in two versions whose nodes differ only at an ordered
 * list of keys, to which it may add some.  Returns false if it cannot tell.  Otherwise a value is
 * the same in both.  Of a node-set, "around" gets for each version the nodes that are, or contain,
 * one of those keys; the other nodes are the same in both.
 */
extern bool xs_xpath_compare_around(const XsXPath *xpath, XsView *const versions[2],
									XsKeyList *written, XsAnswer around[2]);

/*
 * Looks for intervals of index keys that bound a query, and adds up to XS_MAX_BOUNDS to an empty
 * footprint.  Its answer then changes only if a key is written in the subtree of an element that,
 * before or after, has an attribute in each of them.  Reads no node.
 */
extern void xs_xpath_bounds(const XsXPath *xpath, XsView *view, XsFootprint *bounds);

#endif
