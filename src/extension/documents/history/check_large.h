/*
 * check_large.h
 *	  The invariants of a document's undo runs and pieces.
 */
#ifndef DOCUMENTS_CHECK_LARGE_H
#define DOCUMENTS_CHECK_LARGE_H

#include "core/compression/compressor.h"
#include "extension/documents/store/document.h"

/* Reports the faults of the undo runs, of the pieces, and of the stubs in all tables. */
extern void check_large_rows(const Document *document, Snapshot snapshot,
							 XsSymbolTable *const symbols[XS_SYMBOL_TABLES],
							 void (*report)(void *arg, const char *fault), void *arg);

/* Does what xs_run_fault() does for a stored run, which may be a stub. */
extern const char *check_stored_run(const Document *document, Snapshot snapshot, XsBytes run,
									XsBytes low, XsBytes fence);

#endif
