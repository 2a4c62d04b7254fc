/*
 * merger.c
 *	  Describes conflicts, so that a person can find and judge them.
 */
#include "core/threeway/merger.h"

#include "core/xml/serialize.h"

/* Words that conflict are shown with so many on each side. */
#define CONTEXT_WORDS 12

bool
xs_merger_same_node(XsMerger *merger, const XsToken *a, const XsToken *b)
{
	if (a->moved || b->moved)
		return xs_move_at(&merger->moves, a->side, a->child->key) ==
			   xs_move_at(&merger->moves, b->side, b->child->key);
	return a->child->content == b->child->content &&
		   xs_same_but_for_moves(&(XsMoves){0}, XS_THEIRS, merger->listers,
								 (XsSide[]){a->side, b->side},
								 (XsBytes[]){a->child->key, b->child->key});
}

XsSide
xs_merger_settle_value(XsMerger *merger, XsBytes key, XsBytes step, const XsBytes *values)
{
	XsBuf path = {0};

	if (xs_conflicts_have_room(merger->conflicts))
		xs_locate(&merger->locators[XS_BASE], &path, key);
	if (step.len > 0)
		xs_buf_byte(&path, '/');
	xs_buf_add(&path, step);

	XsSide winner = xs_conflicts_add(
		merger->conflicts, &(XsConflict){xs_buf_bytes(&path), {values[0], values[1], values[2]}});

	xs_buf_free(&path);
	return winner;
}

/* Settles a conflict whose values are in buffers, of which an unused one stands for nothing. */
static XsSide
settle_written(XsMerger *merger, XsBytes key, XsBytes step, XsBuf written[XS_SIDES])
{
	XsBytes values[XS_SIDES];

	for (XsSide side = 0; side < XS_SIDES; side++)
		values[side] = xs_bytes(written[side].data, written[side].len);

	XsSide winner = xs_merger_settle_value(merger, key, step, values);

	for (XsSide side = 0; side < XS_SIDES; side++)
		xs_buf_free(&written[side]);
	return winner;
}

static XsTokenRange
with_context(const XsTokens *tokens, XsTokenRange range)
{
	for (int n = 0; n < CONTEXT_WORDS; n++)
	{
		range.from -= range.from > 0 && tokens->items[range.from - 1].kind == XS_TOKEN_WORD;
		range.to += tokens->items[range.to].kind == XS_TOKEN_WORD;
	}
	return range;
}

static void
write_tokens(XsBuf *out, XsView *view, const XsTokens *tokens, XsTokenRange range, bool as_xml)
{
	XsNodeWriter writer = {.view = view};

	for (uint32_t i = range.from; i < range.to && out->len <= XS_MAX_CONFLICT_VALUE; i++)
	{
		const XsToken *token = &tokens->items[i];

		if (i > range.from)
			xs_buf_add(out, token->space);
		if (token->child)
		{
			XsNode node = xs_view_existing(view, token->child->key);

			xs_write_node(&writer, out, &node);
		}
		else
			(as_xml ? xs_escape_text : xs_buf_add)(out, token->word);
	}
	xs_scope_free(&writer.scope);
}

/* Writes text with the words around it, and with the space at an end of its text node. */
static void
write_in_context(XsBuf *out, XsView *view, const XsTokens *tokens, XsTokenRange range, bool as_xml)
{
	range = with_context(tokens, range);
	xs_buf_grow(out, 1);
	if (range.from == 0 || tokens->items[range.from - 1].kind != XS_TOKEN_WORD)
		xs_buf_add(out, tokens->items[range.from].space);
	write_tokens(out, view, tokens, range, as_xml);
	if (range.from < range.to && tokens->items[range.to].kind != XS_TOKEN_WORD)
		xs_buf_add(out, tokens->items[range.to].space);
}

XsSide
xs_merger_settle_tokens(XsMerger *merger, XsBytes parent, const XsTokens lists[XS_SIDES],
						const XsTokenRange ranges[XS_SIDES])
{
	XsBuf written[XS_SIDES] = {{0}};
	bool has_nodes = false;
	bool has_words = false;

	for (XsSide side = 0; side < XS_SIDES; side++)
		for (uint32_t i = ranges[side].from; i < ranges[side].to; i++)
			*(lists[side].items[i].child ? &has_nodes : &has_words) = true;

	bool only_nodes = has_nodes && !has_words;

	for (XsSide side = 0; side < XS_SIDES && xs_conflicts_have_room(merger->conflicts); side++)
		(only_nodes ? write_tokens : write_in_context)(&written[side], merger->listers[side].view,
													   &lists[side], ranges[side], has_nodes);
	return settle_written(merger,
						  only_nodes && xs_range_length(ranges[XS_BASE]) == 1
							  ? lists[XS_BASE].items[ranges[XS_BASE].from].child->key
							  : parent,
						  XS_EMPTY, written);
}

XsSide
xs_merger_settle_move(XsMerger *merger, const XsMove *move)
{
	XsBuf written[XS_SIDES] = {{0}};

	for (XsSide side = 0; side < XS_SIDES && xs_conflicts_have_room(merger->conflicts); side++)
		if (move->keys[side].len > 0)
			xs_locate(&merger->locators[side], &written[side], move->keys[side]);
	return settle_written(merger, move->keys[XS_BASE], XS_EMPTY, written);
}

XsSide
xs_merger_settle_duplicate(XsMerger *merger, const XsDuplicate *duplicate)
{
	XsBuf written[XS_SIDES] = {{0}};

	for (XsSide side = 0; side < XS_SIDES && xs_conflicts_have_room(merger->conflicts); side++)
		if (duplicate->keys[side].len > 0)
		{
			XsNodeWriter writer = {.view = merger->listers[side].view};
			XsNode node = xs_view_existing(writer.view, duplicate->keys[side]);

			xs_locate(&merger->locators[side], &written[side], node.key);
			xs_buf_byte(&written[side], ' ');
			xs_write_node(&writer, &written[side], &node);
			xs_scope_free(&writer.scope);
		}
	return settle_written(merger, duplicate->step.len > 0 ? XS_ROOT_KEY : duplicate->keys[XS_BASE],
						  duplicate->step, written);
}
