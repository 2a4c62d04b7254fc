/*
 * trie.c
 *	  The tables of nodes and leaves.
 */
#include "postgres.h"

#include "access/xact.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "port/pg_bitutils.h"
#include "utils/builtins.h"
#include "utils/memutils.h"

#include "extension/subscriptions/trie/trie.h"
#include "extension/subscriptions/log/secret.h"
#include "extension/subscriptions/log/wake.h"

#define MAX_LABEL 200

/* How many index entries a search for one live row expects to read. */
#define LIKELY_ENTRIES 4

/* How many siblings with the same keys trie_find() compares before it gives up. */
#define MAX_EQUAL_SIBLINGS 32

/*
 * Only even levels are used.  Each level in use costs a probe, while a coarser one makes a probe
 * read more members in vain.
 */
int
interval_level(int64 low, int64 high)
{
	int bits = low == high ? 0 : 1 + pg_leftmost_one_pos64((uint64) high - (uint64) low);

	Assert(low <= high);
	return bits + bits % 2;
}

int
family_rank(int64 family)
{
	int level = family_level(family);

	if (level == LEVEL_EQUAL || level >= LEVEL_GRID)
		return level != LEVEL_EQUAL;
	return level <= LEVEL_WIDEST ? 2 : level <= LEVEL_AT_MOST ? 3 : level == LEVEL_TRUE ? 4 : 5;
}

TrieStep *
step_make(int64 family, int64 low, int64 high, const char *label, const char *test)
{
	TrieStep *step = palloc(sizeof(TrieStep));

	if (strlen(label) > MAX_LABEL)
		label = psprintf("%.*s...", pg_mbcliplen(label, (int) strlen(label), MAX_LABEL - 3), label);
	*step = (TrieStep){family, low, high, label, test};
	return step;
}

List *
paths_copy(const List *paths)
{
	List *copies = NIL;

	for (int i = 0; i < list_length(paths); i++)
	{
		const List *path = list_nth(paths, i);
		List *copy = NIL;

		for (int j = 0; j < list_length(path); j++)
		{
			const TrieStep *step = list_nth(path, j);

			copy =
				lappend(copy, step_make(step->family, step->low, step->high, pstrdup(step->label),
										step->test ? pstrdup(step->test) : NULL));
		}
		copies = lappend(copies, copy);
	}
	return copies;
}

int64
paths_hash(const List *paths)
{
	XsBuf all = {0};

	for (int i = 0; i < list_length(paths); i++)
	{
		const List *path = list_nth(paths, i);

		hash_add(&all, list_length(path));
		for (int j = 0; j < list_length(path); j++)
		{
			const TrieStep *step = list_nth(path, j);

			xs_buf_add(&all,
					   xs_bytes((int64[]){step->family, step->low, step->high}, 3 * sizeof(int64)));
			hash_add_text(&all, step->label);
		}
	}
	return paths ? secret_name(xs_buf_bytes(&all)) : 0;
}

Trie *
trie_open(Store *store, Snapshot snapshot, TrieUpdate *update)
{
	Trie *trie = palloc(sizeof(Trie));

	*trie = (Trie){store,
				   update,
				   scan_make(store, INDEX_NODE_ID, snapshot),
				   scan_make(store, INDEX_NODE_PARENT, snapshot),
				   scan_make(store, INDEX_NODE_PARENT, snapshot),
				   scan_make(store, INDEX_NODE_PARENT, snapshot),
				   scan_make(store, INDEX_LEAF_NODE, snapshot),
				   scan_make(store, INDEX_LEAF_SUBSCRIPTION, snapshot),
				   scan_make(store, INDEX_TEST, snapshot),
				   scan_make(store, INDEX_NODE_PARENT, snapshot)};
	return trie;
}

static TrieNode *
read_node(TableScan *scan)
{
	TrieNode *node = palloc(sizeof(TrieNode));

	*node = (TrieNode){scan_int8(scan, NODE_ID),
					   scan_int8(scan, NODE_PARENT),
					   {scan_int8(scan, NODE_FAMILY), scan_int8(scan, NODE_LOW),
						scan_int8(scan, NODE_HIGH), scan_text_copy(scan, NODE_LABEL), NULL},
					   *scan_tid(scan)};
	return node;
}

TrieNode *
trie_node(Trie *trie, int64 id)
{
	return scan_find(trie->by_id, id) ? read_node(trie->by_id) : NULL;
}

/*
 * The labels must match as well as the keys.  Two constants may share a key, as all texts with a
 * long common prefix do, and one role must not see another's constant in the view of the trie.  If
 * a matching node is overlooked among many such siblings, the caller just makes a second one.
 */
TrieNode *
trie_find(Trie *trie, int64 parent, const TrieStep *step)
{
	Assert(GetMemoryChunkContext(trie) == CurrentMemoryContext);
	scan_where_int8(trie->by_parent, NODE_PARENT, BTEqualStrategyNumber, parent);
	scan_where_int8(trie->by_parent, NODE_FAMILY, BTEqualStrategyNumber, step->family);
	scan_where_int8(trie->by_parent, NODE_LOW, BTEqualStrategyNumber, step->low);
	scan_where_int8(trie->by_parent, NODE_HIGH, BTEqualStrategyNumber, step->high);
	scan_start(trie->by_parent);
	for (int i = 0; i < MAX_EQUAL_SIBLINGS && scan_next(trie->by_parent, ForwardScanDirection); i++)
		if (xs_is(scan_bytes(trie->by_parent, NODE_LABEL), step->label))
			return read_node(trie->by_parent);
	return NULL;
}

TrieNode *
trie_next_family(Trie *trie, int64 parent, int64 family)
{
	scan_where_int8(trie->family, NODE_PARENT, BTEqualStrategyNumber, parent);
	scan_where_int8(trie->family, NODE_FAMILY, BTGreaterEqualStrategyNumber, family);
	return scan_first(trie->family, ForwardScanDirection, LIKELY_ENTRIES) ? read_node(trie->family)
																		  : NULL;
}

List *
trie_next_members(Trie *trie, int64 parent, int64 family)
{
	List *members = NIL;

	scan_where_int8(trie->family, NODE_PARENT, BTEqualStrategyNumber, parent);
	scan_where_int8(trie->family, NODE_FAMILY, BTGreaterEqualStrategyNumber, family);
	for (scan_start(trie->family); scan_next(trie->family, ForwardScanDirection);)
	{
		members = lappend(members, read_node(trie->family));
		if (family_kind(scan_int8(trie->family, NODE_FAMILY)) != STEP_PROJECTION)
			break;
	}
	return members;
}

char *
trie_test(Trie *trie, const TrieStep *step)
{
	if (!scan_find(trie->tests, step_test_id(step)))
		xs_fail(XS_CORRUPT, "table \"xmlsync.test\" lacks a row");
	return scan_text_copy(trie->tests, TEST_TREE);
}

void
trie_keep_tests(Trie *trie, const XsMap *used)
{
	Assert(wake_holds_pass());
	CommandCounterIncrement();
	for (scan_start(trie->tests); scan_next(trie->tests, ForwardScanDirection);)
		if (!xs_map_find(used, xs_bytes(&(int64){scan_int8(trie->tests, TEST_ID)}, sizeof(int64))))
			table_remove(trie->store, TABLE_TEST, scan_tid(trie->tests));
}

List *
trie_family(Trie *trie, int64 parent, int64 family)
{
	List *nodes = NIL;

	Assert(GetMemoryChunkContext(trie) == CurrentMemoryContext);
	scan_where_int8(trie->family, NODE_PARENT, BTEqualStrategyNumber, parent);
	scan_where_int8(trie->family, NODE_FAMILY, BTEqualStrategyNumber, family);
	for (scan_start(trie->family); scan_next(trie->family, ForwardScanDirection);)
		nodes = lappend(nodes, read_node(trie->family));
	return nodes;
}

int64
trie_size_below(Trie *trie, int64 node, int64 most)
{
	Ids children = {0};
	int64 size = 0;

	check_stack_depth();
	scan_where_int8(trie->family, NODE_PARENT, BTEqualStrategyNumber, node);
	scan_where_int8(trie->family, NODE_FAMILY, BTGreaterEqualStrategyNumber,
					family_make(STEP_SELECTION, 0, 0));
	for (scan_start(trie->family); size < most && scan_next(trie->family, ForwardScanDirection);
		 size++)
		*XS_PUSH(children) = scan_int8(trie->family, NODE_ID);
	for (size_t i = 0; i < children.count && size < most; i++)
		size += trie_size_below(trie, children.items[i], most - size);
	if (children.count > 0)
		return size;
	scan_where_int8(trie->leaves, LEAF_NODE, BTEqualStrategyNumber, node);
	scan_where_int8(trie->leaves, LEAF_FRESH, BTGreaterEqualStrategyNumber, true);
	for (scan_start(trie->leaves); size < most && scan_next(trie->leaves, ForwardScanDirection);)
		size++;
	return size;
}

/* The column leaf.subscription holds a subscription's id, or a topic's id negated. */
static int64
encode_owner(LeafOwner owner)
{
	Assert(owner.id > 0);
	return owner.kind == OWNER_TOPIC ? -owner.id : owner.id;
}

static LeafOwner
decode_owner(int64 stored)
{
	return stored < 0 ? (LeafOwner){OWNER_TOPIC, -stored} : (LeafOwner){OWNER_SUBSCRIPTION, stored};
}

static List *
read_leaves(TableScan *scan)
{
	List *leaves = NIL;

	for (scan_start(scan); scan_next(scan, ForwardScanDirection);)
	{
		Leaf *leaf = palloc(sizeof(Leaf));

		*leaf = (Leaf){scan_int8(scan, LEAF_NODE), scan_int8(scan, LEAF_FRESH) != 0,
					   decode_owner(scan_int8(scan, LEAF_SUBSCRIPTION)), *scan_tid(scan)};
		leaves = lappend(leaves, leaf);
	}
	return leaves;
}

List *
trie_leaves(Trie *trie, int64 node, bool only_fresh)
{
	Assert(GetMemoryChunkContext(trie) == CurrentMemoryContext);
	scan_where_int8(trie->leaves, LEAF_NODE, BTEqualStrategyNumber, node);
	scan_where_int8(trie->leaves, LEAF_FRESH, BTGreaterEqualStrategyNumber, only_fresh);
	return read_leaves(trie->leaves);
}

List *
trie_leaves_of(Trie *trie, LeafOwner owner)
{
	Assert(GetMemoryChunkContext(trie) == CurrentMemoryContext);
	scan_where_int8(trie->own_leaves, LEAF_SUBSCRIPTION, BTEqualStrategyNumber,
					encode_owner(owner));
	return read_leaves(trie->own_leaves);
}

int64
trie_add_path(Trie *trie, int64 from, const List *path)
{
	bool is_new = false;

	Assert(trie->update != NULL && wake_holds_pass());
	for (int i = 0; i < list_length(path); i++)
	{
		const TrieStep *step = list_nth(path, i);
		TrieNode *node = is_new ? NULL : trie_find(trie, from, step);
		int64 id = node ? node->id : ++trie->update->last_node;

		is_new = node == NULL;
		if (is_new)
			table_add(
				trie->store, TABLE_NODE,
				&(Row){.values = {Int64GetDatum(id), Int64GetDatum(from),
								  Int64GetDatum(step->family), Int64GetDatum(step->low),
								  Int64GetDatum(step->high), CStringGetTextDatum(step->label)}});
		if (is_new && step->test && !scan_find(trie->tests, step_test_id(step)))
			table_add(trie->store, TABLE_TEST,
					  &(Row){.values = {Int64GetDatum(step_test_id(step)),
										CStringGetTextDatum(step->test)}});
		from = id;
	}
	return from;
}

static void
add_leaf(Trie *trie, int64 node, bool fresh, LeafOwner owner)
{
	Assert(wake_holds_pass());
	table_add(trie->store, TABLE_LEAF,
			  &(Row){.values = {Int64GetDatum(node), Int64GetDatum(fresh),
								Int64GetDatum(encode_owner(owner))}});
}

/*
 * Deletes a leaf.  The command counter is advanced first, because a command cannot delete a row
 * that it has added itself.
 */
static void
remove_leaf(Trie *trie, Leaf *leaf, bool leaves_node)
{
	Assert(wake_holds_pass());
	CommandCounterIncrement();
	table_remove(trie->store, TABLE_LEAF, &leaf->tid);
	if (leaves_node)
		*XS_PUSH(trie->update->maybe_unused) = leaf->node;
}

void
trie_move_leaf(Trie *trie, Leaf *leaf, int64 node)
{
	remove_leaf(trie, leaf, node != leaf->node);
	add_leaf(trie, node, leaf->fresh, leaf->owner);
}

void
trie_set_fresh(Trie *trie, LeafOwner owner, bool fresh)
{
	List *leaves = trie_leaves_of(trie, owner);

	for (int i = 0; i < list_length(leaves); i++)
	{
		Leaf *leaf = list_nth(leaves, i);

		if (leaf->fresh == fresh)
			continue;
		leaf->fresh = fresh;
		trie_move_leaf(trie, leaf, leaf->node);
	}
}

void
trie_set_paths(Trie *trie, LeafOwner owner, const List *paths, bool fresh)
{
	List *old = trie_leaves_of(trie, owner);
	XsMap ends = {0};

	for (int i = 0; i < list_length(old); i++)
		remove_leaf(trie, list_nth(old, i), true);
	for (int i = 0; i < list_length(paths); i++)
	{
		const List *path = list_nth(paths, i);
		TrieStepKind first = family_kind(((TrieStep *) linitial(path))->family);
		int64 end = trie_add_path(trie,
								  first == STEP_DOCUMENT ? TRIE_DOCUMENTS
								  : first == STEP_COLUMN ? TRIE_COLUMNS
														 : TRIE_TABLES,
								  path);

		if (xs_map_enter(&ends, xs_bytes(&end, sizeof(end)))->number++ == 0)
			add_leaf(trie, end, fresh, owner);
	}
	xs_map_free(&ends);
}

static bool
is_in_use(Trie *trie, int64 node)
{
	scan_where_int8(trie->leaves, LEAF_NODE, BTEqualStrategyNumber, node);
	return scan_first(trie->leaves, ForwardScanDirection, LIKELY_ENTRIES) ||
		   trie_next_family(trie, node, 0) != NULL;
}

/*
 * Nodes are removed in rounds, one level at a time.  Testing a parent after the removal of each of
 * its n children would step over n^2 dead index entries.
 */
int64
trie_trim(Trie *trie)
{
	int64 removed = 0;
	Ids *maybe_unused = &trie->update->maybe_unused;

	Assert(trie->update != NULL && wake_holds_pass());
	while (maybe_unused->count > 0)
	{
		size_t count = maybe_unused->count;
		int64 previous = 0;

		CommandCounterIncrement();
		xs_sort(maybe_unused->items, count, sizeof(int64), xs_order_int64);
		maybe_unused->count = 0;
		for (size_t i = 0; i < count; i++)
		{
			int64 id = maybe_unused->items[i];
			TrieNode *node = id == previous || is_in_use(trie, id) ? NULL : trie_node(trie, id);

			previous = id;
			if (node == NULL)
				continue;
			table_remove(trie->store, TABLE_NODE, &node->tid);
			if (node->parent > 0)
				maybe_unused->items[maybe_unused->count++] = node->parent;
			removed++;
		}
	}
	return removed;
}
