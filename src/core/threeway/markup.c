/*
 * markup.c
 *	  Opens elements into tags and words, merges those, and checks that the result is sound.
 */
#include "core/threeway/markup.h"

#include "core/sequence/pairing.h"
#include "core/threeway/tags.h"

/* A larger place stays a conflict. */
#define MOST_TOKENS 200000

typedef struct Markup
{
	XsSequence sequence;
	XsMerger *merger;
	bool conflicts;
} Markup;

static const XsChild *
copy_child(XsTokens *tokens, const XsChild *child)
{
	XsChild *copy = xs_arena_zalloc(&tokens->arena, sizeof(XsChild));

	*copy = *child;
	copy->key = xs_arena_copy(&tokens->arena, child->key);
	return copy;
}

/* Appends some tokens with their elements opened, and leaves the space after them pending. */
static void
add_opened(XsMerger *merger, XsTokens *out, const XsTokens *from, XsTokenRange range)
{
	for (uint32_t i = range.from; i < range.to && out->count <= MOST_TOKENS; i++)
	{
		const XsToken *token = &from->items[i];
		const XsChild *child = token->child ? copy_child(out, token->child) : NULL;

		xs_poll();
		out->space = xs_arena_copy(&out->arena, token->space);

		size_t open = out->count;
		XsToken *copy = xs_tokens_add(out, token->kind, token->hash, child);

		copy->word = xs_arena_copy(&out->arena, token->word);
		xs_moves_mark(&merger->moves, copy);
		if (child == NULL || child->kind != XS_ELEMENT || copy->moved)
			continue;

		uint64_t hash =
			xs_child_has_id(child) ? child->like[XS_LIKE_IDENTITY] : child->like[XS_LIKE_NAME];
		XsTokens inner = xs_tokens_list(&merger->listers[out->side], out->side, child->key);

		copy->kind = XS_TOKEN_OPEN;
		copy->hash = hash;
		add_opened(merger, out, &inner, (XsTokenRange){0, (uint32_t) inner.count - 1});
		xs_tokens_add(out, XS_TOKEN_CLOSE, ~hash, child)->mate = (uint32_t) open;
		out->items[open].mate = (uint32_t) out->count - 1;
		xs_tokens_free(&inner);
	}
	out->space = xs_arena_copy(&out->arena, from->items[range.to].space);
}

static bool
same_token(XsSequence *sequence, const XsToken *a, const XsToken *b)
{
	XsMerger *merger = ((Markup *) sequence)->merger;

	return a->kind == XS_TOKEN_CLOSE ||
		   (a->kind == XS_TOKEN_OPEN ? xs_tag_same : xs_merger_same_node)(merger, a, b);
}

static XsSide
note_conflict(XsSequence *sequence, const XsTokenRange ranges[XS_SIDES])
{
	/* The spaces at the two ends may differ because of changes outside. */
	((Markup *) sequence)->conflicts |=
		xs_range_length(ranges[XS_THEIRS]) + xs_range_length(ranges[XS_MINE]) > 0;
	return XS_THEIRS;
}

/*
 * Returns whether a side still has enough of an element of the base for an edit of it to belong
 * there.
 */
static bool
has_survived(const Markup *markup, const XsToken *open, XsSide side)
{
	const XsTokens *lists = markup->sequence.lists;
	size_t words = 0;
	size_t kept = 0;

	if (xs_child_has_id(open->child))
		return open->partner[side] != XS_UNPAIRED;
	for (const XsToken *token = open; token < &lists[XS_BASE].items[open->mate]; token++)
		if (token->kind == XS_TOKEN_WORD || token->moved)
		{
			words++;
			kept += token->partner[side] != XS_UNPAIRED;
		}
	if (words > 0)
		return 2 * kept > words;
	return open->partner[side] != XS_UNPAIRED &&
		   lists[side].items[open->partner[side]].child->content == open->child->content;
}

/* Returns whether each node that one side has revised lives on in the other side's tokens. */
static bool
revisions_have_places(const Markup *markup, const XsTokens outer[XS_SIDES], XsTokenRange range)
{
	const XsTokens *base = &markup->sequence.lists[XS_BASE];
	const XsToken *token = base->items;

	for (uint32_t i = range.from; i < range.to; i++, token++)
	{
		for (XsSide side = 0; side < XS_BASE; side++)
		{
			uint32_t j = outer[XS_BASE].items[i].partner[side];

			if (j != XS_UNPAIRED && outer[side].items[j].revised &&
				(token->kind != XS_TOKEN_OPEN || !has_survived(markup, token, !side)))
				return false;
		}
		if (token->kind == XS_TOKEN_OPEN)
			token = &base->items[token->mate];
	}
	return true;
}

/* Returns whether one side has removed a start tag whose attributes the other has changed. */
static bool
loses_attributes(Markup *markup)
{
	const XsTokens *lists = markup->sequence.lists;

	for (size_t i = 0; i < lists[XS_BASE].count; i++)
	{
		const XsToken *token = &lists[XS_BASE].items[i];

		for (XsSide side = 0; side < XS_BASE && token->kind == XS_TOKEN_OPEN; side++)
			if (token->partner[side] != XS_UNPAIRED && token->partner[!side] == XS_UNPAIRED &&
				!xs_tag_same(markup->merger, token, &lists[side].items[token->partner[side]]))
				return true;
	}
	return false;
}

/* Returns whether one side lacks a moved element that must stay where the other has it. */
static bool
loses_moved(const Markup *markup)
{
	const XsTokens *base = &markup->sequence.lists[XS_BASE];

	for (const XsToken *token = base->items; token < base->items + base->count; token++)
		for (XsSide side = 0; side < XS_BASE && token->moved; side++)
		{
			const XsMove *move = xs_move_at(&markup->merger->moves, XS_BASE, token->child->key);

			if (token->partner[side] != XS_UNPAIRED && token->partner[!side] == XS_UNPAIRED &&
				(xs_move_stands(move, side) || move->lost[!side]))
				return true;
		}
	return false;
}

/* Returns whether two tags belong together in every version that has one of them. */
static bool
are_mates(const XsTokens lists[XS_SIDES], const XsPlaced *open, const XsPlaced *close)
{
	for (XsSide side = 0; side < XS_SIDES; side++)
	{
		const XsToken *start = open->tokens[side];

		if (start ? close->tokens[side] != &lists[side].items[start->mate]
				  : close->tokens[side] != NULL)
			return false;
	}

	/* An element must not be left empty because the other side has removed what it was to wrap. */
	return open->tokens[XS_BASE] || close > open + 1 ||
		   xs_placed_token(close) == xs_placed_token(open) + 1;
}

static bool
is_well_nested(const XsSequence *sequence)
{
	XS_ARRAY(const XsPlaced *) open = {0};
	bool nested = true;

	for (size_t i = 0; i < sequence->result.placed.count && nested; i++)
	{
		const XsPlaced *placed = &sequence->result.placed.items[i];

		if (xs_placed_token(placed)->kind == XS_TOKEN_OPEN)
			*XS_PUSH(open) = placed;
		else if (xs_placed_token(placed)->kind == XS_TOKEN_CLOSE)
			nested = open.count > 0 && are_mates(sequence->lists, open.items[--open.count], placed);
	}
	xs_free(open.items);
	return nested && open.count == 0;
}

/* Returns whether one token is only theirs, and the other is equal but only mine, or the reverse.
 */
static bool
are_doubled(const XsPlaced *a, const XsPlaced *b)
{
	return a && xs_placed_token(a)->hash == xs_placed_token(b)->hash &&
		   !a->tokens[XS_THEIRS] != !b->tokens[XS_THEIRS] &&
		   !a->tokens[XS_MINE] != !b->tokens[XS_MINE];
}

/* Returns whether each side has put the same tag next to the other's, or word with only tags
 * between. */
static bool
doubles_token(const XsSequence *sequence)
{
	const XsPlaced *placed = sequence->result.placed.items;
	const XsPlaced *last_word = NULL;

	for (size_t i = 0; i < sequence->result.placed.count; i++)
	{
		bool is_tag = xs_token_is_tag(xs_placed_token(&placed[i]));

		if (are_doubled(!is_tag ? last_word : i > 0 ? &placed[i - 1] : NULL, &placed[i]))
			return true;
		last_word = is_tag ? last_word : &placed[i];
	}
	return false;
}

static bool
merge_opened(Markup *markup, const XsTokens outer[XS_SIDES], const XsTokenRange ranges[XS_SIDES])
{
	XsTokens *lists = markup->sequence.lists;

	for (XsSide side = 0; side < XS_SIDES; side++)
	{
		lists[side].side = side;
		add_opened(markup->merger, &lists[side], &outer[side], ranges[side]);
		xs_tokens_add(&lists[side], XS_TOKEN_END, 0, NULL);
		if (lists[side].count > MOST_TOKENS)
			return false;
	}
	for (XsSide side = 0; side < XS_BASE; side++)
		xs_pair_by_hash(&lists[XS_BASE], &lists[side]);
	if (!revisions_have_places(markup, outer, ranges[XS_BASE]) || loses_attributes(markup) ||
		loses_moved(markup))
		return false;
	xs_sequence_merge(&markup->sequence);
	return !markup->conflicts && !doubles_token(&markup->sequence) &&
		   is_well_nested(&markup->sequence);
}

XsSequence *
xs_markup_merge(XsMerger *merger, const XsTokens lists[XS_SIDES],
				const XsTokenRange ranges[XS_SIDES])
{
	Markup *markup = xs_zalloc(sizeof(Markup));

	markup->sequence.same = same_token;
	markup->sequence.settle = note_conflict;
	markup->merger = merger;
	if (merge_opened(markup, lists, ranges))
		return &markup->sequence;
	xs_sequence_free(&markup->sequence);
	xs_free(markup);
	return NULL;
}
