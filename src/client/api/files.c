/*
 * files.c
 *	  Checkouts: documents that are edited as files.
 */
#include "client/work/files.h"

#include "client/api/call.h"
#include "client/engine/result.h"
#include "client/work/whole.h"
#include "core/base/lcs.h"
#include "core/xml/build.h"
#include "core/xml/serialize.h"

typedef struct FileCall
{
	const char *document;
	const char *file;
	XsBytes content;
	unsigned flags;
	xmlsync_result **result;
} FileCall;

/* A file's content, parsed. */
typedef struct Content
{
	XsView *view;
	XsBytes text;
} Content;

static Checkout *
find_checkout(Handle *handle, const char *file)
{
	if (json_string_length(json_own(json_from_user(file, "the file's name"))) == 0)
		fail(XMLSYNC_INVALID, "the file's name is empty");
	return checkout_find(handle->cache, file);
}

static Checkout *
require_checkout(Handle *handle, const char *file)
{
	Checkout *checkout = find_checkout(handle, file);

	if (checkout == NULL)
		fail(XMLSYNC_NOT_FOUND, "file \"%s\" is not checked out in this cache", file);
	return checkout;
}

static void
drop_checkout(const Checkout *checkout, unsigned flags)
{
	if (!(flags & XMLSYNC_FORCE) && (checkout->checked_in || checkout->request_id.len > 0))
		fail(
			XMLSYNC_INVALID,
			"file \"%s\" has changes that are checked in and not committed: sync first, or force it",
			checkout->file);
	checkout_remove(checkout);
}

static void
check_out(Handle *handle, void *arg)
{
	const FileCall *call = arg;
	const Checkout *old = find_checkout(handle, call->file);
	OpenDocument *doc = document_open(handle, call->document);

	call_check_flags(call->flags, XMLSYNC_FRESH | XMLSYNC_FORCE);
	whole_fetch(doc, call->flags & XMLSYNC_FRESH);
	if (call->flags & XMLSYNC_FRESH)
		fetch_confirm(doc);

	/* Until the file is seen to hold the new text, it may still hold what it did. */
	XsBytes base = old && strcmp(old->document, call->document) == 0 ? checkout_text(old, TEXT_BASE)
																	 : XS_EMPTY;
	Checkout checkout = {.cache = handle->cache, .document = call->document, .file = call->file};
	XsBytes text = files_text_of(doc->copy->view);

	if (old)
		drop_checkout(old, call->flags);
	checkout_save(&checkout);
	checkout_set_text(&checkout, TEXT_BASE, base.len > 0 ? base : text);
	if (base.len > 0 && !xs_equal(base, text))
		checkout_set_text(&checkout, TEXT_OFFERED, text);
	if (call->result)
		*call->result = result_of_string(text, doc->copy->ts);
}

static Content
parse_content(OpenDocument *doc, XsBytes bytes)
{
	XsView *names = xs_view_make(NULL, false);
	XsEntities entities = {.dtd = whole_dtd(doc)};
	XsView *nodes =
		xs_build_view(xs_parse_source,
					  &(XsInput){.bytes = bytes, .what = "document", .entities = &entities}, names);
	XsView *view = xs_draft_make(nodes);
	XsBytes doctype = xs_stored_doctype(names);

	xs_names_share(view, names);
	if (doctype.len > 0)
		xs_draft_put(view, &(XsRecord){XS_DOCTYPE_KEY, XS_META, 0, doctype});
	return (Content){view, files_text_of(view)};
}

/* Returns whether a text is what the file was last given, which is then its base. */
static bool
holds_base(OpenDocument *doc, const Checkout *checkout, XsBytes text)
{
	static const CheckoutText known[] = {TEXT_BASE, TEXT_OFFERED};

	for (size_t i = 0; i < XS_COUNT(known); i++)
	{
		XsBytes other = checkout_text(checkout, known[i]);

		/* Parsing adds the attribute defaults that a patch has left out of the stored document. */
		if (!xs_equal(text, other) &&
			!(other.len > 0 && memmem(other.data, other.len, "<!ATTLIST", strlen("<!ATTLIST")) &&
			  xs_equal(text, parse_content(doc, other).text)))
			continue;
		if (known[i] == TEXT_OFFERED)
		{
			checkout_set_text(checkout, TEXT_BASE, other);
			checkout_set_text(checkout, TEXT_OFFERED, XS_EMPTY);
		}
		return true;
	}
	return false;
}

/* Lists the hashes of a text's words, where a tag's "<" and ">" also end a word. */
static XsLcsList
list_words(XsBytes text)
{
	XsLcsList words = {0};

	for (size_t start = 0, end = 0; end < text.len; end++)
		if (xs_is_space(text.data[end]) || text.data[end] == '<' || text.data[end] == '>')
		{
			xs_lcs_add(&words, xs_hash(xs_bytes(text.data + start, end + 1 - start), 0), 0);
			start = end + 1;
		}
	return words;
}

/* Returns how many words must be removed and inserted to make one text of another. */
static size_t
distance(XsBytes text, const XsLcsList *other)
{
	XsLcsList words = list_words(text);
	size_t count = words.count + other->count;

	xs_lcs(&words, other);
	for (size_t i = 0; i < words.count; i++)
		count -= words.items[i].partner == XS_UNPAIRED ? 0 : 2;
	xs_free(words.items);
	return count;
}

/*
 * Decides whether an edited file was ever given the text that was offered for it, which a crash
 * leaves open.  With the wrong base, others' changes would be undone or made twice.
 */
static void
settle_offer(const Checkout *checkout, XsBytes text)
{
	XsBytes offered = checkout_text(checkout, TEXT_OFFERED);

	if (offered.len == 0)
		return;

	XsLcsList words = list_words(text);

	if (distance(offered, &words) < distance(checkout_text(checkout, TEXT_BASE), &words))
		checkout_set_text(checkout, TEXT_BASE, offered);
	checkout_set_text(checkout, TEXT_OFFERED, XS_EMPTY);
	xs_free(words.items);
}

static void
check_in(Handle *handle, void *arg)
{
	const FileCall *call = arg;
	Checkout *checkout = require_checkout(handle, call->file);
	OpenDocument *doc = document_open(handle, checkout->document);
	Content content = parse_content(doc, call->content);

	/* While a request is in doubt, going back to the base is a change too. */
	checkout->checked_in = checkout->request_id.len > 0 || !holds_base(doc, checkout, content.text);

	const char *fault = checkout->checked_in ? whole_schema_fault(doc, content.view) : NULL;

	if (fault)
		fail(XMLSYNC_INVALID, "file \"%s\" is invalid at %s", call->file, fault);
	settle_offer(checkout, content.text);
	checkout->reason = checkout->conflicts = XS_EMPTY;
	checkout_set_text(checkout, TEXT_MINE, checkout->checked_in ? content.text : XS_EMPTY);
	checkout_save(checkout);
}

static void
update(Handle *handle, void *arg)
{
	const FileCall *call = arg;
	Checkout *checkout = require_checkout(handle, call->file);
	OpenDocument *doc = document_open(handle, checkout->document);
	XsBytes text = parse_content(doc, call->content).text;
	bool queued = checkout->checked_in || checkout->request_id.len > 0;

	if (queued ? !xs_equal(text, checkout_text(checkout, TEXT_MINE))
			   : !holds_base(doc, checkout, text))
		fail(XMLSYNC_CONFLICT, "file \"%s\" has changes that are not checked in", call->file);

	/* A copy that has not caught up with the file's commit would take its changes out again. */
	if (queued || call->result == NULL || doc->copy->ts < checkout->committed_ts ||
		!whole_is_cached(doc))
		return;

	XsBytes newest = files_text_of(doc->copy->view);

	if (xs_equal(newest, checkout_text(checkout, TEXT_BASE)))
		return;
	checkout_set_text(checkout, TEXT_OFFERED, newest);
	*call->result = result_of_string(newest, doc->copy->ts);
}

static void
release(Handle *handle, void *arg)
{
	const FileCall *call = arg;

	call_check_flags(call->flags, XMLSYNC_FORCE);
	drop_checkout(require_checkout(handle, call->file), call->flags);
}

xmlsync_status
xmlsync_checkout(xmlsync *handle, const char *document, const char *file, unsigned flags,
				 xmlsync_result **result)
{
	return call_for_result(handle, CALL_DURABLE, check_out,
						   &(FileCall){document, file, .flags = flags, .result = result}, result);
}

xmlsync_status
xmlsync_checkin(xmlsync *handle, const char *file, const void *content, size_t size)
{
	return call_run(handle, CALL_DURABLE, check_in,
					&(FileCall){.file = file, .content = xs_bytes(content, size)});
}

xmlsync_status
xmlsync_update(xmlsync *handle, const char *file, const void *content, size_t size,
			   xmlsync_result **result)
{
	return call_for_result(
		handle, CALL_DURABLE, update,
		&(FileCall){.file = file, .content = xs_bytes(content, size), .result = result}, result);
}

xmlsync_status
xmlsync_release(xmlsync *handle, const char *file, unsigned flags)
{
	return call_run(handle, CALL_DURABLE, release, &(FileCall){.file = file, .flags = flags});
}
