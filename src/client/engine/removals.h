/*
 * removals.h
 *	  Keeps the elements that others remove while uncommitted edits lie in them.
 *
 * Such edits will be refused.  If the user then insists on them, the element has to come back, and
 * by that time neither the copy nor perhaps the server has it.  So it is stored with an edit.
 */
#ifndef ENGINE_REMOVALS_H
#define ENGINE_REMOVALS_H

#include "client/cache/copy.h"
#include "client/cache/journal.h"

/* One of the elements that Step.removed holds. */
typedef struct Removed
{
	XsBytes key;
	XsBytes declarations; /* that the element inherits, as attributes */
	XsBytes xml;
	XsBytes keys; /* a field for each of its nodes, in document order */
} Removed;

/* Returns the watcher for the next merge into a copy, or NULL if the journal has no edit at risk.
 */
extern CopyWatcher *removals_watcher(Copy *copy, Journal *journal);

/* Reads the next element from what is left of Step.removed. */
extern Removed removals_read(XsBytes *elements);

#endif
