/*
 * reopen.h
 *	  Opens a document's refused transactions again, once each of their conflicts has a winner.
 */
#ifndef WORK_REOPEN_H
#define WORK_REOPEN_H

#include "client/engine/document.h"
#include "client/work/choices.h"

typedef struct Reopened
{
	size_t transactions;
	size_t edits;	 /* that have joined the open transaction */
	size_t stranded; /* that won, but have no place; they stay in their refused transactions */
	json_t *changed_reads; /* of those transactions, which now have another answer */
} Reopened;

/*
 * Records the resolution's choices.  If no conflict is left then, moves the edits of all refused
 * transactions into the open one, with the reads that still hold.  If a read has changed, that
 * takes a resolution with a winner.  A stale open transaction is refused first.
 */
extern Reopened reopen_refused(OpenDocument *doc, Resolution *resolution);

#endif
