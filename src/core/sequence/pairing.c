/*
 * pairing.c
 *	  Pairs the nodes of two lists of tokens, and then the words between them.
 */
#include "core/sequence/pairing.h"

#include "core/edit/align.h"

/* An edited element is not the same one if so many of the words that stayed have passed it. */
#define PASSING_WORDS 2

static size_t
child_index(const XsTokens *tokens, const XsToken *token)
{
	return (size_t) (token->child - tokens->children.items);
}

static uint64_t
id_of(const XsChild *child)
{
	return xs_child_has_id(child) ? child->like[XS_LIKE_IDENTITY] : 0;
}

static void
pair_by_key(XsChildren *old, XsChildren *new)
{
	for (size_t i = 0, j = 0; i < old->count && j < new->count;)
	{
		int order = xs_compare(old->items[i].key, new->items[j].key);

		if (order == 0 && id_of(&old->items[i]) == id_of(&new->items[j]))
			xs_align_pair(old, i, new, j);
		i += order <= 0;
		j += order >= 0;
	}
}

/* Returns a hash of an element without the ids in it, or 0 if nothing else is in it. */
static uint64_t
hash_without_ids(XsView *view, XsBytes element)
{
	XsIterator iterator;
	uint64_t hash = 0;

	xs_poll();
	xs_iterator_open(&iterator, view, element);

	uint64_t name = iterator.record.name;

	while (xs_iterator_next(&iterator))
	{
		const XsRecord *record = &iterator.record;

		if (record->kind == XS_ATTRIBUTE && xs_is_id_name(&xs_name(view, record->name)->name))
			continue;
		hash = xs_hash(record->kind == XS_ELEMENT ? XS_EMPTY : record->value,
					   hash + (name << 32) + record->name) |
			   1;
	}
	xs_iterator_close(&iterator);
	return hash;
}

/* Pairs the elements of a gap that differ only in that one side, or else the other, has an id.
 * Returns whether there are any. */
static bool
pair_but_for_id(XsChildren *both[2], const size_t from[2], const size_t to[2], int with_id)
{
	XsLcsList lists[2] = {{0}};
	bool paired = false;

	for (int s = 0; s < 2; s++)
		for (size_t i = from[s]; i < to[s]; i++)
			if (both[s]->items[i].kind == XS_ELEMENT &&
				xs_child_has_id(&both[s]->items[i]) == (s == with_id))
				xs_lcs_add(&lists[s], 0, i);
	for (int s = 0; s < 2 && lists[0].count > 0 && lists[1].count > 0; s++)
		for (size_t i = 0; i < lists[s].count; i++)
			lists[s].items[i].hash =
				hash_without_ids(both[s]->view, both[s]->items[lists[s].items[i].origin].key);
	xs_lcs(&lists[0], &lists[1]);
	for (size_t i = 0; i < lists[0].count; i++)
	{
		const XsLcsItem *item = &lists[0].items[i];

		if (item->partner == XS_UNPAIRED || item->hash == 0)
			continue;
		xs_align_pair(both[0], item->origin, both[1], lists[1].items[item->partner].origin);
		paired = true;
	}
	xs_free(lists[0].items);
	xs_free(lists[1].items);
	return paired;
}

/* Aligns two lists of children, where an element that has only gained or lost its id is the same.
 */
static void
align_children(XsChildren *old, XsChildren *new)
{
	XsChildren *both[] = {old, new};
	bool paired = false;

	xs_align(old, new);
	for (int with_id = 0; with_id < 2; with_id++)
		for (size_t at[2] = {0, 0}; at[0] < old->count; at[0]++, at[1]++)
		{
			size_t from[] = {at[0], at[1]};

			for (int s = 0; s < 2; s++)
				while (at[s] < both[s]->count && both[s]->items[at[s]].partner == XS_UNPAIRED)
					at[s]++;
			if (from[0] < at[0] && from[1] < at[1])
				paired |= pair_but_for_id(both, from, at, with_id);
		}
	if (paired)
		xs_align(old, new);
}

/*
 * Aligns the nodes of running text, where it is the words around them that tell equal nodes apart,
 * such as the line breaks of a poem.
 */
static void
align_among_words(XsTokens *base, XsTokens *edited)
{
	XsTokens *both[] = {base, edited};
	XsLcsList lists[2] = {{0}};
	uint32_t *words_before[2]; /* for each node, how many words that stayed come before it */

	for (int s = 0; s < 2; s++)
	{
		words_before[s] = xs_alloc(both[s]->children.count * sizeof(uint32_t));
		for (size_t i = 0; i + 1 < both[s]->count; i++)
		{
			const XsToken *token = &both[s]->items[i];

			xs_lcs_add(&lists[s], token->child ? token->child->like[XS_LIKE_IDENTITY] : token->hash,
					   i);
		}
	}
	xs_lcs_in_place(&lists[0], &lists[1]);
	for (uint32_t i = 0; i < lists[0].count; i++)
	{
		uint32_t j = lists[0].items[i].partner;

		if (j == XS_UNPAIRED)
			continue;

		const XsToken *a = &base->items[i];
		const XsToken *b = &edited->items[j];

		lists[1].items[j].partner = i;
		if (a->child && b->child && a->child->kind == b->child->kind &&
			a->child->name == b->child->name)
			xs_align_pair(&base->children, child_index(base, a), &edited->children,
						  child_index(edited, b));
	}
	for (int s = 0; s < 2; s++)
		for (uint32_t i = 0, words = 0; i < lists[s].count; i++)
			if (both[s]->items[i].child)
				words_before[s][child_index(both[s], &both[s]->items[i])] = words;
			else
				words += lists[s].items[i].partner != XS_UNPAIRED;
	align_children(&base->children, &edited->children);
	for (size_t i = 0; i < base->children.count; i++)
	{
		XsChild *child = &base->children.items[i];
		uint32_t j = child->partner;

		if (j != XS_UNPAIRED && XS_MAX(words_before[0][i], words_before[1][j]) >=
									XS_MIN(words_before[0][i], words_before[1][j]) + PASSING_WORDS)
			child->partner = edited->children.items[j].partner = XS_UNPAIRED;
	}
	for (int s = 0; s < 2; s++)
	{
		xs_free(lists[s].items);
		xs_free(words_before[s]);
	}
}

static void
align_nodes(XsTokens *base, XsTokens *edited, bool by_key)
{
	XsChildren *old = &base->children;
	XsChildren *new = &edited->children;

	for (size_t i = 0; i < old->count; i++)
		old->items[i].partner = XS_UNPAIRED;
	if (old->count == 0 || new->count == 0)
		return;

	/*
	 * put_document chose the keys without a look at the words, so in running text they are guesses.
	 */
	if (base->has_words && edited->has_words)
	{
		align_among_words(base, edited);
		return;
	}

	/* The document element is the same one whatever its name. */
	if (xs_key_depth(old->items[0].key) == 1)
		xs_align_pair(old, xs_document_element(old), new, xs_document_element(new));
	else if (by_key)
		pair_by_key(old, new);
	align_children(old, new);
}

/* Lists the words inside an element, with no origin. */
static void
add_inner_words(XsLcsList *list, XsView *view, XsBytes element)
{
	XsTokens words = {0};

	xs_tokens_add_inner(&words, view, element);
	for (size_t i = 0; i < words.count; i++)
		xs_lcs_add(list, words.items[i].hash, XS_UNPAIRED);
	xs_tokens_free(&words);
}

/*
 * Pairs the tokens of two lists whose items have their indexes as origins, and empties the lists.
 */
static void
pair_listed(XsTokens *base, XsTokens *edited, XsLcsList lists[2])
{
	xs_lcs_in_place(&lists[0], &lists[1]);
	for (size_t n = 0; n < lists[0].count; n++)
	{
		const XsLcsItem *item = &lists[0].items[n];
		uint32_t j =
			item->partner == XS_UNPAIRED ? XS_UNPAIRED : lists[1].items[item->partner].origin;

		if (item->origin != XS_UNPAIRED && j != XS_UNPAIRED &&
			base->items[item->origin].kind == edited->items[j].kind &&
			xs_equal(base->items[item->origin].word, edited->items[j].word))
			xs_tokens_pair(base, item->origin, edited, j);
	}
	lists[0].count = lists[1].count = 0;
}

/*
 * Pairs the words between two paired nodes.  The words inside a node without a partner take part,
 * or a word that a side has wrapped in it could be taken for an equal one next to it.
 */
static void
pair_words(XsTokens *both[2], const size_t from[2], const size_t to[2], XsLcsList lists[2])
{
	for (int s = 0; s < 2; s++)
		for (size_t i = from[s]; i < to[s]; i++)
			if (both[s]->items[i].child)
				add_inner_words(&lists[s], both[s]->children.view, both[s]->items[i].child->key);
			else
				xs_lcs_add(&lists[s], both[s]->items[i].hash, i);
	pair_listed(both[0], both[1], lists);
}

void
xs_pair_content(XsTokens *base, XsTokens *edited, bool by_key)
{
	XsTokens *both[] = {base, edited};
	XsLcsList lists[2] = {{0}};

	align_nodes(base, edited, by_key);
	for (size_t at[2] = {0, 0}; at[0] < base->count; at[0]++, at[1]++)
	{
		size_t from[] = {at[0], at[1]};

		for (int s = 0; s < 2; s++)
			for (const XsToken *token = &both[s]->items[at[s]];
				 token->kind != XS_TOKEN_END &&
				 !(token->child && token->child->partner != XS_UNPAIRED);
				 token++)
				at[s]++;
		if (base->has_words && edited->has_words && from[0] < at[0] && from[1] < at[1])
			pair_words(both, from, at, lists);
		xs_tokens_pair(base, at[0], edited, at[1]);
	}
	xs_free(lists[0].items);
	xs_free(lists[1].items);
}

void
xs_pair_by_hash(XsTokens *base, XsTokens *edited)
{
	XsTokens *both[] = {base, edited};
	XsLcsList lists[2] = {{0}};

	for (int s = 0; s < 2; s++)
		for (size_t i = 0; i + 1 < both[s]->count; i++)
			xs_lcs_add(&lists[s], both[s]->items[i].hash, i);
	pair_listed(base, edited, lists);
	xs_tokens_pair(base, base->count - 1, edited, edited->count - 1);
	xs_free(lists[0].items);
	xs_free(lists[1].items);
}
