/*
 * redo.h
 *	  Makes an edit of a refused transaction again, on the node that it was made on.
 */
#ifndef WORK_REDO_H
#define WORK_REDO_H

#include "client/engine/document.h"
#include "client/work/choices.h"
#include "client/work/restore.h"

/* A removal whose target others have removed too, perhaps with an element that is to come back. */
typedef struct IdleRemoval
{
	Transaction *transaction;
	size_t index;
	Origin origin;
} IdleRemoval;

/* The edits of a document's refused transactions, as they are being made again on one overlay. */
typedef struct Redoing
{
	OpenDocument *doc;
	Overlay *overlay;
	Resolution *resolution;
	XS_ARRAY(Step) steps; /* the new edits, which have been played, and the reads that hold */
	bool needs_whole;	  /* they cannot be made without more than the copy has */
	Restored restored;
	XS_ARRAY(IdleRemoval) idle;

	/* The edit at hand. */
	Transaction *transaction;
	size_t index;
	bool wants_restoring; /* the user wants it, but the place that it was made in is gone */
	bool stranded;		  /* and that cannot be brought back */
} Redoing;

/*
 * Makes the edit at hand again for one of its targets, or leaves it out.  A conflict goes to the
 * resolution, and counts as won by theirs while it has no winner.
 */
extern void redo_target(Redoing *redoing, const Origin *origin, bool same_document);

#endif
