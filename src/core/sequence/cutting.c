/*
 * cutting.c
 *	  Cuts the stretches between paired tokens into hunks.
 *
 * One stretch may hold several changes.  From "two three" to "<b>two</b> 3", the end tag and the
 * "3" are one stretch, though the other side may have made just one of these changes.  So tags,
 * words that replace as many others, and tokens that the other side has inserted too become hunks
 * of their own.  A side never gets two insertions at one place.
 */
#include "core/sequence/cutting.h"

/* Two replacements that touch are searched for a common insertion of up to so many tokens. */
#define MOST_SHARED 1000

/* All that a side has changed between two paired tokens. */
typedef struct Stretch
{
	XsHunk hunk;
	uint32_t shared[2]; /* how many of its first and last new tokens the other side has inserted */
} Stretch;

typedef XS_ARRAY(Stretch) Stretches;

static uint32_t
count_of_kind(const XsTokens *tokens, XsTokenRange range, XsTokenKind kind)
{
	uint32_t count = 0;

	for (uint32_t i = range.from; i < range.to; i++)
		count += tokens->items[i].kind == kind;
	return count;
}

static bool
has_only_nodes(const XsTokens *lists, const XsHunk *hunk)
{
	return count_of_kind(&lists[XS_BASE], hunk->old, XS_TOKEN_NODE) == xs_range_length(hunk->old) &&
		   count_of_kind(&lists[hunk->side], hunk->new, XS_TOKEN_NODE) ==
			   xs_range_length(hunk->new);
}

static Stretches
list_stretches(const XsTokens *lists, XsSide side)
{
	Stretches stretches = {0};

	for (uint32_t i = 0, old = 0, new = 0; i < lists[XS_BASE].count; i++)
	{
		uint32_t j = lists[XS_BASE].items[i].partner[side];

		if (j == XS_UNPAIRED)
			continue;
		if (old < i || new < j)
			*XS_PUSH(stretches) =
				(Stretch){.hunk = {.side = side, .old = {old, i}, .new = {new, j}}};
		if (lists[side].items[j].revised)
			*XS_PUSH(stretches) =
				(Stretch){.hunk = {side, {i, i + 1}, {j, j + 1}, .revises = true}};
		old = i + 1;
		new = j + 1;
	}
	return stretches;
}

/* The new tokens of a hunk that are no tags. */
typedef struct Untagged
{
	XS_ARRAY(uint32_t) indexes; /* from one end inwards */
	uint32_t spare;				/* how many of them may be an insertion, and replace nothing */
	bool is_insertion;
} Untagged;

static Untagged
list_untagged(const XsTokens *lists, const XsHunk *hunk, bool from_end)
{
	Untagged untagged = {0};
	uint32_t old = count_of_kind(&lists[XS_BASE], hunk->old, XS_TOKEN_WORD) +
				   count_of_kind(&lists[XS_BASE], hunk->old, XS_TOKEN_NODE);

	for (uint32_t n = 0; n < xs_range_length(hunk->new); n++)
	{
		uint32_t i = from_end ? hunk->new.to - 1 - n : hunk->new.from + n;

		if (!xs_token_is_tag(&lists[hunk->side].items[i]))
			*XS_PUSH(untagged.indexes) = i;
	}
	untagged.spare = untagged.indexes.count - XS_MIN(untagged.indexes.count, old);
	untagged.is_insertion = old == 0;
	return untagged;
}

/* Finds the tokens that both sides have inserted where one stretch ends and the other begins. */
static void
find_shared(const XsTokens *lists, Stretch *first, Stretch *second)
{
	Untagged both[] = {list_untagged(lists, &first->hunk, true),
					   list_untagged(lists, &second->hunk, false)};
	const XsToken *a = lists[first->hunk.side].items;
	const XsToken *b = lists[second->hunk.side].items;
	uint32_t count = XS_MIN(XS_MIN(both[0].spare, both[1].spare), MOST_SHARED);
	uint32_t least = 1;

	/* A whole insertion counts even if the other side has fewer tokens than before. */
	for (int s = 0; s < 2; s++)
		if (both[s].is_insertion && both[s].spare > 0 &&
			both[s].spare < both[!s].indexes.count + both[!s].is_insertion)
			least = count = both[s].spare;
	for (uint32_t same = 0; count >= least; count--, same = 0)
	{
		while (same < count && a[both[0].indexes.items[count - 1 - same]].hash ==
								   b[both[1].indexes.items[same]].hash)
			same++;
		if (same < count)
			continue;
		first->shared[1] = first->hunk.new.to - both[0].indexes.items[count - 1];
		second->shared[0] = both[1].indexes.items[count - 1] + 1 - second->hunk.new.from;
		break;
	}
	xs_free(both[0].indexes.items);
	xs_free(both[1].indexes.items);
}

/* Notes what each stretch of one side shares with a stretch of the other that begins at its end. */
static void
note_shared(const XsTokens *lists, Stretches *firsts, Stretches *seconds)
{
	for (size_t i = 0, j = 0; i < firsts->count; i++)
	{
		Stretch *first = &firsts->items[i];

		while (j < seconds->count && seconds->items[j].hunk.old.from < first->hunk.old.to)
			j++;
		if (j == seconds->count)
			return;

		Stretch *second = &seconds->items[j];

		/* Equal nodes are found among all those of a group. */
		xs_poll();
		if (second->hunk.old.from == first->hunk.old.to &&
			!(has_only_nodes(lists, &first->hunk) && has_only_nodes(lists, &second->hunk)))
			find_shared(lists, first, second);
	}
}

/* Makes a hunk of the first old and new tokens of what is left of a stretch, unless they are none.
 */
static void
cut(XsHunks *hunks, XsHunk *rest, uint32_t old, uint32_t new)
{
	XsHunk hunk = *rest;

	hunk.old.to = rest->old.from += old;
	hunk.new.to = rest->new.from += new;
	hunk.only_nodes = has_only_nodes(hunks->lists, &hunk);
	if (old + new > 0)
		*XS_PUSH(hunks->of[hunk.side]) = hunk;
}

/* Counts the tags at the start of a range, or at its end. */
static uint32_t
count_tags(const XsTokens *tokens, XsTokenRange range, bool at_end)
{
	uint32_t count = 0;

	while (count < xs_range_length(range) &&
		   xs_token_is_tag(&tokens->items[at_end ? range.to - 1 - count : range.from + count]))
		count++;
	return count;
}

/* The tags at the ends of a replacement: by old and new, and by start and end. */
typedef struct Ends
{
	uint32_t tags[2][2];
} Ends;

/*
 * Counts the tags at the ends of a replacement.  If its old or new tokens are all tags, they go to
 * the end where the others have some, or else to the one that is nearer to their element's content.
 */
static Ends
find_ends(const XsTokens *lists, const XsHunk *hunk)
{
	const XsTokens *tokens[] = {&lists[XS_BASE], &lists[hunk->side]};
	const XsTokenRange ranges[] = {hunk->old, hunk->new};
	Ends ends;

	for (int s = 0; s < 2; s++)
		for (int end = 0; end < 2; end++)
			ends.tags[s][end] = count_tags(tokens[s], ranges[s], end);
	for (int s = 0; s < 2; s++)
		if (ends.tags[s][0] == xs_range_length(ranges[s]))
		{
			bool at_end =
				ends.tags[!s][0] == 0 &&
				(ends.tags[!s][1] > 0 || tokens[s]->items[ranges[s].from].kind == XS_TOKEN_OPEN);

			ends.tags[s][!at_end] = 0;
			if (s == 0)
				ends.tags[1][!at_end] = 0;
		}
	return ends;
}

/* Cuts a replacement that has no tags at its ends.  As many words in place of others are a hunk
 * each. */
static void
cut_middle(XsHunks *hunks, XsHunk rest)
{
	const XsTokens *old = &hunks->lists[XS_BASE];
	const XsTokens *new = &hunks->lists[rest.side];
	uint32_t words = count_of_kind(old, rest.old, XS_TOKEN_WORD);

	if (words == count_of_kind(new, rest.new, XS_TOKEN_WORD) &&
		count_of_kind(old, rest.old, XS_TOKEN_NODE) + count_of_kind(new, rest.new, XS_TOKEN_NODE) ==
			0)
		for (; words > 0; words--)
		{
			cut(hunks, &rest, count_tags(old, rest.old, false), count_tags(new, rest.new, false));
			cut(hunks, &rest, 1, 1);
		}
	cut(hunks, &rest, xs_range_length(rest.old), xs_range_length(rest.new));
}

static void
cut_stretch(XsHunks *hunks, const Stretch *stretch)
{
	XsHunk rest = stretch->hunk;
	XsHunk middle = rest;

	if (xs_range_length(rest.old) > 0 && xs_range_length(rest.new) > 0)
	{
		middle.new.from += stretch->shared[0];
		middle.new.to -= XS_MIN(stretch->shared[1], xs_range_length(middle.new));

		Ends ends = find_ends(hunks->lists, &middle);

		/* Tags that take the place of none are part of the insertion beside them. */
		if (ends.tags[0][0] > 0)
			cut(hunks, &rest, 0, stretch->shared[0]);
		middle.old =
			(XsTokenRange){middle.old.from + ends.tags[0][0], middle.old.to - ends.tags[0][1]};
		middle.new =
			(XsTokenRange){middle.new.from + ends.tags[1][0], middle.new.to - ends.tags[1][1]};
		cut(hunks, &rest, ends.tags[0][0], middle.new.from - rest.new.from);
		cut_middle(hunks, middle);
		rest.old.from = middle.old.to;
		rest.new.from = middle.new.to;
		if (ends.tags[0][1] > 0)
			cut(hunks, &rest, ends.tags[0][1], ends.tags[1][1]);
	}
	cut(hunks, &rest, xs_range_length(rest.old), xs_range_length(rest.new));
}

XsHunks
xs_hunks_find(const XsTokens lists[XS_SIDES])
{
	XsHunks hunks = {.lists = lists};
	Stretches stretches[] = {list_stretches(lists, XS_THEIRS), list_stretches(lists, XS_MINE)};

	for (XsSide side = 0; side < XS_BASE; side++)
		note_shared(lists, &stretches[side], &stretches[!side]);
	for (XsSide side = 0; side < XS_BASE; side++)
	{
		for (size_t i = 0; i < stretches[side].count; i++)
			cut_stretch(&hunks, &stretches[side].items[i]);
		xs_free(stretches[side].items);
	}
	return hunks;
}
