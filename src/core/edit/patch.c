/*
 * patch.c
 *	  Applies a patch: finds each operation's targets and reaches the verdict.
 *
 * An operation with a ts must find what it would have found in that version.  Its author saw that
 * version with the earlier operations applied, so the patch is also played on a draft of it, the
 * "shadow", and the two sets of targets are compared at the operation's turn.  Comparing before the
 * patch instead would let "remove i[1]; remove i[1]" take a second node that its author never saw.
 */
#include "core/edit/patch.h"

#include "core/base/map.h"
#include "core/storage/child_positions.h"
#include "core/xml/serialize.h"

#define REHEARSED_OPERATIONS 8

/* Fewer operations pass the same siblings too seldom to pay for listing them. */
#define OPERATIONS_WITH_POSITIONS 8

/* A draft that the patch is played on. */
typedef struct Play
{
	XsView *draft;
	XsBuf added;
	XsMap origins; /* from the key of an added node to its operation and its place in that */
} Play;

typedef struct Shadow
{
	XsGuard guard;
	Play play;
	XsAnswer targets; /* of the operation at hand */
} Shadow;

typedef struct Patching
{
	XsHistory *history;
	int64_t stamp;
	Play real;
	XS_ARRAY(Shadow) shadows;
	size_t last_guarded;  /* the number of the last operation that needs one */
	const Play *compared; /* the shadow at hand */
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
		*XS_PUSH(patching->shadows) =
			(Shadow){guard, .play.draft = xs_draft_make(past->view(past))};
		patching->last_guarded = XS_MAX(patching->last_guarded, guard.last_use);
	}
}

static void
for_drafts(Patching *patching, void (*act)(XsView *draft))
{
	act(patching->real.draft);
	for (size_t i = 0; i < patching->shadows.count; i++)
		act(patching->shadows.items[i].play.draft);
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

static uint64_t
origin_of(const Play *play, XsBytes key)
{
	XsMapValue *origin = xs_map_find(&play->origins, key);

	return origin ? origin->number : 0;
}

/* What the patch itself has added may have other keys in a shadow, among other siblings. */
static bool
same_place(const Patching *patching, XsBytes then, XsBytes now)
{
	size_t then_top = xs_key_stamped(then, patching->stamp);
	size_t now_top = xs_key_stamped(now, patching->stamp);
	uint64_t origin = now_top ? origin_of(&patching->real, xs_head(now, now_top)) : 0;

	if (origin == 0 || then_top == 0)
		return xs_equal(then, now);
	return origin == origin_of(patching->compared, xs_head(then, then_top)) &&
		   xs_equal(xs_key_parent(xs_head(then, then_top)), xs_key_parent(xs_head(now, now_top))) &&
		   xs_equal(xs_tail(then, then_top), xs_tail(now, now_top));
}

/* Each draft has given out codes for new names by itself. */
static bool
same_record(void *arg, const XsRecord *then, const XsRecord *now)
{
	Patching *patching = arg;

	return then->kind == now->kind && xs_values_same(now->kind, then->value, now->value) &&
		   same_place(patching, then->key, now->key) &&
		   (now->kind > XS_PI ||
			xs_qname_equal(&xs_name(patching->compared->draft, then->name)->name,
						   &xs_name(patching->real.draft, now->name)->name));
}

static bool
same_content(Patching *patching, const XsNode *then, const XsNode *now)
{
	/* Changing a declaration may rename anything in its element. */
	bool namespace = now->kind == XS_NAMESPACE;

	return xs_subtrees_match(patching->compared->draft,
							 namespace ? xs_key_parent(then->key) : then->key, patching->real.draft,
							 namespace ? xs_key_parent(now->key) : now->key, same_record, patching);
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
		if (operation->verb == XS_ADD || (compared.len && xs_starts_with(key, compared)))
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

/* Returns NULL, or why the operation does not suit its targets. */
static const char *
play_operation(const Patching *patching, Play *play, const XsOperation *operation,
			   const XsNodes *targets)
{
	size_t before = play->added.len;
	const char *unsuited =
		xs_operation_apply(operation, targets, play->draft, patching->stamp, &play->added);
	XsBytes added = xs_tail(xs_buf_bytes(&play->added), before);
	uint64_t number;
	XsBytes key;

	for (uint64_t place = 0;
		 operation->number < patching->last_guarded && xs_added_next(&added, &number, &key);
		 place++)
		xs_map_enter(&play->origins, key)->number = number << 32 | place;
	return unsuited;
}

/* Finds an operation's targets in each shadow that is still needed, and returns its own, if any. */
static Shadow *
find_shadow_targets(Patching *patching, const XsOperation *operation)
{
	Shadow *own = NULL;

	for (size_t i = 0; i < patching->shadows.count; i++)
	{
		Shadow *shadow = &patching->shadows.items[i];

		if (shadow->guard.last_use < operation->number)
			continue;
		find_targets(patching, operation, shadow->play.draft, &shadow->targets);
		if (shadow->guard.ts == operation->ts)
			own = shadow;
	}
	return own;
}

/* Plays an operation everywhere.  *unsuited is set only with XS_COMMITTED, and is then an error. */
static XsVerdict
play_everywhere(Patching *patching, const XsOperation *operation, const char **unsuited)
{
	Shadow *own = find_shadow_targets(patching, operation);
	XsAnswer targets;

	find_targets(patching, operation, patching->real.draft, &targets);

	XsVerdict verdict = count_targets(operation, &targets.nodes);

	patching->compared = own ? &own->play : NULL;
	if (own && !same_targets(patching, operation, &own->targets.nodes, &targets.nodes))
		verdict = XS_CONFLICT;
	*unsuited = verdict == XS_COMMITTED
					? play_operation(patching, &patching->real, operation, &targets.nodes)
					: NULL;
	xs_answer_free(&targets);
	for (size_t i = 0; i < patching->shadows.count; i++)
	{
		Shadow *shadow = &patching->shadows.items[i];
		bool retried = shadow == own && *unsuited;
		bool suits = (retried || shadow->guard.last_use > operation->number) &&
					 count_targets(operation, &shadow->targets.nodes) == XS_COMMITTED &&
					 !play_operation(patching, &shadow->play, operation, &shadow->targets.nodes);

		/* It was right for the version that it names, so another's commit is in the way. */
		if (retried && suits)
		{
			verdict = XS_CONFLICT;
			*unsuited = NULL;
		}
		xs_answer_free(&shadow->targets);
	}
	return verdict;
}

XsVerdict
xs_patch_apply(const XsPatch *patch, XsHistory *history, XsView *draft, int64_t stamp, XsBuf *added)
{
	Patching patching = {.history = history, .stamp = stamp, .real.draft = draft};
	XsVerdict verdict = XS_COMMITTED;
	const char *problem = NULL;
	size_t failed = 0; /* the first operation that did */

	xs_assert(draft != history->view);
	if (xs_patch_expired(patch, history))
		return XS_EXPIRED;
	make_shadows(&patching, patch);
	if (draft->optimize && patch->operations.count >= OPERATIONS_WITH_POSITIONS)
		for_drafts(&patching, xs_child_positions_begin);
	for (size_t i = 0; i < patch->operations.count && verdict != XS_CONFLICT; i++)
	{
		const XsOperation *operation = &patch->operations.items[i];
		const char *unsuited;

		/* After a failure this goes on only to look for a conflict, which comes first. */
		if (failed && operation->number > patching.last_guarded)
			break;
		xs_poll();

		XsVerdict own = play_everywhere(&patching, operation, &unsuited);

		if (own == XS_CONFLICT || (!failed && (own != XS_COMMITTED || unsuited)))
		{
			verdict = own;
			problem = unsuited;
			failed = operation->number;
		}
	}
	for_drafts(&patching, xs_child_positions_end);
	if (problem)
		xs_operation_error(failed, "%s", problem);
	if (added)
		*added = patching.real.added;
	return verdict;
}

bool
xs_added_next(XsBytes *added, uint64_t *operation, XsBytes *key)
{
	uint64_t len;

	if (!xs_take_varint(added, operation) || !xs_take_varint(added, &len) || len > added->len)
		return false;
	*key = xs_head(*added, len);
	*added = xs_tail(*added, len);
	return true;
}

/* Tells whether a patch only replaces a few things, in the newest version alone. */
static bool
only_replaces(const XsPatch *patch)
{
	if (patch->operations.count > REHEARSED_OPERATIONS || patch->guards.count > 0)
		return false;
	for (size_t i = 0; i < patch->operations.count; i++)
		if (patch->operations.items[i].verb != XS_REPLACE)
			return false;
	return true;
}

/*
 * Removing an element may take long, and might then be done twice.  Adding one needs the real ts.
 */
XsView *
xs_patch_rehearse(const XsPatch *patch, XsHistory *history)
{
	Patching patching = {.history = history, .real.draft = xs_draft_make(history->view)};
	bool played = only_replaces(patch);

	for (size_t i = 0; played && i < patch->operations.count; i++)
	{
		const XsOperation *operation = &patch->operations.items[i];
		XsAnswer targets;

		find_targets(&patching, operation, patching.real.draft, &targets);
		played = targets.nodes.count == 1 &&
				 (targets.nodes.items[0].kind == XS_TEXT ||
				  targets.nodes.items[0].kind == XS_ATTRIBUTE) &&
				 !play_operation(&patching, &patching.real, operation, &targets.nodes);
		xs_answer_free(&targets);
	}
	return played ? patching.real.draft : NULL;
}
