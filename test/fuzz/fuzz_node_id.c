/*
 * fuzz_node_id.c
 *	  Any text is refused, or is the one spelling of its key.
 */
#include "driver.h"

const unsigned fuzz_errors = 0;

static void
read_id(XsBytes text)
{
	XsBuf again = {0};
	int64_t born;
	XsKey key;

	if (!xs_id_read(text, &born, &key))
		return;
	xs_id_write(&again, born, xs_key(&key));
	require(xs_equal(xs_buf_bytes(&again), text), "written as %s", buf_text(&again));
	assume(xs_key_valid(xs_key(&key)) == (memchr(text.data, ':', text.len) == NULL));
}

static void
read_paths(XsBytes rest)
{
	XsKey previous = {0};
	XsKey key = {0};
	XsBuf text = {0};

	while (rest.len && xs_id_read_path(xs_word(&rest), &key))
	{
		text.len = 0;
		xs_id_write_path(&text, xs_key(&key), xs_key(&previous));
		assume(xs_id_read_path(xs_buf_bytes(&text), &previous));
		assume(xs_equal(xs_key(&previous), xs_key(&key)));
	}
}

void
fuzz(XsBytes input)
{
	read_id(input);
	read_paths(input);
}
