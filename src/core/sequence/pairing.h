/*
 * pairing.h
 *	  Finds which tokens of the base a side has kept.
 */
#ifndef XS_SEQUENCE_PAIRING_H
#define XS_SEQUENCE_PAIRING_H

#include "core/sequence/tokens.h"

/*
 * Pairs equal words, the two ends, and the nodes that are the same, though perhaps edited.  With
 * by_key, nodes with equal keys are the same.
 */
extern void xs_pair_content(XsTokens *base, XsTokens *edited, bool by_key);

/* Pairs tokens by their hashes alone.  Words are compared, but other tokens are not. */
extern void xs_pair_by_hash(XsTokens *base, XsTokens *edited);

#endif
