/*
 * diff.h
 *	  Diffs, as doc/reference/diffs.md specifies them.
 */
#ifndef XS_DIFF_DIFF_H
#define XS_DIFF_DIFF_H

#include "core/base/map.h"
#include "core/diff/part.h"
#include "core/validation/validate.h"

typedef struct XsDiff
{
	XsHistory *history;
	XsRead **entries; /* checked against that history, unless they are new */
	size_t entry_count;
	XsRead *query;			  /* a new query that follows the entries, or NULL */
	const XsRead *query_twin; /* an entry for the same query, or NULL */
	XsBytes added;			  /* from xs_patch_apply() */
	int format;				  /* 1 or 2; 0 stands for 1 */

	XsBytes note; /* an element to end the diff with, which says why a request was refused */

	/* These are for format 2. */
	const XsMap *own; /* from xs_own_note(), or NULL */
	size_t max_bytes; /* about the size of a part, or 0 for a whole diff */

	/*
	 * The token of the part before, or empty.  With a token, the history must be that of
	 * xs_part_ts(), and xs_read_screen() is check enough for the entries.
	 */
	XsBytes after;
	XsLongValue *long_value; /* that the token lies inside, or NULL to read it from the history */
} XsDiff;

/*
 * Appends a diff, or one part of it, and returns whether more parts follow.  If other entries have
 * expired than when the token was made, this writes a first part.
 */
extern bool xs_diff_write(XsBuf *out, const XsDiff *diff);

/*
 * Adds subtrees of a view, less the holes, to a whole diff of the same version that this release
 * wrote.  Both lists are of outermost keys.
 */
extern void xs_diff_fill(XsBuf *out, XsBytes diff, XsView *view, const XsKeyList *keys,
						 const XsKeyList *holes);

#endif
