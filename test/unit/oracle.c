/*
 * oracle.c
 *	  libxml2's tree, canonical form and XPath, which the core's results are compared with.
 */
#include "oracle.h"

#include <libxml/c14n.h>
#include <libxml/parser.h>
#include <libxml/xpathInternals.h>

xmlDocPtr
oracle_parse(XsBytes xml)
{
	xmlParserCtxtPtr parser = xmlNewParserCtxt();

	/* Documents are invalid on purpose: they repeat IDs, for one. */
	parser->vctxt.error = NULL;
	parser->vctxt.warning = NULL;

	xmlDocPtr document = xmlCtxtReadMemory(
		parser, (const char *) xml.data, (int) xml.len, NULL, NULL,
		XML_PARSE_NOENT | XML_PARSE_DTDATTR | XML_PARSE_NOCDATA | XML_PARSE_NONET | XML_PARSE_HUGE |
			XML_PARSE_NOERROR | XML_PARSE_NOWARNING);
	bool accepted = document && parser->nsWellFormed;

	xmlFreeParserCtxt(parser);
	require(accepted, "libxml2 refuses %s", text_of(xml));
	return document;
}

char *
oracle_canonical(XsBytes xml)
{
	xmlDocPtr document = oracle_parse(xml);
	xmlChar *canonical = NULL;
	int len = xmlC14NDocDumpMemory(document, NULL, XML_C14N_1_0, NULL, 1, &canonical);
	char *text = text_of(xs_cstring(canonical));

	xmlFree(canonical);
	xmlFreeDoc(document);
	require(len > 0, "no canonical form of %s", text_of(xml));
	return text;
}

xmlXPathObjectPtr
oracle_evaluate(xmlDocPtr document, const char *xpath)
{
	xmlXPathContextPtr context = xmlXPathNewContext(document);

	context->node = (xmlNodePtr) document;
	xmlXPathRegisterNs(context, BAD_CAST "p", BAD_CAST "urn:p");
	xmlXPathRegisterNs(context, BAD_CAST "q", BAD_CAST "urn:q");
	xmlXPathRegisterVariable(context, BAD_CAST "number", xmlXPathNewFloat(2));
	xmlXPathRegisterVariable(context, BAD_CAST "string", xmlXPathNewCString("x"));
	xmlXPathRegisterVariable(context, BAD_CAST "boolean", xmlXPathNewBoolean(1));

	xmlXPathObjectPtr result = xmlXPathEvalExpression(BAD_CAST xpath, context);

	xmlXPathFreeContext(context);
	require(result != NULL, "libxml2 refuses %s", xpath);
	return result;
}
