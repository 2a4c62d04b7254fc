/*
 * call.h
 *	  What the SQL functions share: reading arguments and returning rows.
 */
#ifndef PG_CALL_H
#define PG_CALL_H

#include "fmgr.h"

#include "core/xml/event.h"
#include "extension/pg/group_commit.h"
#include "extension/pg/table.h"

/*
 * Defines a function that SQL can call.  With assertions, the body runs under a check that it does
 * not return a version that a crash could still erase.
 */
#ifdef USE_ASSERT_CHECKING
#define SQL_FUNCTION(name)                                                                         \
	static Datum name##_body(PG_FUNCTION_ARGS);                                                    \
	PGDLLEXPORT Datum name(PG_FUNCTION_ARGS);                                                      \
	PG_FUNCTION_INFO_V1(name);                                                                     \
	Datum name(PG_FUNCTION_ARGS)                                                                   \
	{                                                                                              \
		return group_commit_checked_call(name##_body, fcinfo);                                     \
	}                                                                                              \
	static Datum name##_body(PG_FUNCTION_ARGS)
#else
#define SQL_FUNCTION(name)                                                                         \
	PGDLLEXPORT Datum name(PG_FUNCTION_ARGS);                                                      \
	PG_FUNCTION_INFO_V1(name);                                                                     \
	Datum name(PG_FUNCTION_ARGS)
#endif

/* These two raise an error at a null, which is never taken to mean "nothing to do". */
extern Datum call_argument(FunctionCallInfo fcinfo, int number, const char *name);
extern XsBytes call_bytes(FunctionCallInfo fcinfo, int number, const char *name);

/* No data at a null. */
extern XsBytes call_optional_bytes(FunctionCallInfo fcinfo, int number);

/* Raises the usual error in a read-only transaction or on a standby. */
extern void call_require_writable(const char *function);

/* Prepares a set-returning function's result, and adds a row to it. */
extern void call_begin_rows(FunctionCallInfo fcinfo, int columns);
extern void call_add_row(FunctionCallInfo fcinfo, Row *row);

#endif
