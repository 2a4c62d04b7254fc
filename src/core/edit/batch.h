/*
 * batch.h
 *	  Writes many records to a draft at once.
 */
#ifndef XS_EDIT_BATCH_H
#define XS_EDIT_BATCH_H

#include "core/storage/view.h"

/* Changes that are sure to be in the view only after a flush.  They are quickest in key order. */
typedef struct XsBatch
{
	XsView *view;
	XsRunWriter writer; /* starts as zeroes */
} XsBatch;

/* These two add a change.  The arguments must not point into the view's pages, unless those are
 * held. */
extern void xs_batch_put(XsBatch *batch, const XsRecord *record);
extern void xs_batch_delete(XsBatch *batch, XsBytes key);

/* Makes the changes that have been added. */
extern void xs_batch_flush(XsBatch *batch);

#endif
