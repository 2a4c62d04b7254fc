/*
 * ids.h
 *	  The ids in a subtree.
 */
#ifndef XS_THREEWAY_IDS_H
#define XS_THREEWAY_IDS_H

#include "core/edit/children.h"

/* An attribute "id" or "xml:id".  Its bytes are good only during the visit. */
typedef struct XsId
{
	XsBytes element;   /* the key */
	uint32_t names[2]; /* of the element and of the attribute */
	bool is_xml_id;
	XsBytes value;
} XsId;

/* Visits the ids of a node and of all inside it, in document order. */
extern void xs_ids_visit(XsView *view, XsBytes top, void (*visit)(void *arg, const XsId *id),
						 void *arg);

#endif
