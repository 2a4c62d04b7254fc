/*
 * serialize.h
 *	  Nodes as XML text, and their string-values.
 */
#ifndef XS_XML_SERIALIZE_H
#define XS_XML_SERIALIZE_H

#include "core/xml/event.h"
#include "core/xml/scope.h"

extern void xs_escape_text(XsBuf *out, XsBytes text);
extern void xs_escape_attribute(XsBuf *out, XsBytes value);

/* These two start with a space. */
extern void xs_write_attribute(XsBuf *out, const XsQName *name, XsBytes value);
extern void xs_write_declaration(XsBuf *out, const XsBinding *binding);

/* All of a start tag but its closing ">" or "/>". */
extern void xs_write_tag(XsBuf *out, const XsTag *tag);
extern void xs_write_leaf(XsBuf *out, XsKind kind, XsBytes target, XsBytes value);

/* The whole document, with its DOCTYPE. */
extern void xs_write_document(XsBuf *out, XsView *view);

/* Writes what xs_write_document() puts before the document element. */
extern void xs_write_prolog(XsBuf *out, XsView *view);

/* Writes a child, or the root's children, without the declarations that it inherits. */
extern void xs_write_subtree(XsBuf *out, XsView *view, const XsNode *node);

/* Writes nodes of one view.  All zeroes but the view is a new one. */
typedef struct XsNodeWriter
{
	XsView *view;
	XsBuf parent; /* whose bindings are in the scope */
	XsScope scope;
	XS_ARRAY(size_t) outer; /* for each of its levels, the number of bindings outside */
} XsNodeWriter;

/* An element gets the declarations that it inherits; an attribute gives its escaped value. */
extern void xs_write_node(XsNodeWriter *writer, XsBuf *out, const XsNode *node);

/* Does the same, and in the same pass appends the string-value to a buffer, unless that is NULL. */
extern void xs_write_node_and_value(XsNodeWriter *writer, XsBuf *out, XsBuf *value,
									const XsNode *node);

/* Appends the string-value. */
extern void xs_string_value(XsBuf *out, XsView *view, const XsNode *node);

/* The prefix of a namespace node. */
extern XsBytes xs_namespace_prefix(XsBytes key);

#endif
