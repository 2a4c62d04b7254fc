/*
 * commit_log.h
 *	  The commit log: a row for each retained version of a document.
 */
#ifndef DOCUMENTS_COMMIT_LOG_H
#define DOCUMENTS_COMMIT_LOG_H

#include "core/storage/history.h"
#include "extension/documents/history/prune.h"

typedef struct Version
{
	int64 ts;
	int64 serial; /* how many versions came before */
	int64 logged; /* how many keys they and this one have listed */
	Horizon horizon;
	XsBytes ages; /* see core/storage/name_bits.h */
	TimestampTz committed_at;
	int64 last_large; /* no later version up to this one wrote undo runs that are still needed */
} Version;

/* With a scan of INDEX_VERSION, finds the version at ts, or the newest at or before it. */
extern bool commit_log_find(TableScan *scan, const Document *document, int64 ts, bool exact,
							Version *version);
extern Version commit_log_newest(const Document *document, Snapshot snapshot);

extern int64 commit_log_ts_at(TimestampTz time);

/* A ts for a new document, or for the version after previous.  The latter needs the lock. */
extern int64 commit_log_first_ts(void);
extern int64 commit_log_next_ts(const Document *document, const Version *previous);

/* Opens the tables that commit_log_add_version() writes.  That is optional. */
extern void commit_log_prepare(Document *document);

extern void commit_log_add_first(Document *document, int64 nodes);

/*
 * Makes a draft of the newest version the newest, unless it changes nothing; changes->count tells.
 * The caller holds the lock.  request_id has no data if there is none.
 */
extern void commit_log_add_version(Document *document, const Version *previous, XsView *draft,
								   int64 ts, XsBytes request_id, XsChanges *changes);

#endif
