/*
 * test_xpath.c
 *	  XPath by the letter of the standard: where libxml2 is no guide, and errors and limits.
 */
#include "document.h"
#include "tap.h"

#define DOCUMENT                                                                                   \
	"<!DOCTYPE r [<!ENTITY e 'y'><!ATTLIST b key ID #IMPLIED>]>"                                   \
	"<r xmlns:p='urn:p' xml:lang='en-GB'><a n='1'><b key='k'>x<![CDATA[<]]>&e;</b></a>"            \
	"<d xmlns='urn:p' xml:id='i'><c xmlns=''>1e3</c></d><div>6</div></r>"

/* Takes pairs of an expression and its value or paths. */
#define ANSWERS(...) require_answers((const char *[]){__VA_ARGS__, NULL})

static void
require_answers(const char *const *pairs)
{
	XsView *view = load(DOCUMENT);

	for (; pairs[0]; pairs += 2)
		for (int optimize = 0; optimize < 2; optimize++)
		{
			view->optimize = optimize;

			XsAnswer answer = evaluate(compile(pairs[0]), view);

			require_same(selection_of(&answer), pairs[1], pairs[0]);
		}
}

static void
axes_from_attributes(void)
{
	ANSWERS("//@n/following::*", "1.1.1 1.2 1.2.1 1.3", "//a/namespace::p/following::*[1]", "1.1.1",
			"//@xml:id/preceding::*", "1.1 1.1.1", "//@n/following-sibling::node()", "",
			"//@n/ancestor-or-self::node()", "/ 1 1.1 1.1.@1", "//@n/self::*", "",
			"(//a | //@n)/descendant-or-self::node()", "1.1 1.1.@1 1.1.1 1.1.1.1",
			"//div/namespace::p/preceding::*[1]", "1.2.1");
}

static void
preceding_document_element(void)
{
	XsAnswer answer = evaluate(compile("/comment()/preceding::*"), load("<r><a/></r><!--x-->"));

	require_same(selection_of(&answer), "1 1.1", "preceding");
}

static void
namespace_nodes(void)
{
	ANSWERS("//p:d/namespace::*", "1.2.: 1.2.:p 1.2.:xml", "//c/namespace::*",
			"1.2.1.:p 1.2.1.:xml", "name(//p:d/namespace::*[2])", "p", "string(//p:d/namespace::*)",
			"urn:p", "namespace-uri(/r/namespace::p)", "", "(//a/@n | //a/namespace::p | //a)[2]",
			"1.1.:p", "count(/r/namespace::p | /r/namespace::*)", "2",
			"/r/namespace::p[lang('en')]", "1.:p");
}

static void
text_nodes(void)
{
	ANSWERS("//b/node()", "1.1.1.1", "string(//b/text())", "x<y", "count(/node())", "1");
}

static void
numbers(void)
{
	ANSWERS("number(//c)", "NaN", "number('-')", "NaN", "number('+1')", "NaN", "//*[. = 1000]", "",
			"1 div 3", "0.3333333333333333", "0.1 + 0.2", "0.30000000000000004",
			"1000000 * 1000000 * 1000000000", "1000000000000000000000", "1 div 10000000",
			"0.0000001", "-0", "0", "1 div -0", "-Infinity", "1 div round(-0.5)", "-Infinity",
			"round(0.49999999999999994)", "0", "round(4503599627370497)", "4503599627370497",
			"round(-1.5)", "-1", "-5 mod 2", "-1", "5 mod -2", "1", "--'2'", "2");
}

static void
strings(void)
{
	ANSWERS("substring('12345', 1.5, 2.6)", "234", "substring('12345', 0, 3)", "12",
			"substring('12345', 0 div 0, 3)", "", "substring('12345', -42, 1 div 0)", "12345",
			"substring('12345', -1 div 0, 1 div 0)", "", "substring('12345', -1 div 0)", "12345",
			"translate('--aaa--', 'abc-', 'ABC')", "AAA", "string-length('\xF0\x9F\x8C\xB2')", "1",
			"substring-after('abc', '')", "abc", "id(' k  i ')", "1.1.1 1.2", "id('1')", "");
}

static void
tokens(void)
{
	ANSWERS("/r/div div /r/div", "1", "/r/*[3]*/r/div", "36", "count( child :: * )", "1", "2-1",
			"1", "r/div -1", "5", "r/div-1", "", "1.+.5", "1.5", "3 > 2 > 1", "false", "/ | /", "/",
			"1 = 2 = 0", "true", "position() + last()", "2", "text", "", "or or or", "false");
}

static void
compile_text(void *text)
{
	compile(text);
}

static void
errors(void)
{
	static const char *const cases[][2] = {
		{"", "found the end"},		  {"a[", "position 3"},		  {"\xC3\xA9/#", "position 3"},
		{"1e3", "position 2"},		  {"'a", "not closed"},		  {"z:a", "prefix \"z\""},
		{"$z", "variable \"z\""},	  {"up::a", "unknown axis"},  {"f()", "unknown function"},
		{"not()", "does not take 0"}, {"count(1)", "node-set"},	  {"1 | a", "node-set"},
		{"'a'/b", "node-set"},		  {"$number[1]", "node-set"}, {".[1]", "position 2"},
		{"a//", "found the end"},
	};

	for (size_t i = 0; i < XS_COUNT(cases); i++)
		require_error(compile_text, cases[i][0], XS_BAD_XPATH, cases[i][1]);
}

static char *
nest(const char *open, const char *close, size_t levels)
{
	return format("%s.%s", repeat(open, levels), repeat(close, levels));
}

static void
limits(void)
{
	ANSWERS(nest("self::node()[", "]", XS_MAX_XPATH_NESTING - 1), "/",
			format("0%s", repeat("+1", 20000)), "20000", format("r%s", repeat("/a/..", 5000)), "1",
			format("%s1", repeat(" ", XS_MAX_XPATH - 1)), "1", format("%s1", repeat("-", 20001)),
			"-1");
	require_error(compile_text, nest("(", ")", XS_MAX_XPATH_NESTING + 1), XS_LIMIT, "nested");
	require_error(compile_text, format("%s1", repeat(" ", XS_MAX_XPATH)), XS_LIMIT, "exceeds");
}

static void
evaluate_forever(void *view)
{
	host_limit(SIZE_MAX / 2, 1000);
	evaluate(compile("//a[count(../a[count(../a) = 0]) > 0]"), view);
}

static void
cancelling(void)
{
	require_error(evaluate_forever, load(format("<r>%s</r>", repeat("<a/>", 3000))), XS_LIMIT,
				  "canceled");
}

static void
index_saves_work(void)
{
	XsView *view =
		load(format("<r>%s<a n='2'><b>y</b></a></r>", repeat("<a n='1'><b>x</b></a>", 1000)));
	const char *const served[] = {"/r/a[@n = 2]", "//a[b = 'y']", "/r/a[1]", "/r/a[last()]"};

	for (size_t i = 0; i < XS_COUNT(served); i++)
	{
		XsAnswer answer = evaluate(compile(served[i]), view);

		require(answer.nodes.count == 1 && answer.work < 100, "%s looked at %zu entries", served[i],
				answer.work);
	}
}

int
main(void)
{
	tap_case("axes from attributes and namespace nodes", axes_from_attributes);
	tap_case("the document element precedes what comes after it", preceding_document_element);
	tap_case("namespace nodes", namespace_nodes);
	tap_case("CDATA and entities are part of a text node", text_nodes);
	tap_case("numbers", numbers);
	tap_case("strings and ids", strings);
	tap_case("tokens and precedence", tokens);
	tap_case("errors name their cause and position", errors);
	tap_case("both sides of the limits", limits);
	tap_case("a long evaluation can be canceled", cancelling);
	tap_case("the index and early exits save work", index_saves_work);
	return tap_done();
}
