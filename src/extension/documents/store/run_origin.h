/*
 * run_origin.h
 *	  What XsPage.origin holds for a page from the table of runs.
 */
#ifndef DOCUMENTS_RUN_ORIGIN_H
#define DOCUMENTS_RUN_ORIGIN_H

#include "storage/itemptr.h"

#include "core/storage/page.h"

#define ORIGIN_TID 0
#define ORIGIN_RANK 1

/* Returns the tid of the row from which a page was read. */
static inline ItemPointerData
run_table_tid(const XsPage *page)
{
	uint64 packed = page->origin[ORIGIN_TID];
	ItemPointerData tid;

	ItemPointerSet(&tid, (BlockNumber) (packed >> 16), (OffsetNumber) packed);
	return tid;
}

#endif
