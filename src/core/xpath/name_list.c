/*
 * name_list.c
 *	  The elements of one name in document order, read from the value index.
 *
 * Every element has one entry in the index, under a hash of its local name.  With those keys in
 * order, a step finds its nodes by searching (name_join.c), and reads no page of the document.
 *
 * Neither the length of a list nor the work that a step has ahead of it is known.  So a step starts
 * by walking, counts what the list would have saved it, and reads the index for as long as that.
 * Once it has come to the end, it uses the list.  The total stays within a small factor of the
 * better of the two ways.
 */
#include "core/base/radix_sort.h"
#include "core/storage/value_index.h"
#include "core/xpath/walk.h"

/* A step that has less to save than this never looks at the index. */
#define FIRST_SAVING_DUE 256
#define NEVER INT64_MAX

/* For the lists of one evaluation.  Sorting one takes about twice as much again. */
#define MOST_BYTES (16 * XS_MEGABYTE)

/* Checking this many nodes takes as long as opening all buckets of the dictionary. */
#define FEW_TO_CHECK 16

/* And checking one more, as long as reading this many names. */
#define NAMES_PER_CHECK 8

/* An iterator has this much room after its key. */
#define SHORT_PATH 8
#define LARGEST_CHUNK 16384

typedef struct Proof
{
	XsView *view;
	XpNameList *list;
	size_t budget;
} Proof;

void
xp_name_list_begin(XpRun *run, const XpStep *step)
{
	bool listed = run->view->optimize && step->test == XP_TEST_NAME && step->kind == XS_ELEMENT;

	run->steps[step->id].saving_due = listed ? FIRST_SAVING_DUE : NEVER;
}

/* Steps that test the same local name share a list. */
static XpNameList *
list_for(XpRun *run, const XpStep *step)
{
	XsMapValue *known = xs_map_enter(&run->name_lists_by_name, step->local);
	XsKey prefix;

	if (known->pointer)
		return known->pointer;

	XpNameList *list = xs_zalloc(sizeof(XpNameList));

	xs_index_name_prefix(&prefix, run->view, XS_ELEMENT, xs_name_hash(step->local));
	xs_buf_set(&list->next_entry, xs_key(&prefix));
	list->next = run->name_lists;
	run->name_lists = list;
	return known->pointer = list;
}

static XsBytes
list_prefix(const XpNameList *list)
{
	return xs_head(xs_buf_bytes(&list->next_entry), XS_INDEX_NAME_PREFIX);
}

/* Adds the key of an entry's node.  Most are short, and are copied without a call. */
static inline size_t
add_entry(XpNameList *list, XsBytes entry)
{
	XsBytes path = xs_tail(entry, xs_index_node_offset(entry));
	size_t len = 1 + path.len;

	if (list->room < len + SHORT_PATH)
	{
		list->room = XS_MIN(16 * list->keys.count, LARGEST_CHUNK) + len + SHORT_PATH;
		list->free = xs_arena_zalloc(&list->keys.arena, list->room);
	}
	list->free[0] = XS_SPACE_NODES;
	if (path.len <= SHORT_PATH)
		memcpy(list->free + 1, path.data, SHORT_PATH);
	else
		memcpy(list->free + 1, path.data, path.len);
	*XS_PUSH(list->keys) = xs_bytes(list->free, len);
	list->free += len;
	list->room -= len;
	return len + sizeof(XsBytes);
}

/* Returns whether that was the last of the entries. */
static bool
read_entries(XpRun *run, XpNameList *list, size_t entries)
{
	XsIterator iterator;
	bool more = xs_iterator_seek(&iterator, run->view, xs_buf_bytes(&list->next_entry),
								 XS_INDEX_NAME_PREFIX);

	for (iterator.lazy = true; more && entries > 0 && run->name_list_bytes < MOST_BYTES; entries--)
	{
		run->name_list_bytes += add_entry(list, iterator.record.key);
		more = xs_iterator_next(&iterator);
	}
	if (more)
		xs_buf_set(&list->next_entry, iterator.record.key);
	xs_iterator_close(&iterator);
	return !more;
}

/* Stops at a second name whose elements the list would have, or when the budget is spent. */
static bool
count_name(void *arg, const XsName *name)
{
	Proof *proof = arg;
	XsKey prefix;

	xs_index_name_prefix(&prefix, proof->view, XS_ELEMENT, name->hash);
	if (xs_equal(xs_key(&prefix), list_prefix(proof->list)))
	{
		if (proof->list->has_one_name)
			return false;
		proof->list->has_one_name = true;
		proof->list->code = name->code;
	}
	return --proof->budget > 0;
}

static void
complete(XpRun *run, XpNameList *list)
{
	Proof proof = {run->view, list, 128 + NAMES_PER_CHECK * list->keys.count};

	xs_radix_sort(list->keys.items, list->keys.count, sizeof(XsBytes));
	run->work += list->keys.count;
	if (list->keys.count > FEW_TO_CHECK && !xs_names_visit(run->view, count_name, &proof))
		list->has_one_name = false;
	list->complete = true;
}

bool
xp_name_list_read(XpRun *run, const XpStep *step, size_t entries)
{
	XpStepState *state = &run->steps[step->id];

	if (state->saving_due == NEVER)
		return state->name_list != NULL;

	XpNameList *list = list_for(run, step);

	if (!list->complete && read_entries(run, list, entries))
		complete(run, list);
	state->saving = 0;
	state->saving_due = XS_MAX(FIRST_SAVING_DUE, (int64_t) list->keys.count / 2);
	if (list->complete)
		state->name_list = list;
	if (list->complete || run->name_list_bytes >= MOST_BYTES)
		state->saving_due = NEVER;
	return list->complete;
}

void
xp_name_list_note(XpRun *run, const XpStep *step)
{
	xp_note(run, list_prefix(run->steps[step->id].name_list), XS_REACH_ALL);
}

void
xp_name_lists_free(XpRun *run)
{
	if (run->name_lists)
		xs_map_free(&run->name_lists_by_name);
	for (XpNameList *list; (list = run->name_lists) != NULL; xs_free(list))
	{
		run->name_lists = list->next;
		xs_key_list_free(&list->keys);
		xs_buf_free(&list->next_entry);
	}
}
