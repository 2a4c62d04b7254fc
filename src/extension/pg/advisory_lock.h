/*
 * advisory_lock.h
 *	  The extension's advisory locks.  Each is exclusive, and belongs to the current database.
 */
#ifndef PG_ADVISORY_LOCK_H
#define PG_ADVISORY_LOCK_H

/*
 * The last field of a lock's tag, which pg_locks shows as objsubid.  SQL's advisory locks have 1 or
 * 2 there, so no user's lock can collide with ours.
 */
typedef enum AdvisorySpace
{
	ADVISORY_HASHED = 0x7873, /* keys are hashes: value locks, writers' queues, the pruner's lock */
	ADVISORY_CHECKER = 0x7874,	/* the locks of subscriptions/log/wake.c */
	ADVISORY_PREDICATE = 0x7875 /* rows/predicate_locks.c takes these itself, in shared modes */
} AdvisorySpace;

typedef struct AdvisoryLock
{
	AdvisorySpace space;
	uint64 key;
} AdvisoryLock;

/* How long a lock lasts unless it is released. */
typedef enum AdvisoryScope
{
	FOR_TRANSACTION,
	FOR_SESSION
} AdvisoryScope;

/* Takes a lock.  Unless told to wait, returns false if another session has it. */
extern bool advisory_lock_acquire(AdvisoryLock lock, AdvisoryScope scope, bool wait);

/* Releases a lock that this session took with that scope. */
extern void advisory_lock_release(AdvisoryLock lock, AdvisoryScope scope);

/* Counts the sessions that hold or await a lock.  Neither fails nor allocates. */
extern int advisory_lock_requests(AdvisoryLock lock);

/* Tells whether this session holds a lock. */
extern bool advisory_lock_held_by_me(AdvisoryLock lock);

/* Tells whether a lock's holder is this session, or waits for it, directly or through others. */
extern bool advisory_lock_holder_waits_for_me(AdvisoryLock lock);

#endif
