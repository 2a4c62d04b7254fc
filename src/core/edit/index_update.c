/*
 * index_update.c
 *	  Keeps the value index of a draft in step with its nodes.
 */
#include "core/edit/index_update.h"

#include "core/edit/batch.h"
#include "core/storage/draft.h"

/* Fewer keys than this are written one by one, since they seldom share a page. */
#define LEAST_BATCH 64

void
xs_index_collect(void *list, XsBytes index_key)
{
	xs_key_list_add(list, index_key);
}

static void
write_key(XsView *draft, XsBatch *batch, XsBytes key, bool present)
{
	XsRecord record = {key, XS_INDEX, 0, XS_EMPTY};

	if (batch && present)
		xs_batch_put(batch, &record);
	else if (batch)
		xs_batch_delete(batch, key);
	else if (present)
		xs_draft_put(draft, &record);
	else
		xs_draft_delete(draft, key);
}

void
xs_index_update_apply(XsIndexUpdate *update, XsView *draft)
{
	XsKeyList *before = &update->before;
	XsKeyList *after = &update->after;
	XsBatch *batch = NULL;

	xs_key_list_order(before, false);
	xs_key_list_order(after, false);
	if (before->count + after->count >= LEAST_BATCH)
		(batch = xs_zalloc(sizeof(XsBatch)))->view = draft;
	for (size_t i = 0, j = 0; i < before->count || j < after->count;)
	{
		int order = i == before->count	? 1
					: j == after->count ? -1
										: xs_compare(before->items[i], after->items[j]);

		xs_key_list_prefetch(before, i);
		xs_key_list_prefetch(after, j);
		if (order != 0)
			write_key(draft, batch, order < 0 ? before->items[i] : after->items[j], order > 0);
		i += order <= 0;
		j += order >= 0;
	}
	if (batch)
		xs_batch_flush(batch);
	xs_free(batch);
	xs_key_list_free(before);
	xs_key_list_free(after);
}

static void
note_once(XsKeyList *nodes, XsBytes key)
{
	if (nodes->count == 0 || !xs_equal(nodes->items[nodes->count - 1], key))
		xs_key_list_add(nodes, key);
}

/* A node's index record depends on its own value and on its children. */
static void
note_record(XsKeyList *nodes, const XsRecord *record)
{
	if (record == NULL || record->key.data[0] != XS_SPACE_NODES || record->kind == XS_ROOT)
		return;
	if (record->kind != XS_ATTRIBUTE)
		note_once(nodes, xs_key_parent(record->key));
	if (record->kind <= XS_ATTRIBUTE)
		note_once(nodes, record->key);
}

/* In a new document of the same name, a key may stand for a node of another kind. */
static void
note_change(void *nodes, const XsRecord *before, const XsRecord *after)
{
	note_record(nodes, before);
	note_record(nodes, after);
}

void
xs_reindex(XsView *base, XsView *draft)
{
	XsKeyList nodes = {0};
	XsIndexUpdate update = {0};

	xs_assert(draft->source == &base->as_source);
	xs_draft_changes(draft, note_change, &nodes);
	xs_key_list_order(&nodes, false);
	for (size_t i = 0; i < nodes.count; i++)
	{
		xs_index_keys_of(base, nodes.items[i], xs_index_collect, &update.before);
		xs_index_keys_of(draft, nodes.items[i], xs_index_collect, &update.after);
	}
	xs_key_list_free(&nodes);
	xs_index_update_apply(&update, draft);
}

void
xs_index_anew(XsView *draft)
{
	static const uint8_t space[] = {XS_SPACE_HASHED_INDEX};
	XsIndexUpdate update = {0};
	XsIndexer indexer;
	XsIterator iterator;

	/* The two forms of the index have the last spaces. */
	for (bool more = xs_iterator_seek(&iterator, draft, xs_bytes(space, 1), 0); more;
		 more = xs_iterator_next(&iterator))
		xs_index_collect(&update.before, iterator.record.key);
	xs_iterator_close(&iterator);
	xs_indexer_begin(&indexer, draft, xs_index_collect, &update.after);
	for (bool more = xs_iterator_open(&iterator, draft, XS_ROOT_KEY); more;
		 more = xs_iterator_next(&iterator))
		xs_indexer_add(&indexer, &iterator.record);
	xs_iterator_close(&iterator);
	xs_indexer_flush(&indexer);
	xs_index_update_apply(&update, draft);
}
