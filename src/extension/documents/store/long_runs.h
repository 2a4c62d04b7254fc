/*
 * long_runs.h
 *	  Runs whose value is stored in pieces.
 *
 * A long record is alone in its run.  In place of such a run, the tables hold a stub.  Pages in
 * memory always have the whole run.
 */
#ifndef DOCUMENTS_LONG_RUNS_H
#define DOCUMENTS_LONG_RUNS_H

#include "core/storage/view.h"
#include "extension/documents/store/pieces.h"

/* A run of so many bytes is long. */
#define LONG_RUN_BYTES (2 * XS_LONGEST_PIECE)

/* Puts the run for a stub into an empty buffer.  Returns false if anything of it is damaged. */
extern bool stub_expand(const Document *document, Snapshot snapshot, XsBytes stub, XsBuf *run);

/* Makes the page for a stub, or raises an error. */
extern XsPage *stub_page(const Document *document, Snapshot snapshot, XsBytes low, XsBytes fence,
						 XsBytes stub);

/* Stores the pieces for a draft that is to become the version with this serial, and changes no
 * more. */
extern void long_runs_begin(Document *document, const XsView *draft, int64 serial);

/* Returns what to store for a run of that draft, or of a new document: the run itself, or a stub.
 */
extern XsBytes long_runs_stored(Document *document, XsBytes run);

/* Returns what the undo log is to store for a page that the draft replaces. */
extern XsBytes long_runs_stored_before(Document *document, const XsPage *page);

/* Returns the stored list of the pieces that the version has retired; no data if there are none. */
extern XsBytes long_runs_end(Document *document);

#endif
