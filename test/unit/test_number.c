/*
 * test_number.c
 *	  Numbers to strings and back, against the C library.
 */
#include <math.h>
#include <stdlib.h>

#include "core/storage/value_index.h"
#include "core/base/number.h"
#include "tap.h"

static char *
written(double number)
{
	XsBuf out = {0};

	xs_number_write(&out, number);
	return buf_text(&out);
}

static int
significant_digits(const char *text)
{
	int count = 0;
	int zeroes = 0;

	for (; *text; text++)
		if (*text == '0')
			zeroes += count > 0;
		else if (xs_is_digit(*text))
			count += zeroes + 1, zeroes = 0;
	return count;
}

static void
writing(void)
{
	uint64_t bits = random_bits();
	double number = (double) random_below(100000) / 1000;

	if (one_in(2))
		memcpy(&number, &bits, sizeof(number));
	else if (one_in(2))
		number = ldexp(1, (int) random_below(2098) - 1074);
	if (!isfinite(number))
		return;

	const char *text = written(number);
	int digits = significant_digits(text);

	require(strspn(text, "-.0123456789") == strlen(text) && strtod(text, NULL) == number &&
				xs_number_read(xs_cstring(text)) == number,
			"%a is written as %s", number, text);
	require(digits < 2 || strtod(format("%.*e", digits - 2, number), NULL) != number,
			"%s has a digit too many", text);
}

static char *
random_digits(void)
{
	size_t len = random_below(one_in(10) ? 1000 : 12);
	char *digits = repeat("0", len);

	for (size_t i = one_in(4) ? random_below(len) : 0; i < len; i++)
		digits[i] = (char) ('0' + random_below(10));
	return digits;
}

static void
reading(void)
{
	const char *whole = random_digits();
	const char *fraction = random_digits();
	const char *text = format("%s%s.%s", one_in(3) ? "-" : "", whole, fraction);

	if (whole[0] || fraction[0])
		require(xs_number_read(xs_cstring(text)) == strtod(text, NULL), "%s", text);
	else
		assume(isnan(xs_number_read(xs_cstring(text))));
}

static void
special_values(void)
{
	static const char *const not_numbers[] = {"",	 " ",	"-",   "+1",  "1e3",	 "1 2",
											  "- 1", "1..", "0x1", "NaN", "Infinity"};

	for (size_t i = 0; i < XS_COUNT(not_numbers); i++)
		require(isnan(xs_number_read(xs_cstring(not_numbers[i]))), "\"%s\"", not_numbers[i]);
	assume(xs_number_read(XS_LITERAL("\t\r\n -.5 ")) == -0.5);
	require_same(format("%s %s %s %s %s", written(NAN), written(INFINITY), written(-INFINITY),
						written(-0.0), written(1e15)),
				 "NaN Infinity -Infinity 0 1000000000000000", "special values");
	require_same(written(0x1p-44), "0.00000000000005684341886080802", "digits above the nearest");
}

/* 2^53 + 1 lies halfway between two doubles, so a digit however far down decides. */
static void
far_digits(void)
{
	const char *halfway = format("9007199254740993.%s", repeat("0", 2000));

	assume(xs_number_read(xs_cstring(halfway)) == 9007199254740992.0);
	assume(xs_number_read(xs_cstring(format("%s1", halfway))) == 9007199254740994.0);
}

static void
index_values(void)
{
	assume(xs_index_string(XS_LITERAL(" 07.0 ")).number == 7);
	assume(!signbit(xs_index_string(XS_LITERAL("-0")).number));
	assume(xs_index_string(xs_cstring(repeat("9", 400))).number == INFINITY);
	assume(xs_index_string(XS_LITERAL("1e3")).hash != 0);
}

static double
random_number(void)
{
	uint64_t bits = random_bits();
	double number = (double) (bits >> random_below(64)) / pow(10, (double) random_below(20));

	if (one_in(3))
		memcpy(&number, &bits, sizeof(number));
	else if (one_in(4))
		number = pow(10, (double) random_below(640) - 328);
	return isnan(number) ? 0 : one_in(2) ? number : -number;
}

static void
index_order(void)
{
	const XsView view = {0};
	double numbers[2] = {random_number(), random_number()};
	XsBytes nodes[2] = {XS_LITERAL("\x01\x15\x18"), XS_LITERAL("\x01\x14")};
	XsKey keys[2];
	XsKey node;

	if (one_in(2))
		numbers[1] = nextafter(numbers[0], numbers[1]);
	for (int i = 0; i < 2; i++)
	{
		xs_index_key(&keys[i], &view, XS_ATTRIBUTE, 0, xs_index_number(numbers[i]), nodes[i]);
		xs_index_node(&node, xs_key(&keys[i]));
		require(xs_equal(xs_key(&node), nodes[i]), "the code of %a has no clear end", numbers[i]);
		assume(memchr(keys[i].data, 0xFF, keys[i].len) == NULL);
		assume(keys[i].data[XS_INDEX_NAME_PREFIX] > XS_INDEX_TAG_STRING);
	}
	require((xs_compare(xs_key(&keys[0]), xs_key(&keys[1])) < 0) == (numbers[0] < numbers[1]),
			"%a and %a are out of order", numbers[0], numbers[1]);
}

int
main(void)
{
	tap_property("a number is written with just enough digits", 5000, writing);
	tap_property("a decimal is rounded correctly", 5000, reading);
	tap_case("special values", special_values);
	tap_case("digits far down", far_digits);
	tap_case("equal numbers have one index value", index_values);
	tap_property("index keys sort as their numbers do", 20000, index_order);
	return tap_done();
}
