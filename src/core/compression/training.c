/*
 * training.c
 *	  Counts a sample's words, and then grows symbols for the rest of it in rounds.
 *
 * Each round encodes that rest with the symbols so far, and counts those that were used and the
 * strings that two neighbours make together.  The ones that cover the most text are the next
 * symbols.  So symbols double in length from round to round, where the text repeats itself.
 */
#include "core/compression/training.h"

#define MOST_WORDS ((size_t) 96 * 256)
#define LARGEST_TALLY ((size_t) 1 << 16)
#define TALLY_PROBES 16

/* A word that makes up this share of the text deserves a symbol, whose code is shorter. */
#define SYMBOL_SHARE 0.002

/* About how many codes symbols need for a byte of a word. */
#define CODES_A_BYTE 0.6

/* Symbols are trained on about so many bytes, in pieces from all over the sample. */
#define SYMBOL_SAMPLE 24000
#define PIECE 256

#define SYMBOL_TALLY ((size_t) 1 << 13)
#define ROUNDS 6

/* A byte without a symbol takes two, and keeps its neighbours from pairing up with it. */
#define SINGLE_BYTE_WEIGHT 4

/* A string that might become a word or a symbol. */
typedef struct Candidate
{
	XsWordKey key;
	uint32_t count; /* 0 in a free slot */
	float gain;
} Candidate;

/* A hash table of candidates. */
typedef struct Tally
{
	Candidate *slots;
	size_t size;
} Tally;

static Tally
tally_make(size_t size)
{
	return (Tally){xs_zalloc(size * sizeof(Candidate)), size};
}

/* Counts a string, unless it is new and the tally is crowded. */
static inline void
tally_add(const Tally *tally, XsWordKey key)
{
	for (size_t i = 0, hash = xs_word_hash(key); i < TALLY_PROBES; i++)
	{
		Candidate *slot = &tally->slots[(hash + i) & (tally->size - 1)];

		if (slot->count == 0)
			slot->key = key;
		if (slot->key.low == key.low && slot->key.high == key.high)
		{
			slot->count++;
			return;
		}
	}
}

static int
order_by_gain(const void *a, const void *b)
{
	return (((const Candidate *) a)->gain < ((const Candidate *) b)->gain) -
		   (((const Candidate *) a)->gain > ((const Candidate *) b)->gain);
}

static void
spell(XsWordKey key, uint8_t *to)
{
	for (size_t i = 0; i < xs_word_length(key); i++)
		to[i] = (uint8_t) ((i < 8 ? key.low : key.high) >> 8 * (i % 8));
}

/* Appends a text, and the zero that ends it, to a sample. */
static void
sample_add(XsBuf *sample, XsBytes text)
{
	xs_buf_add(sample, text);
	xs_buf_byte(sample, 0);
}

/* Lets an encoder read ahead at the end of a sample. */
static void
sample_pad(XsBuf *sample)
{
	xs_buf_grow(sample, XS_ENCODER_AHEAD);
	memset(sample->data + sample->len, 0, XS_ENCODER_AHEAD);
}

/* Returns where the next word may start, or the zero at the text's end. */
static const uint8_t *
skip_word(const uint8_t *at)
{
	do
		at++;
	while (*at != 0 && !xs_follows_space(at));
	return at;
}

static Tally
count_words(XsBytes sample)
{
	size_t size = 1;

	while (size < LARGEST_TALLY && size < sample.len / 8)
		size *= 2;

	Tally tally = tally_make(size);
	XsWordKey key;

	for (const uint8_t *at = sample.data; at < sample.data + sample.len;)
		if (*at == 0)
			at++;
		else if (xs_word_at(at, &key))
		{
			tally_add(&tally, key);
			at += xs_word_length(key);
		}
		else
			at = skip_word(at);
	return tally;
}

/* Returns how many bytes a word saves, less those that it takes in the table. */
static double
word_gain(const Candidate *word, size_t sample_len, double scale)
{
	double len = (double) xs_word_length(word->key);

	if (word->count < 2 ||
		(len <= XS_SYMBOL_SIZE && word->count * len > SYMBOL_SHARE * (double) sample_len))
		return 0;
	return word->count * scale * (len * CODES_A_BYTE - 2) - len;
}

/*
 * Makes a table of the words that pay.  Symbols cannot span the spaces of text that has words, so
 * it is better to have none than a few.
 */
static XsSymbolTable *
choose_words(XsBytes sample, double scale)
{
	Tally tally = count_words(sample);
	size_t count = 0;
	size_t covered = 0;

	for (const Candidate *word = tally.slots; word < tally.slots + tally.size; word++)
	{
		float gain = (float) word_gain(word, sample.len, scale);

		if (gain > 0)
		{
			covered += word->count * xs_word_length(word->key);
			tally.slots[count++] = (Candidate){word->key, word->count, gain};
		}
	}
	if (count > MOST_WORDS)
		xs_sort(tally.slots, count, sizeof(Candidate), order_by_gain);

	XsSymbolTable *table =
		xs_symbols_make(covered < sample.len / 4 ? 0 : XS_MIN(count, MOST_WORDS));

	for (size_t i = 0; i < table->word_count; i++)
	{
		spell(tally.slots[i].key, table->words[i].text);
		table->words[i].len = (uint8_t) xs_word_length(tally.slots[i].key);
	}
	xs_free(tally.slots);
	return table;
}

/* Adds to a sample those parts of a piece of another sample that are no word of the encoder. */
static void
add_rest(XsBuf *sample, const XsEncoder *encoder, XsBytes piece)
{
	for (const uint8_t *at = piece.data; at < piece.data + piece.len;)
	{
		const XsWord *word = xs_encoder_word(encoder, at);
		const uint8_t *end = word ? at + word->len : skip_word(at);

		if (word == NULL)
			sample_add(sample, xs_bytes(at, XS_MIN((size_t) (end - at), PIECE)));
		at = end;
	}
}

/* Makes a smaller sample, of what the table's words leave to its symbols. */
static XsBuf
sample_for_symbols(XsBytes sample, const XsSymbolTable *table)
{
	XsEncoder *encoder = xs_encoder_make(table);
	double share = (table->word_count ? 3.0 : 1.0) * SYMBOL_SAMPLE / (double) (sample.len + 1);
	XsBuf smaller = {0};

	for (size_t i = 0, at = 0; at < sample.len; i++)
	{
		XsBytes piece = xs_bytes(sample.data + at, strnlen((const char *) sample.data + at, PIECE));

		at += piece.len + (sample.data[at + piece.len] == 0);
		if (xs_sample_rank(~i) >= share)
			continue;
		if (table->word_count)
			add_rest(&smaller, encoder, piece);
		else
			sample_add(&smaller, piece);
	}
	xs_encoder_free(encoder);
	sample_pad(&smaller);
	return smaller;
}

static inline void
count_symbol(const Tally *tally, const uint8_t *at, size_t len)
{
	tally_add(tally, (XsWordKey){xs_load_eight(at) & xs_first_bytes(len), (uint64_t) len << 56});
}

static Tally
count_symbols(XsBytes sample, const XsSymbolTable *symbols)
{
	XsEncoder *encoder = xs_encoder_make(symbols);
	Tally tally = tally_make(SYMBOL_TALLY);

	for (const uint8_t *at = sample.data; at < sample.data + sample.len; at++)
		for (size_t before = 0; *at != 0; at += before)
		{
			size_t len = xs_encoder_match(encoder, at).len;

			count_symbol(&tally, at, len);
			if (before > 0 && before < XS_SYMBOL_SIZE)
				count_symbol(&tally, at - before, XS_MIN(before + len, XS_SYMBOL_SIZE));
			before = len;
		}
	xs_encoder_free(encoder);
	return tally;
}

/* Replaces a table's symbols by at most so many of the best candidates.  This frees the tally. */
static void
choose_symbols(Tally tally, size_t limit, XsSymbolTable *table)
{
	bool taken[1 << XS_SYMBOL_SLOT_BITS] = {0};
	size_t count = 0;

	for (const Candidate *symbol = tally.slots; symbol < tally.slots + tally.size; symbol++)
	{
		size_t len = xs_word_length(symbol->key);
		size_t gain = symbol->count * (len == 1 ? SINGLE_BYTE_WEIGHT : len);

		/* A string that is rarer is there by chance. */
		if (len == 1 || symbol->count >= 3)
			tally.slots[count++] = (Candidate){symbol->key, symbol->count, (float) gain};
	}
	xs_sort(tally.slots, count, sizeof(Candidate), order_by_gain);
	memset(table->symbols, 0, sizeof(table->symbols));
	table->symbol_count = 0;
	for (size_t i = 0; i < count && table->symbol_count < limit; i++)
	{
		XsWordKey key = tally.slots[i].key;
		bool needs_slot = xs_word_length(key) > 2;

		if (needs_slot && taken[xs_symbol_slot(key.low)])
			continue;
		taken[xs_symbol_slot(key.low)] |= needs_slot;
		spell(key, table->symbols[table->symbol_count]);
		table->lengths[table->symbol_count++] = (uint8_t) xs_word_length(key);
	}
	xs_free(tally.slots);
}

XsSymbolTable *
xs_symbols_train(const XsBytes *texts, size_t count, double scale)
{
	XsBuf sample = {0};

	for (size_t i = 0; i < count; i++)
		sample_add(&sample, texts[i]);
	sample_pad(&sample);

	XsSymbolTable *table =
		scale > 0 ? choose_words(xs_buf_bytes(&sample), scale) : xs_symbols_make(0);
	XsBuf smaller = sample_for_symbols(xs_buf_bytes(&sample), table);
	XsSymbolTable symbols = {0};

	for (int round = 0; round < ROUNDS; round++)
	{
		xs_poll();
		choose_symbols(count_symbols(xs_buf_bytes(&smaller), &symbols),
					   xs_symbol_limit(table->word_count), &symbols);
	}
	symbols.word_count = table->word_count;
	*table = symbols;
	xs_buf_free(&smaller);
	xs_buf_free(&sample);
	return table;
}
