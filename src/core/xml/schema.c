/*
 * schema.c
 *	  Schemas, through libxml2's validators.
 *
 * libxml2 gets only text that has been parsed and written again here, with no DOCTYPE and no
 * element that names another schema.  So there is nothing that it could load.
 */
#include "core/xml/schema.h"

#include <libxml/relaxng.h>
#include <libxml/xmlschemas.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/xml/build.h"
#include "core/xml/libxml.h"
#include "core/xml/parser_dictionary.h"
#include "core/xml/serialize.h"

#define XSD_NAMESPACE "http://www.w3.org/2001/XMLSchema"
#define RELAX_NG_NAMESPACE "http://relaxng.org/ns/structure/1.0"

/* libxml2 validates a tree, which takes some ten times the memory of the text. */
#define MAX_SCHEMA (16 * XS_MEGABYTE)
#define MAX_VALIDATED (64 * XS_MEGABYTE)

struct XsSchema
{
	xmlDocPtr source; /* an XML Schema points into it */
	xmlSchemaPtr xsd;
	xmlRelaxNGPtr relax_ng;
};

/* The first error of a call of libxml2. */
typedef struct Fault
{
	char message[500];
	char path[500];
} Fault;

static bool
same_name(const xmlNode *a, const xmlNode *b)
{
	return a->type == b->type && xmlStrEqual(a->name, b->name) &&
		   xmlStrEqual(a->ns ? a->ns->href : NULL, b->ns ? b->ns->href : NULL);
}

/* Writes a path as xs_locate() does.  libxml2's own has "*" for a name in a default namespace. */
static void
write_path(Fault *fault, const xmlNode *element)
{
	size_t before = 0;
	size_t alike = 0;

	if (element->parent->type == XML_ELEMENT_NODE)
		write_path(fault, element->parent);
	for (const xmlNode *sibling = element->parent->children; sibling; sibling = sibling->next)
	{
		before = sibling == element ? alike : before;
		alike += same_name(sibling, element);
	}

	const char *prefix =
		element->ns && element->ns->prefix ? (const char *) element->ns->prefix : "";
	size_t len = strlen(fault->path);
	char position[24] = "";

	if (alike > 1)
		(void) snprintf(position, sizeof(position), "[%zu]", before + 1);
	if (snprintf(fault->path + len, sizeof(fault->path) - len, "/%s%s%s%s", prefix,
				 prefix[0] ? ":" : "", element->name,
				 position) >= (int) (sizeof(fault->path) - len))
		fault->path[len] = '\0';
}

static void
note_error(void *arg, XsLibxmlError error)
{
	Fault *fault = arg;
	XsBytes message = xs_trim(xs_cstring(error->message));
	const xmlNode *node = error->node;
	size_t len = XS_MIN(message.len, sizeof(fault->message) - 1);

	if (error->level < XML_ERR_ERROR || error->code == XML_WAR_NS_URI || fault->message[0])
		return;
	while (len > 0 && len < message.len && (message.data[len] & 0xC0) == 0x80)
		len--;
	xs_bytes_copy(fault->message, xs_head(message, len));
	while (node && node->type != XML_ELEMENT_NODE && node->type != XML_NAMESPACE_DECL)
		node = node->parent;
	if (node && node->type == XML_ELEMENT_NODE && node->parent)
		write_path(fault, node);
}

static XsBuf
text_without_doctype(XsView *view, size_t limit, const char *what)
{
	XsBuf text = {0};

	xs_write_subtree(&text, view, &XS_ROOT_NODE);
	if (text.len > limit)
		xs_fail(XS_LIMIT, "%s exceeds the limit of %zu MB", what, limit / XS_MEGABYTE);
	return text;
}

/* Errors in parsing are no faults: the text is well-formed, so they are about its URIs and ids. */
static xmlDocPtr
read_tree(const XsBuf *text, Fault *fault)
{
	xmlDocPtr tree = xs_parser_read_tree((const char *) text->data, (int) text->len,
										 XML_PARSE_NONET | XML_PARSE_HUGE | XML_PARSE_NOENT);

	if (tree)
		*fault = (Fault){0};
	return tree;
}

/* Returns the namespace of a schema's document element, and refuses all that would load a file. */
static XsBytes
inspect_schema(XsView *view)
{
	XsBytes language = XS_EMPTY;
	const XsQName *element = NULL;
	XsIterator iterator;

	for (xs_iterator_open(&iterator, view, XS_ROOT_KEY); xs_iterator_next(&iterator);)
	{
		const XsRecord *record = &iterator.record;
		const XsQName *name =
			record->kind <= XS_ATTRIBUTE ? &xs_name(view, record->name)->name : NULL;

		if (record->kind == XS_ELEMENT)
		{
			language = element ? language : name->uri;
			element = name;
		}
		else if (name && element &&
				 (xs_is(element->uri, XSD_NAMESPACE)
					  ? xs_is(name->local, "schemaLocation") && name->uri.len == 0
					  : xs_is(element->uri, RELAX_NG_NAMESPACE) && xs_is(name->local, "href")))
			xs_fail(XS_UNSUPPORTED, "schema must be one file, but its \"%.*s\" refers to \"%.*s\"",
					XS_QUOTE(element->local), XS_QUOTE(record->value));
	}
	xs_iterator_close(&iterator);
	return language;
}

static void
compile(XsSchema *schema, bool is_xsd, Fault *fault)
{
	if (is_xsd)
	{
		xmlSchemaParserCtxtPtr parser = xmlSchemaNewDocParserCtxt(schema->source);

		xmlSchemaSetParserStructuredErrors(parser, note_error, fault);
		schema->xsd = xmlSchemaParse(parser);
		xmlSchemaFreeParserCtxt(parser);
		return;
	}

	xmlRelaxNGParserCtxtPtr parser = xmlRelaxNGNewDocParserCtxt(schema->source);

	xmlRelaxNGSetParserStructuredErrors(parser, note_error, fault);
	schema->relax_ng = xmlRelaxNGParse(parser);
	xmlRelaxNGFreeParserCtxt(parser);
}

XsSchema *
xs_schema_compile(XsBytes text)
{
	if (text.len > MAX_SCHEMA)
		xs_fail(XS_LIMIT, "schema exceeds the limit of %zu MB", MAX_SCHEMA / XS_MEGABYTE);

	XsView *view =
		xs_build_view(xs_parse_source, &(XsInput){.bytes = text, .decoded = true, .what = "schema"},
					  xs_view_make(NULL, false));
	XsBytes language = inspect_schema(view);

	if (!xs_is(language, XSD_NAMESPACE) && !xs_is(language, RELAX_NG_NAMESPACE))
		xs_fail(XS_BAD_SCHEMA, "schema must be a W3C XML Schema, or RELAX NG in XML syntax");

	XsBuf plain = text_without_doctype(view, 2 * MAX_SCHEMA, "schema");
	Fault fault = {0};
	XsErrorHandler outer = xs_libxml_begin(note_error, &fault);
	XsSchema *schema = calloc(1, sizeof(XsSchema));

	if (schema && (schema->source = read_tree(&plain, &fault)) != NULL)
		compile(schema, xs_is(language, XSD_NAMESPACE), &fault);
	xs_libxml_end(outer);
	xs_buf_free(&plain);
	if (schema && (schema->xsd || schema->relax_ng))
		return schema;
	xs_schema_free(schema);
	xs_fail(XS_BAD_SCHEMA, "invalid schema: %s",
			fault.message[0] ? fault.message : "out of memory");
}

/* Returns 0 for a valid document, more for an invalid one, and less if the validator has failed. */
static int
validate(const XsSchema *schema, xmlDocPtr tree, Fault *fault)
{
	int result;

	if (schema->xsd)
	{
		xmlSchemaValidCtxtPtr validator = xmlSchemaNewValidCtxt(schema->xsd);

		xmlSchemaSetValidStructuredErrors(validator, note_error, fault);
		result = xmlSchemaValidateDoc(validator, tree);
		xmlSchemaFreeValidCtxt(validator);
		return result;
	}

	xmlRelaxNGValidCtxtPtr validator = xmlRelaxNGNewValidCtxt(schema->relax_ng);

	xmlRelaxNGSetValidStructuredErrors(validator, note_error, fault);
	result = xmlRelaxNGValidateDoc(validator, tree);
	xmlRelaxNGFreeValidCtxt(validator);
	return result;
}

static XsBytes
copy_text(const char *text, const char *otherwise)
{
	XsBuf copy = {0};

	xs_buf_text(&copy, text[0] ? text : otherwise);
	return xs_buf_bytes(&copy);
}

bool
xs_schema_accepts(const XsSchema *schema, XsView *view, XsInvalidity *invalidity)
{
	XsBuf text = text_without_doctype(view, MAX_VALIDATED, "document with a schema");
	Fault fault = {0};
	XsErrorHandler outer = xs_libxml_begin(note_error, &fault);
	xmlDocPtr tree = read_tree(&text, &fault);
	int result = tree ? validate(schema, tree, &fault) : -1;

	xmlFreeDoc(tree);
	xs_libxml_end(outer);
	xs_buf_free(&text);
	xs_poll();
	if (result < 0)
		xs_fail(XS_LIMIT, "cannot check the document against its schema: %s",
				fault.message[0] ? fault.message : "out of memory");
	if (result > 0)
		*invalidity =
			(XsInvalidity){copy_text(fault.path, "/"), copy_text(fault.message, "not valid")};
	return result == 0;
}

void
xs_schema_free(XsSchema *schema)
{
	if (schema == NULL)
		return;
	xmlSchemaFree(schema->xsd);
	xmlRelaxNGFree(schema->relax_ng);
	xmlFreeDoc(schema->source);
	free(schema);
}
