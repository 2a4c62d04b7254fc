/*
 * oracle.h
 *	  libxml2's tree, canonical form and XPath, which the core's results are compared with.
 */
#ifndef TEST_ORACLE_H
#define TEST_ORACLE_H

#include <libxml/tree.h>
#include <libxml/xpath.h>

#include "host.h"

/* Expands entities and defaults, and makes CDATA text.  The caller frees the tree. */
extern xmlDocPtr oracle_parse(XsBytes xml);

/* Canonical XML 1.0 with comments. */
extern char *oracle_canonical(XsBytes xml);

/* With the bindings of compile().  The caller frees the result. */
extern xmlXPathObjectPtr oracle_evaluate(xmlDocPtr document, const char *xpath);

#endif
