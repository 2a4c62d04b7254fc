/*
 * prune.h
 *	  Removing the versions of a document that are past their retention.
 */
#ifndef DOCUMENTS_PRUNE_H
#define DOCUMENTS_PRUNE_H

#include "extension/documents/store/document.h"

/* Lets a commit see at no cost whether there is anything to prune.  Both may be too early. */
typedef struct Horizon
{
	int64 oldest;			/* the ts of the oldest retained version */
	TimestampTz prune_from; /* when that was superseded */
} Horizon;

/* prune.c: forgets the versions superseded before cutoff, and counts them.  Needs the lock. */
#define PRUNE_ALL PG_INT64_MAX

extern int64 prune_history(Document *document, TimestampTz cutoff, int64 budget, Horizon *horizon);

/* Whether that would forget any.  Needs no lock. */
extern bool prune_is_due(Document *document, Snapshot snapshot, TimestampTz cutoff,
						 const Horizon *horizon);

#endif
