/*
 * key_sort.h
 *	  Sorts any number of index keys in bounded memory.
 *
 * PostgreSQL's tuplesort took a third of a load's time.  Many keys share their first eight bytes,
 * and it cannot use the fact that those mostly arrive in order.  A stable radix sort can.
 */
#ifndef DOCUMENTS_KEY_SORT_H
#define DOCUMENTS_KEY_SORT_H

#include "core/storage/value_index.h"

typedef struct KeySort KeySort;

extern KeySort *key_sort_begin(void);

/* An XsIndexKeySink that adds a key to the KeySort in arg.  All keys are of one space. */
extern void key_sort_add(void *arg, XsBytes key);

/* Passes the keys to a sink in order, and frees the sort. */
extern void key_sort_end(KeySort *sort, XsIndexKeySink sink, void *arg);

#endif
