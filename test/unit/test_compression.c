/*
 * test_compression.c
 *	  Symbol tables give back every text, and a repacked draft has the same records in fewer runs.
 */
#include "core/compression/repack.h"
#include "core/compression/training.h"
#include "core/storage/draft.h"
#include "document.h"
#include "tap.h"

typedef XS_ARRAY(XsBytes) Texts;

/* Symbol tables in memory.  Each passes through its stored form. */
typedef struct Tables
{
	XsSymbolStore store;
	XsSymbolTable *tables[XS_SYMBOL_TABLES];
	XsEncoder *encoders[XS_SYMBOL_TABLES];
	size_t count;
} Tables;

static const XsSymbolTable *
find_table(XsSymbolStore *store, int number)
{
	return ((Tables *) store)->tables[number];
}

static const XsEncoder *
find_encoder(XsSymbolStore *store, int number)
{
	return ((Tables *) store)->encoders[number];
}

static void
add_table(XsSymbolStore *store, int number, XsBytes stored)
{
	Tables *tables = (Tables *) store;

	assume(number < XS_SYMBOL_TABLES && tables->tables[number] == NULL);
	assume((tables->tables[number] = xs_symbols_read(stored)) != NULL);
	tables->encoders[number] = xs_encoder_make(tables->tables[number]);
	tables->count++;
}

#define NO_TABLES ((Tables){.store = {find_table, find_encoder, add_table}})

/* Makes words of up to 20 characters, from a stretch of so many bytes that may be anything but 0.
 */
static Texts
make_vocabulary(size_t count, size_t first, size_t letters)
{
	Texts words = {0};

	while (words.count < count)
	{
		XsBuf word = {0};

		for (size_t len = 1 + random_below(one_in(4) ? 20 : 8); word.len < len;)
			xs_buf_byte(&word, (uint8_t) (first + random_below(letters)));
		*XS_PUSH(words) = xs_buf_bytes(&word);
	}
	return words;
}

static XsBytes
make_text(const Texts *vocabulary, size_t words)
{
	XsBuf text = {0};

	while (words-- > 0)
	{
		xs_buf_add(&text, vocabulary->items[random_below(vocabulary->count)]);
		xs_buf_text(&text, one_in(20) ? PICK("", "   ", ",\n  ") : " ");
	}
	return xs_buf_bytes(&text);
}

static size_t
round_trip(const XsSymbolTable *table, const XsEncoder *encoder, XsBytes text)
{
	XsBuf codes = {0};
	XsBuf back = {0};

	xs_encode(encoder, text, &codes);
	assume(xs_symbols_decode(table, xs_buf_bytes(&codes), &back));
	require(xs_equal(xs_buf_bytes(&back), text), "\"%s\" came back changed", text_of(text));
	return codes.len;
}

static void
any_text(void)
{
	size_t letters = 1 + random_below(one_in(2) ? 20 : 255);
	Texts vocabulary =
		make_vocabulary(1 + random_below(800), 1 + random_below(256 - letters), letters);
	Texts foreign = make_vocabulary(50, 1, 255);
	Texts sample = {0};
	Tables tables = NO_TABLES;
	XsBuf stored = {0};

	for (size_t count = random_below(200); sample.count < count;)
		*XS_PUSH(sample) = make_text(&vocabulary, 1 + random_below(30));
	xs_symbols_write(&stored, xs_symbols_train(sample.items, sample.count, one_in(3) ? 0 : 100));
	add_table(&tables.store, 0, xs_buf_bytes(&stored));
	for (size_t i = 0; i < 60; i++)
	{
		XsBytes text = make_text(one_in(4) ? &foreign : &vocabulary, random_below(12));

		round_trip(tables.tables[0], tables.encoders[0],
				   xs_head(text, one_in(2) ? text.len : random_below(text.len)));
	}
}

/* So many words would need more codes than there are. */
static void
large_vocabulary(void)
{
	XsBuf all = {0};

	for (int i = 0; i < 30000; i++)
		xs_buf_text(&all, format("word%05d word%05d ", i, i));

	XsBytes text = xs_buf_bytes(&all);
	XsSymbolTable *table = xs_symbols_train(&text, 1, 100);

	assume(table->word_count > 20000 && table->symbol_count <= xs_symbol_limit(table->word_count));
	assume(round_trip(table, xs_encoder_make(table), text) < text.len / 2);
}

static void
malformed(void)
{
	XsSymbolTable *table = xs_symbols_read(XS_LITERAL("\1\2\1a\2bcone two "));
	XsBuf text = {0};

	assume(xs_symbols_decode(table, XS_LITERAL("\1\2\1\xFFz\0"), &text));
	assume(xs_is(xs_buf_bytes(&text), "bctwo za"));
	assume(!xs_symbols_decode(table, XS_LITERAL("\xFF"), &text));
	assume(!xs_symbols_decode(table, XS_LITERAL("\2"), &text));
	assume(!xs_symbols_decode(table, XS_LITERAL("\2\2"), &text));
	assume(!xs_symbols_read(XS_LITERAL("\2\1\1a")));
	assume(!xs_symbols_read(XS_LITERAL("\1\2\1a")));
	assume(!xs_symbols_read(XS_LITERAL("\1\1\11abcdefghi")));
	assume(!xs_symbols_read(XS_LITERAL("\1\1\1\0")));
	assume(!xs_symbols_read(XS_LITERAL("\1\0one two")));
	assume(!xs_symbols_read(XS_LITERAL("\1\0fifteen_letters ")));
}

static void
put_text(XsView *view, size_t position, XsBytes text)
{
	XsKey key;

	xs_key_set(&key, XS_ROOT_KEY);
	xs_key_append_ordinal(&key, false, (int64_t) position);
	if (text.len)
		xs_draft_put(view, &(XsRecord){xs_key(&key), XS_TEXT, 0, text});
	else
		xs_draft_delete(view, xs_key(&key));
}

/* Repacks a draft as the server does before it saves one: with a compressor of its own. */
static void
repack(XsView *draft, Tables *tables)
{
	XsCompressor *compressor = xs_alloc(sizeof(XsCompressor));

	xs_compressor_begin(compressor, &tables->store);
	xs_repack_draft(draft, compressor);
}

/* Requires that two views have the same records, and returns the bytes of the first one's runs. */
static size_t
require_same_records(XsView *view, XsView *plain, Tables *tables)
{
	XsBuf got = {0};
	XsBuf expected = {0};
	XsKey above = {1};
	size_t bytes = 0;

	require_sound_pages(view);
	describe_subtree(&got, view, XS_ROOT_KEY);
	describe_subtree(&expected, plain, XS_ROOT_KEY);
	assume(xs_equal(xs_buf_bytes(&got), xs_buf_bytes(&expected)));
	for (; above.data[0] != 0xFF; above.data[above.len++] = 0)
	{
		const XsPage *page = xs_view_page(view, xs_key(&above));

		assume(xs_compressed_fault(page->run, tables->tables) == NULL);
		bytes += page->run.len;
		xs_key_set(&above, page->fence);
	}
	return bytes;
}

static void
require_plain(void *arg, const XsRecord *before, const XsRecord *after)
{
	(void) arg;
	assume(!(before && xs_is_compressed(before)) && !(after && xs_is_compressed(after)));
	assume(!before || !after || !xs_record_same(before, after));
}

static void
edits(void)
{
	Texts vocabulary = make_vocabulary(100, 'a', 26);
	Tables tables = NO_TABLES;
	XsView *plain = xs_view_make(NULL, true);
	XsView *view = xs_view_make(NULL, true);

	for (size_t commit = 0; commit < 12; commit++)
	{
		view = xs_draft_make(view);
		for (size_t count = 1 + random_below(one_in(3) ? 200 : 5); count-- > 0;)
		{
			size_t position = 1 + random_below(300);
			XsBytes text = make_text(&vocabulary, random_below(one_in(50) ? 4000 : 20));

			put_text(view, position, text);
			put_text(plain, position, text);
		}
		repack(view, &tables);
		xs_draft_changes(view, require_plain, NULL);
		require_same_records(view, plain, &tables);
	}
}

/* No single edit has enough text to train a table on. */
static void
appends(void)
{
	Texts vocabulary = make_vocabulary(50, 'a', 26);
	Tables tables = NO_TABLES;
	XsView *plain = xs_view_make(NULL, true);
	XsView *view = xs_view_make(NULL, true);
	size_t bytes = 0;

	for (size_t position = 1; position <= 200; position++)
	{
		XsBytes text = make_text(&vocabulary, 20);

		put_text(view = xs_draft_make(view), position, text);
		put_text(plain, position, text);
		repack(view, &tables);
		bytes += text.len;
	}
	assume(tables.count == 1 && require_same_records(view, plain, &tables) < bytes * 2 / 3);
}

static void
other_letters(void)
{
	Tables tables = NO_TABLES;
	XsView *plain = xs_view_make(NULL, true);
	XsView *view = xs_view_make(NULL, true);

	for (size_t round = 0; round < 6; round++)
	{
		Texts vocabulary = make_vocabulary(50, 40 + 30 * round, 20);

		for (size_t again = 0; again < 2; again++)
		{
			view = xs_draft_make(view);
			for (size_t position = 1; position <= 50; position++)
			{
				XsBytes text = make_text(&vocabulary, 300);

				put_text(view, position, text);
				put_text(plain, position, text);
			}
			repack(view, &tables);
			require_same_records(view, plain, &tables);
			assume(tables.count == XS_MIN(round + 1, XS_SYMBOL_TABLES / 2));
		}
	}
}

int
main(void)
{
	tap_property("any text comes back, whatever the table was trained on", 30, any_text);
	tap_case("the best words of a large vocabulary are kept", large_vocabulary);
	tap_case("malformed tables and codes are refused", malformed);
	tap_property("repacking changes no record", 5, edits);
	tap_case("a document that grows by small edits is compressed too", appends);
	tap_case("new tables are added for other text alone, up to the limit", other_letters);
	return tap_done();
}
