/*
 * put_element.c
 *	  The <put> elements of a diff.
 */
#include "core/diff/put_element.h"

static size_t
innermost_len(const XsPut *put)
{
	return put->open.count ? put->open.items[put->open.count - 1].key_len : put->anchor_len;
}

/* Notes that the <put> has to declare a binding, if the name gets it from outside. */
static void
use_name(XsPut *put, const XsQName *name)
{
	XsBytes uri;

	if (name->uri.len == 0 || put->anchor_len == XS_ROOT_KEY.len || xs_is(name->prefix, "xml"))
		return;
	if (!put->has_scope)
		xs_scope_enter_path(&put->scope, put->view, xs_bytes(put->last.data, put->anchor_len));
	put->has_scope = true;
	if (!xs_declaration_find(xs_buf_bytes(&put->declarations), name->prefix, &uri) &&
		xs_equal(xs_scope_uri(&put->scope, name->prefix), name->uri))
		xs_declaration_add(&put->declarations, name->prefix, name->uri);
}

static void
write_marker(XsPut *put)
{
	if (!put->needs_marker && !put->odd_attributes)
		return;
	xs_buf_text(put->out, "<?k ");
	xs_buf_add(put->out,
			   xs_bytes(put->marker.data, put->odd_attributes ? put->marker.len : put->marker_len));
	xs_buf_text(put->out, "?>");
}

/* Returns whether there was a tag to write. */
static bool
flush_tag(XsPut *put, const char *ending)
{
	if (put->tag.len == 0)
		return false;
	write_marker(put);
	xs_buf_add(put->out, xs_buf_bytes(&put->tag));
	xs_buf_text(put->out, ending);
	put->tag.len = 0;
	return true;
}

/* Ends the open elements whose keys are longer than this. */
static void
leave(XsPut *put, size_t key_len)
{
	for (; put->open.count && innermost_len(put) > key_len; put->open.count--)
	{
		put->after_text = false;
		if (flush_tag(put, "/>"))
			continue;
		xs_buf_text(put->out, "</");
		xs_qname_write(put->out, put->open.items[put->open.count - 1].name);
		xs_buf_byte(put->out, '>');
	}
}

void
xs_put_close(XsPut *put)
{
	XsBytes rest = xs_buf_bytes(&put->declarations);
	XsBuf text = {0};
	XsBinding binding;

	if (put->anchor_len == 0)
		return;
	leave(put, 0);
	xs_buf_text(put->out, "</put>");
	while (xs_declaration_next(&rest, &binding))
		xs_write_declaration(&text, &binding);
	xs_buf_insert(put->out, put->header_end, xs_buf_bytes(&text));
	xs_buf_free(&text);
	xs_scope_free(&put->scope);
	put->has_scope = put->after_text = false;
	put->declarations.len = put->anchor_len = 0;
}

static void
open_put(XsPut *put, XsBytes anchor)
{
	xs_put_close(put);
	xs_buf_text(put->out, "<put");
	if (anchor.len > XS_ROOT_KEY.len)
	{
		xs_buf_text(put->out, " at=\"");
		xs_id_write_path(put->out, anchor, XS_EMPTY);
		xs_buf_byte(put->out, '"');
	}
	put->header_end = put->out->len;
	xs_buf_byte(put->out, '>');
	put->anchor_len = anchor.len;
	xs_key_set(&put->last, anchor);
}

/* Whether a child of the innermost open element has the key that a reader would assume. */
static bool
is_implied(const XsPut *put, XsBytes sibling)
{
	size_t parent_len = innermost_len(put);
	XsKey implied;

	xs_key_set(&implied, XS_ROOT_KEY);
	if (put->last.len == parent_len)
		xs_key_append_ordinal(&implied, false, 1);
	else
	{
		size_t end = xs_key_step(xs_key(&put->last), parent_len);

		xs_key_append(&implied, xs_bytes(put->last.data + parent_len, end - parent_len));
		xs_key_advance(&implied);
	}
	return xs_equal(xs_tail(xs_key(&implied), 1), sibling);
}

static void
write_child(XsPut *put, const XsRecord *record)
{
	XsBytes sibling = xs_tail(record->key, innermost_len(put));
	const XsQName *name = record->kind <= XS_PI ? &xs_name(put->view, record->name)->name : NULL;
	XsBytes target = name ? name->local : XS_EMPTY;

	flush_tag(put, ">");

	/* A marker also keeps two text nodes apart, and tells content from a marker. */
	put->needs_marker = !is_implied(put, sibling) || (record->kind == XS_TEXT && put->after_text) ||
						(record->kind == XS_PI && xs_is(target, "k"));
	put->odd_attributes = false;
	put->marker.len = 0;
	xs_id_write_sibling(&put->marker, sibling);
	put->marker_len = put->marker.len;
	put->after_text = record->kind == XS_TEXT;
	xs_key_set(&put->last, record->key);
	if (record->kind != XS_ELEMENT)
	{
		write_marker(put);
		xs_write_leaf(put->out, record->kind, target, record->value);
		return;
	}
	xs_write_tag(&put->tag, &(XsTag){*name, record->value, NULL, 0});
	*XS_PUSH(put->open) = (XsPutLevel){record->key.len, name};
	xs_key_set(&put->attribute, XS_ROOT_KEY);
	xs_key_append_ordinal(&put->attribute, true, 1);
	use_name(put, name);
}

static void
write_attribute(XsPut *put, const XsRecord *record)
{
	XsBytes sibling = xs_tail(record->key, innermost_len(put));
	const XsQName *name = &xs_name(put->view, record->name)->name;

	put->odd_attributes |= !xs_equal(xs_tail(xs_key(&put->attribute), 1), sibling);
	xs_key_advance(&put->attribute);
	xs_buf_byte(&put->marker, ' ');
	xs_id_write_sibling(&put->marker, sibling);
	xs_write_attribute(&put->tag, name, record->value);
	use_name(put, name);
}

/* Makes an element the innermost open one, writing the tags that lead to it from the anchor. */
static void
enter(XsPut *put, XsBytes element, XsBytes anchor)
{
	size_t shared = xs_common(element, xs_key(&put->last));

	if (put->anchor_len == 0 || shared < put->anchor_len ||
		XS_MIN(shared, innermost_len(put)) < anchor.len)
	{
		open_put(put, anchor);
		shared = anchor.len;
	}
	leave(put, shared);
	while (innermost_len(put) < element.len)
	{
		XsIterator iterator;
		XsNode node =
			xs_view_existing(put->view, xs_head(element, xs_key_step(element, innermost_len(put))));

		xs_iterator_at(&iterator, put->view, &node, node.key.len);
		write_child(put, &iterator.record);
		xs_iterator_close(&iterator);
	}
}

/*
 * Makes sure that all ancestors of the next node are written.  A client may have those above the
 * open <put> only for the sake of an attribute or a text, and then with outdated declarations.
 */
static void
start_from_root(XsPut *put)
{
	if (put->anchor_len > XS_ROOT_KEY.len)
		xs_put_close(put);
}

void
xs_put_path(XsPut *put, XsBytes element)
{
	start_from_root(put);
	enter(put, element, XS_ROOT_KEY);
}

void
xs_put_record(XsPut *put, const XsRecord *record, bool has_parent)
{
	if (record->kind == XS_ROOT)
		return;

	XsBytes parent = xs_key_parent(record->key);
	bool attribute = record->kind == XS_ATTRIBUTE;

	if (!has_parent && record->kind == XS_ELEMENT)
		start_from_root(put);
	enter(put, parent, !has_parent ? XS_ROOT_KEY : attribute ? xs_key_parent(parent) : parent);
	(attribute ? write_attribute : write_child)(put, record);
}

void
xs_put_free(XsPut *put)
{
	xs_assert(put->anchor_len == 0);
	xs_buf_free(&put->declarations);
	xs_buf_free(&put->tag);
	xs_buf_free(&put->marker);
	xs_free(put->open.items);
}
