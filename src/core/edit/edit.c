/*
 * edit.c
 *	  Changes to nodes, with the index kept in step.
 */
#include "core/edit/edit.h"

#include "core/storage/draft.h"
#include "core/edit/batch.h"
#include "core/edit/index_update.h"

/* An edit applies its index keys once it has this many, so that its memory stays bounded. */
#define MOST_PENDING_KEYS 1048576

/* One edit of a draft, with the index keys that it has changed so far. */
typedef struct Edit
{
	XsView *view;
	XsIndexUpdate update;
	XsIndexer indexer; /* for the subtree that is added or removed */
	XsBatch batch;	   /* the same */
	XsKey owner;	   /* the node that stays, but whose value may change; or empty */
} Edit;

static void
edit_begin(Edit *edit, XsView *view, XsBytes owner)
{
	edit->view = view;
	edit->update = (XsIndexUpdate){0};
	edit->batch.view = view;
	edit->batch.writer.run = (XsBuf){0};
	edit->batch.writer.last.len = 0;
	xs_key_set(&edit->owner, owner);
	xs_index_keys_of(view, owner, xs_index_collect, &edit->update.before);

	/* An owner without index keys is missing from the view, which is an error. */
	if (owner.len > XS_ROOT_KEY.len && edit->update.before.count == 0)
		xs_view_existing(view, owner);
}

static void
edit_end(Edit *edit)
{
	xs_batch_flush(&edit->batch);
	xs_index_keys_of(edit->view, xs_key(&edit->owner), xs_index_collect, &edit->update.after);
	xs_index_update_apply(&edit->update, edit->view);
}

/* Notes the index keys of the next record of the subtree that is added or removed. */
static void
index_record(Edit *edit, const XsRecord *record)
{
	xs_indexer_add(&edit->indexer, record);
	if (edit->update.before.count + edit->update.after.count >= MOST_PENDING_KEYS)
		xs_index_update_apply(&edit->update, edit->view);
}

static void
put_record(void *arg, const XsRecord *record)
{
	Edit *edit = arg;

	xs_poll();
	xs_batch_put(&edit->batch, record);
	index_record(edit, record);
}

void
xs_edit_insert_content(XsView *draft, XsBytes key, const XsContent *node)
{
	XsScope scope = {0};
	Edit edit;
	XsBuilder builder;

	if (node->kind == XS_ELEMENT)
		xs_scope_enter_path(&scope, draft, xs_key_parent(key));
	edit_begin(&edit, draft, xs_key_parent(key));
	xs_indexer_begin(&edit.indexer, draft, xs_index_collect, &edit.update.after);
	xs_builder_begin(&builder, key, draft, put_record, &edit);
	xs_content_send(node, &scope, &builder.sink);
	xs_builder_end(&builder);
	xs_indexer_flush(&edit.indexer);
	edit_end(&edit);
	xs_scope_free(&scope);
}

void
xs_edit_insert_record(XsView *view, const XsRecord *record)
{
	Edit edit;

	xs_assert(record->kind != XS_ELEMENT && record->kind < XS_ROOT);
	edit_begin(&edit, view, record->kind == XS_ATTRIBUTE ? XS_EMPTY : xs_key_parent(record->key));
	xs_indexer_begin(&edit.indexer, view, xs_index_collect, &edit.update.after);
	put_record(&edit, record);
	edit_end(&edit);
}

void
xs_edit_remove(XsView *view, XsBytes key)
{
	XsNode node = xs_view_existing(view, key);
	Edit edit;
	XsIterator iterator;

	xs_assert(key.len > XS_ROOT_KEY.len);
	edit_begin(&edit, view, node.kind == XS_ATTRIBUTE ? XS_EMPTY : xs_key_parent(key));
	xs_indexer_begin(&edit.indexer, view, xs_index_collect, &edit.update.before);
	xs_iterator_at(&iterator, view, &node, key.len);
	do
	{
		index_record(&edit, &iterator.record);
		xs_batch_delete(&edit.batch, iterator.record.key);
	} while (xs_iterator_next(&iterator));
	xs_iterator_close(&iterator);
	xs_indexer_flush(&edit.indexer);
	edit_end(&edit);
}

void
xs_edit_set_value(XsView *view, XsBytes key, XsBytes value)
{
	XsNode node = xs_view_existing(view, key);
	Edit edit;

	if (xs_values_same(node.kind, xs_view_value(view, &node), value))
		return;
	edit_begin(&edit, view,
			   node.kind == XS_ATTRIBUTE ? key
			   : node.kind == XS_TEXT	 ? xs_key_parent(key)
										 : XS_EMPTY);
	xs_draft_put(view, &(XsRecord){key, node.kind, node.name, value});
	edit_end(&edit);
}

static bool
get_text(XsView *view, const XsKey *key, XsRecord *record)
{
	return key->len && xs_view_get(view, xs_key(key), record) && record->kind == XS_TEXT;
}

/* Takes in a whole row of text nodes at once, or removing n separators would copy n² bytes. */
void
xs_edit_join_text(XsView *view, XsBytes removed)
{
	XsBytes parent = xs_key_parent(removed);
	XsBuf text = {0};
	XsKey first;
	XsKey next;
	XsRecord record;

	xs_view_child_after(view, parent, removed, &next);
	if (!get_text(view, &next, &record))
		return;
	xs_view_child_before(view, parent, removed, false, &first);
	if (!get_text(view, &first, &record))
		return;
	xs_buf_add(&text, record.value);
	while (get_text(view, &next, &record))
	{
		xs_buf_add(&text, record.value);
		xs_edit_remove(view, xs_key(&next));
		xs_view_child_after(view, parent, xs_key(&next), &next);
	}
	xs_edit_set_value(view, xs_key(&first), xs_buf_bytes(&text));
	xs_buf_free(&text);
}
