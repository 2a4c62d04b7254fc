/*
 * markup.h
 *	  Merges content that one side has wrapped in an element, unwrapped or renamed.
 *
 * To the merge of one level, "the <b>old</b> mill" has lost a word and gained an element, which
 * conflicts with an edit of that word.  Here the elements in such a place are opened, so that it
 * has only gained two tags.
 */
#ifndef XS_THREEWAY_MARKUP_H
#define XS_THREEWAY_MARKUP_H

#include "core/threeway/merger.h"
#include "core/sequence/sequence.h"

/*
 * Merges some ranges of three lists with their elements opened.  Returns NULL if that conflicts
 * too, or if the result would be a guess.  The caller frees it, with xs_sequence_free() and
 * xs_free().
 */
extern XsSequence *xs_markup_merge(XsMerger *merger, const XsTokens lists[XS_SIDES],
								   const XsTokenRange ranges[XS_SIDES]);

#endif
