/*
 * threeway.h
 *	  The three-way merge: makes one document of two that were both edited from a third, the base.
 *
 * Changes to different nodes, attributes and words are all kept, and equal changes count once.
 * Every other pair of changes is a conflict, and one side wins it.  No change is dropped without a
 * conflict, except to white space beside another change.  doc/internals/merging.md has the rules.
 */
#ifndef XS_THREEWAY_THREEWAY_H
#define XS_THREEWAY_THREEWAY_H

#include "core/sequence/conflict.h"
#include "core/xml/event.h"

typedef struct XsThreeWay
{
	/* By XsSide.  The views must agree on the codes of names, and need no index. */
	XsView *views[XS_SIDES];
	XsBytes doctypes[XS_SIDES]; /* as stored, or empty */

	/* Whether a side was made from the base by edits, so that an equal key means the same node. */
	bool keeps_keys[2];

	XsConflicts conflicts; /* the caller sets how they are settled */

	/* The result, which is good for as long as the views do not change. */
	XsBytes doctype;
	struct XsOutput *output;
} XsThreeWay;

/* Merges the two sides, and fills in the conflicts and the result. */
extern void xs_three_way(XsThreeWay *merge);

/* The XsDocumentSource that sends the result of an XsThreeWay. */
extern void xs_three_way_source(const void *merge, XsSink *sink, XsBuf *doctype);

/*
 * Merges two edits of one text word by word, and appends the result.  Returns false if some words
 * conflict, for which it has then taken the winner's.
 */
extern bool xs_three_way_text(XsBuf *out, const XsBytes texts[XS_SIDES], XsSide winner);

#endif
