/*
 * validate.h
 *	  A query whose answer a client holds as of some ts, and whether that answer still stands.
 */
#ifndef XS_VALIDATION_VALIDATE_H
#define XS_VALIDATION_VALIDATE_H

#include "core/storage/history.h"
#include "core/xpath/xpath.h"

typedef struct XsRead
{
	/* Set by the caller; the rest starts as zeroes. */
	const XsXPath *xpath;
	int64_t ts;
	char list;		 /* 'r' for reads, 'c' for cached, 'q' for a new query, which has no ts */
	size_t position; /* in its list, from 1 */
	bool is_new; /* a query of the list 'c' that the client holds nothing of; it is not checked */

	/* The results of xs_read_check(). */
	bool expired;
	bool stale;
	XsPast *past;
	XsAnswer *around;	   /* a part of the answer outside which nothing has changed; or NULL */
	XsAnswer *around_then; /* that part of the old answer; one object if they have the same nodes */
	XsKeyList redeclared;  /* ancestors of its nodes whose namespace declarations changed */

	/* Set by xs_diff_write(): the new query's answer lies partly in this one's. */
	bool needed;

	/* Evaluated only when wanted.  They may be one object. */
	XsAnswer *then;
	XsAnswer *now;
	XsFootprint *footprint; /* of now, and after xs_read_rebase() of then; or NULL */
} XsRead;

/* Returns whether the client holds nothing of a query yet. */
static inline bool
xs_read_is_new(const XsRead *read)
{
	return read->is_new || read->list == 'q';
}

/* Returns whether a check has found that an entry selects the nodes that it did. */
static inline bool
xs_read_selects_same(const XsRead *read)
{
	return !read->stale || (read->around && read->around == read->around_then);
}

/* Finds out whether an entry has expired or is stale, exactly. */
extern void xs_read_check(XsRead *read, XsHistory *history);

/* The first step of a check, which evaluates nothing.  It calls every entry stale that may be. */
extern void xs_read_screen(XsRead *read, XsHistory *history);

/* Fills in the list "redeclared" of an entry that has its past and its old answer. */
extern void xs_read_find_redeclared(XsRead *read, XsHistory *history);

/* The last step of a check, for a caller that has set past, then and now itself. */
extern void xs_read_compare(XsRead *read, XsHistory *history);

/* After a check that found it not stale, makes the entry one that was read at that version. */
extern void xs_read_rebase(XsRead *read, const XsHistory *history);

/* After a check.  An expired entry and a new query have no old answer, and give NULL. */
extern const XsAnswer *xs_read_now(XsRead *read, XsHistory *history);
extern const XsAnswer *xs_read_then(XsRead *read, XsHistory *history);

#endif
