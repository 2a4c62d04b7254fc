/*
 * key.h
 *	  Keys: the addresses of a document's records, and the node ids made from them.
 *
 * A key's first byte is its space.  A node's key is its parent's key followed by its own sibling
 * key, so memcmp order is document order and a subtree is the keys that share a prefix.  No byte
 * that follows a whole node key is 0xFF, so that key plus 0xFF bounds the subtree.
 *
 * A sibling key is a position, a non-empty list of integers, and perhaps a stamp.  Positions are
 * ordered as lists: 5 < 5,-1 < 5,1 < 6.  The top node of an insertion is stamped with its commit's
 * ts, less the document's first, so a key is never given to a second node.
 */
#ifndef XS_STORAGE_KEY_H
#define XS_STORAGE_KEY_H

#include "core/base/bytes.h"

#define XS_SPACE_NODES 0x01
#define XS_SPACE_DOCTYPE 0x02
#define XS_SPACE_NAMES 0x03
#define XS_SPACE_HASHED_INDEX 0x04 /* the value index as release 0.2.0 wrote it */
#define XS_SPACE_INDEX 0x05

#define XS_ROOT_KEY XS_LITERAL("\x01")
#define XS_DOCTYPE_KEY XS_LITERAL("\x02")
#define XS_LAST_FENCE XS_LITERAL("\xFF")

/* What a sibling key starts with if the node is not a child.  Both sort before children. */
#define XS_MARK_NAMESPACE 0x01 /* the prefix and a zero byte follow; never stored */
#define XS_MARK_ATTRIBUTE 0x02

/* A key held by value. */
typedef struct XsKey
{
	size_t len;
	uint8_t data[XS_KEY_ROOM];
} XsKey;

static inline XsBytes
xs_key(const XsKey *key)
{
	return xs_bytes(key->data, key->len);
}

extern void xs_key_set(XsKey *key, XsBytes from);
extern void xs_key_append(XsKey *key, XsBytes more);

/* Appends the sibling key of the child or attribute that a load gives this number. */
extern void xs_key_append_ordinal(XsKey *key, bool attribute, int64_t ordinal);

/*
 * Makes a key under parent that sorts between two of its children (or attributes), given by their
 * whole keys.  An empty left or right means that there is none.
 */
extern void xs_key_between(XsKey *key, XsBytes parent, bool attribute, XsBytes left, XsBytes right,
						   int64_t stamp);

/* Gives a node's key another stamp, at the same position. */
extern void xs_key_restamp(XsKey *key, int64_t stamp);

/* Advances to the sibling that a diff implies: the last integer goes up by one. */
extern void xs_key_advance(XsKey *key);

/* Where the sibling key that starts at an offset ends. */
extern size_t xs_key_step(XsBytes key, size_t offset);

/* Whether these bytes are a key that a node may be stored under. */
extern bool xs_key_valid(XsBytes key);

/* Empty for the root. */
extern XsBytes xs_key_parent(XsBytes key);

/* The ancestor-or-self of key that is a child or attribute of ancestor. */
extern XsBytes xs_key_child_towards(XsBytes ancestor, XsBytes key);

/* The number of ancestors. */
extern size_t xs_key_depth(XsBytes key);

/* The length of the key of the first ancestor-or-self with this stamp, or 0. */
extern size_t xs_key_stamped(XsBytes key, int64_t stamp);

/* Text forms.  A document's root is named by born, the ts of its first version. */
extern void xs_id_write_root(XsBuf *out, int64_t born);
extern void xs_id_write_sibling(XsBuf *out, XsBytes sibling);
extern void xs_id_write(XsBuf *out, int64_t born, XsBytes key);

/* The path below the root, with a dot for each leading sibling key shared with previous. */
extern void xs_id_write_path(XsBuf *out, XsBytes key, XsBytes previous);

/* These return false unless the text is exactly what the writers above would make. */
extern bool xs_id_read_sibling(XsBytes text, XsKey *key);
extern bool xs_id_read_path(XsBytes text, XsKey *previous_then_key);
extern bool xs_id_read(XsBytes text, int64_t *born, XsKey *key);

#endif
