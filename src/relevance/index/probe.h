/*
 * probe.h
 *	  The lookup of many keys in one family of the trie.
 */
#ifndef RELEVANCE_PROBE_H
#define RELEVANCE_PROBE_H

#include "relevance/index/grid.h"
#include "relevance/index/trie.h"

typedef struct Probe
{
	int64 key;
	int tuple;
	Spot spot; /* in a grid */
} Probe;

typedef struct Match
{
	int64 node;
	const Probe *probes;
	size_t count;
	int64 ball; /* in a grid, where some of the probes may lie outside */
} Match;

/* Lists a Match for each member of a family that some probes fall in.  It overwrites the probes. */
extern List *probe_members(Trie *trie, int64 parent, int64 family, Probe *probes, size_t count);

#endif
