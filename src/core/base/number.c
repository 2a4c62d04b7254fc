/*
 * number.c
 *	  Conversions between numbers and strings.
 *
 * The C library does the hard cases.  It is never shown a decimal point, which a locale may change.
 */
#include "core/base/number.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* Rounding to a double depends on no digit after these, other than whether one is non-zero. */
#define SIGNIFICANT 800

static double
read_long(XsBytes text, size_t decimals)
{
	char digits[SIGNIFICANT + 32];
	size_t len = 0;
	long exponent = -(long) decimals;

	for (size_t i = 0; i < text.len; i++)
	{
		char c = (char) text.data[i];

		if (c == '.' || (c == '0' && len == 0))
			continue;
		if (len < SIGNIFICANT)
			digits[len++] = c;
		else
		{
			exponent++;
			if (c != '0')
				digits[len - 1] = '1';
		}
	}
	(void) snprintf(digits + len, 32, "e%ld", exponent);
	return len ? strtod(digits, NULL) : 0;
}

double
xs_number_read(XsBytes text)
{
	text = xs_trim(text);

	bool negative = text.len && text.data[0] == '-';
	bool point = false;
	uint64_t mantissa = 0;
	double scale = 1;
	size_t decimals = 0;

	text = xs_tail(text, negative);
	for (size_t i = 0; i < text.len; i++)
	{
		if (text.data[i] == '.' && !point)
			point = true;
		else if (!xs_is_digit(text.data[i]))
			return NAN;
		else
		{
			mantissa = mantissa * 10 + (text.data[i] - '0');
			decimals += point;
			scale *= point ? 10 : 1;
		}
	}
	if (text.len == (size_t) point)
		return NAN;

	/* With few digits both operands are exact, and the division rounds correctly. */
	double number = text.len <= DBL_DIG ? (double) mantissa / scale : read_long(text, decimals);

	return negative ? -number : number;
}

/*
 * The digits of a positive number to a precision, and the power of ten of the first.  With up, the
 * last digit is one more than the nearest, unless that would carry.
 */
static size_t
round_to(double number, int precision, bool up, char *digits, long *exponent)
{
	char printed[48];
	const char *c = printed;
	size_t len = 0;

	(void) snprintf(printed, sizeof(printed), "%.*e", precision - 1, number);
	for (; *c != 'e'; c++)
		if (xs_is_digit((uint8_t) *c))
			digits[len++] = *c;
	*exponent = strtol(c + 1, NULL, 10);
	if (up && len && digits[len - 1] < '9')
		digits[len - 1]++;
	while (len > 1 && digits[len - 1] == '0')
		len--;
	(void) snprintf(digits + len, 24, "e%ld", *exponent - (long) len + 1);
	return len;
}

static void
write_positive(XsBuf *out, double number)
{
	char digits[48];
	long exponent;
	long len;
	int precision = number < DBL_MIN ? 1 : DBL_DIG;

	/* Doubles are denser below a power of two, so there the nearest digits may not be enough. */
	bool lopsided = frexp(number, &(int){0}) == 0.5;

	do
	{
		len = (long) round_to(number, precision, false, digits, &exponent);
		if (lopsided && strtod(digits, NULL) < number)
			len = (long) round_to(number, precision, true, digits, &exponent);
	} while (precision++ < DBL_DIG + 2 && strtod(digits, NULL) != number);

	for (long place = XS_MAX(exponent, 0); place >= XS_MIN(exponent - len + 1, 0); place--)
	{
		long i = exponent - place;

		if (place == -1)
			xs_buf_byte(out, '.');
		xs_buf_byte(out, i >= 0 && i < len ? digits[i] : '0');
	}
}

void
xs_number_write(XsBuf *out, double number)
{
	if (isnan(number))
		xs_buf_text(out, "NaN");
	else if (fabs(number) < 1e15 && number == floor(number))
		xs_buf_integer(out, (int64_t) number);
	else
	{
		if (number < 0)
			xs_buf_byte(out, '-');
		if (isinf(number))
			xs_buf_text(out, "Infinity");
		else
			write_positive(out, fabs(number));
	}
}

XsDecimal
xs_decimal(double number)
{
	double scale = 1;
	char digits[48];
	long exponent;

	/* Both operands of the division are exact, so it gives what reading those digits would. */
	for (int decimals = 0; decimals <= DBL_DIG && number * scale < 1e15; decimals++)
	{
		double whole = rint(number * scale);

		if (whole / scale == number)
			return (XsDecimal){(uint64_t) whole, -decimals};
		scale *= 10;
	}

	size_t len = round_to(number, DBL_DIG + 2, false, digits, &exponent);
	XsDecimal decimal = {0, (int) (exponent - (long) len + 1)};

	for (size_t i = 0; i < len; i++)
		decimal.digits = decimal.digits * 10 + (digits[i] - '0');
	return decimal;
}
