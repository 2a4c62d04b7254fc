/*
 * convert_step.c
 *	  The SQL function by which an operator converts an old document.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "extension/documents/access.h"
#include "extension/documents/history/convert.h"
#include "extension/pg/call.h"
#include "extension/pg/jsonb.h"

/* A step holds the pages that it changes in memory. */
#define MAX_RECORDS 100000

/* Returns the document locked, or NULL if there is nothing to convert in it now. */
static Document *
lock_if_due(Store *store, XsBytes name)
{
	for (;;)
	{
		Snapshot snapshot = store_transaction_snapshot(store);
		Document *document = access_document(store, snapshot, name, ACCESS_OWN);

		if (!convert_is_due(document))
			return NULL;
		if (document_lock_in_turn(document, snapshot))
			return document;
		CHECK_FOR_INTERRUPTS();
	}
}

/* xmlsync.convert_step(): takes one step of a document's conversion, if there is one to take. */
SQL_FUNCTION(xmlsync_convert_step)
{
	call_require_writable("convert_step()");

	XsBytes name = call_bytes(fcinfo, 0, "document");
	int records = DatumGetInt32(call_argument(fcinfo, 1, "records"));

	if (records < 1 || records > MAX_RECORDS)
		bad_argument("\"records\" must be between 1 and %d, not %d", MAX_RECORDS, records);

	Store *store = store_open();
	Document *document = lock_if_due(store, name);

	if (document)
		convert_step(document, records);
	store_close(store);
	PG_RETURN_BOOL(document != NULL);
}
