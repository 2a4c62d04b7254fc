/*
 * compressor.c
 *	  Chooses symbol tables, and compresses and decompresses the values of runs.
 */
#include "core/compression/compressor.h"

#include "core/compression/training.h"

#define LONG_VALUE 40

/* Reading a compressed value takes a little time, which a smaller saving is not worth. */
#define LEAST_SAVING 2

/* The bytes of values that it takes to train the first table of a class, and a later one. */
#define FIRST_SAMPLE 4096
#define LATER_SAMPLE 65536

/* Tables are compared on about so many bytes, which a later table is not trained on. */
#define TRIAL_BYTES 8192

/* A table stays in use until it does so much worse, and a new one must do so much better. */
#define WORSE 1.08
#define BETTER 0.88

/* Values of one class: the short or the long. */
typedef struct Values
{
	XS_ARRAY(XsBytes) texts;
	size_t bytes;
} Values;

/* Returns the class of a text, which is also the number of the first table for it. */
static int
class_of(XsBytes text)
{
	return text.len >= LONG_VALUE;
}

/* Sets a buffer to the text of a compressed value.  Returns false if the value is damaged. */
static bool
decode(const XsSymbolTable *table, XsBytes compressed, XsBuf *text)
{
	return compressed.len <= XS_LONGEST_COMPRESSED &&
		   xs_symbols_decode(table, xs_tail(compressed, 1), text) && text->len > 0 &&
		   text->data[0] >= XS_SYMBOL_TABLES;
}

static XsBytes
decompress(XsDecompressor *decompressor, XsBytes compressed)
{
	XsCompressor *compressor = (XsCompressor *) decompressor;
	const XsSymbolTable *table = compressor->store->table(compressor->store, compressed.data[0]);

	if (table == NULL)
		xs_fail(XS_CORRUPT, "a symbol table of the document is missing");
	if (!decode(table, compressed, &compressor->text))
		xs_fail(XS_CORRUPT, "malformed compressed value");
	return xs_buf_bytes(&compressor->text);
}

void
xs_compressor_begin(XsCompressor *compressor, XsSymbolStore *store)
{
	*compressor = (XsCompressor){{decompress}, store, .choices = {{-1, 1}, {-1, 1}}};
}

/* Returns a text as it is to be stored: compressed in the compressor's buffer, or as it is. */
static XsBytes
compress(XsCompressor *compressor, const XsEncoder *encoder, int number, XsBytes text)
{
	compressor->codes.len = 0;
	xs_buf_byte(&compressor->codes, (uint8_t) number);
	xs_encode(encoder, text, &compressor->codes);
	return compressor->codes.len + LEAST_SAVING <= text.len ? xs_buf_bytes(&compressor->codes)
															: text;
}

static void
values_add(Values *values, XsBytes text)
{
	*XS_PUSH(values->texts) = text;
	values->bytes += text.len;
}

/* Adds the compressible values of a run to those of their classes. */
static void
gather(XsBytes run, Values classes[2])
{
	XsPacked packed;

	for (const uint8_t *at = run.data + 1, *end = run.data + run.len; at < end;)
	{
		at = xs_unpack(at, end, false, &packed);
		if (xs_is_compressible(&packed.record))
			values_add(&classes[class_of(packed.record.value)], packed.record.value);
	}
}

/* Returns the values on which tables are compared, and takes them out if there are plenty. */
static Values
take_trial(Values *values)
{
	double share = (double) TRIAL_BYTES / (double) values->bytes;
	Values trial = {0};
	size_t kept = 0;

	for (size_t i = 0; i < values->texts.count; i++)
	{
		XsBytes text = values->texts.items[i];
		bool tried = i == 0 || xs_sample_rank(i) < share;

		if (tried)
			values_add(&trial, text);
		if (!tried || values->bytes < LATER_SAMPLE)
			values->texts.items[kept++] = text;
	}
	values->texts.count = kept;
	return trial;
}

/* Returns the share of their size that an encoder leaves of some values. */
static double
ratio_of(XsCompressor *compressor, const XsEncoder *encoder, const Values *trial)
{
	size_t bytes = 0;

	for (size_t i = 0; i < trial->texts.count; i++)
		bytes += compress(compressor, encoder, 0, trial->texts.items[i]).len;
	return (double) bytes / (double) trial->bytes;
}

/* Chooses the best of a class's tables, and returns the number that its next would have. */
static int
choose_stored(XsCompressor *compressor, int class, const Values *trial)
{
	XsSymbolChoice *choice = &compressor->choices[class];
	const XsEncoder *encoder;
	int number = class;

	for (; number < XS_SYMBOL_TABLES &&
		   (encoder = compressor->store->encoder(compressor->store, number)) != NULL;
		 number += 2)
	{
		double ratio = ratio_of(compressor, encoder, trial);

		if (number == class || ratio < choice->ratio)
			*choice = (XsSymbolChoice){number, ratio};
	}
	return number;
}

/* Trains a table, and adds it if it is the first of its class or clearly the best. */
static void
try_new_table(XsCompressor *compressor, int number, const Values *values, const Values *trial,
			  double scale)
{
	XsSymbolChoice *choice = &compressor->choices[number % 2];
	XsSymbolTable *table =
		xs_symbols_train(values->texts.items, values->texts.count, number % 2 ? scale : 0);
	XsEncoder *encoder = xs_encoder_make(table);
	double ratio = ratio_of(compressor, encoder, trial);
	XsBuf stored = {0};

	xs_symbols_write(&stored, table);
	if (choice->number < 0 ||
		ratio + (double) stored.len / ((double) values->bytes * scale) < choice->ratio * BETTER)
	{
		compressor->store->add(compressor->store, number, xs_buf_bytes(&stored));
		*choice = (XsSymbolChoice){number, ratio};
	}
	xs_buf_free(&stored);
	xs_encoder_free(encoder);
	xs_free(table);
}

static const XsEncoder *
chosen_encoder(XsCompressor *compressor, int class)
{
	int number = compressor->choices[class].number;

	return number < 0 ? NULL : compressor->store->encoder(compressor->store, number);
}

/* Does the work of xs_compressor_adapt() for one class. */
static bool
adapt_class(XsCompressor *compressor, int class, Values *values, double scale)
{
	if (values->bytes == 0)
		return true;

	const XsSymbolChoice *choice = &compressor->choices[class];
	const XsEncoder *encoder = chosen_encoder(compressor, class);
	Values trial = take_trial(values);

	if (encoder == NULL || ratio_of(compressor, encoder, &trial) > choice->ratio * WORSE)
	{
		int next = choose_stored(compressor, class, &trial);

		if (next < XS_SYMBOL_TABLES &&
			values->bytes >= (next == class ? FIRST_SAMPLE : LATER_SAMPLE))
			try_new_table(compressor, next, values, &trial, scale);
	}
	xs_free(trial.texts.items);
	xs_free(values->texts.items);
	return choice->number >= 0;
}

bool
xs_compressor_adapt(XsCompressor *compressor, const XsBytes *runs, size_t count, double scale)
{
	Values classes[2] = {0};
	bool ready = true;

	xs_assert(scale >= 1);
	for (size_t i = 0; i < count; i++)
		gather(runs[i], classes);
	for (int class = 0; class < 2; class ++)
		ready &= adapt_class(compressor, class, &classes[class], scale);
	return ready;
}

void
xs_compressor_pack(XsCompressor *compressor, XsBytes run, XsPacker *packer)
{
	XsRunReader reader;

	for (xs_run_open(&reader, run); xs_run_next(&reader);)
	{
		XsRecord *record = &reader.record;
		int class = class_of(record->value);
		const XsEncoder *encoder =
			xs_is_compressible(record) ? chosen_encoder(compressor, class) : NULL;

		if (encoder)
			record->value =
				compress(compressor, encoder, compressor->choices[class].number, record->value);
		xs_packer_add(packer, record);
	}
}

const char *
xs_compressed_fault(XsBytes run, XsSymbolTable *const tables[XS_SYMBOL_TABLES])
{
	const char *fault = NULL;
	XsPacked packed;
	XsBuf text = {0};

	for (const uint8_t *at = run.data + 1, *end = run.data + run.len; fault == NULL && at < end;)
	{
		at = xs_unpack(at, end, false, &packed);

		XsBytes value = packed.record.value;

		if (!xs_is_compressed(&packed.record))
			continue;
		if (tables[value.data[0]] == NULL)
			fault = "needs a symbol table that is missing";
		else if (!decode(tables[value.data[0]], value, &text))
			fault = "has a malformed compressed value";
	}
	xs_buf_free(&text);
	return fault;
}
