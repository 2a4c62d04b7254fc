/*
 * symbol_tables.h
 *	  The table that holds the documents' symbol tables.
 */
#ifndef DOCUMENTS_SYMBOL_TABLES_H
#define DOCUMENTS_SYMBOL_TABLES_H

#include "core/compression/compressor.h"
#include "core/storage/view.h"
#include "extension/documents/store/document.h"

/* Makes a decompressor for the runs of a document that a snapshot shows. */
extern XsDecompressor *symbol_tables_decompressor(const Document *document, Snapshot snapshot);

/*
 * Makes a compressor for a document whose lock the caller holds.  Returns NULL if the extension is
 * not yet updated to a release that compresses.
 */
extern XsCompressor *symbol_tables_compressor(const Document *document);

/* Compresses the values in those pages of a draft that have overflowed, before it is saved. */
extern void symbol_tables_repack(const Document *document, XsView *draft);

/* Reads a document's tables by their numbers, without the cache.  Returns a fault, or NULL. */
extern const char *symbol_tables_read(const Document *document, Snapshot snapshot,
									  XsSymbolTable *tables[XS_SYMBOL_TABLES]);

#endif
