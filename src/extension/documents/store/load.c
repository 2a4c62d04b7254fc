/*
 * load.c
 *	  The first version of a document, written as it is parsed.
 *
 * Nodes arrive in key order and go straight into rows.  Index keys do not, and pass through a sort
 * that spills to disk, so the memory that a load needs does not depend on the document's size.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/tuplesort.h"
#include "utils/typcache.h"

#include "core/xml/build.h"
#include "core/storage/value_index.h"
#include "extension/documents/store/run_table.h"
#include "extension/pg/compat.h"

#define SORT_KILOBYTES (32 * 1024)

typedef struct Loader
{
	XsPacker packer;
	XsIndexer indexer;
	Tuplesortstate *sort;
	int64 nodes;
} Loader;

/* The sort compares the first eight bytes quickly, so the constant space byte is left off. */
static void
sort_index_key(void *arg, XsBytes key)
{
	union
	{
		int32 header;
		char bytes[VARHDRSZ + XS_KEY_ROOM];
	} datum;

	SET_VARSIZE(&datum, VARHDRSZ + key.len - 1);
	xs_bytes_copy(datum.bytes + VARHDRSZ, xs_tail(key, 1));
	tuplesort_putdatum(((Loader *) arg)->sort, PointerGetDatum(&datum), false);
}

static void
add_node(void *arg, const XsRecord *record)
{
	Loader *loader = arg;

	loader->nodes += record->kind != XS_ROOT;
	xs_packer_add(&loader->packer, record);
	xs_indexer_add(&loader->indexer, record);
}

static void
add_index(Loader *loader)
{
	uint8 key[XS_KEY_ROOM] = {xs_index_space(loader->indexer.view)};
	Datum datum;

	xs_indexer_flush(&loader->indexer);
	tuplesort_performsort(loader->sort);
	while (next_sorted_datum(loader->sort, &datum))
	{
		XsBytes rest = datum_bytes(datum);

		xs_bytes_copy(key + 1, rest);
		xs_packer_add(&loader->packer,
					  &(XsRecord){xs_bytes(key, rest.len + 1), XS_INDEX, 0, XS_EMPTY});
		pfree(DatumGetPointer(datum));
	}
	tuplesort_end(loader->sort);
}

int64
run_table_load(Document *document, const XsInput *input)
{
	XsView *records = xs_view_make(NULL, true);
	Loader loader;
	XsIterator iterator;

	records->index = document_index(document);
	loader.nodes = 0;
	loader.sort =
		tuplesort_begin_datum(BYTEAOID, lookup_type_cache(BYTEAOID, TYPECACHE_LT_OPR)->lt_opr,
							  InvalidOid, false, SORT_KILOBYTES, NULL, TUPLESORT_NONE);
	xs_packer_begin(&loader.packer, XS_EMPTY, XS_RUN_FILL, run_table_add, document);
	xs_indexer_begin(&loader.indexer, records, sort_index_key, &loader);
	xs_build_document(input, records, add_node, &loader);
	for (bool more = xs_iterator_open(&iterator, records, XS_EMPTY); more;
		 more = xs_iterator_next(&iterator))
		xs_packer_add(&loader.packer, &iterator.record);
	xs_iterator_close(&iterator);
	add_index(&loader);
	xs_packer_end(&loader.packer, XS_LAST_FENCE);
	return loader.nodes;
}
