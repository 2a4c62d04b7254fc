/*
 * footprint.h
 *	  The ranges of keys that an evaluation read.
 *
 * If two versions differ in no key of the footprint, evaluation takes the same course in both.  The
 * ancestors of a node need not be listed: they exist while it does, and never change their names.
 */
#ifndef XS_XPATH_FOOTPRINT_H
#define XS_XPATH_FOOTPRINT_H

#include "core/storage/key.h"

typedef enum XsReach
{
	XS_REACH_SELF,
	XS_REACH_ATTRIBUTES,
	XS_REACH_CHILDREN,
	XS_REACH_ALL,	  /* every key with the prefix */
	XS_REACH_INTERVAL /* those of them that lie between two keys of the value index */
} XsReach;

typedef struct XsRange
{
	XsBytes prefix;
	XsReach reach;
	XsBytes from;  /* the first key of an interval */
	XsBytes until; /* the first key after it */
} XsRange;

/* All zeroes is an empty one. */
typedef struct XsFootprint
{
	XS_ARRAY(XsRange) ranges;
	XsArena keys;
	bool everything; /* there were too many to be worth keeping */
} XsFootprint;

/* Adds a range that is no interval to a footprint. */
extern void xs_footprint_add(XsFootprint *footprint, XsBytes prefix, XsReach reach);

/* Adds a copy of an interval to a footprint. */
extern void xs_footprint_add_interval(XsFootprint *footprint, const XsRange *interval);

/* Frees a footprint that xs_zalloc() made. */
extern void xs_footprint_free(XsFootprint *footprint);

/* Returns whether a key lies in a range. */
extern bool xs_range_has(const XsRange *range, XsBytes key);

#endif
