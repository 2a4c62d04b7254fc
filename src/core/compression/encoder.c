/*
 * encoder.c
 *	  Indexes a symbol table, and encodes text with it.
 */
#include "core/compression/encoder.h"

/* Words that hash alike are given up after so many slots, so that no text can slow a search. */
#define WORD_PROBES 8

/* Row 0 has the symbols of one byte.  Each other row is a copy with some of two bytes on top. */
static void
index_short_symbols(XsEncoder *encoder, size_t row_count)
{
	const XsSymbolTable *table = encoder->table;

	for (size_t byte = 0; byte < 256; byte++)
		encoder->pairs[0][byte] = (XsSymbolMatch){XS_ESCAPE, 1};
	for (size_t code = 0; code < table->symbol_count; code++)
		if (table->lengths[code] == 1)
			encoder->pairs[0][table->symbols[code][0]] = (XsSymbolMatch){(uint8_t) code, 1};
	for (size_t row = 1; row < row_count; row++)
		memcpy(encoder->pairs[row], encoder->pairs[0], sizeof(encoder->pairs[0]));
	for (size_t code = 0; code < table->symbol_count; code++)
		if (table->lengths[code] == 2)
			encoder->pairs[encoder->rows[table->symbols[code][1]]][table->symbols[code][0]] =
				(XsSymbolMatch){(uint8_t) code, 2};
}

static void
index_long_symbols(XsEncoder *encoder)
{
	const XsSymbolTable *table = encoder->table;

	memset(encoder->slots, XS_ESCAPE, sizeof(encoder->slots));

	/* No text matches a free slot. */
	encoder->masks[XS_ESCAPE] = 0;
	encoder->symbols[XS_ESCAPE] = 1;
	for (size_t code = 0; code < table->symbol_count; code++)
		if (table->lengths[code] > 2)
		{
			encoder->symbols[code] = xs_load_eight(table->symbols[code]);
			encoder->masks[code] = xs_first_bytes(table->lengths[code]);
			encoder->slots[xs_symbol_slot(encoder->symbols[code])] = (uint8_t) code;
		}
}

static inline XsWordKey
key_of(const XsWord *word)
{
	const uint8_t *bytes = (const uint8_t *) word;

	return (XsWordKey){xs_load_eight(bytes), xs_load_eight(bytes + 8)};
}

static void
index_words(XsEncoder *encoder)
{
	const XsSymbolTable *table = encoder->table;
	size_t size = 1;

	while (size < 4 * table->word_count)
		size *= 2;
	encoder->word_slots = xs_zalloc(size * sizeof(uint16_t));
	encoder->word_slot_mask = size - 1;
	for (size_t number = 0; number < table->word_count; number++)
		for (size_t i = 0, hash = xs_word_hash(key_of(&table->words[number])); i < WORD_PROBES; i++)
			if (encoder->word_slots[(hash + i) & (size - 1)] == 0)
			{
				encoder->word_slots[(hash + i) & (size - 1)] = (uint16_t) (number + 1);
				break;
			}
}

XsEncoder *
xs_encoder_make(const XsSymbolTable *table)
{
	uint8_t rows[256] = {0};
	size_t row_count = 1;

	for (size_t code = 0; code < table->symbol_count; code++)
		if (table->lengths[code] == 2 && rows[table->symbols[code][1]] == 0)
			rows[table->symbols[code][1]] = (uint8_t) row_count++;

	XsEncoder *encoder = xs_alloc(sizeof(XsEncoder) + row_count * sizeof(encoder->pairs[0]));

	encoder->table = table;
	memcpy(encoder->rows, rows, sizeof(rows));
	index_short_symbols(encoder, row_count);
	index_long_symbols(encoder);
	index_words(encoder);
	return encoder;
}

void
xs_encoder_free(XsEncoder *encoder)
{
	xs_free(encoder->word_slots);
	xs_free(encoder);
}

static inline __attribute__((always_inline)) const XsWord *
find_word(const XsEncoder *encoder, const uint8_t *text, size_t *len)
{
	XsWordKey key;

	if (!xs_word_at(text, &key))
		return NULL;
	*len = xs_word_length(key);
	for (size_t i = 0, hash = xs_word_hash(key); i < WORD_PROBES; i++)
	{
		size_t slot = encoder->word_slots[(hash + i) & encoder->word_slot_mask];

		if (slot == 0)
			break;

		const XsWord *word = &encoder->table->words[slot - 1];

		if (key_of(word).low == key.low && key_of(word).high == key.high)
			return word;
	}
	return NULL;
}

const XsWord *
xs_encoder_word(const XsEncoder *encoder, const uint8_t *text)
{
	size_t len;

	return find_word(encoder, text, &len);
}

/* Writes the code for the symbol at *at, moves past that, and returns the end of the code. */
static inline __attribute__((always_inline)) uint8_t *
put_symbol(const XsEncoder *encoder, const uint8_t **at, uint8_t *to)
{
	XsSymbolMatch match = xs_encoder_match(encoder, *at);

	to[1] = **at;
	to[0] = match.code;
	*at += match.len;
	return to + 1 + (match.code == XS_ESCAPE);
}

/* Writes the codes for text, with those of words where there are any, and returns their end. */
static uint8_t *
put_words(const XsEncoder *encoder, const uint8_t *at, const uint8_t *end, uint8_t *to)
{
	const XsSymbolTable *table = encoder->table;

	while (at < end)
	{
		size_t len;
		const XsWord *word = find_word(encoder, at, &len);

		if (word)
		{
			size_t number = word - table->words;

			*to++ = (uint8_t) (table->symbol_count + number / 256);
			*to++ = (uint8_t) number;
			at += len;
			continue;
		}
		do
			to = put_symbol(encoder, &at, to);
		while (at < end && !xs_follows_space(at));
	}
	return to;
}

/* The text is first copied to behind the room for its codes, where zeroes can follow it. */
void
xs_encode(const XsEncoder *encoder, XsBytes text, XsBuf *codes)
{
	size_t room = 3 * text.len + XS_ENCODER_AHEAD;

	if (codes->room - codes->len < room)
		xs_buf_grow(codes, room);

	uint8_t *to = codes->data + codes->len;
	uint8_t *copy = to + 2 * text.len;
	const uint8_t *end = copy + text.len;

	xs_bytes_copy(copy, text);
	memset(copy + text.len, 0, XS_ENCODER_AHEAD);
	if (encoder->table->word_count > 0)
		to = put_words(encoder, copy, end, to);
	else
		for (const uint8_t *at = copy; at < end;)
			to = put_symbol(encoder, &at, to);
	codes->len = to - codes->data;
}
