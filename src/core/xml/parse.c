/*
 * parse.c
 *	  XML into events, with libxml2's SAX interface.
 *
 * No error may jump across libxml2's frames, which own malloc'd memory.  Every callback therefore
 * does its work under xs_try(), and an error stops the parser and is raised again once it has
 * returned.  libxml2's own size limits are off, since they are below ours and differ by version;
 * the ones here take their place.
 */

/* The limits and the DOCTYPE need members that libxml2 deprecates and has no accessor for. */
#define XML_DEPRECATED_MEMBER

#include <libxml/SAX2.h>
#include <libxml/parser.h>
#include <libxml/parserInternals.h>
#include <libxml/valid.h>
#include <limits.h>
#include <stdio.h>

#include "core/xml/doctype.h"
#include "core/xml/event.h"
#include "core/xml/libxml.h"
#include "core/xml/parser_dictionary.h"
#include "core/xml/scope.h"
#include "core/base/utf8.h"

#if LIBXML_VERSION >= 21200
#define DECLARATIONS_IN_SCOPE(context) ((context)->nsNr)
#else
#define DECLARATIONS_IN_SCOPE(context) ((context)->nsNr / 2)
#define xmlCtxtSetMaxAmplification(context, factor) ((void) 0)
#endif

#if LIBXML_VERSION >= 21100
#define FORGET_ERRORS(context) ((context)->nbErrors = 0)
#else
#define FORGET_ERRORS(context) ((void) 0)
#endif

/* Every reference counts as at least this much expansion, so empty entities are no loophole. */
#define REFERENCE_COST 16
#define MAX_ENTITY_NESTING 40

#define UTF8_BOM XS_LITERAL("\xEF\xBB\xBF")

typedef struct Parser
{
	const XsInput *input;
	XsSink *sink;
	XsBuf *doctype;
	xmlParserCtxtPtr context;
	XsBytes unread;
	size_t depth;
	size_t expansion_left;
	XsBuf text;
	XsBuf declarations;
	XsBuf ids;
	XS_ARRAY(XsAttribute) attributes;
	XsParserDictionaries dictionaries;
	bool has_external_dtd;
	const xmlChar *just_declared; /* the entity whose declaration was the last event */

	/* Why parsing has stopped: a raised error, or one described here. */
	void *raised;
	XsError error;
	char message[400];
} Parser;

/* The arguments of a callback, on their way through xs_try(). */
typedef struct Call
{
	Parser *parser;
	XsKind kind;
	XsQName name;
	XsBytes value;
	const xmlChar **declarations;
	int declaration_count;
	const xmlChar **attributes;
	int attribute_count;
	int defaulted;
} Call;

static Parser *
parser_of(void *context)
{
	return ((xmlParserCtxtPtr) context)->_private;
}

static bool
failed(const Parser *parser)
{
	return parser->raised || parser->message[0];
}

static void __attribute__((format(printf, 3, 4)))
describe(Parser *parser, XsError error, const char *format, ...)
{
	char cause[280];
	va_list arguments;

	if (failed(parser))
		return;
	va_start(arguments, format);
	(void) vsnprintf(cause, sizeof(cause), format, arguments);
	va_end(arguments);

	/* The first input is the document itself, even while an entity is being read. */
	xmlParserCtxtPtr context = parser->context;
	xmlParserInputPtr place = context && context->inputNr > 0 ? context->inputTab[0] : NULL;

	parser->error = error == XS_BAD_XML ? parser->input->malformed : error;
	(void) snprintf(parser->message, sizeof(parser->message), "%s XML %s at line %d, column %d: %s",
					error == XS_BAD_XML ? "invalid" : "cannot accept", parser->input->what,
					place ? place->line : 1, place ? place->col : 1, cause);
}

static void
guarded(void *context, void (*body)(void *arg), Call *call)
{
	Parser *parser = call->parser = parser_of(context);

	if (!failed(parser))
		parser->raised = xs_try(body, call);
	if (failed(parser))
		xmlStopParser(context);
}

static void
expand(Parser *parser, size_t bytes)
{
	if (bytes > parser->expansion_left)
		describe(parser, XS_LIMIT,
				 "entities and attribute defaults expand past the limit of %zu MB plus %d times "
				 "the input",
				 XS_EXPANSION_BASE / XS_MEGABYTE, XS_EXPANSION_FACTOR);
	else
		parser->expansion_left -= bytes;
}

static void
check_value(Parser *parser, size_t len)
{
	if (len > XS_MAX_VALUE)
		describe(parser, XS_LIMIT, "value of a node exceeds the limit of %zu MB",
				 XS_MAX_VALUE / XS_MEGABYTE);
}

static void
check_tag(Parser *parser, int attributes)
{
	if (attributes > XS_MAX_ATTRIBUTES)
		describe(parser, XS_LIMIT, "element exceeds the limit of %d attributes", XS_MAX_ATTRIBUTES);
	if (DECLARATIONS_IN_SCOPE(parser->context) > XS_MAX_DECLARATIONS)
		describe(parser, XS_LIMIT,
				 "element exceeds the limit of %d namespace declarations in scope",
				 XS_MAX_DECLARATIONS);
}

static void
flush_text(Parser *parser)
{
	if (parser->text.len)
		parser->sink->leaf(parser->sink, XS_TEXT, XS_EMPTY, xs_buf_bytes(&parser->text));
	parser->text.len = 0;
}

static XsQName
qname(const xmlChar *local, const xmlChar *prefix, const xmlChar *uri)
{
	return (XsQName){xs_cstring(uri), xs_cstring(prefix), xs_cstring(local)};
}

/* For a declaration that may be an attribute default, which libxml2 does not check. */
static void
check_default_declaration(Parser *parser, XsBytes prefix, XsBytes uri)
{
	expand(parser, prefix.len + uri.len + REFERENCE_COST);
	if ((prefix.len && uri.len == 0) || xs_is(prefix, "xmlns") || xs_is(uri, XS_XMLNS_NAMESPACE) ||
		xs_is(prefix, "xml") != xs_is(uri, XS_XML_NAMESPACE))
		describe(parser, XS_BAD_XML, "prefix \"%.*s\" cannot be bound to \"%.*s\"",
				 XS_QUOTE(prefix), XS_QUOTE(uri));
}

static void
start_element(void *arg)
{
	Call *call = arg;
	Parser *parser = call->parser;

	if (++parser->depth > XS_MAX_DEPTH + parser->input->extra_depth)
		describe(parser, XS_LIMIT, "elements are nested past the limit of %d levels", XS_MAX_DEPTH);
	check_tag(parser, call->attribute_count);
	parser->declarations.len = 0;
	for (const xmlChar **d = call->declarations; call->declaration_count--; d += 2)
	{
		xs_declaration_add(&parser->declarations, xs_cstring(d[0]), xs_cstring(d[1]));
		if (parser->context->attsDefault)
			check_default_declaration(parser, xs_cstring(d[0]), xs_cstring(d[1]));
	}
	parser->attributes.count = 0;
	for (const xmlChar **a = call->attributes; call->attribute_count--; a += 5)
	{
		XsAttribute attribute = {qname(a[0], a[1], a[2]), xs_bytes(a[3], a[4] - a[3])};

		check_value(parser, attribute.value.len);
		if (call->attribute_count < call->defaulted)
			expand(parser, attribute.name.prefix.len + attribute.name.local.len +
							   attribute.value.len + REFERENCE_COST);
		*XS_PUSH(parser->attributes) = attribute;
	}
	if (failed(parser))
		return;
	flush_text(parser);
	parser->sink->start(parser->sink, &(XsTag){call->name, xs_buf_bytes(&parser->declarations),
											   parser->attributes.items, parser->attributes.count});
}

static void
on_start(void *context, const xmlChar *local, const xmlChar *prefix, const xmlChar *uri,
		 int declaration_count, const xmlChar **declarations, int attribute_count, int defaulted,
		 const xmlChar **attributes)
{
	guarded(context, start_element,
			&(Call){.name = qname(local, prefix, uri),
					.declarations = declarations,
					.declaration_count = declaration_count,
					.attributes = attributes,
					.attribute_count = attribute_count,
					.defaulted = defaulted});
	xs_parser_dictionaries_open(&parser_of(context)->dictionaries, context, local, prefix,
								declaration_count + attribute_count);
}

static void
end_element(void *arg)
{
	Call *call = arg;

	flush_text(call->parser);
	call->parser->depth--;
	call->parser->sink->end(call->parser->sink, &call->name);
}

static void
on_end(void *context, const xmlChar *local, const xmlChar *prefix, const xmlChar *uri)
{
	guarded(context, end_element, &(Call){.name = qname(local, prefix, uri)});
	xs_parser_dictionaries_close(&parser_of(context)->dictionaries);
}

static void
add_leaf(void *arg)
{
	Call *call = arg;
	Parser *parser = call->parser;

	check_value(parser, call->value.len + (call->kind == XS_TEXT ? parser->text.len : 0));
	if (failed(parser) || parser->context->inSubset)
		return;
	if (call->kind == XS_TEXT)
		xs_buf_add(&parser->text, call->value);
	else
	{
		flush_text(parser);
		parser->sink->leaf(parser->sink, call->kind, call->name.local, call->value);
	}
}

static void
on_text(void *context, const xmlChar *text, int len)
{
	guarded(context, add_leaf, &(Call){.kind = XS_TEXT, .value = xs_bytes(text, len)});
}

static void
on_comment(void *context, const xmlChar *text)
{
	guarded(context, add_leaf,
			&(Call){.kind = XS_COMMENT, .name.local = XS_EMPTY, .value = xs_cstring(text)});
}

static void
on_instruction(void *context, const xmlChar *target, const xmlChar *text)
{
	guarded(context, add_leaf,
			&(Call){.kind = XS_PI, .name.local = xs_cstring(target), .value = xs_cstring(text)});
	xs_parser_dictionaries_count(&parser_of(context)->dictionaries, context, 1);
}

static void
poll_only(void *arg)
{
	(void) arg;
	xs_poll();
}

/* Every reference comes through here before libxml2 reads what the entity stands for. */
static xmlEntityPtr
admit_entity(void *context, const xmlChar *name, xmlEntityPtr entity)
{
	Parser *parser = parser_of(context);
	bool internal = entity && (entity->etype == XML_INTERNAL_GENERAL_ENTITY ||
							   entity->etype == XML_INTERNAL_PARAMETER_ENTITY ||
							   entity->etype == XML_INTERNAL_PREDEFINED_ENTITY);

	/*
	 * libxml2 also looks an entity up right after declaring it, only to note its literal.  Given
	 * NULL it would look again by itself, which up to 2.9.10 loads an external entity of that name.
	 */
	if (parser->just_declared && xmlStrEqual(name, parser->just_declared))
	{
		static xmlEntity has_literal = {.orig = (xmlChar *) ""};

		parser->just_declared = NULL;
		return internal ? entity : &has_literal;
	}
	if (entity == NULL && parser->has_external_dtd)
		describe(
			parser, XS_BAD_XML,
			"entity \"%s\" is not a standard one, and the external DTD is never loaded; put_with_dtd() takes its text",
			name);
	else if (entity == NULL)
		describe(parser, XS_BAD_XML, "entity \"%s\" is not declared in the internal subset", name);
	else if (!internal)
		describe(parser, XS_UNSUPPORTED, "entity \"%s\" is external, and is never loaded", name);
	else if (((xmlParserCtxtPtr) context)->depth > 2 * MAX_ENTITY_NESTING ||
			 ((xmlParserCtxtPtr) context)->inputNr > MAX_ENTITY_NESTING)
		describe(parser, XS_LIMIT, "entity \"%s\" refers to itself, or is nested too deeply", name);
	else
		expand(parser, (size_t) entity->length + REFERENCE_COST);
	guarded(context, poll_only, &(Call){0});
	if (!failed(parser))
		return entity;

	/* While it is well-formed, libxml2 would look the entity up again by itself. */
	((xmlParserCtxtPtr) context)->wellFormed = 0;
	return NULL;
}

/* Adds an entity from outside the input to its internal subset, if there is such an entity. */
static void
declare_outside_entity(void *arg)
{
	Call *call = arg;
	Parser *parser = call->parser;
	xmlDocPtr document = parser->context->myDoc;
	XsBuf text = {0};

	if (document &&
		xs_entities_find(parser->input->entities, parser->has_external_dtd, call->value, &text) &&
		(document->intSubset || xmlCreateIntSubset(document, (const xmlChar *) "x", NULL, NULL)))
		xmlAddDocEntity(document, call->value.data, XML_INTERNAL_GENERAL_ENTITY, NULL, NULL,
						text.data);
	xs_buf_free(&text);
}

static xmlEntityPtr
on_entity(void *context, const xmlChar *name)
{
	Parser *parser = parser_of(context);

	if (xmlGetDocEntity(parser->context->myDoc, name) == NULL && !parser->context->inSubset)
		guarded(context, declare_outside_entity, &(Call){.value = xs_cstring(name)});
	return admit_entity(context, name, xmlGetDocEntity(parser->context->myDoc, name));
}

static xmlEntityPtr
on_parameter_entity(void *context, const xmlChar *name)
{
	return admit_entity(context, name, xmlSAX2GetParameterEntity(context, name));
}

static void
on_entity_declaration(void *context, const xmlChar *name, int type, const xmlChar *public_id,
					  const xmlChar *system_id, xmlChar *content)
{
	bool internal = type == XML_INTERNAL_GENERAL_ENTITY || type == XML_INTERNAL_PARAMETER_ENTITY;

	/*
	 * The callbacks let no external entity through.  In case some libxml2 goes around them, it gets
	 * no address to load.  Its loader is shared by all threads of the process, and is left alone.
	 */
	(void) public_id, (void) system_id;

	/* The five predefined ones cannot change, and libxml2 2.9 takes an attempt for an error. */
	if (type != XML_INTERNAL_GENERAL_ENTITY || !xmlGetPredefinedEntity(name))
		xmlSAX2EntityDecl(context, name, type, NULL, NULL, content);
	parser_of(context)->just_declared = internal ? name : NULL;
}

static void
add_id(void *arg)
{
	Call *call = arg;

	xs_declaration_add(&call->parser->ids, call->name.local, call->value);
}

static bool
is_qname(XsBytes name)
{
	size_t len = xs_ncname_length(name);

	return len > 0 &&
		   (len == name.len || (name.data[len] == ':' && xs_is_ncname(xs_tail(name, len + 1))));
}

static void
on_attribute_declaration(void *context, const xmlChar *element, const xmlChar *name, int type,
						 int use, const xmlChar *default_value, xmlEnumerationPtr choices)
{
	xmlDocPtr document = ((xmlParserCtxtPtr) context)->myDoc;

	/* Of two declarations of one attribute, the first counts. */
	bool first = document && !xmlGetDtdAttrDesc(document->intSubset, element, name);

	xmlSAX2AttributeDecl(context, element, name, type, use, default_value, choices);

	/* libxml2 checks the names in a tag, but not those that defaults add to it. */
	if (default_value && !is_qname(xs_cstring(name)))
		describe(parser_of(context), XS_BAD_XML, "\"%.*s\" is not a valid attribute name",
				 XS_QUOTE(xs_cstring(name)));

	/* libxml2 2.15 drops this default without a word, so no element would show it. */
	if (first && default_value && xs_is(xs_cstring(name), "xmlns:xml"))
		check_default_declaration(parser_of(context), xs_cstring("xml"), xs_cstring(default_value));
	if (first && type == XML_ATTRIBUTE_ID)
		guarded(context, add_id,
				&(Call){.name.local = xs_cstring(element), .value = xs_cstring(name)});
}

static void
add_doctype(void *arg)
{
	Call *call = arg;

	xs_doctype_copy(call->parser->doctype, call->value);
	xs_buf_byte(call->parser->doctype, 0);
	xs_buf_add(call->parser->doctype, xs_buf_bytes(&call->parser->ids));
}

/* As much of some bytes as can be turned into UTF-8; NULL if memory runs out. */
static xmlBufferPtr
decode(XsBytes bytes, const char *encoding)
{
	xmlCharEncodingHandlerPtr decoder = xmlFindCharEncodingHandler(encoding);
	xmlBufferPtr in = xmlBufferCreate();
	xmlBufferPtr out = NULL;

	if (decoder && in && xmlBufferAdd(in, bytes.data, (int) bytes.len) == 0)
		out = xmlBufferCreate();
	for (int left = INT_MAX; out && xmlBufferLength(in) > 0 && xmlBufferLength(in) < left;)
	{
		left = xmlBufferLength(in);
		xmlCharEncInFunc(decoder, out, in);
	}
	if (decoder)
		xmlCharEncCloseFunc(decoder);
	xmlBufferFree(in);
	return out;
}

/* Takes the place of loading the external subset, which is when the DOCTYPE is complete. */
static void
on_doctype_end(void *context, const xmlChar *name, const xmlChar *public_id,
			   const xmlChar *system_id)
{
	Parser *parser = parser_of(context);
	XsBytes source = xs_head(parser->input->bytes, parser->input->bytes.len - parser->unread.len);
	xmlParserInputBufferPtr reading = parser->context->inputTab[0]->buf;
	xmlBufferPtr decoded = NULL;

	(void) name, (void) public_id;
	parser->has_external_dtd = system_id != NULL;
	if (parser->doctype == NULL)
		return;
	if (!parser->input->decoded && reading && reading->encoder)
	{
		decoded = decode(source, reading->encoder->name);
		source = decoded ? xs_bytes(xmlBufferContent(decoded), xmlBufferLength(decoded)) : XS_EMPTY;
	}
	guarded(context, add_doctype, &(Call){.value = source});
	xmlBufferFree(decoded);
}

static void
note_error(void *arg, XsLibxmlError error)
{
	xmlParserCtxtPtr context = ((Parser *) arg)->context;

	/* No URI is ever followed, so none has to be valid.  Nor do we validate. */
	if (error->level < XML_ERR_ERROR || error->code == XML_WAR_NS_URI ||
		error->code == XML_ERR_INVALID_URI || error->code == XML_DTD_XMLID_TYPE ||
		error->domain == XML_FROM_VALID || error->domain == XML_FROM_DTD)
	{
		/* After a hundred errors, libxml2 would keep quiet about those that matter. */
		if (context)
			FORGET_ERRORS(context);
		return;
	}

	XsBytes rest = xs_cstring(error->message);
	XsBytes line = xs_split(&rest, '\n');
	XsError kind = XS_BAD_XML;

	/* Later versions find a loop before admit_entity() does. */
	if (error->code == XML_ERR_NO_MEMORY || error->code == XML_ERR_ENTITY_LOOP)
		kind = XS_LIMIT;
#if LIBXML_VERSION >= 21300
	if (error->code == XML_ERR_RESOURCE_LIMIT)
		kind = XS_LIMIT;
#endif
	if (error->code == XML_ERR_INVALID_CHAR && error->int1 > 0 && error->int1 < ' ')
		describe(
			arg, kind,
			"control character U+%04X cannot be stored: only XML 1.1 allows it, and all input is read as XML 1.0",
			error->int1);
	describe(arg, kind, "%.*s", XS_QUOTE(line));
}

static void
on_error(void *context, XsLibxmlError error)
{
	note_error(parser_of(context), error);
	FORGET_ERRORS((xmlParserCtxtPtr) context);
}

/* Feeds the parser, and is the one chance to stop it inside a very long token or tag. */
static int
on_read(void *arg, char *to, int room)
{
	Parser *parser = arg;
	XsBytes piece = xs_head(parser->unread, XS_MIN(parser->unread.len, (size_t) room));

	/* The array has five pointers an attribute, and doubles. */
	if (parser->context)
		check_tag(parser, parser->context->maxatts / 16);
	if (!failed(parser))
		parser->raised = xs_try(poll_only, NULL);
	if (failed(parser))
		return 0;
	xs_bytes_copy(to, piece);
	parser->unread = xs_tail(parser->unread, piece.len);
	return (int) piece.len;
}

static void
set_handlers(xmlSAXHandler *sax)
{
	xmlSAXVersion(sax, 2);
	sax->startElementNs = on_start;
	sax->endElementNs = on_end;
	sax->characters = sax->ignorableWhitespace = sax->cdataBlock = on_text;
	sax->comment = on_comment;
	sax->processingInstruction = on_instruction;
	sax->getEntity = on_entity;
	sax->getParameterEntity = on_parameter_entity;
	sax->entityDecl = on_entity_declaration;
	sax->attributeDecl = on_attribute_declaration;
	sax->externalSubset = on_doctype_end;
	sax->resolveEntity = NULL;
	sax->reference = NULL;
	sax->serror = on_error;
}

/* An editor that saves a file with one leaves the old declaration as it is, so the mark wins. */
static bool
has_bom(XsBytes bytes)
{
	return xs_starts_with(bytes, UTF8_BOM) || xs_starts_with(bytes, XS_LITERAL("\xFF\xFE")) ||
		   xs_starts_with(bytes, XS_LITERAL("\xFE\xFF"));
}

static void
run_libxml(Parser *parser)
{
	bool decoded = parser->input->decoded;
	xmlSAXHandler sax = {0};

	set_handlers(&sax);

	xmlParserCtxtPtr context =
		xmlCreateIOParserCtxt(&sax, NULL, on_read, NULL, parser,
							  decoded ? XML_CHAR_ENCODING_UTF8 : XML_CHAR_ENCODING_NONE);

	if (context == NULL)
	{
		describe(parser, XS_LIMIT, "out of memory");
		return;
	}
	parser->context = context;
	context->_private = parser;
	parser->dictionaries.first = context->dict;
	xmlCtxtSetMaxAmplification(context, UINT_MAX);
	xmlCtxtUseOptions(context,
					  XML_PARSE_NOENT | XML_PARSE_NONET | XML_PARSE_HUGE |
						  (decoded || has_bom(parser->input->bytes) ? XML_PARSE_IGNORE_ENC : 0));
	if (xmlParseDocument(context) != 0 || !context->wellFormed)
		describe(parser, XS_BAD_XML, "not well-formed");

	/* libxml2 takes a zero byte, or bytes that it cannot decode, for the end of the input. */
	xmlParserInputPtr end = context->input;

	if (!failed(parser) && end &&
		(parser->unread.len || end->cur < end->end ||
		 (end->buf && end->buf->raw && xmlBufUse(end->buf->raw))))
		describe(parser, XS_BAD_XML, "extra content at the end");
	xs_parser_dictionaries_end(&parser->dictionaries, context);
	xmlFreeDoc(context->myDoc);
	xmlFreeParserCtxt(context);
	parser->context = NULL;
}

void
xs_parse(const XsInput *input, XsSink *sink, XsBuf *doctype)
{
	Parser parser = {.input = input, .sink = sink, .doctype = doctype, .unread = input->bytes};

	if (input->bytes.len > XS_MAX_DOCUMENT)
		xs_fail(XS_LIMIT, "XML %s exceeds the limit of %zu MB", input->what,
				XS_MAX_DOCUMENT / XS_MEGABYTE);
	if (input->decoded && xs_starts_with(parser.unread, UTF8_BOM))
		parser.unread = xs_tail(parser.unread, 3);
	parser.expansion_left = XS_EXPANSION_BASE + XS_EXPANSION_FACTOR * input->bytes.len;

	/* Errors in decoding go to the thread's handler. */
	XsErrorHandler outer = xs_libxml_begin(note_error, &parser);

	run_libxml(&parser);
	xs_libxml_end(outer);
	if (parser.raised)
		xs_rethrow(parser.raised);
	if (parser.message[0])
		xs_fail(parser.error, "%s", parser.message);
	xs_buf_free(&parser.text);
	xs_buf_free(&parser.declarations);
	xs_buf_free(&parser.ids);
	xs_free(parser.attributes.items);
}
