/*
 * request.c
 *	  Read sets, and the folding of writes.
 *
 * An edit needs no entry among the reads: the patch's ts makes the server check its targets.  One
 * that only sets a value is left out if a later one overwrites that node, unless a selector in
 * between may have looked at the value.
 */
#include "client/request.h"

typedef struct Edit
{
	const Step *step;
	Queries basis; /* of its selector, if it can be left out */
	bool left_out;
} Edit;

typedef struct Folding
{
	XS_ARRAY(Edit) edits;
	XsMap setters;		 /* from a node's key to the last edit that set its value, plus one */
	size_t fixed;		 /* so many of the first edits must stay */
	size_t restructured; /* the number of edits up to the last that added or removed nodes */
} Folding;

static bool
only_sets_value(const Outcome *outcome)
{
	const XsNodes *targets = &outcome->answer.nodes;

	return outcome->operation->verb == XS_REPLACE && targets->count == 1 &&
		   (targets->items[0].kind == XS_ATTRIBUTE ||
			(targets->items[0].kind == XS_TEXT && outcome->operation->content));
}

static void
leave_out_setter(Folding *folding, XsBytes key, const Step *later, Queries *reads)
{
	XsMapValue *setter = xs_map_find(&folding->setters, key);

	/* The key of a node that is not committed may have passed to another node since. */
	if (setter == NULL || setter->number <= folding->fixed || folding->edits.items == NULL ||
		(xs_key_stamped(key, XS_LOCAL_STAMP) && setter->number <= folding->restructured))
		return;

	Edit *edit = &folding->edits.items[setter->number - 1];

	/* Its selector must still find this node. */
	for (size_t i = 0; !xs_equal(edit->step->query, later->query) && i < edit->basis.count; i++)
		*XS_PUSH(*reads) = edit->basis.items[i];
	edit->left_out = true;
	setter->number = 0;
}

static void
fold(Folding *folding, const Step *step, const Outcome *outcome, Queries *reads)
{
	Edit edit = {.step = step};

	if (outcome->reads_values)
		folding->fixed = folding->edits.count;
	for (size_t i = 0; i < outcome->overwritten.count; i++)
		leave_out_setter(folding, outcome->overwritten.items[i], step, reads);
	if (!only_sets_value(outcome))
		folding->restructured = folding->edits.count + 1;
	else if (step->query.len && outcome->operation->ts == XS_NO_TS)
	{
		overlay_basis(step, outcome, &edit.basis);
		xs_map_enter(&folding->setters, outcome->answer.nodes.items[0].key)->number =
			folding->edits.count + 1;
	}
	*XS_PUSH(folding->edits) = edit;
}

static void
drop_repeats(Queries *queries)
{
	size_t kept = 0;

	xs_sort(queries->items, queries->count, sizeof(XsBytes), xs_order_bytes);
	for (size_t i = 0; i < queries->count; i++)
		if (kept == 0 || !xs_equal(queries->items[kept - 1], queries->items[i]))
			queries->items[kept++] = queries->items[i];
	queries->count = kept;
}

bool
request_make(Overlay *overlay, Transaction *transaction, Request *request)
{
	Folding folding = {0};
	bool complete = overlay != NULL;
	Outcome outcome;

	*request = (Request){0};
	if (overlay)
	{
		overlay->journal = transaction->journal;
		overlay->written.author = transaction->number;
	}
	for (size_t i = 0; i < transaction->steps.count; i++)
	{
		Step *step = &transaction->steps.items[i];

		complete = complete && overlay_compare(overlay, step, &outcome);
		step->differs &= complete;
		request->stale |= step->differs;
		if (step->operation.len == 0)
		{
			if (complete)
				overlay_basis(step, &outcome, &request->reads);
		}
		else if (complete && !request->stale)
			fold(&folding, step, &outcome, &request->reads);
		else
			*XS_PUSH(folding.edits) = (Edit){.step = step};
		if (complete)
			outcome_free(&outcome);
	}
	for (size_t i = 0; i < folding.edits.count; i++)
		if (!folding.edits.items[i].left_out)
		{
			xs_buf_add(&request->operations, folding.edits.items[i].step->operation);
			xs_buf_byte(&request->operations, '\n');
		}
	drop_repeats(&request->reads);
	return complete;
}
