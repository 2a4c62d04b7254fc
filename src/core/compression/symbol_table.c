/*
 * symbol_table.c
 *	  The stored form of symbol tables, and decoding.
 */
#include "core/compression/symbol_table.h"

#define SYMBOLS_FORMAT 1

_Static_assert(offsetof(XsSymbolTable, words) == sizeof(XsSymbolTable),
			   "assigning a table must not touch its words");

XsSymbolTable *
xs_symbols_make(size_t word_count)
{
	XsSymbolTable *table = xs_zalloc(sizeof(XsSymbolTable) + word_count * sizeof(XsWord));

	table->word_count = word_count;
	return table;
}

void
xs_symbols_write(XsBuf *out, const XsSymbolTable *table)
{
	xs_assert(table->symbol_count <= xs_symbol_limit(table->word_count));
	xs_buf_byte(out, SYMBOLS_FORMAT);
	xs_buf_byte(out, (uint8_t) table->symbol_count);
	for (size_t code = 0; code < table->symbol_count; code++)
	{
		xs_buf_byte(out, table->lengths[code]);
		xs_buf_add(out, xs_bytes(table->symbols[code], table->lengths[code]));
	}
	for (size_t i = 0; i < table->word_count; i++)
		xs_buf_add(out, xs_bytes(table->words[i].text, table->words[i].len));
}

/* Takes the table's symbols off the front of *rest. */
static bool
take_symbols(XsBytes *rest, XsSymbolTable *table)
{
	for (size_t code = 0; code < table->symbol_count; code++)
	{
		size_t len = rest->len ? rest->data[0] : 0;

		if (len == 0 || len > XS_SYMBOL_SIZE || len >= rest->len)
			return false;
		table->lengths[code] = (uint8_t) len;
		memcpy(table->symbols[code], rest->data + 1, len);
		*rest = xs_tail(*rest, 1 + len);
	}
	return true;
}

static bool
read_words(XsBytes stored, XsSymbolTable *table)
{
	size_t count = 0;
	size_t len = 0;

	for (size_t i = 0; i < stored.len; i++)
	{
		if (count == table->word_count || len == XS_WORD_SIZE)
			return false;
		table->words[count].text[len++] = stored.data[i];
		if (stored.data[i] == ' ')
		{
			table->words[count++].len = (uint8_t) len;
			len = 0;
		}
	}
	return true;
}

XsSymbolTable *
xs_symbols_read(XsBytes stored)
{
	if (stored.len < 2 || stored.data[0] != SYMBOLS_FORMAT)
		return NULL;

	XsSymbolTable head = {.symbol_count = stored.data[1]};
	XsBytes rest = xs_tail(stored, 2);

	if (memchr(rest.data, 0, rest.len) || !take_symbols(&rest, &head))
		return NULL;
	for (size_t i = 0; i < rest.len; i++)
		head.word_count += rest.data[i] == ' ';
	if (head.word_count > (XS_ESCAPE - head.symbol_count) * 256)
		return NULL;

	XsSymbolTable *table = xs_symbols_make(head.word_count);

	*table = head;
	if (read_words(rest, table))
		return table;
	xs_free(table);
	return NULL;
}

/* Each code is written at its greatest length, which takes one move, and the next overwrites it. */
bool
xs_symbols_decode(const XsSymbolTable *table, XsBytes codes, XsBuf *text)
{
	size_t room = (codes.len + 1) * XS_SYMBOL_SIZE;

	text->len = 0;
	if (text->room < room)
		xs_buf_grow(text, room);

	size_t symbol_count = table->symbol_count;
	size_t word_count = table->word_count;
	uint8_t *to = text->data;

	for (const uint8_t *at = codes.data, *end = at + codes.len; at < end;)
	{
		size_t code = *at++;

		if (code < symbol_count)
		{
			memcpy(to, table->symbols[code], XS_SYMBOL_SIZE);
			to += table->lengths[code];
			continue;
		}
		if (at == end)
			return false;

		size_t word = (code - symbol_count) << 8 | *at++;

		if (word < word_count)
		{
			memcpy(to, &table->words[word], sizeof(XsWord));
			to += table->words[word].len;
		}
		else if (code == XS_ESCAPE)
			*to++ = at[-1];
		else
			return false;
	}
	text->len = to - text->data;
	return true;
}
