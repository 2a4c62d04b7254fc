/*
 * hunks.h
 *	  The changes of two sides to one list of tokens, in groups that have to be merged together.
 */
#ifndef XS_SEQUENCE_HUNKS_H
#define XS_SEQUENCE_HUNKS_H

#include "core/sequence/tokens.h"

/* The tokens in [from, to) of a list. */
typedef struct XsTokenRange
{
	uint32_t from;
	uint32_t to;
} XsTokenRange;

/* A side has put its tokens "new" in place of the base's tokens "old".  One may be empty. */
typedef struct XsHunk
{
	XsSide side;
	XsTokenRange old;
	XsTokenRange new;
	bool revises;	 /* both are one node, which the other side has taken away */
	bool only_nodes; /* neither has a word or a tag */
} XsHunk;

/* Hunks that depend on each other, in order.  Each token of the base in it lies in some hunk. */
typedef struct XsHunkGroup
{
	const XsHunk *hunks[2];
	size_t counts[2];
	XsTokenRange ranges[XS_SIDES]; /* a side's is set only if it has hunks */
} XsHunkGroup;

typedef struct XsHunks
{
	const XsTokens *lists; /* by XsSide, and paired */
	XS_ARRAY(XsHunk) of[2];
	size_t taken[2];
} XsHunks;

static inline uint32_t
xs_range_length(XsTokenRange range)
{
	return range.to - range.from;
}

/* Returns whether a range has a token of some kind. */
static inline bool
xs_range_has(const XsTokens *tokens, XsTokenRange range, XsTokenKind kind)
{
	while (range.from < range.to && tokens->items[range.from].kind != kind)
		range.from++;
	return range.from < range.to;
}

/* Takes the next group.  Returns false if there is none. */
extern bool xs_hunks_next_group(XsHunks *hunks, XsHunkGroup *group);

/* Frees the hunks. */
extern void xs_hunks_free(XsHunks *hunks);

#endif
