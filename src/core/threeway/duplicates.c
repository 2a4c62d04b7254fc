/*
 * duplicates.c
 *	  Finds duplicates among the elements that the sides have added.
 *
 * An xml:id is unique in its document.  An id is unique among the elements of one name, unless some
 * version shows otherwise by repeating one, as a form does that has a text "title" in each
 * language.
 */
#include "core/threeway/duplicates.h"

#include "core/threeway/ids.h"

/* An id, or the content of an element, that may have a duplicate. */
typedef struct Candidate
{
	XsDuplicate duplicate;
	size_t counts[XS_SIDES];
	uint32_t names[2]; /* as in XsId */
} Candidate;

typedef struct Search
{
	XsDuplicates *duplicates;
	const XsMoves *moves;
	XsChildLister *listers;
	XsMap candidates;
	XS_ARRAY(Candidate *) shared; /* those that both sides have added */
	XsMap repeated; /* from their names to whether an id with these names is repeated */
	XsMap seen;		/* the ids with those names in the version at hand */
	XsBuf identity;

	/* What is being visited. */
	XsSide side;
	const XsAddition *addition;
} Search;

static Candidate *
enter_candidate(Search *search, XsBytes identity)
{
	XsMapValue *known = xs_map_enter(&search->candidates, identity);

	if (known->pointer == NULL)
		known->pointer = xs_arena_zalloc(&search->duplicates->arena, sizeof(Candidate));
	return known->pointer;
}

/* Returns whether an element holds a moved one, or lies in one. */
static bool
touches_move(const Search *search, XsBytes key)
{
	for (XsBytes above = key; above.len > XS_ROOT_KEY.len; above = xs_key_parent(above))
		if (xs_move_at(search->moves, search->side, above))
			return true;
	return xs_moves_inside(search->moves, search->side, key);
}

/* Notes where the side at hand has added a candidate, unless it has done so before. */
static void
note_place(Search *search, Candidate *candidate, XsBytes key, bool removable)
{
	XsDuplicate *duplicate = &candidate->duplicate;

	if (duplicate->keys[search->side].len > 0)
		return;
	duplicate->keys[search->side] = xs_arena_copy(&search->duplicates->arena, key);
	duplicate->removable[search->side] = removable && !touches_move(search, key);
	if (duplicate->keys[!search->side].len > 0)
		*XS_PUSH(search->shared) = candidate;
}

static XsBytes
identity_of(Search *search, const XsId *id)
{
	uint32_t names[] = {id->is_xml_id ? 0 : id->names[0], id->names[1]};

	xs_buf_set(&search->identity, xs_bytes(names, sizeof(names)));
	xs_buf_add(&search->identity, id->value);
	return xs_buf_bytes(&search->identity);
}

static XsBytes
step_of(Search *search, const XsId *id)
{
	const char *quote = memchr(id->value.data, '\'', id->value.len) ? "\"" : "'";
	XsBuf *step = &search->identity;

	xs_buf_set(step, id->is_xml_id ? XS_LITERAL("*[@xml:id=") : XS_LITERAL("*[@id="));
	xs_buf_text(step, quote);
	xs_buf_add(step, id->value);
	xs_buf_text(step, quote);
	xs_buf_byte(step, ']');
	return xs_arena_copy(&search->duplicates->arena, xs_buf_bytes(step));
}

static void
note_added_id(void *arg, const XsId *id)
{
	Search *search = arg;
	const XsAddition *addition = search->addition;

	if (id->value.len == 0 || (addition->only_id && !xs_equal(id->element, addition->key)))
		return;

	Candidate *candidate = enter_candidate(search, identity_of(search, id));

	note_place(search, candidate, id->element, addition->replaces == XS_REPLACES_NOTHING);
	if (search->side == XS_THEIRS || candidate->duplicate.keys[XS_THEIRS].len == 0)
		return;
	candidate->duplicate.step = step_of(search, id);
	memcpy(candidate->names, id->names, sizeof(id->names));
	if (!id->is_xml_id)
		xs_map_enter(&search->repeated, xs_bytes(id->names, sizeof(id->names)));
}

static void
count_id(void *arg, const XsId *id)
{
	Search *search = arg;
	XsBytes identity = identity_of(search, id);
	XsMapValue *candidate = xs_map_find(&search->candidates, identity);
	XsMapValue *repeated = xs_map_find(&search->repeated, xs_bytes(id->names, sizeof(id->names)));

	if (candidate)
		((Candidate *) candidate->pointer)->counts[search->side]++;
	if (repeated && !repeated->number)
		repeated->number = xs_map_enter(&search->seen, identity)->number++;
}

/* Keeps those of the shared candidates that each side has once, and the base so often. */
static void
keep_duplicates(Search *search, size_t in_base)
{
	XsDuplicates *duplicates = search->duplicates;

	for (size_t i = 0; i < search->shared.count; i++)
	{
		Candidate *candidate = search->shared.items[i];
		XsDuplicate *duplicate = &candidate->duplicate;
		XsMapValue *repeated =
			xs_map_find(&search->repeated, xs_bytes(candidate->names, sizeof(candidate->names)));
		bool keep = candidate->counts[XS_BASE] == in_base && !(repeated && repeated->number);

		for (XsSide side = 0; side < XS_BASE; side++)
			keep = keep && candidate->counts[side] == 1 &&
				   !xs_map_find(&duplicates->by_key[side], duplicate->keys[side]);
		for (XsSide side = 0; side < XS_BASE && keep; side++)
		{
			xs_map_enter(&duplicates->by_key[side], duplicate->keys[side])->pointer = duplicate;
			xs_key_list_add(&duplicates->keys[side], duplicate->keys[side]);
		}
		if (keep)
			*XS_PUSH(duplicates->all) = duplicate;
	}
	xs_map_free(&search->candidates);
	xs_map_free(&search->repeated);
	xs_buf_free(&search->identity);
	xs_free(search->shared.items);
}

static void
find_new_ids(Search search)
{
	for (search.side = 0; search.side < XS_BASE; search.side++)
		for (size_t i = 0; i < search.moves->additions[search.side].count; i++)
			if ((search.addition = &search.moves->additions[search.side].items[i])->holds_id)
				xs_ids_visit(search.listers[search.side].view, search.addition->key, note_added_id,
							 &search);
	for (search.side = 0; search.side < XS_SIDES && search.shared.count > 0; search.side++)
	{
		xs_ids_visit(search.listers[search.side].view, XS_ROOT_KEY, count_id, &search);
		xs_map_free(&search.seen);
		search.seen = (XsMap){0};
	}
	keep_duplicates(&search, 0);
}

static void
find_moved_copies(Search search)
{
	const XsMoves *moves = search.moves;

	for (size_t i = 0; i < moves->removed_by_both.count; i++)
	{
		XsChild removed = xs_child_at(&search.listers[XS_BASE], moves->removed_by_both.items[i]);
		Candidate *candidate =
			enter_candidate(&search, xs_bytes(&removed.content, sizeof(uint64_t)));

		candidate->counts[XS_BASE]++;
		candidate->duplicate.keys[XS_BASE] = removed.key;
	}
	for (search.side = 0; search.side < XS_BASE; search.side++)
		for (size_t i = 0; i < moves->additions[search.side].count; i++)
		{
			const XsAddition *addition = &moves->additions[search.side].items[i];
			XsMapValue *known =
				xs_map_find(&search.candidates, xs_bytes(&addition->content, sizeof(uint64_t)));

			if (known == NULL || addition->replaces == XS_REPLACES_WORDS)
				continue;
			((Candidate *) known->pointer)->counts[search.side]++;
			note_place(&search, known->pointer, addition->key, true);
		}
	keep_duplicates(&search, 1);
}

void
xs_duplicates_find(XsDuplicates *duplicates, const XsMoves *moves, XsChildLister listers[XS_SIDES])
{
	Search search = {.duplicates = duplicates, .moves = moves, .listers = listers};

	if (moves->additions[XS_THEIRS].count == 0 || moves->additions[XS_MINE].count == 0)
		return;
	find_new_ids(search);
	find_moved_copies(search);
	for (XsSide side = 0; side < XS_BASE; side++)
		xs_key_list_order(&duplicates->keys[side], false);
}

bool
xs_duplicates_within(const XsDuplicates *duplicates, XsSide side, XsBytes key)
{
	const XsKeyList *keys = &duplicates->keys[side];
	size_t at = xs_key_list_position(keys, key);

	return at < keys->count && xs_starts_with(keys->items[at], key);
}

static XsDuplicate *
duplicate_at(const XsDuplicates *duplicates, XsSide side, XsBytes key)
{
	const XsMapValue *known = xs_map_find(&duplicates->by_key[side], key);

	return known ? known->pointer : NULL;
}

bool
xs_duplicate_is_omitted(const XsDuplicates *duplicates, XsSide side, XsBytes key)
{
	const XsDuplicate *duplicate = duplicate_at(duplicates, side, key);

	return duplicate && duplicate->lost[side] && duplicate->removable[side];
}

bool
xs_duplicate_place(const XsDuplicates *duplicates, XsSide side, XsBytes key)
{
	XsDuplicate *duplicate = duplicate_at(duplicates, side, key);

	return duplicate == NULL || (duplicate->placed[side] = !duplicate->lost[side]);
}
