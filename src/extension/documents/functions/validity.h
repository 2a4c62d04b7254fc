/*
 * validity.h
 *	  Checks a new version of a document against the document's schema, if it has one.
 */
#ifndef FUNCTIONS_VALIDITY_H
#define FUNCTIONS_VALIDITY_H

#include "core/xml/schema.h"
#include "extension/documents/store/document.h"

/* Returns whether a view is valid, and otherwise fills in why not. */
extern bool validity_holds(const Document *document, XsView *view, XsInvalidity *invalidity);

/* Raises an error unless a view is valid. */
extern void validity_require(const Document *document, XsView *view);

#endif
