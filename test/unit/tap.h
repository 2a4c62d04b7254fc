/*
 * tap.h
 *	  Test cases, printed as TAP, and the seeded generator that they draw from.
 *
 * Each round of a case is one host call, and passes unless it raises an error or breaks a
 * requirement.  XMLSYNC_SEED (1) is the seed of a case's first round, and each further round takes
 * the next, so the seed that a failure prints repeats it at once.  XMLSYNC_TEST_SCALE (1)
 * multiplies the rounds.
 */
#ifndef TEST_TAP_H
#define TEST_TAP_H

#include "host.h"

extern void tap_case(const char *name, void (*body)(void));
extern void tap_property(const char *name, size_t rounds, void (*body)(void));

/* Prints the plan, and gives the program's exit status. */
extern int tap_done(void);

extern void require_same(const char *got, const char *expected, const char *context);

/* Requires that body(arg) raises this error, with these words in its message. */
extern void require_error(void (*body)(void *arg), const void *arg, XsError error,
						  const char *words);

extern uint64_t random_bits(void);

static inline size_t
random_below(size_t bound)
{
	return bound ? random_bits() % bound : 0;
}

static inline bool
one_in(size_t n)
{
	return random_below(n) == 0;
}

#define PICK(...)                                                                                  \
	((const char *[]){                                                                             \
		__VA_ARGS__}[random_below(sizeof((const char *[]){__VA_ARGS__}) / sizeof(const char *))])

#endif
