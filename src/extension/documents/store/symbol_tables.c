/*
 * symbol_tables.c
 *	  Reads and adds symbol tables, and keeps those that were read for the session's later calls.
 *
 * A committed table never changes, so the cache needs no invalidation.  But a number can come to
 * mean another table in two ways.  The transaction that added one may roll back, so a table of the
 * session's own is trusted only while that transaction runs.  Or the document may be restored from
 * a copy that has gone its own way; its row is then a new one, so that row's xmin is in the key.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "core/compression/repack.h"
#include "extension/documents/store/symbol_tables.h"

/* A full cache is emptied.  A table takes 4 kB, or up to 400 kB with words. */
#define CACHE_BYTES ((size_t) 16 * XS_MEGABYTE)

typedef struct CacheKey
{
	int64 document;
	int64 born;
	TransactionId document_xmin;
	int32 number;
} CacheKey;

typedef struct CachedTable
{
	CacheKey key;
	TransactionId uncommitted; /* the session's own transaction that added it, or none */
	XsSymbolTable *table;
	XsEncoder *encoder; /* made on first use */
} CachedTable;

static MemoryContext cache_context;
static HTAB *cache;
static uint64 cache_generation; /* changes when the cache is emptied */

typedef struct SymbolTables
{
	XsSymbolStore symbols;
	XsCompressor compressor;
	const Document *document;
	Snapshot snapshot;
	TableScan *scan;					  /* made on first use */
	CachedTable *found[XS_SYMBOL_TABLES]; /* good while this is the cache's generation */
	uint64 generation;
} SymbolTables;

static void
empty_cache(void)
{
	if (cache_context == NULL)
		cache_context = AllocSetContextCreate(TopMemoryContext, "xmlsync symbol tables",
											  ALLOCSET_START_SMALL_SIZES);
	cache = NULL;
	cache_generation++;
	MemoryContextReset(cache_context);
	cache = hash_create("xmlsync symbol tables", 16,
						&(HASHCTL){.keysize = sizeof(CacheKey),
								   .entrysize = sizeof(CachedTable),
								   .hcxt = cache_context},
						HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
}

/* Puts the table in a scan's row into the cache. */
static CachedTable *
cache_row(TableScan *scan, const CacheKey *key)
{
	XsBytes stored = scan_bytes(scan, SYMBOL_TABLE_SYMBOLS);
	TransactionId xmin = scan_row_xmin(scan);

	if (cache == NULL || MemoryContextMemAllocated(cache_context, true) > CACHE_BYTES)
		empty_cache();

	MemoryContext caller = MemoryContextSwitchTo(cache_context);
	XsSymbolTable *table = xs_symbols_read(stored);

	MemoryContextSwitchTo(caller);
	if (table == NULL)
		xs_fail(XS_CORRUPT, "malformed symbol table");

	CachedTable *cached = hash_search(cache, key, HASH_ENTER, NULL);

	*cached = (CachedTable){
		*key, TransactionIdIsCurrentTransactionId(xmin) ? xmin : InvalidTransactionId, table, NULL};
	return cached;
}

/* Returns a table from the cache, or else from its row, or NULL. */
static CachedTable *
fetch(SymbolTables *tables, int number)
{
	const Document *document = tables->document;
	CacheKey key = {document->id, document->born, document->xmin, number};
	CachedTable *cached = cache ? hash_search(cache, &key, HASH_FIND, NULL) : NULL;

	if (cached && (!TransactionIdIsValid(cached->uncommitted) ||
				   TransactionIdIsCurrentTransactionId(cached->uncommitted)))
		return cached;
	if (tables->scan == NULL)
		tables->scan = scan_make(document->store, INDEX_SYMBOL_TABLE, tables->snapshot);
	scan_where_int8(tables->scan, SYMBOL_TABLE_DOCUMENT, BTEqualStrategyNumber, document->id);
	scan_where_int8(tables->scan, SYMBOL_TABLE_NUMBER, BTEqualStrategyNumber, number);
	scan_start(tables->scan);
	cached = scan_next(tables->scan, ForwardScanDirection) ? cache_row(tables->scan, &key) : NULL;
	scan_stop(tables->scan);
	return cached;
}

static inline CachedTable *
find(SymbolTables *tables, int number)
{
	Assert(number >= 0 && number < XS_SYMBOL_TABLES);
	if (tables->found[number] && tables->generation == cache_generation)
		return tables->found[number];

	CachedTable *cached = fetch(tables, number);

	if (tables->generation != cache_generation)
		memset(tables->found, 0, sizeof(tables->found));
	tables->generation = cache_generation;
	return tables->found[number] = cached;
}

static const XsSymbolTable *
find_table(XsSymbolStore *symbols, int number)
{
	const CachedTable *cached = find((SymbolTables *) symbols, number);

	return cached ? cached->table : NULL;
}

static const XsEncoder *
find_encoder(XsSymbolStore *symbols, int number)
{
	CachedTable *cached = find((SymbolTables *) symbols, number);

	if (cached && cached->encoder == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(cache_context);

		cached->encoder = xs_encoder_make(cached->table);
		MemoryContextSwitchTo(caller);
	}
	return cached ? cached->encoder : NULL;
}

static void
add_table(XsSymbolStore *symbols, int number, XsBytes stored)
{
	const Document *document = ((SymbolTables *) symbols)->document;
	Row row = {.values = {
				   [SYMBOL_TABLE_DOCUMENT] = Int64GetDatum(document->id),
				   [SYMBOL_TABLE_NUMBER] = Int64GetDatum(number),
				   [SYMBOL_TABLE_SYMBOLS] = bytes_datum(stored),
			   }};

	Assert(document_locked_by_me(document, LockTupleNoKeyExclusive));
	table_add(document->store, TABLE_SYMBOL_TABLE, &row);
}

static XsCompressor *
make_compressor(const Document *document, Snapshot snapshot)
{
	SymbolTables *tables = palloc(sizeof(SymbolTables));

	*tables = (SymbolTables){
		{find_table, find_encoder, add_table}, .document = document, .snapshot = snapshot};
	xs_compressor_begin(&tables->compressor, &tables->symbols);
	return &tables->compressor;
}

XsDecompressor *
symbol_tables_decompressor(const Document *document, Snapshot snapshot)
{
	return &make_compressor(document, snapshot)->decompressor;
}

/* Under the lock nobody else adds a table, and this snapshot shows those added here at once. */
XsCompressor *
symbol_tables_compressor(const Document *document)
{
	Assert(document_locked_by_me(document, LockTupleNoKeyExclusive));
	return OidIsValid(store_table_oid(TABLE_SYMBOL_TABLE)) ? make_compressor(document, SnapshotSelf)
														   : NULL;
}

void
symbol_tables_repack(const Document *document, XsView *draft)
{
	XsCompressor *compressor =
		xs_draft_overflows(draft) ? symbol_tables_compressor(document) : NULL;

	if (compressor)
		xs_repack_draft(draft, compressor);
}

const char *
symbol_tables_read(const Document *document, Snapshot snapshot,
				   XsSymbolTable *tables[XS_SYMBOL_TABLES])
{
	const char *fault = NULL;

	memset(tables, 0, XS_SYMBOL_TABLES * sizeof(XsSymbolTable *));
	if (!OidIsValid(store_table_oid(TABLE_SYMBOL_TABLE)))
		return NULL;

	TableScan *scan = scan_document(document->store, INDEX_SYMBOL_TABLE, snapshot, document->id);

	while (scan_next(scan, ForwardScanDirection))
	{
		int64 number = scan_int8(scan, SYMBOL_TABLE_NUMBER);

		if (number < 0 || number >= XS_SYMBOL_TABLES ||
			(tables[number] = xs_symbols_read(scan_bytes(scan, SYMBOL_TABLE_SYMBOLS))) == NULL)
			fault = psprintf("symbol table " INT64_FORMAT " is malformed", number);
	}
	scan_stop(scan);
	return fault;
}
