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

static void reconcile_element(Reconciler *reconciler, XsBytes old_key, XsBytes new_key);

/* Reads a record, and returns its page.  That is held, since looking up a name may evict it. */
static XsPage *
hold_record(XsView *view, XsBytes key, XsRecord *record)
{
	XsNode node = xs_view_existing(view, key);

	*record = (XsRecord){key, node.kind, node.name, xs_view_value(view, &node)};
	return xs_page_hold(node.page);
}

/* Gives an old node the value of a new one. */
static void
reconcile_value(Reconciler *reconciler, XsBytes old_key, XsBytes new_key)
{
	XsRecord old;
	XsRecord new;
	XsPage *old_page = hold_record(reconciler->old.view, old_key, &old);
	XsPage *new_page = hold_record(reconciler->new.view, new_key, &new);
	bool same = xs_record_same(&old, &new);

	new.key = old_key;
	if (!same || old.kind != XS_ATTRIBUTE)
	{
		xs_indexer_add(&reconciler->before, &old);
		xs_indexer_add(&reconciler->after, &new);
	}
	if (!same)
		xs_batch_put(&reconciler->batch, &new);
	xs_page_release(old_page);
	xs_page_release(new_page);
}

static __attribute__((noinline)) void
remove_subtree(Reconciler *reconciler, XsBytes key)
{
	XsIterator iterator;

	for (bool more = xs_iterator_open(&iterator, reconciler->old.view, key); more;
		 more = xs_iterator_next(&iterator))
	{
		xs_indexer_add(&reconciler->before, &iterator.record);
		xs_batch_delete(&reconciler->batch, iterator.record.key);
	}
	xs_iterator_close(&iterator);
}

/* Copies a subtree of the new document to reconciler->left. */
static __attribute__((noinline)) void
insert_subtree(Reconciler *reconciler, XsBytes new_key)
{
	XsKey *key = &reconciler->key;
	XsIterator iterator;

	xs_key_set(key, xs_key(&reconciler->left));
	for (bool more = xs_iterator_open(&iterator, reconciler->new.view, new_key); more;
		 more = xs_iterator_next(&iterator))
	{
		XsRecord record = iterator.record;

		key->len = reconciler->left.len;
		xs_key_append(key, xs_tail(record.key, new_key.len));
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
reconcile_attributes(Reconciler *reconciler, XsBytes old_key, XsBytes new_key)
{
	XsMap wanted = {0}; /* from a name's code to the new attribute's key, until it has been met */
	XsIterator iterator;

	reconciler->left.len = 0;
	for (xs_iterator_open(&iterator, reconciler->new.view, new_key);
		 xs_iterator_next(&iterator) && iterator.record.kind == XS_ATTRIBUTE;)
	{
		XsBytes *copy = xs_arena_zalloc(&wanted.keys, sizeof(XsBytes));

		*copy = xs_arena_copy(&wanted.keys, iterator.record.key);
		xs_map_enter(&wanted, xs_bytes(&iterator.record.name, sizeof(uint32_t)))->pointer = copy;
	}
	xs_iterator_close(&iterator);
	for (xs_iterator_open(&iterator, reconciler->old.view, old_key);
		 xs_iterator_next(&iterator) && iterator.record.kind == XS_ATTRIBUTE;)
	{
		XsMapValue *new = xs_map_find(&wanted, xs_bytes(&iterator.record.name, sizeof(uint32_t)));

		if (new == NULL || new->pointer == NULL)
		{
			remove_subtree(reconciler, iterator.record.key);
			continue;
		}
		reconcile_value(reconciler, iterator.record.key, *(XsBytes *) new->pointer);
		new->pointer = NULL;
		xs_key_set(&reconciler->left, iterator.record.key);
	}
	xs_iterator_close(&iterator);
	for (xs_iterator_open(&iterator, reconciler->new.view, new_key);
		 xs_iterator_next(&iterator) && iterator.record.kind == XS_ATTRIBUTE;)
	{
		if (xs_map_enter(&wanted, xs_bytes(&iterator.record.name, sizeof(uint32_t)))->pointer ==
			NULL)
			continue;
		make_key(reconciler, old_key, true, XS_EMPTY);
		insert_subtree(reconciler, iterator.record.key);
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
		reconcile_element(reconciler, before->key, after->key);
	else if (!same || is_indexed)
		reconcile_value(reconciler, before->key, after->key);
}

/* This recurses as deep as a document, so the helpers' large frames are kept out of its own. */
static void
reconcile_children(Reconciler *reconciler, XsBytes old_key, XsBytes new_key)
{
	XsChildren old = xs_children_list(&reconciler->old, old_key);
	XsChildren new = xs_children_list(&reconciler->new, new_key);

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
			remove_subtree(reconciler, old.items[i].key);
		if (next != j)
			insert_subtree(reconciler, new.items[j].key);
		else
		{
			reconcile_pair(reconciler, &old.items[i], &new.items[j],
						   XS_MIN(i, j) < INDEXED_CHILDREN);
			xs_key_set(&reconciler->left, old.items[i++].key);
		}
	}
	for (; i < old.count; i++)
		remove_subtree(reconciler, old.items[i].key);
	xs_children_free(&old);
	xs_children_free(&new);
}

static void
reconcile_element(Reconciler *reconciler, XsBytes old_key, XsBytes new_key)
{
	reconcile_value(reconciler, old_key, new_key);
	reconcile_attributes(reconciler, old_key, new_key);
	reconcile_children(reconciler, old_key, new_key);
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
	reconcile_children(reconciler, XS_ROOT_KEY, XS_ROOT_KEY);
	xs_batch_flush(&reconciler->batch);
	xs_indexer_flush(&reconciler->before);
	xs_indexer_flush(&reconciler->after);
	xs_index_update_apply(&reconciler->update, draft);
	xs_map_free(&reconciler->old.large);
	xs_map_free(&reconciler->new.large);
	xs_free(reconciler);
}
