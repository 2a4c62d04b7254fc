/*
 * draft.h
 *	  Writing records to a view, and finding out afterwards what that changed.
 *
 * The view's source is never written.  A page is copied into the view on its first change, and
 * whoever owns the source saves view->written in place of view->replaced, or drops the view.
 */
#ifndef XS_STORAGE_DRAFT_H
#define XS_STORAGE_DRAFT_H

#include "core/storage/declarations.h"
#include "core/storage/view.h"

static inline XsView *
xs_draft_make(XsView *base)
{
	XsView *draft = xs_view_make(&base->as_source, base->optimize);

	draft->decompressor = base->decompressor;
	draft->index = base->index;
	return draft;
}

/* Lays a draft over another base, which must have all the pages that it has read so far. */
static inline void
xs_draft_move(XsView *draft, XsView *base)
{
	xs_assert(draft->source != NULL && draft != base);
	draft->source = &base->as_source;
	draft->decompressor = base->decompressor;
}

/* The arguments may point into the view's own pages. */
extern void xs_draft_put(XsView *view, const XsRecord *record);
extern void xs_draft_delete(XsView *view, XsBytes key);

/*
 * Writes all records of a run, which must not lie in the view, a page at a time.  One of the kind
 * XS_ROOT, at any key but the root's, deletes that key.
 */
extern void xs_draft_merge(XsView *view, XsBytes changes);

/* One of the records is NULL where the key was added or removed. */
typedef void (*XsChangeVisitor)(void *arg, const XsRecord *before, const XsRecord *after);

/* Visits the records that differ from the source's, in key order. */
extern void xs_draft_changes(XsView *view, XsChangeVisitor visit, void *arg);

/* Does the same for a visitor that reads no values, which may then be left compressed. */
extern void xs_draft_changed_keys(XsView *view, XsChangeVisitor visit, void *arg);

#endif
