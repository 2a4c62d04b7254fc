/*
 * coverage.h
 *	  How much of a request a relay's copy can answer, and the answer.
 *
 * An entry is known if the bit-vector and containment tests prove its answer from the copy, both at
 * the entry's ts and now.  If the document has been dropped and created again since that ts, only
 * the present answer needs a proof.  For known entries, the relay writes the same diff as the
 * server would.
 */
#ifndef CACHE_COVERAGE_H
#define CACHE_COVERAGE_H

#include "client/net/transport.h"
#include "core/validation/validate.h"
#include "relay/cache/request.h"
#include "relay/cache/undo.h"

typedef struct Coverage
{
	const RelayRequest *request;
	Copy *copy;
	XsHistory history;

	/*
	 * The answers of the request's entries and of its new queries.  "now" is NULL where the copy
	 * cannot prove the present answer, and "past" is NULL where it cannot prove the answer at the
	 * entry's ts.
	 */
	XsRead *entries;
	XsRead *wanted;
	XS_ARRAY(CopyEntry *) used; /* the copy's entries that the proofs rely on */

	bool withheld;	 /* the caller may not use the copy, so nothing is known */
	bool has_wanted; /* every new query's answer is proved */
	bool restarts; /* the copy lacks the version of the earlier parts, and would send a first one */
	bool all_known;				  /* every entry of the request is known */
	bool answerable;			  /* the copy can give the server's reply */
	bool answerable_by_resending; /* it can reply, if need be by sending entries whole */
} Coverage;

/* Evaluates a request's query and entries on a copy. */
extern Coverage *coverage_make(const RelayRequest *request, Copy *copy);

/* Returns the coverage for a caller from whom the copy is withheld.  Nothing is evaluated. */
extern Coverage *coverage_withhold(const RelayRequest *request, Copy *copy);

/*
 * Tries to cover a lookup from the few entries that hints name, at a cost that does not grow with
 * the number of entries.  Returns an answerable coverage of an excerpt of the copy, or NULL.
 */
extern Coverage *coverage_make_quickly(const RelayRequest *request, Cache *cache,
									   const char *document);

/*
 * Writes the row of the reply, with "ts", "diff" and, for a query or a sync, "needed".  The
 * coverage must be answerable_by_resending.  added has the <added> elements of a commit's diff, or
 * is empty.  The host owns the row.
 */
extern json_t *coverage_answer(Coverage *coverage, XsBytes added);

/*
 * Returns whether an entry's answer consists of elements, or the root.  A copy keeps the namespace
 * declarations of ancestors current only above such nodes.  So no other answer may be sent to a
 * client that holds more than the relay knows of.
 */
extern bool entry_has_only_elements(CopyEntry *entry);

#endif
