/*
 * children.h
 *	  The children of an element, each summed up in hashes by which two versions can be compared.
 *
 * The hashes hold the codes of names, so the versions must agree on those.  Hashes only guide the
 * pairing: nodes count as equal after they have been compared.
 */
#ifndef XS_EDIT_CHILDREN_H
#define XS_EDIT_CHILDREN_H

#include "core/base/lcs.h"
#include "core/base/map.h"
#include "core/storage/names.h"

/* Hashes that tell how two children resemble each other.  Zero means that a child has none. */
typedef enum XsLikeness
{
	XS_LIKE_IDENTITY,	/* name and id; or else all of its content, unless it is text */
	XS_LIKE_ATTRIBUTES, /* these four are for elements with no id, and include the name */
	XS_LIKE_FIRST_ATTRIBUTE,
	XS_LIKE_FIRST_CHILD,
	XS_LIKE_NAME,
	XS_LIKE_CONTENT, /* these two are for text, which gives way to everything else */
	XS_LIKE_TEXT,
	XS_LIKENESSES
} XsLikeness;

typedef struct XsChild
{
	XsBytes key;
	uint64_t content;
	uint64_t like[XS_LIKENESSES];
	XsPage *page; /* these three are as in an XsNode */
	uint32_t offset;
	uint32_t epoch;
	uint32_t partner; /* its index on the other side */
	uint32_t name;
	XsKind kind;
	bool holds_id; /* it, or an element inside it, has an id */
	bool is_small; /* it is known to have few records */
} XsChild;

typedef struct XsChildren
{
	XsChild *items;
	size_t count;
	size_t room;
	XsView *view;
	XsArena keys;
} XsChildren;

/* Lists children in one view.  All zeroes but the view is a new one. */
typedef struct XsChildLister
{
	XsView *view;
	XsMap
		large; /* from a large element's key to its XsChild, so no node is read once per ancestor */
} XsChildLister;

/* Lists the children of an element or the root, none of them with a partner. */
extern XsChildren xs_children_list(XsChildLister *lister, XsBytes parent);

/* Does the same for a child that the lister has given, which saves looking for it. */
extern XsChildren xs_children_of(XsChildLister *lister, const XsChild *element);

/*
 * Lists the children without reading inside them, if they are only a few texts and elements of
 * different names.  Otherwise it returns false, and the list may only be freed.  Of the hashes,
 * only XS_LIKE_IDENTITY has a meaning: it is that of an id, or 0.
 */
extern bool xs_children_outline(XsChildLister *lister, const XsChild *element,
								XsChildren *children);

/* Returns a child as a node of the view that it was listed in. */
static inline XsNode
xs_child_node(const XsChild *child)
{
	return (XsNode){child->key, child->page, child->offset, child->epoch, child->name, child->kind};
}

/* Sums up one node.  The result points to the key that is passed. */
extern XsChild xs_child_at(XsChildLister *lister, XsBytes key);

/* Returns whether two nodes are equal, with everything inside them. */
extern bool xs_child_same(XsView *a_view, const XsChild *a, XsView *b_view, const XsChild *b);

/* Frees a list and its keys. */
extern void xs_children_free(XsChildren *children);

/* Returns whether an attribute of this name identifies its element: "id" and "xml:id" do. */
static inline bool
xs_is_id_name(const XsQName *name)
{
	return xs_is(name->local, "id") && (name->uri.len == 0 || xs_is(name->prefix, "xml"));
}

/* Returns whether a child is an element with an id.  XS_LIKE_IDENTITY is then a hash of that. */
static inline bool
xs_child_has_id(const XsChild *child)
{
	return child->kind == XS_ELEMENT && child->like[XS_LIKE_NAME] == 0;
}

#endif
