/*
 * test_spans.c
 *	  Evaluating a query only within a span finds the nodes there that a whole evaluation does.
 */
#include "document.h"
#include "generate.h"

/* Returns the paths of the nodes that lie in a span, or contain its start. */
static char *
selection_within(const XsAnswer *answer, const XsSpan *span)
{
	XsAnswer within = {0};

	for (size_t i = 0; i < answer->nodes.count; i++)
	{
		XsBytes key = answer->nodes.items[i].key;

		if (xs_starts_with(span->from, key) ||
			(xs_compare(key, span->from) > 0 && xs_span_reaches(span, key)))
			xs_nodes_add(&within.nodes, &answer->nodes.items[i]);
	}
	return selection_of(&within);
}

static void
evaluation_within_spans(void)
{
	bool ranges = one_in(4);
	XsView *view =
		load(ranges ? random_points(random_below(80)) : random_document(5 + random_below(60)));
	XsNodes all = evaluate(compile("/ | //node() | //@*"), view).nodes;

	for (int i = 0; i < 30; i++)
	{
		size_t from = random_below(all.count);
		size_t until = from + 1 + random_below(one_in(2) ? 3 : all.count);
		XsSpan span = {all.items[from].key, until < all.count ? all.items[until].key : XS_EMPTY};
		const char *text = ranges ? random_range_query()
						   : one_in(2)
							   ? random_selector(1, false)
							   : format("//%s[%s = %s]%s", PICK("a", "b", "*"),
										PICK("@n", "@id", "a", "b/@n", "."), PICK("1", "2", "'x'"),
										PICK("", "/node()", "//@*", "[2]", "/.."));
		XsAnswer whole = evaluate(compile(text), view);
		XsAnswer part;

		xs_xpath_evaluate_within(compile(text), view, &span, &part);
		require_same(selection_within(&part, &span), selection_within(&whole, &span), text);
	}
}

int
main(void)
{
	tap_property("a query gives the same nodes in a span if it is evaluated only there", 100,
				 evaluation_within_spans);
	return tap_done();
}
