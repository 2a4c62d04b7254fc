/*
 * claim.h
 *	  A lock on any value, for the time between looking for a row and adding it.
 *
 * From then on, others wait for the uncommitted row.  So unlike a lock that is held to the end of
 * the transaction, claims cannot fill the server's lock table.
 */
#ifndef STORE_CLAIM_H
#define STORE_CLAIM_H

#include "store/scan.h"

/* Also waits for open transactions that have added a row which an unstarted scan selects. */
extern void claim_acquire(uint64 claim, TableScan *rows);
extern void claim_release(uint64 claim);

#endif
