/*
 * request.h
 *	  Request ids: one verdict for each, however often the request is sent.
 */
#ifndef DOCUMENTS_REQUEST_H
#define DOCUMENTS_REQUEST_H

#include "core/edit/patch.h"
#include "extension/documents/store/document.h"

#define MAX_REQUEST_ID 256

typedef struct RequestOutcome
{
	XsVerdict verdict;
	int64 ts;
	Datum stale;
	XsBytes added;	/* or what else a repeated request is to get again: a fault, or conflicts */
	XsBytes digest; /* of the writes and reads */
} RequestOutcome;

/* The "reason" column of a result. */
extern void request_set_reason(Row *row, int column, XsVerdict verdict);

/* Raises an error unless a request id has an allowed length. */
extern void request_check_id(XsBytes id);

extern XsBytes request_digest(const XsBytes *parts, size_t count);

/* Raises an error unless a request has the digest that was recorded under its id. */
extern void request_require_same(XsBytes id, XsBytes recorded, XsBytes digest);

/*
 * Waits until no other session is running this request of the current user, and keeps them out
 * until request_unlock().  Returns whether there is a verdict, which the caller's snapshot may not
 * show.
 */
extern bool request_lock(const Document *document, XsBytes id, RequestOutcome *outcome);
extern void request_unlock(const Document *document, XsBytes id);

/* The caller holds the claim, and at least a key-share lock on the document. */
extern void request_record(Document *document, XsBytes id, const RequestOutcome *outcome);

/* Under the same lock, forgets and counts at most so many verdicts past their retention. */
extern int64 request_prune(Document *document, int64 most);

/* Whether one is past it by a margin, in microseconds.  Needs no lock. */
extern bool request_any_prunable(Document *document, Snapshot snapshot, int64 margin);

#endif
