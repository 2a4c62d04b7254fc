/*
 * conflict.h
 *	  The conflicts of a three-way merge, and who wins each.
 */
#ifndef XS_SEQUENCE_CONFLICT_H
#define XS_SEQUENCE_CONFLICT_H

#include "core/base/bytes.h"

/* The three versions.  The two that were edited come first, so !side is the other one. */
typedef enum XsSide
{
	XS_THEIRS, /* what has been committed */
	XS_MINE,
	XS_BASE,
	XS_SIDES
} XsSide;

#define XS_MAX_LISTED_CONFLICTS 1000
#define XS_MAX_CONFLICT_VALUE 10000

typedef struct XsConflict
{
	XsBytes path;			  /* in the base */
	XsBytes values[XS_SIDES]; /* what each version has there; no data if it has nothing */
} XsConflict;

typedef struct XsConflicts
{
	XsSide winner;

	/* If set, this names the winner of each listed conflict instead.  It may be asked twice. */
	XsSide (*choose)(void *arg, const XsConflict *conflict);
	void *arg;

	size_t count;
	XS_ARRAY(XsConflict) listed; /* the first ones */
	XsArena arena;
} XsConflicts;

/* Returns whether the next conflict will be listed, and so needs a path and values. */
static inline bool
xs_conflicts_have_room(const XsConflicts *conflicts)
{
	return conflicts->listed.count < XS_MAX_LISTED_CONFLICTS;
}

/*
 * Counts a conflict, lists a copy with shortened values if there is room, and returns its winner.
 */
extern XsSide xs_conflicts_add(XsConflicts *conflicts, const XsConflict *conflict);

#endif
