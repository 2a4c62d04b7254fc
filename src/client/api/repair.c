/*
 * repair.c
 *	  What a user can do with transactions other than commit them: repair, accept and discard.
 */
#include "client/api/call.h"
#include "client/engine/fetch.h"
#include "client/engine/request.h"
#include "client/work/files.h"

typedef struct Repair
{
	const char *document;
	xmlsync_remedy remedy;
	int64_t number;
	unsigned flags;
} Repair;

/*
 * Replays all transactions that are not refused, and sets *stale for the open one, which is last.
 */
static const Queries *
play_all(OpenDocument *doc, void *stale)
{
	Overlay *overlay = overlay_make(doc->copy);
	Request request;

	for (size_t i = 0; i < doc->journal->transactions.count; i++)
	{
		Transaction *transaction = doc->journal->transactions.items[i];

		if (transaction->state == STATE_REFUSED)
			continue;
		if (!request_make(overlay, transaction, &request))
			return &overlay->lacking;
		*(bool *) stale = transaction->state == STATE_OPEN && request.stale;
	}
	return NULL;
}

static void
repair(Handle *handle, void *arg)
{
	const Repair *wanted = arg;
	OpenDocument *doc = document_open(handle, wanted->document);
	bool stale = false;

	if ((unsigned) wanted->remedy > XMLSYNC_CHECK)
		fail(XMLSYNC_INVALID, "remedy %d is not known to this release", wanted->remedy);
	if (wanted->remedy == XMLSYNC_CARRY_ON)
		task_principal(handle);
	if (wanted->remedy == XMLSYNC_RESTART || wanted->remedy == XMLSYNC_CHECK)
		fetch_confirm(doc);
	if (wanted->remedy == XMLSYNC_RESTART || wanted->remedy == XMLSYNC_ABANDON)
		document_drop_open(doc);
	if (wanted->remedy == XMLSYNC_CHECK)
		fetch_for(doc, play_all, &stale);
	if (stale)
		fail(XMLSYNC_CONFLICT, "the open transaction has read or edited data that has changed");
}

xmlsync_status
xmlsync_repair(xmlsync *handle, const char *document, xmlsync_remedy remedy)
{
	return call_run(handle, CALL_DURABLE, repair,
					&(Repair){.document = document, .remedy = remedy});
}

static void
accept_changes(Handle *handle, void *arg)
{
	OpenDocument *doc = document_open(handle, ((Repair *) arg)->document);
	Transaction *open = journal_first(doc->journal, STATE_OPEN);
	Outcome outcome;

	if (open == NULL || open->edit_count || document_apply_edits(doc, NULL))
		return;
	for (size_t i = 0; i < open->steps.count; i++)
	{
		Step *step = &open->steps.items[i];

		if (overlay_play(doc->overlay, step, &outcome) &&
			!observed_same(&step->seen, &outcome.observed))
		{
			step->seen = outcome.observed;
			journal_save_step(doc->journal, open, i);
		}
	}
}

xmlsync_status
xmlsync_accept(xmlsync *handle, const char *document)
{
	return call_run(handle, 0, accept_changes, &(Repair){.document = document});
}

/* Drops transactions without reading the copy, so that this works even if the copy is damaged. */
static void
discard(Handle *handle, void *arg)
{
	const Repair *wanted = arg;
	bool found = false;

	call_check_flags(wanted->flags, XMLSYNC_FORCE);
	document_await_run(handle, wanted->document);
	handle->doc = NULL;

	Journal *journal = journal_load(handle->cache, wanted->document);

	for (size_t i = journal->transactions.count; i-- > 0;)
	{
		Transaction *transaction = journal->transactions.items[i];

		if (wanted->number ? transaction->number != wanted->number
						   : transaction->state == STATE_COMMITTED)
			continue;
		if (transaction->state == STATE_COMMITTED)
			fail(XMLSYNC_INVALID, "transaction %lld has committed, and ends with the next sync",
				 (long long) transaction->number);
		if (transaction->state == STATE_SENT && !(wanted->flags & XMLSYNC_FORCE))
			fail(XMLSYNC_INVALID,
				 "transaction %lld was sent and may have committed: sync to find out, or force it",
				 (long long) transaction->number);
		journal_remove(journal, transaction);
		found = true;
	}
	if (wanted->number == 0)
		files_discard(handle->cache, wanted->document, wanted->flags & XMLSYNC_FORCE);
	if (wanted->number && !found)
		fail(XMLSYNC_NOT_FOUND, "document \"%s\" has no transaction %lld", wanted->document,
			 (long long) wanted->number);
}

xmlsync_status
xmlsync_discard(xmlsync *handle, const char *document, int64_t transaction, unsigned flags)
{
	return call_run(handle, CALL_DURABLE, discard,
					&(Repair){.document = document, .number = transaction, .flags = flags});
}
