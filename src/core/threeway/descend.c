/*
 * descend.c
 *	  The recursion of a merge.
 *
 * A moved element is left out where it was, and its three versions are merged where it has gone. So
 * a subtree that is taken from one side can be copied whole only if it holds no moved element.
 */
#include "core/threeway/descend.h"

#include "core/threeway/markup.h"
#include "core/sequence/pairing.h"
#include "core/threeway/tags.h"

/* The merge of one element's content. */
typedef struct Level
{
	XsSequence sequence;
	XsMerger *merger;
	XsBytes parent;					/* in the base */
	XS_ARRAY(XsSequence *) retried; /* they own some of the result's tokens */
} Level;

static void merge_node(XsMerger *merger, const XsChild *const versions[XS_SIDES]);
static void copy_node(XsMerger *merger, XsSide side, XsBytes key);

/* Copies a node of one side, except for the moved elements and the duplicates in it. */
static void
copy_as_it_is(XsMerger *merger, XsSide side, XsBytes key)
{
	if (xs_duplicate_is_omitted(&merger->duplicates, side, key))
		return;
	if (!xs_moves_inside(&merger->moves, side, key) &&
		!xs_duplicates_within(&merger->duplicates, side, key))
	{
		xs_output_subtree(merger->output, merger->listers[side].view, key);
		return;
	}

	XsChildren children = xs_children_list(&merger->listers[side], key);

	xs_tag_copy(merger, side, key);
	for (size_t i = 0; i < children.count; i++)
		copy_node(merger, side, children.items[i].key);
	xs_output_end(merger->output);
	xs_children_free(&children);
}

/* Comes to a moved element where one side has it. */
static void
place_moved(XsMerger *merger, XsMove *move, XsSide side)
{
	XsChild versions[XS_SIDES];

	if (move->by[side] ? move->lost[side] : xs_move_stands(move, !side))
		return;
	if (move->places++ > 0)
		return;
	if (move->keys[!side].len == 0)
	{
		copy_as_it_is(merger, side, move->keys[side]);
		return;
	}
	for (XsSide any = 0; any < XS_SIDES; any++)
		versions[any] = xs_child_at(&merger->listers[any], move->keys[any]);
	merge_node(merger, (const XsChild *[]){&versions[0], &versions[1], &versions[2]});
}

static void
copy_node(XsMerger *merger, XsSide side, XsBytes key)
{
	XsMove *move = xs_move_at(&merger->moves, side, key);

	xs_poll();
	if (move)
		place_moved(merger, move, side);
	else
		copy_as_it_is(merger, side, key);
}

/*
 * Returns whether a node of the base is, or holds, an element that has to go back to where it was.
 */
static bool
holds_put_back(const XsMerger *merger, XsBytes key)
{
	size_t at = xs_key_list_position(&merger->put_back, key);

	return at < merger->put_back.count && xs_starts_with(merger->put_back.items[at], key);
}

/* Marks the nodes that one side has changed and the other has removed, or must not take away. */
static void
mark_revised(Level *level)
{
	XsMerger *merger = level->merger;
	XsTokens *lists = level->sequence.lists;

	for (size_t i = 0; i < lists[XS_BASE].count; i++)
	{
		const XsToken *base = &lists[XS_BASE].items[i];
		XsSide keeper = base->partner[XS_THEIRS] == XS_UNPAIRED;

		if (!base->child || base->partner[keeper] == XS_UNPAIRED ||
			base->partner[!keeper] != XS_UNPAIRED)
			continue;

		XsToken *kept = &lists[keeper].items[base->partner[keeper]];
		XsBytes key = base->child->key;

		kept->revised = !xs_move_stands(xs_move_at(&merger->moves, XS_BASE, key), !keeper) &&
						(holds_put_back(merger, key) ||
						 !xs_same_but_for_moves(&merger->moves, !keeper, merger->listers,
												(XsSide[]){keeper, XS_BASE},
												(XsBytes[]){kept->child->key, key}));
	}
}

static bool
same_node(XsSequence *sequence, const XsToken *a, const XsToken *b)
{
	return xs_merger_same_node(((Level *) sequence)->merger, a, b);
}

static bool
retry_as_markup(XsSequence *sequence, const XsTokenRange ranges[XS_SIDES])
{
	Level *level = (Level *) sequence;
	XsSequence *merged = xs_markup_merge(level->merger, sequence->lists, ranges);

	if (merged == NULL)
		return false;
	*XS_PUSH(level->retried) = merged;
	xs_place_merged(&sequence->result, ranges[XS_BASE], &merged->result);
	return true;
}

static XsSide
settle_tokens(XsSequence *sequence, const XsTokenRange ranges[XS_SIDES])
{
	Level *level = (Level *) sequence;
	const XsToken *first = &sequence->lists[XS_BASE].items[ranges[XS_BASE].from];
	const XsMove *move = xs_range_length(ranges[XS_BASE]) == 1 && first->moved
							 ? xs_move_at(&level->merger->moves, XS_BASE, first->child->key)
							 : NULL;

	/* The conflict over an element that goes back has been reported already. */
	for (XsSide side = 0; side < XS_BASE && move; side++)
		if (move->lost[!side] && !move->by[side] && xs_range_length(ranges[!side]) == 0)
			return side;
	return xs_merger_settle_tokens(level->merger, level->parent, sequence->lists, ranges);
}

/* Writes a token that all three versions have. */
static void
write_kept(XsMerger *merger, const XsToken *const tokens[XS_SIDES])
{
	const XsChild *versions[] = {tokens[0]->child, tokens[1]->child, tokens[2]->child};
	XsMove *move = xs_move_at(&merger->moves, XS_BASE, versions[XS_BASE]->key);

	if (tokens[XS_BASE]->kind == XS_TOKEN_OPEN)
		xs_tag_merge(merger, (XsBytes[]){versions[0]->key, versions[1]->key, versions[2]->key});
	else if (move)
		place_moved(merger, move, xs_move_stands(move, XS_MINE) || move->lost[XS_THEIRS]);
	else
		merge_node(merger, versions);
}

static void
write_result(XsMerger *merger, const XsPlacing *result)
{
	XsBuf text = {0};

	for (size_t i = 0; i < result->placed.count; i++)
	{
		const XsPlaced *placed = &result->placed.items[i];
		const XsToken *token = xs_placed_token(placed);

		xs_buf_add(&text, placed->space);
		xs_buf_add(&text, token->word);
		if (token->kind == XS_TOKEN_WORD)
			continue;
		xs_poll();
		xs_output_text(merger->output, xs_buf_bytes(&text));
		text.len = 0;
		if (token->kind == XS_TOKEN_END)
			break;
		if (token->kind == XS_TOKEN_CLOSE)
			xs_output_end(merger->output);
		else if (placed->tokens[XS_BASE])
			write_kept(merger, placed->tokens);
		else if (token->kind == XS_TOKEN_OPEN)
			xs_tag_copy(merger, token->side, token->child->key);
		else
			copy_node(merger, token->side, token->child->key);
	}
	xs_buf_free(&text);
}

/* This recurses as deep as a document, so its state is kept off the stack. */
static void
merge_content(XsMerger *merger, const XsBytes keys[XS_SIDES])
{
	Level *level = xs_zalloc(sizeof(Level));
	XsTokens *lists = level->sequence.lists;

	level->sequence.same = same_node;
	level->sequence.retry = retry_as_markup;
	level->sequence.settle = settle_tokens;
	level->merger = merger;
	level->parent = keys[XS_BASE];
	for (XsSide side = 0; side < XS_SIDES; side++)
		lists[side] = xs_tokens_list(&merger->listers[side], side, keys[side]);
	for (XsSide side = 0; side < XS_BASE; side++)
		xs_pair_content(&lists[XS_BASE], &lists[side], merger->by_key[side]);
	for (XsSide side = 0; side < XS_SIDES; side++)
		for (size_t i = 0; i < lists[side].count; i++)
			xs_moves_mark(&merger->moves, &lists[side].items[i]);
	mark_revised(level);
	xs_sequence_merge(&level->sequence);
	write_result(merger, &level->sequence.result);
	for (size_t i = 0; i < level->retried.count; i++)
	{
		xs_sequence_free(level->retried.items[i]);
		xs_free(level->retried.items[i]);
	}
	xs_sequence_free(&level->sequence);
	xs_free(level->retried.items);
	xs_free(level);
}

/* Returns a side that has all changes to a node, or XS_BASE if neither has. */
static XsSide
complete_side(XsMerger *merger, const XsChild *const versions[XS_SIDES])
{
	static const XsSide cases[][3] = {{XS_BASE, XS_MINE, XS_THEIRS},
									  {XS_BASE, XS_THEIRS, XS_MINE},
									  {XS_MINE, XS_THEIRS, XS_THEIRS}};

	for (size_t i = 0; i < XS_COUNT(cases) && !holds_put_back(merger, versions[XS_BASE]->key); i++)
	{
		XsSide a = cases[i][0];
		XsSide b = cases[i][1];

		if (xs_child_same(merger->listers[a].view, versions[a], merger->listers[b].view,
						  versions[b]))
			return cases[i][2];
	}
	return XS_BASE;
}

/* Settles different edits of a comment or a processing instruction. */
static XsSide
settle_leaf(XsMerger *merger, const XsBytes keys[XS_SIDES])
{
	XsArena arena = {0};
	XsBytes values[XS_SIDES];

	for (XsSide side = 0; side < XS_SIDES; side++)
	{
		XsNode node = xs_view_existing(merger->listers[side].view, keys[side]);

		values[side] = xs_arena_copy(&arena, xs_view_value(merger->listers[side].view, &node));
	}

	XsSide winner = xs_merger_settle_value(merger, keys[XS_BASE], XS_EMPTY, values);

	xs_arena_free(&arena);
	return winner;
}

static void
merge_node(XsMerger *merger, const XsChild *const versions[XS_SIDES])
{
	XsBytes keys[] = {versions[0]->key, versions[1]->key, versions[2]->key};
	XsSide side = complete_side(merger, versions);

	if (side == XS_BASE && versions[XS_BASE]->kind != XS_ELEMENT)
		side = settle_leaf(merger, keys);
	if (side != XS_BASE)
	{
		copy_as_it_is(merger, side, keys[side]);
		return;
	}
	xs_tag_merge(merger, keys);
	merge_content(merger, keys);
	xs_output_end(merger->output);
}

void
xs_descend(XsMerger *merger)
{
	merge_content(merger, (XsBytes[]){XS_ROOT_KEY, XS_ROOT_KEY, XS_ROOT_KEY});
}
