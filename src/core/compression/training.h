/*
 * training.h
 *	  Finds the symbols and words that compress a sample of text best.
 */
#ifndef XS_COMPRESSION_TRAINING_H
#define XS_COMPRESSION_TRAINING_H

#include "core/compression/encoder.h"

/*
 * Makes a table that suits some texts.  It gets those words that repay their room in the table if
 * there is "scale" times as much such text to compress; with a scale of 0 it gets none.
 */
extern XsSymbolTable *xs_symbols_train(const XsBytes *texts, size_t count, double scale);

/* Returns a number from 0 to 1 that lets a sample pick items evenly, whatever their period. */
static inline double
xs_sample_rank(size_t index)
{
	uint64_t mixed = index * 0x9E3779B97F4A7C15U;

	return (double) ((mixed ^ mixed >> 32) * 0x9E3779B97F4A7C15U >> 32) / 0x1p32;
}

#endif
