/*
 * sequence.c
 *	  The rules for a group of hunks that both sides have a share in.
 *
 * Nodes are independent of their neighbours, so in a group of nodes the removals and insertions of
 * both sides are all made.  Words are not: changes that overlap there must be equal, or all
 * removals.
 */
#include "core/sequence/sequence.h"

#include "core/sequence/cutting.h"

/* A node that a side brings to a group, or with an empty hunk the place where it removes some. */
typedef struct Contribution
{
	XsHunk hunk;
	bool is_duplicate; /* the other side brings it too */
} Contribution;

typedef XS_ARRAY(Contribution) Contributions;

static bool
same_token(XsSequence *sequence, const XsToken *a, const XsToken *b)
{
	return a->hash == b->hash && a->kind == b->kind &&
		   (a->kind == XS_TOKEN_WORD ? xs_equal(a->word, b->word) : sequence->same(sequence, a, b));
}

static bool
sides_agree(XsSequence *sequence, const XsTokenRange ranges[2])
{
	XsTokenRange theirs = ranges[XS_THEIRS];
	XsTokenRange mine = ranges[XS_MINE];

	if (xs_range_length(theirs) != xs_range_length(mine))
		return false;
	for (uint32_t i = 0; i < xs_range_length(theirs); i++)
		if (!same_token(sequence, &sequence->lists[XS_THEIRS].items[theirs.from + i],
						&sequence->lists[XS_MINE].items[mine.from + i]))
			return false;
	return true;
}

/* What the hunks of a group have in common. */
typedef struct Summary
{
	bool only_nodes;
	bool adds;	   /* some hunk has new tokens of its own */
	bool overlaps; /* some token of the base lies in hunks of both sides, or an insertion in one */
	bool revises;
	bool both_replace; /* hunks of both sides have new tokens in place of one old one */
} Summary;

static Summary
sum_up(const XsHunkGroup *group)
{
	Summary summary = {.only_nodes = true};

	for (XsSide side = 0; side < XS_BASE; side++)
		for (size_t i = 0; i < group->counts[side]; i++)
		{
			const XsHunk *hunk = &group->hunks[side][i];

			summary.only_nodes &= hunk->only_nodes;
			summary.adds |= !hunk->revises && xs_range_length(hunk->new) > 0;
			summary.revises |= hunk->revises;
		}
	for (size_t i = 0, j = 0; i < group->counts[XS_THEIRS] && j < group->counts[XS_MINE];)
	{
		const XsHunk *a = &group->hunks[XS_THEIRS][i];
		const XsHunk *b = &group->hunks[XS_MINE][j];
		bool overlap = a->old.from < b->old.to && b->old.from < a->old.to;

		summary.overlaps |= overlap;
		summary.both_replace |= overlap && !a->revises && !b->revises && xs_range_length(a->old) &&
								xs_range_length(b->old) && xs_range_length(a->new) &&
								xs_range_length(b->new);
		*(a->old.to <= b->old.to ? &i : &j) += 1;
	}
	return summary;
}

/* Returns whether a hunk of mine comes before one of theirs.  At one place, theirs is first. */
static bool
mine_is_first(const XsHunk *theirs, const XsHunk *mine)
{
	return mine->old.from < theirs->old.from ||
		   (mine->old.from == theirs->old.from && xs_range_length(mine->old) == 0 &&
			xs_range_length(theirs->old) > 0);
}

static void
place_all_hunks(XsSequence *sequence, const XsHunkGroup *group)
{
	for (size_t at[2] = {0, 0}; at[0] < group->counts[0] || at[1] < group->counts[1];)
	{
		XsSide side = at[XS_THEIRS] == group->counts[XS_THEIRS] ||
					  (at[XS_MINE] < group->counts[XS_MINE] &&
					   mine_is_first(&group->hunks[XS_THEIRS][at[XS_THEIRS]],
									 &group->hunks[XS_MINE][at[XS_MINE]]));

		xs_place_hunk(&sequence->result, &group->hunks[side][at[side]++]);
	}
}

static void
place_winner(XsSequence *sequence, const XsTokenRange ranges[XS_SIDES])
{
	XsSide winner = sequence->settle(sequence, ranges);

	xs_place_hunk(&sequence->result,
				  &(XsHunk){.side = winner, .old = ranges[XS_BASE], .new = ranges[winner]});
}

/* Lists what a side brings to a group of nodes, and the hashes of its new ones. */
static void
list_contributions(const XsSequence *sequence, const XsHunkGroup *group, XsSide side,
				   Contributions *all, XsLcsList *added)
{
	for (size_t i = 0; i < group->counts[side]; i++)
	{
		XsHunk hunk = group->hunks[side][i];

		if (xs_range_length(hunk.new) == 0)
			*XS_PUSH(*all) = (Contribution){.hunk = hunk};
		for (uint32_t j = hunk.new.from, end = hunk.new.to; j < end; j++)
		{
			hunk.new = (XsTokenRange){j, j + 1};
			if (!hunk.revises)
				xs_lcs_add(added, sequence->lists[side].items[j].hash, all->count);
			*XS_PUSH(*all) = (Contribution){.hunk = hunk};
		}
	}
}

static const XsToken *
token_of(const XsSequence *sequence, const Contribution *contribution)
{
	return &sequence->lists[contribution->hunk.side].items[contribution->hunk.new.from];
}

/* Marks the nodes that both sides bring, and returns how many there are. */
static size_t
mark_duplicates(XsSequence *sequence, Contributions all[2], XsLcsList added[2])
{
	size_t count = 0;

	xs_lcs(&added[XS_THEIRS], &added[XS_MINE]);
	for (size_t i = 0; i < added[XS_THEIRS].count; i++)
	{
		const XsLcsItem *item = &added[XS_THEIRS].items[i];

		if (item->partner == XS_UNPAIRED)
			continue;

		Contribution *theirs = &all[XS_THEIRS].items[item->origin];
		Contribution *mine = &all[XS_MINE].items[added[XS_MINE].items[item->partner].origin];

		theirs->is_duplicate = mine->is_duplicate =
			same_token(sequence, token_of(sequence, theirs), token_of(sequence, mine));
		count += mine->is_duplicate;
	}
	return count;
}

/*
 * Returns whether the sides bring different elements with one id.  Moved ones are judged elsewhere.
 */
static bool
ids_clash(const XsSequence *sequence, const Contributions all[2], const XsLcsList added[2])
{
	XsMap ids = {0};
	bool clash = false;

	for (XsSide side = 0; side < XS_BASE; side++)
		for (size_t i = 0; i < added[side].count; i++)
		{
			const Contribution *contribution = &all[side].items[added[side].items[i].origin];
			const XsToken *token = token_of(sequence, contribution);

			if (!contribution->is_duplicate && !token->moved && xs_child_has_id(token->child))
				clash |= (xs_map_enter(&ids, xs_bytes(&token->child->like[XS_LIKE_IDENTITY],
													  sizeof(uint64_t)))
							  ->number |= 1U << side) == 3;
		}
	xs_map_free(&ids);
	return clash;
}

/* Places a node that its side has revised and the other has removed, if its side wins. */
static void
place_revision(XsSequence *sequence, const XsHunk *hunk)
{
	XsTokenRange ranges[XS_SIDES] = {[XS_BASE] = hunk->old};

	ranges[hunk->side] = hunk->new;
	if (sequence->settle(sequence, ranges) == hunk->side)
		xs_place_hunk(&sequence->result, hunk);
}

/* Places a node that both sides bring, in place of all that either has put it for. */
static void
place_duplicate(XsSequence *sequence, const XsHunk *theirs, const XsHunk *mine)
{
	XsTokenRange old = {theirs->old.from, XS_MAX(theirs->old.to, mine->old.to)};

	xs_place_equal(&sequence->result, (XsTokenRange[]){theirs->new, mine->new, old});
}

/* Places the contributions in the order of their hunks, and each duplicate once. */
static void
interleave(XsSequence *sequence, const Contributions all[2])
{
	for (size_t at[2] = {0, 0}; at[0] < all[0].count || at[1] < all[1].count;)
	{
		const Contribution *theirs = at[0] < all[0].count ? &all[XS_THEIRS].items[at[0]] : NULL;
		const Contribution *mine = at[1] < all[1].count ? &all[XS_MINE].items[at[1]] : NULL;
		XsSide side =
			!theirs || (mine && !mine->is_duplicate &&
						(theirs->is_duplicate || mine_is_first(&theirs->hunk, &mine->hunk)));
		const Contribution *next = &all[side].items[at[side]++];

		xs_poll();
		if (next->hunk.revises)
			place_revision(sequence, &next->hunk);
		else if (next->is_duplicate)
			place_duplicate(sequence, &next->hunk, &all[XS_MINE].items[at[XS_MINE]++].hunk);
		else
			xs_place_hunk(&sequence->result, &next->hunk);
	}
}

/*
 * Returns whether one side has revised a group's only node, and the other has put another for it.
 */
static bool
is_one_place(const XsSequence *sequence, const XsHunkGroup *group)
{
	for (XsSide side = 0; side < XS_SIDES; side++)
		if (xs_range_length(group->ranges[side]) != 1 ||
			sequence->lists[side].items[group->ranges[side].from].moved)
			return false;
	return true;
}

static void
merge_nodes(XsSequence *sequence, const XsHunkGroup *group, const Summary *summary)
{
	Contributions all[2] = {{0}};
	XsLcsList added[2] = {{0}};

	for (XsSide side = 0; side < XS_BASE; side++)
		list_contributions(sequence, group, side, &all[side], &added[side]);

	size_t duplicates = mark_duplicates(sequence, all, added);

	if ((summary->both_replace && duplicates < XS_MIN(added[0].count, added[1].count)) ||
		(summary->revises && is_one_place(sequence, group)) || ids_clash(sequence, all, added))
		place_winner(sequence, group->ranges);
	else
		interleave(sequence, all);
	for (XsSide side = 0; side < XS_BASE; side++)
	{
		xs_free(all[side].items);
		xs_free(added[side].items);
	}
}

/*
 * Returns whether two insertions at one place can both be kept: they must not be in running text.
 */
static bool
may_keep_both(const XsSequence *sequence, const XsHunkGroup *group)
{
	const XsTokens *lists = sequence->lists;
	const XsToken *after = &lists[XS_BASE].items[group->ranges[XS_BASE].from];
	const XsToken *before = after > lists[XS_BASE].items ? after - 1 : NULL;
	const XsToken *last = &lists[XS_THEIRS].items[group->ranges[XS_THEIRS].to - 1];
	const XsToken *first = &lists[XS_MINE].items[group->ranges[XS_MINE].from];

	if ((before && before->kind != XS_TOKEN_NODE) ||
		(after->kind != XS_TOKEN_NODE && after->kind != XS_TOKEN_END) ||
		last->kind > XS_TOKEN_NODE || first->kind > XS_TOKEN_NODE)
		return false;
	if (last->kind == XS_TOKEN_WORD && first->kind == XS_TOKEN_WORD &&
		last[1].space.len + first->space.len <= after->space.len)
		return false;
	return (before && after->kind == XS_TOKEN_NODE) ||
		   xs_range_has(&lists[XS_THEIRS], group->ranges[XS_THEIRS], XS_TOKEN_NODE) ||
		   xs_range_has(&lists[XS_MINE], group->ranges[XS_MINE], XS_TOKEN_NODE);
}

/* Returns the index of the first tag in a range whose mate lies outside, or else the range's end.
 */
static uint32_t
first_lone_tag(const XsTokens *tokens, XsTokenRange range)
{
	for (uint32_t i = range.from; i < range.to; i++)
		if (tokens->items[i].kind == XS_TOKEN_OPEN && tokens->items[i].mate < range.to)
			i = tokens->items[i].mate;
		else if (xs_token_is_tag(&tokens->items[i]))
			return i;
	return range.to;
}

/* Returns about where in the base a side has the mate of a tag, if each new word replaces one. */
static int64_t
place_of_mate(const XsTokens *tokens, const XsToken *tag)
{
	const XsToken *token = &tokens->items[tag->mate];
	int64_t words = 0;

	for (; token->partner[tokens->side] == XS_UNPAIRED; token++)
		words += token->kind == XS_TOKEN_WORD;
	return token->partner[tokens->side] - words;
}

/*
 * Returns the side whose tag must come first for the elements to nest, XS_BASE if the sides have
 * the same tag or none, and XS_SIDES if nothing decides it.
 */
static XsSide
order_tags(XsSequence *sequence, const XsToken *const tags[2], const XsTokenRange rest[2])
{
	if (tags[XS_THEIRS] == NULL || tags[XS_MINE] == NULL)
		return tags[XS_THEIRS] ? XS_THEIRS : tags[XS_MINE] ? XS_MINE : XS_BASE;
	if (tags[XS_THEIRS]->kind != tags[XS_MINE]->kind)
		return tags[XS_MINE]->kind == XS_TOKEN_CLOSE;
	if (tags[XS_THEIRS]->hash == tags[XS_MINE]->hash)
		return same_token(sequence, tags[XS_THEIRS], tags[XS_MINE]) ? XS_BASE : XS_SIDES;

	/* A tag waits for its equal on the other side. */
	for (XsSide side = 0; side < XS_BASE; side++)
		for (uint32_t i = rest[side].from; i < rest[side].to; i++)
			if (sequence->lists[side].items[i].hash == tags[!side]->hash)
				return side;

	int64_t theirs = place_of_mate(&sequence->lists[XS_THEIRS], tags[XS_THEIRS]);
	int64_t mine = place_of_mate(&sequence->lists[XS_MINE], tags[XS_MINE]);

	return theirs == mine ? XS_SIDES : mine > theirs;
}

/*
 * Places the tokens that are left of two insertions, up to an index on each side.  Returns false if
 * both sides have some, and they differ.
 */
static bool
place_inserted(XsSequence *sequence, XsTokenRange rest[XS_SIDES], const uint32_t ends[2])
{
	XsTokenRange ranges[] = {{rest[0].from, ends[0]}, {rest[1].from, ends[1]}, rest[XS_BASE]};
	XsSide side = xs_range_length(ranges[XS_MINE]) > 0;

	rest[XS_THEIRS].from = ends[XS_THEIRS];
	rest[XS_MINE].from = ends[XS_MINE];
	if (xs_range_length(ranges[side]) == 0)
		return true;

	/* An end tag that has to wait must not take the space from before these tokens. */
	if (sequence->lists[!side].items[ranges[!side].from].kind == XS_TOKEN_CLOSE &&
		xs_range_length(ranges[!side]) == 0)
		xs_placing_take_space(&sequence->result, &sequence->lists[side].items[ranges[side].from]);
	if (xs_range_length(ranges[!side]) == 0)
		xs_place_hunk(&sequence->result,
					  &(XsHunk){.side = side, .old = ranges[XS_BASE], .new = ranges[side]});
	else if (sides_agree(sequence, ranges))
		xs_place_equal(&sequence->result, ranges);
	else
		return false;
	return true;
}

/*
 * Merges two insertions at one place, where a side begins or ends an element around words of the
 * base.  Returns false if they conflict, with part of them placed.
 */
static bool
merge_around_tags(XsSequence *sequence, const XsHunkGroup *group)
{
	XsTokenRange rest[] = {group->ranges[0], group->ranges[1], group->ranges[XS_BASE]};

	while (xs_range_length(rest[XS_THEIRS]) + xs_range_length(rest[XS_MINE]) > 0)
	{
		const XsToken *tags[2];
		uint32_t ends[2];

		xs_poll();
		for (XsSide side = 0; side < XS_BASE; side++)
		{
			ends[side] = first_lone_tag(&sequence->lists[side], rest[side]);
			tags[side] =
				ends[side] < rest[side].to ? &sequence->lists[side].items[ends[side]] : NULL;
		}

		XsSide first = order_tags(sequence, tags, rest);

		/* The other side's words stay outside the element, unless they may be among its new ones.
		 */
		if (first < XS_BASE && ends[first] == rest[first].from &&
			(tags[first]->kind == XS_TOKEN_CLOSE ||
			 xs_range_has(&sequence->lists[first], rest[first], XS_TOKEN_WORD)))
			ends[!first] = rest[!first].from;
		if (first == XS_SIDES || !place_inserted(sequence, rest, ends))
			return false;
		for (XsSide side = 0; side < XS_BASE; side++)
			ends[side] += tags[side] && first != !side;
		place_inserted(sequence, rest, ends);
	}
	return true;
}

static bool
has_lone_tag(const XsSequence *sequence, const XsHunkGroup *group)
{
	for (XsSide side = 0; side < XS_BASE; side++)
		if (first_lone_tag(&sequence->lists[side], group->ranges[side]) < group->ranges[side].to)
			return true;
	return false;
}

/* Merges two different insertions at one place.  Returns false if they conflict. */
static bool
merge_insertions(XsSequence *sequence, const XsHunkGroup *group, const Summary *summary)
{
	if (has_lone_tag(sequence, group))
		return merge_around_tags(sequence, group);
	if (!may_keep_both(sequence, group))
		return false;
	if (summary->only_nodes)
		merge_nodes(sequence, group, summary);
	else
		place_all_hunks(sequence, group);
	return true;
}

/*
 * Places the words of a side that has made all of the other's replacement, and has inserted more
 * before or after it.  Returns false if neither has.
 */
static bool
place_longer(XsSequence *sequence, const XsHunkGroup *group)
{
	const XsTokenRange *ranges = group->ranges;
	XsSide side = xs_range_length(ranges[XS_MINE]) > xs_range_length(ranges[XS_THEIRS]);
	uint32_t length = xs_range_length(ranges[!side]);
	XsTokenRange parts[2];

	if (length < xs_range_length(ranges[XS_BASE]) ||
		xs_range_length(group->hunks[side]->new) < xs_range_length(ranges[side]) ||
		xs_range_has(&sequence->lists[XS_BASE], ranges[XS_BASE], XS_TOKEN_NODE))
		return false;
	parts[!side] = ranges[!side];
	for (int at_end = 0; at_end < 2; at_end++)
	{
		parts[side].from = at_end ? ranges[side].to - length : ranges[side].from;
		parts[side].to = parts[side].from + length;
		if (!sides_agree(sequence, parts))
			continue;
		xs_place_hunk(&sequence->result,
					  &(XsHunk){.side = side, .old = ranges[XS_BASE], .new = ranges[side]});
		return true;
	}
	return false;
}

static void
merge_group(XsSequence *sequence, const XsHunkGroup *group)
{
	Summary summary = sum_up(group);
	bool inserts = xs_range_length(group->ranges[XS_BASE]) == 0;

	if (sides_agree(sequence, group->ranges))
		xs_place_equal(&sequence->result, group->ranges);
	else if (!summary.adds && !summary.revises)
		place_all_hunks(sequence, group);
	else if (inserts ? merge_insertions(sequence, group, &summary)
					 : summary.adds && (summary.overlaps || !summary.only_nodes) &&
						   sequence->retry && sequence->retry(sequence, group->ranges))
		return;
	else if (!inserts && summary.only_nodes)
		merge_nodes(sequence, group, &summary);
	else if (inserts || !summary.both_replace || !place_longer(sequence, group))
		place_winner(sequence, group->ranges);
}

static void
place_kept_until(XsSequence *sequence, size_t end)
{
	XsPlacing *result = &sequence->result;

	while (result->reached < end)
	{
		const uint32_t *partner = sequence->lists[XS_BASE].items[result->reached].partner;
		XsTokenRange ranges[] = {
			{partner[0], partner[0]}, {partner[1], partner[1]}, {result->reached, result->reached}};

		xs_place_kept(result, xs_placing_space_conflicts(result)
								  ? sequence->settle(sequence, ranges)
								  : XS_THEIRS);
	}
}

void
xs_sequence_merge(XsSequence *sequence)
{
	const XsTokens *base = &sequence->lists[XS_BASE];
	XsHunks hunks = xs_hunks_find(sequence->lists);
	XsHunkGroup group;

	sequence->result = (XsPlacing){.lists = sequence->lists, .space = base->items[0].space};
	while (xs_hunks_next_group(&hunks, &group))
	{
		xs_poll();
		place_kept_until(sequence, group.ranges[XS_BASE].from);
		if (group.counts[XS_THEIRS] && group.counts[XS_MINE])
			merge_group(sequence, &group);
		else
			place_all_hunks(sequence, &group);
		xs_assert(sequence->result.reached == group.ranges[XS_BASE].to);
	}
	place_kept_until(sequence, base->count);
	xs_hunks_free(&hunks);
}

void
xs_sequence_free(XsSequence *sequence)
{
	for (XsSide side = 0; side < XS_SIDES; side++)
		xs_tokens_free(&sequence->lists[side]);
	xs_placing_free(&sequence->result);
}
