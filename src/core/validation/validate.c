/*
 * validate.c
 *	  Exact validation, cheapest test first.
 *
 * 1. No commit since wrote a name that the query can depend on.
 * 2. No logged key lies in the footprint of one evaluation, so the other would select the same.
 * 3. Both evaluations select the same.
 *
 * After 2 or 3 the insides of the selected nodes are compared, but only at the logged keys.  Where
 * the names show that the same nodes are selected, and few keys were logged, only the selected
 * nodes around those keys are looked for, so the cost does not grow with the answer.  The same
 * holds for a downward query, whatever names were written: it is followed there in both versions.
 */
#include "core/validation/validate.h"

#include "core/validation/downward.h"

/* Looking at a logged key costs about as much as evaluating over this many entries. */
#define WORK_PER_KEY 8
#define FREE_KEYS 64

#define MOST_FOCUS_KEYS 256

typedef struct Touch
{
	const XsRange *ranges; /* those under one prefix */
	size_t count;
	size_t budget;
} Touch;

static XsAnswer *
evaluate(const XsRead *read, XsView *view, XsFootprint *footprint)
{
	XsAnswer *answer = xs_alloc(sizeof(XsAnswer));

	xs_xpath_evaluate(read->xpath, view, footprint, answer);
	return answer;
}

static bool
misses(void *arg, XsBytes key)
{
	Touch *touch = arg;

	for (size_t i = 0; i < touch->count; i++)
		if (xs_range_has(&touch->ranges[i], key))
			return false;
	return --touch->budget > 0;
}

/* Gives up, and says no, once a second evaluation would have been quicker. */
static bool
untouched(const XsRead *read, const XsView *view, const XsAnswer *answer)
{
	XsFootprint *footprint = read->footprint;

	if (footprint == NULL || footprint->everything)
		return false;

	/* Commits have logged only the keys of the form of index that the document had at the time. */
	if (read->past->view(read->past)->index.hashed != view->index.hashed)
		return false;

	XsRange *ranges = footprint->ranges.items;
	size_t count = footprint->ranges.count;
	Touch touch = {.budget = FREE_KEYS + answer->work / WORK_PER_KEY};

	xs_sort(ranges, count, sizeof(XsRange), xs_order_bytes);
	for (size_t i = 0; i < count; i += touch.count)
	{
		touch.ranges = &ranges[i];
		for (touch.count = 1; i + touch.count < count; touch.count++)
			if (!xs_starts_with(ranges[i + touch.count].prefix, ranges[i].prefix))
				break;
		if (!read->past->changes(read->past, ranges[i].prefix, misses, &touch))
			return false;
	}
	return true;
}

static bool
same_selection(const XsAnswer *a, const XsAnswer *b)
{
	if (a == b)
		return true;
	if (a->nodes.count != b->nodes.count)
		return false;
	for (size_t i = 0; i < a->nodes.count; i++)
		if (!xs_equal(a->nodes.items[i].key, b->nodes.items[i].key))
			return false;
	return xs_equal(xs_buf_bytes(&a->text), xs_buf_bytes(&b->text));
}

static bool
stop(void *arg, XsBytes key)
{
	(void) arg, (void) key;
	return false;
}

static bool
same_insides(const XsRead *read, XsHistory *history, const XsAnswer *answer)
{
	const XsNodes *nodes = &answer->nodes;
	XsBytes outer = XS_EMPTY;

	for (size_t i = 0; i < nodes->count; i++)
	{
		if (outer.len && xs_starts_with(nodes->items[i].key, outer))
			continue;
		xs_poll();
		outer = nodes->items[i].key;
		if (!xs_history_differences(history, read->past, outer, stop, NULL))
			return false;
	}
	return true;
}

/*
 * An element's namespace nodes, and the meaning of prefixes in its text, come from its ancestors.
 */
void
xs_read_find_redeclared(XsRead *read, XsHistory *history)
{
	if (history->view->optimize && !xs_name_bits_has(&read->past->written, XS_BIT_DECLARATIONS))
		return;

	const XsNodes *nodes = &read->then->nodes;
	XsBytes previous = XS_ROOT_KEY;
	XsBuf old = {0};
	XsRecord record;

	for (size_t i = 0; i < nodes->count; i++)
	{
		if (nodes->items[i].kind != XS_ELEMENT && nodes->items[i].kind != XS_NAMESPACE)
			continue;

		XsBytes parent = xs_key_parent(nodes->items[i].key);

		xs_poll();
		for (XsBytes up = parent; !xs_starts_with(previous, up); up = xs_key_parent(up))
		{
			XsView *then = read->past->view(read->past);
			XsNode ancestor = xs_view_existing(then, up);

			xs_buf_set(&old, xs_view_value(then, &ancestor));
			if (xs_view_get(history->view, up, &record) &&
				!xs_values_same(XS_ELEMENT, record.value, xs_buf_bytes(&old)))
				xs_key_list_add(&read->redeclared, up);
		}
		previous = parent;
	}
	xs_buf_free(&old);
}

static bool
names_rule_out(const XsRead *read)
{
	XsNameBits bits = xs_xpath_name_bits(read->xpath);

	return !xs_name_bits_meets(&bits, &read->past->written);
}

static bool
add_to_focus(void *focus, XsBytes key)
{
	return ((XsKeyList *) focus)->count < MOST_FOCUS_KEYS && xs_key_list_add(focus, key);
}

static void
compare_around(XsRead *read, XsHistory *history, XsKeyList *focus)
{
	XsView *versions[] = {read->past->view(read->past), history->view};
	XsAnswer *around = xs_alloc(2 * sizeof(XsAnswer));

	if (!xs_xpath_compare_around(read->xpath, versions, focus, around))
		return;
	read->around = &around[1];
	read->around_then = &around[same_selection(&around[0], &around[1])];
}

/* Returns false if this way is not open. */
static bool
check_around_changes(XsRead *read, XsHistory *history)
{
	bool can_focus = xs_xpath_can_focus(read->xpath);
	XsKeyList focus = {0};

	if (can_focus)
	{
		XsNameBits bits = xs_xpath_selection_bits(read->xpath);

		can_focus = !xs_name_bits_meets(&bits, &read->past->written);
	}
	if ((!can_focus && !xs_xpath_is_downward(read->xpath)) ||
		xs_name_bits_has(&read->past->written, XS_BIT_DECLARATIONS))
		return false;
	if (read->past->changes(read->past, XS_ROOT_KEY, add_to_focus, &focus))
	{
		xs_key_list_order(&focus, false);
		if (can_focus)
		{
			read->around_then = read->around = xs_alloc(sizeof(XsAnswer));
			xs_xpath_evaluate_around(read->xpath, history->view, &focus, read->around);
		}
		else
			compare_around(read, history, &focus);
	}
	if (read->around)
		read->stale =
			read->around != read->around_then || !same_insides(read, history, read->around);
	xs_key_list_free(&focus);
	return read->around != NULL;
}

void
xs_read_compare(XsRead *read, XsHistory *history)
{
	xs_assert(read->past != NULL && read->then != NULL && read->now != NULL);
	xs_read_find_redeclared(read, history);
	read->stale = read->redeclared.count || !same_selection(read->then, read->now) ||
				  !same_insides(read, history, read->now);
}

void
xs_read_screen(XsRead *read, XsHistory *history)
{
	xs_poll();
	read->around_then = read->around = NULL;
	read->past = history->past(history, read->ts);
	read->expired = read->stale = read->past == NULL;
	read->now = read->expired ? NULL : read->then;
	read->redeclared.count = 0;
	if (read->expired || read->past->same)
		return;
	if (history->view->optimize && names_rule_out(read))
		read->footprint = NULL;
	else
		read->stale = true;
}

void
xs_read_check(XsRead *read, XsHistory *history)
{
	bool optimize = history->view->optimize;

	xs_read_screen(read, history);
	if (read->expired || !read->stale)
		return;
	if (optimize && read->then == NULL && check_around_changes(read, history))
		return;
	if (read->then == NULL || !untouched(read, history->view, read->then))
	{
		read->footprint = optimize ? xs_zalloc(sizeof(XsFootprint)) : NULL;
		read->now = evaluate(read, history->view, read->footprint);
	}
	if (read->then == NULL)
		read->then = untouched(read, history->view, read->now)
						 ? read->now
						 : evaluate(read, read->past->view(read->past), NULL);
	xs_read_compare(read, history);
}

void
xs_read_rebase(XsRead *read, const XsHistory *history)
{
	xs_assert(read->past != NULL && !read->stale);
	xs_assert(read->ts <= history->ts);
	read->ts = history->ts;
	read->then = read->now;
}

const XsAnswer *
xs_read_now(XsRead *read, XsHistory *history)
{
	if (read->now == NULL)
		read->now = evaluate(read, history->view, NULL);
	return read->now;
}

const XsAnswer *
xs_read_then(XsRead *read, XsHistory *history)
{
	if (read->past == NULL)
		return NULL;
	if (read->around != read->around_then && read->then == NULL)
		read->then = evaluate(read, read->past->view(read->past), NULL);
	return xs_read_selects_same(read) ? xs_read_now(read, history) : read->then;
}
