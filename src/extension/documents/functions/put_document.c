/*
 * put_document.c
 *	  put_document, put_with_dtd and drop_document.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"

#include "extension/documents/functions/new_content.h"
#include "extension/pg/group_commit.h"
#include "extension/documents/store/run_table.h"
#include "extension/documents/access.h"
#include "extension/pg/call.h"
#include "extension/documents/pruner.h"

typedef struct Put
{
	XsBytes name;
	XsInput content;
	XsBytes dtd; /* no data if the document keeps the one that it has */
	NullableDatum if_ts;
} Put;

/* newest is 0 if there is no such document. */
static void
check_if_ts(const Put *put, int64 newest)
{
	if (put->if_ts.isnull || (newest && DatumGetInt64(put->if_ts.value) == newest))
		return;
	group_commit_await();
	ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
			errmsg("ts " INT64_FORMAT " is not the newest version of document \"%.*s\"",
				   DatumGetInt64(put->if_ts.value), XS_QUOTE(put->name)),
			newest ? errdetail("The newest is " INT64_FORMAT ".", newest)
				   : errdetail("The document does not exist."));
}

/* Returns 0 if another transaction got to the document's row first. */
static int64
create(const Put *put, Store *store)
{
	XsInput content = put->content;

	check_if_ts(put, 0);

	Document *document =
		document_create(store, put->name, GetUserId(), commit_log_first_ts(), put->dtd);

	if (document == NULL)
		return 0;
	content.entities = &(XsEntities){.dtd = document_dtd(document)};
	commit_log_add_first(document, run_table_load(document, &content));
	return document->born;
}

/* Returns 0 in the same case. */
static int64
overwrite(const Put *put, Document *document)
{
	XsInput content = put->content;

	access_require(document, ACCESS_WRITE);

	bool sets_dtd = put->dtd.data && !xs_equal(put->dtd, document_dtd(document));

	if (!document_lock(document, document->snapshot,
					   sets_dtd ? LockTupleExclusive : LockTupleNoKeyExclusive))
		return 0;

	DocumentVersions *versions =
		versions_open(document, store_transaction_snapshot(document->store));

	versions_require_current(versions);
	check_if_ts(put, versions->newest.ts);
	if (sets_dtd)
	{
		document->dtd = put->dtd.len > 0 ? bytes_datum(put->dtd) : 0;
		document_update(document);
	}
	content.entities = &(XsEntities){.dtd = document_dtd(document)};
	return new_content_save(versions, xs_parse_source, &content, (XsBytes){0});
}

static Datum
put_document(FunctionCallInfo fcinfo, bool decoded, bool with_dtd)
{
	call_require_writable(with_dtd ? "put_with_dtd()" : "put_document()");

	Put put = {.name = call_bytes(fcinfo, 0, "document"),
			   .content = {.bytes = call_bytes(fcinfo, 1, "content"),
						   .decoded = decoded,
						   .what = "document"},
			   .if_ts = fcinfo->args[2 + with_dtd]};
	Store *store = store_open();
	int64 ts = 0;

	if (with_dtd)
		xs_dtd_check(put.dtd = call_bytes(fcinfo, 2, "dtd"));
	pruner_start_if_needed(store);
	while (ts == 0)
	{
		Document *document = document_find(store, store_transaction_snapshot(store), put.name);

		CHECK_FOR_INTERRUPTS();
		ts = document ? overwrite(&put, document) : create(&put, store);
	}
	store_close(store);
	PG_RETURN_INT64(ts);
}

SQL_FUNCTION(xmlsync_put_text)
{
	return put_document(fcinfo, true, false);
}

SQL_FUNCTION(xmlsync_put_bytes)
{
	return put_document(fcinfo, false, false);
}

SQL_FUNCTION(xmlsync_put_text_with_dtd)
{
	return put_document(fcinfo, true, true);
}

SQL_FUNCTION(xmlsync_put_bytes_with_dtd)
{
	return put_document(fcinfo, false, true);
}

SQL_FUNCTION(xmlsync_drop_document)
{
	call_require_writable("drop_document()");

	Store *store = store_open();
	Document *document = access_exclusively(store, call_bytes(fcinfo, 0, "document"), ACCESS_OWN);

	versions_require_current(versions_open(document, store_transaction_snapshot(store)));
	document_delete(document);
	store_close(store);
	PG_RETURN_VOID();
}
