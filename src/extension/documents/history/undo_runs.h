/*
 * undo_runs.h
 *	  The undo log for large changes.
 *
 * An undo run stands for a range of keys, and holds all the runs that the range had before one
 * commit.  Its content is stored as one compressed frame.
 */
#ifndef DOCUMENTS_UNDO_RUNS_H
#define DOCUMENTS_UNDO_RUNS_H

#include "core/compression/run_sequence.h"
#include "core/storage/view.h"
#include "extension/documents/store/document.h"

/* Writes the undo runs of one commit.  All zeroes but the first two fields is a new one. */
typedef struct UndoRunWriter
{
	Document *document;
	int64 ts;
	int32 count; /* of the rows that it has written */
	XsBuf content;
	XsBytes low;
	XsBytes fence;
} UndoRunWriter;

/* Adds a page that the commit replaces.  Pages come in key order, and last until the next flush. */
extern void undo_runs_add(UndoRunWriter *writer, const XsPage *page);

/* Writes the row for the pages that have been added, if there are any. */
extern void undo_runs_flush(UndoRunWriter *writer);

/* Returns how many undo runs were written by the version at which a scan of the commit log is. */
extern int32 undo_runs_of_version(TableScan *versions);

/* Decompresses a stored undo run into an empty buffer.  Returns false if it is damaged. */
extern bool undo_run_unpack(XsBuf *content, XsBytes stored);

#endif
