/*
 * test_xpath_random.c
 *	  Random expressions give what libxml2 gives, and the same with and without optimisations.
 */
#include "core/base/number.h"
#include "core/storage/value_index.h"
#include "document.h"
#include "generate.h"
#include "oracle.h"

/* Gives each node the key that loading gives it. */
static void
label(xmlNodePtr node, XsKey *key)
{
	size_t len = key->len;
	XsBytes *own = node->_private = xs_alloc(sizeof(XsBytes) + len);
	int64_t ordinal = 0;

	*own = xs_bytes(memcpy(own + 1, key->data, len), len);

	/* Left without content, it would not equal the empty string. */
	if (node->type == XML_PI_NODE && node->content == NULL)
		node->content = xmlStrdup(BAD_CAST "");
	if (node->type != XML_ELEMENT_NODE && node->type != XML_DOCUMENT_NODE)
		return;
	for (xmlAttrPtr attribute = node->type == XML_ELEMENT_NODE ? node->properties : NULL; attribute;
		 attribute = attribute->next, key->len = len)
	{
		xs_key_append_ordinal(key, true, ++ordinal);
		label((xmlNodePtr) attribute, key);
	}
	ordinal = 0;
	for (xmlNodePtr child = node->children; child; child = child->next, key->len = len)
	{
		xs_key_append_ordinal(key, false, ++ordinal);
		label(child, key);
	}
}

static void
add_node(XsNodes *nodes, xmlNodePtr node)
{
	xmlNsPtr namespace = node->type == XML_NAMESPACE_DECL ? (xmlNsPtr) node : NULL;
	XsKey key;

	/* libxml2 keeps a namespace node's element in its "next". */
	xs_key_set(&key, *(XsBytes *) (namespace ? (xmlNodePtr) namespace->next : node)->_private);
	if (namespace)
		xs_id_read_sibling(xs_cstring(format(":%s", text_of(xs_cstring(namespace->prefix)))), &key);
	xs_nodes_add(nodes, &(XsNode){.key = xs_key(&key)});
}

static XsAnswer
expected_answer(xmlDocPtr document, const char *xpath)
{
	xmlXPathObjectPtr result = oracle_evaluate(document, xpath);
	XsAnswer answer = {.type = result->type == XPATH_NODESET   ? XS_NODE_SET
							   : result->type == XPATH_BOOLEAN ? XS_BOOLEAN
							   : result->type == XPATH_NUMBER  ? XS_NUMBER
															   : XS_STRING};

	if (answer.type == XS_NUMBER)
		xs_number_write(&answer.text, result->floatval);
	else if (answer.type == XS_BOOLEAN)
		xs_buf_text(&answer.text, result->boolval ? "true" : "false");
	else if (answer.type == XS_STRING)
		xs_buf_add(&answer.text, xs_cstring(result->stringval));
	else
		for (int i = 0; result->nodesetval && i < result->nodesetval->nodeNr; i++)
			add_node(&answer.nodes, result->nodesetval->nodeTab[i]);
	xs_nodes_order(&answer.nodes);
	xmlXPathFreeObject(result);
	return answer;
}

static void
require_answer(XsView *view, bool optimize, const char *xpath, const XsAnswer *expected)
{
	view->optimize = optimize;

	XsAnswer answer = evaluate(compile(xpath), view);
	const char *got = selection_of(&answer);
	const char *wanted = selection_of(expected);

	if (answer.type != expected->type || strcmp(got, wanted) != 0)
		host_break(__FILE__, __LINE__, "%s\noptimize %d\ngot:      %s\nexpected: %s\n%s", xpath,
				   optimize, got, wanted, serialize(view));
}

static void
against_libxml2(const char *xml, size_t count, const char *(*next)(void) )
{
	XsView *view = load(xml);
	xmlDocPtr document = oracle_parse(xs_cstring(xml));
	XsKey key;

	xs_key_set(&key, XS_ROOT_KEY);
	label((xmlNodePtr) document, &key);
	while (count--)
	{
		const char *xpath = next();
		XsAnswer expected = expected_answer(document, xpath);

		require_answer(view, false, xpath, &expected);
		require_answer(view, true, xpath, &expected);
	}
	xmlFreeDoc(document);
}

static const char *
nested(void)
{
	return random_xpath((int) random_below(3), true);
}

static const char *
shallow(void)
{
	return random_xpath(0, true);
}

/* Long axes from many context nodes, which is when a step lists its matches. */
static const char *
far_reaching(void)
{
	const char *axis = PICK("following", "preceding", "following-sibling", "preceding-sibling");
	const char *test = PICK("d", "k[@n = 1]", "*[@id = 'x']", "comment()", "c[b]", "text()[. = 3]");
	const char *position = PICK("", "[1]", "[2]", "[last()]", "[position() < 3][last()]");
	const char *from = PICK("//a", "//b/node()", "/*/*", "//c/text()", "//*[@k]");

	return format(one_in(2) ? "%s/%s::%s%s" : "%s[%s::%s%s]", from, axis, test, position);
}

static void
small_documents(void)
{
	against_libxml2(random_document(5 + random_below(35)), 200, nested);
}

static void
large_documents(void)
{
	against_libxml2(random_document(250), 60, shallow);
}

static void
wide_documents(void)
{
	XsBuf content = {0};

	for (int i = 0; i < 100; i++)
		xs_buf_text(&content, random_content(1 + random_below(5)));
	against_libxml2(format("<r " TEST_NAMESPACES ">%s</r>", buf_text(&content)), 30, far_reaching);
}

/* Two names that the value index lists under one hash, and so in one name list. */
#define TWIN "t1375"
#define OTHER_TWIN "t3869"

/* Only "a" and "b" are also used in other namespaces, so the rest need no look at their nodes. */
static const char *
listed_name(void)
{
	return PICK("c", "c", "d", "d", "k", "a", "p:a", TWIN, OTHER_TWIN, "absent");
}

/* Few elements to a page, many inside another of their name, and lists that soon pay. */
static void
write_sparse(XsBuf *out, size_t *budget, int depth)
{
	for (size_t count = depth ? random_below(5) : SIZE_MAX; count > 0 && *budget > 0; count--)
	{
		const char *name = PICK("c", "c", "d", "d", "k", "a", "p:a", TWIN, OTHER_TWIN, "e");

		--*budget;
		xs_buf_text(out, format("<%s n='%d'>", name, (int) random_below(3)));
		if (one_in(2))
			xs_buf_text(out, repeat("long ", random_below(200)));
		if (depth < 6 && !one_in(3))
			write_sparse(out, budget, depth + 1);
		xs_buf_text(out, format("</%s>", name));
	}
}

static const char *
sparse_document(void)
{
	XsBuf content = {0};
	size_t budget = 400;
	XsKey twins[2];

	xs_index_name_prefix(&twins[0], &(XsView){0}, XS_ELEMENT, xs_name_hash(XS_LITERAL(TWIN)));
	xs_index_name_prefix(&twins[1], &(XsView){0}, XS_ELEMENT, xs_name_hash(XS_LITERAL(OTHER_TWIN)));
	assume(xs_equal(xs_key(&twins[0]), xs_key(&twins[1])));
	write_sparse(&content, &budget, 0);
	return format("<!--x--><r " TEST_NAMESPACES ">%s</r>", buf_text(&content));
}

/* A step by name on each axis, from so many context nodes that it turns to its name list. */
static const char *
by_name(void)
{
	const char *axis = PICK("child", "descendant", "descendant-or-self", "parent", "ancestor",
							"ancestor-or-self", "following-sibling", "preceding-sibling");
	const char *from = PICK("//*", "//*", "//c", "//text()", "//@n", "/*", "/*/*", "(/)");
	const char *position = PICK("", "", "", "[1]", "[2]", "[last()]", "[@n = 1]", "[c]");

	/* libxml2 is slow on these from many nodes, and wrong from attributes. */
	if (one_in(4))
	{
		axis = PICK("following", "preceding");
		from = PICK("//k", "//e/text()", "/*/d");
	}

	const char *step = format("%s::%s%s", axis, listed_name(), position);

	switch (random_below(5))
	{
		case 0:
			return format("%s[count(%s) mod 2 = 1]", from, step);
		case 1:
			return format("%s[%s]", from, step);
		case 2:
			return format("(%s/%s)[%s]", from, step, PICK("1", "40", "position() < 50", "last()"));
		case 3:
			return format("%s/%s%s%s", from, step, "/", listed_name());
		default:
			return format("%s/%s", from, step);
	}
}

static void
name_lists(void)
{
	against_libxml2(sparse_document(), 70, by_name);
}

/* The past version's index is rewound like its nodes. */
static void
name_lists_after_edits(void)
{
	Store *store = store_make(sparse_document(), 1);

	for (int i = 0; i < 8; i++)
		store_commit(store, random_change(store, store_history(store, true)).draft);

	size_t version = random_below(store_newest(store) + 1);
	XsHistory *history = store_history(store, true);
	XsPast *past = history->past(history, store_ts(store, version));
	XsView *snapshot = store_snapshot(store, version);

	for (int i = 0; i < 40; i++)
	{
		const char *xpath = by_name();
		XsAnswer expected = evaluate(compile(xpath), snapshot);

		require_answer(past->view(past), true, xpath, &expected);
	}
}

/* One view answers all of them, in any order, from the positions that it remembers. */
static void
far_positions(void)
{
	XsBuf content = {0};

	for (int i = 0; i < 200; i++)
		xs_buf_text(&content, random_content(1 + random_below(3)));

	const char *xml = format("<r " TEST_NAMESPACES " n='1'><c>%s</c>%s</r>", buf_text(&content),
							 buf_text(&content));
	XsView *plain = load(xml);
	XsView *view = load(xml);

	plain->optimize = false;
	view->read_only = true;
	for (int i = 0; i < 100; i++)
	{
		const char *step = PICK("/r/a", "/r/*", "/r/node()", "/r/c/node()", "/r/c/text()");
		const char *xpath = format(one_in(4) ? "%s[position() = %zu]" : "%s[%zu]", step,
								   one_in(4) ? 32 * random_below(9) : random_below(300));
		XsAnswer expected = evaluate(compile(xpath), plain);

		require_answer(view, true, xpath, &expected);
	}
	assume(view->child_positions != NULL);
}

static void
ranges(void)
{
	against_libxml2(random_points(one_in(2) ? 300 : 20), 40, random_range_query);
}

/* Edits bring long keys and an index that was kept up, and this leaves no expression out. */
static void
edited_documents(void)
{
	bool large = one_in(8);
	Store *store = store_make(random_document(large ? 150 : 25), 1);

	for (int i = 0; i < 6; i++)
		store_commit(store, random_change(store, store_history(store, true)).draft);

	XsView *view = store_snapshot(store, store_newest(store));

	for (int i = 0; i < 150; i++)
	{
		const char *xpath = random_xpath(large ? 0 : (int) random_below(3), false);

		view->optimize = false;

		XsAnswer expected = evaluate(compile(xpath), view);

		require_answer(view, true, xpath, &expected);
	}
}

int
main(void)
{
	tap_property("nested expressions agree with libxml2", 40, small_documents);
	tap_property("documents of many pages agree with libxml2", 4, large_documents);
	tap_property("long axes from many nodes agree with libxml2", 3, wide_documents);
	tap_property("ranges agree with libxml2", 6, ranges);
	tap_property("optimisations change no answer", 16, edited_documents);
	tap_property("steps by name agree with libxml2", 3, name_lists);
	tap_property("name lists follow edits, also back in time", 2, name_lists_after_edits);
	tap_property("a read-only view remembers positions", 2, far_positions);
	return tap_done();
}
