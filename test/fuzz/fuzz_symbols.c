/*
 * fuzz_symbols.c
 *	  Any bytes as a stored symbol table and, after a zero byte, as codes and as text.
 *
 * A table that is read at all is written back unchanged, decodes any codes within bounds, and gives
 * back any text that it has encoded.
 */
#include "core/compression/training.h"
#include "driver.h"

const unsigned fuzz_errors = 0;

static void
require_round_trip(const XsSymbolTable *table, XsBytes text)
{
	XsBuf codes = {0};
	XsBuf back = {0};

	xs_encode(xs_encoder_make(table), text, &codes);
	assume(xs_symbols_decode(table, xs_buf_bytes(&codes), &back));
	assume(xs_equal(xs_buf_bytes(&back), text));
}

void
fuzz(XsBytes input)
{
	XsBytes stored = xs_split(&input, 0);
	XsSymbolTable *table = xs_symbols_read(stored);
	XsBuf buffer = {0};

	if (table == NULL)
		return;
	xs_symbols_write(&buffer, table);
	assume(xs_equal(xs_buf_bytes(&buffer), stored));
	xs_symbols_decode(table, input, &(XsBuf){0});

	XsBytes text = xs_split(&input, 0);

	require_round_trip(table, text);
	require_round_trip(xs_symbols_train(&text, 1, 100), text);
}
