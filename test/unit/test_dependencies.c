/*
 * test_dependencies.c
 *	  Narrow queries against every single edit of one document.
 *
 * A random query mostly depends on so much that one missing bit or range would not show.  These
 * read one step from one node, in a document whose names are nearly all different.
 */
#include "core/validation/validate.h"
#include "document.h"
#include "generate.h"

#define DOCUMENT                                                                                   \
	"<r xmlns:p='u'><z>0</z><a n='1' xml:lang='x'><y/><b k='2' xml:id='2'>1<c>2</c></b>"           \
	"<?k 1?><d>x</d></a><e><f m='3'>2</f></e></r>"

#define RANDOM_QUERIES 60

static const char *const fixed_queries[] = {"count(/r/a/b/namespace::*)",
											"string(/r/a/b/namespace::p)",
											"count(/r/a/b[count(/*/*) = 3])",
											"count(/r/a/b[lang('x')])",
											"count(/r/e/f[lang('x')])",
											"count((/r/a/b)[c = 2])",
											"count(/r/a/b/following-sibling::*)",
											"count(/r/a/b/preceding-sibling::node())",
											"count(id('2'))",
											"count(//b[@k = '2'])",
											"count(//f[. = 2])",
											"count(//e[f/text() = '2'])",
											"count(//b[. = 12])",
											"count(//a[b/c = //f])",
											"string((/r/z | /r/e)/node())",
											"string(/r/a/y)",
											"count(/r/a/y/node())",
											"name(/r/a/*[last()])"};

/* Each is tried on every node; those that do not suit it are left out. */
static const char *const edits[] = {
	"<remove node='%s'/>",
	"<replace node='%s'>2.0</replace>",
	"<replace node='%s'><c>2</c></replace>",
	"<add node='%s'>1</add>",
	"<add node='%s' pos='prepend'><w/></add>",
	"<add node='%s' pos='after'><b k='2'/></add>",
	"<add node='%s' type='@xml:lang'>x</add>",
	"<add node='%s' type='namespace::s'>v</add>",
	"<add node='%s' type='namespace::p'>v</add>",
	"<add node='%1$s' type='namespace::s'>v</add><add node='%1$s'>1</add>",
};

typedef struct Query
{
	const char *text;
	XsXPath *xpath;
	const char *before;
} Query;

typedef XS_ARRAY(Query) Queries;

typedef struct Edit
{
	Store *store;
	const char *patch;
} Edit;

static const char *
answer_in(const XsXPath *xpath, XsView *view)
{
	XsAnswer answer = evaluate(xpath, view);

	return describe_answer(view, &answer);
}

static void
add_query(Queries *queries, const char *text, XsView *view)
{
	XsXPath *xpath = compile(text);

	*XS_PUSH(*queries) = (Query){text, xpath, answer_in(xpath, view)};
}

static const char *
narrow_query(void)
{
	const char *from = PICK("/r/a/b", "/r/a/b", "//c", "/r/a/@n", "//c/text()", "//b[@k = 2]",
							"/r/a/b/namespace::p", "//processing-instruction('k')");
	const char *axis = PICK("self", "child", "attribute", "namespace", "descendant", "parent",
							"descendant-or-self", "ancestor", "ancestor-or-self", "following",
							"following-sibling", "preceding", "preceding-sibling");
	const char *test = PICK("*", "*", "node()", "node()", "text()", "b", "c", "*[1]", "*[last()]");

	return format(PICK("%s/%s::%s", "count(%s/%s::%s)", "count(%s/%s::%s)", "string(%s/%s::%s)",
					   "count(%s[%s::%s = 2])", "count(%s/%s::%s/node())"),
				  from, axis, test);
}

static void
commit(void *arg)
{
	Edit *edit = arg;

	assume(store_patch(edit->store, edit->patch) == XS_COMMITTED);
}

static void
try_edit(const Queries *queries, const char *operations)
{
	Edit edit = {store_make(DOCUMENT, 1), format("<patch>%s</patch>", operations)};
	const Failure *failure = xs_try(commit, &edit);

	require(!failure || failure->error == XS_BAD_PATCH, "%s", failure->message);
	if (failure)
		return;

	XsHistory *history = store_history(edit.store, true);
	XsView *after = store_snapshot(edit.store, 1);

	for (size_t i = 0; i < queries->count; i++)
	{
		const Query *query = &queries->items[i];
		XsRead read = {query->xpath, 1};

		xs_read_check(&read, history);
		require(read.stale == (strcmp(answer_in(query->xpath, after), query->before) != 0),
				"%s is %s after %s", query->text, read.stale ? "stale" : "not stale", operations);
	}
}

static void
try_all_edits(const Queries *queries)
{
	XsAnswer all = evaluate(compile("//node() | //@*"), load(DOCUMENT));

	for (size_t i = 0; i < all.nodes.count; i++)
		for (size_t j = 0; j < XS_COUNT(edits); j++)
			try_edit(queries, format(edits[j], format("1.%s", path_of(all.nodes.items[i].key))));
}

static void
each_dependency(void)
{
	XsView *view = load(DOCUMENT);
	Queries queries = {0};

	for (size_t i = 0; i < XS_COUNT(fixed_queries); i++)
		add_query(&queries, fixed_queries[i], view);
	try_all_edits(&queries);
}

static void
single_steps(void)
{
	XsView *view = load(DOCUMENT);
	Queries queries = {0};

	while (queries.count < RANDOM_QUERIES)
		add_query(&queries, narrow_query(), view);
	try_all_edits(&queries);
}

int
main(void)
{
	tap_case("each kind of dependency is seen", each_dependency);
	tap_property("so is that of any one step", 4, single_steps);
	return tap_done();
}
