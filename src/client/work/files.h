/*
 * files.h
 *	  Merges checked-in files with the newest version, and commits the result.
 */
#ifndef WORK_FILES_H
#define WORK_FILES_H

#include "client/cache/checkout.h"
#include "client/engine/document.h"
#include "client/work/choices.h"

/* Returns a view's document as text. */
extern XsBytes files_text_of(XsView *view);

/*
 * Returns once each checked-in file of a document has been committed or refused, and the copy has
 * the newest version.  Does nothing if the document has no checkout.  Its queue must have been
 * sent.
 */
extern void files_sync(OpenDocument *doc);

/*
 * Takes back what has been checked in for a document.  The checkouts stay.  Raises an error for a
 * file whose request is in doubt, unless forced.
 */
extern void files_discard(Cache *cache, const char *document, bool force);

/* Settles the conflicts that the document's files have met, for the next sync. */
extern void files_resolve(OpenDocument *doc, Resolution *resolution);

/* Describes the checkouts of a document, as a new reference. */
extern json_t *files_describe(OpenDocument *doc);

#endif
