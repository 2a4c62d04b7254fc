/*
 * merge_put.c
 *	  The content of a <put>: gives each node its key, and writes it to the copy.
 */
#include "core/content.h"
#include "core/draft.h"
#include "core/merge.h"

static void
put_node(XsView *view, XsBytes key, XsKind kind, const XsQName *name, XsBytes value)
{
	XsEntry entry = {key, kind, kind <= XS_PI ? xs_name_intern(view, name)->code : 0, value};
	XsEntry old;
	bool known = xs_view_get(view, key, &old);

	if (known && (old.kind != kind || old.name != entry.name))
		xs_bad_fragment("a node has changed its kind or name", name->local);
	if (!known || !xs_entry_same(&old, &entry))
		xs_draft_put(view, &entry);
}

/* Takes a sibling key off the front of a marker, and appends it to the parent's key. */
static void
take_sibling(XsBytes *marker, bool attribute, XsKey *key)
{
	XsBytes word = xs_word(marker);

	if (word.len == 0 || word.data[0] == ':' || (word.data[0] == '@') != attribute ||
		!xs_id_read_sibling(word, key))
		xs_bad_fragment("a marker has a missing or malformed key", word);
}

/* Takes the attributes' keys off the marker, if it has any left. */
static void
put_attributes(XsView *view, XsKey *key, const XsContent *element, XsBytes *marker)
{
	size_t element_len = key->len;
	bool implied = xs_trim(*marker).len == 0;

	for (size_t i = 0; i < element->attribute_count; i++)
	{
		const XsAttribute *attribute = &element->attributes[i];

		if (implied)
			xs_key_append_ordinal(key, true, (int64_t) i + 1);
		else
			take_sibling(marker, true, key);
		put_node(view, xs_key(key), XS_ATTRIBUTE, &attribute->name, attribute->value);
		key->len = element_len;
	}
}

/* key is the parent's, before and after; depth is the number of the nodes' ancestors. */
static void
put_children(XsView *view, XsKey *key, size_t depth, const XsContent *node)
{
	size_t parent_len = key->len;

	for (; node; node = node->next)
	{
		XsBytes marker = XS_EMPTY;

		xs_poll();
		if (node->kind == XS_PI && xs_is(node->name.local, "k"))
		{
			marker = node->value;
			if ((node = node->next) == NULL)
				xs_bad_fragment("a marker has no node after it", marker);
			key->len = parent_len;
			take_sibling(&marker, false, key);
		}
		else if (key->len == parent_len)
			xs_key_append_ordinal(key, false, 1);
		else
			xs_key_advance(key);
		if ((node->kind == XS_TEXT && depth == 1) ||
			(node->kind == XS_ELEMENT && depth > XS_MAX_DEPTH))
			xs_bad_fragment("a node lies where no document can have it", node->name.local);
		put_node(view, xs_key(key), node->kind, &node->name, node->value);
		put_attributes(view, key, node, &marker);
		if (xs_trim(marker).len)
			xs_bad_fragment("a marker has too many keys", xs_trim(marker));
		put_children(view, key, depth + 1, node->children);
	}
	key->len = parent_len;
}

void
xs_merge_put(XsView *view, XsBytes parent, const XsContent *content)
{
	XsKey key;

	xs_key_set(&key, parent);
	put_children(view, &key, xs_key_depth(parent) + 1, content);
}
