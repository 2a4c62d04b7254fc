/*
 * moves.c
 *	  Finds moves before the merge begins.
 *
 * Each side is paired with the base from the root down, just as the merge will pair it.  An element
 * has moved if it lies in a subtree without a partner in both, unless it has only gone along with
 * an ancestor that has moved.
 */
#include "core/threeway/moves.h"

#include "core/threeway/ids.h"
#include "core/sequence/pairing.h"

/* The pairing of one side with the base. */
typedef struct Comparison
{
	XsMoves *moves;
	XsChildLister *listers;
	XsSide side;
	bool by_key;
	XsKeyList unpaired[XS_SIDES]; /* the subtrees with ids that have no partner */
	XsMap *removed;				  /* the elements without ids that theirs has removed */
	XsMap *carried;				  /* if set, it gets the base's keys of the paired ones instead */
} Comparison;

/* Where the elements with one name and id are. */
typedef struct Places
{
	XsBytes keys[XS_SIDES];
	size_t counts[XS_SIDES];
} Places;

typedef struct IdIndex
{
	XsMap by_id;
	XS_ARRAY(Places *) in_order; /* of the base */
	XsArena *arena;
	XsSide side; /* the version that is being visited */
	XsBuf id;
} IdIndex;

static void
note_addition(Comparison *comparison, const XsChild *child, XsReplaced replaces, bool only_id)
{
	XsMoves *moves = comparison->moves;

	if (child->kind != XS_ELEMENT)
		return;
	*XS_PUSH(moves->additions[comparison->side]) =
		(XsAddition){xs_arena_copy(&moves->arena, child->key), child->content, child->holds_id,
					 only_id, replaces};
	if (child->holds_id && !only_id)
		xs_key_list_add(&comparison->unpaired[comparison->side], child->key);
}

static void
note_removal(Comparison *comparison, const XsChild *child)
{
	if (child->holds_id)
		xs_key_list_add(&comparison->unpaired[XS_BASE], child->key);
	else if (child->kind == XS_ELEMENT && comparison->side == XS_THEIRS)
		xs_map_enter(comparison->removed, child->key);
	else if (xs_map_find(comparison->removed, child->key))
		xs_key_list_add(&comparison->moves->removed_by_both, child->key);
}

/* Notes the nodes of two paired lists that have no partner. */
static void
note_unpaired(Comparison *comparison, const XsTokens *base, const XsTokens *edited)
{
	XsSide side = comparison->side;
	const XsToken *new = edited->items;

	for (const XsToken *old = base->items; old < base->items + base->count; old++, new ++)
	{
		XsReplaced replaces = XS_REPLACES_NOTHING;

		for (; old->partner[side] == XS_UNPAIRED; old++)
		{
			replaces = XS_MAX(replaces, old->child ? XS_REPLACES_NODES : XS_REPLACES_WORDS);
			if (old->child)
				note_removal(comparison, old->child);
		}
		for (; new->partner[side] == XS_UNPAIRED; new ++)
			if (new->child)
				note_addition(comparison, new->child, replaces, false);
		if (old->child && new->child && xs_child_has_id(new->child) && !xs_child_has_id(old->child))
			note_addition(comparison, new->child, XS_REPLACES_WORDS, true);
	}
}

static void
compare_children(Comparison *comparison, XsBytes base_key, XsBytes key)
{
	XsSide side = comparison->side;
	XsTokens base = xs_tokens_list(&comparison->listers[XS_BASE], XS_BASE, base_key);
	XsTokens edited = xs_tokens_list(&comparison->listers[side], side, key);

	xs_pair_content(&base, &edited, comparison->by_key);
	if (!comparison->carried)
		note_unpaired(comparison, &base, &edited);
	for (size_t i = 0; i < base.children.count; i++)
	{
		const XsChild *old = &base.children.items[i];
		const XsChild *new =
			old->partner == XS_UNPAIRED ? NULL : &edited.children.items[old->partner];

		xs_poll();
		if (new == NULL || old->kind != XS_ELEMENT ||
			(comparison->carried && !(old->holds_id || new->holds_id)))
			continue;
		if (comparison->carried)
			xs_map_enter(comparison->carried, old->key);
		if (comparison->carried || old->content != new->content)
			compare_children(comparison, old->key, new->key);
	}
	xs_tokens_free(&base);
	xs_tokens_free(&edited);
}

static XsBytes
index_key(IdIndex *index, const XsId *id)
{
	xs_buf_set(&index->id, xs_bytes(id->names, sizeof(id->names)));
	xs_buf_add(&index->id, id->value);
	return xs_buf_bytes(&index->id);
}

static void
add_to_index(void *index, const XsId *id)
{
	xs_map_enter(&((IdIndex *) index)->by_id, index_key(index, id));
}

/* Notes where the version at hand has an id, if that is in the index. */
static void
note_place(void *arg, const XsId *id)
{
	IdIndex *index = arg;
	XsMapValue *known = xs_map_find(&index->by_id, index_key(index, id));

	if (known == NULL)
		return;
	if (known->pointer == NULL)
		known->pointer = xs_arena_zalloc(index->arena, sizeof(Places));

	Places *places = known->pointer;

	if (places->counts[index->side]++ > 0)
		return;
	places->keys[index->side] = xs_arena_copy(index->arena, id->element);
	if (index->side == XS_BASE)
		*XS_PUSH(index->in_order) = places;
}

static bool
is_displaced(const Comparison *comparison, const Places *places)
{
	XsSide side = comparison->side;

	/* The document element stays where it is, whatever its id. */
	for (XsSide any = 0; any < XS_SIDES; any++)
		if (places->counts[any] > 1 ||
			(places->counts[any] && xs_key_depth(places->keys[any]) == 1))
			return false;
	return places->counts[side] == 1 &&
		   xs_key_list_cover(&comparison->unpaired[side], places->keys[side]) &&
		   xs_key_list_cover(&comparison->unpaired[XS_BASE], places->keys[XS_BASE]);
}

/* Returns the move of an element, or NULL if by a second id it has a part in another move. */
static XsMove *
enter_move(XsMoves *moves, const Places *places)
{
	XsMove *move = xs_move_at(moves, XS_BASE, places->keys[XS_BASE]);

	for (XsSide side = 0; side < XS_BASE; side++)
		if (move ? !xs_equal(move->keys[side], places->keys[side])
				 : xs_move_at(moves, side, places->keys[side]) != NULL)
			return NULL;
	if (move)
		return move;
	move = *XS_PUSH(moves->all) = xs_arena_zalloc(&moves->arena, sizeof(XsMove));
	for (XsSide side = 0; side < XS_SIDES; side++)
		if ((move->keys[side] = places->keys[side]).len > 0)
		{
			xs_map_enter(&moves->by_key[side], move->keys[side])->pointer = move;
			xs_key_list_add(&moves->keys[side], move->keys[side]);
		}
	return move;
}

/* The index has ancestors first, so what an element carries along is known before its turn. */
static void
add_moves(XsMoves *moves, Comparison *comparison, const IdIndex *index)
{
	XsMap carried = {0};

	comparison->carried = &carried;
	for (size_t i = 0; i < index->in_order.count; i++)
	{
		const Places *places = index->in_order.items[i];
		XsMove *move =
			is_displaced(comparison, places) && !xs_map_find(&carried, places->keys[XS_BASE])
				? enter_move(moves, places)
				: NULL;

		if (move == NULL)
			continue;
		move->by[comparison->side] = true;
		compare_children(comparison, places->keys[XS_BASE], places->keys[comparison->side]);
	}
	comparison->carried = NULL;
	xs_map_free(&carried);
}

void
xs_moves_find(XsMoves *moves, XsChildLister listers[XS_SIDES], const bool by_key[2])
{
	Comparison comparisons[2];
	IdIndex index = {.arena = &moves->arena};
	XsMap removed = {0};

	for (XsSide side = 0; side < XS_BASE; side++)
	{
		XsKeyList *unpaired = comparisons[side].unpaired;

		comparisons[side] = (Comparison){.moves = moves,
										 .removed = &removed,
										 .listers = listers,
										 .side = side,
										 .by_key = by_key[side]};
		compare_children(&comparisons[side], XS_ROOT_KEY, XS_ROOT_KEY);
		xs_key_list_order(&unpaired[side], true);
		xs_key_list_order(&unpaired[XS_BASE], true);
		for (size_t i = 0; i < unpaired[side].count && unpaired[XS_BASE].count > 0; i++)
			xs_ids_visit(listers[side].view, unpaired[side].items[i], add_to_index, &index);
	}
	for (index.side = 0; index.side < XS_SIDES && index.by_id.count > 0; index.side++)
		xs_ids_visit(listers[index.side].view, XS_ROOT_KEY, note_place, &index);
	for (XsSide side = 0; side < XS_BASE; side++)
	{
		add_moves(moves, &comparisons[side], &index);
		xs_key_list_free(&comparisons[side].unpaired[side]);
		xs_key_list_free(&comparisons[side].unpaired[XS_BASE]);
	}
	for (XsSide side = 0; side < XS_SIDES; side++)
		xs_key_list_order(&moves->keys[side], false);
	xs_map_free(&removed);
	xs_map_free(&index.by_id);
	xs_buf_free(&index.id);
	xs_free(index.in_order.items);
}

XsMove *
xs_move_at(const XsMoves *moves, XsSide side, XsBytes key)
{
	const XsMapValue *known = xs_map_find(&moves->by_key[side], key);

	return known ? known->pointer : NULL;
}

bool
xs_moves_inside(const XsMoves *moves, XsSide side, XsBytes key)
{
	const XsKeyList *keys = &moves->keys[side];
	size_t at = xs_key_list_position(keys, key);

	at += at < keys->count && xs_equal(keys->items[at], key);
	return at < keys->count && xs_starts_with(keys->items[at], key);
}

void
xs_moves_mark(const XsMoves *moves, XsToken *token)
{
	const XsMove *move = token->child ? xs_move_at(moves, token->side, token->child->key) : NULL;

	token->moved = move != NULL;
	if (move)
		token->hash = xs_hash(move->keys[XS_BASE], 1);
}

/*
 * Moves on to the next node that is neither an attribute nor in an element which a side has moved,
 * and adds up the hashes of the attributes on the way.
 */
static bool
next_unmoved(const XsMoves *moves, XsIterator *iterator, XsSide version, XsSide mover,
			 uint64_t *attributes)
{
	bool more = xs_iterator_next(iterator);

	for (; more && iterator->record.kind == XS_ATTRIBUTE; more = xs_iterator_next(iterator))
		*attributes += xs_hash(iterator->record.value, iterator->record.name);
	while (more && xs_move_stands(xs_move_at(moves, version, iterator->record.key), mover))
		more = xs_iterator_skip(iterator);
	return more;
}

bool
xs_same_but_for_moves(const XsMoves *moves, XsSide mover, XsChildLister listers[XS_SIDES],
					  const XsSide versions[2], const XsBytes keys[2])
{
	XsIterator iterators[2];
	const XsRecord *a = &iterators[0].record;
	const XsRecord *b = &iterators[1].record;
	size_t deeper = xs_key_depth(keys[0]) - xs_key_depth(keys[1]);
	uint64_t attributes[2] = {0, 0};
	bool more[2];

	for (int s = 0; s < 2; s++)
		more[s] = xs_iterator_open(&iterators[s], listers[versions[s]].view, keys[s]);
	while (more[0] && more[1] && attributes[0] == attributes[1] && a->kind == b->kind &&
		   a->name == b->name && (a->kind == XS_ELEMENT || xs_equal(a->value, b->value)) &&
		   xs_key_depth(a->key) - xs_key_depth(b->key) == deeper)
		for (int s = 0; s < 2; s++)
			more[s] = next_unmoved(moves, &iterators[s], versions[s], mover, &attributes[s]);
	for (int s = 0; s < 2; s++)
		xs_iterator_close(&iterators[s]);
	return !more[0] && !more[1] && attributes[0] == attributes[1];
}
