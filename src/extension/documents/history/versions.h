/*
 * versions.h
 *	  A document as one snapshot shows it: its newest version, and every retained one before.
 */
#ifndef DOCUMENTS_VERSIONS_H
#define DOCUMENTS_VERSIONS_H

#include "core/base/map.h"
#include "extension/documents/history/recent.h"

typedef struct DocumentVersions
{
	XsHistory history; /* of the newest version, unless versions_rewind() has moved it */
	Document *document;
	Snapshot snapshot;
	Version newest;
	Recent *recent;
	XsView *newest_view;
	TableScan *commit_log;
	TableScan *undo;
	XsMap pasts;	/* by ts */
	XsMap overlays; /* by the ts of their first undo runs */
} DocumentVersions;

extern DocumentVersions *versions_open(Document *document, Snapshot snapshot);

/* Moves a new versions to the version at ts.  Returns false if there is none. */
extern bool versions_rewind(DocumentVersions *versions, int64 ts);

/* Returns the ts of the version that a user means by "as of" a ts, or raises an error. */
extern int64 versions_require_as_of(DocumentVersions *versions, int64 ts);

/*
 * Visits at least the keys that any commit since a version has changed, even if a later one has
 * changed them back.  Returns false if it was stopped.
 */
extern bool versions_written_keys(DocumentVersions *versions, XsPast *since, XsKeyVisitor visit,
								  void *arg);

/* Raises a serialization failure if the transaction's snapshot hides a newer version. */
extern void versions_require_current(const DocumentVersions *versions);

/* Once the lock is held: the same versions, or a new one if others have committed meanwhile. */
extern DocumentVersions *versions_refresh(DocumentVersions *versions);

/* check.c: reports the broken invariants of a document. */
extern void versions_check(Document *document, Snapshot snapshot,
						   void (*report)(void *arg, const char *fault), void *arg);

/* The same for rows that belong to no document. */
extern void versions_check_strays(Store *store, void (*report)(void *arg, const char *fault),
								  void *arg);

#endif
