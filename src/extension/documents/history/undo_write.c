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

typedef XS_ARRAY(bool) Flags;

/* The undo rows that are yet to be added. */
typedef struct Rows
{
	Document *document;
	int64 ts;
	int count;
	Row items[ROWS_AT_ONCE];
} Rows;

/* The list of keys of a large commit. */
typedef struct Listing
{
	XsRunWriter writer;
	int64 count;
	int nodes;
	XsKey outer; /* the last of those outermost nodes */
} Listing;

static void
walk_begin(Walk *walk, const XsView *draft, const XsChanges *changes)
{
	walk->pages = &draft->replaced;
	walk->page = NULL;
	walk->pending = false;
	xs_run_open(&walk->keys, xs_buf_bytes(&changes->keys));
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

/* A page with few, long records is changed densely if all of them are. */
static bool
is_dense(const XsPage *page, size_t keys)
{
	XsRunReader reader;
	size_t records = 0;

	if (keys == 0 || keys >= DENSE_KEYS)
		return keys > 0;
	for (xs_run_open(&reader, page->run); records <= keys && xs_run_next(&reader);)
		records++;
	return records <= keys;
}

/* Notes for each replaced page whether it is changed densely.  Returns whether the commit is large.
 */
static bool
find_dense_pages(const XsView *draft, const XsChanges *changes, Flags *dense)
{
	Walk walk;
	size_t dense_keys = 0;

	for (walk_begin(&walk, draft, changes); next_page(&walk);)
	{
		size_t keys = 0;

		while (next_key(&walk))
			keys++;
		if ((*XS_PUSH(*dense) = is_dense(walk.page, keys)))
			dense_keys += keys;
	}
	return dense_keys >= LARGE_KEYS;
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

	if (is_stub(stored))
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

static Logged
write_large(Rows *rows, Walk *walk, const Flags *dense)
{
	UndoRunWriter runs = {.document = rows->document, .ts = rows->ts};
	Listing listing = {0};

	xs_run_begin(&listing.writer);
	for (size_t i = 0; i < dense->count && next_page(walk); i++)
	{
		if (dense->items[i])
			undo_runs_add(&runs, walk->page);
		while (next_key(walk))
		{
			if (!dense->items[i])
				add_row(rows, walk);
			list_key(&listing, walk->keys.record.key, !dense->items[i]);
		}
	}
	undo_runs_flush(&runs);
	return (Logged){xs_buf_bytes(&listing.writer.run), listing.count, .undo_runs = runs.count};
}

Logged
undo_write(Document *document, const XsView *draft, int64 ts, const XsChanges *changes)
{
	Logged logged = {.keys = xs_buf_bytes(&changes->keys), .key_count = (int64) changes->count};
	Flags dense = {0};
	Rows rows;
	Walk walk;

	Assert(document_locked_by_me(document, LockTupleNoKeyExclusive));
	rows.document = document;
	rows.ts = ts;
	rows.count = 0;
	walk_begin(&walk, draft, changes);
	if (changes->count >= LARGE_KEYS && OidIsValid(store_table_oid(TABLE_UNDO_RUN)) &&
		find_dense_pages(draft, changes, &dense))
		logged = write_large(&rows, &walk, &dense);
	else
		while (next_page(&walk))
			while (next_key(&walk))
				add_row(&rows, &walk);
	flush_rows(&rows);
	return logged;
}
