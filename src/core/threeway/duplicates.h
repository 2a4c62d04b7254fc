/*
 * duplicates.h
 *	  The elements that both sides bring, and that the result must have only once: two with the same
 *	  new id, or the two copies of an element without an id that both have moved.
 */
#ifndef XS_THREEWAY_DUPLICATES_H
#define XS_THREEWAY_DUPLICATES_H

#include "core/threeway/moves.h"

typedef struct XsDuplicate
{
	XsBytes keys[XS_SIDES]; /* the base's is empty for a new id */
	XsBytes step;			/* for a new id, as in "note[@id='n1']" */

	/* By side.  An element that may hold content of the base loses its id, and is not left out. */
	bool removable[2];
	bool placed[2]; /* the merge has come to it */
	bool lost[2];
} XsDuplicate;

/* All zeroes is an empty set. */
typedef struct XsDuplicates
{
	XS_ARRAY(XsDuplicate *) all; /* outer ones first */
	XsMap by_key[2];
	XsKeyList keys[2]; /* in order */
	XsArena arena;
} XsDuplicates;

/* Finds the duplicates, once the moves have been found. */
extern void xs_duplicates_find(XsDuplicates *duplicates, const XsMoves *moves,
							   XsChildLister listers[XS_SIDES]);

/* Returns whether a side's node is a duplicate, or holds one. */
extern bool xs_duplicates_within(const XsDuplicates *duplicates, XsSide side, XsBytes key);

/* Returns whether a side's node is a duplicate that has lost, and is to be left out. */
extern bool xs_duplicate_is_omitted(const XsDuplicates *duplicates, XsSide side, XsBytes key);

/* Notes that the result has a side's element.  Returns false if that must go without its id. */
extern bool xs_duplicate_place(const XsDuplicates *duplicates, XsSide side, XsBytes key);

#endif
