/*
 * overlay.h
 *	  The undo runs since one version, laid over the newest version.
 *
 * For each key, the oldest undo run that covers it counts.  That gives the record as it was just
 * before that undo run's commit, so of the key's undo rows only the earlier ones remain to be
 * undone.
 */
#ifndef DOCUMENTS_OVERLAY_H
#define DOCUMENTS_OVERLAY_H

#include "core/storage/history.h"
#include "extension/documents/store/document.h"

typedef struct Overlay Overlay;

/* Returns the ts of the first commit after a version that wrote undo runs, or 0. */
extern int64 overlay_next_ts(const Document *document, Snapshot snapshot, int64 since);

/* Makes the overlay of the undo runs from one ts up to another, both included. */
extern Overlay *overlay_make(const Document *document, Snapshot snapshot, XsView *newest,
							 int64 first, int64 last);

/* Returns the view that has the undo runs' records where they cover, and else the newest. */
extern XsView *overlay_view(Overlay *overlay);

/* Returns the ts of the undo run that counts for a key, or PG_INT64_MAX if there is none. */
extern int64 overlay_ts(const Overlay *overlay, XsBytes key);

/* Visits the keys with a prefix that the undo runs cover, and whose records differ in two versions.
 */
extern bool overlay_differences(const Overlay *overlay, XsHistory *history, XsPast *past,
								XsBytes prefix, XsKeyVisitor visit, void *arg);

#endif
