/*
 * resolve.c
 *	  Settling the conflicts of refused transactions and of checked-in files.
 */
#include "client/api/call.h"
#include "client/work/files.h"
#include "client/work/reopen.h"

typedef struct Resolving
{
	const char *document;
	int64_t conflict;
	unsigned flags;
	const char **text;
} Resolving;

static void
resolve(Handle *handle, void *arg)
{
	const Resolving *resolving = arg;
	OpenDocument *doc = document_open(handle, resolving->document);
	Resolution resolution = {.has_winner = resolving->flags != 0,
							 .winner = resolving->flags & XMLSYNC_MINE ? XS_MINE : XS_THEIRS,
							 .only = resolving->conflict,
							 .left = json_own(json_array())};
	json_t *report = json_own(json_object());
	const char *unwanted;

	call_check_flags(resolving->flags, XMLSYNC_MINE | XMLSYNC_THEIRS);
	if (resolving->flags == (XMLSYNC_MINE | XMLSYNC_THEIRS) ||
		(resolving->conflict && !resolving->flags))
		fail(XMLSYNC_INVALID, "a conflict needs one winner: mine or theirs");
	if (handle->running)
		fail(XMLSYNC_INVALID, "the body of xmlsync_run() cannot resolve");

	Reopened reopened = reopen_refused(doc, &resolution);

	files_resolve(doc, &resolution);
	if (resolving->conflict < 0 || resolving->conflict > resolution.met)
		fail(XMLSYNC_NOT_FOUND, "document \"%s\" has no conflict %lld", resolving->document,
			 (long long) resolving->conflict);
	json_put(report, "conflicts", json_incref(resolution.left));
	json_put(report, "changed_reads", json_incref(reopened.changed_reads));
	json_put(report, "settled",
			 json_integer(resolution.met - (int64_t) json_array_size(resolution.left)));
	json_put(report, "transactions", json_integer((json_int_t) reopened.transactions));
	json_put(report, "edits", json_integer((json_int_t) reopened.edits));
	json_put(report, "stranded", json_integer((json_int_t) reopened.stranded));
	call_return_json(handle, report, resolving->text ? resolving->text : &unwanted);
}

xmlsync_status
xmlsync_resolve(xmlsync *handle, const char *document, int64_t conflict, unsigned flags,
				const char **json)
{
	return call_run(handle, CALL_DURABLE, resolve, &(Resolving){document, conflict, flags, json});
}
