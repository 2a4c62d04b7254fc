/*
 * run_sequence.h
 *	  Neighbouring runs in one string, which is the content of an undo run.
 *
 * It is a format byte and then, for each run in order, the fence and the run or its stub, both
 * after their length as a varint.
 */
#ifndef XS_COMPRESSION_RUN_SEQUENCE_H
#define XS_COMPRESSION_RUN_SEQUENCE_H

#include "core/base/bytes.h"

/* Reads a sequence. */
typedef struct XsRunSequence
{
	XsBytes rest; /* empty after the last run */
	XsBytes low;
	XsBytes fence;
	XsBytes run; /* may be a stub */
} XsRunSequence;

/* Appends a run to a sequence, which begins as an empty buffer. */
extern void xs_run_sequence_add(XsBuf *sequence, XsBytes fence, XsBytes run);

/* Starts before the first run, whose keys lie above low.  A sequence of another format has no runs.
 */
extern XsRunSequence xs_run_sequence_open(XsBytes sequence, XsBytes low);

/* Moves to the next run.  Returns false if there is none, or it is malformed. */
extern bool xs_run_sequence_next(XsRunSequence *reader);

#endif
