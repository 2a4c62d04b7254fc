/*
 * pruner.h
 *	  A background worker that prunes the documents which nobody writes to.
 */
#ifndef SYNC_PRUNER_H
#define SYNC_PRUNER_H

#include "store/table.h"

/* For a call that is about to write a document.  Locks no row. */
extern void pruner_start_if_needed(Store *store);

#endif
