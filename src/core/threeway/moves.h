/*
 * moves.h
 *	  The elements that a side has moved.  Only an id that is unique in all three versions shows a
 *	  move.
 */
#ifndef XS_THREEWAY_MOVES_H
#define XS_THREEWAY_MOVES_H

#include "core/storage/key_list.h"
#include "core/sequence/tokens.h"

typedef struct XsMove
{
	XsBytes keys[XS_SIDES]; /* empty if that side has removed the element */
	bool by[2];				/* which sides have moved it */
	bool lost[2];			/* which have moved it, but lost a conflict over that */
	bool settled;			/* there was a conflict */
	size_t places;			/* how often the merge has come to it */
} XsMove;

/* What a side has taken out of the base where it has added an element. */
typedef enum XsReplaced
{
	XS_REPLACES_NOTHING,
	XS_REPLACES_NODES,
	XS_REPLACES_WORDS
} XsReplaced;

/* An element of a side that has no partner in the base, though its parent has. */
typedef struct XsAddition
{
	XsBytes key;
	uint64_t content; /* as in XsChild */
	bool holds_id;
	bool only_id; /* it has a partner, which lacks its id */
	XsReplaced replaces;
} XsAddition;

/* All zeroes is an empty set. */
typedef struct XsMoves
{
	XS_ARRAY(XsMove *) all;
	XsMap by_key[XS_SIDES];
	XsKeyList keys[XS_SIDES]; /* in order */
	XsArena arena;

	/* The search for moves also finds these, which duplicates.h needs. */
	XS_ARRAY(XsAddition) additions[2];
	XsKeyList removed_by_both; /* elements of the base that hold no id */
} XsMoves;

/* Finds the moves.  by_key is as for xs_pair_content(), for each side. */
extern void xs_moves_find(XsMoves *moves, XsChildLister listers[XS_SIDES], const bool by_key[2]);

/* Returns the move of the element with a key in one version, or NULL. */
extern XsMove *xs_move_at(const XsMoves *moves, XsSide side, XsBytes key);

/* Returns whether a moved element lies inside a node of one version. */
extern bool xs_moves_inside(const XsMoves *moves, XsSide side, XsBytes key);

/* Marks a token if its element is a moved one. */
extern void xs_moves_mark(const XsMoves *moves, XsToken *token);

/* Returns whether a side's move of an element stands. */
static inline bool
xs_move_stands(const XsMove *move, XsSide side)
{
	return move && move->by[side] && !move->lost[side];
}

/*
 * Returns whether two nodes, by their versions and keys, are equal apart from the elements that a
 * side has moved out.  The order of attributes does not count, nor do namespace declarations.
 */
extern bool xs_same_but_for_moves(const XsMoves *moves, XsSide mover,
								  XsChildLister listers[XS_SIDES], const XsSide versions[2],
								  const XsBytes keys[2]);

#endif
