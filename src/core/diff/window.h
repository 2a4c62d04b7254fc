/*
 * window.h
 *	  Entries whose answers are cut down to a span of the document.
 *
 * The parts of a diff after the first are planned one window at a time.  Their cost then depends on
 * how far they reach, and not on the size of the answers or of the whole change.
 */
#ifndef XS_DIFF_WINDOW_H
#define XS_DIFF_WINDOW_H

#include "core/validation/validate.h"
#include "core/storage/span.h"

typedef struct XsWindow
{
	XsSpan span;
	XsRead **entries; /* whose answers have the nodes in the span, and those that contain it */
	size_t count;
	XsArena arena;
} XsWindow;

/* Opens a window that begins at a node's key, and covers about so many bytes of the document. */
extern void xs_window_open(XsWindow *window, XsHistory *history, XsRead *const *entries,
						   size_t count, XsBytes from, size_t bytes);

extern void xs_window_close(XsWindow *window);

#endif
