/*
 * placing.c
 *	  White space at the seams of a merge.
 *
 * A hunk includes the white space at both its ends.  Where two hunks meet, each thus has its own
 * version of one space of the base, and those are merged like any other value.  So two elements
 * that are added at one place each get their line, and two words that are removed leave one space.
 */
#include "core/sequence/placing.h"

static XsBytes
merge_space(XsBytes base, XsBytes first, XsBytes second)
{
	return xs_equal(second, base) ? first : second;
}

/*
 * Takes in the space at the start of a hunk.  What two hunks have each added to a space is all
 * kept.
 */
static void
begin_hunk(XsPlacing *placing, uint32_t at, XsBytes space)
{
	XsBytes base = placing->lists[XS_BASE].items[at].space;
	XsBytes first = placing->space;

	if (placing->after_hunk && at >= placing->reached && first.len > base.len &&
		xs_equal(xs_tail(first, first.len - base.len), base) && xs_starts_with(space, base))
	{
		uint8_t *both = xs_arena_zalloc(&placing->arena, first.len - base.len + space.len);

		xs_bytes_copy(both, first);
		xs_bytes_copy(both + first.len - base.len, space);
		placing->space = xs_bytes(both, first.len - base.len + space.len);
	}
	else
		placing->space = merge_space(base, first, space);
}

static void
end_hunk(XsPlacing *placing, uint32_t at, const XsToken *follower)
{
	placing->reached = XS_MAX(placing->reached, at);
	placing->after_hunk = true;
	placing->follower = follower;
}

/*
 * Returns a side's space before a token of the base, if no hunk of that side touches it; or NULL.
 */
static const XsBytes *
untouched_space(const XsPlacing *placing, XsSide side, uint32_t at)
{
	const XsToken *token = &placing->lists[XS_BASE].items[at];
	uint32_t j = token->partner[side];

	if (j == XS_UNPAIRED || (at > 0 ? j == 0 || token[-1].partner[side] != j - 1 : j != 0))
		return NULL;
	return &placing->lists[side].items[j].space;
}

static void
take_untouched_space(XsPlacing *placing, XsSide side, uint32_t at)
{
	const XsBytes *space = untouched_space(placing, side, at);

	if (space)
		placing->space =
			merge_space(placing->lists[XS_BASE].items[at].space, placing->space, *space);
}

bool
xs_placing_space_conflicts(const XsPlacing *placing)
{
	XsBytes base = placing->lists[XS_BASE].items[placing->reached].space;
	const XsBytes *theirs = untouched_space(placing, XS_THEIRS, placing->reached);
	const XsBytes *mine = untouched_space(placing, XS_MINE, placing->reached);

	return theirs && mine && !xs_equal(*theirs, base) && !xs_equal(*mine, base) &&
		   !xs_equal(*theirs, *mine);
}

/* Returns the white space that a token has before it and before the tags that precede it. */
static XsBytes
space_before_tags(const XsPlacing *placing, const XsToken *token)
{
	while (token->space.len == 0 && token > placing->lists[token->side].items &&
		   xs_token_is_tag(token - 1))
		token--;
	return token->space;
}

/* Appends a token.  A word that stands apart in all its versions is not joined to the last one. */
static void
append(XsPlacing *placing, XsPlaced placed)
{
	const XsToken *token = xs_placed_token(&placed);
	size_t at = placing->placed.count;
	bool joins = placed.space.len == 0 && token->kind == XS_TOKEN_WORD;

	for (XsSide side = 0; side < XS_SIDES && joins; side++)
		joins =
			placed.tokens[side] == NULL || space_before_tags(placing, placed.tokens[side]).len > 0;
	while (joins && at > 0 && xs_token_is_tag(xs_placed_token(&placing->placed.items[at - 1])))
		joins = placing->placed.items[--at].space.len == 0;
	if (joins && at > 0 &&
		xs_tokens_would_join(xs_placed_token(&placing->placed.items[at - 1]), token))
		placed.space = space_before_tags(placing, token);
	*XS_PUSH(placing->placed) = placed;
}

void
xs_place_kept(XsPlacing *placing, XsSide winner)
{
	const XsTokens *lists = placing->lists;
	const XsToken *token = &lists[XS_BASE].items[placing->reached];

	xs_assert(token->partner[XS_THEIRS] != XS_UNPAIRED && token->partner[XS_MINE] != XS_UNPAIRED);
	take_untouched_space(placing, !winner, placing->reached);
	take_untouched_space(placing, winner, placing->reached);
	append(placing, (XsPlaced){placing->space,
							   {&lists[XS_THEIRS].items[token->partner[XS_THEIRS]],
								&lists[XS_MINE].items[token->partner[XS_MINE]], token}});
	placing->reached++;
	placing->after_hunk = false;
	placing->space = token->kind == XS_TOKEN_END ? XS_EMPTY : token[1].space;
}

static void
place_range(XsPlacing *placing, XsSide side, XsTokenRange range)
{
	for (uint32_t i = range.from; i < range.to; i++)
	{
		XsPlaced placed = {.space = placing->space};

		placed.tokens[side] = &placing->lists[side].items[i];
		append(placing, placed);
		placing->space = placing->lists[side].items[i + 1].space;
	}
}

void
xs_place_hunk(XsPlacing *placing, const XsHunk *hunk)
{
	const XsToken *own = placing->lists[hunk->side].items;

	if (!placing->after_hunk || placing->follower != &own[hunk->new.from])
		begin_hunk(placing, hunk->old.from, own[hunk->new.from].space);

	/* The other side's change to the space at an insertion is made once, after it. */
	if (xs_range_length(hunk->old) > 0 && xs_range_length(hunk->new) > 0)
		take_untouched_space(placing, !hunk->side, hunk->old.from);
	place_range(placing, hunk->side, hunk->new);
	end_hunk(placing, hunk->old.to, &own[hunk->new.to]);
}

void
xs_place_equal(XsPlacing *placing, const XsTokenRange ranges[XS_SIDES])
{
	const XsToken *base = placing->lists[XS_BASE].items;
	const XsToken *theirs = placing->lists[XS_THEIRS].items;
	const XsToken *mine = placing->lists[XS_MINE].items;
	XsBytes before[] = {theirs[ranges[XS_THEIRS].from].space, mine[ranges[XS_MINE].from].space};
	XsBytes after[] = {theirs[ranges[XS_THEIRS].to].space, mine[ranges[XS_MINE].to].space};
	uint32_t count = xs_range_length(ranges[XS_THEIRS]);

	/* Between "a<b> c" and "a <b>c", half of each would leave no space at all. */
	XsSide other = xs_range_length(ranges[XS_BASE]) == 0 && !xs_equal(before[0], before[1]) &&
						   !xs_equal(after[0], after[1])
					   ? XS_THEIRS
					   : XS_MINE;

	/* After a hunk of one side, that side's space has been taken in already. */
	placing->after_hunk = false;
	begin_hunk(placing, ranges[XS_BASE].from,
			   merge_space(base[ranges[XS_BASE].from].space, before[other], before[XS_THEIRS]));
	place_range(placing, XS_THEIRS, ranges[XS_THEIRS]);
	for (uint32_t i = 0; i < count; i++)
		placing->placed.items[placing->placed.count - count + i].tokens[XS_MINE] =
			&mine[ranges[XS_MINE].from + i];
	if (count > 0)
		placing->space =
			merge_space(base[ranges[XS_BASE].to].space, after[other], after[XS_THEIRS]);
	end_hunk(placing, ranges[XS_BASE].to, NULL);
	placing->after_hunk = false;
}

void
xs_place_merged(XsPlacing *placing, XsTokenRange old, const XsPlacing *merged)
{
	const XsPlaced *placed = merged->placed.items;

	placing->after_hunk = false;
	begin_hunk(placing, old.from, xs_arena_copy(&placing->arena, placed[0].space));
	for (size_t i = 0; i + 1 < merged->placed.count; i++)
	{
		XsPlaced *copy = XS_PUSH(placing->placed);

		*copy = placed[i];
		copy->space = placing->space;
		placing->space = xs_arena_copy(&placing->arena, placed[i + 1].space);
	}
	end_hunk(placing, old.to, NULL);
	placing->after_hunk = false;
}

void
xs_placing_free(XsPlacing *placing)
{
	xs_free(placing->placed.items);
	xs_arena_free(&placing->arena);
}
