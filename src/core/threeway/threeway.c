/*
 * threeway.c
 *	  Runs a merge, and settles the conflicts over moves and duplicates.
 *
 * Whether moves conflict shows only in the result.  An element that the sides have moved to
 * different places is there twice.  One that has gone into a removed element, or into one that the
 * other side has moved into it, is missing.  So the merge is run, the loser's moves of such
 * elements are taken back, and it is run again.  The same goes for duplicates.
 */
#include "core/threeway/threeway.h"

#include "core/threeway/descend.h"
#include "core/sequence/pairing.h"
#include "core/sequence/sequence.h"

static XsBytes
merge_doctypes(XsMerger *merger, const XsBytes doctypes[XS_SIDES])
{
	XsBytes texts[XS_SIDES];

	for (XsSide side = 0; side < XS_SIDES; side++)
	{
		XsBytes rest = doctypes[side];

		texts[side] = rest.len > 0 ? xs_split(&rest, 0) : (XsBytes){0};
	}
	if (xs_equal(texts[XS_MINE], texts[XS_BASE]) || xs_equal(texts[XS_MINE], texts[XS_THEIRS]))
		return doctypes[XS_THEIRS];
	if (xs_equal(texts[XS_THEIRS], texts[XS_BASE]))
		return doctypes[XS_MINE];
	return doctypes[xs_merger_settle_value(merger, XS_ROOT_KEY, XS_EMPTY, texts)];
}

static bool
is_removed(const XsMove *move)
{
	return move->keys[XS_THEIRS].len == 0 || move->keys[XS_MINE].len == 0;
}

static bool
is_misplaced(const XsMove *move)
{
	return !move->settled && move->places != 1;
}

/* Settles the moves that pass a test. */
static void
settle_moves(XsMerger *merger, bool (*conflicts)(const XsMove *move))
{
	for (size_t i = 0; i < merger->moves.all.count; i++)
	{
		XsMove *move = merger->moves.all.items[i];

		if (conflicts(move))
		{
			XsSide loser = !xs_merger_settle_move(merger, move);

			move->settled = true;
			move->lost[loser] = move->by[loser];
			if (move->by[loser] && !move->by[!loser] && !is_removed(move))
				xs_key_list_add(&merger->put_back, move->keys[XS_BASE]);
		}
		move->places = 0;
	}
	xs_key_list_order(&merger->put_back, false);
}

static bool
is_doubled(const XsDuplicate *duplicate)
{
	return duplicate->placed[XS_THEIRS] && duplicate->placed[XS_MINE];
}

/* Settles the duplicates that the result has twice, apart from those inside one that is left out.
 */
static void
settle_duplicates(XsMerger *merger)
{
	XsBytes omitted[2] = {{0}};

	for (size_t i = 0; i < merger->duplicates.all.count; i++)
	{
		XsDuplicate *duplicate = merger->duplicates.all.items[i];

		for (XsSide side = 0; side < XS_BASE; side++)
			if (omitted[side].len > 0 && xs_starts_with(duplicate->keys[side], omitted[side]))
				duplicate->placed[side] = false;
		if (is_doubled(duplicate))
		{
			XsSide loser = !xs_merger_settle_duplicate(merger, duplicate);

			duplicate->lost[loser] = true;
			if (duplicate->removable[loser])
				omitted[loser] = duplicate->keys[loser];
		}
		duplicate->placed[XS_THEIRS] = duplicate->placed[XS_MINE] = false;
	}
}

static bool
needs_another_run(const XsMerger *merger)
{
	for (size_t i = 0; i < merger->moves.all.count; i++)
		if (is_misplaced(merger->moves.all.items[i]))
			return true;
	for (size_t i = 0; i < merger->duplicates.all.count; i++)
		if (is_doubled(merger->duplicates.all.items[i]))
			return true;
	return false;
}

void
xs_three_way(XsThreeWay *merge)
{
	XsConflicts *conflicts = &merge->conflicts;
	XsMerger merger = {.by_key = merge->keeps_keys, .conflicts = conflicts};

	merger.output = merge->output = xs_zalloc(sizeof(XsOutput));
	for (XsSide side = 0; side < XS_SIDES; side++)
		merger.listers[side].view = merger.locators[side].view = merge->views[side];
	merge->doctype = merge_doctypes(&merger, merge->doctypes);
	xs_moves_find(&merger.moves, merger.listers, merger.by_key);
	xs_duplicates_find(&merger.duplicates, &merger.moves, merger.listers);
	settle_moves(&merger, is_removed);
	for (;;)
	{
		size_t count = conflicts->count;
		size_t listed = conflicts->listed.count;

		xs_descend(&merger);
		if (!needs_another_run(&merger))
			break;

		/* The next run finds this one's conflicts again. */
		conflicts->count = count;
		conflicts->listed.count = listed;
		settle_moves(&merger, is_misplaced);
		settle_duplicates(&merger);
		xs_output_clear(merger.output);
	}
	for (XsSide side = 0; side < XS_SIDES; side++)
		xs_map_free(&merger.listers[side].large);
}

void
xs_three_way_source(const void *merge, XsSink *sink, XsBuf *doctype)
{
	xs_buf_add(doctype, ((const XsThreeWay *) merge)->doctype);
	xs_output_send(((const XsThreeWay *) merge)->output, sink);
}

typedef struct TextMerge
{
	XsSequence sequence;
	XsSide winner;
	bool conflicts;
} TextMerge;

static XsSide
settle_words(XsSequence *sequence, const XsTokenRange ranges[XS_SIDES])
{
	(void) ranges;
	((TextMerge *) sequence)->conflicts = true;
	return ((TextMerge *) sequence)->winner;
}

bool
xs_three_way_text(XsBuf *out, const XsBytes texts[XS_SIDES], XsSide winner)
{
	TextMerge merge = {.sequence.settle = settle_words, .winner = winner};
	XsTokens *lists = merge.sequence.lists;

	for (XsSide side = 0; side < XS_SIDES; side++)
	{
		lists[side].side = side;
		xs_tokens_add_text(&lists[side], texts[side]);
		xs_tokens_add(&lists[side], XS_TOKEN_END, 0, NULL);
	}
	for (XsSide side = 0; side < XS_BASE; side++)
		xs_pair_by_hash(&lists[XS_BASE], &lists[side]);
	xs_sequence_merge(&merge.sequence);
	for (size_t i = 0; i < merge.sequence.result.placed.count; i++)
	{
		xs_buf_add(out, merge.sequence.result.placed.items[i].space);
		xs_buf_add(out, xs_placed_token(&merge.sequence.result.placed.items[i])->word);
	}
	xs_sequence_free(&merge.sequence);
	return !merge.conflicts;
}
