/*
 * edit.h
 *	  Changes to the nodes of a view, with the index kept in step.
 *
 * A key's kind and name never change: what needs another name gets another key.  Validation relies
 * on that, and so do clients, which hold the names of their nodes' ancestors.
 */
#ifndef XS_EDIT_EDIT_H
#define XS_EDIT_EDIT_H

#include "core/xml/build.h"
#include "core/xml/content.h"

/* Inserts a tree under a key that is free, with its names fitted to the place. */
extern void xs_edit_insert_content(XsView *draft, XsBytes key, const XsContent *node);

/* Adds a text node, comment, processing instruction or attribute. */
extern void xs_edit_insert_record(XsView *view, const XsRecord *record);

/*
 * Removes a node and its subtree.  Text nodes that this leaves adjacent are the caller's to join.
 */
extern void xs_edit_remove(XsView *view, XsBytes key);

/* For an element, the value is its declarations. */
extern void xs_edit_set_value(XsView *view, XsBytes key, XsBytes value);

/* Joins the text nodes on both sides of where a removed child was.  The first keeps its key. */
extern void xs_edit_join_text(XsView *view, XsBytes removed);

#endif
