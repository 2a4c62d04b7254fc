/*
 * long_runs.c
 *	  Decides which pieces the long runs of a new version keep from those of the version before.
 *
 * A long run that an earlier release has stored whole is cut into pieces when it is next written.
 */
#include "postgres.h"

#include "utils/snapmgr.h"

#include "core/base/map.h"
#include "extension/documents/store/long_runs.h"
#include "extension/documents/store/run_origin.h"

typedef struct LongRun
{
	XsBytes key;
	XsBytes head;
	XsBytes value;
	XsExtents extents;	  /* empty until the value is in pieces */
	bool paired;		  /* with a run of the other version */
	struct LongRun *same; /* for a new run, the old one if that is equal to it */
} LongRun;

/* The long runs among the pages that a draft replaces, or among those that it writes. */
typedef struct Side
{
	XS_ARRAY(LongRun *) runs;
	XsMap by_key;
} Side;

typedef struct LongRuns
{
	bool has_table; /* false until the extension is updated */
	PieceWriter writer;
	Side old;
	Side new;
} LongRuns;

bool
stub_expand(const Document *document, Snapshot snapshot, XsBytes stub, XsBuf *run)
{
	XsExtents extents = {0};
	XsBytes head;

	if (!xs_stub_read(stub, &head, &extents) || xs_extents_length(&extents) == 0)
		return false;

	TableScan *scan = scan_make(document->store, INDEX_PIECE, snapshot);

	xs_buf_grow(run, head.len + xs_extents_length(&extents));
	xs_buf_add(run, head);

	bool whole = pieces_read(scan, document->id, &extents, run);

	scan_stop(scan);
	xs_free(extents.items);
	return whole;
}

static void __attribute__((noreturn)) value_damaged(void)
{
	xs_fail(XS_CORRUPT, "a long value of the document is damaged");
}

XsPage *
stub_page(const Document *document, Snapshot snapshot, XsBytes low, XsBytes fence, XsBytes stub)
{
	XsBuf run = {0};

	if (!stub_expand(document, snapshot, stub, &run))
		value_damaged();

	XsPage *page = xs_page_make(low, fence, xs_buf_bytes(&run));

	xs_buf_free(&run);
	return page;
}

/* Takes a run apart, and returns whether it is a long one.  The result points into the run. */
static bool
describe(XsBytes run, LongRun *described)
{
	const uint8 *end = run.data + run.len;
	XsPacked packed;

	if (run.len < LONG_RUN_BYTES || xs_unpack(run.data + 1, end, false, &packed) != end)
		return false;
	*described = (LongRun){.key = packed.record.key,
						   .head = xs_head(run, run.len - packed.record.value.len),
						   .value = packed.record.value};
	return true;
}

static LongRuns *
long_runs_of(Document *document, int64 serial)
{
	if (document->long_runs == NULL)
	{
		document->long_runs = palloc0(sizeof(LongRuns));
		document->long_runs->has_table = OidIsValid(store_table_oid(TABLE_PIECE));
		document->long_runs->writer = pieces_writer(document, serial);
	}
	return document->long_runs;
}

static LongRun *
side_add(Side *side, const LongRun *described)
{
	LongRun *run = memcpy(palloc(sizeof(LongRun)), described, sizeof(LongRun));

	xs_map_enter(&side->by_key, run->key)->pointer = run;
	return *XS_PUSH(side->runs) = run;
}

static LongRun *
side_find(const Side *side, XsBytes key)
{
	XsMapValue *found = xs_map_find(&side->by_key, key);

	return found ? found->pointer : NULL;
}

/* Reads the extents from the row that a page was made of, if that holds a stub. */
static void
read_extents(Document *document, const XsPage *page, XsExtents *extents)
{
	TableScan *scan = scan_make(document->store, INDEX_RUN, SnapshotAny);
	ItemPointerData tid = run_table_tid(page);
	XsBytes head;

	/* The snapshot that the page was read under keeps its row in place. */
	if (!scan_at(scan, &tid))
		value_damaged();

	XsBytes stored = scan_bytes(scan, RUN_ENTRIES);

	if (xs_is_stub(stored) && !xs_stub_read(stored, &head, extents))
		value_damaged();
	scan_stop(scan);
}

static const XsExtents *
extents_of(LongRuns *runs, LongRun *run)
{
	if (run->same)
		run = run->same;
	if (run->extents.count == 0)
		pieces_add(&runs->writer, run->value, &run->extents);
	return &run->extents;
}

static void
pair(LongRuns *runs, LongRun *old, LongRun *new)
{
	old->paired = new->paired = true;
	if (xs_equal(old->key, new->key) && xs_equal(old->value, new->value))
		new->same = old;
	else
		pieces_replace(&runs->writer, old->value, extents_of(runs, old), new->value, &new->extents);
}

/* Pairs runs by key, and the rest in order: a node that is replaced or moved gets another key. */
static void
pair_all(LongRuns *runs)
{
	const Side *news = &runs->new;
	size_t next = 0;

	for (size_t i = 0; i < news->runs.count; i++)
	{
		LongRun *old = side_find(&runs->old, news->runs.items[i]->key);

		if (old)
			pair(runs, old, news->runs.items[i]);
	}
	for (size_t i = 0; i < runs->old.runs.count; i++)
	{
		LongRun *old = runs->old.runs.items[i];

		if (old->paired)
			continue;
		while (next < news->runs.count && news->runs.items[next]->paired)
			next++;
		if (next < news->runs.count)
			pair(runs, old, news->runs.items[next]);
		else
			pieces_retire(&runs->writer, extents_of(runs, old));
	}
}

void
long_runs_begin(Document *document, const XsView *draft, int64 serial)
{
	LongRun run;

	document->long_runs = NULL;
	for (const XsPage *page = NULL; (page = xs_page_set_next(&draft->replaced, page)) != NULL;)
		if (describe(page->run, &run))
			read_extents(document, page,
						 &side_add(&long_runs_of(document, serial)->old, &run)->extents);
	for (const XsPage *page = NULL; (page = xs_page_set_next(&draft->written, page)) != NULL;)
		if (describe(page->run, &run))
			side_add(&long_runs_of(document, serial)->new, &run);
	if (document->long_runs && document->long_runs->has_table)
		pair_all(document->long_runs);
}

static XsBytes
stored_form(Document *document, XsBytes run, bool old)
{
	LongRun described;
	XsBuf stub = {0};

	/* Only a load, whose serial is 0, comes here without long_runs_begin(). */
	if (!describe(run, &described) || !long_runs_of(document, 0)->has_table)
		return run;

	LongRuns *runs = document->long_runs;
	LongRun *known = side_find(old ? &runs->old : &runs->new, described.key);

	Assert(known || !old);
	xs_stub_write(&stub, described.head, extents_of(runs, known ? known : &described));
	return xs_buf_bytes(&stub);
}

XsBytes
long_runs_stored(Document *document, XsBytes run)
{
	return stored_form(document, run, false);
}

XsBytes
long_runs_stored_before(Document *document, const XsPage *page)
{
	return stored_form(document, page->run, true);
}

XsBytes
long_runs_end(Document *document)
{
	XsBuf retired = {0};

	if (document->long_runs)
		xs_extents_write(&retired, &document->long_runs->writer.retired);
	document->long_runs = NULL;
	return xs_bytes(retired.data, retired.len);
}
