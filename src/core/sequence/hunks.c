/*
 * hunks.c
 *	  Decides which hunks depend on each other.
 */
#include "core/sequence/hunks.h"

/* Lists the words of a range, with those inside its elements. */
static XsTokens
words_of(const XsTokens *tokens, XsTokenRange range)
{
	XsTokens words = {0};

	for (uint32_t i = range.from; i < range.to; i++)
	{
		const XsToken *token = &tokens->items[i];

		if (token->kind == XS_TOKEN_WORD)
			xs_tokens_add(&words, XS_TOKEN_WORD, token->hash, NULL);
		else if (token->kind == XS_TOKEN_NODE && !token->moved && token->child->kind == XS_ELEMENT)
			xs_tokens_add_inner(&words, tokens->children.view, token->child->key);
	}
	return words;
}

/*
 * Adds a number to the count of each word of a range.  Returns whether some word then counts more
 * than zero both there and in another map, which may be NULL.
 */
static bool
count_words(XsMap *counts, const XsTokens *tokens, XsTokenRange range, int64_t number,
			const XsMap *others)
{
	XsTokens words = words_of(tokens, range);
	bool in_both = false;

	for (size_t i = 0; i < words.count; i++)
	{
		XsBytes word = xs_bytes(&words.items[i].hash, sizeof(uint64_t));
		int64_t count = (int64_t) (xs_map_enter(counts, word)->number += (uint64_t) number);
		const XsMapValue *other = others ? xs_map_find(others, word) : NULL;

		in_both |= count > 0 && other && (int64_t) other->number > 0;
	}
	xs_tokens_free(&words);
	return in_both;
}

/*
 * Returns whether two hunks that touch may have made one insertion, though it could not be cut out
 * of them.  They then end and begin alike, or add the same word, which may lie in an element.
 */
static bool
may_share_insertion(const XsTokens *lists, const XsHunk *const both[2])
{
	XsMap added[2] = {{0}};
	bool has_nodes = false;
	bool grows = false;
	bool shares = false;

	for (int s = 0; s < 2; s++)
	{
		if (xs_range_length(both[s]->new) == 0)
			return false;
		grows |= xs_range_length(both[s]->new) > xs_range_length(both[s]->old);
		has_nodes |= xs_range_has(&lists[XS_BASE], both[s]->old, XS_TOKEN_NODE) ||
					 xs_range_has(&lists[both[s]->side], both[s]->new, XS_TOKEN_NODE);
	}
	if (grows && lists[both[0]->side].items[both[0]->new.to - 1].hash ==
					 lists[both[1]->side].items[both[1]->new.from].hash)
		return true;
	if (!has_nodes)
		return false;
	for (int s = 0; s < 2; s++)
		count_words(&added[s], &lists[XS_BASE], both[s]->old, -1, NULL);
	for (int s = 0; s < 2; s++)
		shares = count_words(&added[s], &lists[both[s]->side], both[s]->new, 1, &added[!s]);
	xs_map_free(&added[0]);
	xs_map_free(&added[1]);
	return shares;
}

/* Returns whether hunks of different sides must be merged together.  The second is not earlier. */
static bool
depend(const XsHunks *hunks, const XsHunk *first, const XsHunk *second)
{
	const XsToken *base = hunks->lists[XS_BASE].items;
	uint32_t at = second->old.from;

	if (first->old.to != at)
		return first->old.to > at;
	if (xs_range_length(first->old) == 0 && xs_range_length(second->old) == 0)
		return true;

	/* Without a space between them, two characters may well be one word. */
	return (first->only_nodes && second->only_nodes) ||
		   may_share_insertion(hunks->lists, (const XsHunk *[]){first, second}) ||
		   (at > 0 && base[at].space.len == 0 && xs_token_is_ideograph(&base[at - 1]) &&
			xs_token_is_ideograph(&base[at]));
}

static const XsHunk *
next_of(const XsHunks *hunks, XsSide side)
{
	return hunks->taken[side] < hunks->of[side].count ? &hunks->of[side].items[hunks->taken[side]]
													  : NULL;
}

/*
 * Returns the hunk that starts first, where an insertion comes before a change of the next token.
 */
static const XsHunk *
earliest(const XsHunks *hunks)
{
	const XsHunk *theirs = next_of(hunks, XS_THEIRS);
	const XsHunk *mine = next_of(hunks, XS_MINE);

	if (theirs == NULL || mine == NULL)
		return theirs ? theirs : mine;
	if (theirs->old.from != mine->old.from)
		return theirs->old.from < mine->old.from ? theirs : mine;
	return xs_range_length(mine->old) == 0 && xs_range_length(theirs->old) > 0 ? mine : theirs;
}

static bool
belongs_to(const XsHunks *hunks, const XsHunkGroup *group, const XsHunk *hunk)
{
	size_t others = group->counts[!hunk->side];
	const XsHunk *next = next_of(hunks, !hunk->side);

	if (others > 0 && depend(hunks, &group->hunks[!hunk->side][others - 1], hunk))
		return true;

	/* It may also begin just where one of the other side does that belongs. */
	return group->counts[hunk->side] > 0 && next && next->old.from == hunk->old.from &&
		   depend(hunks, hunk - 1, next) && depend(hunks, hunk, next);
}

bool
xs_hunks_next_group(XsHunks *hunks, XsHunkGroup *group)
{
	const XsHunk *hunk = earliest(hunks);

	if (hunk == NULL)
		return false;
	*group = (XsHunkGroup){.hunks = {next_of(hunks, XS_THEIRS), next_of(hunks, XS_MINE)},
						   .ranges[XS_BASE] = hunk->old};

	XsTokenRange *base = &group->ranges[XS_BASE];

	do
	{
		group->counts[hunk->side]++;
		hunks->taken[hunk->side]++;
		base->to = XS_MAX(base->to, hunk->old.to);
	} while ((hunk = earliest(hunks)) != NULL && belongs_to(hunks, group, hunk));
	for (XsSide side = 0; side < XS_BASE; side++)
	{
		if (group->counts[side] == 0)
			continue;

		const XsHunk *first = &group->hunks[side][0];
		const XsHunk *last = &group->hunks[side][group->counts[side] - 1];

		group->ranges[side] = (XsTokenRange){first->new.from - (first->old.from - base->from),
											 last->new.to + (base->to - last->old.to)};
	}
	return true;
}

void
xs_hunks_free(XsHunks *hunks)
{
	xs_free(hunks->of[XS_THEIRS].items);
	xs_free(hunks->of[XS_MINE].items);
}
