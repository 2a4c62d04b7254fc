/*
 * store.c
 *	  A document's history in memory.
 */
#include "store.h"

#include "core/storage/rewind.h"
#include "document.h"

#define TS_STEP 1000

typedef struct Version
{
	XsPages pages;
	XsBuf ages;
	size_t log_end; /* the number of records up to and with its own */
} Version;

typedef struct Snapshot
{
	XsSource source;
	const Version *version;
	XsView *view;
	size_t fetches;
} Snapshot;

typedef struct Record
{
	XsBytes key;
	XsBytes image; /* empty if the key did not exist */
} Record;

typedef XS_ARRAY(Record) Records;
typedef Version *VersionRef;

struct Store
{
	int64_t born;
	size_t oldest;
	XS_ARRAY(VersionRef) versions;
	Records log;
	XsArena arena;
};

typedef struct History
{
	XsHistory history;
	Store *store;
	size_t version;
} History;

typedef struct Past
{
	XsPast past;
	XsView *view;
	Records undo; /* by key, and then oldest first */
} Past;

static XsBytes
unmark(XsDecompressor *decompressor, XsBytes compressed)
{
	(void) decompressor;
	return xs_tail(compressed, 1);
}

/*
 * Copies a page with half of its values made to look compressed, by a byte in front.  Generated
 * values are too short for the real thing, and code that forgets to decompress must still fail.
 */
static XsPage *
marked_copy(const XsPage *page)
{
	XsRunWriter writer = {.run = {0}};
	XsRunReader reader;
	XsBuf value = {0};

	xs_run_begin(&writer);
	for (xs_run_open(&reader, page->run); xs_run_next(&reader);)
	{
		XsRecord record = reader.record;

		if (xs_kind_has_text(record.kind) && record.value.len && !xs_is_compressed(&record) &&
			xs_hash(record.key, 0) % 2)
		{
			xs_buf_set(&value, XS_LITERAL("\1"));
			xs_buf_add(&value, record.value);
			record.value = xs_buf_bytes(&value);
		}
		xs_run_add(&writer, &record);
	}

	XsPage *copy = xs_page_make(page->low, page->fence, xs_buf_bytes(&writer.run));

	xs_buf_free(&writer.run);
	xs_buf_free(&value);
	return copy;
}

/* Gives a copy, and often has the cache seem full, so that a pointer kept too long dangles. */
static XsPage *
fetch(XsSource *source, XsBytes key)
{
	Snapshot *snapshot = (Snapshot *) source;
	const XsPage *page = xs_page_set_find(&snapshot->version->pages, key);

	assume(page != NULL);
	if (++snapshot->fetches % 3 == 0)
		snapshot->view->cache_bytes = SIZE_MAX / 2;
	return xs_page_make(page->low, page->fence, page->run);
}

static Version *
add_version(Store *store, XsView *view)
{
	Version *version = xs_zalloc(sizeof(Version));
	XsKey above = {0};
	XsPage *page;

	version->log_end = store->log.count;
	do
	{
		above.data[above.len++] = 0;
		page = xs_view_page(view, xs_key(&above));
		page = store->versions.count ? xs_page_hold(page) : marked_copy(page);
		xs_page_set_add(&version->pages, page);
		xs_key_set(&above, page->fence);
	} while (!xs_equal(page->fence, XS_LAST_FENCE));
	return *XS_PUSH(store->versions) = version;
}

Store *
store_make(const char *xml, int64_t born)
{
	Store *store = xs_zalloc(sizeof(Store));

	store->born = born;
	add_version(store, load(xml));
	return store;
}

size_t
store_newest(const Store *store)
{
	return store->versions.count - 1;
}

int64_t
store_ts(const Store *store, size_t version)
{
	return store->born + TS_STEP * (int64_t) version;
}

int64_t
store_stamp(const Store *store)
{
	return store_ts(store, store->versions.count) - store->born;
}

XsView *
store_snapshot(const Store *store, size_t version)
{
	static XsDecompressor unmarker = {unmark};
	Snapshot *snapshot = xs_alloc(sizeof(Snapshot));

	*snapshot = (Snapshot){{fetch}, store->versions.items[version]};
	snapshot->view = xs_view_make(&snapshot->source, false);
	snapshot->view->decompressor = &unmarker;
	return snapshot->view;
}

static void
scan_undo(void *log, XsBytes low, XsBytes fence, XsUndoVisitor visit, void *arg)
{
	const Records *undo = log;
	XsRecord before;

	for (size_t i = xs_lower_bound(undo->items, undo->count, sizeof(Record), low);
		 i < undo->count && xs_compare(undo->items[i].key, fence) <= 0; i++)
	{
		const Record *record = &undo->items[i];

		if (xs_equal(record->key, low))
			continue;
		low = record->key;
		if (record->image.len)
			xs_unpack_image(record->image, record->key, &before);
		visit(arg, record->key, record->image.len ? &before : NULL);
	}
}

static XsView *
past_view(XsPast *past)
{
	return ((Past *) past)->view;
}

static bool
past_changes(XsPast *past, XsBytes prefix, XsKeyVisitor visit, void *arg)
{
	const Records *undo = &((Past *) past)->undo;

	for (size_t i = xs_lower_bound(undo->items, undo->count, sizeof(Record), prefix);
		 i < undo->count && xs_starts_with(undo->items[i].key, prefix); i++)
		if (!visit(arg, undo->items[i].key))
			return false;
	return true;
}

static XsPast *
find_past(XsHistory *base, int64_t ts)
{
	History *history = (History *) base;
	Store *store = history->store;

	if (ts < store_ts(store, store->oldest) || ts > base->ts || (ts - store->born) % TS_STEP)
		return NULL;

	size_t then = (size_t) (ts - store->born) / TS_STEP;
	const Version *now = store->versions.items[history->version];
	Past *past = xs_zalloc(sizeof(Past));

	past->past = (XsPast){then == history->version,
						  xs_ages_since(xs_buf_bytes(&now->ages), history->version - then),
						  past_view, past_changes};
	for (size_t i = store->versions.items[then]->log_end; i < now->log_end; i++)
		*XS_PUSH(past->undo) = store->log.items[i];
	xs_sort(past->undo.items, past->undo.count, sizeof(Record), xs_order_bytes);
	past->view = past->past.same ? base->view : xs_rewind(base->view, scan_undo, &past->undo);
	return &past->past;
}

XsHistory *
store_history(Store *store, bool optimize)
{
	History *history = xs_alloc(sizeof(History));
	size_t newest = store_newest(store);

	*history =
		(History){{store_snapshot(store, newest), store->born, store_ts(store, newest), find_past},
				  store,
				  newest};
	history->history.view->optimize = optimize;
	return &history->history;
}

static void
log_change(void *arg, const XsRecord *before, const XsRecord *after)
{
	Store *store = arg;
	XsBuf image = {0};

	if (before)
		xs_pack_image(&image, before);

	Record record = {xs_arena_copy(&store->arena, (before ? before : after)->key),
					 xs_buf_bytes(&image)};

	*XS_PUSH(store->log) = record;
	if (before && after && before->key.data[0] == XS_SPACE_NODES)
		require(before->kind == after->kind && before->name == after->name,
				"%s has changed its kind or name", path_of(before->key));
}

void
store_commit(Store *store, XsView *draft)
{
	XsBytes ages = xs_buf_bytes(&store->versions.items[store_newest(store)]->ages);
	XsChanges changes;

	xs_changes_collect(draft, &changes, log_change, store);
	xs_ages_advance(&add_version(store, draft)->ages, ages, &changes.bits);
}

XsVerdict
store_patch(Store *store, const char *patch)
{
	XsHistory *history = store_history(store, true);
	XsView *draft = xs_draft_make(history->view);
	XsVerdict verdict = xs_patch_apply(xs_patch_read(xs_cstring(patch)), history, draft,
									   store_stamp(store), &(XsBuf){0});

	if (verdict == XS_COMMITTED)
	{
		require_sound(draft);
		store_commit(store, draft);
	}
	return verdict;
}

void
store_prune(Store *store, size_t version)
{
	store->oldest = XS_MAX(store->oldest, version);
}
