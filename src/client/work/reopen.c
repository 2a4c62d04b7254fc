/*
 * reopen.c
 *	  Makes the refused edits again in two passes.
 *
 * The first finds each edit's targets and writes a new edit for each (redo.c).  There the new nodes
 * keep the authors that they had, since later edits find them by those.  The second plays the new
 * edits as part of the open transaction, which records what they see.
 */
#include "client/work/reopen.h"

#include "client/engine/patch_split.h"
#include "client/engine/queue.h"
#include "client/work/redo.h"
#include "client/work/whole.h"

typedef XS_ARRAY(Transaction *) Transactions;

/*
 * Lists what the copy lacks to tell whether an edit's targets are gone.  A node can be missing from
 * the copy merely because the edit's selector now finds another.
 */
static const Queries *
lacking_for_edit(OpenDocument *doc, void *arg)
{
	const Step *step = arg;
	XsQueryTexts wider =
		step->query.len > 0 ? xs_local_widen(query_compile(step->query)) : (XsQueryTexts){0};
	Overlay *overlay = overlay_make(doc->copy);
	Outcome outcome;

	for (size_t i = 0; i < XS_MAX(wider.count, 1); i++)
		if (!overlay_ask(overlay,
						 wider.count > 0 ? query_from_text(&wider.items[i])
										 : query_make("/", NULL, NULL),
						 &outcome))
			return &overlay->lacking;
	document_note_use(doc, overlay, 0);
	return NULL;
}

static void
fetch_targets(OpenDocument *doc, const Transaction *transaction)
{
	Overlay *overlay = overlay_make(doc->copy);
	XsNode node;

	for (size_t i = 0; i < transaction->steps.count; i++)
	{
		Step *step = &transaction->steps.items[i];
		Origins origins = {0};
		bool cached = true;

		if (step->operation.len > 0)
			origins_read(overlay, step, &origins);
		for (size_t j = 0; j < origins.count; j++)
			cached = cached && xs_view_node(doc->copy->view, origins.items[j].committed, &node) &&
					 (step->seen.digest == 0 || origins.items[j].author ||
					  xs_local_holder(&overlay->local, node.key));
		if (!cached)
			fetch_for(doc, lacking_for_edit, step);
		xs_free(origins.items);
	}
}

/* Returns whether xmlsync_set() has made a read for the edit after it, which has its own conflicts.
 */
static bool
belongs_to_set(const Transaction *transaction, size_t index)
{
	const Step *read = &transaction->steps.items[index];

	if (index + 1 == transaction->steps.count || read[1].operation.len == 0)
		return false;

	OperationParts parts = patch_operation_parts(read[1].operation);

	if (xs_equal(read[1].query, read->query))
		return strcmp(parts.verb, "add") == 0 && !strstr(parts.attributes, "type=") &&
			   !memchr(parts.content.data, '<', parts.content.len);
	return strstr(parts.attributes, "all=") &&
		   (xs_equal(read[1].query, query_derive(read->query, "%s/text()")) ||
			xs_equal(read[1].query, query_derive(read->query, "(%s)/text()")));
}

/* Keeps the read at hand if it still holds, and otherwise lists it. */
static void
redo_read(Redoing *redoing, json_t *changed)
{
	const Step *step = &redoing->transaction->steps.items[redoing->index];
	Outcome outcome;
	bool held = overlay_play(redoing->overlay, step, &outcome);

	if (held && !outcome.problem && observed_same(&step->seen, &outcome.observed))
		*XS_PUSH(redoing->steps) = (Step){.query = step->query};
	else if (!belongs_to_set(redoing->transaction, redoing->index))
	{
		json_t *read = json_own(json_object());

		json_put(read, "transaction", json_integer(redoing->transaction->number));
		json_put(read, "xpath", json_string(query_xpath(step->query)));
		json_put(read, "was", json_from_bytes(step->seen.text));
		json_put(read, "now",
				 held && !outcome.problem ? json_from_bytes(outcome.observed.text) : json_null());
		json_push(changed, json_incref(read));
	}
	if (held)
		outcome_free(&outcome);
}

/*
 * Makes the edit at hand again.  If it is stranded, it is listed with only the targets that it has
 * not been made on, and without its kept elements, so that a later call repeats nothing.
 */
static void
redo_edit(Redoing *redoing, Transaction *stranded)
{
	Step step = redoing->transaction->steps.items[redoing->index];
	Origins origins = {0};
	bool same_document = origins_read(redoing->overlay, &step, &origins);
	size_t left = 0;

	for (size_t i = 0; i < origins.count; i++)
	{
		redoing->stranded = false;
		redo_target(redoing, &origins.items[i], same_document);
		if (redoing->stranded)
			origins.items[left++] = origins.items[i];
	}
	origins.count = left;
	if (left > 0)
	{
		origins_keep_only(&step, &origins);
		step.removed = XS_EMPTY;
		*XS_PUSH(stranded->steps) = step;
	}
	xs_free(origins.items);
}

/* Makes a transaction's edits again, and returns those that are stranded. */
static Transaction
redo_transaction(Redoing *redoing, Transaction *transaction, json_t *changed_reads)
{
	Transaction stranded = {0};

	redoing->transaction = transaction;
	redoing->overlay->written.author = transaction->number;
	for (redoing->index = 0; redoing->index < transaction->steps.count; redoing->index++)
		if (transaction->steps.items[redoing->index].operation.len > 0)
			redo_edit(redoing, &stranded);
		else if (transaction->edit_count > 0)
			redo_read(redoing, changed_reads);
	return stranded;
}

/* Plays the new edits as the open transaction's, and adds them to it. */
static void
join_open_transaction(OpenDocument *doc, const Redoing *redoing)
{
	Transaction *open = journal_first(doc->journal, STATE_OPEN);
	Outcome outcome;

	/* Its reads may be as stale as those that were refused. */
	if (open && open->edit_count == 0)
		document_drop_open(doc);
	doc->overlay = NULL;
	if (redoing->steps.count == 0)
		return;
	if (document_apply_edits(doc, NULL) != NULL)
		cache_damaged("it has lost what its uncommitted edits need");
	open = document_transaction(doc);
	doc->overlay->written.author = open->number;
	doc->overlay->describe = origins_record;
	for (size_t i = 0; i < redoing->steps.count; i++)
	{
		Step *step = &redoing->steps.items[i];

		if (!overlay_play(doc->overlay, step, &outcome) || outcome.problem)
			fail(XMLSYNC_ERROR, "cannot make edit %zu again: %s", i + 1,
				 outcome.problem ? outcome.problem : "the cache lacks its target");
		step_take_outcome(step, &outcome);
		document_note_use(doc, doc->overlay, step->operation.len > 0 ? open->number : 0);
		outcome_free(&outcome);
		journal_add(doc->journal, open, step);
	}
	doc->overlay = NULL;
}

/*
 * Refuses the open transaction if it cannot commit, as when it builds on refused edits.  Those must
 * be made again before its own, or they would overwrite them.
 */
static void
refuse_stale_open(OpenDocument *doc)
{
	Transaction *open = journal_first(doc->journal, STATE_OPEN);

	if (open == NULL || open->edit_count == 0 || !queue_is_stale_anyway(doc, open))
		return;
	open->state = STATE_REFUSED;
	open->reason = XS_LITERAL("conflict");
	journal_save(doc->journal, open);
	doc->overlay = NULL;
}

static Transactions
list_refused(OpenDocument *doc)
{
	Transactions refused = {0};

	for (size_t i = 0; i < doc->journal->transactions.count; i++)
		if (doc->journal->transactions.items[i]->state == STATE_REFUSED)
			*XS_PUSH(refused) = doc->journal->transactions.items[i];
	return refused;
}

Reopened
reopen_refused(OpenDocument *doc, Resolution *resolution)
{
	Reopened reopened = {.changed_reads = json_own(json_array())};

	if (journal_first(doc->journal, STATE_REFUSED) == NULL)
		return reopened;
	refuse_stale_open(doc);

	Transactions refused = list_refused(doc);

	fetch_set_subject(doc, "some of what the refused edits need");
	if (doc->copy->ts == 0)
		whole_fetch_nodes(doc);
	for (size_t i = 0; i < refused.count; i++)
		fetch_targets(doc, refused.items[i]);
	doc->overlay = NULL;
	fetch_for(doc, document_apply_edits, NULL);

	Redoing redoing = {.doc = doc,
					   .overlay = doc->overlay,
					   .resolution = resolution,
					   .restored = restore_begin(doc->journal)};
	Transaction *stranded = xs_alloc(refused.count * sizeof(Transaction));

	redoing.overlay->journal = doc->journal;
	doc->overlay = NULL;
	for (size_t i = 0; i < refused.count; i++)
		stranded[i] = redo_transaction(&redoing, refused.items[i], reopened.changed_reads);
	if (redoing.needs_whole && !whole_is_cached(doc))
	{
		/* The choices that this pass has added must not count when the call comes here again. */
		doc->handle->doc = NULL;
		whole_fetch_nodes(doc);
	}
	for (size_t i = 0; i < refused.count && json_array_size(resolution->left) > 0; i++)
		journal_save(doc->journal, refused.items[i]);
	if (json_array_size(resolution->left) > 0 ||
		(json_array_size(reopened.changed_reads) > 0 && !resolution->has_winner))
		return reopened;
	for (size_t i = 0; i < redoing.steps.count; i++)
		reopened.edits += redoing.steps.items[i].operation.len > 0;
	redoing.steps.count = reopened.edits > 0 ? redoing.steps.count : 0;
	join_open_transaction(doc, &redoing);
	for (size_t i = 0; i < refused.count; i++)
	{
		reopened.stranded += stranded[i].steps.count;
		journal_keep_only(doc->journal, refused.items[i], stranded[i].steps.items,
						  stranded[i].steps.count);
	}
	reopened.transactions = refused.count;
	return reopened;
}
