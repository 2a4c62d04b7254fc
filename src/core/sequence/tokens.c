/*
 * tokens.c
 *	  Cuts content into tokens.
 *
 * A word reaches from one space to the next, less the punctuation at its ends.  So "3.14" and
 * "2027-01-31" are one word each, and two edits of one cannot merge into a value that nobody wrote.
 */
#include "core/sequence/tokens.h"

#include "core/base/utf8.h"

#define OPENING_MARKS "([{\"'"
#define CLOSING_MARKS ".,;:!?)]}\"'"

/* No more of an element's words than this are compared with the words around it. */
#define MOST_INNER_WORDS 10000

XsToken *
xs_tokens_add(XsTokens *tokens, XsTokenKind kind, uint64_t hash, const XsChild *child)
{
	XsToken *token = XS_PUSH(*tokens);

	*token = (XsToken){.hash = hash,
					   .space = tokens->space,
					   .child = child,
					   .partner = {XS_UNPAIRED, XS_UNPAIRED},
					   .kind = kind,
					   .side = tokens->side};
	tokens->space = XS_EMPTY;
	return token;
}

static void
add_word(XsTokens *tokens, XsBytes word)
{
	xs_tokens_add(tokens, XS_TOKEN_WORD, xs_hash(word, 0), NULL)->word = word;
	tokens->has_words = true;
}

/* Returns the code of the first character if that has three bytes, or else 0. */
static uint32_t
wide_code(XsBytes text)
{
	if (text.len < 3 || (text.data[0] & 0xF0) != 0xE0)
		return 0;
	return (text.data[0] & 0x0FU) << 12 | (text.data[1] & 0x3FU) << 6 | (text.data[2] & 0x3FU);
}

/* The blocks of Chinese and Japanese, with their punctuation. */
static bool
is_ideograph(uint32_t code)
{
	return (code >= 0x2E80 && code <= 0x9FFF) || (code >= 0xF900 && code <= 0xFAFF) ||
		   (code >= 0xFF00 && code <= 0xFF0F);
}

bool
xs_token_is_ideograph(const XsToken *token)
{
	return is_ideograph(wide_code(token->word));
}

/* Returns whether a text starts with a character that is a token wherever it stands. */
static bool
stands_alone(XsBytes text)
{
	uint32_t code = wide_code(text);

	/* The long dashes, the double quotation marks and the ellipsis. */
	return is_ideograph(code) || code == 0x2014 || code == 0x2015 ||
		   (code >= 0x201C && code <= 0x201F) || code == 0x2026;
}

static bool
is_among(uint8_t c, const char *marks)
{
	return c != 0 && strchr(marks, c) != NULL;
}

static bool
can_join(const XsToken *token, const char *marks)
{
	return token->kind == XS_TOKEN_WORD && !stands_alone(token->word) &&
		   !(token->word.len == 1 && is_among(token->word.data[0], marks));
}

bool
xs_tokens_would_join(const XsToken *first, const XsToken *second)
{
	return can_join(first, OPENING_MARKS) && can_join(second, CLOSING_MARKS);
}

/* Adds a stretch without spaces as a word, and each mark at its ends as another. */
static void
add_with_marks(XsTokens *tokens, XsBytes text)
{
	for (; text.len > 0 && is_among(text.data[0], OPENING_MARKS); text = xs_tail(text, 1))
		add_word(tokens, xs_head(text, 1));

	size_t len = text.len;

	while (len > 0 && is_among(text.data[len - 1], CLOSING_MARKS))
		len--;
	if (len > 0)
		add_word(tokens, xs_head(text, len));
	for (; len < text.len; len++)
		add_word(tokens, xs_bytes(text.data + len, 1));
}

void
xs_tokens_add_text(XsTokens *tokens, XsBytes text)
{
	for (XsBytes rest = xs_arena_copy(&tokens->arena, text); rest.len > 0;)
	{
		size_t len = 0;

		xs_poll();
		if (xs_is_space(rest.data[0]))
		{
			while (len < rest.len && xs_is_space(rest.data[len]))
				len++;
			tokens->space = xs_head(rest, len);
		}
		else if (stands_alone(rest))
			add_word(tokens, xs_head(rest, len = 3));
		else
		{
			while (len < rest.len && !xs_is_space(rest.data[len]) &&
				   !stands_alone(xs_tail(rest, len)))
				len++;
			add_with_marks(tokens, xs_head(rest, len));
		}
		rest = xs_tail(rest, len);
	}
}

void
xs_tokens_add_inner(XsTokens *tokens, XsView *view, XsBytes element)
{
	size_t most = tokens->count + MOST_INNER_WORDS;
	XsIterator iterator;

	for (xs_iterator_open(&iterator, view, element);
		 tokens->count < most && xs_iterator_next(&iterator);)
		if (iterator.record.kind == XS_TEXT)
			xs_tokens_add_text(tokens, iterator.record.value);
	xs_iterator_close(&iterator);
}

XsTokens
xs_tokens_list(XsChildLister *lister, XsSide side, XsBytes parent)
{
	XsTokens tokens = {.side = side, .children = xs_children_list(lister, parent)};
	XsChildren *children = &tokens.children;
	size_t nodes = 0;

	/* Text lives on as tokens, so the other children move up into its place. */
	for (size_t i = 0; i < children->count; i++)
	{
		XsChild child = children->items[i];

		if (child.kind == XS_TEXT)
		{
			XsNode text = xs_view_existing(lister->view, child.key);

			xs_tokens_add_text(&tokens, xs_view_value(lister->view, &text));
			continue;
		}

		/* An edited comment must have a partner, or two edits of it would both be kept. */
		if (child.kind != XS_ELEMENT)
			child.like[XS_LIKE_NAME] = xs_hash(XS_EMPTY, (uint64_t) child.name << 8 | child.kind);
		children->items[nodes] = child;
		xs_tokens_add(&tokens, XS_TOKEN_NODE, child.content, &children->items[nodes++]);
	}
	children->count = nodes;
	xs_tokens_add(&tokens, XS_TOKEN_END, 0, NULL);
	return tokens;
}

void
xs_tokens_free(XsTokens *tokens)
{
	xs_children_free(&tokens->children);
	xs_arena_free(&tokens->arena);
	xs_free(tokens->items);
}
