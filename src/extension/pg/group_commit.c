/*
 * group_commit.c
 *	  Early lock release, and the queue of a document's writers.
 *
 * A lock that is held through the flush of the WAL limits a document to one commit for each flush.
 * So a transaction that others are waiting for commits asynchronously, which releases its locks,
 * and then flushes by itself before it returns to its client.  The next writer's commit record
 * comes later in the WAL, so a crash cannot keep that commit and lose this one.
 *
 * PostgreSQL has no interface for this.  Just before the commit record is written, a transaction
 * callback overwrites the variable synchronous_commit with "off", and the callback for the commit
 * or the abort puts the value back.  The flush is done by a resource release callback, in the phase
 * RESOURCE_RELEASE_AFTER_LOCKS.  That runs inside CommitTransaction() with interrupts held off, so
 * nothing can report the commit to the client before it.
 *
 * Between the commit and the flush, the version is visible and not yet durable, so whoever reads it
 * must wait for the flush too.  Only our own functions can do that; hence a transaction that wrote
 * anything else commits in the usual way.  So does one that waits for a synchronous standby, since
 * readers could not join that wait.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "access/xlog_internal.h"
#include "replication/syncrep.h"
#include "replication/walsender.h"
#include "storage/bufmgr.h"
#include "storage/lock.h"
#include "utils/resowner.h"

#include "extension/pg/advisory_lock.h"
#include "extension/pg/group_commit.h"
#include "extension/pg/settings.h"

/* The WAL must be flushed up to here for what this session has read to be durable. */
static XLogRecPtr needed;

/* Whether the running SQL function has read a version and not waited since.  For assertions. */
static bool must_await;

/* The queue that this session joined last. */
static AdvisoryLock last_queue;

static struct
{
	XLogRecPtr last_record; /* of the last commit_request, if those were its only writes */
	bool contended;
	bool released_early;
	int synchronous_commit; /* the setting, while it is overridden */
} transaction;

/*
 * PostgreSQL sets a row's hint bit "committed" once the commit record is on disk, or lies before
 * the last change to the row's page.  So the hint bit proves the row durable only if the page's LSN
 * has been flushed too.  Otherwise the commit's LSN is looked up in pg_xact.
 */
void
group_commit_depend_on_row(TupleTableSlot *slot)
{
	HeapTupleHeader row = ExecFetchSlotHeapTuple(slot, false, NULL)->t_data;
	bool hinted = HeapTupleHeaderXminCommitted(row);

	must_await = true;
	if (RecoveryInProgress())
		return;

	XLogRecPtr commit = BufferGetLSNAtomic(((BufferHeapTupleTableSlot *) slot)->buffer);

	if (hinted && !XLogNeedsFlush(commit))
		return;
	if (!HeapTupleHeaderXminFrozen(row))
		commit = TransactionIdGetCommitLSN(HeapTupleHeaderGetRawXmin(row));
	needed = Max(needed, commit);
}

void
group_commit_depend_on_all(void)
{
	must_await = true;
	if (RecoveryInProgress())
		return;

	/*
	 * This is where the next record starts, which may be past a page header that is not there yet.
	 */
	needed = GetXLogInsertRecPtr();
	if (XLogSegmentOffset(needed, wal_segment_size) == SizeOfXLogLongPHD)
		needed -= SizeOfXLogLongPHD;
	else if (needed % XLOG_BLCKSZ == SizeOfXLogShortPHD)
		needed -= SizeOfXLogShortPHD;
}

void
group_commit_await(void)
{
	if (!XLogRecPtrIsInvalid(needed))
		XLogFlush(needed);
	needed = InvalidXLogRecPtr;
	must_await = false;
}

bool
group_commit_would_wait(void)
{
	return !XLogRecPtrIsInvalid(needed) && XLogNeedsFlush(needed);
}

void
group_commit_await_at_commit(void)
{
	Assert(!IsTransactionBlock() && TransactionIdIsValid(GetTopTransactionIdIfAny()));
	must_await = false;
}

/* A flush is seldom needed, so the assertion is on a flag that every read of a version sets. */
Datum
group_commit_checked_call(PGFunction function, FunctionCallInfo fcinfo)
{
	bool caller_must_await = must_await;

	must_await = false;

	Datum result = function(fcinfo);

	Assert(!must_await);
	must_await = caller_must_await;
	return result;
}

bool
writer_queue_join(uint64 hash, bool wait)
{
	if (TransactionIdIsValid(GetTopTransactionIdIfAny()))
		return true;
	last_queue = (AdvisoryLock){ADVISORY_HASHED, hash};
	return advisory_lock_acquire(last_queue, FOR_TRANSACTION, wait);
}

void
writer_queue_leave(uint64 hash)
{
	AdvisoryLock queue = {ADVISORY_HASHED, hash};

	if (advisory_lock_held_by_me(queue))
		advisory_lock_release(queue, FOR_TRANSACTION);
}

bool
writer_queue_admits_me(uint64 hash)
{
	return TransactionIdIsValid(GetTopTransactionIdIfAny()) ||
		   advisory_lock_held_by_me((AdvisoryLock){ADVISORY_HASHED, hash});
}

static bool
writer_queue_has_waiters(void)
{
	return last_queue.space == ADVISORY_HASHED && advisory_lock_requests(last_queue) > 1;
}

/* Tells whether this transaction met another writer of a document, or others now wait for it. */
static bool
in_demand(void)
{
	LOCKTAG own_xid;

	SET_LOCKTAG_TRANSACTION(own_xid, GetTopTransactionId());
	return transaction.contended || writer_queue_has_waiters() ||
		   LockHasWaiters(&own_xid, ExclusiveLock, false);
}

static bool
wrote_only_commits(void)
{
	return !XLogRecPtrIsInvalid(transaction.last_record) &&
		   transaction.last_record == XactLastRecEnd;
}

static bool
may_release_early(void)
{
	return wrote_only_commits() && settings_group_commit() &&
		   synchronous_commit > SYNCHRONOUS_COMMIT_OFF &&
		   !(SyncRepRequested() && SyncRepStandbyNames && SyncRepStandbyNames[0]) && in_demand();
}

static void
on_transaction_event(XactEvent event, void *arg)
{
	if (event == XACT_EVENT_PRE_COMMIT && may_release_early())
	{
		Assert(!transaction.released_early);
		transaction.released_early = true;
		transaction.synchronous_commit = synchronous_commit;
		synchronous_commit = SYNCHRONOUS_COMMIT_OFF;
	}
	if (event != XACT_EVENT_COMMIT && event != XACT_EVENT_ABORT && event != XACT_EVENT_PREPARE)
		return;
	if (transaction.released_early)
		synchronous_commit = transaction.synchronous_commit;
	transaction.last_record = InvalidXLogRecPtr;
	transaction.contended = false;
	transaction.released_early &= event == XACT_EVENT_COMMIT;
}

/* This is the first hook after the locks have gone.  Interrupts are still held off. */
static void
on_release(ResourceReleasePhase phase, bool is_commit, bool is_top_level, void *arg)
{
	if (phase != RESOURCE_RELEASE_AFTER_LOCKS || !is_top_level || !transaction.released_early)
		return;
	transaction.released_early = false;
	XLogFlush(XactLastCommitEnd);
}

bool
group_commit_begin_commit(void)
{
	static bool registered;

	if (!registered)
	{
		RegisterResourceReleaseCallback(on_release, NULL);
		RegisterXactCallback(on_transaction_event, NULL);
		registered = true;
	}
	return !TransactionIdIsValid(GetTopTransactionIdIfAny()) || wrote_only_commits();
}

void
group_commit_end_commit(bool only_commits_before, bool contended)
{
	transaction.last_record = only_commits_before ? XactLastRecEnd : InvalidXLogRecPtr;
	transaction.contended |= contended;
}
