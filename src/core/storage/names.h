/*
 * names.h
 *	  A document's dictionary of names.
 *
 * Records refer to a name (namespace URI, prefix, local part) by a code.  The dictionary lies in
 * the document's own key space, in buckets by a hash of the local part, and a code is its bucket
 * plus XS_NAME_BUCKETS times its place there.  A query thus reads only the buckets of the names
 * that it mentions, and nothing has to be cached between calls.  Names are never removed.
 */
#ifndef XS_STORAGE_NAMES_H
#define XS_STORAGE_NAMES_H

#include "core/storage/view.h"

#define XS_NAME_BUCKETS 128

/* An empty uri or prefix means none. */
typedef struct XsQName
{
	XsBytes uri;
	XsBytes prefix;
	XsBytes local;
} XsQName;

typedef struct XsName
{
	XsQName name;
	uint64_t hash; /* of the local part */
	uint32_t code;
	uint32_t uri_code;		 /* plus one; a URI is stored as the local part of a name of its own */
	struct XsName *namesake; /* for names.c: an earlier one with the same hash */
} XsName;

static inline uint64_t
xs_name_hash(XsBytes local)
{
	return xs_hash(local, 0);
}

static inline uint32_t
xs_name_bucket(uint64_t hash_or_code)
{
	return hash_or_code % XS_NAME_BUCKETS;
}

static inline bool
xs_qname_equal(const XsQName *a, const XsQName *b)
{
	return xs_equal(a->local, b->local) && xs_equal(a->uri, b->uri) &&
		   xs_equal(a->prefix, b->prefix);
}

/* Names stay valid for as long as the view. */
extern const XsName *xs_name(XsView *view, uint32_t code);
extern bool xs_name_exists(XsView *view, uint32_t code);

/* How many prefixes the name is used with; *code is the code of one. */
extern size_t xs_name_find(XsView *view, XsBytes uri, XsBytes local, uint32_t *code);

/* Visits every name of the dictionary, without its URI.  Returns false if it was stopped. */
extern bool xs_names_visit(XsView *view, bool (*visit)(void *arg, const XsName *name), void *arg);

/* Finds the name, or writes it to the view. */
extern const XsName *xs_name_intern(XsView *view, const XsQName *name);

/* Makes view use the dictionary of owner, which must have all of its names. */
extern void xs_names_share(XsView *view, XsView *owner);

extern void xs_qname_write(XsBuf *out, const XsQName *name);

#endif
