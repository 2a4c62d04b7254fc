/*
 * test_ranges.c
 *	  Ranges give what a scan gives, cost what the better way costs, and have small footprints.
 */
#include "core/diff/diff.h"
#include "core/validation/downward.h"
#include "document.h"
#include "generate.h"

#define BORN 1798156800000000
#define QUERIES 24
#define COMMITS 5

static const char *
answer_in(const XsXPath *xpath, XsView *view)
{
	XsAnswer answer = evaluate(xpath, view);

	return describe_answer(view, &answer);
}

typedef struct Touches
{
	const XsFootprint *footprint;
	bool any;
} Touches;

static bool
note_touch(void *arg, XsBytes key)
{
	Touches *touches = arg;

	for (size_t i = 0; i < touches->footprint->ranges.count; i++)
		touches->any |= xs_range_has(&touches->footprint->ranges.items[i], key);
	return true;
}

/* Requires the right verdict by each way, and that a change of the selection is in the footprint.
 */
static void
check_read(Store *store, const char *text, size_t then)
{
	XsHistory *history = store_history(store, true);
	XsXPath *xpath = compile(text);
	XsView *old = store_snapshot(store, then);
	const char *before = answer_in(xpath, old);
	const char *after = answer_in(xpath, store_snapshot(store, store_newest(store)));
	XsRead read = {xpath, store_ts(store, then)};
	XsPast *past = history->past(history, read.ts);
	XsFootprint footprints[2] = {0};
	XsAnswer answers[2];

	xs_read_check(&read, history);
	require(read.stale == (strcmp(before, after) != 0), "%s: stale is %d", text, read.stale);
	xs_xpath_evaluate(xpath, past->view(past), &footprints[0], &answers[0]);
	xs_xpath_evaluate(xpath, history->view, &footprints[1], &answers[1]);
	require_same(describe_answer(old, &answers[0]), before, text);
	require_same(describe_answer(history->view, &answers[1]), after, text);
	for (int i = 0; i < 2 && strcmp(selection_of(&answers[0]), selection_of(&answers[1])) != 0; i++)
	{
		Touches touches = {&footprints[i], footprints[i].everything};

		past->changes(past, XS_EMPTY, note_touch, &touches);
		require(touches.any, "%s: the change is outside footprint %d", text, i);
	}
}

/* Returns the diff for some queries that a client holds as of a version. */
static char *
diff_for(Store *store, const char *const *queries, size_t count, size_t then, bool optimize)
{
	XsHistory *history = store_history(store, optimize);
	XsRead reads[QUERIES];
	XsRead *entries[QUERIES];
	XsBuf diff = {0};

	for (size_t i = 0; i < count; i++)
	{
		reads[i] = (XsRead){compile(queries[i]), store_ts(store, then), 'c', i + 1};
		xs_read_check(entries[i] = &reads[i], history);
	}
	xs_diff_write(&diff, &(XsDiff){history, entries, count, .format = 1});
	return buf_text(&diff);
}

static void
verdicts(void)
{
	size_t points = one_in(3) ? 150 : 3 + random_below(20);
	Store *store = store_make(random_points(points), BORN);
	const char *queries[QUERIES];

	for (size_t i = 0; i < QUERIES; i++)
		queries[i] = random_range_query();
	while (store_newest(store) < COMMITS)
	{
		if (store_patch(store, format("<patch>%s</patch>", random_move(points))) != XS_COMMITTED)
			continue;
		for (size_t i = 0; i < QUERIES; i++)
			check_read(store, queries[i],
					   store_newest(store) - 1 - random_below(store_newest(store)));
		for (size_t i = 0; i < QUERIES; i += 4)
		{
			size_t then = random_below(store_newest(store));

			require_same(diff_for(store, queries + i, 4, then, true),
						 diff_for(store, queries + i, 4, then, false), queries[i]);
		}
	}
}

/* A grid of 60 by 60 points, in groups of six. */
static const char *
grid(void)
{
	XsBuf xml = {0};

	xs_buf_text(&xml, "<r><small><a x='1'/></small>");
	for (int i = 0; i < 3600; i++)
		xs_buf_text(&xml, format("%s<a id='%lld' x='%d.5' y='%d' k='%s'/>%s", i % 6 ? "" : "<g>",
								 5000000000LL + i, i % 60, i / 60, i == 7 ? "rare" : "common",
								 i % 6 == 5 ? "</g>" : ""));
	xs_buf_text(&xml, "</r>");
	return buf_text(&xml);
}

static size_t
work_of(XsView *view, const char *text, bool optimize)
{
	view->optimize = optimize;
	return evaluate(compile(text), view).work;
}

static void
costs(void)
{
	XsView *view = load(grid());
	const char *const narrow[] = {"//a[@id > 5000000100 and @id <= 5000000102]",
								  "//a[@id = 5000000100]",
								  "/r/g/a[@x > 0][@k = 'rare']",
								  "//a[@k = 'common' and 5000000002 > @id]",
								  "//g[a[@id > 5000000100 and @id < 5000000103]]",
								  "//a[@x > 3 and @x < 5 and @y > 3 and @y < 6]",
								  "/r/small/a[@x > 0]",
								  "(//a[@x > 0])[1]",
								  "boolean(/r/g[2]/a[@y >= 0])"};
	const char *const wide[] = {"//a[@x > 0]", "//a[@x > 30 or @y < 30]",
								"//g[count(a[@x > 9]) > 2]", "//g[@none or a]/a[@y >= 0][2]"};
	size_t scan = work_of(view, "//a[@x > 99]", false);

	for (size_t i = 0; i < XS_COUNT(narrow); i++)
		require(work_of(view, narrow[i], true) < scan / 15, "%s takes %zu of %zu", narrow[i],
				work_of(view, narrow[i], true), scan);
	for (size_t i = 0; i < XS_COUNT(wide); i++)
		require(work_of(view, wide[i], true) < work_of(view, wide[i], false) * 3 / 2,
				"%s takes %zu for %zu", wide[i], work_of(view, wide[i], true),
				work_of(view, wide[i], false));
}

/* The index proposes each of 1,000 items for each of them, though child steps never get there. */
static void
unreachable_candidates(void)
{
	XsView *view = load(format("<r>%s<g><h>%s</h><b>7</b></g><g><a x='7'/></g></r>",
							   repeat("<a x='1'/>", 100), repeat("<a x='7'><b>7</b></a>", 1000)));
	const char *const tests[][2] = {
		{"a[@x > 5]", "0"},		 {"a[@x = 7]", "0"},	  {"g[@x > 5]", "0"},
		{"g[@x = 7]", "0"},		 {"g[b > 5]", "1000"},	  {"g[b = 7]", "1000"},
		{"g/a[@x > 5]", "1000"}, {"g/a[@x = 7]", "1000"}, {"a//a[@x = 7]", "0"}};

	for (size_t i = 0; i < XS_COUNT(tests); i++)
	{
		const char *query = format("count(//h/a[../../../%s])", tests[i][0]);
		XsAnswer answer = evaluate(compile(query), view);

		require_same(selection_of(&answer), tests[i][1], query);
		require(answer.work < 300000, "%s takes %zu", query, answer.work);
	}
}

/* Long keys fill the memory for candidates with few nodes.  Each lookup adds its own. */
static void
too_many_candidates(void)
{
	const char *deep =
		format("%s%s%s", repeat("<g>", 800), repeat("<a x='1'/>", 300), repeat("</g>", 800));
	const char *other = repeat("<c/>", 9000);
	XsView *view = load(format("<r><b x='1'/>%s%s<b x='2'/><b x='0'/></r>", deep, other));
	const char *query = format("count(//b[%s@x > 0])", repeat("@x > 0 or ", 80));
	XsAnswer answer = evaluate(compile(query), view);

	require_same(selection_of(&answer), "2", query);

	/* The scan passes 10,400 records, and the index would give 24,500. */
	require(answer.work > 25000 && answer.work < 33000, "the work is %zu", answer.work);
}

static void
boxes(void)
{
	Store *store = store_make(grid(), BORN);
	XsXPath *box = compile("//a[@x > 10 and @x < 40 and @y > 10 and @y < 40]");
	XsFootprint footprint = {0};
	XsFootprint bounds = {0};
	XsAnswer answer;

	xs_xpath_evaluate(box, store_history(store, true)->view, &footprint, &answer);
	xs_xpath_bounds(box, store_history(store, true)->view, &bounds);
	assume(answer.nodes.count == 870 && footprint.ranges.count == 2 && bounds.ranges.count == 2);
	for (size_t inside = 0; inside < 2; inside++)
	{
		XsRead read = {box, store_ts(store, inside)};

		assume(
			store_patch(store, format("<patch><replace sel='//a[@id = %s]/@x'>21</replace></patch>",
									  inside ? "5000001220" : "5000000020")) == XS_COMMITTED);
		xs_read_check(&read, store_history(store, true));
		assume(read.stale == inside && read.now == NULL);
	}

	XsRead read = {box, store_ts(store, 2), 'c', 1};
	XsHistory *history;
	XsBuf diff = {0};

	assume(store_patch(store, "<patch><replace sel='//a[@id = 5000001200]/@x'>21</replace>"
							  "<remove sel='//a[@id = 5000001221]'/></patch>") == XS_COMMITTED);
	xs_read_check(&read, history = store_history(store, true));
	xs_diff_write(&diff, &(XsDiff){history, (XsRead *[]){&read}, 1, .format = 1});
	assume(strstr(buf_text(&diff), " in=") && strstr(buf_text(&diff), " out="));
	assume(read.now == NULL && read.then == NULL);
}

int
main(void)
{
	tap_property("ranges are validated and diffed exactly", 12, verdicts);
	tap_case("a range costs little more than the better of the index and a scan", costs);
	tap_case("child steps pass over the candidates that they cannot reach", unreachable_candidates);
	tap_case("a range with too many candidates is scanned", too_many_candidates);
	tap_case("a box has two intervals, and is validated and diffed without being evaluated", boxes);
	return tap_done();
}
