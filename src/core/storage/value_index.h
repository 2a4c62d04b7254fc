/*
 * value_index.h
 *	  The value index: one record for each attribute and each element.
 *
 * An index key is the space, three bytes from a hash of the kind and local name, the value, and the
 * node's key without its space.  The index only proposes candidates, so a collision of hashes costs
 * a little time.  The value is one of:
 *
 *	00			mixed
 *	01, 3 bytes	the hash of a string that is not a number
 *	02..FE, ...	a number, in a code that sorts as the numbers do and tells every two apart
 *
 * A string that is a number is listed as that number, which lets one record serve @n = '7',
 * @n = 7.0 and @n < 8.  An element's value is known if it is empty or holds one text node.  Every
 * other element is mixed, and a lookup reads those too: its string-value may be anything, and this
 * way an edit changes the record of no element but the parent.
 *
 * That is the ordered form.  Release 0.2.0 wrote the hashed form, in a space of its own.  There the
 * value is always four bytes: zero if it is mixed, and else a hash, also of a number.  A view says
 * which form it has (XsIndexForm).
 */
#ifndef XS_STORAGE_VALUE_INDEX_H
#define XS_STORAGE_VALUE_INDEX_H

#include <math.h>

#include "core/storage/names.h"

#define XS_INDEX_NAME_PREFIX 4 /* bytes that the records of one name share */
#define XS_INDEX_LONGEST_VALUE 11

/* The first byte of a value in the ordered form, if it is no number. */
#define XS_INDEX_TAG_MIXED 0
#define XS_INDEX_TAG_STRING 1

/* A value, as far as the index tells values apart. */
typedef struct XsIndexValue
{
	double number; /* or NaN */
	uint64_t hash; /* of a string that is not a number; otherwise 0 */
} XsIndexValue;

#define XS_INDEX_MIXED ((XsIndexValue){NAN, 0})

/* Returns the value under which the index lists a string. */
extern XsIndexValue xs_index_string(XsBytes value);

/* Returns the value under which the index lists a number.  NaN gives XS_INDEX_MIXED. */
static inline XsIndexValue
xs_index_number(double value)
{
	return (XsIndexValue){value == 0 ? 0 : value, 0};
}

/* Returns the space that a view's lookups read. */
static inline uint8_t
xs_index_space(const XsView *view)
{
	return view->index.hashed ? XS_SPACE_HASHED_INDEX : XS_SPACE_INDEX;
}

/* Makes the prefix under which each node of a kind and a local name has exactly one index key. */
extern void xs_index_name_prefix(XsKey *key, const XsView *view, XsKind kind, uint64_t name_hash);

/* Makes the index key of a node, and so the common prefix of the index keys of its subtree. */
extern void xs_index_key(XsKey *key, const XsView *view, XsKind kind, uint64_t name_hash,
						 XsIndexValue value, XsBytes node);

/* Returns where a number ends in an index key of the ordered form. */
extern size_t xs_index_number_end(XsBytes index_key);

/* Returns where the node's key, without its space, begins in an index key of either form. */
static inline size_t
xs_index_node_offset(XsBytes index_key)
{
	size_t offset = XS_INDEX_NAME_PREFIX;

	if (index_key.len <= offset)
		xs_run_damaged();
	if (index_key.data[0] == XS_SPACE_HASHED_INDEX || index_key.data[offset] == XS_INDEX_TAG_STRING)
		offset += 4;
	else if (index_key.data[offset] == XS_INDEX_TAG_MIXED)
		offset += 1;
	else
		offset = xs_index_number_end(index_key);
	if (offset > index_key.len)
		xs_run_damaged();
	return offset;
}

/* Makes the key of the node that an index key points to. */
extern void xs_index_node(XsKey *node, XsBytes index_key);

/* Receives one index key, which is valid until the function returns. */
typedef void (*XsIndexKeySink)(void *arg, XsBytes index_key);

/*
 * Emits the index keys of one node, as the view has it now.  A node that is not in the view, or is
 * neither an element nor an attribute, has none.
 */
extern void xs_index_keys_of(XsView *view, XsBytes node_key, XsIndexKeySink sink, void *arg);

/* Works out the index keys of whole subtrees, from their records in document order. */
typedef struct XsIndexer
{
	XsView *view;
	XsIndexKeySink emit;
	void *arg;
	uint64_t name_hash; /* of the element whose value is not known yet */
	XsIndexValue value;
	bool has_text;
	XsKey element; /* empty if there is none */
} XsIndexer;

extern void xs_indexer_begin(XsIndexer *indexer, XsView *view, XsIndexKeySink emit, void *arg);
extern void xs_indexer_add(XsIndexer *indexer, const XsRecord *record);
extern void xs_indexer_flush(XsIndexer *indexer);

#endif
