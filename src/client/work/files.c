/*
 * files.c
 *	  The way of a checked-in file to the server.
 *
 * The file is merged here, with the copy, and only the difference to the copy is sent.  The server
 * refuses that if a commit has come between, and the file is then merged again.  As with a
 * transaction, the request has an id, and is saved before it leaves.
 *
 * Once a text has committed, it is the file's base.  The next merge thus takes all that others have
 * done as their changes, until the file itself has been brought up to date.
 */
#include "client/work/files.h"

#include "client/engine/verdict.h"
#include "client/work/whole.h"
#include "core/edit/patch_write.h"
#include "core/edit/reconcile.h"
#include "core/threeway/threeway.h"
#include "core/xml/build.h"
#include "core/xml/serialize.h"

#define MAX_MERGES 8

/* After so many refusals, a patch may pass commits to other nodes, or it might never get a turn. */
#define STRICT_MERGES 2

/* The SQLSTATE of merge_document() for a base that is no longer retained. */
#define NOT_RETAINED "22023"

/* The work on one file in one step. */
typedef struct Sending
{
	OpenDocument *doc;
	Checkout *checkout;
	json_t *notes;
	json_t *row; /* the reply */
} Sending;

XsBytes
files_text_of(XsView *view)
{
	XsBuf text = {0};

	xs_write_document(&text, view);
	return xs_buf_bytes(&text);
}

static json_t *
conflicts_of(const Checkout *checkout)
{
	return checkout->conflicts.len > 0 ? json_read(checkout->conflicts) : json_own(json_array());
}

static json_t *
describe(const Checkout *checkout)
{
	json_t *report = json_own(json_object());

	json_put(report, "file", json_string(checkout->file));
	json_put(report, "state",
			 json_string(checkout->request_id.len > 0 ? "sent"
						 : checkout->reason.len > 0	  ? "refused"
						 : checkout->checked_in		  ? "queued"
													  : "checked out"));
	json_put(report, "reason",
			 checkout->reason.len > 0 ? json_from_bytes(checkout->reason) : json_null());
	json_put(report, "conflicts", json_incref(conflicts_of(checkout)));
	return report;
}

json_t *
files_describe(OpenDocument *doc)
{
	Checkouts checkouts = checkouts_of(doc->handle->cache, doc->copy->document);
	json_t *reports = json_own(json_array());

	for (size_t i = 0; i < checkouts.count; i++)
		json_push(reports, json_incref(describe(checkouts.items[i])));
	return json_incref(reports);
}

/* Saves a checkout, and adds its verdict.  ts is the committed version, or 0 for a refusal. */
static void
conclude(const Sending *sending, int64_t ts)
{
	json_t *verdict = describe(sending->checkout);

	checkout_save(sending->checkout);
	cache_save(sending->checkout->cache);
	json_object_del(verdict, "state");
	json_put(verdict, "document", json_string(sending->checkout->document));
	json_put(verdict, "committed", json_boolean(ts != 0));
	json_put(verdict, "ts", ts ? json_integer(ts) : json_null());
	json_push(sending->doc->handle->verdicts, json_incref(verdict));
	json_put(sending->notes, "refused", json_boolean(ts == 0));
}

static void
refuse(const Sending *sending, XsBytes reason)
{
	sending->checkout->reason = reason;
	conclude(sending, 0);
}

/* Makes a text that has committed the base.  The file may have been checked in again meanwhile. */
static void
accept_text(const Sending *sending, XsBytes text, int64_t ts)
{
	Checkout *checkout = sending->checkout;

	checkout_set_text(checkout, TEXT_BASE, text);
	checkout_set_text(checkout, TEXT_OFFERED, XS_EMPTY);
	checkout->checked_in =
		checkout->checked_in && !xs_equal(checkout_text(checkout, TEXT_MINE), text);
	if (!checkout->checked_in)
		checkout_set_text(checkout, TEXT_MINE, XS_EMPTY);
	checkout->choices.len = 0;
	checkout->winner_ts = 0;
	checkout->committed_ts = ts;
	conclude(sending, ts);
}

static XsSide
chosen_winner(void *checkout, const XsConflict *conflict)
{
	size_t mark = json_mark();
	XsSide winner = XS_THEIRS;

	choices_find(&((Checkout *) checkout)->choices, json_own(conflict_describe(conflict)), &winner);
	json_release(mark);
	return winner;
}

/* Lists in the checkout the conflicts that have no winner, and returns whether there are any. */
static bool
note_conflicts(Checkout *checkout, const XsConflicts *conflicts, bool rest_has_winner)
{
	json_t *open = json_own(json_array());
	XsSide winner;

	for (size_t i = 0; i < conflicts->listed.count; i++)
	{
		json_t *conflict = json_own(conflict_describe(&conflicts->listed.items[i]));

		if (!choices_find(&checkout->choices, conflict, &winner))
			json_push(open, json_incref(conflict));
	}
	if (conflicts->count > conflicts->listed.count && !rest_has_winner)
	{
		XsBytes rest = xs_cstring(
			text_format("%zu more conflicts", conflicts->count - conflicts->listed.count));

		json_push(open, conflict_describe(&(XsConflict){XS_LITERAL("/"), {rest, rest, rest}}));
		json_put(json_array_get(open, json_array_size(open) - 1), "rest", json_true());
	}
	checkout->conflicts = json_array_size(open) > 0 ? json_write(open) : XS_EMPTY;
	return json_array_size(open) > 0;
}

static void
add_side(XsThreeWay *merge, XsSide side, XsBytes text, XsView *names)
{
	merge->views[side] = xs_build_view(
		xs_parse_source, &(XsInput){.bytes = text, .decoded = true, .what = "document"}, names);
	merge->doctypes[side] = xs_stored_doctype(names);
}

/* Returns a draft of the copy that has the file's changes, or NULL if conflicts are in the way. */
static XsView *
merge_into_copy(const Sending *sending, XsBytes mine)
{
	Checkout *checkout = sending->checkout;
	const Copy *copy = sending->doc->copy;
	XsView *names = xs_draft_make(copy->view);
	XsThreeWay merge = {.views[XS_THEIRS] = copy->view,
						.doctypes[XS_THEIRS] = xs_stored_doctype(copy->view),
						.conflicts = {.winner = checkout->winner ? XS_MINE : XS_THEIRS,
									  .choose = chosen_winner,
									  .arg = checkout}};

	add_side(&merge, XS_BASE, checkout_text(checkout, TEXT_BASE), names);
	add_side(&merge, XS_MINE, mine, names);
	xs_three_way(&merge);
	if (note_conflicts(checkout, &merge.conflicts, checkout->winner_ts == copy->ts))
		return NULL;

	XsView *draft = xs_draft_make(copy->view);

	xs_reconcile(copy->view, xs_build_view(xs_three_way_source, &merge, draft), draft,
				 XS_LOCAL_STAMP);
	return draft;
}

static void
note_key(void *keys, const XsRecord *before, const XsRecord *after)
{
	xs_key_list_add(keys, (before ? before : after)->key);
}

/*
 * Saves the request that takes the copy's version to a draft, or accepts a draft that changes
 * nothing.
 */
static void
prepare_request(const Sending *sending, XsView *draft, XsBytes mine)
{
	Checkout *checkout = sending->checkout;
	const Copy *copy = sending->doc->copy;
	bool old = task_peer_is_old(sending->doc->handle);
	XsPatchOptions options = {.ts = copy->ts, .splices = !old};
	XsKeyList changed = {0};
	XsBuf request = {0};

	xs_draft_changes(draft, note_key, &changed);

	size_t count = xs_patch_write(&request, copy->view, draft, &changed, options);

	/* No patch can do these two, so the whole document goes. */
	bool whole = count > XS_MAX_OPERATIONS ||
				 !xs_equal(xs_stored_doctype(draft), xs_stored_doctype(copy->view));

	if (count == 0 && !whole)
	{
		accept_text(sending, mine, copy->ts);
		return;
	}
	if (whole && old)
	{
		refuse(
			sending,
			XS_LITERAL(
				"a new DOCTYPE, or a change this large, needs a server and relays of release 0.3.0"));
		return;
	}
	checkout->request_id = xs_cstring(text_unique());
	checkout->sender = xs_cstring(task_principal(sending->doc->handle));
	checkout->request_ts = copy->ts;
	checkout->request_form = whole ? FORM_WHOLE
							 : json_number_at(sending->notes, "merges") < STRICT_MERGES
								 ? FORM_STRICT_PATCH
								 : FORM_PATCH;
	checkout_set_text(checkout, TEXT_SENT, mine);
	checkout_set_text(checkout, TEXT_PATCH, whole ? files_text_of(draft) : xs_buf_bytes(&request));
	checkout_save(checkout);
	json_put(sending->notes, "new request", json_from_bytes(checkout->request_id));
}

static void
merge(const Sending *sending)
{
	OpenDocument *doc = sending->doc;

	task_principal(doc->handle);
	whole_fetch(doc, true);
	fetch_confirm(doc);

	XsBytes mine = checkout_text(sending->checkout, TEXT_MINE);
	XsView *draft = merge_into_copy(sending, mine);

	sending->checkout->reason = XS_EMPTY;
	if (draft)
		prepare_request(sending, draft, mine);
	else
		refuse(sending, XS_LITERAL("conflict"));
}

static bool
is_new_request(const Sending *sending)
{
	return xs_equal(json_bytes(json_object_get(sending->notes, "new request")),
					sending->checkout->request_id);
}

/* Completes the arguments of the saved request, but for its text, and returns its operation. */
static Operation
describe_request(const Sending *sending, json_t *arguments)
{
	const Checkout *checkout = sending->checkout;
	json_int_t ts = checkout->request_ts;

	if (checkout->request_form == FORM_WHOLE)
	{
		json_put(arguments, "base_ts", json_integer(ts));
		return OP_MERGE;
	}
	json_put(arguments, "reads",
			 checkout->request_form == FORM_STRICT_PATCH
				 ? json_pack("[{ss sI}]", "xpath", "/", "ts", ts)
				 : json_array());
	json_put(arguments, "namespaces", json_object());
	return task_peer_is_old(sending->doc->handle) ? OP_COMMIT : OP_COMMIT_PATCH;
}

/* A request from an earlier call is first looked for in the history, which outlasts its verdict. */
static void
ask_commit(void *arg)
{
	Sending *sending = arg;
	Handle *handle = sending->doc->handle;
	Checkout *checkout = sending->checkout;
	const char *id = text_copy(checkout->request_id);
	json_t *arguments = transport_arguments("document", checkout->document);

	if (!xs_is(checkout->sender, task_principal(handle)))
		fail(XMLSYNC_DENIED,
			 "file \"%s\" was sent as %s, and only that can learn whether it committed",
			 checkout->file, text_copy(checkout->sender));
	json_put(arguments, "request_id", json_string(id));
	json_put(arguments, "principal", json_from_bytes(checkout->sender));
	if (!is_new_request(sending))
		sending->row = json_array_get(
			task_ask(handle, text_format("status %s", id), OP_COMMIT_STATUS, arguments), 0);
	if (sending->row)
		return;

	Operation operation = describe_request(sending, arguments);

	if (!task_has_reply(handle, id))
		json_put(arguments,
				 operation == OP_MERGE	  ? "content"
				 : operation == OP_COMMIT ? "writes"
										  : "patch",
				 json_from_bytes(checkout_text(checkout, TEXT_PATCH)));
	sending->row = reply_row(task_ask(handle, id, operation, arguments));
}

static void
end_request(Checkout *checkout)
{
	checkout->request_id = checkout->sender = XS_EMPTY;
	checkout_set_text(checkout, TEXT_SENT, XS_EMPTY);
	checkout_set_text(checkout, TEXT_PATCH, XS_EMPTY);
	checkout_save(checkout);
}

/* Returns why a request that did not commit refuses its file, or no bytes if that is to be merged
 * again. */
static XsBytes
final_reason(const Sending *sending, const Failure *failure, bool is_new)
{
	bool whole = sending->checkout->request_form == FORM_WHOLE;
	XsBytes reason = json_bytes(json_object_get(sending->row, "reason"));
	bool expired = whole ? strcmp(failure->sqlstate, NOT_RETAINED) == 0 : xs_is(reason, "expired");

	if (expired && !is_new)
		return XS_LITERAL(
			"it was sent so long ago that the server cannot tell whether it committed: \"sync\" merges it again, and \"discard\" does not");
	if (failure->status && !expired)
		return xs_cstring(text_copy(xs_cstring(failure->message)));
	if (xs_is(reason, "invalid"))
	{
		XsBytes fault = verdict_invalidity(json_bytes(json_object_get(sending->row, "diff")));

		return xs_cstring(
			text_format("invalid%s%s", fault.len > 0 ? " at " : "", text_copy(fault)));
	}
	return json_number_at(sending->notes, "merges") >= MAX_MERGES
			   ? XS_LITERAL("the document keeps changing: sync again")
			   : XS_EMPTY;
}

/* Gets the verdict on the saved request. */
static void
send_request(Sending *sending)
{
	Checkout *checkout = sending->checkout;
	Failure *raised = xs_try(ask_commit, sending);
	Failure failure = raised ? *raised : (Failure){0};
	bool is_new = is_new_request(sending);

	/* A denial says nothing of an earlier sending. */
	bool denied = failure.status == XMLSYNC_DENIED && *failure.sqlstate && is_new;

	if (raised && !denied && !failure_is_refusal(&failure))
		xs_rethrow(&failure);

	XsBytes sent = checkout_text(checkout, TEXT_SENT);
	XsBytes reason;

	end_request(checkout);
	json_put(sending->notes, "merges", json_integer(json_number_at(sending->notes, "merges") + 1));
	json_object_del(document_notes(sending->doc), "prolog ts");
	catch_up_forget(sending->doc);
	if (!raised && reply_boolean(sending->row, "committed"))
		accept_text(sending, sent, reply_number(sending->row, "ts"));
	else if ((reason = final_reason(sending, &failure, is_new)).len > 0)
		refuse(sending, reason);
}

void
files_sync(OpenDocument *doc)
{
	Checkouts checkouts = checkouts_of(doc->handle->cache, doc->copy->document);

	for (size_t i = 0; i < checkouts.count; i++)
	{
		Checkout *checkout = checkouts.items[i];
		json_t *notes = task_notes(doc->handle, text_format("file %s", checkout->file));

		while ((checkout->checked_in || checkout->request_id.len > 0) &&
			   !json_number_at(notes, "refused"))
			if (checkout->request_id.len > 0)
				send_request(&(Sending){.doc = doc, .checkout = checkout, .notes = notes});
			else
				merge(&(Sending){.doc = doc, .checkout = checkout, .notes = notes});
	}
	if (checkouts.count > 0)
		whole_fetch(doc, true);
}

void
files_discard(Cache *cache, const char *document, bool force)
{
	Checkouts checkouts = checkouts_of(cache, document);

	for (size_t i = 0; i < checkouts.count; i++)
	{
		Checkout *checkout = checkouts.items[i];

		if (checkout->request_id.len > 0 && !force)
			fail(XMLSYNC_INVALID,
				 "file \"%s\" was sent and may have committed: sync to find out, or force it",
				 checkout->file);
		checkout->checked_in = false;
		checkout->reason = checkout->conflicts = XS_EMPTY;
		checkout->choices.len = 0;
		checkout->winner_ts = 0;
		checkout_set_text(checkout, TEXT_MINE, XS_EMPTY);
		end_request(checkout);
	}
}

void
files_resolve(OpenDocument *doc, Resolution *resolution)
{
	Checkouts checkouts = checkouts_of(doc->handle->cache, doc->copy->document);

	for (size_t i = 0; i < checkouts.count; i++)
	{
		Checkout *checkout = checkouts.items[i];
		json_t *conflicts = conflicts_of(checkout);
		json_t *left = json_own(json_array());

		for (size_t j = 0; j < json_array_size(conflicts); j++)
		{
			json_t *conflict = json_array_get(conflicts, j);

			json_put(conflict, "file", json_string(checkout->file));
			if (!resolution_settles(resolution, &checkout->choices, conflict))
				json_push(left, json_incref(conflict));
			else if (json_number_at(conflict, "rest"))
			{
				checkout->winner_ts = doc->copy->ts;
				checkout->winner = resolution->winner == XS_MINE;
			}
		}
		if (json_array_size(conflicts) == 0)
			continue;
		checkout->conflicts = json_array_size(left) > 0 ? json_write(left) : XS_EMPTY;
		checkout->reason = json_array_size(left) > 0 ? checkout->reason : XS_EMPTY;
		checkout_save(checkout);
	}
}
