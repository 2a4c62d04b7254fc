/*
 * view.h
 *	  One state of a document, as an ordered set of records, and iterators over it.
 *
 * A view gets pages from a source: the store, the store as of a ts, or nothing.  It may also be
 * written to (draft.h), and then keeps the changed pages itself.  Everything else in the core reads
 * documents through views, and cannot tell these cases apart.
 */
#ifndef XS_STORAGE_VIEW_H
#define XS_STORAGE_VIEW_H

#include "core/storage/page.h"

typedef struct XsSource
{
	/* The page that covers key, with a reference for the caller. */
	XsPage *(*fetch)(struct XsSource *source, XsBytes key);
} XsSource;

/* Which form of the value index a view has (see value_index.h).  All zeroes is the ordered one. */
typedef struct XsIndexForm
{
	bool hashed;
	XsBytes converted_to; /* a node whose hashed key is at most this also has an ordered key */
} XsIndexForm;

typedef struct XsView
{
	XsSource as_source;			  /* lets another view be laid over this one */
	XsSource *source;			  /* NULL for an empty document */
	XsDecompressor *decompressor; /* NULL if the source has no compressed values */
	XsPages cache;
	size_t cache_bytes;
	XsPages written;						  /* pages that stand in for the source's */
	XsPages replaced;						  /* the source's pages that they stand in for */
	uint32_t epoch;							  /* changes whenever the view lets go of a page */
	struct XsNames *names;					  /* made on first use */
	struct XsChildPositions *child_positions; /* or NULL */
	XsIndexForm index;
	bool read_only; /* no draft function may be called on it */
	bool optimize;	/* false: use no index and no short cut */
} XsView;

extern XsView *xs_view_make(XsSource *source, bool optimize);

/* The page that covers key.  It stays valid for as long as the epoch does. */
extern XsPage *xs_view_page(XsView *view, XsBytes key);

/* Returns the text of a record that was unpacked from one of the view's pages. */
static inline XsBytes
xs_view_plain(const XsView *view, XsPage *page, const XsRecord *record)
{
	return xs_is_compressed(record) && view->decompressor
			   ? xs_page_decompress(page, view->decompressor, record->value)
			   : record->value;
}

/*
 * A node, as XPath passes it around.  While the view's epoch is the node's, its record is known to
 * lie at an offset in a page, which saves a seek.
 */
typedef struct XsNode
{
	XsBytes key;
	XsPage *page; /* may be NULL */
	uint32_t offset;
	uint32_t epoch;
	uint32_t name;
	XsKind kind;
} XsNode;

#define XS_ROOT_NODE ((XsNode){.key = XS_ROOT_KEY, .kind = XS_ROOT})

/* Fetches a record.  Its value is good until the view is used again. */
extern bool xs_view_get(XsView *view, XsBytes key, XsRecord *record);

/* The same for a node, or for a record that must be there. */
extern bool xs_view_node(XsView *view, XsBytes key, XsNode *node);
extern XsNode xs_view_existing(XsView *view, XsBytes key);
extern XsBytes xs_view_value(XsView *view, const XsNode *node);

/*
 * Walks the records whose keys start with the first "scope" bytes of the key it began at.  The
 * moves return whether there is such a record; after false the iterator may only be closed.  It
 * holds on to its page, so other iterators and writes to the view do not disturb the current
 * record.
 */
typedef struct XsIterator
{
	XsRecord record;
	const uint8_t *at; /* the record, in the page */
	const uint8_t *next;
	const uint8_t *end;
	size_t scope;
	XsView *view;
	XsPage *page;
	uint32_t epoch;
	bool lazy; /* may be set once it has started: values are then for xs_iterator_value() alone */
	uint8_t key[XS_KEY_ROOM + 8];
} XsIterator;

/* Starts at the first record at or after key. */
extern bool xs_iterator_seek(XsIterator *iterator, XsView *view, XsBytes key, size_t scope);

/* Starts at the last record before key. */
extern bool xs_iterator_seek_before(XsIterator *iterator, XsView *view, XsBytes key, size_t scope);

/* Starts at a stored node. */
extern void xs_iterator_at(XsIterator *iterator, XsView *view, const XsNode *node, size_t scope);

/* Starts at the first of all records under a prefix. */
static inline bool
xs_iterator_open(XsIterator *iterator, XsView *view, XsBytes prefix)
{
	return xs_iterator_seek(iterator, view, prefix, prefix.len);
}

/* Returns the current record's value, also if the iterator is lazy. */
static inline XsBytes
xs_iterator_value(const XsIterator *iterator)
{
	return xs_view_plain(iterator->view, iterator->page, &iterator->record);
}

extern bool xs_iterator_turn_page(XsIterator *iterator);

/* Completes the iterator's key, of which so many bytes are known, and returns its length. */
static inline size_t
xs_iterator_extend_key(XsIterator *iterator, const XsPacked *packed, size_t known)
{
	XsBytes suffix = packed->record.key;

	if (packed->shared > known || suffix.len == 0 || packed->shared + suffix.len >= XS_KEY_ROOM)
		xs_run_damaged();
	/* A copy of constant length is a single move, and both sides have room for it. */
	if (suffix.len <= 8)
		memcpy(iterator->key + packed->shared, suffix.data, 8);
	else
		memcpy(iterator->key + packed->shared, suffix.data, suffix.len);
	return packed->shared + suffix.len;
}

/* Decodes the record at iterator->next, whose shared bytes are in the iterator's key already. */
static inline bool
xs_iterator_step(XsIterator *iterator, size_t known)
{
	XsPacked packed;
	const uint8_t *at = iterator->next;
	const uint8_t *next = xs_unpack(at, iterator->end, true, &packed);

	if (packed.shared < iterator->scope)
		return false;
	iterator->record.key.len = xs_iterator_extend_key(iterator, &packed, known);
	iterator->at = at;
	iterator->next = next;
	iterator->record.kind = packed.record.kind;
	iterator->record.name = packed.record.name;
	iterator->record.value = packed.record.value;
	if (!iterator->lazy)
		iterator->record.value = xs_iterator_value(iterator);
	return true;
}

static inline bool
xs_iterator_next(XsIterator *iterator)
{
	xs_assert(iterator->page != NULL);
	if (iterator->next == iterator->end)
		return xs_iterator_turn_page(iterator);
	return xs_iterator_step(iterator, iterator->record.key.len);
}

/* Like xs_iterator_next(), after passing, and counting, the page's records up to one of a name. */
extern bool xs_iterator_next_likely(XsIterator *iterator, uint32_t name, size_t *passed);

/* Moves past the current record's subtree. */
extern bool xs_iterator_skip(XsIterator *iterator);

static inline XsNode
xs_iterator_node(const XsIterator *iterator)
{
	xs_assert(iterator->page != NULL);
	return (XsNode){iterator->record.key,
					iterator->page,
					(uint32_t) (iterator->at - iterator->page->run.data),
					iterator->epoch,
					iterator->record.name,
					iterator->record.kind};
}

static inline void
xs_iterator_close(XsIterator *iterator)
{
	xs_assert(iterator->page != NULL);
	xs_page_release(iterator->page);
	iterator->page = NULL;
}

/*
 * The key of the last child or attribute of parent that sorts before "before", a key under parent
 * that need not exist; with an empty "before", the last of all.  found is empty if there is none.
 */
extern void xs_view_child_before(XsView *view, XsBytes parent, XsBytes before, bool attribute,
								 XsKey *found);

/* The first child that sorts after "after" and its subtree; with an empty "after", the first. */
extern void xs_view_child_after(XsView *view, XsBytes parent, XsBytes after, XsKey *found);

/* Whether two subtrees have as many records, and each pair passes a test. */
extern bool xs_subtrees_match(XsView *a, XsBytes a_key, XsView *b, XsBytes b_key,
							  bool (*same)(void *arg, const XsRecord *a, const XsRecord *b),
							  void *arg);

#endif
