/*
 * check.c
 *	  The invariants of a document's rows.  core/xml/verify.c has those of its tree.
 */
#include "postgres.h"

#include "core/xml/verify.h"
#include "extension/documents/store/run_splices.h"
#include "extension/documents/store/run_table.h"
#include "extension/documents/store/symbol_tables.h"
#include "extension/documents/history/versions.h"
#include "extension/documents/history/undo_write.h"
#include "extension/documents/history/check_large.h"
#include "extension/documents/store/long_runs.h"

#define MAX_FAULTS 100

typedef struct Verifier
{
	Document *document;
	Snapshot snapshot;
	void (*report)(void *arg, const char *fault);
	void *arg;
	int faults;
	int64 oldest;
	int64 ts;		/* of the version whose tree is being checked */
	uint64 log_sum; /* over the listed keys, less the undo rows */
	XsSymbolTable *symbols[XS_SYMBOL_TABLES];
} Verifier;

static void
fault(void *arg, const char *text)
{
	Verifier *verifier = arg;

	if (verifier->faults++ < MAX_FAULTS)
		verifier->report(verifier->arg, text);
}

static void
check_runs(Verifier *verifier)
{
	Document *document = verifier->document;
	TableScan *scan = scan_document(document->store, INDEX_RUN, verifier->snapshot, document->id);
	XsBuf reached = {0};
	XsBuf spliced = {0};

	for (int64 number = 1; scan_next(scan, ForwardScanDirection); number++)
	{
		XsBytes low = scan_bytes(scan, RUN_LOW);
		XsBytes fence = scan_bytes(scan, RUN_FENCE);
		XsBytes run = run_splices_apply(scan_bytes(scan, RUN_ENTRIES), &spliced);
		const char *problem = run.data
								  ? check_stored_run(document, verifier->snapshot, run, low, fence)
								  : "has a damaged splice";

		if (problem == NULL && !xs_is_stub(run))
			problem = xs_compressed_fault(run, verifier->symbols);
		if (!xs_equal(low, xs_buf_bytes(&reached)))
			problem = "does not start where the one before ends";
		if (problem)
			fault(verifier, psprintf("run " INT64_FORMAT " %s", number, problem));
		xs_buf_set(&reached, fence);
	}
	scan_stop(scan);
	if (!xs_equal(xs_buf_bytes(&reached), XS_LAST_FENCE))
		fault(verifier, "the last run is missing");
}

static bool
add_listed_keys(Verifier *verifier, int64 ts, XsBytes keys, int64 *count)
{
	XsRunReader reader;

	if (xs_run_fault(keys, XS_EMPTY, XS_LAST_FENCE))
		return false;
	for (xs_run_open(&reader, keys); xs_run_next(&reader); ++*count)
		if (reader.record.kind == LISTED_WITH_ROW)
			verifier->log_sum += xs_hash(reader.record.key, ts);
	return true;
}

static void
check_versions(Verifier *verifier)
{
	Document *document = verifier->document;
	TableScan *scan =
		scan_document(document->store, INDEX_VERSION, verifier->snapshot, document->id);
	Version last = {0};

	while (scan_next(scan, ForwardScanDirection))
	{
		Version this = {.ts = scan_int8(scan, VERSION_TS),
						.serial = scan_int8(scan, VERSION_SERIAL),
						.logged = scan_int8(scan, VERSION_LOGGED)};

		if (last.ts == 0)
			verifier->oldest = this.ts;
		else if (!add_listed_keys(verifier, this.ts, scan_bytes(scan, VERSION_KEYS),
								  &last.logged) ||
				 scan_int8(scan, VERSION_PREVIOUS) != last.ts || this.serial != last.serial + 1 ||
				 this.logged != last.logged)
			fault(verifier, psprintf("version " INT64_FORMAT " does not follow from the one before",
									 this.ts));
		if (this.serial > 0 && !xs_ages_valid(scan_bytes(scan, VERSION_AGES)))
			fault(verifier,
				  psprintf("version " INT64_FORMAT " has a malformed summary of names", this.ts));
		last = this;
	}
	scan_stop(scan);
	if (last.ts == 0)
		fault(verifier, "there is no version");
}

static bool
is_image(const Verifier *verifier, XsBytes image)
{
	const uint8 *end = image.data + image.len;
	XsPacked packed;

	return image.len > 1 && image.data[0] == XS_RUN_FORMAT &&
		   xs_unpack_any(image.data + 1, end, &packed) == end &&
		   xs_compressed_fault(image, verifier->symbols) == NULL;
}

/* The oldest version's rows are waiting to be swept, and may be there or not. */
static void
check_undo(Verifier *verifier)
{
	Document *document = verifier->document;
	TableScan *scan = scan_document(document->store, INDEX_UNDO, verifier->snapshot, document->id);

	while (scan_next(scan, ForwardScanDirection))
	{
		int64 ts = scan_int8(scan, UNDO_TS);
		XsBytes image = scan_bytes(scan, UNDO_BEFORE);

		if (ts != verifier->oldest)
			verifier->log_sum -= xs_hash(scan_bytes(scan, UNDO_KEY), ts);
		if (image.data && !xs_is_stub(image) && !is_image(verifier, image))
			fault(verifier, psprintf("an undo row of version " INT64_FORMAT " is malformed", ts));
	}
	scan_stop(scan);
	if (verifier->log_sum != 0)
		fault(verifier, "the undo log does not match the keys that the versions list");
}

static void
tree_fault(void *arg, XsBytes node, const char *problem)
{
	Verifier *verifier = arg;
	XsBuf subject = {0};

	if (verifier->faults >= MAX_FAULTS)
		return;
	if (node.len)
	{
		xs_buf_text(&subject, "node ");
		xs_id_write(&subject, verifier->document->born, node);
		xs_buf_byte(&subject, ' ');
	}
	fault(verifier, psprintf("in version " INT64_FORMAT ", %.*s%s", verifier->ts,
							 XS_QUOTE(xs_buf_bytes(&subject)), problem));
}

void
versions_check(Document *document, Snapshot snapshot, void (*report)(void *arg, const char *fault),
			   void *arg)
{
	Verifier verifier = {.document = document, .snapshot = snapshot, .report = report, .arg = arg};
	const char *bad_symbols = symbol_tables_read(document, snapshot, verifier.symbols);

	if (bad_symbols)
		fault(&verifier, bad_symbols);
	check_runs(&verifier);
	check_versions(&verifier);
	check_undo(&verifier);
	check_large_rows(document, snapshot, verifier.symbols, fault, &verifier);
	if (verifier.faults)
		return;

	/* Reaching the oldest version goes through every key in the undo log. */
	DocumentVersions *versions = versions_open(document, snapshot);

	verifier.ts = versions->newest.ts;
	xs_verify(versions->history.view, tree_fault, &verifier);
	if (verifier.faults || verifier.oldest == verifier.ts)
		return;
	versions_rewind(versions, verifier.ts = verifier.oldest);
	xs_verify(versions->history.view, tree_fault, &verifier);
}

void
versions_check_strays(Store *store, void (*report)(void *arg, const char *fault), void *arg)
{
	static const struct
	{
		IndexId index;
		int document;
		const char *rows;
	} tables[] = {{INDEX_RUN, RUN_DOCUMENT, "runs"},
				  {INDEX_VERSION, VERSION_DOCUMENT, "versions"},
				  {INDEX_UNDO, UNDO_DOCUMENT, "undo rows"},
				  {INDEX_UNDO_RUN, UNDO_RUN_DOCUMENT, "undo runs"},
				  {INDEX_PIECE, PIECE_DOCUMENT, "pieces"},
				  {INDEX_REQUEST, REQUEST_DOCUMENT, "verdicts"},
				  {INDEX_SYMBOL_TABLE, SYMBOL_TABLE_DOCUMENT, "symbol tables"}};
	Snapshot snapshot = store_transaction_snapshot(store);
	TableScan *documents = scan_make(store, INDEX_DOCUMENT_ID, snapshot);

	for (size_t i = 0; i < lengthof(tables); i++)
	{
		if (!OidIsValid(store_table_oid(store_index_table(tables[i].index))))
			continue;

		TableScan *rows = scan_make(store, tables[i].index, snapshot);

		for (int64 id = PG_INT64_MIN;;)
		{
			scan_where_int8(rows, tables[i].document, BTGreaterStrategyNumber, id);
			scan_start(rows);
			if (!scan_next(rows, ForwardScanDirection))
				break;
			scan_where_int8(documents, DOCUMENT_ID, BTEqualStrategyNumber,
							id = scan_int8(rows, tables[i].document));
			scan_start(documents);
			if (!scan_next(documents, ForwardScanDirection))
				report(arg, psprintf("there are %s of document number " INT64_FORMAT
									 ", which has no row",
									 tables[i].rows, id));
		}
	}
}
