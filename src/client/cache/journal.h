/*
 * journal.h
 *	  A document's uncommitted transactions in the cache.
 *
 * A transaction is the list of its steps, reads and edits in their order, each with what it saw.
 * That is enough to replay it on any version, and to tell whether it would have gone the same
 * way there.  Every change is written through to the cache's transaction.
 */
#ifndef CACHE_JOURNAL_H
#define CACHE_JOURNAL_H

#include "client/cache/cache.h"
#include "core/base/map.h"

/* What a step found, in a form that can be compared with what it finds in a replay. */
typedef struct Observed
{
	XsBytes text;	/* the start of the answer, or of the nodes that an edit overwrites */
	int64_t digest; /* of the whole answer */
	XsBytes places; /* where an edit's targets were; see places_of() */
} Observed;

/* One read or edit of a transaction. */
typedef struct Step
{
	XsBytes query;	   /* empty for an edit that names a node id */
	XsBytes operation; /* an edit's, as an element of a patch; empty for a read */
	Observed seen;
	XsBytes shortcut; /* for overlay_repeat(), or empty */
	XsBytes origins;  /* more about an edit's targets, for work/origin.h; no replay changes it */
	XsBytes removed;  /* elements around them that others have removed, for engine/removals.h */

	/* Whether the last replay found something else, and if so what. */
	bool differs;
	XsBytes now;
} Step;

/* The states of a transaction.  The values are stored, so they must not change. */
typedef enum TransactionState
{
	STATE_OPEN = 0,
	STATE_QUEUED = 1,
	STATE_SENT = 2, /* in doubt: the server may have decided it */
	STATE_REFUSED = 3,
	STATE_COMMITTED = 4 /* but the copy is still older than the commit */
} TransactionState;

typedef struct Transaction
{
	const struct Journal *journal;
	int64_t number;
	TransactionState state;
	bool scoped;  /* begun by xmlsync_run(), which it must not outlive while open */
	XsBytes name; /* random; a request's id is this name and the count below */
	int64_t requests;
	int64_t refusals;	/* of those requests, by the server */
	int64_t decided_ts; /* the version of the last verdict, which the copy has to reach; or 0 */
	XsBytes reason;		/* why it was refused, or empty */
	XsBytes detail;		/* where it has failed the schema, or empty */
	XsBuf choices;		/* the winners of its conflicts so far, for work/choices.h */
	XS_ARRAY(Step) steps;
	size_t edit_count;
	size_t after_edits; /* the index that follows its last edit */
	XsMap last_reads;	/* from a query to the index of its last read, plus one */

	/* The request, in STATE_SENT and STATE_COMMITTED. */
	int64_t sendings;
	int64_t ts;
	XsBytes sender; /* the principal that sent it */
	XsBytes writes;
	XsBytes reads;	 /* a field for each query */
	XsBytes spliced; /* the same writes with splices, which are sent in their place; or empty */

	/* What the last request writes, as two fields for each: a checksum and the packed content. */
	XsBytes own;
} Transaction;

typedef struct Journal
{
	Cache *cache;
	const char *document;
	int64_t last_number;
	XS_ARRAY(Transaction *) transactions; /* oldest first, so an open one is last */
	XsBuf commits; /* the number and ts of those that have committed lately */
} Journal;

/* Reads a document's transactions from the cache.  An unknown document has none. */
extern Journal *journal_load(Cache *cache, const char *document);

/* Returns the oldest transaction in a state, or NULL. */
extern Transaction *journal_first(const Journal *journal, TransactionState state);

/* Returns the transaction with a number, or NULL. */
extern Transaction *journal_find(const Journal *journal, int64_t number);

/* Returns the open transaction, and begins one if there is none. */
extern Transaction *journal_open(Journal *journal, bool scoped);

/* Replaces the steps of a refused transaction, or without any deletes it. */
extern void journal_keep_only(Journal *journal, Transaction *transaction, const Step *steps,
							  size_t count);

/* Deletes a transaction and its steps.  The struct stays readable. */
extern void journal_remove(Journal *journal, Transaction *transaction);

/*
 * Removes a transaction that has committed at ts.  The ts is kept while later transactions wait,
 * since they may have edited nodes that this one added.  The last few are kept for longer, for a
 * call whose transaction another handle has sent.
 */
extern void journal_commit(Journal *journal, Transaction *transaction, int64_t ts);

/* Removes the committed transactions whose edits a copy at ts contains. */
extern void journal_retire(Journal *journal, int64_t ts);

/* Returns the newest version that a verdict has named and that the copy has to reach, or 0. */
extern int64_t journal_decided_ts(const Journal *journal);

/* Returns the ts that journal_commit() has kept for a transaction's number, or 0. */
extern int64_t journal_commit_ts(const Journal *journal, int64_t number);

/*
 * Writes a transaction's own fields.  In STATE_REFUSED also writes its steps, for their conflicts.
 */
extern void journal_save(Journal *journal, const Transaction *transaction);

/* Writes one step of a transaction. */
extern void journal_save_step(const Journal *journal, const Transaction *transaction, size_t index);

/* Appends a step to the open transaction. */
extern void journal_add(Journal *journal, Transaction *transaction, const Step *step);

/*
 * Appends a read to the open transaction, unless the same query has been read since the last edit
 * and gave the same answer.  If it gave another answer, "supersedes" replaces that earlier read.
 */
extern void journal_add_read(Journal *journal, Transaction *transaction, const Step *step,
							 bool supersedes);

/* Returns whether a transaction has edits that queries must see on top of the copy. */
static inline bool
transaction_pending(const Transaction *transaction)
{
	return transaction->state != STATE_REFUSED && transaction->edit_count > 0;
}

/* Returns whether two steps found the same content.  Places are not compared. */
static inline bool
observed_same(const Observed *a, const Observed *b)
{
	return a->digest == b->digest && xs_equal(a->text, b->text);
}

#endif
