/*
 * undo_write.c
 *	  Chooses between undo rows and undo runs.
 *
 * An undo row is found by its key, however many versions there are.  Undo runs are much smaller
 * where most records change, but a reader has to look at the ranges of all since its version.  So a
 * commit writes them only if it is large, and then only for the pages that it changes densely.
 */
#include "postgres.h"

#include "extension/documents/history/undo_runs.h"
#include "extension/documents/history/undo_write.h"
#include "extension/documents/store/long_runs.h"

/* So many undo rows take as much WAL as a page does in an undo run of its own. */
#define DENSE_KEYS 4

/* A commit is large if it has so many keys in the pages that it changes densely. */
#define LARGE_KEYS 256

#define ROWS_AT_ONCE 16

/* The keys that a draft changes, page by page. */
typedef struct Walk
{
	const XsPages *pages;
	const XsPage *page; /* the replaced one at hand */
	XsRunReader keys;
	bool pending; /* the reader's key has not been taken yet */
} Walk;

/* The undo rows that are yet to be added. */
typedef struct Rows
{
	Document *document;
	int64 ts;
	int count;
	Row items[ROWS_AT_ONCE];
} Rows;

typedef const XsPage *PageRef;

/* How a commit is logged if it is large: its list of keys, and the pages for its undo runs. */
typedef struct Listing
{
	XS_ARRAY(PageRef) dense_pages;
	size_t dense_keys;
	XsRunWriter writer;
	int64 count;
	int nodes;
	XsKey outer; /* the last of those outermost nodes */
} Listing;

static void
walk_begin(Walk *walk, const XsView *draft, XsBytes keys)
{
	walk->pages = &draft->replaced;
	walk->page = NULL;
	walk->pending = false;
	xs_run_open(&walk->keys, keys);
}

static bool
next_page(Walk *walk)
{
	xs_poll();
	return (walk->page = xs_page_set_next(walk->pages, walk->page)) != NULL;
}

/* Moves to the next key, if that lies in the page's range. */
static bool
next_key(Walk *walk)
{
	if (!walk->pending && !xs_run_next(&walk->keys))
		return false;
	walk->pending = xs_compare(walk->keys.record.key, walk->page->fence) > 0;
	return !walk->pending;
}

/* Counts the records of a run from a reader's place on, up to a fence and up to DENSE_KEYS. */
static size_t
count_ahead(const XsRunReader *reader, XsBytes fence)
{
	XsRunReader ahead;
	size_t count = 0;

	ahead.next = reader->next;
	ahead.end = reader->end;
	ahead.record.key = xs_bytes(ahead.key, reader->record.key.len);
	xs_bytes_copy(ahead.key, reader->record.key);
	while (count < DENSE_KEYS && xs_run_next(&ahead) && xs_compare(ahead.record.key, fence) <= 0)
		count++;
	return count;
}

/* At a page's first key, returns whether it is changed densely: in several keys, or in all. */
static bool
is_dense(const Walk *walk)
{
	size_t keys = 1 + count_ahead(&walk->keys, walk->page->fence);
	XsRunReader records;

	xs_run_open(&records, walk->page->run);
	return keys >= DENSE_KEYS || count_ahead(&records, walk->page->fence) <= keys;
}

/* Appends the image of a page's record, if it has one at the key. */
static void
add_image(XsBuf *image, Document *document, const XsPage *page, XsBytes key)
{
	const uint8 *end = page->run.data + page->run.len;
	size_t shared;
	const uint8 *at = xs_page_seek(page, key, &shared);
	XsPacked packed;

	if (at == end)
		return;
	xs_unpack(at, end, true, &packed);
	if (packed.shared != shared || !xs_equal(packed.record.key, xs_tail(key, shared)))
		return;

	XsBytes stored = long_runs_stored_before(document, page);

	if (xs_is_stub(stored))
		xs_buf_add(image, stored);
	else
		xs_pack_image(image, &packed.record);
}

static void
flush_rows(Rows *rows)
{
	if (rows->count > 0)
		table_add_many(rows->document->store, TABLE_UNDO, rows->items, rows->count);
	while (rows->count > 0)
	{
		Row *row = &rows->items[--rows->count];

		pfree(DatumGetPointer(row->values[UNDO_KEY]));
		pfree(DatumGetPointer(row->values[UNDO_BEFORE]));
	}
}

static void
add_row(Rows *rows, const Walk *walk)
{
	XsBytes key = walk->keys.record.key;
	XsBuf image = {0};

	if (rows->count == ROWS_AT_ONCE)
		flush_rows(rows);
	datum_buf_reset(&image);
	add_image(&image, rows->document, walk->page, key);
	rows->items[rows->count++] = (Row){{[UNDO_DOCUMENT] = Int64GetDatum(rows->document->id),
										[UNDO_TS] = Int64GetDatum(rows->ts),
										[UNDO_KEY] = bytes_datum(key),
										[UNDO_BEFORE] = datum_buf_finish(&image)},
									   {[UNDO_BEFORE] = image.len == VARHDRSZ}};
}

static void
list_key(Listing *listing, XsBytes key, bool has_row)
{
	bool is_shown = listing->nodes < MAX_LISTED_NODES && key.data[0] == XS_SPACE_NODES &&
					!(listing->nodes > 0 && xs_starts_with(key, xs_key(&listing->outer)));

	if (is_shown)
	{
		xs_key_set(&listing->outer, key);
		listing->nodes++;
	}
	if (!is_shown && !has_row)
		return;
	xs_run_add(&listing->writer,
			   &(XsRecord){key, has_row ? LISTED_WITH_ROW : LISTED_WITHOUT_ROW, 0, XS_EMPTY});
	listing->count++;
}

/* Fills in a listing, and returns whether the commit is large. */
static bool
make_listing(Listing *listing, const XsView *draft, XsBytes keys)
{
	Walk walk;

	xs_run_begin(&listing->writer);
	for (walk_begin(&walk, draft, keys); next_page(&walk);)
	{
		if (!next_key(&walk))
			continue;

		bool dense = is_dense(&walk);

		if (dense)
			*XS_PUSH(listing->dense_pages) = walk.page;
		do
		{
			list_key(listing, walk.keys.record.key, !dense);
			listing->dense_keys += dense;
		} while (next_key(&walk));
	}
	return listing->dense_keys >= LARGE_KEYS;
}

/* Writes the undo runs if the commit is large, and leaves only the other keys in its list. */
static void
write_undo_runs(Document *document, const XsView *draft, int64 ts, Logged *logged)
{
	UndoRunWriter runs = {.document = document, .ts = ts};
	Listing listing = {0};

	if (!make_listing(&listing, draft, logged->keys))
		return;
	for (size_t i = 0; i < listing.dense_pages.count; i++)
		undo_runs_add(&runs, listing.dense_pages.items[i]);
	undo_runs_flush(&runs);
	*logged = (Logged){xs_buf_bytes(&listing.writer.run), listing.count, .undo_runs = runs.count};
}

Logged
undo_write(Document *document, const XsView *draft, int64 ts, const XsChanges *changes)
{
	Logged logged = {.keys = xs_buf_bytes(&changes->keys), .key_count = (int64) changes->count};
	Rows rows;
	Walk walk;

	Assert(document_locked_by_me(document, LockTupleNoKeyExclusive));
	if (changes->count >= LARGE_KEYS && OidIsValid(store_table_oid(TABLE_UNDO_RUN)))
		write_undo_runs(document, draft, ts, &logged);
	rows.document = document;
	rows.ts = ts;
	rows.count = 0;
	for (walk_begin(&walk, draft, logged.keys); next_page(&walk);)
		while (next_key(&walk))
			if (walk.keys.record.kind == LISTED_WITH_ROW)
				add_row(&rows, &walk);
	flush_rows(&rows);
	return logged;
}
