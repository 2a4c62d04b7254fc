/*
 * driver.c
 *	  libFuzzer's entry: one host call an input, with caps on memory and work.
 */
#include "driver.h"

#include <stdio.h>
#include <stdlib.h>

#define MAX_BYTES (64 * XS_MEGABYTE)
#define MAX_POLLS 20000

const char *const fuzz_document =
	"<!DOCTYPE r [<!ATTLIST a id ID #IMPLIED>]><!--c-->"
	"<r xmlns:p='urn:p' xml:lang='en'><a id='x' n='1'>1<b>2</b> <b n='2.0'/></a> "
	"<p:a p:n='x'><?k 2?><a id='y'>x</a></p:a><b xmlns='urn:q'><b xmlns=''>1<!--c-->2</b></b></r>";

extern int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void
run_capped(void *input)
{
	host_limit(MAX_BYTES, MAX_POLLS);
	fuzz(*(XsBytes *) input);
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	XsBytes input = xs_bytes(data, size);
	const Failure *failure = host_call(run_capped, &input);

	if (failure &&
		(failure->broken || !(RAISES(failure->error) & (fuzz_errors | RAISES(XS_LIMIT)))))
	{
		printf("%s\n", failure->message);
		(void) fflush(stdout);
		abort();
	}
	return 0;
}
