/*
 * test_threeway.c
 *	  The three-way merge: cases for each rule, and properties of random edits.
 */
#include <stdlib.h>

#include "core/threeway/threeway.h"
#include "core/xml/build.h"
#include "core/xml/serialize.h"
#include "document.h"
#include "generate.h"
#include "oracle.h"

typedef struct Merged
{
	char *xml;
	XsConflicts conflicts;
	const char *context;
} Merged;

static Merged
merge(const char *base, const char *theirs, const char *mine, XsSide winner)
{
	const char *texts[] = {theirs, mine, base};
	XsView *names = xs_view_make(NULL, false);
	XsThreeWay three_way = {.conflicts.winner = winner};
	XsBuf out = {0};

	for (XsSide side = 0; side < XS_SIDES; side++)
		three_way.views[side] = xs_build_view(
			xs_parse_source,
			&(XsInput){.bytes = xs_cstring(texts[side]), .decoded = true, .what = "document"},
			names);
	xs_three_way(&three_way);
	xs_write_document(&out, xs_build_view(xs_three_way_source, &three_way, names));
	require_sound(load(buf_text(&out)));
	return (Merged){buf_text(&out), three_way.conflicts,
					format("base %s\ntheirs %s\nmine %s", base, theirs, mine)};
}

static void
require_result(const Merged *merged, const char *expected)
{
	require_same(oracle_canonical(xs_cstring(merged->xml)), oracle_canonical(xs_cstring(expected)),
				 merged->context);
}

static void
require_merge(const char *base, const char *theirs, const char *mine, const char *expected)
{
	Merged merged = merge(base, theirs, mine, XS_THEIRS);

	require(merged.conflicts.count == 0, "conflict at %s\n%s",
			text_of(merged.conflicts.listed.items[0].path), merged.context);
	require_result(&merged, expected);
}

/* The base, the two sides in either order, and the result. */
static const char *const symmetric[][4] = {
	{"one two three", "ONE two three", "one TWO three", "ONE TWO three"},
	{"one two three", "two three", "one three", "three"},
	{"(one two three)", "(two three)", "(one three)", "(three)"},
	{"a b c d", "a d", "a b", "a"},
	{"by night.", "by night and day.", "by evening.", "by evening and day."},
	{"one two three", "ONE TWO three", "ONE two THREE", "ONE TWO THREE"},
	{"one two", "one 2 more", "one two more", "one 2 more"},
	{"a  b c", "a b c", "a  b C", "a b C"},
	{"今日は晴れです", "明日は晴れです", "今日は雨です", "明日は雨です"},
	{"the old mill", "the <b>old</b> mill", "the new mill", "the <b>new</b> mill"},
	{"see the old mill now", "see <b>the OLD mill</b> now", "see the old barn now",
	 "see <b>the OLD barn</b> now"},
	{"the old mill", "<q>the old mill</q>", "the <b>old</b> mill", "<q>the <b>old</b> mill</q>"},
	{"the old mill", "<b>the</b> old mill", "the <i>old</i> mill", "<b>the</b> <i>old</i> mill"},
	{"the old the mill", "<b>the old</b> the mill", "a old the mill", "<b>a old</b> the mill"},
	{"a <b>the old mill</b> z", "a the old mill z", "a <b>the new mill</b> z", "a the new mill z"},
	{"a b <pb xml:id='p'/> c d", "a <q>b <pb xml:id='p'/> c</q> d",
	 "a b <pb xml:id='p' n='2'/> C d", "a <q>b <pb xml:id='p' n='2'/> C</q> d"},
	{"<b>a</b> x y z", "a x y <b>z</b>", "<b>a</b> X y z", "a X y <b>z</b>"},
	{"a b<lb/>c d<lb/>e f", "c d<lb/>e f", "a b<lb/>c D<lb/>e f", "c D<lb/>e f"},
	{"<p>a b</p><p>c d</p>", "<div><p>a b</p><p>c d</p></div>", "<p>a b</p><p k='1'>c D</p>",
	 "<div><p>a b</p><p k='1'>c D</p></div>"},
	{"<p>a b</p><p>c d</p>", "<div><p>a b</p><p>c d</p></div>", "<p>a b</p>",
	 "<div><p>a b</p></div>"},
	{"one two three", "one <b>two</b> three", "one <b>two</b> 3", "one <b>two</b> 3"},
	{"one two three", "one <b>two</b> three", "1 <b>two</b>", "1 <b>two</b>"},
	{"one two three", "one <b>2</b> three", "one <b>two</b> 3", "one <b>2</b> 3"},
	{"one two three", "one <b>two</b> three", "one <b>two x</b> y three",
	 "one <b>two x</b> y three"},
	{"one two three", "one <b>two</b> x three", "one <b>two</b> x 3", "one <b>two</b> x 3"},
	{"one two three", "one <b>two</b> three", "one <b>two</b> <i>three</i>",
	 "one <b>two</b> <i>three</i>"},
	{"one <b>two</b> three", "one two three", "one two 3", "one two 3"},
	{"one <b>two</b> three", "1 <i>two</i> three", "one <i>two</i> 3", "1 <i>two</i> 3"},
	{"a b c", "<q>a b c</q>", "<b>a</b> b <i>c</i>", "<q><b>a</b> b <i>c</i></q>"},
	{"a b", "<b>a</b> b", "A <i>b</i>", "<b>A</b> <i>b</i>"},
	{"a b", "a x b", "<b>a x</b> b", "<b>a x</b> b"},
	{"a b", "A b", "A x b", "A x b"},
	{"a", "a x", "<b>A x</b>", "<b>A x</b>"},
	{"a b <i>c</i>", "a b x <i>c</i>", "<q>a B</q> c", "<q>a B x</q> c"},
	{"a b", "A x y b", "a x y B", "A x y B"},
	{"a b c", "a x b y c", "a x B y c", "a x B y c"},
	{"<p>a</p><p>b</p>", "<p xml:id='a'>a</p><p xml:id='b'>b</p>", "<p k='1'>A</p><p>b</p>",
	 "<p xml:id='a' k='1'>A</p><p xml:id='b'>b</p>"},
	{"<a/>", "<a/><b x='1' y='2'/>", "<a/><b y='2' x='1'/>", "<a/><b x='1' y='2'/>"},
	{"<a x='1' y='2'/><b/>", "<a y='2' x='1'/><b/>", "<b/>", "<b/>"},
	{"<a/><b/>", "<a><i id='1'/></a><b/>", "<a><i id='1'/></a><b k='1'/>",
	 "<a><i id='1'/></a><b k='1'/>"},
	{"<a/><b/>", "<a><i id='1'/></a><b/>", "<a/><b><j id='1'/></b>",
	 "<a><i id='1'/></a><b><j id='1'/></b>"},
	{"<a><t id='x'/></a><b><t id='x'/></b>", "<a><t id='x'/><t id='y'/></a><b><t id='x'/></b>",
	 "<a><t id='x'/></a><b><t id='x'/><t id='y'/></b>",
	 "<a><t id='x'/><t id='y'/></a><b><t id='x'/><t id='y'/></b>"},
	{"<a/><b/>", "<a/><x/><b/>", "<a/><x/>", "<a/><x/>"},
	{"<a/>", "<a/><x/>", "<a/><y/><x/>", "<a/><y/><x/>"},
	{"\n <a/>\n <b/>\n <c/>\n", "\n <b/>\n <c/>\n", "\n <a/>\n <c/>\n", "\n <c/>\n"},
	{"\n <a/>\n <b/>\n", "\n <a/>\n", "\n <a/>\n <b/>\n <c/>\n", "\n <a/>\n <c/>\n"},
	{"\n<a/>\n<b/>\n<c/>", "\n\n<b/>\n<c/>", "\n<a/>\n\n<c/>", "\n\n\n<c/>"},
	{"\n <a/>\n <b>1</b>\n", "\n\t<a/>\n\t<b>1</b>\n", "\n <b>2</b>\n", "\n\t<b>2</b>\n"},
	{"<a/><b/>", "", "<a/><x/><b/>", "<x/>"},
	{"<p>a b c</p><p>d e f</p>", "<p>d e F</p><p>g h i</p>", "<p>a b c</p><p>D e f</p>",
	 "<p>D e F</p><p>g h i</p>"},
	{"<i id='1'>x</i><i id='2'>y</i>", "<i id='2'>y</i><i id='1'>x</i>",
	 "<i id='1'>X</i><i id='2'>Y</i>", "<i id='2'>Y</i><i id='1'>X</i>"},
	{"<s><i id='1'>a b</i></s><t/>", "<t><i id='1'>A b</i></t>", "<s><i id='1'>a B</i></s><t/>",
	 "<t><i id='1'>A B</i></t>"},
	{"<i id='1'>a b</i><t/>", "<t><i id='1'>A b</i></t>", "<t><i id='1'>a B</i></t>",
	 "<t><i id='1'>A B</i></t>"},
	{"<s id='s'><i id='1'/></s><t/><u/>", "<t><s id='s'><i id='1'/></s></t><u/>",
	 "<s id='s'/><t/><u><i id='1'/></u>", "<t><s id='s'/></t><u><i id='1'/></u>"},
	{"<a xmlns:p='urn:p'/>", "<a/>", "<a xmlns:p='urn:p'><p:b/></a>",
	 "<a><p:b xmlns:p='urn:p'/></a>"},
	{"<!--a--><b/><!--c-->", "<!--A--><b/><!--c-->", "<!--a--><b/><!--C-->",
	 "<!--A--><b/><!--C-->"},
};

static char *
in_root(const char *content)
{
	return format("<r>%s</r>", content);
}

static void
changes_that_merge(void)
{
	for (size_t i = 0; i < XS_COUNT(symmetric); i++)
		for (int swap = 0; swap < 2; swap++)
			require_merge(in_root(symmetric[i][0]), in_root(symmetric[i][1 + swap]),
						  in_root(symmetric[i][2 - swap]), in_root(symmetric[i][3]));
	require_merge("<r>\n <a/>\n</r>", "<r>\n <a/>\n <t/>\n</r>", "<r>\n <a/>\n <m/>\n</r>",
				  "<r>\n <a/>\n <t/>\n <m/>\n</r>");
	require_merge("<r><a/></r>", "<r><t/><x/><a/></r>", "<r><m/><x/><n/><a/></r>",
				  "<r><t/><m/><x/><n/><a/></r>");
	require_merge("<!--c--><r>1</r>", "<s>1</s><!--c-->", "<!--c--><r>2</r>", "<s>2</s><!--c-->");
}

/*
 * The base, two sides, a conflict's path, and the results if the first side wins and if the second
 * does.
 */
static const char *const conflicting[][6] = {
	{"a one b", "A 1 b", "a I B", "/r", NULL, NULL},
	{"3.14", "4.14", "3.15", "/r", "4.14", "3.15"},
	{"a one two", "A 1 two", "a I two", "/r", "A 1 two", "A I two"},
	{"a b", "a x b", "a y b", "/r", "a x b", "a y b"},
	{"", "x", "y", "/r", "x", "y"},
	{"a b c", "a <i>b</i> c", "a c", "/r", "a <i>b</i> c", "a c"},
	{"a b c d e", "a <i>b c</i> d e", "a b <i>c d</i> e", "/r", "a <i>b c</i> d e",
	 "a b <i>c d</i> e"},
	{"<a k='0' l='0'/>", "<a k='1' l='1'/>", "<a l='0'/>", "/r/a/@k", "<a k='1' l='1'/>",
	 "<a l='1'/>"},
	{"<a/><b>1</b><c/><d/>", "<d/>", "<a/><b>2</b><c/><d/>", "/r/b", "<d/>", "<b>2</b><d/>"},
	{"<a>x</a>", "<b>x</b>", "<c>x</c>", "/r/a", "<b>x</b>", "<c>x</c>"},
	{"<p>3</p>", "<p>4</p><p>5</p>", "<p k='1'>3</p>", "/r/p", "<p>4</p><p>5</p>", NULL},
	{"x <b>a b c</b>", "x a b c", "x <b k='1'>a b c</b>", "/r", "x a b c", "x <b k='1'>a b c</b>"},
	{"<!--a-->", "<!--b-->", "<!--c-->", "/r/comment()", "<!--b-->", "<!--c-->"},
	{"", "<i id='1'>x</i>", "<i id='1'>y</i>", "/r", "<i id='1'>x</i>", "<i id='1'>y</i>"},
	{"<i id='1'>a b</i><s/><t/>", "<s><i id='1'>A b</i></s><t/>", "<s/><t><i id='1'>a B</i></t>",
	 "/r/i", "<s><i id='1'>A B</i></s><t/>", "<s/><t><i id='1'>A B</i></t>"},
	{"<a/><b/>", "<i id='1'><j id='2'/></i><a/><b/>", "<a/><b><i id='1'><j id='2'/></i></b>",
	 "//*[@id='1']", "<i id='1'><j id='2'/></i><a/><b/>", "<a/><b><i id='1'><j id='2'/></i></b>"},
	{"<a/><b/>", "<a><i xml:id='n'/></a><b/>", "<a/><b><c><j xml:id='n'/></c></b>",
	 "//*[@xml:id='n']", "<a><i xml:id='n'/></a><b><c/></b>", "<a/><b><c><j xml:id='n'/></c></b>"},
	{"a b c", "<i id='1'>a</i> b c", "a b <i id='1'>c</i>", "//*[@id='1']",
	 "<i id='1'>a</i> b <i>c</i>", "<i>a</i> b <i id='1'>c</i>"},
	{"<p>a</p><p>b</p>", "<p id='1'>a</p><p>b</p>", "<p>A</p><p id='1'>b</p>", "//*[@id='1']",
	 "<p id='1'>A</p><p>b</p>", "<p>A</p><p id='1'>b</p>"},
	{"<u><i>x</i></u><s/><t/>", "<u/><s><i>x</i></s><t/>", "<u/><s/><t><i>x</i></t>", "/r/u/i",
	 "<u/><s><i>x</i></s><t/>", "<u/><s/><t><i>x</i></t>"},
	{"a b c", "a x b c", "a x c", "/r", "a x b c", "a x c"},
	{"a b c", "a <i>b</i> c", "a <b>b</b> c", "/r", "a <i>b</i> c", "a <b>b</b> c"},
	{"a b c", "a <i>b</i> c", "a <i>b c</i>", "/r", "a <i>b</i> c", "a <i>b c</i>"},
	{"<s><i id='1'>x</i></s>", "", "<i id='1'>y</i>", "/r/s/i", "", "<i id='1'>y</i>"},
	{"<i id='1'/><s/>", "<s><i id='1'/></s>", "<s/>", "/r/i", "<s><i id='1'/></s>", "<s/>"},
	{"<u><i id='1'/></u><s/>", "<u/><s><i id='1'/></s>", "<u><i id='1'/></u>", NULL,
	 "<u/><s><i id='1'/></s>", "<u><i id='1'/></u>"},
	{"<a id='a'/><b id='b'/>", "<b id='b'><a id='a'/></b>", "<a id='a'><b id='b'/></a>", NULL,
	 "<b id='b'><a id='a'/></b>", "<a id='a'><b id='b'/></a>"},
};

static void
changes_that_conflict(void)
{
	for (size_t i = 0; i < XS_COUNT(conflicting); i++)
		for (int round = 0; round < 4; round++)
		{
			const char *const *texts = conflicting[i];
			int swap = round / 2;
			int winner = round % 2;
			Merged merged = merge(in_root(texts[0]), in_root(texts[1 + swap]),
								  in_root(texts[2 - swap]), winner != swap);

			require(merged.conflicts.count > 0, "merged to %s\n%s", merged.xml, merged.context);
			if (texts[3])
				require_same(text_of(merged.conflicts.listed.items[0].path), texts[3],
							 merged.context);
			if (texts[4 + winner])
				require_result(&merged, in_root(texts[4 + winner]));
		}
}

static char *
without_doctype(const char *xml)
{
	XsView *view = load(xml);

	xs_draft_delete(view, XS_DOCTYPE_KEY);
	return serialize(view);
}

static char *
randomly_edited(const char *xml)
{
	Store *store = store_make(xml, 1);

	do
		store_commit(store, random_change(store, store_history(store, true)).draft);
	while (!one_in(3));
	return without_doctype(serialize(store_snapshot(store, store_newest(store))));
}

static void
one_side_is_the_result(void)
{
	const char *base = without_doctype(random_document(30));
	const char *edited = randomly_edited(base);

	require_merge(base, base, base, base);
	require_merge(base, edited, base, edited);
	require_merge(base, base, edited, edited);
	require_merge(base, edited, edited, edited);
}

/* merge() requires a sound document. */
static void
any_edits_give_a_document(void)
{
	const char *base = without_doctype(random_document(one_in(2) ? 8 : 30));
	const char *theirs = randomly_edited(base);
	const char *mine = randomly_edited(base);
	Merged first = merge(base, theirs, mine, XS_THEIRS);
	Merged second = merge(base, theirs, mine, XS_MINE);

	assume((first.conflicts.count == 0) == (second.conflicts.count == 0));
	if (first.conflicts.count == 0)
		require_result(&first, second.xml);
}

/* The three versions and the merge that is expected, written side by side. */
typedef struct Texts
{
	XsBuf of[XS_SIDES + 1];
	int serial;
	struct Texts *moving; /* an element that a side has taken away, and has yet to put down */
	XsSide mover;
} Texts;

/*
 * Writes "before", except in the result and in the sides among the bits of "who", which get
 * "after".
 */
static void
write_change(Texts *texts, size_t who, const char *before, const char *after)
{
	for (int version = 0; version <= XS_SIDES; version++)
		xs_buf_text(&texts->of[version],
					(version == XS_SIDES ? who : who >> version & 1) ? after : before);
}

static void
write_all(Texts *texts, const char *text)
{
	write_change(texts, 0, text, text);
}

static size_t
random_sides(void)
{
	return one_in(3) ? 1 + random_below(3) : 0;
}

static char *
new_word(Texts *texts)
{
	return format("w%d", texts->serial++);
}

static void
write_words(Texts *texts)
{
	write_all(texts, new_word(texts));
	for (size_t n = random_below(4); n > 0; n--)
	{
		const char *word = new_word(texts);
		size_t wrapper = one_in(4) ? 1 + random_below(2) : 0;
		size_t who = random_sides();

		write_all(texts, " ");
		write_change(texts, wrapper, "", "<b>");
		write_all(texts, format("%s ", new_word(texts)));
		write_change(
			texts, wrapper && who == 3 ? 0 : who, format("%s ", word),
			PICK("", format("%s ", new_word(texts)), format("%s %s ", word, new_word(texts))));
		write_all(texts, new_word(texts));
		write_change(texts, wrapper, "", "</b>");
		write_all(texts, format(" %s", new_word(texts)));
	}
}

static void write_element(Texts *texts, int depth, bool has_id);

static void
take_away(Texts *texts)
{
	Texts *moving = texts->moving = xs_zalloc(sizeof(Texts));

	moving->serial = texts->serial;
	write_element(moving, 0, true);
	texts->serial = moving->serial;
	texts->mover = one_in(2);
	xs_buf_add(&texts->of[XS_BASE], xs_buf_bytes(&moving->of[XS_BASE]));
	xs_buf_add(&texts->of[!texts->mover], xs_buf_bytes(&moving->of[!texts->mover]));
}

static void
put_down(Texts *texts)
{
	xs_buf_add(&texts->of[texts->mover], xs_buf_bytes(&texts->moving->of[texts->mover]));
	xs_buf_add(&texts->of[XS_SIDES], xs_buf_bytes(&texts->moving->of[XS_SIDES]));
	texts->moving = NULL;
}

static void
write_element(Texts *texts, int depth, bool has_id)
{
	write_all(texts, format("\n<e %s='%s'", has_id ? "id" : "n", new_word(texts)));
	write_change(texts, random_sides(), PICK("", " a='1'"), PICK("", " a='2'"));
	write_change(texts, random_sides(), PICK("", " b='1'"), PICK("", " b='2'"));
	write_all(texts, ">");
	if (depth == 0)
		write_words(texts);
	for (size_t n = depth ? 1 + random_below(4) : 0; n > 0; n--)
	{
		const char *lone = format("\n<f id='%s'/>", new_word(texts));
		bool adds = one_in(2);

		write_change(texts, random_sides(), adds ? "" : lone, adds ? lone : "");
		write_element(texts, (int) random_below(depth), one_in(2));
		if (texts->moving == NULL && depth == 1 && one_in(2))
			take_away(texts);
		write_all(texts, format("\n<g id='%s'/>", new_word(texts)));
	}
	write_all(texts, "</e>");
	if (texts->moving && depth == 1)
		put_down(texts);
}

static void
separate_changes_survive(void)
{
	Texts texts = {0};

	write_all(&texts, "<r>");
	write_element(&texts, 3, false);
	write_all(&texts, "</r>");
	require_merge(buf_text(&texts.of[XS_BASE]), buf_text(&texts.of[XS_THEIRS]),
				  buf_text(&texts.of[XS_MINE]), buf_text(&texts.of[XS_SIDES]));
}

/* Running text in which changes touch each other. */
typedef struct Dense
{
	Texts texts;
	bool spaced;	/* the next word has its space */
	bool ambiguous; /* words also come and go, and elements go, so a change has several readings */
} Dense;

static void
write_dense_word(Dense *dense)
{
	Texts *texts = &dense->texts;
	const char *space = dense->spaced ? "" : " ";
	const char *word = format("%s%s", space, new_word(texts));
	bool removes = dense->ambiguous && !dense->spaced && one_in(6);

	write_change(texts, one_in(2) ? random_below(4) : 0, word,
				 removes ? "" : format("%s%s", space, new_word(texts)));
	dense->spaced = false;
	if (dense->ambiguous && one_in(5))
		write_change(texts, 1 + random_below(3), "", format(" %s", new_word(texts)));
}

static void
write_dense_words(Dense *dense, int depth)
{
	Texts *texts = &dense->texts;

	for (size_t n = 2 - dense->ambiguous + random_below(3); n > 0; n--)
	{
		size_t who = dense->ambiguous ? random_below(4) : 1 + random_below(3);
		bool unwraps = dense->ambiguous && one_in(4);
		const char *name = new_word(texts);
		const char *tags[] = {format("<%s>", name), format("</%s>", name)};

		if (depth == 0 || one_in(2))
		{
			write_dense_word(dense);
			continue;
		}
		write_all(texts, dense->spaced ? "" : " ");
		dense->spaced = true;
		write_change(texts, who, unwraps ? tags[0] : "", unwraps ? "" : tags[0]);
		write_dense_words(dense, depth - 1);
		write_change(texts, who, unwraps ? tags[1] : "", unwraps ? "" : tags[1]);
	}
}

static Texts
dense_texts(bool ambiguous)
{
	Dense dense = {.spaced = true, .ambiguous = ambiguous};

	write_all(&dense.texts, "<r>");
	write_dense_words(&dense, 2);
	write_all(&dense.texts, "</r>");
	return dense.texts;
}

static void
wrapped_and_replaced_words_merge(void)
{
	Texts texts = dense_texts(false);

	require_merge(buf_text(&texts.of[XS_BASE]), buf_text(&texts.of[XS_THEIRS]),
				  buf_text(&texts.of[XS_MINE]), buf_text(&texts.of[XS_SIDES]));
}

static int
compare_texts(const void *a, const void *b)
{
	return strcmp(*(char *const *) a, *(char *const *) b);
}

/* Returns a document's words and its tags, in the order of the alphabet.  A tag ends no word. */
static char *
sorted_words(const char *xml)
{
	XS_ARRAY(char *) words = {0};
	XsBuf parts[2] = {{0}}; /* the text, and the tags */
	XsBuf out = {0};

	for (bool in_tag = false; *xml; in_tag = in_tag && *xml != '>', xml++)
		xs_buf_byte(&parts[in_tag |= *xml == '<'], *xml);
	for (char *word = strtok(format("%s %s", buf_text(&parts[0]), buf_text(&parts[1])), " <>");
		 word; word = strtok(NULL, " <>"))
		*XS_PUSH(words) = word;
	assume(words.items != NULL);
	qsort(words.items, words.count, sizeof(char *), compare_texts);
	for (size_t i = 0; i < words.count; i++)
		xs_buf_text(&out, format("%s ", words.items[i]));
	return buf_text(&out);
}

/* Changes that touch can be read in several ways, so they may conflict, or come in another order.
 */
static void
dense_changes_count_once(void)
{
	Texts texts = dense_texts(true);
	Merged merged = merge(buf_text(&texts.of[XS_BASE]), buf_text(&texts.of[XS_THEIRS]),
						  buf_text(&texts.of[XS_MINE]), XS_THEIRS);

	if (merged.conflicts.count == 0)
		require_same(sorted_words(merged.xml), sorted_words(buf_text(&texts.of[XS_SIDES])),
					 format("%s\nresult %s", merged.context, merged.xml));
}

#define OLD_IDS 7
#define IDS 10

/* A document of elements with ids.  The first is the document element. */
typedef struct Tree
{
	int parents[IDS]; /* -1 for an element that it lacks */
	uint64_t ranks[IDS];
	bool edited[IDS];
} Tree;

static bool
lies_in(const Tree *tree, int id, int outer)
{
	while (id > 0 && id != outer)
		id = tree->parents[id];
	return id == outer;
}

/* Moves, adds, removes or edits an element.  Both sides take new ids from the same few. */
static void
change_tree(Tree *tree)
{
	int id = 1 + (int) random_below(IDS - 1);
	int parent = (int) random_below(IDS);

	if (one_in(3))
		tree->edited[id] = true;
	else if (one_in(4))
		tree->parents[id] = -1;
	else if (lies_in(tree, parent, 0) && !lies_in(tree, parent, id))
	{
		tree->parents[id] = parent;
		tree->ranks[id] = random_below(3);
	}
}

static char *
tree_text(const Tree *tree, int id, const char *edit)
{
	char *text = format("<e id='%d'>%s", id, tree->edited[id] ? format("<%s%d/>", edit, id) : "");

	for (uint64_t rank = 0; rank < 3; rank++)
		for (int child = 1; child < IDS; child++)
			if (tree->parents[child] == id && tree->ranks[child] == rank)
				text = format("%s%s", text, tree_text(tree, child, edit));
	return format("%s</e>", text);
}

static int
occurrences(const char *text, const char *part)
{
	return (text = strstr(text, part)) ? 1 + occurrences(text + 1, part) : 0;
}

static void
moved_elements_stay_single(void)
{
	static const char *const edits[] = {"theirs", "mine", "base"};
	Tree trees[XS_SIDES] = {0};
	const char *texts[XS_SIDES];

	for (int id = 1; id < IDS; id++)
		trees[XS_BASE].parents[id] = id < OLD_IDS ? (int) random_below(id) : -1;
	for (XsSide side = 0; side < XS_SIDES; side++)
	{
		trees[side] = trees[XS_BASE];
		for (size_t n = side == XS_BASE ? 0 : 1 + random_below(5); n > 0; n--)
			change_tree(&trees[side]);
		texts[side] = tree_text(&trees[side], 0, edits[side]);
	}

	XsSide winner = one_in(2);
	Merged merged = merge(texts[XS_BASE], texts[XS_THEIRS], texts[XS_MINE], winner);
	const char *context =
		format("%s\nresult %s\nwinner %s", merged.context, merged.xml, edits[winner]);

	for (int id = 1; id < IDS; id++)
	{
		bool has[] = {lies_in(&trees[XS_THEIRS], id, 0), lies_in(&trees[XS_MINE], id, 0)};
		bool stays = id < OLD_IDS ? has[0] && has[1] : has[0] || has[1];
		int count = occurrences(merged.xml, format("id=\"%d\"", id));

		require(merged.conflicts.count > 0 ? count <= 1 && count >= (has[0] && has[1])
										   : count == stays,
				"element %d is there %d times\n%s", id, count, context);
		for (XsSide side = 0; side < XS_BASE; side++)
			if (has[side] && trees[side].edited[id] &&
				(side == winner || merged.conflicts.count == 0))
				require(occurrences(merged.xml, format("<%s%d/>", edits[side], id)) == 1,
						"an edit of element %d is lost or doubled\n%s", id, context);
	}
}

static void
deepest_document(void)
{
	const char *open = repeat("<a>", XS_MAX_DEPTH);
	const char *close = repeat("</a>", XS_MAX_DEPTH);
	Merged merged = merge(format("%sx y%s", open, close), format("%sX y%s", open, close),
						  format("%sx Y%s", open, close), XS_THEIRS);

	assume(strstr(merged.xml, ">X Y<") != NULL);
}

int
main(void)
{
	tap_case("changes that merge", changes_that_merge);
	tap_case("changes that conflict, and what each winner gets", changes_that_conflict);
	tap_case("the deepest document", deepest_document);
	tap_property("with no change on one side, or equal ones, the other is the result", 60,
				 one_side_is_the_result);
	tap_property("any two edits give a sound document", 100, any_edits_give_a_document);
	tap_property("changes that do not conflict all survive", 200, separate_changes_survive);
	tap_property("words that either side or both wrap or replace all merge", 150,
				 wrapped_and_replaced_words_merge);
	tap_property("changes side by side are neither lost nor doubled", 300,
				 dense_changes_count_once);
	tap_property("elements with ids are neither lost nor doubled, whoever wins", 300,
				 moved_elements_stay_single);
	return tap_done();
}
