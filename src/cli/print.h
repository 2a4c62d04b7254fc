/*
 * print.h
 *	  Prints results, reports and errors, as text and as JSON.
 */
#ifndef CLI_PRINT_H
#define CLI_PRINT_H

#include <stdio.h>

#include "cli/invocation.h"

/* Keeps the codes of the last call's failure for print_error(), which further calls would clear. */
extern void keep_cause(Invocation *invocation);

/*
 * Prints an error to standard error, adds it to the JSON output if there is one, and returns
 * status.
 */
extern xmlsync_status print_error(Invocation *invocation, xmlsync_status status, const char *format,
								  ...) __attribute__((format(printf, 3, 4)));

/* Prints a line to standard error, after the program's name. */
extern void print_note(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Prints a JSON value on one line. */
extern void print_json(const json_t *value);

/* Prints each item of a result, as XML or as its value. */
extern void print_result(const Invocation *invocation, const xmlsync_result *result);

/* Adds the ts, the type, and the nodes or value of an XPath result to a JSON object. */
extern void add_result(json_t *object, const xmlsync_result *result);

/* Prints each stale read of a transaction with its old and new answer, and then the edits. */
extern void print_conflicts(FILE *out, const json_t *transaction);

/* Prints the place of a conflict of a three-way merge, and what each version has there. */
extern void print_merge_conflict(const json_t *conflict);

/* Prints whether a transaction was committed or refused, and for a refusal why. */
extern void print_verdict(const json_t *verdict);

/* Prints the documents, transactions and watches of a report from xmlsync_report(). */
extern void print_status(const json_t *report);

/* Prints the versions from xmlsync_history(), one on each line. */
extern void print_history(const json_t *versions);

/* Loops over the items of a JSON array, which may be NULL. */
#define FOR_EACH(item, array)                                                                      \
	for (size_t item##_index = 0; ((item) = json_array_get(array, item##_index)); item##_index++)

/* Returns the string under a key, or "" if there is none. */
static inline const char *
text_at(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));

	return text ? text : "";
}

/* Returns the integer under a key, or 0 if there is none. */
static inline long long
number_at(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

/* Prints a read of xmlsync_resolve()'s report, with its answers then and now. */
extern void print_changed_read(const json_t *read);

#endif
