/*
 * restore.h
 *	  Brings back an element that others have removed, for the refused edits that lie in it.
 */
#ifndef WORK_RESTORE_H
#define WORK_RESTORE_H

#include "client/work/origin.h"

/* The elements that have been brought back in one overlay.  All zeroes is none. */
typedef struct Restored
{
	XsMap kept;					/* from the key of a removed element to its Removed */
	XsMap keys;					/* from the old keys of their nodes to the new ones, as XsBytes */
	XS_ARRAY(XsBytes) elements; /* their old keys, in the order of their authors */
} Restored;

/* Lists the elements that a journal's edits have kept. */
extern Restored restore_begin(const Journal *journal);

/*
 * Plays an edit that adds the removed element in which a node lay, and sets *step to it.  Returns
 * false if no edit has kept that element.  The step selects by positions, which takes a whole copy.
 */
extern bool restore_element(Restored *restored, Overlay *overlay, XsBytes key, Step *step);

/* Returns the key that a committed node has now, which is another if it has been brought back. */
extern XsBytes restored_key(const Restored *restored, XsBytes key);

#endif
