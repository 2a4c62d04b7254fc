/*
 * test_validation.c
 *	  The verdict of xs_read_check() equals evaluating in both versions and comparing.
 */
#include "core/validation/validate.h"
#include "document.h"
#include "generate.h"

#define QUERIES 40
#define COMMITS 8
#define BORN 1798156800000000

typedef struct Query
{
	const char *text;
	XsXPath *xpath;
	const char *answers[COMMITS + 1];
	XsRead carried; /* checked and rebased from one version to the next */
} Query;

static const char *
answer_in(const XsXPath *xpath, XsView *view)
{
	XsAnswer answer = evaluate(xpath, view);

	return describe_answer(view, &answer);
}

static void
require_verdict(Store *store, const Query *query, XsRead *read, XsHistory *history, size_t then,
				const char *how)
{
	size_t now = store_newest(store);
	bool differs = strcmp(query->answers[then], query->answers[now]) != 0;

	xs_read_check(read, history);
	require(!read->expired && read->stale == differs,
			"%s, %s, optimize %d: %s\nversion %zu: %s\nversion %zu: %s", query->text, how,
			history->view->optimize, differs ? "change missed" : "false conflict", then,
			serialize(store_snapshot(store, then)), now, serialize(store_snapshot(store, now)));
	if (one_in(4))
	{
		require_same(describe_answer(history->view, xs_read_now(read, history)),
					 query->answers[now], query->text);
		require_same(describe_answer(store_snapshot(store, then), xs_read_then(read, history)),
					 query->answers[then], query->text);
	}
}

static void
check_query(Store *store, Query *query, XsHistory *const *histories, XsHistory *extended)
{
	size_t now = store_newest(store);
	size_t earlier = random_below(now + 1);
	XsRead last = {query->xpath, store_ts(store, now - 1)};
	XsRead any = {query->xpath, store_ts(store, earlier)};
	XsRead plain = any;
	XsRead own = any;

	require_verdict(store, query, &last, histories[true], now - 1, "one commit");
	require_verdict(store, query, &any, histories[true], earlier, "several commits");
	require_verdict(store, query, &plain, histories[false], earlier, "several commits");
	if (earlier < now)
		require_verdict(store, query, &own, extended, earlier, "extended");

	XsHistory *history = one_in(3) ? extended : histories[!one_in(6)];

	require_verdict(store, query, &query->carried, history, now - 1, "rebased");
	if (query->carried.stale)
		query->carried = (XsRead){query->xpath, history->ts};
	else
		xs_read_rebase(&query->carried, history);
}

static void
play(size_t nodes, int depth)
{
	Store *store = store_make(random_document(nodes), BORN);
	Query queries[QUERIES];

	for (Query *query = queries; query < queries + QUERIES; query++)
	{
		/* Most empty answers stay empty, and test little. */
		do
		{
			query->text = random_xpath((int) random_below(depth + 1), false);
			query->xpath = compile(query->text);
			query->answers[0] = answer_in(query->xpath, store_snapshot(store, 0));
		} while (strlen(query->answers[0]) < 3 && !one_in(4));
		query->carried = (XsRead){query->xpath, BORN};
	}
	for (size_t version = 1; version <= COMMITS; version++)
	{
		XsHistory *base = store_history(store, true);
		XsView *draft = random_change(store, base).draft;
		XsChanges changes;

		xs_changes_collect(draft, &changes, NULL, NULL);
		store_commit(store, draft);

		XsHistory *extended = xs_history_extend(base, draft, &changes, store_ts(store, version));
		XsHistory *histories[] = {store_history(store, false), store_history(store, true)};

		for (Query *query = queries; query < queries + QUERIES; query++)
		{
			query->answers[version] = answer_in(query->xpath, histories[false]->view);
			check_query(store, query, histories, extended);
		}
	}
}

static void
small_documents(void)
{
	play(3 + random_below(20), 1);
}

static void
large_documents(void)
{
	play(150, 0);
}

static void
rewinding(void)
{
	Store *store = store_make(random_document(one_in(2) ? 20 : 200), BORN);

	for (int i = 0; i < 10; i++)
		store_commit(store, random_change(store, store_history(store, true)).draft);
	for (size_t version = 0; version <= store_newest(store); version++)
	{
		XsHistory *history = store_history(store, true);
		XsPast *past = history->past(history, store_ts(store, version));

		require_sound(past->view(past));
		require_same(answer_in(compile("/"), past->view(past)),
					 answer_in(compile("/"), store_snapshot(store, version)), "rewound");
	}
}

static bool
is_stale(const char *xml, const char *xpath, const char *operations)
{
	Store *store = store_make(xml, BORN);
	XsRead read = {compile(xpath), BORN};

	assume(store_patch(store, format("<patch>%s</patch>", operations)) == XS_COMMITTED);
	xs_read_check(&read, store_history(store, true));
	return read.stale;
}

static void
phantoms(void)
{
	const char *shop = "<shop><item><price>9</price><name>x</name></item></shop>";
	const char *cheap = "/shop/item[price < 5]/name";

	assume(is_stale(shop, cheap, "<replace sel='//price/text()'>3</replace>"));
	assume(!is_stale(shop, cheap, "<replace sel='//price/text()'>7</replace>"));
	assume(is_stale(shop, "//item[price = 91]", "<add sel='//price'><b>1</b></add>"));
	assume(is_stale(shop, "//name", "<replace sel='//name'><name>x</name></replace>"));
}

static void
expiry(void)
{
	Store *store = store_make("<a/>", BORN);
	const int64_t unknown[] = {BORN, BORN - 1, store_ts(store, 1) + 1, store_ts(store, 2)};

	assume(store_patch(store, "<patch><add sel='a'><b/></add></patch>") == XS_COMMITTED);
	store_prune(store, 1);
	for (size_t i = 0; i < XS_COUNT(unknown); i++)
	{
		XsRead read = {compile("1"), unknown[i]};

		xs_read_check(&read, store_history(store, true));
		assume(read.expired && read.stale);
	}
}

int
main(void)
{
	tap_case("a change outside an answer's nodes can make it stale", phantoms);
	tap_case("a ts that is not a retained version has expired", expiry);
	tap_property("the undo log gives every version back", 10, rewinding);
	tap_property("verdicts are exact in small documents", 25, small_documents);
	tap_property("verdicts are exact in documents of many pages", 2, large_documents);
	return tap_done();
}
