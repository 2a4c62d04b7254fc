/*
 * child_positions.c
 *	  Lists of children by position.
 *
 * In a draft, a list has exactly those children that pass its test, up to the last one that it has.
 * So an empty one is always right, and it grows no further than a walk to the position would go.
 * A read-only view has no changes to follow, and lists only one in so many of those children.  That
 * costs a single query next to nothing.
 */
#include "core/storage/child_positions.h"

#include "core/storage/key_list.h"
#include "core/base/map.h"

/* A child before this one is as quickly walked to as looked up. */
#define FIRST_LISTED_POSITION 16

#define READ_ONLY_STRIDE 32 /* a power of two */

/* Each change moves the list's tail, so after this many in a row it starts again from empty. */
#define MOST_CHANGES 64

typedef struct ChildList
{
	XsChildTest test;
	XsKeyList children;
	size_t changes;			/* since it was last asked */
	struct ChildList *next; /* of the same parent */
} ChildList;

typedef struct XsChildPositions
{
	XsMap by_parent;
	XS_ARRAY(ChildList *) all;
} XsChildPositions;

void
xs_child_positions_begin(XsView *view)
{
	xs_assert(view->child_positions == NULL);
	view->child_positions = xs_zalloc(sizeof(XsChildPositions));
}

void
xs_child_positions_end(XsView *view)
{
	XsChildPositions *positions = view->child_positions;

	if (positions == NULL)
		return;
	for (size_t i = 0; i < positions->all.count; i++)
	{
		xs_key_list_free(&positions->all.items[i]->children);
		xs_free(positions->all.items[i]);
	}
	xs_free(positions->all.items);
	xs_map_free(&positions->by_parent);
	xs_free(positions);
	view->child_positions = NULL;
}

static bool
passes(XsChildTest test, const XsRecord *record)
{
	return record->kind != XS_ATTRIBUTE && (test.kinds >> record->kind & 1) &&
		   (!test.named || record->name == test.name);
}

static ChildList *
find_list(const XsView *view, XsBytes parent, XsChildTest test)
{
	XsMapValue *first =
		view->child_positions ? xs_map_find(&view->child_positions->by_parent, parent) : NULL;

	for (ChildList *list = first ? first->pointer : NULL; list; list = list->next)
		if (list->test.kinds == test.kinds && list->test.named == test.named &&
			list->test.name == test.name)
			return list;
	return NULL;
}

static ChildList *
add_list(XsView *view, XsBytes parent, XsChildTest test)
{
	if (view->child_positions == NULL)
		xs_child_positions_begin(view);

	XsMapValue *first = xs_map_enter(&view->child_positions->by_parent, parent);
	ChildList *list = xs_alloc(sizeof(ChildList));

	*list = (ChildList){test, .next = first->pointer};
	*XS_PUSH(view->child_positions->all) = list;
	return first->pointer = list;
}

bool
xs_child_positions_serve(const XsView *view, size_t position)
{
	return view->read_only ? position > READ_ONLY_STRIDE
						   : view->child_positions && position >= FIRST_LISTED_POSITION;
}

bool
xs_child_positions_find(XsView *view, const XsNode *parent, XsChildTest test, size_t position,
						XsKey *key, XsNode *child)
{
	size_t stride = view->read_only ? READ_ONLY_STRIDE : 1;
	ChildList *list = find_list(view, parent->key, test);
	size_t listed = list ? XS_MIN(list->children.count, position / stride) : 0;
	size_t reached = listed * stride;
	XsNode from = listed ? xs_view_existing(view, list->children.items[listed - 1]) : *parent;
	XsIterator iterator;

	xs_assert(xs_child_positions_serve(view, position));
	xs_iterator_at(&iterator, view, &from, parent->key.len);
	iterator.lazy = true;
	for (bool at_parent = listed == 0;
		 reached < position &&
		 (at_parent ? xs_iterator_next(&iterator) : xs_iterator_skip(&iterator));
		 at_parent = false)
	{
		if (!passes(test, &iterator.record) || (++reached & (stride - 1)) != 0)
			continue;
		if (list == NULL)
			list = add_list(view, parent->key, test);
		xs_key_list_add(&list->children, iterator.record.key);
	}
	if (list)
		list->changes = 0;
	if (reached == position)
	{
		*child = xs_iterator_node(&iterator);
		xs_key_set(key, child->key);
		child->key = xs_key(key);
	}
	xs_iterator_close(&iterator);
	return reached == position;
}

static void
correct(ChildList *list, XsBytes key, bool belongs)
{
	XsKeyList *children = &list->children;
	size_t at = xs_key_list_position(children, key);
	size_t tail = children->count - at;

	if (tail == 0 || xs_equal(children->items[at], key) == belongs)
		return;
	if (++list->changes > MOST_CHANGES)
		xs_key_list_free(children);
	else if (belongs)
	{
		xs_key_list_add(children, key);

		XsBytes copy = children->items[at + tail];

		memmove(children->items + at + 1, children->items + at, tail * sizeof(XsBytes));
		children->items[at] = copy;
	}
	else
	{
		memmove(children->items + at, children->items + at + 1, (tail - 1) * sizeof(XsBytes));
		children->count--;
	}
}

void
xs_child_positions_note(XsView *view, XsBytes key, const XsRecord *record)
{
	if (view->child_positions->all.count == 0 || !xs_starts_with(key, XS_ROOT_KEY))
		return;

	XsMapValue *first = xs_map_find(&view->child_positions->by_parent, xs_key_parent(key));

	for (ChildList *list = first ? first->pointer : NULL; list; list = list->next)
		correct(list, key, record && passes(list->test, record));
}
