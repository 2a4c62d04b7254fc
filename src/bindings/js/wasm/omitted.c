/*
 * omitted.c
 *	  Stands in for the parts of the library that the WebAssembly build leaves out, for their size.
 *
 * The server checks each commit against the document's schema in any case.  An edit that uses an
 * entity such as &nbsp; is refused as malformed, and can use the character instead.  The package
 * offers no checkouts, so no document has a file.
 */
#include <stdio.h>

#include "client/work/files.h"
#include "core/xml/entities.h"
#include "core/xml/schema.h"

XsSchema *
xs_schema_compile(XsBytes text)
{
	return NULL;
}

bool
xs_schema_accepts(const XsSchema *schema, XsView *view, XsInvalidity *invalidity)
{
	return true;
}

void
xs_schema_free(XsSchema *schema)
{
}

XsEntities
xs_entities_of(XsView *view, XsBytes dtd)
{
	return (XsEntities){0};
}

bool
xs_entities_find(XsEntities *entities, bool external, XsBytes name, XsBuf *out)
{
	return false;
}

bool
xs_may_use_entities(XsBytes xml)
{
	return false;
}

void
files_sync(OpenDocument *doc)
{
}

void
files_discard(Cache *cache, const char *document, bool force)
{
}

void
files_resolve(OpenDocument *doc, Resolution *resolution)
{
}

json_t *
files_describe(OpenDocument *doc)
{
	return json_array();
}

/* libxml2 calls this only for environment variables, of which there are none. */
int
sscanf(const char *s, const char *format, ...)
{
	return 0;
}
