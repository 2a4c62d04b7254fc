/*
 * choices.h
 *	  The user's choices of a winner, for conflicts of transactions and of files.
 *
 * A choice is tied to what the conflict showed.  If either side changes again, the conflict is a
 * new one, which nobody has settled.
 */
#ifndef WORK_CHOICES_H
#define WORK_CHOICES_H

#include "client/cache/cache.h"
#include "core/sequence/conflict.h"

/* What one call of xmlsync_resolve() is asked to settle, and the conflicts that it leaves. */
typedef struct Resolution
{
	bool has_winner;
	XsSide winner;
	int64_t only; /* the number of the one conflict to settle, or 0 for all */
	int64_t met;  /* how many unsettled conflicts there have been so far */
	json_t *left;
} Resolution;

/* Returns a conflict as a new JSON object with "path", "base", "theirs" and "mine". */
extern json_t *conflict_describe(const XsConflict *conflict);

/* Finds the winner of a conflict in a list of choices.  Returns false if it has none. */
extern bool choices_find(const XsBuf *choices, const json_t *conflict, XsSide *winner);

/*
 * Counts a conflict that has no winner yet.  If the resolution gives it one, adds that choice to
 * the list and returns true.  Otherwise adds the conflict, with its next number, to those that are
 * left.
 */
extern bool resolution_settles(Resolution *resolution, XsBuf *choices, json_t *conflict);

#endif
