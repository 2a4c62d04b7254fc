/*
 * call.c
 *	  What the SQL functions share.
 */
#include "postgres.h"

#include "funcapi.h"
#include "miscadmin.h"
#include "utils/tuplestore.h"

#include "extension/pg/call.h"

Datum
call_argument(FunctionCallInfo fcinfo, int number, const char *name)
{
	if (PG_ARGISNULL(number))
		ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
				errmsg("argument \"%s\" must not be null", name));
	return PG_GETARG_DATUM(number);
}

XsBytes
call_bytes(FunctionCallInfo fcinfo, int number, const char *name)
{
	return datum_bytes(call_argument(fcinfo, number, name));
}

XsBytes
call_optional_bytes(FunctionCallInfo fcinfo, int number)
{
	return PG_ARGISNULL(number) ? (XsBytes){0} : datum_bytes(PG_GETARG_DATUM(number));
}

void
call_require_writable(const char *function)
{
	PreventCommandIfReadOnly(function);
	PreventCommandIfParallelMode(function);
}

void
call_begin_rows(FunctionCallInfo fcinfo, int columns)
{
	InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
	if (((ReturnSetInfo *) fcinfo->resultinfo)->setDesc->natts != columns)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("function is not declared as this release of xmlsync expects"),
				errhint("After installing a new release, run ALTER EXTENSION xmlsync UPDATE."));
}

void
call_add_row(FunctionCallInfo fcinfo, Row *row)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;

	CHECK_FOR_INTERRUPTS();
	tuplestore_putvalues(result->setResult, result->setDesc, row->values, row->nulls);
}
