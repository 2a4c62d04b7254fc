/*
 * run_sequence.c
 *	  The codec of sequences of runs.
 */
#include "core/compression/run_sequence.h"

#define SEQUENCE_FORMAT 1

static void
add_counted(XsBuf *out, XsBytes bytes)
{
	xs_buf_varint(out, bytes.len);
	xs_buf_add(out, bytes);
}

void
xs_run_sequence_add(XsBuf *sequence, XsBytes fence, XsBytes run)
{
	if (sequence->len == 0)
		xs_buf_byte(sequence, SEQUENCE_FORMAT);
	add_counted(sequence, fence);
	add_counted(sequence, run);
}

XsRunSequence
xs_run_sequence_open(XsBytes sequence, XsBytes low)
{
	bool known = sequence.len > 0 && sequence.data[0] == SEQUENCE_FORMAT;

	return (XsRunSequence){.rest = known ? xs_tail(sequence, 1) : XS_EMPTY, .fence = low};
}

static bool
take_counted(XsBytes *rest, XsBytes *taken)
{
	uint64_t len;

	if (!xs_take_varint(rest, &len) || len == 0 || len > rest->len)
		return false;
	*taken = xs_head(*rest, len);
	*rest = xs_tail(*rest, len);
	return true;
}

bool
xs_run_sequence_next(XsRunSequence *reader)
{
	reader->low = reader->fence;
	return take_counted(&reader->rest, &reader->fence) && take_counted(&reader->rest, &reader->run);
}
