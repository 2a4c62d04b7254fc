/*
 * nodes.c
 *	  Sets of nodes.
 */
#include "core/xpath/nodes.h"

#include "core/base/radix_sort.h"

void
xs_nodes_add(XsNodes *nodes, const XsNode *node)
{
	if (nodes->count && !nodes->unordered)
		nodes->unordered = xs_compare(nodes->items[nodes->count - 1].key, node->key) >= 0;

	XsNode *added = XS_PUSH(*nodes);

	*added = *node;
	added->key = xs_arena_copy(&nodes->keys, node->key);
}

void
xs_nodes_order(XsNodes *nodes)
{
	size_t kept = 1;

	if (!nodes->unordered)
		return;
	xs_radix_sort(nodes->items, nodes->count, sizeof(XsNode));
	for (size_t i = 1; i < nodes->count; i++)
		if (!xs_equal(nodes->items[i].key, nodes->items[kept - 1].key))
			nodes->items[kept++] = nodes->items[i];

	/* Give back the keys of duplicates, if there were many. */
	if (kept < nodes->count / 2)
	{
		XsArena keys = {0};

		for (size_t i = 0; i < kept; i++)
			nodes->items[i].key = xs_arena_copy(&keys, nodes->items[i].key);
		xs_arena_free(&nodes->keys);
		nodes->keys = keys;
	}
	nodes->count = kept;
	nodes->unordered = false;
}

void
xs_nodes_free(XsNodes *nodes)
{
	if (nodes->items)
	{
		xs_free(nodes->items);
		xs_arena_free(&nodes->keys);
	}
	*nodes = (XsNodes){0};
}
