/*
 * tokens.h
 *	  The content of an element as a list of tokens: its words and its other children.
 *
 * White space is no token.  Each token has the white space before it, and a last token that stands
 * for the end has the rest.  So indentation does not decide which changes touch each other.
 */
#ifndef XS_SEQUENCE_TOKENS_H
#define XS_SEQUENCE_TOKENS_H

#include "core/edit/children.h"
#include "core/sequence/conflict.h"

typedef enum XsTokenKind
{
	XS_TOKEN_WORD,
	XS_TOKEN_NODE, /* with everything inside it */
	XS_TOKEN_OPEN, /* an element whose own tokens follow; only markup.c makes these */
	XS_TOKEN_CLOSE,
	XS_TOKEN_END
} XsTokenKind;

typedef struct XsToken
{
	uint64_t hash;
	XsBytes space;
	XsBytes word;
	const XsChild *child; /* unless it is a word or the end */

	/* By side.  A token of the base has its index there; a side's own has its index in the base. */
	uint32_t partner[2];
	uint32_t mate; /* between XS_TOKEN_OPEN and XS_TOKEN_CLOSE */
	uint8_t kind;
	uint8_t side;
	bool moved;	  /* it is an element that a side has moved; the hash is then of its id */
	bool revised; /* its side has changed it, while the other side has taken it away */
} XsToken;

/* All zeroes but the side is an empty list. */
typedef struct XsTokens
{
	XsToken *items;
	size_t count;
	size_t room;
	XsSide side;
	bool has_words;
	XsBytes space; /* for the next token */
	XsChildren children;
	XsArena arena;
} XsTokens;

/* Lists the tokens of an element or the root. */
extern XsTokens xs_tokens_list(XsChildLister *lister, XsSide side, XsBytes parent);

/* Appends the words of a text. */
extern void xs_tokens_add_text(XsTokens *tokens, XsBytes text);

/* Appends the words inside an element, or of a long one the first. */
extern void xs_tokens_add_inner(XsTokens *tokens, XsView *view, XsBytes element);

/*
 * Appends a token without a partner, and returns it.  The child, which may be NULL, is not copied.
 */
extern XsToken *xs_tokens_add(XsTokens *tokens, XsTokenKind kind, uint64_t hash,
							  const XsChild *child);

/* Returns whether a token is one character of a script that has no spaces between its words. */
extern bool xs_token_is_ideograph(const XsToken *token);

/* Returns whether two tokens would be read as one word if no space stood between them. */
extern bool xs_tokens_would_join(const XsToken *first, const XsToken *second);

/* Returns whether a token is a start tag or an end tag. */
static inline bool
xs_token_is_tag(const XsToken *token)
{
	return token->kind == XS_TOKEN_OPEN || token->kind == XS_TOKEN_CLOSE;
}

/* Makes a token of the base and one of a side partners. */
static inline void
xs_tokens_pair(XsTokens *base, size_t i, XsTokens *edited, size_t j)
{
	base->items[i].partner[edited->side] = (uint32_t) j;
	edited->items[j].partner[edited->side] = (uint32_t) i;
}

/* Frees a list with its children. */
extern void xs_tokens_free(XsTokens *tokens);

#endif
