/*
 * undo.h
 *	  The undo log, which is the method's global write set.  An undo row has a key that a commit
 * wrote, and the record that was there before.  Large changes are logged otherwise; see
 * undo_runs.h.
 */
#ifndef DOCUMENTS_UNDO_H
#define DOCUMENTS_UNDO_H

#include "core/storage/rewind.h"
#include "extension/documents/store/document.h"

/* With a scan of INDEX_UNDO, moves to the row of one key and commit. */
extern bool undo_find(TableScan *scan, const Document *document, int64 ts, XsBytes key);

/* What was written after one version. */
typedef struct UndoLog
{
	TableScan *scan; /* of INDEX_UNDO; several logs may share it */
	const Document *document;
	Snapshot snapshot;
	int64 since;
	int64 work; /* about how many index tuples its scans have cost */
} UndoLog;

/* Does what an XsUndoScan does, with the rows before the ts "until". */
extern void undo_scan_records(UndoLog *log, XsBytes low, XsBytes fence, int64 until,
							  XsUndoVisitor visit, void *arg);

/*
 * Visits the keys with a prefix from the index alone, so some may be of commits that never took
 * effect.  Returns false if the visitor stopped it, or if the log's work passed the limit.
 */
extern bool undo_scan_keys(UndoLog *log, XsBytes prefix, int64 work_limit, XsKeyVisitor visit,
						   void *arg);

#endif
