/*
 * restore.c
 *	  The element is added anew, so its nodes get new keys, which are matched with the old by order.
 */
#include "client/work/restore.h"

#include "client/engine/removals.h"

/* Routes count the nodes of one author, so each of these elements gets an author of its own. */
#define FIRST_AUTHOR (INT64_C(1) << 62)

Restored
restore_begin(const Journal *journal)
{
	Restored restored = {0};

	for (size_t t = 0; t < journal->transactions.count; t++)
		for (size_t i = 0; i < journal->transactions.items[t]->steps.count; i++)
			for (XsBytes rest = journal->transactions.items[t]->steps.items[i].removed;
				 rest.len > 0;)
			{
				Removed *removed = xs_alloc(sizeof(Removed));

				*removed = removals_read(&rest);
				xs_map_enter(&restored.kept, removed->key)->pointer = removed;
			}
	return restored;
}

XsBytes
restored_key(const Restored *restored, XsBytes key)
{
	const XsMapValue *known = xs_map_find(&restored->keys, key);

	return known ? *(XsBytes *) known->pointer : key;
}

static void
match_keys(Restored *restored, const Overlay *overlay, const Removed *removed, int64_t author)
{
	XsIterator iterator;
	XsBytes old = removed->keys;
	bool more;

	xs_iterator_open(&iterator, overlay->local.draft, xs_key_parent(removed->key));
	for (more = xs_iterator_next(&iterator);
		 more &&
		 (int64_t) xs_write_summary_author(&overlay->written, iterator.record.key) != author;)
		more = xs_iterator_skip(&iterator);
	for (; more && old.len > 0; more = xs_iterator_next(&iterator))
	{
		XsBytes *key = xs_arena_zalloc(&restored->keys.keys, sizeof(XsBytes));

		*key = xs_arena_copy(&restored->keys.keys, iterator.record.key);
		xs_map_enter(&restored->keys, field_bytes(&old))->pointer = key;
	}
	xs_iterator_close(&iterator);
}

/*
 * Sets *next to the sibling that follows a removed element, or leaves it empty.  Siblings that have
 * been brought back count by their old keys, since their new ones lie anywhere in the gap.
 */
static void
find_next_sibling(const Restored *restored, const Overlay *overlay, XsBytes key, XsKey *next)
{
	XsIterator iterator;

	next->len = 0;
	xs_iterator_open(&iterator, overlay->local.draft, xs_key_parent(key));
	for (bool more = xs_iterator_next(&iterator); more && next->len == 0;
		 more = xs_iterator_skip(&iterator))
	{
		XsBytes sibling = iterator.record.key;
		int64_t number =
			(int64_t) xs_write_summary_author(&overlay->written, sibling) - FIRST_AUTHOR;

		if (xs_compare(number >= 0 ? restored->elements.items[number] : sibling, key) > 0)
			xs_key_set(next, sibling);
	}
	xs_iterator_close(&iterator);
}

/* Returns the edit that adds an element where it was. */
static Step
addition_of(const Restored *restored, const Overlay *overlay, const Removed *removed)
{
	XsBytes parent = xs_key_parent(removed->key);
	XsBuf out = {0};
	XsKey next;

	find_next_sibling(restored, overlay, removed->key, &next);

	const char *path = origin_path(overlay->local.draft, next.len > 0 ? xs_key(&next) : parent);

	xs_buf_text(&out,
				text_format("<add sel=\"%s\"%s", path, next.len > 0 ? " pos=\"before\"" : ""));
	xs_buf_add(&out, removed->declarations);
	xs_buf_byte(&out, '>');
	xs_buf_add(&out, removed->xml);
	xs_buf_text(&out, "</add>");
	return (Step){.query = query_make(path, NULL, NULL), .operation = xs_buf_bytes(&out)};
}

bool
restore_element(Restored *restored, Overlay *overlay, XsBytes key, Step *step)
{
	XsNode node;
	Outcome outcome;

	while (key.len > XS_ROOT_KEY.len &&
		   !xs_view_node(overlay->local.draft, xs_key_parent(key), &node))
		key = xs_key_parent(key);

	const XsMapValue *keeper = xs_map_find(&restored->kept, key);

	/* One that is still in the copy has been removed by the user's own edits. */
	if (keeper == NULL || xs_map_find(&restored->keys, key) ||
		xs_view_node(overlay->copy->view, key, &node))
		return false;

	const Removed *removed = keeper->pointer;
	uint64_t own = overlay->written.author;
	int64_t author = FIRST_AUTHOR + (int64_t) restored->elements.count;

	*XS_PUSH(restored->elements) = removed->key;
	*step = addition_of(restored, overlay, removed);
	overlay->written.author = author;

	bool played = overlay_play(overlay, step, &outcome) && !outcome.problem;

	overlay->written.author = own;
	if (played)
		match_keys(restored, overlay, removed, author);
	return played;
}
