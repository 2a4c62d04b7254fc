/*
 * tid_cache.h
 *	  Where this session last found a few runs.
 *
 * Every lookup reads the same dictionary and the same ancestors, and a commit that has waited for
 * the lock reads its pages a second time.  A cached tid saves the descent of the index.  It may be
 * out of date in any way, so nothing has to invalidate it.
 */
#ifndef DOCUMENTS_TID_CACHE_H
#define DOCUMENTS_TID_CACHE_H

#include "storage/itemptr.h"

#include "core/storage/page.h"

/* NULL if there is none. */
extern ItemPointer tid_cache_find(int64 document, XsBytes key);

/* Takes what tid_cache_find() returned. */
extern void tid_cache_drop(ItemPointer found);

extern void tid_cache_add(int64 document, const XsPage *page, ItemPointer tid);

#endif
