/*
 * fuzz_run.c
 *	  Any bytes as the one stored run of a document.
 *
 * Reading a run with a fault may raise an error.  One without gives the same records to every
 * reader, and xs_verify() then raises none.
 */
#include "core/edit/batch.h"
#include "core/storage/draft.h"
#include "core/xml/verify.h"
#include "driver.h"

const unsigned fuzz_errors = RAISES(XS_CORRUPT) | RAISES(XS_UNSUPPORTED);

static void
count_fault(void *count, XsBytes node, const char *fault)
{
	(void) node, (void) fault;
	++*(size_t *) count;
}

static void
compare_readers(void *arg)
{
	XsView *view = arg;
	XsRunReader reader;
	XsIterator iterator;
	XsRecord record;
	size_t faults = 0;

	for (xs_run_open(&reader, xs_page_set_next(&view->written, NULL)->run); xs_run_next(&reader);)
	{
		XsBytes key = reader.record.key;

		assume(xs_view_get(view, key, &record) && xs_record_same(&record, &reader.record));
		assume(xs_iterator_open(&iterator, view, key) && xs_equal(iterator.record.key, key));
		assume(!xs_iterator_skip(&iterator));
		xs_iterator_close(&iterator);
	}
	xs_verify(view, count_fault, &faults);
	if (faults == 0)
		serialize(view);
}

static void
serialize_view(void *view)
{
	serialize(view);
}

static void
query_view(void *view)
{
	evaluate(compile("//@*/.. | //a[@n = 1] | //*[last()]/preceding::text() | //*/namespace::* | "
					 "//*[@n > 0 and a < 9] | id(//node()/preceding-sibling::*[1])"),
			 view);
}

static void
write_view(void *view)
{
	XsView *draft = xs_draft_make(view);

	xs_draft_put(draft, &(XsRecord){XS_LITERAL("\x01\x14\x18"), XS_TEXT, 0, XS_LITERAL("x")});
	xs_draft_delete(draft, XS_LITERAL("\x01\x14"));

	XsBatch batch = {.view = xs_draft_make(view)};

	xs_batch_delete(&batch, XS_LITERAL("\x01\x14"));
	xs_batch_put(&batch, &(XsRecord){XS_LITERAL("\x01\x14\x18"), XS_TEXT, 0, XS_LITERAL("x")});
	xs_batch_flush(&batch);
}

void
fuzz(XsBytes input)
{
	void (*const uses[])(void *view) = {serialize_view, query_view, write_view};
	const char *fault = xs_run_fault(input, XS_EMPTY, XS_LAST_FENCE);
	XsView *view = xs_view_make(NULL, true);

	xs_page_set_add_run(&view->written, XS_EMPTY, XS_LAST_FENCE, input);

	const Failure *failure = fault ? NULL : xs_try(compare_readers, view);

	require(!failure || failure->error == XS_LIMIT, "%s", failure->message);
	for (size_t i = 0; i < XS_COUNT(uses); i++)
	{
		failure = xs_try(uses[i], view);
		assume(!failure || failure->error == XS_CORRUPT || failure->error == XS_LIMIT);
	}
}
