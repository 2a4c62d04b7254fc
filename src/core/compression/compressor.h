/*
 * compressor.h
 *	  Compresses a document's values with its symbol tables, and adds tables as needed.
 *
 * A compressed value is the number of a table and then codes.  Tables never change, and last as
 * long as their document.  Those with an even number are for short values, and have no words.  They
 * stay small, so a lookup by a name or an id does not wait for a large table to be read.
 */
#ifndef XS_COMPRESSION_COMPRESSOR_H
#define XS_COMPRESSION_COMPRESSOR_H

#include "core/compression/encoder.h"
#include "core/storage/page.h"

/* A shorter value has too little to gain.  A longer one is left to the methods for long values. */
#define XS_SHORTEST_COMPRESSED 6
#define XS_LONGEST_COMPRESSED 16384

/* Tables are chosen anew for about so many bytes of runs, which is a good sample for words. */
#define XS_COMPRESSION_STEP XS_MEGABYTE

/* Where a document's tables are kept.  What a function returns is good until the next call. */
typedef struct XsSymbolStore
{
	/* These return NULL if there is no table with the number. */
	const XsSymbolTable *(*table)(struct XsSymbolStore *store, int number);
	const XsEncoder *(*encoder)(struct XsSymbolStore *store, int number);

	/* Adds a table, in its stored form. */
	void (*add)(struct XsSymbolStore *store, int number, XsBytes stored);
} XsSymbolStore;

/* The table in use for short or for long values. */
typedef struct XsSymbolChoice
{
	int number;	  /* -1 if there is none */
	double ratio; /* to which it compressed the values that it was chosen for */
} XsSymbolChoice;

typedef struct XsCompressor
{
	XsDecompressor decompressor;
	XsSymbolStore *store;
	XsSymbolChoice choices[2];
	XsBuf text;
	XsBuf codes;
} XsCompressor;

extern void xs_compressor_begin(XsCompressor *compressor, XsSymbolStore *store);

/*
 * Chooses the tables for the values of some runs, and trains new ones if that pays.  There may be
 * "scale" times as much to compress in all.  Returns false if some values have no table, because
 * they are too few to train the first.
 */
extern bool xs_compressor_adapt(XsCompressor *compressor, const XsBytes *runs, size_t count,
								double scale);

/* Adds a run's records to a packer, with the values compressed where the chosen tables can. */
extern void xs_compressor_pack(XsCompressor *compressor, XsBytes run, XsPacker *packer);

/* Returns whether a record has a value that might be compressed, and is not. */
static inline bool
xs_is_compressible(const XsRecord *record)
{
	return record->value.len >= XS_SHORTEST_COMPRESSED &&
		   record->value.len <= XS_LONGEST_COMPRESSED && xs_kind_has_text(record->kind) &&
		   !xs_is_compressed(record);
}

/*
 * Returns what is wrong with the compressed values of an otherwise sound run or image, or NULL.
 * The array has the document's tables by their numbers, and NULL for the others.
 */
extern const char *xs_compressed_fault(XsBytes run, XsSymbolTable *const tables[XS_SYMBOL_TABLES]);

#endif
