/*
 * generate_ranges.c
 *	  Random documents full of numbers, and queries that compare them.
 */
#include "generate.h"

const char *
random_measure(void)
{
	if (one_in(12))
		return PICK("", "x", "-0", " 7 ", "7.0", "-.5", "5000000001", "5000000002", "0.001");
	return format("%d%s", (int) random_below(40) - 8, one_in(4) ? ".5" : "");
}

char *
random_point(void)
{
	XsBuf xml = {0};

	xs_buf_text(&xml, "<a " TEST_NAMESPACES);
	for (const char *const *name = (const char *[]){"x", "y", "k", "p:x", NULL}; *name; name++)
		if (!one_in(**name == 'p' ? 2 : 10))
			xs_buf_text(&xml, format(" %s='%s'", *name, random_measure()));
	xs_buf_byte(&xml, '>');
	for (size_t children = random_below(3); children > 0; children--)
	{
		const char *content = random_measure();

		xs_buf_text(&xml, one_in(12) ? random_point() : format("<b>%s</b>", content));
	}
	xs_buf_text(&xml, "</a>");
	return buf_text(&xml);
}

char *
random_points(size_t count)
{
	XsBuf xml = {0};
	bool mixed = one_in(2);

	xs_buf_text(&xml, "<r n='9'><g>");
	while (count--)
	{
		xs_buf_text(&xml, random_point());
		if (mixed && one_in(10))
			xs_buf_text(&xml, PICK("<a><b>1<c>2</c></b></a>", "<a><b>3<!---->20</b></a>"));
		if (one_in(count % 2 ? 10 : 80))
			xs_buf_text(&xml, "</g><g>");
	}
	xs_buf_text(&xml, "</g></r>");
	return buf_text(&xml);
}

static const char *
bound(int near)
{
	if (one_in(8))
		return PICK("1 div 0", "-1 div 0", "0 div 0", "-0", "'7'", "'x'", "5000000001", "/r/@n",
					"/r/g[1]/a/@y", "//a[@k = 3]/b", "/none", "true()", "$number",
					"number((//a)[1]/@x)");
	return format("%d%s", near, one_in(4) ? ".5" : "");
}

static const char *
comparison(const char *operand, bool less, int near)
{
	const char *value = bound(near);
	const char *or_equal = PICK("", "=");

	return one_in(4) ? format("%s %c%s %s", value, less ? '>' : '<', or_equal, operand)
					 : format("%s %c%s %s", operand, less ? '<' : '>', or_equal, value);
}

static const char *
range(const char *operand)
{
	int low = (int) random_below(40) - 8;
	const char *first = comparison(operand, one_in(4), low);

	if (one_in(4))
		return first;
	operand = strcmp(operand, "@x") == 0 && one_in(8) ? "@p:x" : operand;
	return format("%s and %s", first, comparison(operand, true, low + (int) random_below(15)));
}

static const char *
condition(int depth)
{
	const char *first;

	switch (random_below(depth > 0 ? 12 : 8))
	{
		case 0:
			first = PICK("@k", "b");
			return format(one_in(2) ? "%s = %d" : "%s = '%d'", first, (int) random_below(9));
		case 1:
			return range(PICK("b", "b", "b/text()", ".", "b[1]", "a/@x", "*", "b[../@k > 9]"));
		case 2:
			first = PICK("b", "b", "a/b", "b[1]");
			return format("%s[%s]", first, range(PICK(".", "text()")));
		case 3:
			return one_in(2) ? PICK("b", "not(@k)", "../a[1]/@x > 9") : range("@k");
		case 8:
		case 9:
		case 10:
		case 11:
			first = condition(depth - 1);
			first = format("(%s) %s", first, PICK("and", "and", "or"));
			return format("%s (%s)", first, condition(depth - 1));
		default:
			return range(PICK("@x", "@y"));
	}
}

const char *
random_range_query(void)
{
	const char *path = PICK("//a", "//a", "//a", "/r/g/a", "/r/*/*", "//g//a", "//a/a", "/r/g[2]/a",
							"//g[a/@k > 20]/a", "/r[@n > 1]//a");

	path = format("%s[%s]", path, condition(2));
	if (one_in(5))
		path = format("%s[%s]", path, one_in(2) ? condition(0) : PICK("1", "last()"));
	path = format("%s%s", path, one_in(3) ? PICK("/@k", "/b", "//b[. > 9]", "/..") : "");
	return format(one_in(3) ? PICK("count(%s)", "boolean(%s)", "string(%s)", "(%s)[2]", "%s | //c",
								   "//g[count(.%s) > 1]")
							: "%s",
				  path);
}

const char *
random_move(size_t points)
{
	const char *point = format("(//a)[%zu]", 1 + random_below(points));
	const char *number = random_measure();

	switch (random_below(9))
	{
		case 0:
			return format("<remove sel='%s'/>", point);
		case 1:
			return format("<add sel='%s' pos='after'>%s</add>", point, random_point());
		case 2:
			return format("<add sel='%s/b[1]'>%s</add>", point, PICK("<c>1</c>", "<!---->5", "0"));
		case 3:
			return format("<add sel='%s'><b>%s</b></add>", point, number);
		case 4:
			return format("<replace sel='%s/b[1]/text()[1]'>%s</replace>", point, number);
		case 5:
			return format("<remove sel='%s/@%s'/>", point, PICK("x", "k"));
		default:
			return format("<replace sel='%s/@%s'>%s</replace>", point, PICK("x", "y", "k"), number);
	}
}
