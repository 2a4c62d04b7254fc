/*
 * align.c
 *	  Pairs children by a series of longest common subsequences.
 *
 * Passes go from the strongest likeness to the weakest.  Each looks only into the gaps that the
 * earlier ones left, and pairs as many children there as are alike and in order on both sides.
 */
#include "core/edit/align.h"

#include "core/edit/similarity.h"

/* When several children in a gap are alike. */
typedef enum Rule
{
	IN_ORDER, /* they are equal, so any of them will do */
	ONLY_UNIQUE,
	MOST_SIMILAR, /* by the words in them */
	IF_AS_MANY	  /* pair them in order if both sides have as many; any other choice is a guess */
} Rule;

typedef struct Pass
{
	XsLikeness likeness;
	Rule rule;
} Pass;

static const Pass passes[] = {
	{XS_LIKE_IDENTITY, IN_ORDER},
	{XS_LIKE_ATTRIBUTES, ONLY_UNIQUE},
	{XS_LIKE_FIRST_ATTRIBUTE, ONLY_UNIQUE},
	{XS_LIKE_FIRST_CHILD, ONLY_UNIQUE},
	{XS_LIKE_NAME, MOST_SIMILAR},
	{XS_LIKE_NAME, IF_AS_MANY},
	{XS_LIKE_CONTENT, IN_ORDER},
	{XS_LIKE_TEXT, IN_ORDER},
};

/* The two sides, and those of their children in the gap at hand that have the pass's likeness. */
typedef struct Gap
{
	XsChildren *sides[2];
	XsLcsList lists[2];
} Gap;

/* Leaves out the children of each name that the sides do not have equally often. */
static void
keep_as_many(Gap *gap)
{
	XsMap surplus = {0};

	for (int s = 0; s < 2; s++)
		for (size_t i = 0; i < gap->lists[s].count; i++)
			xs_map_enter(&surplus, xs_bytes(&gap->lists[s].items[i].hash, sizeof(uint64_t)))
				->number += s ? UINT64_MAX : 1;
	for (int s = 0; s < 2; s++)
	{
		XsLcsList *list = &gap->lists[s];
		size_t kept = 0;

		for (size_t i = 0; i < list->count; i++)
			if (xs_map_enter(&surplus, xs_bytes(&list->items[i].hash, sizeof(uint64_t)))->number ==
				0)
				list->items[kept++] = list->items[i];
		list->count = kept;
	}
	xs_map_free(&surplus);
}

static void
align_gap(Gap *gap, Rule rule)
{
	XsLcsList *old = &gap->lists[0];
	XsLcsList *new = &gap->lists[1];
	bool one_each = old->count == 1 && new->count == 1;

	if (rule == IF_AS_MANY && !one_each)
		keep_as_many(gap);
	if (rule == IN_ORDER)
		xs_lcs_in_place(old, new);
	else if (rule == IF_AS_MANY || one_each)
		xs_lcs(old, new);
	else if (rule == ONLY_UNIQUE)
		xs_lcs_of_unique(old, new);
	else
		xs_pair_similar(gap->sides[0], old, gap->sides[1], new);
	for (size_t n = 0; n < old->count; n++)
	{
		if (old->items[n].partner == XS_UNPAIRED)
			continue;

		uint32_t i = old->items[n].origin;
		uint32_t j = new->items[old->items[n].partner].origin;
		const XsChild *a = &gap->sides[0]->items[i];
		const XsChild *b = &gap->sides[1]->items[j];

		/* Hashes can collide. */
		if (a->kind == b->kind && a->name == b->name)
			xs_align_pair(gap->sides[0], i, gap->sides[1], j);
	}
}

static void
run_pass(Gap *gap, const Pass *pass)
{
	for (size_t at[2] = {0, 0}; at[0] < gap->sides[0]->count; at[0]++, at[1]++)
	{
		for (int s = 0; s < 2; s++)
		{
			const XsChild *children = gap->sides[s]->items;

			gap->lists[s].count = 0;
			for (; at[s] < gap->sides[s]->count && children[at[s]].partner == XS_UNPAIRED; at[s]++)
				if (children[at[s]].like[pass->likeness])
					xs_lcs_add(&gap->lists[s], children[at[s]].like[pass->likeness], at[s]);
		}
		if (gap->lists[0].count && gap->lists[1].count)
			align_gap(gap, pass->rule);
	}
}

size_t
xs_document_element(const XsChildren *children)
{
	for (size_t i = 0; i < children->count; i++)
		if (children->items[i].kind == XS_ELEMENT)
			return i;
	xs_fail(XS_CORRUPT, "a document has no document element");
}

void
xs_align(XsChildren *old, XsChildren *new)
{
	Gap gap = {.sides = {old, new}};

	for (size_t p = 0; p < XS_COUNT(passes); p++)
	{
		xs_poll();
		run_pass(&gap, &passes[p]);
	}
	xs_free(gap.lists[0].items);
	xs_free(gap.lists[1].items);
}
