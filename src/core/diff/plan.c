/*
 * plan.c
 *	  Decides what a diff holds.
 *
 * A client has the subtrees of its old answers ("held") and is to have those of the new ones
 * ("wanted").  Where the two overlap it gets the records that differ; the rest of what it wants it
 * gets whole.  What it no longer wants it drops by itself.
 */
#include "core/diff/plan.h"

#include "core/validation/downward.h"

/* A costly query is evaluated only at the subtrees that the client lacks, if they are so few. */
#define MOST_LACKING 16

typedef struct Planner
{
	XsPlan *plan;
	XsHistory *history;
	XsRead *const *entries;
	size_t count;
	const XsSpan *span; /* or NULL */
	XsKeyList changed;	/* in the overlap, and there now */
	XsKeyList removed;
	XsPast *past;	  /* of the entry at hand */
	size_t outer_len; /* of the key of its node at hand */
	XsBytes compared; /* the last wanted node inside that */
} Planner;

static void
add_nodes(XsKeyList *keys, const XsAnswer *answer)
{
	for (size_t i = 0; answer && i < answer->nodes.count; i++)
		xs_key_list_add(keys, answer->nodes.items[i].key);
}

/* The client may hold ancestors that are gone too. */
static void
note_removal(Planner *planner, XsBytes key)
{
	XsKeyList *removed = &planner->removed;
	XsNode node;

	while (key.len > 1 && !xs_view_node(planner->history->view, xs_key_parent(key), &node))
		key = xs_key_parent(key);
	xs_key_list_add(removed, key);
}

static bool
just_removed(const Planner *planner, XsBytes key)
{
	const XsKeyList *removed = &planner->removed;

	return removed->count && xs_starts_with(key, removed->items[removed->count - 1]);
}

static bool
note_difference(void *arg, XsBytes key)
{
	Planner *planner = arg;
	XsNode node;

	if (just_removed(planner, key))
		return true;
	if (!xs_view_node(planner->history->view, key, &node))
		note_removal(planner, key);
	else if (!xs_key_list_cover(&planner->plan->whole, key))
		xs_key_list_add(&planner->changed, key);
	return true;
}

static bool
compare_subtree(void *arg, XsBytes key)
{
	Planner *planner = arg;

	xs_poll();
	if (planner->span)
		return xs_history_differences_within(planner->history, planner->past, key, planner->span,
											 note_difference, planner);
	return xs_history_differences(planner->history, planner->past, key, note_difference, planner);
}

/* The elements between a held node and a wanted one inside it may be new, or declare otherwise. */
static bool
compare_inner(void *arg, XsBytes key)
{
	Planner *planner = arg;
	XsView *then = planner->past->view(planner->past);
	size_t seen = xs_common(key, planner->compared);

	for (size_t end = planner->outer_len; end < key.len; end = xs_key_step(key, end))
	{
		XsBytes up = xs_head(key, end);
		XsIterator old;
		XsRecord new;

		if (end <= seen)
			continue;

		bool same = xs_iterator_open(&old, then, up) &&
					xs_view_get(planner->history->view, up, &new) &&
					xs_record_same(&old.record, &new);

		xs_iterator_close(&old);
		if (!same)
			note_difference(planner, up);
	}
	planner->compared = key;
	return compare_subtree(planner, key);
}

/* The part of a stale entry's old answer that may have changed.  NULL if it has expired. */
static const XsAnswer *
old_part(const XsRead *entry)
{
	return entry->expired ? NULL : entry->around ? entry->around_then : entry->then;
}

static void
find_changes(Planner *planner, const XsRead *entry, const XsNodes *nodes)
{
	XsBytes outer = XS_EMPTY;
	XsNode element;

	planner->past = entry->past;
	for (size_t i = 0; i < entry->redeclared.count; i++)
		note_difference(planner, entry->redeclared.items[i]);
	for (size_t i = 0; i < nodes->count; i++)
	{
		if (outer.len && xs_starts_with(nodes->items[i].key, outer))
			continue;
		outer = nodes->items[i].key;
		planner->outer_len = outer.len;
		planner->compared = XS_EMPTY;
		if (!xs_key_list_cover(&planner->plan->wanted, outer))
			xs_key_list_visit(&planner->plan->wanted, outer, compare_inner, planner);
		else if (nodes->items[i].kind != XS_NAMESPACE)
			compare_subtree(planner, outer);
		else if (!just_removed(planner, outer) &&
				 !xs_view_node(planner->history->view, xs_key_parent(outer), &element))
			note_removal(planner, xs_key_parent(outer));
	}
}

static bool
overlaps(const XsKeyList *outermost, const XsAnswer *answer)
{
	for (size_t i = 0; answer && i < answer->nodes.count; i++)
	{
		XsBytes key = answer->nodes.items[i].key;
		size_t at = xs_key_list_position(outermost, key);

		if (xs_key_list_cover(outermost, key) ||
			(at < outermost->count && xs_starts_with(outermost->items[at], key)))
			return true;
	}
	return false;
}

/* Lists the wanted subtrees that are not known to be cached, but stops at one too many. */
static void
list_lacking(const XsPlan *plan, XsKeyList *lacking)
{
	for (size_t i = 0; i < plan->wanted.count && lacking->count <= MOST_LACKING; i++)
		if (!xs_key_list_cover(&plan->cached, plan->wanted.items[i]))
			xs_key_list_add(lacking, plan->wanted.items[i]);
}

/* Adds those nodes of an entry's old answer that contain a subtree or lie in it, or more. */
static void
add_overlapping(XsKeyList *keys, const XsRead *entry, XsBytes subtree)
{
	XsView *then = entry->past->view(entry->past);
	XsIterator next;
	XsAnswer found;
	XsKey end;

	xs_key_set(&end, subtree);
	end.data[end.len++] = 0xFF;

	bool more = xs_iterator_seek(&next, then, xs_key(&end), XS_ROOT_KEY.len);

	xs_xpath_evaluate_within(entry->xpath, then,
							 &(XsSpan){subtree, more ? next.record.key : XS_EMPTY}, &found);
	xs_iterator_close(&next);
	add_nodes(keys, &found);
	xs_answer_free(&found);
}

/* Adds what matters of the nodes that a client holds by an entry. */
static void
add_held(Planner *planner, XsRead *entry, const XsKeyList *lacking)
{
	bool within = planner->history->view->optimize && entry->now == NULL &&
				  lacking->count <= MOST_LACKING && xs_xpath_is_downward(entry->xpath);

	/* A span cannot begin at a namespace node. */
	for (size_t i = 0; within && i < lacking->count; i++)
		within = xs_key_valid(lacking->items[i]);
	for (size_t i = 0; within && i < lacking->count; i++)
		add_overlapping(&planner->plan->cached, entry, lacking->items[i]);
	if (!within)
		add_nodes(&planner->plan->cached, xs_read_then(entry, planner->history));
}

static bool
has_nodes(const XsRead *entry)
{
	return xs_xpath_type(entry->xpath) == XS_NODE_SET;
}

/* Entries that are not stale are evaluated only if they might save sending something. */
static void
find_cached(Planner *planner)
{
	XsKeyList *cached = &planner->plan->cached;
	XsKeyList asked = {0};
	XsKeyList lacking = {0};

	xs_key_list_visit(&planner->plan->whole, XS_EMPTY, xs_key_list_add, cached);
	for (size_t i = 0; i < planner->count; i++)
		if (xs_read_is_new(planner->entries[i]))
			add_nodes(&asked, planner->entries[i]->now);
		else if (planner->entries[i]->stale)
			add_nodes(cached, old_part(planner->entries[i]));
	xs_key_list_order(cached, true);
	xs_key_list_order(&asked, true);
	list_lacking(planner->plan, &lacking);
	if (asked.count == 0 && lacking.count == 0)
		return;
	for (size_t i = 0; i < planner->count; i++)
	{
		XsRead *entry = planner->entries[i];

		if (!has_nodes(entry) || xs_read_is_new(entry))
			continue;
		xs_poll();
		entry->needed = asked.count > 0 && overlaps(&asked, xs_read_then(entry, planner->history));
		if (!entry->stale || entry->around)
			add_held(planner, entry, &lacking);
	}
	xs_key_list_order(cached, true);
	xs_key_list_free(&asked);
	xs_key_list_free(&lacking);
}

static void
find_wanted(Planner *planner)
{
	XsPlan *plan = planner->plan;

	for (size_t i = 0; i < planner->count; i++)
	{
		XsRead *entry = planner->entries[i];

		if (has_nodes(entry) && (entry->stale || xs_read_is_new(entry)))
			add_nodes(&plan->wanted,
					  entry->around ? entry->around : xs_read_now(entry, planner->history));
		if (entry->expired)
			add_nodes(&plan->whole, entry->now);
	}
	xs_key_list_order(&plan->wanted, true);
	xs_key_list_order(&plan->whole, true);
}

/* Makes an item of each node in the span that one answer has and another lacks. */
static void
list_missing(Planner *planner, const XsAnswer *answer, const XsAnswer *other, XsItem item)
{
	static const XsNodes none;
	const XsNodes *nodes = answer ? &answer->nodes : &none;
	const XsNodes *others = other ? &other->nodes : &none;

	xs_assert(!nodes->unordered && !others->unordered);
	for (size_t i = planner->span ? xs_nodes_position(nodes, planner->span->from) : 0, j = 0;
		 i < nodes->count; i++)
	{
		item.key = nodes->items[i].key;
		if (i % 1024 == 0)
			xs_poll();
		while (j < others->count && xs_compare(others->items[j].key, item.key) < 0)
			j++;
		if (j == others->count || !xs_equal(others->items[j].key, item.key))
			*XS_PUSH(planner->plan->items) = item;
	}
}

static void
list_keys(XsPlan *plan, XsKeyList *keys, XsItemKind kind)
{
	xs_key_list_order(keys, kind == XS_ITEM_REMOVED);
	for (size_t i = 0; i < keys->count; i++)
		*XS_PUSH(plan->items) = (XsItem){.key = xs_arena_copy(&plan->keys, keys->items[i]), kind};
	xs_key_list_free(keys);
}

void
xs_plan_make(XsPlan *plan, XsHistory *history, XsRead *const *entries, size_t count,
			 const XsSpan *span, size_t unlisted)
{
	Planner planner = {.plan = plan, history, entries, count, span};

	*plan = (XsPlan){0};
	find_wanted(&planner);
	for (size_t i = 0; i < count; i++)
		if (entries[i]->stale && old_part(entries[i]))
			find_changes(&planner, entries[i], &old_part(entries[i])->nodes);
	find_cached(&planner);
	list_keys(plan, &planner.removed, XS_ITEM_REMOVED);
	list_keys(plan, &planner.changed, XS_ITEM_CHANGED);
	for (uint32_t i = 0; i < count; i++)
	{
		const XsRead *entry = entries[i];
		const XsAnswer *then = xs_read_is_new(entry) ? NULL : old_part(entry);
		const XsAnswer *now = entry->around ? entry->around : entry->now;

		if (i == unlisted || (!xs_read_is_new(entry) && xs_read_selects_same(entry)))
			continue;
		list_missing(&planner, now, then, (XsItem){.kind = XS_ITEM_IN, .entry = i});
		list_missing(&planner, then, now, (XsItem){.kind = XS_ITEM_OUT, .entry = i});
	}
	xs_sort(plan->items.items, plan->items.count, sizeof(XsItem), xs_order_bytes);
}

void
xs_plan_free(XsPlan *plan)
{
	xs_free(plan->items.items);
	xs_key_list_free(&plan->wanted);
	xs_key_list_free(&plan->cached);
	xs_key_list_free(&plan->whole);
	xs_arena_free(&plan->keys);
}
