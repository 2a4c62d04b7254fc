/*
 * serialize.c
 *	  Nodes as XML text, and their string-values.
 */
#include "core/xml/serialize.h"

typedef struct Writer
{
	XsSink sink;
	XsBuf *out;
	XsBuf *value; /* or NULL; gets the text nodes as they are */
	bool in_tag;  /* a start tag lacks its end */
	size_t depth;
	const XsScope *inherited; /* to be declared on the first element */
	XsBytes doctype;		  /* to be written before the first element */
	bool lines;				  /* put top-level nodes on lines of their own */
	bool begun;
} Writer;

/* A parser would turn a literal carriage return, or white space in an attribute, into another. */
static const char *const text_escapes[256] = {
	['&'] = "&amp;", ['<'] = "&lt;", ['>'] = "&gt;", ['\r'] = "&#13;"};
static const char *const attribute_escapes[256] = {
	['&'] = "&amp;",  ['<'] = "&lt;",	['>'] = "&gt;", ['"'] = "&quot;",
	['\r'] = "&#13;", ['\n'] = "&#10;", ['\t'] = "&#9;"};

static inline void
escape(XsBuf *out, XsBytes text, const char *const *escapes)
{
	size_t done = 0;

	for (size_t i = 0; i < text.len; i++)
		if (escapes[text.data[i]])
		{
			xs_buf_add(out, xs_bytes(text.data + done, i - done));
			xs_buf_text(out, escapes[text.data[i]]);
			done = i + 1;
		}
	xs_buf_add(out, xs_tail(text, done));
}

void
xs_escape_text(XsBuf *out, XsBytes text)
{
	escape(out, text, text_escapes);
}

void
xs_escape_attribute(XsBuf *out, XsBytes value)
{
	escape(out, value, attribute_escapes);
}

void
xs_write_attribute(XsBuf *out, const XsQName *name, XsBytes value)
{
	xs_buf_byte(out, ' ');
	xs_qname_write(out, name);
	xs_buf_text(out, "=\"");
	xs_escape_attribute(out, value);
	xs_buf_byte(out, '"');
}

void
xs_write_declaration(XsBuf *out, const XsBinding *binding)
{
	XsQName name = {XS_EMPTY, XS_EMPTY, XS_LITERAL("xmlns")};

	if (binding->prefix.len)
		name = (XsQName){XS_EMPTY, name.local, binding->prefix};
	xs_write_attribute(out, &name, binding->uri);
}

void
xs_write_tag(XsBuf *out, const XsTag *tag)
{
	XsBytes rest = tag->declarations;
	XsBinding binding;

	xs_buf_byte(out, '<');
	xs_qname_write(out, &tag->name);
	while (xs_declaration_next(&rest, &binding))
		xs_write_declaration(out, &binding);
	for (size_t i = 0; i < tag->attribute_count; i++)
		xs_write_attribute(out, &tag->attributes[i].name, tag->attributes[i].value);
}

void
xs_write_leaf(XsBuf *out, XsKind kind, XsBytes target, XsBytes value)
{
	if (kind == XS_TEXT)
	{
		xs_escape_text(out, value);
		return;
	}
	xs_buf_text(out, kind == XS_PI ? "<?" : "<!--");
	xs_buf_add(out, target);
	if (kind == XS_PI && value.len)
		xs_buf_byte(out, ' ');
	xs_buf_add(out, value);
	xs_buf_text(out, kind == XS_PI ? "?>" : "-->");
}

static void
before_node(Writer *writer)
{
	if (writer->in_tag)
		xs_buf_byte(writer->out, '>');
	else if (writer->lines && writer->depth == 0 && writer->begun)
		xs_buf_byte(writer->out, '\n');
	writer->in_tag = false;
	writer->begun = true;
}

static void
write_inherited(XsBuf *out, const XsScope *scope, XsBytes own)
{
	XsBytes uri;

	for (size_t i = 0; i < scope->bindings.count; i++)
		if (xs_scope_visible(scope, i) &&
			!xs_declaration_find(own, scope->bindings.items[i].prefix, &uri))
			xs_write_declaration(out, &scope->bindings.items[i]);
}

static void
on_start(XsSink *sink, const XsTag *tag)
{
	Writer *writer = (Writer *) sink;

	before_node(writer);
	if (writer->depth == 0 && writer->doctype.len)
	{
		xs_buf_add(writer->out, writer->doctype);
		xs_buf_byte(writer->out, '\n');
	}
	xs_write_tag(writer->out, tag);
	if (writer->depth == 0 && writer->inherited)
		write_inherited(writer->out, writer->inherited, tag->declarations);
	writer->in_tag = true;
	writer->depth++;
}

static void
on_end(XsSink *sink, const XsQName *name)
{
	Writer *writer = (Writer *) sink;

	xs_buf_text(writer->out, writer->in_tag ? "/" : "</");
	if (!writer->in_tag)
		xs_qname_write(writer->out, name);
	xs_buf_byte(writer->out, '>');
	writer->in_tag = false;
	writer->depth--;
}

static void
on_leaf(XsSink *sink, XsKind kind, XsBytes target, XsBytes value)
{
	Writer *writer = (Writer *) sink;

	before_node(writer);
	xs_write_leaf(writer->out, kind, target, value);
	if (writer->value && kind == XS_TEXT)
		xs_buf_add(writer->value, value);
}

void
xs_write_prolog(XsBuf *out, XsView *view)
{
	XsIterator iterator;
	XsRecord doctype;

	for (bool more = xs_iterator_open(&iterator, view, XS_ROOT_KEY);
		 more && xs_iterator_next(&iterator) && iterator.record.kind != XS_ELEMENT;)
	{
		const XsRecord *record = &iterator.record;

		xs_write_leaf(out, record->kind,
					  record->kind == XS_PI ? xs_name(view, record->name)->name.local : XS_EMPTY,
					  record->value);
		xs_buf_byte(out, '\n');
	}
	xs_iterator_close(&iterator);
	if (!xs_view_get(view, XS_DOCTYPE_KEY, &doctype))
		return;
	xs_buf_add(out, xs_split(&doctype.value, 0));
	xs_buf_byte(out, '\n');
}

void
xs_write_document(XsBuf *out, XsView *view)
{
	Writer writer = {{on_start, on_end, on_leaf}, .out = out, .lines = true};
	XsBuf doctype = {0};
	XsRecord record;

	if (xs_view_get(view, XS_DOCTYPE_KEY, &record))
		xs_buf_add(&doctype, xs_split(&record.value, 0));
	writer.doctype = xs_buf_bytes(&doctype);
	xs_walk(view, &XS_ROOT_NODE, &writer.sink);
	xs_buf_free(&doctype);
}

void
xs_write_subtree(XsBuf *out, XsView *view, const XsNode *node)
{
	Writer writer = {{on_start, on_end, on_leaf}, .out = out};

	xs_walk(view, node, &writer.sink);
}

/* Reads only the ancestors that the node before did not have. */
static void
move_scope(XsNodeWriter *writer, XsBytes parent)
{
	size_t shared = xs_common(parent, xs_buf_bytes(&writer->parent));
	size_t level = 0;
	size_t end = 1;

	for (size_t next; end < parent.len && (next = xs_key_step(parent, end)) <= shared; end = next)
		level++;
	if (level < writer->outer.count)
	{
		writer->scope.bindings.count = writer->outer.items[level];
		writer->outer.count = level;
	}
	while (end < parent.len)
	{
		end = xs_key_step(parent, end);

		XsNode ancestor = xs_view_existing(writer->view, xs_head(parent, end));

		*XS_PUSH(writer->outer) = writer->scope.bindings.count;
		xs_scope_enter(&writer->scope, xs_view_value(writer->view, &ancestor));
	}
	xs_buf_set(&writer->parent, parent);
}

static void
write_childless(XsBuf *out, XsView *view, const XsNode *node, XsBytes value)
{
	/* PostgreSQL drops a newline at the start of an xml value when it sends it. */
	bool newline = node->kind == XS_TEXT && xs_starts_with(value, XS_LITERAL("\n"));

	if (newline)
		xs_buf_text(out, "&#10;");
	if (node->kind == XS_ATTRIBUTE || node->kind == XS_NAMESPACE)
		xs_escape_attribute(out, value);
	else
		xs_write_leaf(out, node->kind,
					  node->kind == XS_PI ? xs_name(view, node->name)->name.local : XS_EMPTY,
					  xs_tail(value, newline));
}

void
xs_write_node_and_value(XsNodeWriter *writer, XsBuf *out, XsBuf *value, const XsNode *node)
{
	XsBuf own = {0};

	if (node->kind == XS_ELEMENT || node->kind == XS_ROOT)
	{
		Writer events = {{on_start, on_end, on_leaf}, out, value, .inherited = &writer->scope};

		move_scope(writer, xs_key_parent(node->key));
		xs_walk(writer->view, node, &events.sink);
		return;
	}
	if (value == NULL)
		value = &own;

	size_t start = value->len;

	xs_string_value(value, writer->view, node);
	write_childless(out, writer->view, node, xs_tail(xs_buf_bytes(value), start));
	xs_buf_free(&own);
}

void
xs_write_node(XsNodeWriter *writer, XsBuf *out, const XsNode *node)
{
	xs_write_node_and_value(writer, out, NULL, node);
}

XsBytes
xs_namespace_prefix(XsBytes key)
{
	size_t start = xs_key_parent(key).len + 1;

	return xs_bytes(key.data + start, key.len - start - 1);
}

/* The text is copied at once, so the page need not keep it decompressed. */
static inline void
add_text(XsBuf *out, XsDecompressor *decompressor, const XsRecord *stored)
{
	xs_buf_add(out, decompressor && xs_is_compressed(stored)
						? decompressor->decompress(decompressor, stored->value)
						: stored->value);
}

void
xs_string_value(XsBuf *out, XsView *view, const XsNode *node)
{
	if (node->kind == XS_NAMESPACE)
	{
		XsScope scope = {0};

		xs_scope_enter_path(&scope, view, xs_key_parent(node->key));
		xs_buf_add(out, xs_scope_uri(&scope, xs_namespace_prefix(node->key)));
		xs_scope_free(&scope);
	}
	else if (node->kind == XS_ELEMENT || node->kind == XS_ROOT)
	{
		XsIterator iterator;

		xs_iterator_at(&iterator, view, node, node->key.len);
		for (iterator.lazy = true; xs_iterator_next(&iterator);)
			if (iterator.record.kind == XS_TEXT)
				add_text(out, view->decompressor, &iterator.record);
		xs_iterator_close(&iterator);
	}
	else
		xs_buf_add(out, xs_view_value(view, node));
}
