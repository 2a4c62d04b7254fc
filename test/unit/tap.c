/*
 * tap.c
 *	  Test cases, printed as TAP, and the seeded generator that they draw from.
 */
#include "tap.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static int cases;
static int failures;
static uint64_t state;

static uint64_t
setting(const char *name)
{
	const char *value = getenv(name);

	return value && *value ? strtoull(value, NULL, 10) : 1;
}

static void
run_body(void *body)
{
	(*(void (**)(void)) body)();
}

static void
run_rounds(const char *name, size_t rounds, void (*body)(void))
{
	uint64_t seed = setting("XMLSYNC_SEED");
	const Failure *failure = NULL;

	for (size_t i = 0; i < rounds && !failure; i++)
	{
		state = seed + i;
		if ((failure = host_call(run_body, &body)) != NULL)
			printf("# %s, with XMLSYNC_SEED=%" PRIu64 "\n", failure->message, seed + i);
	}
	failures += failure != NULL;
	printf("%s %d - %s", failure ? "not ok" : "ok", ++cases, name);
	if (rounds > 1)
		printf(" (%zu rounds from seed %" PRIu64 ")", rounds, seed);
	printf("\n");
	(void) fflush(stdout);
}

void
tap_case(const char *name, void (*body)(void))
{
	run_rounds(name, 1, body);
}

void
tap_property(const char *name, size_t rounds, void (*body)(void))
{
	uint64_t scale = setting("XMLSYNC_TEST_SCALE");

	run_rounds(name, rounds * XS_MAX(scale, 1), body);
}

int
tap_done(void)
{
	printf("1..%d\n", cases);
	(void) fflush(stdout);
	return failures > 0;
}

void
require_same(const char *got, const char *expected, const char *context)
{
	if (strcmp(got, expected) == 0)
		return;

	size_t common = xs_common(xs_cstring(got), xs_cstring(expected));
	size_t from = common > 200 ? common - 200 : 0;

	host_break(__FILE__, __LINE__, "%s\ngot, from byte %zu:\n%.500s\nexpected:\n%.500s", context,
			   from, got + from, expected + from);
}

void
require_error(void (*body)(void *arg), const void *arg, XsError error, const char *words)
{
	const Failure *failure = xs_try(body, (void *) arg);

	require(failure, "no error, where one with \"%s\" was expected", words);
	require(failure->error == error && strstr(failure->message, words),
			"got error %d, \"%s\"\nexpected error %d with \"%s\"", failure->error, failure->message,
			error, words);
}

/* SplitMix64, whose streams from neighbouring seeds are unrelated. */
uint64_t
random_bits(void)
{
	uint64_t bits = state += UINT64_C(0x9E3779B97F4A7C15);

	bits = (bits ^ (bits >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
	bits = (bits ^ (bits >> 27)) * UINT64_C(0x94D049BB133111EB);
	return bits ^ (bits >> 31);
}
