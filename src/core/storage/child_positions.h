/*
 * child_positions.h
 *	  The children of a node by position, remembered from one query to the next.
 *
 * Without this, each "item[k]" of a long patch, or of a long list of reads, would pass k siblings
 * again.
 */
#ifndef XS_STORAGE_CHILD_POSITIONS_H
#define XS_STORAGE_CHILD_POSITIONS_H

#include "core/storage/view.h"

/* Which children count. */
typedef struct XsChildTest
{
	uint32_t kinds; /* a bit for each */
	bool named;
	uint32_t name;
} XsChildTest;

/*
 * These two make a view remember positions, and forget them.  In between it may change only as a
 * draft does.  A read-only view need not be told: it begins when it is first asked.
 */
extern void xs_child_positions_begin(XsView *view);
extern void xs_child_positions_end(XsView *view);

/* Returns whether asking for a position is better than walking to it. */
extern bool xs_child_positions_serve(const XsView *view, size_t position);

/* Finds the child at such a position, counted from 1.  The child's key is put into *key. */
extern bool xs_child_positions_find(XsView *view, const XsNode *parent, XsChildTest test,
									size_t position, XsKey *key, XsNode *child);

/* Takes note that a record is written, or with NULL that it is deleted. */
extern void xs_child_positions_note(XsView *view, XsBytes key, const XsRecord *record);

#endif
