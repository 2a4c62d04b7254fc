/*
 * symbol_table.h
 *	  Tables of frequent strings, and the decoding of text that was compressed with one.
 *
 * The method is FSST (Boncz, Neumann and Leis, 2020), with longer codes added for the words of
 * prose.  Compressed text is a string of codes:
 *
 *	a byte below symbol_count	that symbol, a string of one to eight bytes
 *	XS_ESCAPE and a byte		that byte
 *	any other two bytes			the word with the number (first - symbol_count) * 256 + second
 *
 * So a value of ten bytes can be compressed, and read without its neighbours, for one load and one
 * store a code.
 *
 * A stored table is a format byte, symbol_count, each symbol after a byte with its length, and then
 * the words.  A word ends with its only space.  No text, symbol or word contains a zero byte.
 */
#ifndef XS_COMPRESSION_SYMBOL_TABLE_H
#define XS_COMPRESSION_SYMBOL_TABLE_H

#include "core/base/bytes.h"

#define XS_SYMBOL_SIZE 8
#define XS_WORD_SIZE 15
#define XS_ESCAPE 255

typedef struct XsWord
{
	uint8_t text[XS_WORD_SIZE]; /* padded with zeroes */
	uint8_t len;
} XsWord;

typedef struct XsSymbolTable
{
	size_t symbol_count;
	size_t word_count;
	uint8_t lengths[256];
	uint8_t symbols[256][XS_SYMBOL_SIZE]; /* padded with zeroes */
	XsWord words[];
} XsSymbolTable;

/* Returns how many symbols a table may have beside so many words. */
static inline size_t
xs_symbol_limit(size_t word_count)
{
	return XS_ESCAPE - (word_count + 255) / 256;
}

/* Makes a table of no symbols, and of so many words that are yet to be set.  xs_free() frees it. */
extern XsSymbolTable *xs_symbols_make(size_t word_count);

/* Appends the stored form of a table. */
extern void xs_symbols_write(XsBuf *out, const XsSymbolTable *table);

/* Makes a table from its stored form.  Returns NULL if that is malformed. */
extern XsSymbolTable *xs_symbols_read(XsBytes stored);

/* Sets a buffer to the text that codes stand for.  Returns false if they are malformed. */
extern bool xs_symbols_decode(const XsSymbolTable *table, XsBytes codes, XsBuf *text);

#endif
