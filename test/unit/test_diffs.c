/*
 * test_diffs.c
 *	  A copy that merges every diff has the document's answers, ids and content, and no more.
 */
#include "core/diff/diff.h"
#include "core/diff/merge.h"
#include "core/diff/own.h"
#include "core/diff/part.h"
#include "document.h"
#include "generate.h"

#define MAX_ENTRIES 6
#define BORN 1798156800000000

typedef struct Entry
{
	const char *text;
	XsCopyEntry answer;
} Entry;

typedef struct Client
{
	XsCopy copy;
	Entry entries[MAX_ENTRIES + 1];
	size_t count;
	XsMap own;
	size_t max_bytes; /* of a part, at most; 0 for format 1 */
	size_t parts;	  /* of the last diff */
	size_t largest;	  /* of those */
} Client;

/* One request as the client lists it, and as the server sees it. */
typedef struct Request
{
	XsCopyEntry *lists[2][MAX_ENTRIES + 1];
	XsListed listed;
	XsRead reads[MAX_ENTRIES + 1];
	XsRead *checked[MAX_ENTRIES + 1];
	XsDiff diff;
	XsBuf reply;
	Client *client;
	XsBuf added; /* as the client reads it from the reply */
} Request;

static const char *
random_query(void)
{
	if (one_in(2))
		return random_xpath((int) random_below(2), false);
	return PICK("/", "/*", "//a", "//b", "//c", "/*/*[1]", "/*/*[last()]", "//@n", "//@*",
				"//text()", "//a/text()[1]", "//*[@id = 1]", "//*[. = 2]", "//namespace::r",
				"//b/namespace::*", "//processing-instruction()", "//a//b", "//p:*", "/node()",
				"//*[not(*)]", "//node()[2]", "string(/)", "//*[@n > 1]", "//*[. >= 2]//node()",
				"//a[b or @id < 3]/@* | //b[. > 1]");
}

static void
list_entries(Request *request, Client *client, XsHistory *history)
{
	*request = (Request){.listed = {{request->lists[0], 0}, {request->lists[1], 0}, NULL},
						 .diff = {history, request->checked, client->count},
						 .client = client};
	for (size_t i = 0; i < client->count; i++)
	{
		bool read = !client->max_bytes && one_in(3);
		XsCopyList *list = read ? &request->listed.reads : &request->listed.cached;

		list->items[list->count++] = &client->entries[i].answer;
		request->reads[i] =
			(XsRead){compile(client->entries[i].text), one_in(15) ? 1 : client->copy.ts,
					 read ? 'r' : 'c', list->count};
		xs_read_check(request->checked[i] = &request->reads[i], history);
	}
}

static void
add_query(Request *request, Client *client, const char *text)
{
	size_t last = client->count++;

	client->entries[last] = (Entry){.text = text};
	if (client->max_bytes)
	{
		request->lists[0][request->listed.cached.count++] = &client->entries[last].answer;
		request->reads[last] = (XsRead){compile(text), 0, 'c', last + 1, .is_new = true};
		request->checked[request->diff.entry_count++] = &request->reads[last];
		return;
	}
	request->listed.query = &client->entries[last].answer;
	request->reads[last] = (XsRead){.xpath = compile(text), .list = 'q'};
	request->diff.query = &request->reads[last];
	for (size_t i = 0; i < last; i++)
		if (strcmp(client->entries[i].text, text) == 0 && one_in(2))
			request->diff.query_twin = &request->reads[i];
}

/* Makes the entries what a server has that is asked for a later part, with or without a check. */
static void
forget_answers(Request *request)
{
	for (XsRead *read = request->reads; read < request->reads + request->diff.entry_count; read++)
	{
		*read = (XsRead){read->xpath, read->ts, read->list, read->position, read->is_new};
		if (!read->is_new)
			(one_in(4) ? xs_read_check : xs_read_screen)(read, request->diff.history);
	}
}

static void
lay_new_draft(XsCopy *copy)
{
	if (one_in(8))
		copy->view = xs_draft_make(copy->view);
}

/* Writes the diff and merges it, one part at a time. */
static void
merge(void *arg)
{
	Request *request = arg;
	Client *client = request->client;
	XsMerger *merger = xs_merge_begin(&client->copy, &request->listed, &request->added);

	client->parts = client->largest = 0;
	client->copy.own = &client->own;
	client->copy.save = lay_new_draft;
	request->diff.format = client->max_bytes ? 2 : 1;
	request->diff.own = client->max_bytes ? &client->own : NULL;
	for (bool more = true; more; client->parts++)
	{
		XsBuf part = {0};

		request->diff.max_bytes = client->max_bytes - random_below(client->max_bytes / 2);
		more = xs_diff_write(&part, &request->diff);
		xs_buf_add(&request->reply, xs_buf_bytes(&part));
		xs_merge_part(merger, xs_buf_bytes(&part));
		client->largest = XS_MAX(client->largest, part.len);
		request->diff.after = xs_part_read(xs_buf_bytes(&part)).next;
		assume(more == (request->diff.after.len > 0) && client->parts < 100000);
		if (more)
			forget_answers(request);
	}
	xs_merge_end(merger);
}

static void
require_answer(const Entry *entry, XsView *copy, XsView *document, const char *context)
{
	XsAnswer expected = evaluate(compile(entry->text), document);
	XsAnswer cached = {.type = entry->answer.type, .text = entry->answer.text};

	for (size_t i = 0; i < entry->answer.nodes.count; i++)
	{
		XsNode node = {.key = entry->answer.nodes.items[i], .kind = XS_NAMESPACE};

		if (xs_key_valid(node.key))
			node = xs_view_existing(copy, node.key);
		xs_nodes_add(&cached.nodes, &node);
	}
	assume(cached.type == expected.type);
	require_same(describe_answer(copy, &cached), describe_answer(document, &expected),
				 format("%s\nanswer of %s", context, entry->text));
}

static void
require_nothing_else(const Client *client)
{
	XsIterator iterator;

	for (xs_iterator_open(&iterator, client->copy.view, XS_ROOT_KEY); xs_iterator_next(&iterator);)
	{
		bool needed = false;

		for (const Entry *entry = client->entries; entry < client->entries + client->count; entry++)
			for (size_t i = 0; !needed && i < entry->answer.nodes.count; i++)
				needed = xs_starts_with(iterator.record.key, entry->answer.nodes.items[i]) ||
						 xs_starts_with(entry->answer.nodes.items[i], iterator.record.key);
		require(needed, "%s was not swept", path_of(iterator.record.key));
	}
	xs_iterator_close(&iterator);
}

/* Returns the diff.  query may be NULL. */
static char *
synchronize(Client *client, XsHistory *history, const char *query, XsBytes added)
{
	Request request;
	XsBuf context = {0};

	list_entries(&request, client, history);
	if (query)
		add_query(&request, client, query);
	request.diff.added = added;
	for (size_t i = 0; i < client->count; i++)
		xs_buf_text(&context, format("%c%zu: %s\n", request.reads[i].list,
									 request.reads[i].position, client->entries[i].text));
	xs_buf_text(&context, format("copy: %s\ndocument: %s\n",
								 client->copy.born ? serialize(client->copy.view) : "",
								 serialize(history->view)));

	const Failure *failure = xs_try(merge, &request);

	xs_buf_add(&context, xs_buf_bytes(&request.reply));
	require(!failure, "%s\n%s", buf_text(&context), failure->message);
	assume(client->copy.ts == history->ts && client->copy.born == history->born);
	assume(xs_equal(xs_buf_bytes(&request.added), added));
	require_sound_pages(client->copy.view);
	for (size_t i = 0; i < client->count; i++)
		require_answer(&client->entries[i], client->copy.view, history->view, buf_text(&context));
	require_nothing_else(client);
	return buf_text(&request.reply);
}

static void
evict(Client *client)
{
	XsCopyEntry *kept[MAX_ENTRIES];
	size_t victim = random_below(client->count);

	client->entries[victim] = client->entries[--client->count];
	for (size_t i = 0; i < client->count; i++)
		kept[i] = &client->entries[i].answer;
	xs_sweep(&client->copy, &(XsListed){.cached = {kept, client->count}});
}

static void
commit_own(Client *client, Store *store)
{
	XsHistory *base = store_history(store, !one_in(4));
	Change change = random_change(store, base);
	XsChanges changes;

	xs_changes_collect(change.draft, &changes, NULL, NULL);
	store_commit(store, change.draft);
	synchronize(
		client,
		xs_history_extend(base, change.draft, &changes, store_ts(store, store_newest(store))), NULL,
		xs_buf_bytes(&change.added));
}

/* Lets the client have the content of about one in so many of a version's nodes. */
static void
keep_own(Client *client, XsView *view, size_t rarity)
{
	XsIterator iterator;

	for (xs_iterator_open(&iterator, view, XS_ROOT_KEY); xs_iterator_next(&iterator);)
	{
		XsBuf packed = {0};
		XsSum sum;

		if (one_in(rarity) && xs_own_pack(&packed, view, &iterator.record, &sum))
			xs_own_keep(&client->own, xs_cstring(sum.text), xs_buf_bytes(&packed));
	}
	xs_iterator_close(&iterator);
}

static char *
long_text(void)
{
	XsBuf text = {0};

	for (size_t words = 1 + random_below(one_in(3) ? 150 : 12); words > 0; words--)
		xs_buf_text(&text,
					format("%s%zu", PICK("a", " ", "-", "é", "€", "𝄞", "&amp;", "&#13;", "\""),
						   random_below(1000)));
	return buf_text(&text);
}

/* Adds long values of every kind, or changes those that there are in a few places. */
static void
commit_long_values(Store *store)
{
	const char *operation =
		one_in(3)
			? format("<add sel='(//*)[last()]' pos='prepend'><b n='%s'>%s<!--%s--><?p x%s?></b>"
					 "</add>",
					 long_text(), long_text(), long_text(), long_text())
			: format("<splice sel='(//text() | //@*)[string-length() > 200]' all='true' "
					 "range='%zu,%zu %zu,%zu'>%s<next/>%s</splice>",
					 random_below(20), random_below(20), 150 + random_below(30), random_below(20),
					 one_in(3) ? "" : long_text(), long_text());

	assume(store_patch(store, format("<patch>%s</patch>", operation)) == XS_COMMITTED);
}

static void
play(size_t nodes, size_t max_bytes)
{
	Store *store = store_make(random_document(nodes), BORN);
	Client client = {.copy.view = xs_view_make(NULL, false), .max_bytes = max_bytes};
	size_t most = 1 + random_below(MAX_ENTRIES);

	for (int turn = 1; turn <= 16; turn++)
	{
		while (!one_in(3))
			store_commit(store, random_change(store, store_history(store, true)).draft);
		if (max_bytes && one_in(2))
			commit_long_values(store);
		if (max_bytes && one_in(4))
			keep_own(&client, store_history(store, true)->view, 2);
		if (one_in(20))
			store_prune(store, store_newest(store));
		if (one_in(40))
			store = store_make(random_document(nodes), BORN + turn * 1000000);
		if (client.count > most || (client.count && one_in(8)))
			evict(&client);
		if (one_in(4))
			commit_own(&client, store);
		else
			synchronize(&client, store_history(store, !one_in(4)),
						one_in(3) ? NULL : random_query(), XS_EMPTY);
	}
}

static void
small_documents(void)
{
	play(3 + random_below(25), 0);
}

static void
large_documents(void)
{
	play(200, 0);
}

static void
small_parts(void)
{
	play(3 + random_below(25), 1 + random_below(one_in(4) ? 5000 : 200));
}

static void
parts_of_many_pages(void)
{
	play(200, 100 + random_below(1000));
}

/* What a client of format 2 that holds a whole document is sent after some operations. */
static const char *
sent_in_format_2(const char *document, const char *operations, bool own)
{
	Store *store = store_make(document, 36);
	Client client = {.copy.view = xs_view_make(NULL, false), .max_bytes = XS_MEGABYTE};
	XsBuf out = {0};

	synchronize(&client, store_history(store, true), "/", XS_EMPTY);
	assume(store_patch(store, format("<patch>%s</patch>", operations)) == XS_COMMITTED);

	XsRead entry = {compile("/"), 36, 'c', 1};
	XsDiff diff = {store_history(store, true), &(XsRead *){&entry}, 1, .format = 2,
				   .own = &client.own};

	if (own)
		keep_own(&client, diff.history->view, 1);
	xs_read_check(&entry, diff.history);
	xs_diff_write(&out, &diff);
	synchronize(&client, diff.history, NULL, XS_EMPTY);
	out.len -= strlen("</diff>");
	return strchr(buf_text(&out), '>') + 1;
}

static void
values_are_spliced(void)
{
	const char *text =
		"ünder the sea there is a long way to go, and nobody who has been down there has "
		"ever come back to tell the others what it is like to be there";

	require_same(
		sent_in_format_2(format("<r n='%s'>%s</r>", text, text),
						 "<splice sel='//@n' range='0,5'>over</splice>"
						 "<splice sel='//text()' range='10,3 130,0'>sky<next/>&lt;</splice>",
						 false),
		"<splice at=\"1.@1\" range=\"0,3\">ov</splice>"
		"<splice at=\"1.1\" range=\"11,2 130,0\">ky<next/>&lt;</splice>",
		"splices");
	require_same(sent_in_format_2("<r>a short text, too</r>",
								  "<replace sel='//text()'>a rather short text</replace>", false),
				 "<put at=\"1\">a rather short text</put>", "where splices do not pay");
}

static void
own_content_is_named(void)
{
	const char *text = repeat("0123456789", 5);

	require_same(sent_in_format_2("<r>x</r>",
								  format("<replace sel='//text()'>%s</replace>"
										 "<add sel='/r'><a n='1'><b>%s</b></a></add>",
										 text, text),
								  true),
				 "<put at=\"1\"><?k 2_rs?><a/></put><own at=\"1.1\" sum=\"hUft2qLlqhG\"/>"
				 "<own at=\"1.2_rs\" sum=\"c4P0shkQGEL\"/>",
				 "own content");
}

/* However a large diff is made up, its parts keep to their size and add little to it. */
static void
parts_are_bounded(void)
{
	const char *documents[] = {format("<r>%s</r>", repeat("<item n='1'>some text</item>", 3000)),
							   format("<r>%s</r>", repeat("é&amp;", 30000)),
							   format("<r n='%s'/>", repeat("&quot;&#10;", 20000)),
							   format("<r><!--%s--></r>", repeat("-a", 50000))};

	for (size_t i = 0; i < XS_COUNT(documents); i++)
	{
		XsHistory *history = store_history(store_make(documents[i], BORN), true);
		const char *queries[] = {"/", "//node()", "string(/)"};

		for (size_t j = 0; j < XS_COUNT(queries); j++)
		{
			Client whole = {.copy.view = xs_view_make(NULL, false)};
			Client cut = {.copy.view = xs_view_make(NULL, false), .max_bytes = 8000};
			size_t bytes = strlen(synchronize(&whole, history, queries[j], XS_EMPTY));
			size_t in_parts = strlen(synchronize(&cut, history, queries[j], XS_EMPTY));

			require(cut.largest < 8000 + 400 && in_parts <= bytes + bytes / 10,
					"document %zu, %s: %zu bytes become %zu, with a part of %zu", i, queries[j],
					bytes, in_parts, cut.largest);
		}
	}
}

/* What a client that holds one query is sent after some operations, when it asks another. */
static void
require_sent(const char *cached, const char *operations, const char *query, const char *expected)
{
	Store *store = store_make("<r><a n='1'>x<b>y</b></a><c>z</c></r>", 36);
	Client client = {.copy.view = xs_view_make(NULL, false)};
	XsBuf out = {0};

	synchronize(&client, store_history(store, true), cached, XS_EMPTY);
	assume(store_patch(store, format("<patch>%s</patch>", operations)) == XS_COMMITTED);

	XsRead entry = {compile(cached), 36, 'c', 1};
	XsRead asked = {.xpath = compile(query ? query : "/"), .list = 'q'};
	XsDiff diff = {store_history(store, true), &(XsRead *){&entry}, 1, query ? &asked : NULL};

	xs_read_check(&entry, diff.history);
	xs_diff_write(&out, &diff);
	require_same(buf_text(&out),
				 format("<diff v=\"1\" root=\"10\" ts=\"1036\">%s</diff>", expected), operations);
}

static void
nothing_is_repeated(void)
{
	require_sent("//a", "", "//b", "<answer of=\"q\" in=\"1.1.2\"/>");
	require_sent("//b", "", "//a",
				 "<put><r><a n=\"1\">x</a></r></put><answer of=\"q\" in=\"1.1\"/>");
	require_sent("/", "<replace sel='//b/text()'>w</replace>", NULL, "<put at=\"1.1.2\">w</put>");
	require_sent("/", "<replace sel='//@n'>2</replace>", NULL, "<put at=\"1\"><a n=\"2\"/></put>");
	require_sent("/", "<remove sel='//a'/>", NULL, "<remove ids=\"1.1\"/>");
	require_sent("//a[@n = 1]", "<replace sel='//@n'>2</replace>", NULL,
				 "<answer of=\"c1\" out=\"1.1\"/>");
	require_sent("/", "<replace sel='//@n'>2</replace><replace sel='//@n'>1</replace>", NULL, "");
}

/* The client holds an element as it was, and will keep only a node deep inside it. */
/* The changed attribute opens a put below "b", whose declarations the client has not followed. */
static void
bare_ancestors_are_renewed(void)
{
	Store *store = store_make("<a><b><c><d n='1'><e/></d></c></b></a>", BORN);
	Client client = {.copy.view = xs_view_make(NULL, false)};

	synchronize(&client, store_history(store, true), "//@n", XS_EMPTY);
	assume(store_patch(store, "<patch><add sel='//b' type='namespace::s'>urn:p</add>"
							  "<replace sel='//@n'>2</replace></patch>") == XS_COMMITTED);
	synchronize(&client, store_history(store, true), "//e", XS_EMPTY);
}

static void
answer_moves_inwards(void)
{
	require_sent("//c[not(*)] | //e", "<add sel='//c'><d><e/></d></add>", NULL,
				 "<put at=\"1.2\"><?k 2_rs?><d><e/></d></put>"
				 "<answer of=\"c1\" in=\"1.2.2_rs.1\" out=\"1.2\"/>");
	require_sent("/r[not(a/namespace::p)] | //b", "<add sel='//a' type='namespace::p'>u</add>",
				 NULL, "<put at=\"1\"><a xmlns:p=\"u\"/></put><answer of=\"c1\" out=\"1\"/>");
	require_sent(
		"/r[not(a/namespace::p)] | //b[namespace::p]", "<add sel='//a' type='namespace::p'>u</add>",
		NULL, "<put at=\"1\"><a xmlns:p=\"u\"/></put><answer of=\"c1\" in=\"1.1.2\" out=\"1\"/>");
}

static void
deepest_document(void)
{
	Store *store = store_make(
		format("%sx%s", repeat("<a n='1'>", XS_MAX_DEPTH), repeat("</a>", XS_MAX_DEPTH)), BORN);
	Client client = {.copy.view = xs_view_make(NULL, false)};

	assume(strstr(synchronize(&client, store_history(store, true), "/a", XS_EMPTY), ">x<"));
}

int
main(void)
{
	tap_case("a diff repeats nothing that the client holds", nothing_is_repeated);
	tap_case("the way down to a node inside an old answer is sent", answer_moves_inwards);
	tap_case("a new element comes with its ancestors' declarations", bare_ancestors_are_renewed);
	tap_case("the deepest document fits in a diff", deepest_document);
	tap_property("copies of small documents stay right", 60, small_documents);
	tap_property("copies of documents of many pages stay right", 4, large_documents);
	tap_case("format 2 sends a change to a long value as splices", values_are_spliced);
	tap_case("format 2 names content that the client has written", own_content_is_named);
	tap_case("parts keep to their size", parts_are_bounded);
	tap_property("copies stay right with parts, splices and own content", 40, small_parts);
	tap_property("the same for documents of many pages", 2, parts_of_many_pages);
	return tap_done();
}
