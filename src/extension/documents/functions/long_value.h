/*
 * long_value.h
 *	  Keeps a long value in the session's memory while it is sent in parts.
 *
 * The store can read a value only whole, so each part would otherwise cost as much as all of them.
 * A version never changes, so what is kept is never out of date.  A session keeps one value.
 */
#ifndef FUNCTIONS_LONG_VALUE_H
#define FUNCTIONS_LONG_VALUE_H

#include "core/diff/diff.h"
#include "extension/documents/history/versions.h"

/* Returns the long value that a token lies inside, or NULL.  The token may be empty. */
extern XsLongValue *long_value_for(DocumentVersions *versions, XsBytes token);

/* Frees the value once all of it has been sent. */
extern void long_value_release_if_sent(void);

#endif
