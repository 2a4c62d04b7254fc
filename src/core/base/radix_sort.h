/*
 * radix_sort.h
 *	  Sorting by byte strings.
 */
#ifndef XS_BASE_RADIX_SORT_H
#define XS_BASE_RADIX_SORT_H

#include "core/base/bytes.h"

/*
 * Sorts items that begin with an XsBytes, as xs_sort() with xs_order_bytes() does, but several
 * times as quickly.  It needs room for a copy of the items, and 16 bytes more for each.
 */
extern void xs_radix_sort(void *items, size_t count, size_t item_size);

#endif
