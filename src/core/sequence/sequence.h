/*
 * sequence.h
 *	  Merges two sides' changes to one list of tokens.
 */
#ifndef XS_SEQUENCE_SEQUENCE_H
#define XS_SEQUENCE_SEQUENCE_H

#include "core/sequence/placing.h"

/* A merge of three lists, with what it has to ask of its caller.  Only "settle" is required. */
typedef struct XsSequence
{
	XsTokens lists[XS_SIDES]; /* paired */

	/* Returns whether two tokens with equal hashes, which are not words, are equal. */
	bool (*same)(struct XsSequence *sequence, const XsToken *a, const XsToken *b);

	/* Merges ranges that overlap in some other way, with xs_place_merged(); or returns false. */
	bool (*retry)(struct XsSequence *sequence, const XsTokenRange ranges[XS_SIDES]);

	/*
	 * Returns the winner of a conflict between some ranges.  They are empty if it is about space.
	 */
	XsSide (*settle)(struct XsSequence *sequence, const XsTokenRange ranges[XS_SIDES]);

	XsPlacing result;
} XsSequence;

/* Fills in the result, whose last token is the end. */
extern void xs_sequence_merge(XsSequence *sequence);

/* Frees the lists and the result. */
extern void xs_sequence_free(XsSequence *sequence);

#endif
