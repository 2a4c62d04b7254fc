/*
 * fuzz_stub.c
 *	  Any bytes are refused as the content of an undo run, or give runs and stubs that lie inside
 *them.
 */
#include "core/compression/run_sequence.h"
#include "core/compression/stub.h"
#include "driver.h"

const unsigned fuzz_errors = 0;

/* A stub that passes is written again as an equal one, and its head makes a sound run. */
static void
check_stub(XsBytes stub, XsBytes low, XsBytes fence)
{
	XsExtents extents = {0};
	XsExtents again = {0};
	XsBytes head;
	XsBytes head_again;
	XsBuf written = {0};
	XsBuf run = {0};

	if (!xs_stub_read(stub, &head, &extents))
		return;
	xs_stub_write(&written, head, &extents);
	assume(xs_stub_read(xs_buf_bytes(&written), &head_again, &again));
	assume(xs_equal(head, head_again) && again.count == extents.count);
	assume(memcmp(again.items, extents.items, extents.count * sizeof(XsExtent)) == 0);

	size_t len = xs_extents_length(&extents);

	if (!xs_stub_head_valid(head, len, low, fence) || len > XS_MEGABYTE)
		return;
	xs_buf_add(&run, head);
	xs_buf_add(&run, xs_bytes(memset(xs_alloc(len + 1), 'x', len), len));
	assume(xs_run_fault(xs_buf_bytes(&run), low, fence) == NULL);
}

void
fuzz(XsBytes input)
{
	for (XsRunSequence runs = xs_run_sequence_open(input, XS_EMPTY); xs_run_sequence_next(&runs);)
	{
		assume(runs.run.data + runs.run.len <= input.data + input.len);
		if (xs_is_stub(runs.run))
			check_stub(runs.run, runs.low, runs.fence);
		else
			xs_run_fault(runs.run, runs.low, runs.fence);
	}
}
