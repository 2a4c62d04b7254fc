/*
 * convert.c
 *	  Gives an old document the ordered form of the value index, and compresses its values.
 *
 * The document's row records the stage:
 *
 * 1. ordered_since is NULL.  Reads use the hashed index.  Steps go through it in key order, and add
 *	  each node's ordered key; converted_to is the last hashed key that they have passed.  Commits
 *	  keep both keys of the nodes up to there.
 * 2. ordered_since is the ts that was the newest when that ended.  That version and later ones use
 *	  the ordered index.  Steps pack the runs of the nodes, and then those of that index, as a load
 *	  would; converted_to is the last fence that they have passed.
 * 3. converted_to is the space of the hashed index.  That no longer changes, and with its undo rows
 *	  serves the earlier versions.  Once those are pruned, steps delete it.
 * 4. converted_to is NULL again.
 *
 * A step changes runs under an unchanged ts, and logs nothing, since it alters no record that a
 * version reads.  It always updates the document's row.  So a writer that has read runs and
 * waits for the lock finds the row changed, and starts again.
 */
#include "postgres.h"

#include "core/compression/repack.h"
#include "core/edit/index_update.h"
#include "extension/documents/history/convert.h"
#include "extension/documents/store/run_table.h"
#include "extension/documents/store/symbol_tables.h"

static const uint8 spaces[] = {XS_SPACE_HASHED_INDEX, XS_SPACE_INDEX};

#define HASHED_INDEX xs_bytes(&spaces[0], 1)
#define ORDERED_INDEX xs_bytes(&spaces[1], 1)

/* Deleting so many keys, which are neighbours, costs about as much as adding one. */
#define DELETIONS_PER_RECORD 8

/* So does packing so many bytes of runs. */
#define PACKED_BYTES_PER_RECORD 256

static bool
is_packing(const Document *document)
{
	return document->ordered_since != NOT_ORDERED && document->converted_to.len > 0 &&
		   !xs_equal(document->converted_to, HASHED_INDEX);
}

static bool
has_version_before(Document *document, Snapshot snapshot, int64 ts)
{
	TableScan *scan = scan_make(document->store, INDEX_VERSION, snapshot);
	bool found = commit_log_find(scan, document, ts - 1, false, &(Version){0});

	scan_stop(scan);
	return found;
}

bool
convert_is_due(Document *document)
{
	if (document->ordered_since == NOT_ORDERED)
		return document_table_is_updated(document->store);
	return is_packing(document) ||
		   (document->converted_to.len > 0 &&
			!has_version_before(document, document->snapshot, document->ordered_since));
}

/* Lists up to so many keys of the hashed index that follow one.  Returns whether more are left. */
static bool
list_hashed_keys(XsView *view, XsBytes after, int64 most, XsKeyList *keys)
{
	XsIterator iterator;
	bool more = xs_iterator_seek(&iterator, view, after, 1);

	for (; more && (int64) keys->count < most; more = xs_iterator_next(&iterator))
		if (!xs_equal(iterator.record.key, after))
			xs_key_list_add(keys, iterator.record.key);
	xs_iterator_close(&iterator);
	return more;
}

/* Adds the ordered keys of the nodes that some hashed keys point to. */
static void
add_ordered_keys(XsView *draft, const XsKeyList *hashed)
{
	XsKeyList nodes = {0};
	XsIndexUpdate update = {0};
	XsKey node;

	for (size_t i = 0; i < hashed->count; i++)
	{
		xs_index_node(&node, hashed->items[i]);
		xs_key_list_add(&nodes, xs_key(&node));
	}
	xs_key_list_order(&nodes, false);
	draft->index = (XsIndexForm){.hashed = false};
	for (size_t i = 0; i < nodes.count; i++)
		xs_index_keys_of(draft, nodes.items[i], xs_index_collect, &update.after);
	xs_index_update_apply(&update, draft);
}

/* Does a part of stage 1.  Returns how many records that took. */
static int64
build_ordered_index(Document *document, XsView *draft, int64 newest_ts, int64 budget)
{
	XsBytes after = document->converted_to.len > 0 ? document->converted_to : HASHED_INDEX;
	XsKeyList keys = {0};

	if (after.data[0] != XS_SPACE_HASHED_INDEX || after.len >= XS_KEY_ROOM)
		xs_fail(XS_CORRUPT, "the conversion of document \"%.*s\" has a malformed position",
				XS_QUOTE(document->name));

	bool more = list_hashed_keys(draft, after, budget, &keys);

	if (keys.count > 0)
		document->converted_to = keys.items[keys.count - 1];
	if (!more)
	{
		document->ordered_since = newest_ts;
		document->converted_to = XS_ROOT_KEY;
	}
	add_ordered_keys(draft, &keys);
	return (int64) keys.count;
}

/* Does a part of stage 2. */
static void
pack_runs(Document *document, XsView *draft, int64 budget)
{
	XsCompressor *compressor = symbol_tables_compressor(document);

	for (size_t bytes = PACKED_BYTES_PER_RECORD * budget; bytes > 0 && is_packing(document);)
	{
		XsBytes fence = xs_repack_after(draft, compressor, document->converted_to, &bytes);

		if (fence.data[0] == XS_SPACE_NODES || fence.data[0] == XS_SPACE_INDEX)
			document->converted_to = fence;
		else
			document->converted_to = fence.data[0] < XS_SPACE_INDEX ? ORDERED_INDEX : HASHED_INDEX;
	}
}

/* Does a part of stage 3. */
static void
delete_hashed_index(Document *document, XsView *draft, int64 budget)
{
	XsIndexUpdate update = {0};

	if (!list_hashed_keys(draft, HASHED_INDEX, DELETIONS_PER_RECORD * budget, &update.before))
		document->converted_to = XS_EMPTY;
	xs_index_update_apply(&update, draft);
}

void
convert_step(Document *document, int64 budget)
{
	Snapshot snapshot = store_transaction_snapshot(document->store);
	DocumentVersions *versions = versions_open(document, snapshot);
	XsView *draft = xs_draft_make(versions->history.view);

	Assert(budget > 0);
	Assert(document_locked_by_me(document, LockTupleNoKeyExclusive));
	versions_require_current(versions);
	if (document->ordered_since == NOT_ORDERED)
		budget -= build_ordered_index(document, draft, versions->newest.ts, budget);
	if (is_packing(document))
		pack_runs(document, draft, budget);
	if (budget > 0 && document->ordered_since != NOT_ORDERED && !is_packing(document) &&
		!has_version_before(document, snapshot, document->ordered_since))
		delete_hashed_index(document, draft, budget);
	run_table_save(document, draft, versions->newest.serial);
	document_update_conversion(document);
}

const char *
convert_fault(Document *document)
{
	XsView *view = run_table_view(document, document->snapshot);
	XsIterator iterator;

	if (document->converted_to.len > 0)
		return NULL;

	bool any = xs_iterator_open(&iterator, view, view->index.hashed ? ORDERED_INDEX : HASHED_INDEX);

	xs_iterator_close(&iterator);
	return any ? "the value index has records of a form that no version uses" : NULL;
}
