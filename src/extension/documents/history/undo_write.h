/*
 * undo_write.h
 *	  Writes what a commit overwrites to the undo log.
 */
#ifndef DOCUMENTS_UNDO_WRITE_H
#define DOCUMENTS_UNDO_WRITE_H

#include "core/storage/history.h"
#include "extension/documents/store/document.h"

/* The view "history" shows so many of the outermost nodes that a version has changed. */
#define MAX_LISTED_NODES 1000

/*
 * A version's list of keys is a run.  The kind of a record says whether its key has an undo row, or
 * lies in an undo run and is listed only for that view.
 */
#define LISTED_WITH_ROW XS_INDEX
#define LISTED_WITHOUT_ROW XS_META

/* What the row of the commit log has to say about a version's undo. */
typedef struct Logged
{
	XsBytes keys;
	int64 key_count;
	int32 undo_runs;
	XsBytes retired; /* see long_runs_end() */
} Logged;

/* Logs a draft's changes under a ts.  The caller holds the lock, and has called long_runs_begin().
 */
extern Logged undo_write(Document *document, const XsView *draft, int64 ts,
						 const XsChanges *changes);

#endif
