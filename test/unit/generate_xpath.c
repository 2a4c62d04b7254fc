/*
 * generate_xpath.c
 *	  Random expressions, by type.
 *
 * A portable expression leaves out the following.  test_xpath.c has fixed cases for each.
 *
 *	- The following axis from an attribute, where libxml2 misses the element's descendants.
 *	- The order of namespace nodes, which is free, and the one that libxml2 makes of xmlns="".
 *	- Fractions and large numbers as strings: libxml2 writes 15 digits, and exponents.
 */
#include "generate.h"

typedef struct Context
{
	int depth;
	bool portable;
	bool variables;
	bool in_predicate;
	bool attribute; /* the node at hand may be one */
} Context;

static const char *nodes(Context *context);
static const char *number(Context context);
static const char *string(Context context);
static const char *boolean(Context context);

static Context
deeper(Context context)
{
	context.depth--;
	return context;
}

static const char *
some_nodes(Context context)
{
	return nodes(&context);
}

/* The order in which a compiler evaluates arguments must not change what a seed gives. */
static const char *
join(const char *(*left)(Context context), const char *between,
	 const char *(*right)(Context context), Context context)
{
	const char *first = left(context);

	return format("%s%s%s", first, between, right(context));
}

static const char *
anything(Context context)
{
	const char *(*const makers[])(Context) = {some_nodes, some_nodes, number, string, boolean};

	return makers[random_below(XS_COUNT(makers))](context);
}

static const char *
stringable(Context context)
{
	if (one_in(8))
		return context.portable ? format("count(%s)", some_nodes(context)) : anything(context);
	return one_in(2) ? some_nodes(context) : string(context);
}

static const char *
numeric(Context context)
{
	return one_in(3) ? anything(context) : number(context);
}

static const char *
optional(const char *(*maker)(Context context), Context context)
{
	return one_in(3) ? "" : maker(context);
}

static const char *
variable(Context context, const char *name, const char *value)
{
	return context.variables ? name : value;
}

static const char *
literal(Context context)
{
	(void) context;
	return format("'%s'", random_value());
}

static const char *
number(Context context)
{
	Context inner = deeper(context);

	if (context.depth < 0 || one_in(4))
		return context.in_predicate && one_in(3)
				   ? PICK("position()", "last()")
				   : PICK("1", "1", "2", "3", "0", ".5", variable(context, "$number", "2"));
	switch (random_below(7))
	{
		case 0:
		case 1:
			return format("count(%s)", some_nodes(context));
		case 2:
			return format("sum(%s)", some_nodes(context));
		case 3:
			return format("number(%s)", optional(anything, inner));
		case 4:
			return format("string-length(%s)", optional(stringable, inner));
		case 5:
		{
			const char *function = PICK("floor", "ceiling", "round", "-");

			return format("%s(%s)", function, numeric(inner));
		}
		default:
			return format(
				"(%s)", join(numeric, PICK(" + ", " - ", " * ", " div ", " mod "), numeric, inner));
	}
}

static const char *
string(Context context)
{
	Context inner = deeper(context);
	const char *start;

	if (context.depth < 0 || one_in(4))
		return one_in(8) ? variable(context, "$string", "'x'") : literal(context);
	switch (random_below(6))
	{
		case 0:
		case 1:
			start = PICK("name", "local-name", "namespace-uri");
			return format("%s(%s)", start, optional(some_nodes, context));
		case 2:
			start = PICK("string", "normalize-space");
			return format("%s(%s)", start, optional(stringable, context));
		case 3:
			start = PICK("concat", "substring-before", "substring-after");
			return format("%s(%s)", start, join(stringable, ", ", stringable, inner));
		case 4:
			start = join(stringable, ", ", numeric, inner);
			return format("substring(%s%s)", start, one_in(2) ? "" : format(", %s", number(inner)));
		default:
			start = stringable(inner);
			return format("translate(%s, %s)", start, join(literal, ", ", string, inner));
	}
}

static const char *
indexed_path(Context context)
{
	const char *element = random_element_name();
	const char *attribute = random_attribute_name();

	(void) context;
	return PICK(element, element, format("@%s", attribute), format("@%s", attribute), ".", "text()",
				format("%s/@%s", element, attribute), format("%s/text()", element),
				format("*/%s", element), format("%s[1]", element), format("self::%s", element));
}

static const char *
context_free(Context context)
{
	if (context.depth >= 0 && one_in(4))
		return format(one_in(2) ? "//%s" : "string(//%s)",
					  PICK("@id", "@n", "c", "d", "b/text()", "k[1]/@k"));
	return one_in(3) ? PICK("1", "2", "12", "0.5", "1 + 1") : literal(context);
}

/* A comparison that the index can serve. */
static const char *
indexed_comparison(Context context)
{
	const char *op = one_in(3) ? PICK(" < ", " <= ", " > ", " >= ") : " = ";

	return one_in(4) ? join(context_free, op, indexed_path, context)
					 : join(indexed_path, op, context_free, context);
}

static const char *
boolean(Context context)
{
	Context inner = deeper(context);
	const char *function;

	if (context.depth < 0)
		return one_in(4)
				   ? PICK("true()", "false()", variable(context, "$boolean", "true()"), "lang('x')")
				   : format("(%s)", indexed_comparison(context));
	switch (random_below(8))
	{
		case 0:
			function = PICK("not", "boolean");
			return format("%s(%s)", function, anything(context));
		case 1:
			function = PICK("contains", "starts-with");
			return format("%s(%s)", function, join(stringable, ", ", stringable, inner));
		case 2:
			return format("lang(%s)", string(inner));
		case 3:
			return format("(%s)", join(anything, PICK(" and ", " or "), anything, inner));
		default:
			return format("(%s)",
						  join(anything, PICK(" = ", " = ", " != ", " < ", " <= ", " > ", " >= "),
							   anything, inner));
	}
}

static const char *
predicate(Context context)
{
	context = deeper(context);
	context.in_predicate = true;
	switch (random_below(10))
	{
		case 0:
		case 1:
			return PICK("1", "1", "2", "last()", "last() - 1", "position() < 3", "2 >= position()",
						"position() > 1", "position() = last()", "position() mod 2 = 0");
		case 2:
		case 3:
			return indexed_comparison(context);
		case 4:
			return join(indexed_comparison, PICK(" or ", " and "),
						one_in(2) ? indexed_comparison : anything, context);
		case 5:
			return PICK("namespace::r", "namespace::p = 'urn:q'", "not(*)", "@*", "text()",
						"count(namespace::*[. != '']) > 3");
		case 6:
		case 7:
			return some_nodes(context);
		default:
			return anything(context);
	}
}

static const char *
predicates(Context context)
{
	const char *text = "";

	while (context.depth >= 0 && one_in(3))
		text = format("%s[%s]", text, predicate(context));
	return text;
}

static const char *
node_test(void)
{
	if (one_in(2))
		return random_element_name();
	return PICK("*", "*", "*", "*", "node()", "node()", "node()", "text()", "text()", "p:*",
				"comment()", "processing-instruction()", "processing-instruction('k')");
}

static const char *
step(Context *context)
{
	const char *axis =
		one_in(2) ? ""
				  : PICK("@", "@",
						 "attribute::", "self::", "child::", "descendant::", "descendant-or-self::",
						 "parent::", "ancestor::", "ancestor-or-self::", "following-sibling::",
						 "following::", "preceding-sibling::", "preceding::", "namespace::", "..");
	const char *test = node_test();

	if (context->portable && context->attribute && strcmp(axis, "following::") == 0)
		axis = "preceding::";
	if (strcmp(axis, "namespace::") == 0 && context->portable)
		axis = "namespace::r/parent::";
	else if (strcmp(axis, "namespace::") == 0)
		test = PICK("*", "node()", "p", "r", "xml");
	if (axis[0] == '@' || strcmp(axis, "attribute::") == 0)
	{
		test = one_in(3) ? PICK("*", "node()", "p:*") : random_attribute_name();
		context->attribute = true;
	}
	else if (strstr(axis, "self::") == NULL)
		context->attribute = false;
	return axis[0] == '.' ? axis : format("%s%s%s", axis, test, predicates(*context));
}

static const char *
steps(Context *context)
{
	const char *text = step(context);

	while (one_in(context->attribute || context->in_predicate ? 4 : 2))
	{
		const char *separator = PICK("/", "/", "/", "/", "//", "/./");

		text = format("%s%s%s", text, separator, step(context));
	}
	return text;
}

/* Leaves in the context what is known of the result. */
static const char *
nodes(Context *context)
{
	Context other = *context;
	const char *text;

	if (context->depth >= 0 && one_in(6))
	{
		text = nodes(context);
		if (one_in(2))
		{
			other.depth--;
			text = format("%s | %s", text, nodes(&other));
			context->attribute |= other.attribute;
		}
		text = format("(%s)%s", text, one_in(3) ? "[1]" : predicates(*context));
		return one_in(2) ? text : format("%s/%s", text, steps(context));
	}
	if (context->depth >= 0 && one_in(30))
	{
		text =
			format("id(%s)", one_in(2) ? PICK("'x'", "'y x'", "@id", "//@n")
									   : format("normalize-space(%s)", stringable(deeper(other))));
		context->attribute = false;
		return one_in(2) ? text : format("%s/%s", text, steps(context));
	}
	if (context->in_predicate && !one_in(6))
		return one_in(8) ? "." : steps(context);
	context->attribute = false;
	if (one_in(40))
		return "(/)";
	text =
		PICK("//", "//", "//", "/*/", "/*/", "/", "//*/", format("//%s/", random_element_name()));
	return format("%s%s", text, steps(context));
}

const char *
random_selector(int depth, bool portable)
{
	return some_nodes((Context){.depth = depth, .portable = portable});
}

const char *
random_xpath(int depth, bool portable)
{
	Context context = {.depth = depth, .portable = portable, .variables = true};

	if (one_in(3))
		return anything(context);
	return format("%s%s", some_nodes(context), one_in(12) ? "/namespace::*[. != '']" : "");
}
