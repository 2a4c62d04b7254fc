/*
 * redo.c
 *	  Compares what an edit saw with what its target holds now, and decides what becomes of the
 *	  edit.
 *
 * A target that is unchanged takes the edit.  For one that has changed, what the edit saw, what is
 * there now and what the edit wants are merged three ways.
 */
#include "client/work/redo.h"

#include "client/engine/patch_split.h"
#include "core/threeway/threeway.h"
#include "core/xml/build.h"
#include "core/xml/serialize.h"

/* One target of the edit at hand. */
typedef struct Target
{
	Redoing *redoing;
	const Step *step;
	const XsOperation *operation;
	const Origin *origin;
	XsView *view;
	XsNode node;
	XsKey parent; /* empty if that is gone */
	bool is_gone;
} Target;

static XsBytes
escaped(XsBytes text)
{
	XsBuf out = {0};

	xs_escape_text(&out, text);
	return xs_buf_bytes(&out);
}

/* Returns whether the edit's own selector finds just this node, as far as the copy can tell. */
static bool
selector_still_finds(const Target *target, XsBytes key)
{
	Outcome outcome;

	return target->step->query.len > 0 &&
		   overlay_ask(target->redoing->overlay, target->step->query, &outcome) &&
		   outcome.answer.nodes.count == 1 && xs_equal(outcome.answer.nodes.items[0].key, key);
}

/*
 * Writes the attribute that names a node, and returns the query for it, which is empty for an id.
 */
static XsBytes
write_address(XsBuf *out, const Target *target, XsBytes key)
{
	const Copy *copy = target->redoing->doc->copy;
	XsBytes query = target->step->query;
	XsBuf id = {0};

	if (!xs_key_stamped(key, XS_LOCAL_STAMP))
	{
		xs_id_write(&id, copy->born, key);
		xs_write_attribute(out, &(XsQName){XS_EMPTY, XS_EMPTY, XS_LITERAL("node")},
						   xs_buf_bytes(&id));
		return XS_EMPTY;
	}
	if (!selector_still_finds(target, key))
	{
		target->redoing->needs_whole = true;
		query = query_make(origin_path(target->view, key), NULL, NULL);
	}
	xs_write_attribute(out, &(XsQName){XS_EMPTY, XS_EMPTY, XS_LITERAL("sel")},
					   xs_cstring(query_xpath(query)));
	return query;
}

/*
 * Plays an operation on a node, with the declarations of the edit at hand.  Without a verb, it is
 * that edit's own operation; without content, it has that one's content.  Returns whether it
 * suited.
 */
static bool
play(const Target *target, XsBytes key, const char *verb, const char *attributes,
	 const XsBytes *content)
{
	Redoing *redoing = target->redoing;
	OperationParts parts = patch_operation_parts(target->step->operation);
	XsBuf out = {0};
	Outcome outcome;

	xs_buf_text(&out, text_format("<%s", verb ? verb : parts.verb));

	XsBytes query = write_address(&out, target, key);

	xs_buf_text(&out, attributes ? attributes : parts.attributes);
	xs_buf_text(&out, text_format("%s>%s</%s>", parts.declarations,
								  text_copy(content ? *content : parts.content),
								  verb ? verb : parts.verb));

	Step step = {.query = query, .operation = xs_buf_bytes(&out)};
	bool held = overlay_play(redoing->overlay, &step, &outcome);

	redoing->needs_whole |= !held || (outcome.problem && outcome.status == XMLSYNC_NOT_FOUND);
	if (held && !outcome.problem)
		*XS_PUSH(redoing->steps) = step;
	return held && !outcome.problem;
}

/* Returns the winner of a conflict over a target. */
static XsSide
settle(const Target *target, XsBytes theirs, XsBytes mine)
{
	Redoing *redoing = target->redoing;
	XsBytes base = target->origin->seen.digest ? target->origin->seen.text : (XsBytes){0};
	XsBytes path = xs_cstring(target->step->query.len > 0 ? query_xpath(target->step->query)
														  : "a node by its id");
	json_t *conflict = json_own(conflict_describe(
		&(XsConflict){path, {[XS_THEIRS] = theirs, [XS_MINE] = mine, [XS_BASE] = base}}));
	XsSide winner;

	json_put(conflict, "transaction", json_integer(redoing->transaction->number));
	json_put(conflict, "edit", json_integer((json_int_t) redoing->index + 1));
	if (choices_find(&redoing->transaction->choices, conflict, &winner))
		return winner;
	return resolution_settles(redoing->resolution, &redoing->transaction->choices, conflict)
			   ? redoing->resolution->winner
			   : XS_THEIRS;
}

static void
strand(const Target *target)
{
	*(target->is_gone ? &target->redoing->wants_restoring : &target->redoing->stranded) |=
		settle(target, (XsBytes){0}, target->step->operation) == XS_MINE;
}

static Observed
observe(const Target *target)
{
	XsNode node = xs_view_existing(target->view, target->node.key);

	return overlay_observed(
		target->redoing->overlay,
		&(XsAnswer){.type = XS_NODE_SET, .nodes = {.items = &node, .count = 1}});
}

/* Returns a node's value, or an element as XML. */
static XsBytes
content_of(XsView *view, XsBytes key)
{
	XsNode node = xs_view_existing(view, key);
	XsBuf out = {0};

	if (node.kind == XS_TEXT || node.kind == XS_ATTRIBUTE)
		xs_string_value(&out, view, &node);
	else
		xs_write_node(&(XsNodeWriter){.view = view}, &out, &node);
	return xs_buf_bytes(&out);
}

/* Returns whether all of what the edit saw has been kept, which it has not of a large node. */
static bool
has_base(const Target *target, XsKind kind)
{
	return cache_digest(target->origin->seen.text, kind) == target->origin->seen.digest;
}

/*
 * Gives the value that the edit wants a text node or attribute to have.  Returns false if that is
 * unknown.
 */
static bool
wanted_value(const Target *target, XsKind kind, XsBytes *value)
{
	const XsOperation *operation = target->operation;
	XsBuf spliced = {0};

	*value = operation->content ? operation->content->value : XS_EMPTY;
	if (operation->verb != XS_SPLICE)
		return operation->content == NULL ||
			   (operation->content->kind == XS_TEXT && !operation->content->next);
	if (!has_base(target, kind) ||
		!xs_splices_apply(&spliced, target->origin->seen.text, &operation->splices))
		return false;
	*value = xs_buf_bytes(&spliced);
	return true;
}

/* Gives a text node or an attribute the edit's value, merged with the one that it has now. */
static void
merge_value(const Target *target, XsBytes base, XsBytes mine)
{
	XsBytes theirs = content_of(target->view, target->node.key);
	XsBytes texts[] = {[XS_THEIRS] = theirs, [XS_MINE] = mine, [XS_BASE] = base};
	bool by_words = target->node.kind == XS_TEXT && base.data;
	XsBuf merged = {0};

	if (!xs_equal(theirs, mine) && !(by_words && xs_three_way_text(&merged, texts, XS_THEIRS)))
	{
		XsSide winner = settle(target, theirs, mine);

		xs_buf_set(&merged, by_words ? XS_EMPTY : texts[winner]);
		if (by_words)
			xs_three_way_text(&merged, texts, winner);
	}
	if (!xs_equal(theirs, mine) && !xs_equal(theirs, xs_buf_bytes(&merged)))
		play(target, target->node.key, "replace", "", (XsBytes[]){escaped(xs_buf_bytes(&merged))});
}

/* Returns the element that the edit's "replace" would put in the target's place, as XML. */
static XsBytes
wanted_element(const Target *target)
{
	XsView *draft = xs_draft_make(target->view);
	XsNode node = xs_view_existing(draft, target->node.key);
	XsBuf added = {0};
	XsBytes key;
	uint64_t number;

	if (xs_operation_apply(target->operation, &(XsNodes){.items = &node, .count = 1}, draft,
						   XS_LOCAL_STAMP + 1, &added) ||
		!xs_added_next((XsBytes[]){xs_buf_bytes(&added)}, &number, &key))
		return (XsBytes){0};
	return content_of(draft, key);
}

/* Merges three versions of an element.  Returns false if they conflict. */
static bool
merge_elements(XsBuf *out, const XsBytes texts[XS_SIDES], XsSide winner)
{
	XsView *names = xs_view_make(NULL, false);
	XsThreeWay merge = {.conflicts.winner = winner};

	for (XsSide side = 0; side < XS_SIDES; side++)
		merge.views[side] = xs_build_view(
			xs_parse_source, &(XsInput){.bytes = texts[side], .decoded = true, .what = "element"},
			names);
	xs_three_way(&merge);
	out->len = 0;
	xs_write_document(out, xs_build_view(xs_three_way_source, &merge, names));
	return merge.conflicts.count == 0;
}

static void
merge_replacement(const Target *target)
{
	XsBytes texts[] = {[XS_THEIRS] = content_of(target->view, target->node.key),
					   [XS_MINE] = wanted_element(target),
					   [XS_BASE] = target->origin->seen.text};
	XsBuf merged = {0};

	if (xs_equal(texts[XS_THEIRS], texts[XS_MINE]))
		return;
	if (target->node.kind != XS_ELEMENT || !has_base(target, XS_ELEMENT) ||
		texts[XS_MINE].data == NULL)
	{
		if (settle(target, texts[XS_THEIRS], texts[XS_MINE]) == XS_MINE)
			target->redoing->stranded |= !play(target, target->node.key, NULL, NULL, NULL);
		return;
	}
	if (!merge_elements(&merged, texts, XS_THEIRS))
		merge_elements(&merged, texts, settle(target, texts[XS_THEIRS], texts[XS_MINE]));
	if (!xs_equal(xs_buf_bytes(&merged), texts[XS_THEIRS]))
		play(target, target->node.key, NULL, NULL, (XsBytes[]){xs_buf_bytes(&merged)});
}

/* The white space that a removal was to take along may be gone. */
static void
remove_target(const Target *target)
{
	if (!play(target, target->node.key, NULL, NULL, NULL) &&
		!play(target, target->node.key, NULL, "", NULL))
		strand(target);
}

/* Returns whether an element has no child, or just one text node, which *text is then set to. */
static bool
has_only_text(XsView *view, XsBytes element, XsNode *text)
{
	XsKey first;
	XsKey second;

	*text = (XsNode){0};
	xs_view_child_after(view, element, XS_EMPTY, &first);
	if (first.len == 0)
		return true;
	xs_view_child_after(view, element, xs_key(&first), &second);
	*text = xs_view_existing(view, xs_bytes(text_copy(xs_key(&first)), first.len));
	return second.len == 0 && text->kind == XS_TEXT;
}

/*
 * Returns whether the edit adds the value of an empty element, as xmlsync_set() does after a read.
 */
static bool
sets_element(const Target *target)
{
	const Step *steps = target->redoing->transaction->steps.items;
	const XsContent *content = target->operation->content;

	if (target->operation->place != XS_APPEND || !content || content->kind != XS_TEXT ||
		content->next)
		return false;
	for (size_t i = target->redoing->index, back = 0; i-- > 0 && back++ < 2;)
		if (steps[i].operation.len == 0)
			return xs_equal(steps[i].query, target->step->query);
	return false;
}

static void
redo_addition(Target *target)
{
	const XsOperation *operation = target->operation;
	XsNode taken = {0};
	XsBytes value;

	if (operation->place == XS_AS_ATTRIBUTE)
		origin_find_attribute(target->redoing->overlay, target->node.key, &operation->name, &taken);
	if (sets_element(target) && !has_only_text(target->view, target->node.key, &taken))
		taken.key.len = 0;

	/* What a bare element has in it is not known. */
	target->redoing->needs_whole |=
		(operation->place == XS_AS_ATTRIBUTE || sets_element(target)) &&
		!xs_key_stamped(target->node.key, XS_LOCAL_STAMP) &&
		!xs_local_holder(&target->redoing->overlay->local, target->node.key);
	if (taken.key.len > 0 && taken.kind != XS_ELEMENT && wanted_value(target, taken.kind, &value))
	{
		target->node = taken;
		merge_value(target, (XsBytes){0}, value);
	}
	else if (!play(target, target->node.key, NULL, NULL, NULL))
		strand(target);
}

static void
redo_present(Target *target)
{
	XsKind kind = target->node.kind;
	XsBytes value;

	if (target->operation->verb == XS_ADD)
	{
		redo_addition(target);
		return;
	}

	Observed now = observe(target);
	bool unchanged = now.digest == target->origin->seen.digest;

	if (target->operation->verb == XS_REMOVE)
	{
		if (unchanged || settle(target, now.text, (XsBytes){0}) == XS_MINE)
			remove_target(target);
	}
	else if (unchanged)
	{
		if (!play(target, target->node.key, NULL, NULL, NULL))
			strand(target);
	}
	else if (kind != XS_TEXT && kind != XS_ATTRIBUTE)
		merge_replacement(target);
	else if (wanted_value(target, kind, &value))
		merge_value(target, has_base(target, kind) ? target->origin->seen.text : (XsBytes){0},
					value);
	else
		strand(target);
}

/* Adds the edit's content where a committed child of the target's parent used to be. */
static void
add_in_place_of(const Target *target)
{
	XsKey next;

	target->redoing->needs_whole = true;
	xs_view_child_after(target->view, xs_key(&target->parent), target->origin->committed, &next);
	if (!play(target, next.len > 0 ? xs_key(&next) : xs_key(&target->parent), "add",
			  next.len > 0 ? " pos=\"before\"" : "", NULL))
		strand(target);
}

static void
add_attribute_again(const Target *target, XsBytes value)
{
	const XsQName *name = &target->origin->name;
	XsBuf attributes = {0};

	/* The prefix is one that the edit has not declared; the attribute takes the document's own. */
	if (name->uri.len > 0 && !xs_is(name->prefix, "xml"))
		xs_write_declaration(&attributes, &(XsBinding){XS_LITERAL("restored"), name->uri});
	xs_buf_text(&attributes, text_format(" type=\"@%s%s\"",
										 name->uri.len == 0			  ? ""
										 : xs_is(name->prefix, "xml") ? "xml:"
																	  : "restored:",
										 text_copy(name->local)));
	target->redoing->stranded |=
		!play(target, xs_key(&target->parent), "add", text_copy(xs_buf_bytes(&attributes)),
			  (XsBytes[]){escaped(value)});
}

/* The target is gone, but its parent is there. */
static void
redo_in_parent(Target *target)
{
	const XsOperation *operation = target->operation;
	bool is_attribute = target->origin->name.local.len > 0;
	bool has_place = xs_key_depth(target->origin->committed) == target->origin->depth &&
					 target->origin->committed.data[target->parent.len] != XS_MARK_ATTRIBUTE;
	XsBytes value;
	bool is_value = operation->verb != XS_ADD &&
					wanted_value(target, is_attribute ? XS_ATTRIBUTE : XS_TEXT, &value);

	/* Others have set the element's text by removing it and adding another. */
	if (is_value && !is_attribute &&
		has_only_text(target->view, xs_key(&target->parent), &target->node) &&
		target->node.key.len > 0)
		merge_value(target, has_base(target, XS_TEXT) ? target->origin->seen.text : (XsBytes){0},
					value);
	else if (has_place && operation->verb == XS_ADD &&
			 (operation->place == XS_BEFORE || operation->place == XS_AFTER))
		add_in_place_of(target);
	else if (is_value && is_attribute)
	{
		if (settle(target, (XsBytes){0}, value) == XS_MINE)
			add_attribute_again(target, value);
	}
	else if (has_place && operation->verb == XS_REPLACE)
	{
		if (settle(target, (XsBytes){0},
				   is_value ? value : patch_operation_parts(target->step->operation).content) ==
			XS_MINE)
			add_in_place_of(target);
	}
	else
		strand(target);
}

/* Returns false if the edit removes a target that is gone already, and so has nothing to do. */
static bool
redo_once(Redoing *redoing, Origin origin, bool same_document)
{
	const Step *step = &redoing->transaction->steps.items[redoing->index];
	const char *patch = text_format("<patch>%s</patch>", text_copy(step->operation));
	Target *target = xs_zalloc(sizeof(Target));

	origin.committed = restored_key(&redoing->restored, origin.committed);
	target->redoing = redoing;
	target->step = step;
	target->operation = xs_patch_read(xs_cstring(patch))->operations.items;
	target->origin = &origin;
	target->view = redoing->overlay->local.draft;

	bool traceable = same_document && origin_is_traceable(&origin);
	bool found =
		traceable && origin_find(redoing->overlay, &origin, &target->node, &target->parent);
	bool removed_by_both = target->operation->verb == XS_REMOVE && traceable && !found;

	target->is_gone = traceable && !found;
	if (found)
		redo_present(target);
	else if (!removed_by_both && target->parent.len > 0)
		redo_in_parent(target);
	else if (!removed_by_both)
		strand(target);
	xs_free(target);
	return !removed_by_both;
}

/* Makes the earlier removals whose targets have come back with an element. */
static void
redo_idle_removals(Redoing *redoing)
{
	Transaction *transaction = redoing->transaction;
	size_t index = redoing->index;

	for (size_t i = 0; i < redoing->idle.count; i++)
	{
		IdleRemoval *removal = &redoing->idle.items[i];

		if (removal->transaction == NULL ||
			!xs_map_find(&redoing->restored.keys, removal->origin.committed))
			continue;
		redoing->transaction = removal->transaction;
		redoing->index = removal->index;
		redo_once(redoing, removal->origin, true);
		removal->transaction = NULL;
	}
	redoing->transaction = transaction;
	redoing->index = index;
}

void
redo_target(Redoing *redoing, const Origin *origin, bool same_document)
{
	Step addition = {0};

	redoing->wants_restoring = false;
	if (!redo_once(redoing, *origin, same_document))
		*XS_PUSH(redoing->idle) = (IdleRemoval){redoing->transaction, redoing->index, *origin};
	if (redoing->wants_restoring &&
		restore_element(&redoing->restored, redoing->overlay, origin->committed, &addition))
	{
		*XS_PUSH(redoing->steps) = addition;
		redo_idle_removals(redoing);
		redoing->wants_restoring = false;
		redo_once(redoing, *origin, same_document);
	}
	redoing->needs_whole |= addition.operation.len > 0;
	redoing->stranded |= redoing->wants_restoring;
}
