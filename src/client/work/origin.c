/*
 * origin.c
 *	  Records and follows routes.
 *
 * A route has a number for each level.  For a node that is not text, it is twice the count of such
 * siblings before it; for text, that plus one.  On the first level only the siblings with the same
 * author count.
 */
#include "client/work/origin.h"

/*
 * Returns whether a transaction has added a child of a committed node, or has committed it since.
 */
static bool
is_by(const Overlay *overlay, XsBytes key, int64_t author)
{
	int64_t ts = overlay->journal ? journal_commit_ts(overlay->journal, author) : 0;

	return ts ? xs_key_stamped(key, ts - overlay->copy->born) == key.len
			  : (int64_t) xs_write_summary_author(&overlay->written, key) == author;
}

/*
 * Goes through the children of a parent that count, until it has reached a key or a number. Returns
 * the number of that child, and sets *found to its key; or returns -1.
 */
static int64_t
walk_children(const Overlay *overlay, XsBytes parent, int64_t author, XsBytes key, int64_t number,
			  XsKey *found)
{
	XsIterator iterator;
	int64_t before = 0;
	int64_t result = -1;

	xs_iterator_open(&iterator, overlay->local.draft, parent);
	for (bool more = xs_iterator_next(&iterator); more && result < 0;
		 more = xs_iterator_skip(&iterator))
	{
		const XsRecord *child = &iterator.record;
		int64_t own = 2 * before + (child->kind == XS_TEXT);

		xs_poll();
		if (child->kind == XS_ATTRIBUTE || (author && !is_by(overlay, child->key, author)))
			continue;
		before += child->kind != XS_TEXT;
		if (own == number || xs_equal(child->key, key))
		{
			xs_key_set(found, child->key);
			result = own;
		}
	}
	xs_iterator_close(&iterator);
	return result;
}

/*
 * The route begins with the author of the outermost new node, which a later one may have added to.
 */
static void
add_route(XsBuf *out, const Overlay *overlay, const XsNode *target)
{
	XsBytes key = target->kind == XS_ATTRIBUTE ? xs_key_parent(target->key) : target->key;
	XsBytes parent = xs_committed_part(key);
	XsBuf route = {0};
	XsKey unused;

	if (target->kind == XS_NAMESPACE)
		key = parent;
	for (int64_t level = 0; parent.len < key.len; level++)
	{
		XsBytes child = xs_key_child_towards(parent, key);
		int64_t author =
			level == 0 ? (int64_t) xs_write_summary_author(&overlay->written, child) : 0;

		if (level == 0)
			xs_buf_varint(&route, author);
		xs_buf_varint(&route, walk_children(overlay, parent, author, child, -1, &unused) + 1);
		parent = child;
	}
	field_add(out, xs_buf_bytes(&route));
	xs_buf_free(&route);
}

XsBytes
origins_record(const Overlay *overlay, const XsNodes *targets, bool overwrites)
{
	XsBuf out = {0};

	for (size_t i = 0; i < targets->count; i++)
	{
		XsNode *target = &targets->items[i];
		XsQName name = target->kind == XS_ATTRIBUTE
						   ? xs_name(overlay->local.draft, target->name)->name
						   : (XsQName){0};

		/* The step itself has what a single target held. */
		Observed seen =
			targets->count > 1 && overwrites
				? overlay_observed(overlay, &(XsAnswer){.type = XS_NODE_SET,
														.nodes = {.items = target, .count = 1}})
				: (Observed){0};

		add_route(&out, overlay, target);
		field_add(&out, name.uri);
		field_add(&out, name.prefix);
		field_add(&out, name.local);
		field_add(&out, seen.text);
		xs_buf_varint(&out, seen.digest);
	}
	return xs_buf_bytes(&out);
}

bool
origins_read(const Overlay *overlay, const Step *step, Origins *origins)
{
	XsBytes places = step->seen.places;
	XsBytes more = step->origins;
	bool same_document = field_number(&places) == overlay->copy->born;

	while (places.len > 0)
	{
		Origin *origin = XS_PUSH(*origins);

		*origin = (Origin){.stored_place = places, .stored_origin = more};
		origin->depth = (size_t) field_number(&places);
		origin->committed = field_bytes(&places);
		origin->author = field_number(&places);
		origin->stored_place.len -= places.len;
		if (more.len == 0)
			continue;
		origin->route = field_bytes(&more);
		origin->name.uri = field_bytes(&more);
		origin->name.prefix = field_bytes(&more);
		origin->name.local = field_bytes(&more);
		origin->seen.text = field_bytes(&more);
		origin->seen.digest = field_number(&more);
		origin->stored_origin.len -= more.len;
	}
	if (origins->count == 1 && origins->items[0].seen.digest == 0)
		origins->items[0].seen = step->seen;
	return same_document;
}

void
origins_keep_only(Step *step, const Origins *kept)
{
	XsBuf places = {0};
	XsBuf more = {0};

	xs_buf_varint(&places, field_number(&step->seen.places));
	for (size_t i = 0; i < kept->count; i++)
	{
		xs_buf_add(&places, kept->items[i].stored_place);
		xs_buf_add(&more, kept->items[i].stored_origin);
	}
	step->seen.places = xs_buf_bytes(&places);
	step->origins = xs_buf_bytes(&more);
}

bool
origin_is_traceable(const Origin *origin)
{
	XsBytes parent = xs_key_parent(origin->committed);

	if (xs_key_depth(origin->committed) < origin->depth)
		return origin->route.len > 0 || origin->name.local.len > 0;

	/* A namespace node is not stored. */
	return parent.len == 0 || origin->committed.data[parent.len] != XS_MARK_NAMESPACE;
}

bool
origin_find_attribute(const Overlay *overlay, XsBytes element, const XsQName *name, XsNode *node)
{
	XsView *view = overlay->local.draft;
	XsIterator iterator;
	XsBytes key = XS_EMPTY;

	for (xs_iterator_open(&iterator, view, element);
		 key.len == 0 && xs_iterator_next(&iterator) && iterator.record.kind == XS_ATTRIBUTE;)
	{
		const XsQName *other = &xs_name(view, iterator.record.name)->name;

		if (xs_equal(other->local, name->local) && xs_equal(other->uri, name->uri))
			key = xs_bytes(text_copy(iterator.record.key), iterator.record.key.len);
	}
	xs_iterator_close(&iterator);
	return key.len > 0 && xs_view_node(view, key, node);
}

bool
origin_find(const Overlay *overlay, const Origin *origin, XsNode *node, XsKey *parent)
{
	XsView *view = overlay->local.draft;
	XsBytes route = origin->route;
	int64_t author = route.len > 0 ? field_number(&route) : 0;
	XsKey at;

	/* Go down to the target's parent, as far as that is there. */
	xs_key_set(&at, origin->committed);
	if (xs_key_depth(origin->committed) == origin->depth)
		xs_key_set(&at, xs_key_parent(origin->committed));
	parent->len = 0;
	if (origin->depth == 0 || !xs_view_node(view, xs_key(&at), node))
		return origin->depth == 0 && xs_view_node(view, origin->committed, node);
	for (XsKey next; xs_key_depth(xs_key(&at)) + 1 < origin->depth; at = next, author = 0)
		if (route.len == 0 || walk_children(overlay, xs_key(&at), author, XS_EMPTY,
											field_number(&route) - 1, &next) < 0)
			return false;
	*parent = at;
	if (origin->name.local.len > 0)
		return origin_find_attribute(overlay, xs_key(parent), &origin->name, node);
	if (xs_key_depth(origin->committed) == origin->depth)
		return xs_view_node(view, origin->committed, node);
	return route.len > 0 &&
		   walk_children(overlay, xs_key(parent), author, XS_EMPTY, field_number(&route) - 1,
						 &at) >= 0 &&
		   xs_view_node(view, xs_bytes(text_copy(xs_key(&at)), at.len), node);
}

const char *
origin_path(XsView *view, XsBytes key)
{
	XsBytes parent = xs_key_parent(key);
	XsNode node = xs_view_existing(view, key);
	XsIterator iterator;
	size_t position = 0;

	if (parent.len == 0)
		return "";
	xs_iterator_open(&iterator, view, parent);
	for (bool more = xs_iterator_next(&iterator); more && xs_compare(iterator.record.key, key) <= 0;
		 more = xs_iterator_skip(&iterator))
		position += (iterator.record.kind == XS_ATTRIBUTE) == (node.kind == XS_ATTRIBUTE);
	xs_iterator_close(&iterator);
	if (node.kind == XS_ATTRIBUTE)
		return text_format("%s/@*[name()='%s%s%s']", origin_path(view, parent),
						   text_copy(xs_name(view, node.name)->name.prefix),
						   xs_name(view, node.name)->name.prefix.len > 0 ? ":" : "",
						   text_copy(xs_name(view, node.name)->name.local));
	return text_format("%s/node()[%zu]", origin_path(view, parent), position);
}
