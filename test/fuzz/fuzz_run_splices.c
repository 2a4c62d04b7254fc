/*
 * fuzz_run_splices.c
 *	  Any bytes as a stored run with splices, and as the runs that replace it.
 *
 * Whatever is stored, the bytes that are written in its place must read as the new run.
 */
#include "driver.h"
#include "extension/documents/store/run_splices.h"

const unsigned fuzz_errors = 0;

#define EDITS 40

/* Replaces up to three bytes of a run, after its first, as a byte of the input says. */
static void
edit(XsBuf *run, uint8_t how)
{
	size_t at = 1 + (size_t) how * 7 % run->len;
	size_t removed = XS_MIN((size_t) how & 3, run->len - at);

	memmove(run->data + at, run->data + at + removed, run->len - at - removed);
	run->len -= removed;
	xs_buf_insert(run, at, xs_bytes("abc", how >> 6));
}

void
fuzz(XsBytes input)
{
	XsBuf stored = {0};
	XsBuf buffer = {0};
	XsBuf run = {0};
	XsBytes first = run_splices_apply(input, &buffer);

	assume(first.len <= input.len);
	xs_buf_set(&stored, input);
	xs_buf_set(&run, first.len > 0 ? first : XS_LITERAL("\1"));
	run.data[0] = 1;
	for (size_t i = 0; i < XS_MIN(input.len, EDITS); i++)
	{
		edit(&run, input.data[i]);
		if (input.data[i] & 4)
			continue;

		size_t room = input.data[i] == ' ' ? run.len : SIZE_MAX;
		XsBytes next = run_splices_add(xs_buf_bytes(&stored), xs_buf_bytes(&run), room, &buffer);

		assume(next.len <= room);
		xs_buf_set(&stored, next);
		assume(xs_equal(run_splices_apply(xs_buf_bytes(&stored), &buffer), xs_buf_bytes(&run)));
	}
}
