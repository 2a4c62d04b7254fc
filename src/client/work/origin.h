/*
 * origin.h
 *	  The nodes that an edit was made on, in a form that finds them again on a later version.
 *
 * A committed node has its key.  One that a pending transaction has added gets another key in each
 * overlay, so it has a route: from its committed ancestor, which of that transaction's new nodes it
 * lies in, and where in that.  No commit of others changes a route.
 */
#ifndef WORK_ORIGIN_H
#define WORK_ORIGIN_H

#include "client/engine/overlay.h"

/* One target of an edit, as it was before the edit. */
typedef struct Origin
{
	XsBytes committed; /* its key, or that of its nearest committed ancestor */
	size_t depth;
	int64_t author; /* the transaction that added it, or 0 */
	XsBytes route;	/* empty for a committed node; also if release 0.2.0 has recorded the edit */
	XsQName name;	/* if it is an attribute */
	Observed seen;	/* unless the edit is an "add"; the digest is 0 if it is not known */

	/* Its parts of Step.seen.places and of Step.origins. */
	XsBytes stored_place;
	XsBytes stored_origin;
} Origin;

typedef XS_ARRAY(Origin) Origins;

/* Returns what Step.origins is to hold for an edit's targets.  Has the form of Overlay.describe. */
extern XsBytes origins_record(const Overlay *overlay, const XsNodes *targets, bool overwrites);

/* Lists the targets of a stored edit.  Returns false if they were nodes of another document. */
extern bool origins_read(const Overlay *overlay, const Step *step, Origins *origins);

/* Makes a stored edit forget all but some of the targets that origins_read() has listed. */
extern void origins_keep_only(Step *step, const Origins *kept);

/*
 * Finds a target in an overlay whose edits have their first authors.  Sets *parent to the key of
 * its parent if that is there, even if the target is not; or else leaves it empty.
 */
extern bool origin_find(const Overlay *overlay, const Origin *origin, XsNode *node, XsKey *parent);

/* Returns whether origin_find() would find a target if it were there. */
extern bool origin_is_traceable(const Origin *origin);

/* Returns whether an overlay's element has an attribute with a name, and sets *node to it. */
extern bool origin_find_attribute(const Overlay *overlay, XsBytes element, const XsQName *name,
								  XsNode *node);

/* Returns the path of a node by its positions, which only a whole copy can give. */
extern const char *origin_path(XsView *view, XsBytes key);

#endif
