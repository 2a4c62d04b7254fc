/*
 * cutting.h
 *	  Finds each side's hunks, and cuts them so that what both sides have done is a hunk of each.
 */
#ifndef XS_SEQUENCE_CUTTING_H
#define XS_SEQUENCE_CUTTING_H

#include "core/sequence/hunks.h"

/* Finds the hunks of both sides in three lists that are paired. */
extern XsHunks xs_hunks_find(const XsTokens lists[XS_SIDES]);

#endif
