/*
 * group_commit.h
 *	  Lets the writers of one busy document share flushes of the WAL.
 *
 * Two things stay true: a client hears of its commit only when that is as durable as its
 * synchronous_commit asks, and no function returns a version or verdict that a crash can erase.
 */
#ifndef PG_GROUP_COMMIT_H
#define PG_GROUP_COMMIT_H

#include "executor/tuptable.h"
#include "fmgr.h"

/* Notes that the caller's result rests on a row that it has read. */
extern void group_commit_depend_on_row(TupleTableSlot *slot);

/* Notes that the caller's result may rest on any row that has been committed so far. */
extern void group_commit_depend_on_all(void);

/* Waits until the commits of all rows that were noted are on disk. */
extern void group_commit_await(void);

/* Tells whether group_commit_await() would have to wait now. */
extern bool group_commit_would_wait(void);

/*
 * Leaves that wait to the transaction's own commit, which is later in the WAL and must come next.
 */
extern void group_commit_await_at_commit(void);

/* Calls a SQL function, and asserts that it has waited for the rows that it noted. */
extern Datum group_commit_checked_call(PGFunction function, FunctionCallInfo fcinfo);

/*
 * Begins a call that may make a version.  Returns whether all that the transaction has written so
 * far was written by such calls.
 */
extern bool group_commit_begin_commit(void);

/*
 * Ends that call, given that result and whether the call met another writer.  If the
 * transaction writes nothing else and the lock is in demand, its commit releases the lock before
 * the flush instead of after.
 */
extern void group_commit_end_commit(bool only_commits_before, bool contended);

/*
 * Joins the queue in front of a row lock, and stays at its head until the transaction ends.  Unless
 * told to wait, returns false if another transaction is at the head.
 *
 * Waiting for the row itself wakes two sessions at each release, and the second gets in the way of
 * the first.  A transaction that has an xid skips the queue, since the one at the head may be
 * waiting for it.
 */
extern bool writer_queue_join(uint64 hash, bool wait);

/* Gives up the head of a queue, if this call has joined it. */
extern void writer_queue_leave(uint64 hash);

/* Tells whether this transaction is at the head of a queue, or may skip it. */
extern bool writer_queue_admits_me(uint64 hash);

#endif
