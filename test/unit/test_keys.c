/*
 * test_keys.c
 *	  Sibling keys and node ids.
 */
#include "core/base/radix_sort.h"
#include "document.h"
#include "tap.h"

#define LARGEST ((INT64_C(1) << 53) - 1)

typedef struct Position
{
	int64_t integers[3];
	size_t count;
	const char *text;
} Position;

/* Often next to a power of two, or to where the code changes its length. */
static int64_t
random_integer(void)
{
	int64_t near[] = {0, 0, 44, 3116, INT64_C(1) << random_below(53), LARGEST - 2};
	int64_t value = near[random_below(XS_COUNT(near))];

	value += (int64_t) random_below(5) - 2;
	return one_in(3) ? -value : value;
}

static Position
random_position(void)
{
	Position position = {.count = 1 + random_below(3), .text = ""};

	for (size_t i = 0; i < position.count; i++)
	{
		position.integers[i] = one_in(2) ? (int64_t) random_below(2) : random_integer();
		position.text =
			format("%s%s%lld", position.text, i ? "," : "", (long long) position.integers[i]);
	}
	position.text = format("%s%s", position.text, PICK("", "", "_1", "_zz", "_2gosa7pa2gv"));
	return position;
}

static int
compare_positions(const Position *a, const Position *b)
{
	for (size_t i = 0; i < a->count && i < b->count; i++)
		if (a->integers[i] != b->integers[i])
			return a->integers[i] < b->integers[i] ? -1 : 1;
	return (a->count > b->count) - (a->count < b->count);
}

static XsBytes
key_of(const char *path)
{
	XsKey key = {0};

	require(xs_id_read_path(xs_cstring(path), &key), "%s is refused", path);
	return xs_bytes(text_of(xs_key(&key)), key.len);
}

static void
order(void)
{
	Position a = random_position();
	Position b = random_position();
	int expected = compare_positions(&a, &b);

	if (expected == 0)
		return;

	const char *low = (expected < 0 ? a : b).text;
	const char *high = (expected < 0 ? b : a).text;
	XsKey between;

	require(xs_compare(key_of(format("1.%s.9", low)), key_of(format("1.%s", high))) < 0, "%s < %s",
			low, high);
	assume(xs_compare(key_of(format("1.@%s", high)), key_of(format("1.%s", low))) < 0);
	assume(xs_compare(key_of("1.:z"), key_of(format("1.@%s", low))) < 0);
	xs_key_between(&between, XS_ROOT_KEY, false, key_of(low), key_of(high), 7);
	require(xs_key_valid(xs_key(&between)) && xs_key_depth(xs_key(&between)) == 1 &&
				xs_compare(key_of(low), xs_key(&between)) < 0 &&
				xs_compare(xs_key(&between), key_of(high)) < 0,
			"%s is not between %s and %s", path_of(xs_key(&between)), low, high);
}

static void
round_trip(void)
{
	const char *parent = random_position().text;
	const char *last = random_position().text;
	const char *id = format("z0.%s.%s", parent, PICK(last, format("@%s", last), ":", ":a.b"));
	XsBuf text = {0};
	int64_t born;
	XsKey key;

	require(xs_id_read(xs_cstring(id), &born, &key) && born == 35 * 36, "%s is refused", id);
	xs_id_write(&text, born, xs_key(&key));
	require_same(buf_text(&text), id, "id");
	assume(xs_equal(xs_key_parent(xs_key(&key)), key_of(parent)));
	assume(xs_key_valid(xs_key(&key)) == (strchr(id, ':') == NULL));
}

static void
lists_of_paths(void)
{
	XsBytes previous = XS_EMPTY;
	XsKey read = {0};

	for (int i = 0; i < 20; i++)
	{
		const char *path = PICK("1", "2");
		XsBuf text = {0};

		while (!one_in(3))
			path = format("%s.%s", path, PICK("1", "1", "1,1", "1_1", "100"));

		XsBytes key = key_of(format("%s%s", path, PICK("", "", ".@1", ".:p", ".:p.q")));

		xs_id_write_path(&text, key, previous);
		require(xs_id_read_path(xs_buf_bytes(&text), &read) && xs_equal(xs_key(&read), key),
				"%s after %s", path_of(key), path_of(previous));
		previous = key;
	}
}

static void
non_canonical_ids(void)
{
	static const char *const ids[] = {"",
									  ".",
									  "0",
									  "0a",
									  "A",
									  "a.",
									  "a..1",
									  "a.1.",
									  "a.01",
									  "a.-0",
									  "a.+1",
									  "a.-",
									  "a.1,",
									  "a.,1",
									  "a.1_",
									  "a.1_0",
									  "a.1_A",
									  "a.1_1_1",
									  "a.1_1,2",
									  "a._1",
									  "a.@",
									  "a.@@1",
									  "a.1.@1.1",
									  "a.1.@1.:p",
									  "a. 1",
									  "a.1 ",
									  "a.9007199254740992",
									  "a.1_2gosa7pa2gw",
									  "2gosa7pa2gw"};
	int64_t born;
	XsKey key;

	for (size_t i = 0; i < XS_COUNT(ids); i++)
		require(!xs_id_read(xs_cstring(ids[i]), &born, &key), "\"%s\" is accepted", ids[i]);
	assume(!xs_id_read(XS_LITERAL("a.1.:p\0q"), &born, &key));
}

/* Each new key takes the place of one bound, so the next insert is beside it. */
static size_t
longest_of_run(XsBytes left, XsBytes right, bool upwards)
{
	XsKey low;
	XsKey high;
	XsKey key;
	size_t longest = 0;

	xs_key_set(&low, left);
	xs_key_set(&high, right);
	for (int i = 0; i < 20000; i++)
	{
		xs_key_between(&key, XS_ROOT_KEY, false, xs_key(&low), xs_key(&high), 1);
		assume(xs_compare(xs_key(&low), xs_key(&key)) < 0);
		assume(high.len == 0 || xs_compare(xs_key(&key), xs_key(&high)) < 0);
		longest = XS_MAX(longest, key.len);
		xs_key_set(upwards ? &low : &high, xs_key(&key));
	}
	return longest;
}

static void
growth(void)
{
	assume(longest_of_run(XS_EMPTY, XS_EMPTY, true) <= 6);
	assume(longest_of_run(XS_EMPTY, XS_EMPTY, false) <= 6);
	assume(longest_of_run(key_of("1"), key_of("2"), true) <= 7);
	assume(longest_of_run(key_of("1"), key_of("2"), false) <= 7);
	assume(longest_of_run(key_of("1"), key_of("1,1_5"), true) <= 8);
}

static void
changing_the_last_integer(void)
{
	XsKey key;

	xs_key_set(&key, key_of("1_5.4,43_2k"));
	xs_key_advance(&key);
	require_same(path_of(xs_key(&key)), "1_5.4,44_2k", "advanced");
	xs_key_restamp(&key, 35);
	require_same(path_of(xs_key(&key)), "1_5.4,44_z", "restamped");
	assume(xs_key_stamped(xs_key(&key), 5) == key_of("1_5").len);
	assume(xs_key_stamped(xs_key(&key), 6) == 0);
}

static void
read_path(void *path)
{
	key_of(path);
}

static void
longest_key(void)
{
	assume(key_of(format("1%s", repeat(".1", XS_MAX_NODE_KEY - 2))).len == XS_MAX_NODE_KEY);
	require_error(read_path, format("1%s", repeat(".1", XS_MAX_NODE_KEY - 1)), XS_LIMIT,
				  "node key");
}

typedef struct Numbered
{
	XsBytes key;
	size_t number;
} Numbered;

/* Each key extends a start of an earlier one, so many are equal, or differ only far in. */
static void
sorting(void)
{
	size_t count = random_below(1500);
	size_t kept = one_in(2) ? 3 : 200;
	Numbered *ours = xs_alloc((count + 1) * sizeof(Numbered));
	Numbered *merged = xs_alloc((count + 1) * sizeof(Numbered));

	for (size_t i = 0; i < count; i++)
	{
		XsBytes earlier = i ? ours[i - 1 - random_below(XS_MIN(i, kept))].key : XS_EMPTY;
		size_t cut = random_below(3);
		XsBuf key = {0};

		xs_buf_add(&key, xs_head(earlier, earlier.len - XS_MIN(cut, earlier.len)));
		for (size_t more = random_below(5); more > 0; more--)
			xs_buf_byte(&key, one_in(2) ? 0 : (uint8_t) random_bits());
		ours[i] = merged[i] = (Numbered){xs_buf_bytes(&key), i};
	}
	xs_radix_sort(ours, count, sizeof(Numbered));
	xs_sort(merged, count, sizeof(Numbered), xs_order_bytes);
	for (size_t i = 0; i < count; i++)
		require(ours[i].number == merged[i].number, "the orders differ at %zu of %zu", i, count);
}

int
main(void)
{
	tap_property("keys sort as their positions, with room between", 3000, order);
	tap_property("an id is written as it was read", 1000, round_trip);
	tap_property("a path can be read against the one before", 100, lists_of_paths);
	tap_case("an id has one spelling", non_canonical_ids);
	tap_case("a run of inserts grows keys logarithmically", growth);
	tap_case("advancing and restamping", changing_the_last_integer);
	tap_case("both sides of the limit on keys", longest_key);
	tap_property("the radix sort agrees with the merge sort", 20, sorting);
	return tap_done();
}
