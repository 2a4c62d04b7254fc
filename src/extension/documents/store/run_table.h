/*
 * run_table.h
 *	  The table of runs, which holds the newest version of each document.
 */
#ifndef DOCUMENTS_RUN_TABLE_H
#define DOCUMENTS_RUN_TABLE_H

#include "core/xml/build.h"
#include "extension/documents/store/document.h"
#include "extension/documents/store/run_origin.h"

extern XsView *run_table_view(const Document *document, Snapshot snapshot);

/* Whether a later snapshot shows every row that such a view has read, unchanged. */
extern bool run_table_unchanged(const Document *document, const XsView *view, Snapshot later);

/* run_save.c: an XsRunSink that adds a row to the Document in arg. */
extern void run_table_add(void *arg, XsBytes low, XsBytes fence, XsBytes run);

/*
 * Saves a draft of the newest version as the one with this serial.  The caller holds the document's
 * lock.
 */
extern void run_table_save(Document *document, XsView *draft, int64 serial);

/* load.c: writes the runs of a new document, and returns how many nodes it has. */
extern int64 run_table_load(Document *document, const XsInput *input);

/* spool.c: puts a document into a view that has no index, and uses the draft's dictionary. */
typedef struct Spool Spool;

extern Spool *spool_fill(XsDocumentSource source, const void *arg, XsView *draft);
extern XsView *spool_view(Spool *spool);
extern void spool_close(Spool *spool);

#endif
