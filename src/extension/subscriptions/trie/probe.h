/*
 * probe.h
 *	  The lookup of many keys in one family of the trie.
 */
#ifndef TRIE_PROBE_H
#define TRIE_PROBE_H

#include "extension/subscriptions/trie/probe_key.h"
#include "extension/subscriptions/trie/trie.h"

/* A member of a family, and the probes that fall in it. */
typedef struct Match
{
	int64 node;
	const Probe *probes;
	size_t count;
	int64 ball; /* in a grid, where some of the probes may lie outside */
} Match;

/*
 * Returns a list with a Match for each member of a family that some probes fall in.  Overwrites the
 * array of probes, into which the matches point.
 */
extern List *probe_members(Trie *trie, int64 parent, int64 family, Probe *probes, size_t count);

/* Sorts probes by their keys. */
extern void probes_sort(Probe *probes, size_t count);

/*
 * Does what probe_members() does for sorted probes, but leaves them as they are and does not visit
 * each.  So the same probes can serve many parents.
 */
extern List *probe_members_sorted(Trie *trie, int64 parent, int64 family, const Probe *probes,
								  size_t count);

#endif
