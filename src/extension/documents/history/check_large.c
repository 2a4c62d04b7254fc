/*
 * check_large.c
 *	  Verifies undo runs and pieces.
 *
 * Each piece has one owner: a run of the newest version, or the version that has retired it.  What
 * the oldest version has retired, and its undo, wait to be swept, and may be there or not.
 */
#include "postgres.h"

#include "extension/documents/history/check_large.h"
#include "extension/documents/history/undo_runs.h"
#include "extension/documents/store/long_runs.h"
#include "extension/documents/store/zstd_frame.h"

typedef struct Piece
{
	int64 id;
	size_t size;
	int owners;
} Piece;

typedef struct Checker
{
	const Document *document;
	Snapshot snapshot;
	void (*report)(void *arg, const char *fault);
	void *arg;
	XS_ARRAY(Piece) pieces; /* by id */
	int64 oldest;
	XsBuf content;
	XsSymbolTable *const *symbols;
} Checker;

static TableScan *
scan_all(const Checker *checker, IndexId index)
{
	return scan_document(checker->document->store, index, checker->snapshot, checker->document->id);
}

static void
version_fault(const Checker *checker, int64 ts, const char *problem)
{
	checker->report(checker->arg, psprintf("version " INT64_FORMAT " %s", ts, problem));
}

static void
list_pieces(Checker *checker)
{
	TableScan *scan = scan_all(checker, INDEX_PIECE);

	while (scan_next(scan, ForwardScanDirection))
	{
		int64 id = scan_int8(scan, PIECE_ID);

		checker->content.len = 0;
		if (zstd_frame_read(&checker->content, scan_bytes(scan, PIECE_CONTENT), XS_LONGEST_PIECE))
			*XS_PUSH(checker->pieces) = (Piece){id, checker->content.len, 0};
		else
			checker->report(checker->arg, psprintf("piece " INT64_FORMAT " is damaged", id));
	}
	scan_stop(scan);
}

/* Returns the place of the first piece whose id is not below one. */
static size_t
piece_position(const Checker *checker, int64 id)
{
	size_t low = 0;

	for (size_t high = checker->pieces.count; low < high;)
	{
		size_t middle = low + (high - low) / 2;

		if (checker->pieces.items[middle].id < id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* Returns whether all pieces of a list are there, and frees it.  Adds to their counts of owners. */
static bool
take_extents(Checker *checker, XsExtents *extents, int owners)
{
	bool complete = true;

	for (size_t i = 0; i < extents->count; i++)
	{
		const XsExtent *extent = &extents->items[i];
		size_t end = piece_position(checker, extent->first + extent->count);
		int64 found = 0;

		xs_poll();
		for (size_t at = piece_position(checker, extent->first); at < end; at++)
		{
			found += checker->pieces.items[at].size == extent->size;
			checker->pieces.items[at].owners += owners;
		}
		complete &= found == extent->count;
	}
	xs_free(extents->items);
	return complete;
}

static bool
take_stub(Checker *checker, XsBytes stub, XsBytes low, XsBytes fence, int owners)
{
	XsExtents extents = {0};
	XsBytes head;

	return xs_stub_read(stub, &head, &extents) &&
		   xs_stub_head_valid(head, xs_extents_length(&extents), low, fence) &&
		   take_extents(checker, &extents, owners);
}

/* Returns whether the runs in an undo run are sound, and cover just its range. */
static bool
is_undo_run(Checker *checker, TableScan *scan)
{
	checker->content.len = 0;
	if (!undo_run_unpack(&checker->content, scan_bytes(scan, UNDO_RUN_RUNS)))
		return false;

	XsRunSequence reader =
		xs_run_sequence_open(xs_buf_bytes(&checker->content), scan_bytes(scan, UNDO_RUN_LOW));

	do
		if (!xs_run_sequence_next(&reader) ||
			(xs_is_stub(reader.run) ? !take_stub(checker, reader.run, reader.low, reader.fence, 0)
									: xs_run_fault(reader.run, reader.low, reader.fence) ||
										  xs_compressed_fault(reader.run, checker->symbols)))
			return false;
	while (reader.rest.len > 0);
	return xs_equal(reader.fence, scan_bytes(scan, UNDO_RUN_FENCE));
}

/* Goes through a version's undo runs, of which the scan is at the first.  Returns whether more
 * follow. */
static bool
check_undo_runs(Checker *checker, TableScan *versions, TableScan *runs, bool more)
{
	int64 ts = scan_int8(versions, VERSION_TS);
	int32 count = 0;

	for (; more && scan_int8(runs, UNDO_RUN_TS) <= ts; more = scan_next(runs, ForwardScanDirection))
	{
		if (scan_int8(runs, UNDO_RUN_TS) < ts)
			version_fault(checker, scan_int8(runs, UNDO_RUN_TS), "is missing, but has an undo run");
		else if (ts != checker->oldest && !is_undo_run(checker, runs))
			version_fault(checker, ts, "has a malformed undo run");
		count += scan_int8(runs, UNDO_RUN_TS) == ts;
	}
	if (ts != checker->oldest && count != undo_runs_of_version(versions))
		version_fault(checker, ts, "does not have the undo runs that it wrote");
	return more;
}

static void
check_versions(Checker *checker)
{
	TableScan *versions = scan_all(checker, INDEX_VERSION);
	TableScan *runs = scan_all(checker, INDEX_UNDO_RUN);
	bool more = scan_next(runs, ForwardScanDirection);
	int64 last_large = 0;

	while (scan_next(versions, ForwardScanDirection))
	{
		int64 ts = scan_int8(versions, VERSION_TS);
		int64 noted = scan_int8(versions, VERSION_LAST_LARGE);
		XsExtents retired = {0};

		if (checker->oldest == 0)
			checker->oldest = ts;
		else if (undo_runs_of_version(versions) > 0)
			last_large = ts;
		if (last_large ? noted != last_large : noted > checker->oldest)
			version_fault(checker, ts, "does not know the last large commit");
		if (!pieces_retired_by_version(versions, &retired) ||
			(!take_extents(checker, &retired, 1) && ts != checker->oldest))
			version_fault(checker, ts, "has retired pieces that are not there");
		more = check_undo_runs(checker, versions, runs, more);
	}
	if (more)
		version_fault(checker, scan_int8(runs, UNDO_RUN_TS), "is missing, but has an undo run");
	scan_stop(versions);
	scan_stop(runs);
}

static void
check_stubs(Checker *checker)
{
	TableScan *runs = scan_all(checker, INDEX_RUN);
	TableScan *undo = scan_all(checker, INDEX_UNDO);

	/* The faults of these are reported with those of the other runs. */
	while (checker->pieces.count > 0 && scan_next(runs, ForwardScanDirection))
		if (xs_is_stub(scan_bytes(runs, RUN_ENTRIES)))
			take_stub(checker, scan_bytes(runs, RUN_ENTRIES), XS_EMPTY, XS_LAST_FENCE, 1);
	while (scan_next(undo, ForwardScanDirection))
	{
		XsBytes image = scan_bytes(undo, UNDO_BEFORE);

		if (xs_is_stub(image) && scan_int8(undo, UNDO_TS) != checker->oldest &&
			!take_stub(checker, image, XS_EMPTY, XS_LAST_FENCE, 0))
			version_fault(checker, scan_int8(undo, UNDO_TS), "has an undo row that lacks pieces");
	}
	scan_stop(runs);
	scan_stop(undo);
}

void
check_large_rows(const Document *document, Snapshot snapshot,
				 XsSymbolTable *const symbols[XS_SYMBOL_TABLES],
				 void (*report)(void *arg, const char *fault), void *arg)
{
	Checker checker = {.document = document,
					   .snapshot = snapshot,
					   .report = report,
					   .arg = arg,
					   .symbols = symbols};

	if (!OidIsValid(store_table_oid(TABLE_PIECE)))
		return;
	list_pieces(&checker);
	check_versions(&checker);
	check_stubs(&checker);
	for (size_t i = 0; i < checker.pieces.count; i++)
		if (checker.pieces.items[i].owners != 1)
			report(arg, psprintf("piece " INT64_FORMAT " has %d owners", checker.pieces.items[i].id,
								 checker.pieces.items[i].owners));
}

const char *
check_stored_run(const Document *document, Snapshot snapshot, XsBytes run, XsBytes low,
				 XsBytes fence)
{
	XsBuf whole = {0};

	if (!xs_is_stub(run))
		return xs_run_fault(run, low, fence);

	const char *problem = stub_expand(document, snapshot, run, &whole)
							  ? xs_run_fault(xs_buf_bytes(&whole), low, fence)
							  : "has a long value that is damaged";

	xs_buf_free(&whole);
	return problem;
}
