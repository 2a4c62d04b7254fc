/*
 * key_list.c
 *	  Lists of keys.
 */
#include "core/storage/key_list.h"

#include "core/base/radix_sort.h"

bool
xs_key_list_add(void *arg, XsBytes key)
{
	XsKeyList *keys = arg;
	XsBytes copy = xs_arena_copy(&keys->arena, key);

	*XS_PUSH(*keys) = copy;
	if (keys->count % 1024 == 0)
		xs_poll();
	return true;
}

void
xs_key_list_add_run(XsKeyList *keys, XsBytes run)
{
	XsRunReader reader;

	for (xs_run_open(&reader, run); xs_run_next(&reader);)
		xs_key_list_add(keys, reader.record.key);
}

void
xs_key_list_order(XsKeyList *keys, bool outermost)
{
	size_t kept = 0;

	xs_radix_sort(keys->items, keys->count, sizeof(XsBytes));
	for (size_t i = 0; i < keys->count; i++)
	{
		xs_key_list_prefetch(keys, i);
		if (kept == 0 ||
			!(outermost ? xs_starts_with : xs_equal)(keys->items[i], keys->items[kept - 1]))
			keys->items[kept++] = keys->items[i];
	}
	keys->count = kept;
}

bool
xs_key_list_is_ordered(const XsKeyList *keys, bool outermost)
{
	for (size_t i = 1; i < keys->count; i++)
		if (xs_compare(keys->items[i - 1], keys->items[i]) >= 0 ||
			(outermost && xs_starts_with(keys->items[i], keys->items[i - 1])))
			return false;
	return true;
}

bool
xs_key_list_visit(const XsKeyList *keys, XsBytes prefix, XsKeyVisitor visit, void *arg)
{
	for (size_t i = xs_key_list_position(keys, prefix);
		 i < keys->count && xs_starts_with(keys->items[i], prefix); i++)
		if (!visit(arg, keys->items[i]))
			return false;
	return true;
}

bool
xs_key_list_cover(const XsKeyList *keys, XsBytes key)
{
	size_t at = xs_key_list_position(keys, key);

	return (at < keys->count && xs_equal(keys->items[at], key)) ||
		   (at > 0 && xs_starts_with(key, keys->items[at - 1]));
}

void
xs_key_list_free(XsKeyList *keys)
{
	xs_free(keys->items);
	xs_arena_free(&keys->arena);
	*keys = (XsKeyList){0};
}
