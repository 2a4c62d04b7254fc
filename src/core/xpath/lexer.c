/*
 * lexer.c
 *	  The tokens of XPath 1.0.
 */
#include "core/xpath/lexer.h"

#include <stdarg.h>
#include <stdio.h>

#include "core/base/utf8.h"

static const struct
{
	const char *text;
	XpOperator op;
} operators[] = {
	{"or", XP_OR},	 {"and", XP_AND},	   {"div", XP_DIVIDE},		 {"mod", XP_MODULO},
	{"*", XP_TIMES}, {"!=", XP_NOT_EQUAL}, {"<=", XP_LESS_OR_EQUAL}, {">=", XP_GREATER_OR_EQUAL},
	{"=", XP_EQUAL}, {"<", XP_LESS},	   {">", XP_GREATER},		 {"+", XP_PLUS},
	{"-", XP_MINUS}, {"|", XP_BAR},
};

/* Those before are operators only after an operand. */
#define FIRST_SYMBOL 5

void
xp_syntax_error(const XpLexer *lexer, size_t offset, const char *format, ...)
{
	char cause[300];
	va_list arguments;

	va_start(arguments, format);
	(void) vsnprintf(cause, sizeof(cause), format, arguments);
	va_end(arguments);
	xs_fail(XS_BAD_XPATH, "invalid XPath \"%.*s\" at position %zu: %s", XS_QUOTE(lexer->text),
			xs_utf8_length(xs_head(lexer->text, offset)) + 1, cause);
}

static XsBytes
rest(const XpLexer *lexer)
{
	return xs_tail(lexer->text, lexer->end);
}

static uint8_t
peek(const XpLexer *lexer, size_t ahead)
{
	return lexer->end + ahead < lexer->text.len ? lexer->text.data[lexer->end + ahead] : 0;
}

static void
skip_space(XpLexer *lexer)
{
	while (xs_is_space(peek(lexer, 0)))
		lexer->end++;
}

static XsBytes
take(XpLexer *lexer, size_t len)
{
	lexer->end += len;
	return xs_bytes(lexer->text.data + lexer->end - len, len);
}

static bool
follows_operand(int token)
{
	return token == ')' || token == ']' || token == '.' || token == XP_TOKEN_DOUBLE_DOT ||
		   token == XP_TOKEN_LITERAL || token == XP_TOKEN_NUMBER || token == XP_TOKEN_VARIABLE ||
		   token == XP_TOKEN_NAME;
}

static bool
take_operator(XpLexer *lexer, bool after_operand)
{
	for (size_t i = after_operand ? 0 : FIRST_SYMBOL; i < XS_COUNT(operators); i++)
	{
		if ((uint8_t) operators[i].text[0] != peek(lexer, 0))
			continue;

		XsBytes text = xs_cstring(operators[i].text);
		size_t name = xs_ncname_length(rest(lexer));

		if (xs_starts_with(rest(lexer), text) && (name == 0 || name == text.len))
		{
			lexer->op = operators[i].op;
			take(lexer, text.len);
			return true;
		}
	}
	return false;
}

static void
take_qname(XpLexer *lexer, bool wildcard)
{
	lexer->prefix = XS_EMPTY;
	for (;;)
	{
		size_t len = wildcard && peek(lexer, 0) == '*' ? 1 : xs_ncname_length(rest(lexer));

		if (len == 0)
			xp_syntax_error(lexer, lexer->end, "expected a name");
		lexer->value = take(lexer, len);
		if (lexer->prefix.len || xs_is(lexer->value, "*") || peek(lexer, 0) != ':' ||
			peek(lexer, 1) == ':')
			return;
		lexer->prefix = lexer->value;
		lexer->end++;
	}
}

static int
take_name(XpLexer *lexer)
{
	take_qname(lexer, true);
	skip_space(lexer);
	if (peek(lexer, 0) == '(')
	{
		lexer->end++;
		return XP_TOKEN_CALL;
	}
	if (peek(lexer, 0) != ':' || peek(lexer, 1) != ':')
		return XP_TOKEN_NAME;
	lexer->end += 2;
	return XP_TOKEN_AXIS;
}

static int
take_number(XpLexer *lexer)
{
	size_t len = 0;

	while (xs_is_digit(peek(lexer, len)))
		len++;
	if (peek(lexer, len) == '.')
		while (xs_is_digit(peek(lexer, ++len)))
			;
	lexer->value = take(lexer, len);
	return XP_TOKEN_NUMBER;
}

static int
take_literal(XpLexer *lexer)
{
	uint8_t quote = take(lexer, 1).data[0];
	XsBytes after = rest(lexer);

	lexer->value = xs_split(&after, quote);
	if (lexer->value.len == rest(lexer).len)
		xp_syntax_error(lexer, lexer->start, "string is not closed");
	lexer->end += lexer->value.len + 1;
	return XP_TOKEN_LITERAL;
}

static int
take_token(XpLexer *lexer)
{
	uint8_t c = peek(lexer, 0);

	if (lexer->end == lexer->text.len)
		return XP_TOKEN_END;
	if (xs_is_digit(c) || (c == '.' && xs_is_digit(peek(lexer, 1))))
		return take_number(lexer);
	switch (c)
	{
		case '/':
		case '.':
			if (peek(lexer, 1) != c)
				return take(lexer, 1).data[0];
			lexer->end += 2;
			return c == '/' ? XP_TOKEN_DOUBLE_SLASH : XP_TOKEN_DOUBLE_DOT;
		case '(':
		case ')':
		case '[':
		case ']':
		case '@':
		case ',':
			return take(lexer, 1).data[0];
		case '"':
		case '\'':
			return take_literal(lexer);
		case '$':
			lexer->end++;
			take_qname(lexer, false);
			lexer->value = xs_tail(xs_head(lexer->text, lexer->end), lexer->start + 1);
			return XP_TOKEN_VARIABLE;
		default:
			break;
	}

	bool after_operand = follows_operand(lexer->token);
	bool letter = (c | 0x20) >= 'a' && (c | 0x20) <= 'z';

	if ((after_operand || !letter) && take_operator(lexer, after_operand))
		return XP_TOKEN_OPERATOR;
	if (!letter && c != '*' && xs_ncname_length(rest(lexer)) == 0)
		xp_syntax_error(lexer, lexer->start, "unexpected character \"%.*s\"",
						XS_QUOTE(xs_utf8_first(rest(lexer))));
	return take_name(lexer);
}

void
xp_lexer_next(XpLexer *lexer)
{
	skip_space(lexer);
	lexer->start = lexer->end;
	lexer->token = take_token(lexer);
}

void
xp_lexer_begin(XpLexer *lexer, XsBytes text)
{
	*lexer = (XpLexer){.text = text, .token = XP_TOKEN_END};
	xp_lexer_next(lexer);
}
