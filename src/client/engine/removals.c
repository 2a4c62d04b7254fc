/*
 * removals.c
 *	  Looks for the targets of edits before a merge and after it.
 */
#include "client/engine/removals.h"

#include "core/xml/serialize.h"

#define MOST_KEPT_BYTES (16 * XS_MEGABYTE)

/* An edit's target, or its nearest committed ancestor. */
typedef struct Watched
{
	Transaction *transaction;
	size_t index;
	XsBytes key;
	XsBytes held; /* its outermost ancestor, or itself, that the copy has with all inside */
} Watched;

typedef struct Watcher
{
	CopyWatcher base;
	Journal *journal;
	XS_ARRAY(Watched) targets;
} Watcher;

Removed
removals_read(XsBytes *elements)
{
	XsBytes rest = field_bytes(elements);
	Removed removed;

	removed.declarations = field_bytes(&rest);
	removed.xml = field_bytes(&rest);
	removed.keys = rest;
	removed.key = field_bytes(&rest);
	return removed;
}

/* Adds an element as a field, unless it is too large. */
static void
add_element(XsBuf *elements, XsView *view, const XsNode *element)
{
	XsScope scope = {0};
	XsIterator iterator;
	XsBuf text = {0};
	XsBuf out = {0};

	xs_scope_enter_path(&scope, view, xs_key_parent(element->key));
	for (size_t i = 0; i < scope.bindings.count; i++)
		if (xs_scope_visible(&scope, i))
			xs_write_declaration(&text, &scope.bindings.items[i]);
	field_add(&out, xs_buf_bytes(&text));
	text.len = 0;
	xs_write_subtree(&text, view, element);
	field_add(&out, xs_buf_bytes(&text));
	for (bool more = xs_iterator_open(&iterator, view, element->key); more;
		 more = xs_iterator_next(&iterator))
		field_add(&out, iterator.record.key);
	xs_iterator_close(&iterator);
	xs_scope_free(&scope);
	xs_buf_free(&text);
	if (out.len <= MOST_KEPT_BYTES)
		field_add(elements, xs_buf_bytes(&out));
	xs_buf_free(&out);
}

static void
keep_removed(CopyWatcher *base, XsView *before, XsView *after)
{
	Watcher *watcher = (Watcher *) base;
	XsMap kept = {0};
	XsBuf elements = {0}; /* of the edit at hand */
	XsNode node;

	for (size_t i = 0; i < watcher->targets.count; i++)
	{
		const Watched *target = &watcher->targets.items[i];
		Step *step = &target->transaction->steps.items[target->index];
		bool is_last = i + 1 == watcher->targets.count ||
					   target[1].transaction != target->transaction ||
					   target[1].index != target->index;
		XsBytes gone = XS_EMPTY;

		xs_poll();
		for (XsBytes key = target->key; key.len >= target->held.len && key.len > XS_ROOT_KEY.len &&
										!xs_view_node(after, key, &node);
			 key = xs_key_parent(key))
			gone = key;
		if (gone.len > 0 && xs_view_node(before, gone, &node) && node.kind == XS_ELEMENT &&
			xs_map_enter(&kept, gone)->number++ == 0)
			add_element(&elements, before, &node);
		if (!is_last || elements.len == 0)
			continue;
		xs_buf_add(&elements, step->removed);
		step->removed = xs_buf_bytes(&elements);
		elements = (XsBuf){0};
		journal_save_step(watcher->journal, target->transaction, target->index);
	}
	xs_map_free(&kept);
}

/* Returns the outermost of a node and its ancestors that the copy has whole, or no bytes. */
static XsBytes
outermost_held(XsLocal *local, XsBytes key)
{
	for (XsBytes above = XS_ROOT_KEY;; above = xs_key_child_towards(above, key))
		if (xs_local_holder(local, above))
			return above;
		else if (above.len >= key.len)
			return XS_EMPTY;
}

CopyWatcher *
removals_watcher(Copy *copy, Journal *journal)
{
	Watcher *watcher = xs_zalloc(sizeof(Watcher));
	XsLocal local = {0};
	XsBytes held = XS_EMPTY;
	XsNode node;

	*watcher = (Watcher){.base.merged = keep_removed, .journal = journal};
	for (size_t t = 0; t < journal->transactions.count; t++)
	{
		Transaction *transaction = journal->transactions.items[t];

		for (size_t i = 0; i < transaction->after_edits && transaction->state != STATE_COMMITTED;
			 i++)
		{
			const Step *step = &transaction->steps.items[i];
			XsBytes places = step->seen.places;

			if (step->operation.len == 0 || field_number(&places) != copy->born)
				continue;
			for (; places.len > 0; field_number(&places))
			{
				field_number(&places);

				XsBytes key = field_bytes(&places);

				if (!xs_view_node(copy->view, key, &node))
					continue;
				if (local.draft == NULL)
					local = copy_local(copy);
				if (held.len == 0 || !xs_starts_with(key, held))
					held = outermost_held(&local, key);
				if (held.len > 0)
					*XS_PUSH(watcher->targets) = (Watched){transaction, i, key, held};
			}
		}
	}
	return watcher->targets.count > 0 ? &watcher->base : NULL;
}
