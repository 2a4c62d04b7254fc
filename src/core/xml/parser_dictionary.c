/*
 * parser_dictionary.c
 *	  Changes the dictionary under libxml2's parser.
 *
 * The parser compares names by their addresses in the dictionary.  Between two constructs it keeps
 * these for later:
 *
 * - The names of the DTD, and "xml" and "xmlns".  They are in the first dictionary.
 * - The prefixes and URIs in scope.  They are entered into the new dictionary.
 * - The names of the open elements.  An end tag is compared with them character by character, and
 * by address only if it does not fit into the 250 bytes that the parser has read ahead.
 *
 * All dictionaries last until the end, since the parser's stack points into them.
 */
#include "core/xml/parser_dictionary.h"

#if LIBXML_VERSION < 21200

#include <libxml/SAX2.h>
#include <libxml/dict.h>

/* A dictionary takes so many names beyond those of the first. */
#define MOST_NAMES 8192

/* An end tag with a name of so many bytes is sure to have been read ahead. */
#define SHORT_NAME 200

typedef struct XsLaterDictionary
{
	xmlDictPtr dictionary;
	struct XsLaterDictionary *previous;
} XsLaterDictionary;

static void
renew(XsParserDictionaries *dictionaries, xmlParserCtxtPtr context)
{
	XsLaterDictionary *later = xmlMalloc(sizeof(XsLaterDictionary));

	if (later == NULL)
		return;
	*later = (XsLaterDictionary){xmlDictCreateSub(dictionaries->first), dictionaries->later};
	dictionaries->later = later;
	if (later->dictionary == NULL)
		return;

	/* If memory runs out here, the parser goes on with the dictionary that it has. */
	for (int i = 0; i < context->nsNr; i++)
		if (context->nsTab[i] && xmlDictLookup(later->dictionary, context->nsTab[i], -1) == NULL)
			return;
	for (int i = 0; i < context->nsNr; i++)
		if (context->nsTab[i])
			context->nsTab[i] = xmlDictLookup(later->dictionary, context->nsTab[i], -1);
	context->dict = later->dictionary;
}

void
xs_parser_dictionaries_count(XsParserDictionaries *dictionaries, xmlParserCtxtPtr context,
							 size_t names)
{
	dictionaries->names += names;
	if (dictionaries->names < MOST_NAMES / 2 || dictionaries->pinned || context->inSubset)
		return;
	dictionaries->names = 0;

	/* The size of a later dictionary includes that of the first. */
	int inherited = context->dict == dictionaries->first ? 0 : xmlDictSize(dictionaries->first);

	if (xmlDictSize(context->dict) - inherited > MOST_NAMES)
		renew(dictionaries, context);
}

void
xs_parser_dictionaries_open(XsParserDictionaries *dictionaries, xmlParserCtxtPtr context,
							const xmlChar *local, const xmlChar *prefix, size_t names)
{
	dictionaries->depth++;
	if (context->dict != dictionaries->first && !dictionaries->pinned &&
		xmlStrlen(local) + xmlStrlen(prefix) > SHORT_NAME)
		dictionaries->pinned = dictionaries->depth;
	xs_parser_dictionaries_count(dictionaries, context, names + 1);
}

void
xs_parser_dictionaries_close(XsParserDictionaries *dictionaries)
{
	if (dictionaries->pinned == dictionaries->depth--)
		dictionaries->pinned = 0;
}

void
xs_parser_dictionaries_end(XsParserDictionaries *dictionaries, xmlParserCtxtPtr context)
{
	context->dict = dictionaries->first;
	for (XsLaterDictionary *later; (later = dictionaries->later) != NULL; xmlFree(later))
	{
		dictionaries->later = later->previous;
		xmlDictFree(later->dictionary);
	}
}

static void
start_in_tree(void *arg, const xmlChar *local, const xmlChar *prefix, const xmlChar *uri,
			  int declaration_count, const xmlChar **declarations, int attribute_count,
			  int defaulted, const xmlChar **attributes)
{
	xmlParserCtxtPtr context = arg;

	xmlSAX2StartElementNs(context, local, prefix, uri, declaration_count, declarations,
						  attribute_count, defaulted, attributes);
	xs_parser_dictionaries_open(context->_private, context, local, prefix,
								declaration_count + attribute_count);
}

static void
end_in_tree(void *arg, const xmlChar *local, const xmlChar *prefix, const xmlChar *uri)
{
	xmlParserCtxtPtr context = arg;

	xmlSAX2EndElementNs(context, local, prefix, uri);
	xs_parser_dictionaries_close(context->_private);
}

static void
instruction_in_tree(void *arg, const xmlChar *target, const xmlChar *text)
{
	xmlParserCtxtPtr context = arg;

	xmlSAX2ProcessingInstruction(context, target, text);
	xs_parser_dictionaries_count(context->_private, context, 1);
}

/* The tree outlasts the dictionaries, so it gets copies of its names. */
xmlDocPtr
xs_parser_read_tree(const char *text, int len, int options)
{
	xmlParserCtxtPtr context = xmlNewParserCtxt();

	if (context == NULL)
		return NULL;

	XsParserDictionaries dictionaries = {.first = context->dict};

	context->_private = &dictionaries;
	context->sax->startElementNs = start_in_tree;
	context->sax->endElementNs = end_in_tree;
	context->sax->processingInstruction = instruction_in_tree;

	xmlDocPtr tree =
		xmlCtxtReadMemory(context, text, len, NULL, "UTF-8", options | XML_PARSE_NODICT);

	xs_parser_dictionaries_end(&dictionaries, context);
	xmlFreeParserCtxt(context);
	return tree;
}

#endif
