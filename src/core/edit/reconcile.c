/*
 * reconcile.c
 *	  The difference between two documents, as edits.
 *
 * From the root down, the children of two paired elements are aligned (align.c), and each pair that
 * differs is treated in the same way.  That meets the keys in order, so the nodes are written in
 * batches.  The index is brought up to date once, at the end.
 */
#include "core/edit/reconcile.h"

#include "core/edit/align.h"
#include "core/edit/batch.h"
#include "core/edit/index_update.h"
#include "core/base/map.h"
#include "core/storage/declarations.h"

/* The index records of an element depend on no more of its children than these. */
#define INDEXED_CHILDREN 2

/*
 * A large part of an outline is first compared as a whole, which is quickest if it is unchanged.
 * Otherwise that was in vain, so it is done on only a few levels.
 */
#define MOST_COMPARED_DEPTH 4

typedef struct Reconciler
{
	XsChildLister old;
	XsChildLister new;
	int64_t stamp;
	XsBatch batch;
	XsIndexUpdate update;
	XsIndexer before; /* gets the old records that matter to the index, in order */
	XsIndexer after;  /* and the new ones */
	XsKey left;		  /* the last key among the children so far */
	XsKey key;
} Reconciler;

static void reconcile_element(Reconciler *reconciler, const XsChild *old, const XsChild *new);

/* Gives an old node the value of a new one. */
static __attribute__((noinline)) void
reconcile_value(Reconciler *reconciler, XsNode old_node, XsNode new_node)
{
	XsIterator old;
	XsIterator new;

	/* These hold the pages, which looking up a name may evict. */
	xs_iterator_at(&old, reconciler->old.view, &old_node, 0);
	xs_iterator_at(&new, reconciler->new.view, &new_node, 0);

	bool same = xs_record_same(&old.record, &new.record);

	new.record.key = old.record.key;
	if (!same || old.record.kind != XS_ATTRIBUTE)
	{
		xs_indexer_add(&reconciler->before, &old.record);
		xs_indexer_add(&reconciler->after, &new.record);
	}
	if (!same)
		xs_batch_put(&reconciler->batch, &new.record);
	xs_iterator_close(&old);
	xs_iterator_close(&new);
}

static __attribute__((noinline)) void
remove_subtree(Reconciler *reconciler, XsNode node)
{
	XsIterator iterator;

	xs_iterator_at(&iterator, reconciler->old.view, &node, node.key.len);
	for (bool more = true; more; more = xs_iterator_next(&iterator))
	{
		xs_indexer_add(&reconciler->before, &iterator.record);
		xs_batch_delete(&reconciler->batch, iterator.record.key);
	}
	xs_iterator_close(&iterator);
}

/* Copies a subtree of the new document to reconciler->left. */
static __attribute__((noinline)) void
insert_subtree(Reconciler *reconciler, XsNode node)
{
	XsKey *key = &reconciler->key;
	XsIterator iterator;

	xs_key_set(key, xs_key(&reconciler->left));
	xs_iterator_at(&iterator, reconciler->new.view, &node, node.key.len);
	for (bool more = true; more; more = xs_iterator_next(&iterator))
	{
		XsRecord record = iterator.record;

		key->len = reconciler->left.len;
		xs_key_append(key, xs_tail(record.key, node.key.len));
		record.key = xs_key(key);
		xs_indexer_add(&reconciler->after, &record);
		xs_batch_put(&reconciler->batch, &record);
	}
	xs_iterator_close(&iterator);
}

/* Moves reconciler->left on to a new key, which lies before "right". */
static void
make_key(Reconciler *reconciler, XsBytes parent, bool attribute, XsBytes right)
{
	xs_key_between(&reconciler->key, parent, attribute, xs_key(&reconciler->left), right,
				   reconciler->stamp);
	xs_key_set(&reconciler->left, xs_key(&reconciler->key));
}

static __attribute__((noinline)) void
reconcile_attributes(Reconciler *reconciler, XsNode old_node, XsNode new_node)
{
	XsMap wanted = {0}; /* from a name's code to the new attribute, until it has been met */
	XsIterator iterator;

	reconciler->left.len = 0;
	for (xs_iterator_at(&iterator, reconciler->new.view, &new_node, new_node.key.len);
		 xs_iterator_next(&iterator) && iterator.record.kind == XS_ATTRIBUTE;)
	{
		XsNode *copy = xs_arena_zalloc(&wanted.keys, sizeof(XsNode));

		*copy = xs_iterator_node(&iterator);
		copy->key = xs_arena_copy(&wanted.keys, iterator.record.key);
		xs_map_enter(&wanted, xs_bytes(&iterator.record.name, sizeof(uint32_t)))->pointer = copy;
	}
	xs_iterator_close(&iterator);
	for (xs_iterator_at(&iterator, reconciler->old.view, &old_node, old_node.key.len);
		 xs_iterator_next(&iterator) && iterator.record.kind == XS_ATTRIBUTE;)
	{
		XsMapValue *new = xs_map_find(&wanted, xs_bytes(&iterator.record.name, sizeof(uint32_t)));

		if (new == NULL || new->pointer == NULL)
		{
			remove_subtree(reconciler, xs_iterator_node(&iterator));
			continue;
		}
		reconcile_value(reconciler, xs_iterator_node(&iterator), *(XsNode *) new->pointer);
		new->pointer = NULL;
		xs_key_set(&reconciler->left, iterator.record.key);
	}
	xs_iterator_close(&iterator);
	for (xs_iterator_at(&iterator, reconciler->new.view, &new_node, new_node.key.len);
		 xs_iterator_next(&iterator) && iterator.record.kind == XS_ATTRIBUTE;)
	{
		if (xs_map_enter(&wanted, xs_bytes(&iterator.record.name, sizeof(uint32_t)))->pointer ==
			NULL)
			continue;
		make_key(reconciler, old_node.key, true, XS_EMPTY);
		insert_subtree(reconciler, xs_iterator_node(&iterator));
	}
	xs_iterator_close(&iterator);
	xs_map_free(&wanted);
}

/*
 * Otherwise a comment that has moved past the document element could take its place in the order.
 */
static void
pair_document_elements(XsChildren *old, XsChildren *new)
{
	size_t i = xs_document_element(old);
	size_t j = xs_document_element(new);

	if (old->items[i].name == new->items[j].name)
		xs_align_pair(old, i, new, j);
}

/*
 * Both indexers get the first children even if those are unchanged.  What they wrongly make of such
 * a child, without its content, is the same on both sides and so changes nothing.
 */
static void
reconcile_pair(Reconciler *reconciler, const XsChild *before, const XsChild *after, bool is_indexed)
{
	bool same = xs_child_same(reconciler->old.view, before, reconciler->new.view, after);

	if (!same && before->kind == XS_ELEMENT)
		reconcile_element(reconciler, before, after);
	else if (!same || is_indexed)
		reconcile_value(reconciler, xs_child_node(before), xs_child_node(after));
}

/*
 * Reconciles the children in their order, if both sides have the same outline.  No alignment would
 * pair them otherwise, so nothing inside them needs hashing.  Returns whether it did.
 */
static bool
reconcile_outlines(Reconciler *reconciler, const XsChild *old_parent, const XsChild *new_parent)
{
	XsChildren old;
	XsChildren new = {0};
	size_t depth = old_parent->is_small ? 0 : xs_key_depth(old_parent->key);
	bool compares = depth > 0 && depth <= MOST_COMPARED_DEPTH;
	bool alike = xs_children_outline(&reconciler->old, old_parent, &old) &&
				 xs_children_outline(&reconciler->new, new_parent, &new) && old.count == new.count;

	for (size_t i = 0; alike && i < old.count; i++)
		alike = old.items[i].kind == new.items[i].kind &&old.items[i].name ==
				new.items[i].name &&old.items[i].like[XS_LIKE_IDENTITY] ==
				new.items[i].like[XS_LIKE_IDENTITY];
	xs_poll();
	for (size_t i = 0; alike && i < old.count; i++)
		if (old.items[i].kind != XS_ELEMENT)
			reconcile_value(reconciler, xs_child_node(&old.items[i]), xs_child_node(&new.items[i]));
		else if (compares)
			reconcile_pair(reconciler, &old.items[i], &new.items[i], i < INDEXED_CHILDREN);
		else
			reconcile_element(reconciler, &old.items[i], &new.items[i]);
	xs_children_free(&old);
	xs_children_free(&new);
	return alike;
}

/* This recurses as deep as a document, so the helpers' large frames are kept out of its own. */
static void
align_children(Reconciler *reconciler, const XsChild *old_parent, const XsChild *new_parent)
{
	XsChildren old = xs_children_of(&reconciler->old, old_parent);
	XsChildren new = xs_children_of(&reconciler->new, new_parent);
	XsBytes old_key = old_parent->key;

	if (old_key.len == XS_ROOT_KEY.len)
		pair_document_elements(&old, &new);
	xs_align(&old, &new);
	reconciler->left.len = 0;

	size_t i = 0;

	for (size_t j = 0, next = 0; j < new.count; j++)
	{
		xs_poll();
		while (next < new.count && (next < j || new.items[next].partner == XS_UNPAIRED))
			next++;

		XsBytes right = next < new.count ? old.items[new.items[next].partner].key : XS_EMPTY;

		if (next != j)
			make_key(reconciler, old_key, false, right);
		for (XsBytes key = next == j ? right : xs_key(&reconciler->left);
			 i < old.count && xs_compare(old.items[i].key, key) < 0; i++)
			remove_subtree(reconciler, xs_child_node(&old.items[i]));
		if (next != j)
			insert_subtree(reconciler, xs_child_node(&new.items[j]));
		else
		{
			reconcile_pair(reconciler, &old.items[i], &new.items[j],
						   XS_MIN(i, j) < INDEXED_CHILDREN);
			xs_key_set(&reconciler->left, old.items[i++].key);
		}
	}
	for (; i < old.count; i++)
		remove_subtree(reconciler, xs_child_node(&old.items[i]));
	xs_children_free(&old);
	xs_children_free(&new);
}

static void
reconcile_children(Reconciler *reconciler, const XsChild *old, const XsChild *new)
{
	if (!reconciler->old.view->optimize || !reconcile_outlines(reconciler, old, new))
		align_children(reconciler, old, new);
}

static void
reconcile_element(Reconciler *reconciler, const XsChild *old, const XsChild *new)
{
	reconcile_value(reconciler, xs_child_node(old), xs_child_node(new));
	reconcile_attributes(reconciler, xs_child_node(old), xs_child_node(new));
	reconcile_children(reconciler, old, new);
}

void
xs_reconcile(XsView *old, XsView *new, XsView *draft, int64_t stamp)
{
	Reconciler *reconciler = xs_zalloc(sizeof(Reconciler));

	xs_assert(draft != old && draft != new);
	reconciler->old.view = old;
	reconciler->new.view = new;
	reconciler->stamp = stamp;
	reconciler->batch.view = draft;
	xs_indexer_begin(&reconciler->before, draft, xs_index_collect, &reconciler->update.before);
	xs_indexer_begin(&reconciler->after, draft, xs_index_collect, &reconciler->update.after);
	reconcile_children(reconciler, &(XsChild){.key = XS_ROOT_KEY}, &(XsChild){.key = XS_ROOT_KEY});
	xs_batch_flush(&reconciler->batch);
	xs_indexer_flush(&reconciler->before);
	xs_indexer_flush(&reconciler->after);
	xs_index_update_apply(&reconciler->update, draft);
	xs_map_free(&reconciler->old.large);
	xs_map_free(&reconciler->new.large);
	xs_free(reconciler);
}
