/*
 * exchange.h
 *	  Requests that move a copy to another version, in two halves that do no input or output.
 *
 * An exchange is a JSON object, so it can outlast the copy in memory and the cache's lock.  It has
 * the request, and the state of the copy that the request was made for.  Both halves know only the
 * copy.  A client must also see to it that no commit is in doubt (catch_up.h).
 */
#ifndef ENGINE_EXCHANGE_H
#define ENGINE_EXCHANGE_H

#include "client/cache/copy.h"
#include "client/net/transport.h"

typedef enum ExchangeOutcome
{
	EXCHANGE_MERGED, /* the copy is at the reply's version */
	EXCHANGE_STAGED, /* a part is stored; prepare again for the next */
	EXCHANGE_AGAIN	 /* the reply was of no use; prepare again */
} ExchangeOutcome;

/*
 * Prepares an exchange that brings all entries up to date, and adds the wanted queries, of which
 * none may be an entry yet.  It goes on with parts that are staged.  The result is owned.
 *
 * It may add fewer queries than wanted: none while a change to the entries is half staged, and only
 * the first for an old peer, which is one of release 0.2.0.
 */
extern json_t *exchange_prepare(Copy *copy, const Queries *wanted, bool old_peer);

/* Returns an exchange's operation: OP_SYNC, or for an old peer OP_QUERY or OP_STATUS_CHECK. */
extern Operation exchange_operation(const json_t *exchange);

/* Returns an exchange's arguments.  For OP_SYNC they are one element of "requests". */
extern json_t *exchange_arguments(const json_t *exchange);

/* Returns how many queries an exchange adds. */
extern size_t exchange_added_count(const json_t *exchange);

/*
 * Returns whether an exchange asks for a later part.  Only the reply to one that does not is sure
 * to be of the newest version: parts may begin again at the version that they had.
 */
extern bool exchange_resumes(const json_t *exchange);

/* Returns whether a row is a whole diff or its first part. */
extern bool exchange_row_is_first(json_t *row);

/*
 * Takes in the reply's row, in the cache's transaction, unless the copy has changed since the
 * exchange was prepared.  New entries, and those that their answers rely on, are marked as used at
 * "now".  Raises the error that the row reports, if any.
 */
extern ExchangeOutcome exchange_absorb(Copy *copy, json_t *exchange, json_t *row, int64_t now);

/* Drops the parts that are staged for an exchange, after an error that they may have caused. */
extern void exchange_abandon(Copy *copy, json_t *exchange);

#endif
