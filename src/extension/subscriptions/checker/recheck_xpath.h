/*
 * recheck_xpath.h
 *	  XPath subscriptions: their recheck, and their paths in the trie.
 *
 * A subscription is indexed by its footprint: the ranges of keys that its evaluation reads, and the
 * subtrees of its answer.  If its query has bounds (see core/validation/downward.h), it is indexed
 * by those alone, as one path with a step for each.
 */
#ifndef CHECKER_RECHECK_XPATH_H
#define CHECKER_RECHECK_XPATH_H

#include "extension/subscriptions/checker/recheck.h"
#include "extension/documents/history/versions.h"
#include "extension/documents/entries.h"

/* Compiles a subscription's query into an entry for which the client holds no answer yet. */
extern Entry *xpath_subscription_entry(const Subscription *subscription);

/* Returns a subscription's paths in the trie, for the history's version. */
extern List *xpath_subscription_paths(const Subscription *subscription, const Entry *entry,
									  XsHistory *history);

/*
 * Adds the subscriptions that the commits since topic->progress may affect.  Returns false if that
 * cannot be told, in which case all of the topic's are candidates.
 */
extern bool xpath_find_candidates(Candidates *candidates, const Topic *topic, XsBytes document,
								  Snapshot snapshot);

/* Rechecks a RecheckBatch of XPath subscriptions.  Pass it to recheck_run(). */
extern void recheck_xpath(void *arg);

/* Sets the hooks by which the code for documents reports commits and looks up subscriptions. */
extern void xpath_subscriptions_install(void);

#endif
