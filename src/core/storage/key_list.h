/*
 * key_list.h
 *	  Lists of keys, and of the subtrees that they head.
 */
#ifndef XS_STORAGE_KEY_LIST_H
#define XS_STORAGE_KEY_LIST_H

#include "core/storage/run.h"

/* Returns false to stop.  So does a function that visits, if it was stopped. */
typedef bool (*XsKeyVisitor)(void *arg, XsBytes key);

/* All zeroes is an empty list. */
typedef struct XsKeyList
{
	XsBytes *items;
	size_t count;
	size_t room;
	XsArena arena;
} XsKeyList;

/* Copies the key into the XsKeyList in arg.  Has the form of a visitor, and returns true. */
extern bool xs_key_list_add(void *arg, XsBytes key);

/* Adds the keys of a run. */
extern void xs_key_list_add_run(XsKeyList *keys, XsBytes run);

/* Sorts and drops duplicates; with outermost, also every key that starts with another. */
extern void xs_key_list_order(XsKeyList *keys, bool outermost);

extern bool xs_key_list_is_ordered(const XsKeyList *keys, bool outermost);

/* The rest are for ordered lists. */
static inline size_t
xs_key_list_position(const XsKeyList *keys, XsBytes key)
{
	return xs_lower_bound(keys->items, keys->count, sizeof(XsBytes), key);
}

/* Has the processor load a key a little after this one.  Sorted keys lie far apart in memory. */
static inline void
xs_key_list_prefetch(const XsKeyList *keys, size_t at)
{
	if (at + 16 < keys->count)
		__builtin_prefetch(keys->items[at + 16].data);
}

extern bool xs_key_list_visit(const XsKeyList *keys, XsBytes prefix, XsKeyVisitor visit, void *arg);

/* Whether key is, or lies under, one of a list of outermost keys. */
extern bool xs_key_list_cover(const XsKeyList *keys, XsBytes key);

extern void xs_key_list_free(XsKeyList *keys);

#endif
