/*
 * number.h
 *	  Conversions between numbers and strings, by the rules of XPath 1.0 and in any locale.
 */
#ifndef XS_BASE_NUMBER_H
#define XS_BASE_NUMBER_H

#include "core/base/bytes.h"

/* NaN unless the text is a decimal number: no exponent, no plus sign. */
extern double xs_number_read(XsBytes text);

/* As few digits as tell the number from every other, and never an exponent. */
extern void xs_number_write(XsBuf *out, double number);

/* The number that is digits times ten to the power of exponent. */
typedef struct XsDecimal
{
	uint64_t digits; /* at most 17 */
	int exponent;
} XsDecimal;

/*
 * Returns a decimal number that is read as this one, which is positive and finite.  The value
 * index stores the result, so it must stay the same in every release.
 */
extern XsDecimal xs_decimal(double number);

#endif
