/*
 * recent.h
 *	  The last few versions of a document, read backwards by the scan that found the newest.
 *
 * On a busy document most reads are only a few versions old.  This finds their version, and the
 * keys written since, without another descent of the commit log's index.
 */
#ifndef DOCUMENTS_RECENT_H
#define DOCUMENTS_RECENT_H

#include "extension/documents/history/commit_log.h"

typedef struct RecentVersion
{
	int64 ts;
	int64 serial;
	int64 logged;
	XsBytes keys; /* no data if the list is long; no earlier version is then recent */
} RecentVersion;

typedef struct Recent Recent;

/* Finds the newest version, as commit_log_newest() does, and stays there. */
extern Recent *recent_open(const Document *document, Snapshot snapshot, Version *newest);

/* Returns the version so many before the newest, or NULL if that cannot be had this way. */
extern const RecentVersion *recent_at(Recent *recent, int64 age);

/* The same for the version at a ts. */
extern const RecentVersion *recent_find(Recent *recent, int64 ts);

#endif
