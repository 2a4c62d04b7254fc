/*
 * patch.c
 *	  Applies a patch: finds each operation's targets and reaches the verdict.
 *
 * An operation with a ts must find what it would have found in that version.  Its author saw that
 * version with the earlier operations applied, so the patch is also played on a draft of it, the
 * "shadow", and the two sets of targets are compared at the operation's turn.  Comparing before the
 * patch instead would let "remove i[1]; remove i[1]" take a second node that its author never saw.
 */
#include "core/patch.h"

#include "core/serialize.h"

#define REHEARSED_OPERATIONS 8

typedef struct Shadow
{
	XsGuard guard;
	XsView *draft;
} Shadow;

typedef struct Patching
{
	XsHistory *history;
	XsView *draft;
	int64_t stamp;
	XS_ARRAY(Shadow) shadows;
	size_t last_guarded; /* the number of the last operation that needs one */
	XsView *shadow;		 /* the one being compared */
} Patching;

bool
xs_patch_expired(const XsPatch *patch, XsHistory *history)
{
	for (size_t i = 0; i < patch->guards.count; i++)
		if (history->past(history, patch->guards.items[i].ts) == NULL)
			return true;
	return false;
}

/* A ts that is the version being patched needs none. */
static void
make_shadows(Patching *patching, const XsPatch *patch)
{
	for (size_t i = 0; i < patch->guards.count; i++)
	{
		XsGuard guard = patch->guards.items[i];
		XsPast *past = patching->history->past(patching->history, guard.ts);

		if (past->same)
			continue;
		*XS_PUSH(patching->shadows) = (Shadow){guard, xs_draft_make(past->view(past))};
		patching->last_guarded = XS_MAX(patching->last_guarded, guard.last_use);
	}
}

static bool
find_node(XsView *view, XsBytes key, XsNode *node)
{
	XsBytes parent = xs_key_parent(key);

	if (parent.len == 0 || key.data[parent.len] != XS_MARK_NAMESPACE)
		return xs_view_node(view, key, node);
	if (!xs_view_node(view, parent, node) || node->kind != XS_ELEMENT)
		return false;

	XsBuf uri = {0};

	*node = (XsNode){.key = key, .kind = XS_NAMESPACE};
	xs_string_value(&uri, view, node);

	bool bound = uri.len > 0;

	xs_buf_free(&uri);
	return bound;
}

static void
find_targets(const Patching *patching, const XsOperation *operation, XsView *view,
			 XsAnswer *targets)
{
	XsNode node;

	*targets = (XsAnswer){0};
	if (operation->selector)
		xs_xpath_evaluate(operation->selector, view, NULL, targets);
	else if (operation->born == patching->history->born && find_node(view, operation->node, &node))
		xs_nodes_add(&targets->nodes, &node);
}

/* What the patch itself has added may have other keys in a shadow, among other siblings. */
static bool
same_place(const Patching *patching, XsBytes a, XsBytes b)
{
	if (xs_equal(a, b))
		return true;

	size_t a_top = xs_key_stamped(a, patching->stamp);
	size_t b_top = xs_key_stamped(b, patching->stamp);

	return a_top && b_top && xs_key_depth(a) == xs_key_depth(b) &&
		   xs_equal(xs_key_parent(xs_head(a, a_top)), xs_key_parent(xs_head(b, b_top)));
}

/* Each draft has given out codes for new names by itself. */
static bool
same_entry(void *arg, const XsEntry *then, const XsEntry *now)
{
	Patching *patching = arg;

	return then->kind == now->kind && xs_equal(then->value, now->value) &&
		   same_place(patching, then->key, now->key) &&
		   (now->kind > XS_PI || xs_qname_equal(&xs_name(patching->shadow, then->name)->name,
												&xs_name(patching->draft, now->name)->name));
}

static bool
same_content(Patching *patching, const XsNode *then, const XsNode *now)
{
	/* Changing a declaration may rename anything in its element. */
	bool namespace = now->kind == XS_NAMESPACE;

	return xs_subtrees_match(patching->shadow, namespace ? xs_key_parent(then->key) : then->key,
							 patching->draft, namespace ? xs_key_parent(now->key) : now->key,
							 same_entry, patching);
}

static bool
same_targets(Patching *patching, const XsOperation *operation, const XsNodes *then,
			 const XsNodes *now)
{
	XsBytes compared = XS_EMPTY;

	if (then->count != now->count)
		return false;
	for (size_t i = 0; i < now->count; i++)
	{
		XsBytes key = now->items[i].key;

		xs_poll();
		if (!same_place(patching, then->items[i].key, key))
			return false;
		if ((operation->verb == XS_ADD && !xs_key_stamped(key, patching->stamp)) ||
			(compared.len && xs_starts_with(key, compared)))
			continue;
		if (!same_content(patching, &then->items[i], &now->items[i]))
			return false;
		compared = key;
	}
	return true;
}

static XsVerdict
count_targets(const XsOperation *operation, const XsNodes *targets)
{
	if (operation->all || targets->count == 1)
		return XS_COMMITTED;
	return targets->count == 0 ? XS_TARGET_MISSING : XS_TARGET_AMBIGUOUS;
}

/* Plays an operation on the shadows that are still needed.  Returns false at a conflict. */
static bool
play_shadows(Patching *patching, const XsOperation *operation, const XsNodes *targets)
{
	bool same = true;

	for (size_t i = 0; same && i < patching->shadows.count; i++)
	{
		const Shadow *shadow = &patching->shadows.items[i];
		XsAnswer then;

		if (shadow->guard.last_use < operation->number)
			continue;
		patching->shadow = shadow->draft;
		find_targets(patching, operation, shadow->draft, &then);
		same = shadow->guard.ts != operation->ts ||
			   same_targets(patching, operation, &then.nodes, targets);
		if (same && shadow->guard.last_use > operation->number &&
			count_targets(operation, &then.nodes) == XS_COMMITTED)
			xs_operation_apply(operation, &then.nodes, shadow->draft, patching->stamp, NULL);
		xs_answer_free(&then);
	}
	return same;
}

XsVerdict
xs_patch_apply(const XsPatch *patch, XsHistory *history, XsView *draft, int64_t stamp, XsBuf *added)
{
	Patching patching = {.history = history, .draft = draft, .stamp = stamp};
	XsVerdict verdict = XS_COMMITTED;
	const char *problem = NULL;
	size_t failed = 0; /* the first operation that did */

	if (xs_patch_expired(patch, history))
		return XS_EXPIRED;
	make_shadows(&patching, patch);
	for (size_t i = 0; i < patch->operations.count && verdict != XS_CONFLICT; i++)
	{
		const XsOperation *operation = &patch->operations.items[i];
		XsAnswer targets;

		/* After a failure this goes on only to look for a conflict, which comes first. */
		if (failed && operation->number > patching.last_guarded)
			break;
		xs_poll();
		find_targets(&patching, operation, draft, &targets);

		XsVerdict own = play_shadows(&patching, operation, &targets.nodes)
							? count_targets(operation, &targets.nodes)
							: XS_CONFLICT;
		const char *unsuited =
			own == XS_COMMITTED ? xs_operation_apply(operation, &targets.nodes, draft, stamp, added)
								: NULL;

		xs_answer_free(&targets);
		if (own == XS_CONFLICT || (!failed && (own != XS_COMMITTED || unsuited)))
		{
			verdict = own;
			problem = unsuited;
			failed = operation->number;
		}
	}
	xs_free(patching.shadows.items);
	if (problem)
		xs_operation_error(failed, "%s", problem);
	return verdict;
}

/* Only values are written: removing an element may take long, and would then be done twice. */
void
xs_patch_rehearse(const XsPatch *patch, XsHistory *history)
{
	Patching patching = {.history = history, .draft = xs_draft_make(history->view)};
	bool small = true;

	for (size_t i = 0; small && i < XS_MIN(patch->operations.count, REHEARSED_OPERATIONS); i++)
	{
		const XsOperation *operation = &patch->operations.items[i];
		XsAnswer targets;

		find_targets(&patching, operation, patching.draft, &targets);
		small = targets.nodes.count == 1;
		if (small &&
			(targets.nodes.items[0].kind == XS_TEXT || targets.nodes.items[0].kind == XS_ATTRIBUTE))
			xs_operation_apply(operation, &targets.nodes, patching.draft, 1, NULL);
		xs_answer_free(&targets);
	}
}
