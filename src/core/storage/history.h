/*
 * history.h
 *	  A version of a document together with the way back to earlier ones.
 *
 * This is all that validation and diffs know of the store.
 */
#ifndef XS_STORAGE_HISTORY_H
#define XS_STORAGE_HISTORY_H

#include "core/storage/draft.h"
#include "core/storage/key_list.h"
#include "core/storage/name_bits.h"
#include "core/storage/span.h"

/* An earlier version, or the same one. */
typedef struct XsPast
{
	bool same;
	XsNameBits written; /* at least the bits that commits have set since */
	XsView *(*view)(struct XsPast *past);

	/*
	 * Visits at least the keys with a prefix whose records differ between then and now, in any
	 * order.  It may read the views, and the visitor must not.
	 */
	bool (*changes)(struct XsPast *past, XsBytes prefix, XsKeyVisitor visit, void *arg);
} XsPast;

typedef struct XsHistory
{
	XsView *view;
	int64_t born; /* the ts of the document's first version */
	int64_t ts;

	/* NULL if ts has expired, or is later than this version. */
	XsPast *(*past)(struct XsHistory *history, int64_t ts);
} XsHistory;

/* What a draft changes. */
typedef struct XsChanges
{
	size_t count; /* of records of every sort */
	XsBuf keys;	  /* a run with those keys and nothing else */
	XsNameBits bits;
	size_t added; /* these three count nodes */
	size_t removed;
	size_t altered;
} XsChanges;

/* Sums a draft's changes up, and shows each to the visitor, if there is one. */
extern void xs_changes_collect(XsView *draft, XsChanges *changes, XsChangeVisitor visit, void *arg);

/* The history of a draft of base's version, as if that had been committed at ts.  It borrows
 * changes->keys. */
extern XsHistory *xs_history_extend(XsHistory *base, XsView *draft, const XsChanges *changes,
									int64_t ts);

/* Visits, in order, exactly the keys with a prefix whose records differ between then and now. */
extern bool xs_history_differences(XsHistory *history, XsPast *past, XsBytes prefix,
								   XsKeyVisitor visit, void *arg);

/* The same within a span.  It reads both versions there, and so costs nothing for changes outside.
 */
extern bool xs_history_differences_within(XsHistory *history, XsPast *past, XsBytes prefix,
										  const XsSpan *span, XsKeyVisitor visit, void *arg);

#endif
