/*
 * dispatch.c
 *	  Waiting for the checker, and standing in for it.
 *
 * A session that runs a pass keeps the checker out until its transaction ends, so it does that only
 * where there is no checker to be had.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "storage/latch.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"
#include "utils/wait_event.h"

#include "relevance/analysis/sandbox.h"
#include "relevance/catalog.h"
#include "relevance/checker/pass.h"
#include "relevance/log/wake.h"
#include "sync/call.h"

/* A checker that was asked for and has not come by now is not waited for. */
#define STARTUP_PATIENCE_MS 2000

/* A topic that stays deferred for so long is behind a lock, which may be the caller's. */
#define DEFERRED_PATIENCE_MS 200

#define LONGEST_NAP_MS 20

static void
stand_in(bool wait)
{
	if (wake_lock_pass(wait) && pass_run(false) == PASS_IDLE)
		wake_unlock_pass();
}

static Pass
last_pass(bool *any_deferred)
{
	Store *store = store_open();
	Ledger *ledger = ledger_open(store, store_latest_snapshot(store));
	Ids deferred = ledger_topics(ledger, TOPIC_DEFERRED);

	/* A change of roles may be the caller's own, and not committed. */
	*any_deferred = ledger->current && ledger->pass.roles != catalog_roles_stamp();

	/* A document that is only kept an eye on has been checked. */
	for (size_t i = 0; i < deferred.count; i++)
		*any_deferred |= ledger_topic(ledger, deferred.items[i]).fingerprint == 0;
	store_close_without_waiting(store);
	return ledger->pass;
}

static bool
has_waited(TimestampTz since, int milliseconds)
{
	return TimestampDifferenceExceeds(since, GetCurrentTimestamp(), milliseconds);
}

void
dispatch_and_wait(bool may_stand_in)
{
	Store *store = store_open();
	Moment until = moment_of(store_latest_snapshot(store));
	int64 serial = receipt_next_serial();
	TimestampTz start = GetCurrentTimestamp();
	TimestampTz checker_seen = start;
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "xmlsync dispatch", ALLOCSET_DEFAULT_SIZES);
	MemoryContext outer = MemoryContextSwitchTo(scratch);

	store_close_without_waiting(store);
	for (int naps = 0;; naps++)
	{
		bool deferred;

		MemoryContextReset(scratch);
		if (pass_backlog(&until, serial, 1).count == 0 &&
			(last_pass(&deferred), !deferred || has_waited(start, DEFERRED_PATIENCE_MS)))
			break;
		if (wake_checker_pid())
			checker_seen = GetCurrentTimestamp();
		if (wake_holds_pass() || !wake_now() || has_waited(checker_seen, STARTUP_PATIENCE_MS))
		{
			if (may_stand_in)
				stand_in(true);
			break;
		}
		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
						 Min(1 + naps / 64, LONGEST_NAP_MS), PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		CHECK_FOR_INTERRUPTS();
	}
	MemoryContextSwitchTo(outer);
	MemoryContextDelete(scratch);
}

void
dispatch_without_waiting(void)
{
	if (wake_checker_pid() == 0 && !wake_now() && !IsTransactionBlock())
		stand_in(false);
}

SQL_FUNCTION(xmlsync_dispatch)
{
	bool deferred;

	sandbox_require_outside("dispatch()");

	int64 before = last_pass(&deferred).turned_stale;

	dispatch_and_wait(true);
	PG_RETURN_INT64(Max(last_pass(&deferred).turned_stale - before, 0));
}
