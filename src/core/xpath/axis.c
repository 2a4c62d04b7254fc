/*
 * axis.c
 *	  The thirteen axes from one context node, and node tests.
 */
#include "core/storage/child_positions.h"
#include "core/xml/serialize.h"
#include "core/xpath/walk.h"

/* A walk over the whole document first sees whether its name has at most this many elements. */
#define RARE 300

/*
 * What a name list has saved a descendant step so far is only the start, if nothing is going to
 * stop the step and it walks over the whole document, or from the nodes of another list.
 */
#define FORESIGHT 4

static void
resolve(XpRun *run, const XpStep *step, XpStepState *state)
{
	XpNodeTest *test = &state->test;

	*test = (XpNodeTest){step->test == XP_TEST_NODE ? UINT32_MAX : 1U << step->kind,
						 .by_name = step->test >= XP_TEST_URI};
	state->resolved = true;
	xp_name_list_begin(run, step);
	if (step->test != XP_TEST_NAME || step->kind == XS_NAMESPACE)
		return;

	uint32_t code = 0;
	size_t count = xs_name_find(run->view, step->uri, step->local, &code);

	if (count <= 1)
		*test = (XpNodeTest){count ? test->kinds : 0, code, .by_code = true};
}

static inline XpStepState *
prepare(XpRun *run, const XpStep *step)
{
	XpStepState *state = &run->steps[step->id];

	if (!state->resolved)
		resolve(run, step, state);
	return state;
}

bool
xp_name_matches(XpRun *run, const XpStep *step, uint32_t code)
{
	const XsQName *name = &xs_name(run->view, code)->name;

	return (step->test == XP_TEST_URI || xs_equal(name->local, step->local)) &&
		   xs_equal(name->uri, step->uri);
}

bool
xp_matches(XpRun *run, const XpStep *step, const XsNode *node)
{
	return xp_passes(run, step, &prepare(run, step)->test, node->kind, node->name);
}

static bool
has_children(const XsNode *node)
{
	return node->kind == XS_ELEMENT || node->kind == XS_ROOT;
}

static bool
is_top(const XsNode *node)
{
	return node->key.len == 1 || xs_key_step(node->key, 1) == node->key.len;
}

/* What a name list would have saved in finding a node, given the view's cache before that. */
static inline int
saving_in_seek(const XsView *view, size_t cache_bytes)
{
	return XP_SAVING_PER_SEEK + (view->cache_bytes != cache_bytes ? XP_SAVING_PER_PAGE : 0);
}

/* Does what xp_has_name_list() does, with foresight where that is in order. */
static inline bool
has_list_from(const XpWalk *walk, XpStepState *state, const XsNode *from, int saving)
{
	if (xp_has_name_list(walk, state, saving))
		return true;
	return walk->takes_all && state->saving >= state->saving_due / FORESIGHT &&
		   walk->step->axis != XP_CHILD && (from->page == NULL || is_top(from)) &&
		   xp_name_list_read(walk->run, walk->step, FORESIGHT * (size_t) state->saving);
}

/* Moves to the next record that may pass the node test. */
static inline bool
move_on(XpRun *run, XpStepState *state, XsIterator *iterator)
{
	size_t passed = 0;
	bool more = state->test.by_code ? xs_iterator_next_likely(iterator, state->test.code, &passed)
									: xs_iterator_next(iterator);

	run->work += passed;
	state->saving += (int64_t) passed / 2;
	return more;
}

/* Starts an iterator that needs no values, and moves it to the first record of a stretch. */
static inline bool
open_stretch(XsIterator *iterator, XsView *view, const XsNode *from, const XpStretch *stretch)
{
	if (from->kind == XS_NAMESPACE)
		return xs_iterator_seek(iterator, view, from->key, stretch->scope.len);
	xs_iterator_at(iterator, view, from, stretch->scope.len);
	iterator->lazy = true;
	return stretch->past_start ? xs_iterator_skip(iterator) : xs_iterator_next(iterator);
}

/* Walks a stretch that starts at a node, and goes on in the name list once the step has that. */
static bool
walk_forwards(const XpWalk *walk, XpStepState *state, const XsNode *from, XpStretch stretch)
{
	XsIterator iterator;
	bool go_on = true;

	if (has_list_from(walk, state, from, 0))
		return xp_join_forwards(walk, &stretch);

	size_t cache_bytes = walk->run->view->cache_bytes;
	bool more = open_stretch(&iterator, walk->run->view, from, &stretch);

	state->saving +=
		from->page ? XP_SAVING_PER_RECORD : saving_in_seek(walk->run->view, cache_bytes);
	for (const XsPage *page = iterator.page;
		 more && (stretch.until.len == 0 || !xs_equal(iterator.record.key, stretch.until));)
	{
		if (iterator.page != page && has_list_from(walk, state, from, XP_SAVING_PER_PAGE))
		{
			stretch.start = iterator.record.key;
			stretch.past_start = false;
			go_on = xp_join_forwards(walk, &stretch);
			break;
		}
		page = iterator.page;
		if (!(go_on = xp_offer_record(walk, state, &iterator)))
			break;
		more =
			stretch.children ? xs_iterator_skip(&iterator) : move_on(walk->run, state, &iterator);
	}
	xs_iterator_close(&iterator);
	return go_on;
}

/* Walks back from before a child, or with an empty key from the last. */
static __attribute__((noinline)) bool
walk_siblings_back(const XpWalk *walk, XpStepState *state, XsBytes parent, XsBytes before)
{
	XsView *view = walk->run->view;
	XsKey sibling;

	for (; !xp_has_name_list(walk, state, XP_SAVING_PER_SEEK); before = xs_key(&sibling))
	{
		xs_view_child_before(view, parent, before, false, &sibling);
		if (sibling.len == 0)
			return true;

		XsNode node = xs_view_existing(view, xs_key(&sibling));

		walk->run->work += 16;
		if (!xp_offer_node(walk, state, &node))
			return false;
	}
	return xp_join_backwards(walk, &(XpStretch){parent, true, before.len ? before : parent,
												.past_start = before.len == 0});
}

size_t
xp_child_position(XpRun *run, const XpStep *step)
{
	const XpPredicate *first = step->predicates;

	if (step->axis != XP_CHILD || first != step->positional || !first->only_last ||
		!run->view->optimize || !xs_child_positions_serve(run->view, first->last_position))
		return 0;
	return prepare(run, step)->test.by_name ? 0 : first->last_position;
}

static __attribute__((noinline)) bool
walk_to_child(const XpWalk *walk, const XpNodeTest *test, const XsNode *parent)
{
	XsKey key;
	XsNode child;

	return !xs_child_positions_find(walk->run->view, parent,
									(XsChildTest){test->kinds, test->by_code, test->code},
									walk->only, &key, &child) ||
		   xp_offer(walk, &child);
}

static bool
walk_attributes(const XpWalk *walk, XpStepState *state, const XsNode *element)
{
	XsIterator iterator;
	bool go_on = true;

	xs_iterator_at(&iterator, walk->run->view, element, element->key.len);
	iterator.lazy = true;
	while (go_on && xs_iterator_next(&iterator) && iterator.record.kind == XS_ATTRIBUTE)
		go_on = xp_offer_record(walk, state, &iterator);
	xs_iterator_close(&iterator);
	return go_on;
}

static __attribute__((noinline)) bool
walk_namespaces(const XpWalk *walk, const XsNode *element)
{
	const XpStep *step = walk->step;
	XsScope scope = {0};
	XsNodes nodes = {0};
	XsKey key;
	bool go_on = true;

	if (step->test != XP_TEST_NODE && (step->kind != XS_NAMESPACE || step->uri.len))
		return true;
	for (size_t end = 1; walk->run->footprint && end < element->key.len;)
		xp_note(walk->run, xs_head(element->key, end = xs_key_step(element->key, end)),
				XS_REACH_SELF);
	xs_scope_bind(&scope, XS_LITERAL("xml"), XS_LITERAL(XS_XML_NAMESPACE));
	xs_scope_enter_path(&scope, walk->run->view, element->key);
	for (size_t i = 0; i < scope.bindings.count; i++)
	{
		XsBytes prefix = scope.bindings.items[i].prefix;

		xp_tick(walk->run);
		if ((step->test == XP_TEST_NAME && !xs_equal(prefix, step->local)) ||
			!xs_scope_visible(&scope, i))
			continue;
		xs_key_set(&key, element->key);
		xs_key_append(&key, XS_LITERAL("\x01"));
		xs_key_append(&key, prefix);
		xs_key_append(&key, XS_LITERAL("\0"));
		xs_nodes_add(&nodes, &(XsNode){.key = xs_key(&key), .kind = XS_NAMESPACE});
	}
	xs_nodes_order(&nodes);
	for (size_t i = 0; go_on && i < nodes.count; i++)
		go_on = xp_offer(walk, &nodes.items[i]);
	xs_nodes_free(&nodes);
	xs_scope_free(&scope);
	return go_on;
}

static bool
offer_ancestor(const XpWalk *walk, XpStepState *state, XsBytes key)
{
	if (xp_has_name_list(walk, state, 0))
		return xp_join_one(walk, key);

	size_t cache_bytes = walk->run->view->cache_bytes;
	XsNode ancestor = xs_view_existing(walk->run->view, key);

	state->saving += saving_in_seek(walk->run->view, cache_bytes);
	return xp_offer_node(walk, state, &ancestor);
}

static __attribute__((noinline)) bool
walk_ancestors(const XpWalk *walk, XpStepState *state, XsBytes key, bool only_parent)
{
	uint16_t ends[XS_MAX_DEPTH + 2];
	size_t count = 0;

	/* The walk from an earlier node gave the ancestors that the two have in common. */
	size_t seen = xs_common(key, walk->seen);

	if (seen == walk->seen.len && seen > 0 && walk->step->axis == XP_ANCESTOR)
		seen--;
	for (size_t end = 1; end < key.len && count < XS_COUNT(ends); end = xs_key_step(key, end))
		ends[count++] = (uint16_t) end;
	while (count-- > 0 && ends[count] > seen)
	{
		if (!offer_ancestor(walk, state, xs_head(key, ends[count])))
			return false;
		if (only_parent)
			break;
	}
	return true;
}

/* Goes back a page at a time, since a run can only be read forwards. */
static __attribute__((noinline)) bool
walk_preceding(const XpWalk *walk, XpStepState *state, const XsNode *from)
{
	XsView *view = walk->run->view;
	XsKey until;
	XsKey low;
	bool go_on = true;

	if (xp_has_name_list(walk, state, 0))
		return xp_join_backwards(walk, &(XpStretch){XS_ROOT_KEY, .start = from->key});
	for (xs_key_set(&until, from->key); go_on && until.len; xs_key_set(&until, xs_key(&low)))
	{
		XsNodes found = {0};
		XsIterator iterator;

		state->saving += XP_SAVING_PER_PAGE;
		xs_key_set(&low, xs_view_page(view, xs_key(&until))->low);

		bool more = xs_iterator_seek(&iterator, view, xs_key(&low), low.len > 0);

		for (iterator.lazy = true; more && xs_compare(iterator.record.key, xs_key(&until)) <= 0;
			 more = xs_iterator_next(&iterator))
		{
			const XsRecord *record = &iterator.record;
			XsNode node = xs_iterator_node(&iterator);

			xp_tick(walk->run);
			if (record->kind != XS_ATTRIBUTE && !xs_equal(record->key, xs_key(&low)) &&
				!xs_starts_with(from->key, record->key) &&
				xp_passes(walk->run, walk->step, &state->test, record->kind, record->name))
				xs_nodes_add(&found, &node);
		}
		xs_iterator_close(&iterator);
		for (size_t i = found.count; go_on && i-- > 0;)
			go_on = xp_offer(walk, &found.items[i]);
		xs_nodes_free(&found);
	}
	return go_on;
}

/* A walk that a name list serves notes the range that it stands for, unless that is everything. */
static bool
walk_down(const XpWalk *walk, XpStepState *state, XpAxis axis, const XsNode *from)
{
	if (axis == XP_NAMESPACE)
		return from->kind != XS_ELEMENT || walk_namespaces(walk, from);
	if (walk->run->focus && walk->step->focusable)
		return xp_walk_towards_focus(walk, axis, from);
	if (walk->run->span && walk->step->spannable && axis != XP_ATTRIBUTE)
		return xp_walk_within_span(walk, axis, from);
	if (axis >= XP_DESCENDANT && is_top(from) && xp_name_list_read(walk->run, walk->step, RARE))
		xp_name_list_note(walk->run, walk->step);
	else
		xp_note(walk->run, from->key,
				axis == XP_CHILD	   ? XS_REACH_CHILDREN
				: axis == XP_ATTRIBUTE ? XS_REACH_ATTRIBUTES
									   : XS_REACH_ALL);
	if (state->test.kinds == 0)
		return true;
	if (axis == XP_ATTRIBUTE)
		return walk_attributes(walk, state, from);
	if (walk->only)
		return walk_to_child(walk, &state->test, from);
	if (axis == XP_CHILD && walk->from_last)
		return walk_siblings_back(walk, state, from->key, XS_EMPTY);
	return walk_forwards(walk, state, from,
						 (XpStretch){from->key, axis == XP_CHILD, .start = from->key});
}

static bool
walk_sideways(const XpWalk *walk, XpStepState *state, XpAxis axis, const XsNode *from)
{
	XsBytes parent = xs_key_parent(from->key);

	xp_note(walk->run, parent, XS_REACH_CHILDREN);
	if (state->test.kinds == 0)
		return true;
	if (axis == XP_FOLLOWING_SIBLING)
		return walk_forwards(walk, state, from,
							 (XpStretch){parent, true, from->key, .past_start = true});
	if (walk->in_axis_order)
		return walk_siblings_back(walk, state, parent, from->key);
	return walk_forwards(walk, state, &(XsNode){.key = parent},
						 (XpStretch){parent, true, parent, .until = from->key});
}

bool
xp_walk(const XpWalk *walk, XpAxis axis, const XsNode *from)
{
	XpStepState *state = prepare(walk->run, walk->step);

	if ((axis == XP_SELF || axis == XP_DESCENDANT_OR_SELF || axis == XP_ANCESTOR_OR_SELF) &&
		!xp_offer_node(walk, state, from))
		return false;
	if (axis == XP_SELF)
		return true;
	if (axis <= XP_DESCENDANT_OR_SELF)
		return !has_children(from) || walk_down(walk, state, axis, from);
	if (axis <= XP_ANCESTOR_OR_SELF)
		return walk_ancestors(walk, state, from->key, axis == XP_PARENT);
	if (axis <= XP_PRECEDING_SIBLING)
		return !xp_has_siblings(from) || walk_sideways(walk, state, axis, from);
	xp_note(walk->run, XS_ROOT_KEY, XS_REACH_ALL);
	if (state->test.kinds == 0)
		return true;
	if (axis == XP_PRECEDING)
		return walk_preceding(walk, state, from);
	return walk_forwards(walk, state, from,
						 (XpStretch){XS_ROOT_KEY, false, from->key, .past_start = true});
}
