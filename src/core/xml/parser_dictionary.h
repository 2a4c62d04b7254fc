/*
 * parser_dictionary.h
 *	  Keeps the dictionary of libxml2's parser small.
 *
 * The parser enters every name into a hash table, which in libxml2 2.9 stops growing at a few
 * thousand slots.  The time for n distinct names is then quadratic.  So when the dictionary is
 * full, the parser gets a new one, which falls back on the first for the names of the DTD.
 *
 * None of these functions raises an error, so they may be called from the parser's callbacks.
 */
#ifndef XS_XML_PARSER_DICTIONARY_H
#define XS_XML_PARSER_DICTIONARY_H

#include <libxml/parser.h>

/* All zeroes, but for "first", is a new one. */
typedef struct XsParserDictionaries
{
	xmlDictPtr first; /* the one that the parser was made with */
	struct XsLaterDictionary *later;
	size_t names; /* parsed since the last look at the dictionary */
	size_t depth;
	size_t pinned; /* the depth of an open element that needs the dictionary to stay, or 0 */
} XsParserDictionaries;

#if LIBXML_VERSION < 21200

/* Takes note of so many names in a construct that has ended, and may change the dictionary. */
extern void xs_parser_dictionaries_count(XsParserDictionaries *dictionaries,
										 xmlParserCtxtPtr context, size_t names);

/* Does the same for a start tag, which has so many attributes and declarations. */
extern void xs_parser_dictionaries_open(XsParserDictionaries *dictionaries,
										xmlParserCtxtPtr context, const xmlChar *local,
										const xmlChar *prefix, size_t names);

/* Takes note of the end of an element. */
extern void xs_parser_dictionaries_close(XsParserDictionaries *dictionaries);

/* Gives the parser its first dictionary back, and frees the others. */
extern void xs_parser_dictionaries_end(XsParserDictionaries *dictionaries,
									   xmlParserCtxtPtr context);

/* Parses UTF-8 into a tree, as xmlReadMemory() does. */
extern xmlDocPtr xs_parser_read_tree(const char *text, int len, int options);

#else

#define xs_parser_dictionaries_count(...) ((void) 0)
#define xs_parser_dictionaries_open(...) ((void) 0)
#define xs_parser_dictionaries_close(...) ((void) 0)
#define xs_parser_dictionaries_end(...) ((void) 0)
#define xs_parser_read_tree(text, len, options) xmlReadMemory(text, len, NULL, "UTF-8", options)

#endif

#endif
