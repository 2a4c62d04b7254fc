/*
 * placing.h
 *	  Builds a merged list of tokens from left to right, and chooses the white space between them.
 */
#ifndef XS_SEQUENCE_PLACING_H
#define XS_SEQUENCE_PLACING_H

#include "core/sequence/hunks.h"

/* A token of the result.  One side has added it, or both have, or all three versions have it. */
typedef struct XsPlaced
{
	XsBytes space;
	const XsToken *tokens[XS_SIDES];
} XsPlaced;

/* All zeroes but the lists and the space, which is that of the base's first token, is a new one. */
typedef struct XsPlacing
{
	const XsTokens *lists; /* by XsSide, and paired */
	XsBytes space;		   /* before the next token, as far as the changes so far say */
	uint32_t reached;	   /* the tokens of the base before this one are dealt with */
	bool after_hunk;
	const XsToken *follower; /* after a hunk: the token that follows it on its own side */
	XS_ARRAY(XsPlaced) placed;
	XsArena arena;
} XsPlacing;

/* Returns any version of a placed token. */
static inline const XsToken *
xs_placed_token(const XsPlaced *placed)
{
	return placed->tokens[placed->tokens[XS_THEIRS] ? XS_THEIRS : XS_MINE];
}

/*
 * Returns whether the sides have kept the base's next token and the last, but spaced them
 * differently.
 */
extern bool xs_placing_space_conflicts(const XsPlacing *placing);

/* Places the base's next token, which both sides have kept.  The winner's space counts last. */
extern void xs_place_kept(XsPlacing *placing, XsSide winner);

/* Has the next token, which begins a hunk, keep its own space whatever the changes so far say. */
static inline void
xs_placing_take_space(XsPlacing *placing, const XsToken *token)
{
	placing->space = token->space;
	placing->after_hunk = true;
	placing->follower = token;
}

/* Places the new tokens of a hunk in place of its old ones. */
extern void xs_place_hunk(XsPlacing *placing, const XsHunk *hunk);

/* Places the tokens that both sides have put in place of some of the base's. */
extern void xs_place_equal(XsPlacing *placing, const XsTokenRange ranges[XS_SIDES]);

/* Places the result of another merge, without its end, in place of some of the base's tokens. */
extern void xs_place_merged(XsPlacing *placing, XsTokenRange old, const XsPlacing *merged);

/* Frees the result. */
extern void xs_placing_free(XsPlacing *placing);

#endif
