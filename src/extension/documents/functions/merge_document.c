/*
 * merge_document.c
 *	  merge_document, revert_commit and compare.
 *
 * A merge holds the document's lock from before it reads the newest version, as put_document does.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/json.h"

#include "core/edit/patch_write.h"
#include "core/threeway/threeway.h"
#include "extension/documents/access.h"
#include "extension/documents/entries.h"
#include "extension/documents/functions/new_content.h"
#include "extension/documents/pruner.h"
#include "extension/documents/request.h"
#include "extension/documents/store/run_table.h"
#include "extension/pg/call.h"
#include "extension/pg/jsonb.h"

typedef struct MergeRequest
{
	XsBytes name;
	XsInput content; /* no data if mine is the version before the base */
	int64 base_ts;
	XsBytes prefer; /* no data if conflicts refuse the request */
	XsBytes id;
	RequestOutcome outcome; /* its field "added" holds the conflicts, as JSON */
} MergeRequest;

/* Returns a retained version, or raises an error that names the argument. */
static XsPast *
retained_version(DocumentVersions *versions, int64 ts, const char *argument)
{
	XsPast *past = versions->history.past(&versions->history, ts);

	if (past == NULL)
		ereport(
			ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("%s " INT64_FORMAT " is not a retained version of document \"%.*s\"", argument,
				   ts, XS_QUOTE(versions->document->name)),
			errhint(
				"The view xmlsync.history lists the versions, and xmlsync.set_retention() keeps them longer."));
	return past;
}

static void
append_member(StringInfo out, const char *start, XsBytes value)
{
	appendStringInfoString(out, start);
	if (value.data)
		escape_json(out, pnstrdup((const char *) value.data, value.len));
	else
		appendStringInfoString(out, "null");
}

static XsBytes
conflicts_as_json(const XsConflicts *conflicts)
{
	StringInfoData out;

	initStringInfo(&out);
	appendStringInfoChar(&out, '[');
	for (size_t i = 0; i < conflicts->listed.count; i++)
	{
		const XsConflict *conflict = &conflicts->listed.items[i];

		append_member(&out, i ? ",{\"path\":" : "{\"path\":", conflict->path);
		append_member(&out, ",\"base\":", conflict->values[XS_BASE]);
		append_member(&out, ",\"theirs\":", conflict->values[XS_THEIRS]);
		append_member(&out, ",\"mine\":", conflict->values[XS_MINE]);
		appendStringInfoChar(&out, '}');
	}
	appendStringInfoChar(&out, ']');
	return xs_bytes(out.data, out.len);
}

/* Completes a merge that has my side with the other two, and fills in the outcome. */
static void
merge_with_newest(MergeRequest *request, DocumentVersions *versions, XsPast *base,
				  XsThreeWay *merge)
{
	merge->views[XS_THEIRS] = versions->history.view;
	merge->views[XS_BASE] = base->view(base);
	merge->doctypes[XS_THEIRS] = xs_stored_doctype(merge->views[XS_THEIRS]);
	merge->doctypes[XS_BASE] = xs_stored_doctype(merge->views[XS_BASE]);
	merge->keeps_keys[XS_THEIRS] = true;
	merge->conflicts.winner = xs_is(request->prefer, "mine") ? XS_MINE : XS_THEIRS;
	xs_three_way(merge);
	request->outcome.added = conflicts_as_json(&merge->conflicts);
	request->outcome.ts = versions->newest.ts;
	if (merge->conflicts.count > 0 && request->prefer.data == NULL)
		request->outcome.verdict = XS_CONFLICT;
	else
		request->outcome.ts = new_content_save(versions, xs_three_way_source, merge, request->id);
}

static void
merge_content(MergeRequest *request, DocumentVersions *versions)
{
	XsPast *base = retained_version(versions, request->base_ts, "base_ts");
	XsInput content = request->content;

	content.entities = &(XsEntities){.dtd = document_dtd(versions->document)};
	if (base->same)
	{
		request->outcome.ts = new_content_save(versions, xs_parse_source, &content, request->id);
		return;
	}

	/* The content's names go to a draft of their own, since those that lose must not be stored. */
	XsView *names = xs_draft_make(versions->history.view);
	Spool *mine = spool_fill(xs_parse_source, &content, names);

	merge_with_newest(request, versions, base,
					  &(XsThreeWay){.views[XS_MINE] = spool_view(mine),
									.doctypes[XS_MINE] = xs_stored_doctype(names)});
	spool_close(mine);
}

static void
merge_version_before(MergeRequest *request, DocumentVersions *versions)
{
	XsPast *base = retained_version(versions, request->base_ts, "ts");
	Version before;

	if (!commit_log_find(versions->commit_log, versions->document, request->base_ts - 1, false,
						 &before))
		bad_argument("version " INT64_FORMAT
					 " of document \"%.*s\" cannot be undone, since none before it is retained",
					 request->base_ts, XS_QUOTE(request->name));

	XsPast *past = retained_version(versions, before.ts, "ts");
	XsView *mine = past->view(past);

	merge_with_newest(request, versions, base,
					  &(XsThreeWay){.views[XS_MINE] = mine,
									.doctypes[XS_MINE] = xs_stored_doctype(mine),
									.keeps_keys[XS_MINE] = true});
}

/* Returns false if the document's row changed during the wait for the lock. */
static bool
decide(MergeRequest *request, Document *document)
{
	if (!document_lock(document, document->snapshot, LockTupleNoKeyExclusive))
		return false;

	DocumentVersions *versions =
		versions_open(document, store_transaction_snapshot(document->store));

	versions_require_current(versions);
	request->outcome.verdict = XS_COMMITTED;
	request->outcome.added = XS_LITERAL("[]");
	(request->content.bytes.data ? merge_content : merge_version_before)(request, versions);
	return true;
}

/* Runs a request once.  Returns false if the caller must try again. */
static bool
attempt(MergeRequest *request, Store *store)
{
	Document *document =
		access_document(store, store_transaction_snapshot(store), request->name, ACCESS_WRITE);
	RequestOutcome recorded;
	bool done = true;

	if (request->id.data == NULL)
		return decide(request, document);
	if (request_lock(document, request->id, &recorded))
	{
		request_require_same(request->id, recorded.digest, request->outcome.digest);
		request->outcome = recorded;
	}
	else if ((done = decide(request, document)))
		request_record(document, request->id, &request->outcome);
	request_unlock(document, request->id);
	return done;
}

/* Runs a call whose arguments from one on are a ts, "prefer" and a request id. */
static Datum
run_request(FunctionCallInfo fcinfo, XsInput content, int ts_argument)
{
	MergeRequest request = {.name = call_bytes(fcinfo, 0, "document"),
							.content = content,
							.base_ts = DatumGetInt64(call_argument(
								fcinfo, ts_argument, content.bytes.data ? "base_ts" : "ts")),
							.prefer = call_optional_bytes(fcinfo, ts_argument + 1),
							.id = call_optional_bytes(fcinfo, ts_argument + 2),
							.outcome.stale = entries_stale(&(Entries){0})};

	if (request.prefer.data && !xs_is(request.prefer, "mine") && !xs_is(request.prefer, "theirs"))
		bad_argument("prefer must be \"mine\" or \"theirs\", not \"%.*s\"",
					 XS_QUOTE(request.prefer));
	if (request.id.data)
		request.outcome.digest =
			request_digest((XsBytes[]){xs_cstring(psprintf("merge " INT64_FORMAT, request.base_ts)),
									   request.prefer, request.content.bytes},
						   3);
	call_begin_rows(fcinfo, 3);

	Store *store = store_open();

	store_advance(store);
	pruner_start_if_needed(store);
	while (!attempt(&request, store))
		CHECK_FOR_INTERRUPTS();
	store_close(store);

	char *conflicts =
		pnstrdup((const char *) request.outcome.added.data, request.outcome.added.len);

	call_add_row(fcinfo,
				 &(Row){.values = {BoolGetDatum(request.outcome.verdict == XS_COMMITTED),
								   Int64GetDatum(request.outcome.ts),
								   DirectFunctionCall1(jsonb_in, CStringGetDatum(conflicts))}});
	return (Datum) 0;
}

static Datum
merge_document(FunctionCallInfo fcinfo, bool decoded)
{
	call_require_writable("merge_document()");
	return run_request(fcinfo,
					   (XsInput){.bytes = call_bytes(fcinfo, 1, "content"),
								 .decoded = decoded,
								 .what = "document"},
					   2);
}

/* xmlsync.revert_commit(): undoes one commit, and keeps the later ones. */
SQL_FUNCTION(xmlsync_revert_commit)
{
	call_require_writable("revert_commit()");
	return run_request(fcinfo, (XsInput){0}, 1);
}

/* xmlsync.merge_document() for text and xml. */
SQL_FUNCTION(xmlsync_merge_text)
{
	return merge_document(fcinfo, true);
}

/* xmlsync.merge_document() for bytea. */
SQL_FUNCTION(xmlsync_merge_bytes)
{
	return merge_document(fcinfo, false);
}

/* xmlsync.compare(): returns the patch from the version as of one ts to that as of another. */
SQL_FUNCTION(xmlsync_compare)
{
	Store *store = store_open();
	DocumentVersions *versions = access_for_reading(store, call_bytes(fcinfo, 0, "document"));
	int64 from =
		versions_require_as_of(versions, DatumGetInt64(call_argument(fcinfo, 1, "from_ts")));
	int64 to = PG_ARGISNULL(2) ? versions->newest.ts
							   : versions_require_as_of(versions, PG_GETARG_INT64(2));
	XsKeyList changed = {0};
	XsBuf out = {0};

	versions_rewind(versions, Max(from, to));

	XsPast *earlier = retained_version(versions, Min(from, to), "ts");
	XsView *views[] = {earlier->view(earlier), versions->history.view};

	xs_history_differences(&versions->history, earlier, XS_ROOT_KEY, xs_key_list_add, &changed);
	datum_buf_reset(&out);
	xs_patch_write(&out, views[from > to], views[from <= to], &changed, (XsPatchOptions){0});
	store_close(store);
	return datum_buf_finish(&out);
}
