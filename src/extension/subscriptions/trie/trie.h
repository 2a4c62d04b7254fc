/*
 * trie.h
 *	  The trie that indexes subscriptions by their queries, stored in the tables node, leaf and
 *	  test.
 *
 * An SQL query is taken apart into blocks (see sql/block.h), and each block becomes a path: a step
 * for each relation, then for each join, then for each selection, and last one for the query's
 * projection.  Paths with a common prefix share its nodes.  A leaf ties the last node of a path to
 * its subscription.
 *
 * The children of a node are grouped into families.  Selections that differ only in their
 * constants, such as crew = 7 and crew = 8, form one family.  Each member is an interval of 64-bit
 * keys, so the members that a row satisfies are found by an index lookup, called a probe.  Keys are
 * coarser than values, so a path may admit too many rows, but never too few.
 *
 * Only the holder of the pass lock writes to the trie.
 */
#ifndef TRIE_TRIE_H
#define TRIE_TRIE_H

#include "core/base/map.h"
#include "extension/pg/scan.h"

/*
 * The ids of the roots: for SQL subscriptions, for XPath subscriptions, and for the columns that
 * are read (see columns.h).  None has a row.
 */
#define TRIE_TABLES 0
#define TRIE_DOCUMENTS (-1)
#define TRIE_COLUMNS (-2)

/* Is raised when the paths that an earlier release has stored are no longer enough. */
#define TRIE_FORMAT 1

typedef enum TrieStepKind
{
	STEP_DOCUMENT,	/* low is its topic */
	STEP_RELATION,	/* low is its OID, and high whether its children count */
	STEP_JOIN,		/* low is a hash of the test, which is the condition */
	STEP_SELECTION, /* the test says how to get a tuple's key */
	STEP_PROJECTION,
	STEP_COLUMN
} TrieStepKind;

/*
 * A family's level says how it is probed.  Up to LEVEL_WIDEST, each member is an interval that
 * spans less than 2^level keys, which bounds how far before a key a matching member can start.
 */
enum
{
	LEVEL_EQUAL = 0,
	LEVEL_WIDEST = 64,
	LEVEL_AT_LEAST, /* low and high are both the bound */
	LEVEL_AT_MOST,
	LEVEL_TRUE,		/* a condition without a constant, whose key is 1 where it holds */
	LEVEL_UNTESTED, /* every tuple passes */
	LEVEL_GRID		/* and above: ever larger grids; low is a cell, and high a ball */
};

#define LEVEL_BITS 12
#define KIND_SHIFT 60

/*
 * Packs a family's id from its kind, the upper bits of its operand's hash, and its level.  The
 * operand is the expression that the members compare with their constants.
 */
static inline int64
family_make(TrieStepKind kind, uint64 operand, int level)
{
	return (int64) ((uint64) kind << KIND_SHIFT |
					operand >> (64 - KIND_SHIFT + LEVEL_BITS) << LEVEL_BITS | level);
}

/* Returns the kind of step that the members of a family are. */
static inline TrieStepKind
family_kind(int64 family)
{
	return (TrieStepKind) (family >> KIND_SHIFT);
}

/* Returns a family's level. */
static inline int
family_level(int64 family)
{
	return (int) (family & ((1 << LEVEL_BITS) - 1));
}

/* Returns the level of the family for an interval that includes both its bounds. */
extern int interval_level(int64 low, int64 high);

/*
 * Returns the order of a family of selections within a path.  Those of a lower rank tend to admit
 * fewer rows, and come first.
 */
extern int family_rank(int64 family);

/* One step of a path.  A path is a List of them. */
typedef struct TrieStep
{
	int64 family;
	int64 low;
	int64 high;
	const char *label;
	const char *test; /* NULL if it has none, or was read from the trie */
} TrieStep;

/* Returns the id of the row of xmlsync.test that holds a step's join condition or operand. */
static inline int64
step_test_id(const TrieStep *step)
{
	return family_kind(step->family) == STEP_JOIN ? step->low : step->family >> LEVEL_BITS;
}

typedef struct TrieNode
{
	int64 id;
	int64 parent;
	TrieStep step;
	ItemPointerData tid;
} TrieNode;

typedef enum LeafOwnerKind
{
	OWNER_SUBSCRIPTION,
	OWNER_TOPIC /* for columns and parameter functions, which all its subscriptions share */
} LeafOwnerKind;

/* Whom a path belongs to. */
typedef struct LeafOwner
{
	LeafOwnerKind kind;
	int64 id;
} LeafOwner;

/* The end of one owner's path.  A leaf that is not fresh yields no candidate. */
typedef struct Leaf
{
	int64 node;
	bool fresh;
	LeafOwner owner;
	ItemPointerData tid;
} Leaf;

/* The state of a series of changes to the trie, which may span several calls of trie_open(). */
typedef struct TrieUpdate
{
	int64 last_node;  /* the highest id given to a node */
	Ids maybe_unused; /* nodes that may have nothing left below them */
} TrieUpdate;

typedef struct Trie
{
	Store *store;
	TrieUpdate *update; /* NULL for a reader */
	TableScan *by_id;
	TableScan *by_parent;
	TableScan *family;
	TableScan *entries;
	TableScan *leaves;
	TableScan *own_leaves;
	TableScan *tests;
	TableScan *columns;
} Trie;

/*
 * Opens the trie's tables.  "update" is NULL for a reader.  Use the result only in the memory
 * context in which it was opened.
 */
extern Trie *trie_open(Store *store, Snapshot snapshot, TrieUpdate *update);

/* Returns the node that has an id, or NULL if there is none. */
extern TrieNode *trie_node(Trie *trie, int64 id);

/* Returns the child of a node that has the given step, or NULL if there is none. */
extern TrieNode *trie_find(Trie *trie, int64 parent, const TrieStep *step);

/* Returns one child of a node from the lowest family that is at least "family", or NULL. */
extern TrieNode *trie_next_family(Trie *trie, int64 parent, int64 family);

/*
 * Returns the result of trie_next_family() as a list.  If that child is a projection, the list has
 * all the node's projections, which saves the caller a second scan.
 */
extern List *trie_next_members(Trie *trie, int64 parent, int64 family);

/* Returns the serialised expression tree of a step's join condition or operand. */
extern char *trie_test(Trie *trie, const TrieStep *step);

/* Returns a node's children of one family, as a list of TrieNode. */
extern List *trie_family(Trie *trie, int64 parent, int64 family);

/* Counts the selections, projections and fresh leaves below a node, but no more than "most". */
extern int64 trie_size_below(Trie *trie, int64 node, int64 most);

/* Returns the leaves at a node, as a list of Leaf. */
extern List *trie_leaves(Trie *trie, int64 node, bool only_fresh);

/* Returns the leaves of one owner, as a list of Leaf. */
extern List *trie_leaves_of(Trie *trie, LeafOwner owner);

/*
 * Follows a path down from a node, adds the nodes that are missing, and returns the last one's id.
 */
extern int64 trie_add_path(Trie *trie, int64 from, const List *path);

/*
 * Replaces an owner's paths; NIL removes them.  Nodes that fall out of use stay until trie_trim().
 */
extern void trie_set_paths(Trie *trie, LeafOwner owner, const List *paths, bool fresh);

/* Marks all of an owner's leaves as fresh, or as stale. */
extern void trie_set_fresh(Trie *trie, LeafOwner owner, bool fresh);

/* Moves a leaf to another node. */
extern void trie_move_leaf(Trie *trie, Leaf *leaf, int64 node);

/*
 * Removes the nodes that have lost their last leaf or child, from the bottom up.  Returns how many.
 */
extern int64 trie_trim(Trie *trie);

/* Removes the rows of xmlsync.test whose ids are not keys of the map. */
extern void trie_keep_tests(Trie *trie, const XsMap *used);

/* Allocates a step.  A long label is cut short; otherwise the strings are not copied. */
extern TrieStep *step_make(int64 family, int64 low, int64 high, const char *label,
						   const char *test);

/* Returns a deep copy of a list of paths, in the current memory context. */
extern List *paths_copy(const List *paths);

/* Returns a hash by which to tell whether a list of paths has changed.  It is 0 for NIL. */
extern int64 paths_hash(const List *paths);

#endif
