/*
 * load.c
 *	  The first version of a document, written as it is parsed.
 *
 * Nodes arrive in key order.  They wait until there are enough to choose symbol tables for, and
 * then go into rows.  Index keys pass through a sort that spills to disk.  So the memory that a
 * load needs does not depend on the document's size.
 */
#include "postgres.h"

#include "core/xml/build.h"
#include "extension/documents/store/key_sort.h"
#include "extension/documents/store/run_table.h"
#include "extension/documents/store/symbol_tables.h"

typedef struct Loader
{
	XsPacker packer;
	XsIndexer indexer;
	XsCompressor *compressor; /* or NULL */
	XsRunWriter waiting;
	double steps_left; /* of XS_COMPRESSION_STEP, going by the size of the input */
	int64 nodes;
} Loader;

static void
pack_waiting(Loader *loader)
{
	XsBytes run = xs_buf_bytes(&loader->waiting.run);

	if (loader->compressor)
	{
		xs_compressor_adapt(loader->compressor, &run, 1, Max(loader->steps_left, 1));
		xs_compressor_pack(loader->compressor, run, &loader->packer);
	}
	loader->steps_left--;
	xs_run_begin(&loader->waiting);
}

static void
add_node(void *arg, const XsRecord *record)
{
	Loader *loader = arg;
	bool waits = loader->compressor && record->value.len < XS_COMPRESSION_STEP;

	loader->nodes += record->kind != XS_ROOT;
	if (loader->waiting.run.len + record->value.len > XS_COMPRESSION_STEP)
		pack_waiting(loader);
	if (waits)
		xs_run_add(&loader->waiting, record);
	else
		xs_packer_add(&loader->packer, record);
	xs_indexer_add(&loader->indexer, record);
}

static void
add_index_key(void *packer, XsBytes key)
{
	xs_packer_add(packer, &(XsRecord){key, XS_INDEX, 0, XS_EMPTY});
}

int64
run_table_load(Document *document, const XsInput *input)
{
	XsView *records = xs_view_make(NULL, true);
	KeySort *sort = key_sort_begin();
	Loader loader = {.compressor = symbol_tables_compressor(document),
					 .steps_left = (double) input->bytes.len / XS_COMPRESSION_STEP};
	XsIterator iterator;

	records->index = document_index(document);
	xs_run_begin(&loader.waiting);
	xs_packer_begin(&loader.packer, XS_EMPTY, XS_RUN_FILL, run_table_add, document);
	xs_indexer_begin(&loader.indexer, records, key_sort_add, sort);
	xs_build_document(input, records, add_node, &loader);
	xs_indexer_flush(&loader.indexer);
	pack_waiting(&loader);
	xs_buf_free(&loader.waiting.run);
	for (bool more = xs_iterator_open(&iterator, records, XS_EMPTY); more;
		 more = xs_iterator_next(&iterator))
		xs_packer_add(&loader.packer, &iterator.record);
	xs_iterator_close(&iterator);
	key_sort_end(sort, add_index_key, &loader.packer);
	xs_packer_end(&loader.packer, XS_LAST_FENCE);
	return loader.nodes;
}
