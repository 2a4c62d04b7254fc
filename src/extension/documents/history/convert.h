/*
 * convert.h
 *	  The conversion of a document that release 0.2.0 or earlier stored, in short steps.
 */
#ifndef DOCUMENTS_CONVERT_H
#define DOCUMENTS_CONVERT_H

#include "extension/documents/history/versions.h"

/* Tells whether a step would find something to do in a document, as its snapshot shows it. */
extern bool convert_is_due(Document *document);

/*
 * Takes a document's conversion further by about so many records.  It makes no version.  The caller
 * holds the writers' lock, and must not use the Document afterwards.
 */
extern void convert_step(Document *document, int64 budget);

/* Returns what contradicts the stage that a document's row records, or NULL. */
extern const char *convert_fault(Document *document);

#endif
