/*
 * generate_xml.c
 *	  Random documents with namespaces and mixed content.
 */
#include "generate.h"

static const char *const attribute_names[] = {"id", "n", "k", "p:n", "xml:lang", "xml:id"};

const char *
random_element_name(void)
{
	return PICK("a", "a", "a", "b", "b", "c", "d", "k", "p:a", "q:b");
}

const char *
random_attribute_name(void)
{
	return attribute_names[random_below(one_in(2) ? 2 : XS_COUNT(attribute_names))];
}

/* Several spell one number, and some are two others joined. */
const char *
random_value(void)
{
	return PICK("1", "1", "2", "2", "3", "12", "2.0", " 2 ", "0.5", "x", "x", "y", "xy", "x y", "");
}

const char *
random_text(void)
{
	if (one_in(60))
		return repeat("long ", random_below(300) + 1);
	if (one_in(8))
		return PICK(" ", "\n", "&lt;&amp;]]&gt;", "&#13;&#9;", "\xC3\xA9\xF0\x9F\x8C\xB2");
	return random_value();
}

static void
write_attributes(XsBuf *out)
{
	size_t first = random_below(XS_COUNT(attribute_names));

	for (size_t i = 0; i < XS_COUNT(attribute_names); i++)
	{
		size_t which = (first + i) % XS_COUNT(attribute_names);
		const char *name = attribute_names[which];

		if (one_in(which < 2 ? 3 : 10))
			xs_buf_text(out, format(" %s='%s'", name,
									strcmp(name, "xml:lang") == 0 ? PICK("x", "X-y", "y", "")
									: strcmp(name, "xml:id") == 0 ? PICK("x", "y", "xy")
																  : random_text()));
	}
}

static void write_content(XsBuf *out, size_t nodes, int depth);

static void
write_element(XsBuf *out, size_t nodes, int depth, const char *declarations)
{
	const char *name = random_element_name();

	xs_buf_text(out, format("<%s%s", name, declarations));
	write_attributes(out);
	xs_buf_byte(out, '>');
	if (nodes > 1)
		write_content(out, nodes - 1, depth + 1);
	else if (!one_in(4))
		xs_buf_text(out, random_text());
	xs_buf_text(out, format("</%s>", name));
}

static const char *
random_declarations(void)
{
	if (!one_in(10))
		return "";
	return PICK(" xmlns='urn:p'", " xmlns=''", " xmlns:p='urn:q'", " xmlns:r='urn:p'",
				" xmlns:q='urn:q' xmlns:r='urn:r'");
}

static void
write_content(XsBuf *out, size_t nodes, int depth)
{
	size_t largest = one_in(3) || depth > 6 ? 3 : nodes;

	while (nodes > 0)
	{
		size_t size = one_in(2) ? 1 : 1 + random_below(XS_MIN(nodes, largest));

		if (size > 1 || !one_in(3))
			write_element(out, size, depth, random_declarations());
		else if (!one_in(3))
			xs_buf_text(out, random_text());
		else
			xs_buf_text(out, PICK("<!--x-->", "<!--2-->", "<?k 2?>", "<?a x?>", "<?k?>"));
		nodes -= size;
	}
}

char *
random_element(size_t nodes)
{
	XsBuf out = {0};

	write_element(&out, nodes, 0, random_declarations());
	return buf_text(&out);
}

char *
random_content(size_t nodes)
{
	XsBuf out = {0};

	write_content(&out, nodes, 0);
	return buf_text(&out);
}

char *
random_document(size_t nodes)
{
	XsBuf out = {0};

	/* libxml2's preceding axis never gives a first child of the root that has children. */
	bool bare = one_in(2);

	xs_buf_text(&out, bare ? "" : PICK("<!--x-->", "<?k 1?><!--2-->"));
	write_element(&out, nodes, 0, " " TEST_NAMESPACES);
	xs_buf_text(&out, bare ? "" : PICK("", "<!--y-->", "<?a?>"));
	return buf_text(&out);
}
