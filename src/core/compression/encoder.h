/*
 * encoder.h
 *	  Finds a table's symbols and words in text, and writes their codes.
 *
 * The inline functions read ahead.  Their text must end in a zero byte, after which
 * XS_ENCODER_AHEAD bytes are readable.
 */
#ifndef XS_COMPRESSION_ENCODER_H
#define XS_COMPRESSION_ENCODER_H

#include "core/compression/symbol_table.h"

#define XS_ENCODER_AHEAD 16
#define XS_SYMBOL_SLOT_BITS 11

/* The symbol that some text begins with. */
typedef struct XsSymbolMatch
{
	uint8_t code;
	uint8_t len;
} XsSymbolMatch;

typedef struct XsEncoder
{
	const XsSymbolTable *table;
	uint16_t *word_slots; /* a hash table of the words' numbers, plus 1 */
	size_t word_slot_mask;
	uint8_t slots[1 << XS_SYMBOL_SLOT_BITS]; /* a code, or XS_ESCAPE if the slot is free */
	uint64_t symbols[XS_ESCAPE + 1];		 /* by code */
	uint64_t masks[XS_ESCAPE + 1];
	uint8_t rows[256];			/* by a text's second byte; 0 if no symbol of two ends in it */
	XsSymbolMatch pairs[][256]; /* by that row and the first byte */
} XsEncoder;

/* Makes an encoder for a table, which must outlive it. */
extern XsEncoder *xs_encoder_make(const XsSymbolTable *table);
extern void xs_encoder_free(XsEncoder *encoder);

/* Appends the codes for a text. */
extern void xs_encode(const XsEncoder *encoder, XsBytes text, XsBuf *codes);

/* Returns eight bytes as a number whose lowest byte is the first.  This compiles to one load. */
static inline uint64_t
xs_load_eight(const uint8_t *at)
{
	return (uint64_t) at[0] | (uint64_t) at[1] << 8 | (uint64_t) at[2] << 16 |
		   (uint64_t) at[3] << 24 | (uint64_t) at[4] << 32 | (uint64_t) at[5] << 40 |
		   (uint64_t) at[6] << 48 | (uint64_t) at[7] << 56;
}

/* Returns the mask for the first one to eight bytes of such a number. */
static inline uint64_t
xs_first_bytes(size_t len)
{
	xs_assert(len > 0 && len <= 8);
	return UINT64_MAX >> (64 - 8 * len);
}

/* Returns the slot for a symbol of three bytes or more.  An encoder uses one symbol of each. */
static inline size_t
xs_symbol_slot(uint64_t symbol)
{
	return (uint32_t) (symbol << 8) * 0x9E3779B1U >> (32 - XS_SYMBOL_SLOT_BITS);
}

/* Returns the longest symbol at the start of a text, or XS_ESCAPE with a length of 1. */
static inline XsSymbolMatch
xs_encoder_match(const XsEncoder *encoder, const uint8_t *text)
{
	uint64_t eight = xs_load_eight(text);
	uint8_t code = encoder->slots[xs_symbol_slot(eight)];

	if ((eight & encoder->masks[code]) == encoder->symbols[code])
		return (XsSymbolMatch){code, encoder->table->lengths[code]};
	return encoder->pairs[encoder->rows[text[1]]][text[0]];
}

/* An XsWord as two numbers, which are quick to hash and compare. */
typedef struct XsWordKey
{
	uint64_t low;
	uint64_t high; /* its highest byte is the length */
} XsWordKey;

/* Returns how many of eight bytes come before the first space or zero. */
static inline size_t
xs_before_space(uint64_t eight)
{
	const uint64_t ones = UINT64_MAX / 255;
	uint64_t rest = eight & ~(ones * ' ');
	uint64_t found = (rest - ones) & ~rest & ones << 7;

	return found ? (size_t) __builtin_ctzll(found) / 8 : 8;
}

/* Makes the key of the word at the start of a text.  Returns false if no space comes in time. */
static inline bool
xs_word_at(const uint8_t *text, XsWordKey *key)
{
	uint64_t low = xs_load_eight(text);
	uint64_t high = xs_load_eight(text + 8);
	size_t in_low = xs_before_space(low);
	size_t len = 1 + (in_low < 8 ? in_low : 8 + xs_before_space(high));

	if (len > XS_WORD_SIZE || text[len - 1] != ' ')
		return false;
	key->low = low & xs_first_bytes(XS_MIN(len, 8));
	key->high = (high & (((uint64_t) 1 << 8 * (XS_MAX(len, 8) - 8)) - 1)) | (uint64_t) len << 56;
	return true;
}

static inline size_t
xs_word_length(XsWordKey key)
{
	return key.high >> 56;
}

static inline size_t
xs_word_hash(XsWordKey key)
{
	uint64_t mixed = key.low + key.high * 0xC2B2AE3D27D4EB4FU;

	return (size_t) ((mixed ^ mixed >> 32) * 0x9E3779B97F4A7C15U >> 40);
}

/* Returns the table's word at the start of a text, or NULL. */
extern const XsWord *xs_encoder_word(const XsEncoder *encoder, const uint8_t *text);

/* Returns whether a word may start here, which is not at the start of its text. */
static inline bool
xs_follows_space(const uint8_t *at)
{
	return at[-1] == ' ' && at[0] != ' ';
}

#endif
