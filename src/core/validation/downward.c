/*
 * downward.c
 *	  Compares the answers of a query in two versions at the ancestors of the written keys.
 *
 * A path selects a node by way of one node for each step, each inside the one before.  Those that
 * contain no written key are the same in both versions, and pass the same tests.  Names never
 * change, so the others matter only at steps that have predicates, and at the last.  If one of
 * them fares differently in the two versions, all of its subtree is compared.
 */
#include "core/validation/downward.h"

#include "core/xpath/index.h"

#define MAX_STEPS 60

/* With more keys to look at than this, evaluating the query is likely to be quicker. */
#define MOST_KEYS 2000

/* What is known of an ancestor of the key at hand. */
typedef struct Level
{
	size_t key_len;
	uint64_t states[2]; /* for each version, bit i if step i is to be tried below it */
} Level;

typedef struct Comparison
{
	XpRun runs[2]; /* then and now */
	XsKeyList *written;
	XsAnswer *around;
	XsKeyList differing; /* the nodes that a step selects in only one version */
} Comparison;

static bool looks_inside(const XpExpr *expr);

static bool
predicates_look_inside(const XpPredicate *predicate)
{
	while (predicate && looks_inside(predicate->expr))
		predicate = predicate->next;
	return predicate == NULL;
}

/* Tells whether an expression is id() or lang(), which read nodes that no argument gives them. */
static bool
reads_elsewhere(const XpExpr *expr)
{
	return expr->kind == XP_CALL &&
		   (expr->type == XS_NODE_SET || (expr->function->flags & XP_USES_NODE));
}

/* Tells whether an expression reads nothing outside the subtree of its context node. */
static bool
looks_inside(const XpExpr *expr)
{
	if (expr->absolute || reads_elsewhere(expr))
		return false;
	for (const XpExpr *operand = expr->operands; operand; operand = operand->next)
		if (!looks_inside(operand))
			return false;
	for (const XpStep *step = expr->steps; step; step = step->next)
		if (step->axis > XP_DESCENDANT_OR_SELF || step->axis == XP_NAMESPACE ||
			!predicates_look_inside(step->predicates))
			return false;
	return predicates_look_inside(expr->predicates);
}

/* Tells whether an expression at the top of a query is downward, and counts its costly steps. */
static bool
is_downward(const XpExpr *expr, size_t *costly)
{
	size_t count = 0;
	bool narrowed = false; /* by a lookup of one value, which tends to leave few nodes */

	if (expr->kind == XP_FILTER || reads_elsewhere(expr) ||
		(expr->kind == XP_PATH && (expr->operands || !expr->steps)))
		return false;
	for (const XpExpr *operand = expr->operands; operand; operand = operand->next)
		if (!is_downward(operand, costly))
			return false;
	for (const XpStep *step = expr->steps; step; step = step->next)
	{
		if (++count > MAX_STEPS || step->positional || !predicates_look_inside(step->predicates) ||
			(step->axis != XP_CHILD && step->axis != XP_DESCENDANT && step->axis != XP_ATTRIBUTE))
			return false;
		*costly += !narrowed && step->predicates && (step->conditions || !step->lookups);
		narrowed |= step->lookups != NULL;
	}
	return true;
}

bool
xs_xpath_is_downward(const XsXPath *xpath)
{
	size_t costly = 0;

	return is_downward(xpath->root, &costly) && costly > 0;
}

/*
 * Returns the state at a key in one version, given that at its parent.  Sets *decisive to the bits
 * of the steps with predicates, and of the last, that select the node.
 */
static uint64_t
advance(XpRun *run, const XpStep *step, uint64_t state, XsBytes key, uint64_t *decisive)
{
	uint64_t next = 0;
	XsNode node;

	*decisive = 0;
	xp_tick(run);
	if (state == 0 || !xs_view_node(run->view, key, &node))
		return 0;
	for (uint64_t bit = 1; step; step = step->next, bit <<= 1)
	{
		if ((state & bit) == 0)
			continue;
		if (step->axis == XP_DESCENDANT)
			next |= bit;
		if ((node.kind == XS_ATTRIBUTE) != (step->axis == XP_ATTRIBUTE) ||
			!xp_matches(run, step, &node) || !xp_passes_plain(run, step, &node))
			continue;
		next |= step->next ? bit << 1 : 0;
		*decisive |= step->predicates || !step->next ? bit : 0;
	}
	return next;
}

/* Moves a level down to a key, and notes what the steps make of its node. */
static void
descend(Comparison *comparison, const XpStep *steps, Level *level, XsBytes key)
{
	uint64_t decisive[2];
	uint64_t last = 1;

	for (const XpStep *step = steps; step->next; step = step->next)
		last <<= 1;
	level->key_len = key.len;
	for (int i = 0; i < 2; i++)
	{
		level->states[i] =
			advance(&comparison->runs[i], steps, level->states[i], key, &decisive[i]);
		if (decisive[i] & last)
		{
			XsNode node = xs_view_existing(comparison->runs[i].view, key);

			xs_nodes_add(&comparison->around[i].nodes, &node);
		}
	}
	if (decisive[0] != decisive[1])
		xs_key_list_add(&comparison->differing, key);
}

static void
follow_path(Comparison *comparison, const XpStep *steps)
{
	const XsKeyList *written = comparison->written;
	XS_ARRAY(Level) levels = {0};

	*XS_PUSH(levels) = (Level){XS_ROOT_KEY.len, {1, 1}};
	for (size_t i = 0; i < written->count; i++)
	{
		XsBytes key = written->items[i];
		size_t shared = xs_common(key, i ? written->items[i - 1] : XS_ROOT_KEY);

		while (levels.items[levels.count - 1].key_len > shared)
			levels.count--;
		for (Level level = levels.items[levels.count - 1];
			 level.key_len < key.len && (level.states[0] | level.states[1]);)
		{
			descend(comparison, steps, &level, xs_head(key, xs_key_step(key, level.key_len)));
			*XS_PUSH(levels) = level;
		}
	}
	xs_free(levels.items);
}

/* Follows the paths of an expression.  Returns false if it has a value that may have changed. */
static bool
follow(Comparison *comparison, const XpExpr *expr)
{
	XsNodes *found = &comparison->around[1].nodes;
	size_t found_before = found->count;

	if (expr->kind == XP_PATH)
		follow_path(comparison, expr->steps);
	for (const XpExpr *operand = expr->operands; operand; operand = operand->next)
		if (!follow(comparison, operand))
			return false;
	if (expr->kind == XP_CALL && (expr->function->flags & XP_IGNORES_CONTENT))
		found->count = found_before;
	return expr->type == XS_NODE_SET ||
		   (found->count == found_before && comparison->differing.count == 0);
}

/* Adds all keys under the differing nodes to the written ones.  Returns false if they are many. */
static bool
add_subtrees(Comparison *comparison)
{
	XsKeyList *written = comparison->written;
	XsIterator iterator;

	xs_key_list_order(&comparison->differing, true);
	for (size_t i = 0; i < comparison->differing.count; i++)
	{
		/* Those that only the earlier version has are among the written ones. */
		bool more =
			xs_iterator_open(&iterator, comparison->runs[1].view, comparison->differing.items[i]);

		for (; more && written->count < MOST_KEYS; more = xs_iterator_next(&iterator))
			xs_key_list_add(written, iterator.record.key);
		xs_iterator_close(&iterator);
		if (more)
			return false;
	}
	xs_key_list_order(written, false);
	return true;
}

bool
xs_xpath_compare_around(const XsXPath *xpath, XsView *const versions[2], XsKeyList *written,
						XsAnswer around[2])
{
	Comparison comparison = {.written = written, .around = around};

	xs_assert(xs_key_list_is_ordered(written, false));
	for (int i = 0; i < 2; i++)
	{
		around[i] = (XsAnswer){.type = xpath->root->type};
		comparison.runs[i].view = versions[i];
		xp_run_begin(&comparison.runs[i], xpath);
	}

	bool known = follow(&comparison, xpath->root);

	if (known && comparison.differing.count > 0)
		known = add_subtrees(&comparison) && follow(&comparison, xpath->root);
	for (int i = 0; i < 2; i++)
	{
		xp_run_end(&comparison.runs[i], xpath);
		if (xpath->root->type != XS_NODE_SET)
			xs_nodes_free(&around[i].nodes);
		xs_nodes_order(&around[i].nodes);
	}
	xs_key_list_free(&comparison.differing);
	return known;
}

/* Returns the first step with predicates of a query that has just one path, or NULL. */
static const XpStep *
first_filtering_step(const XpExpr *expr)
{
	while (expr->kind == XP_CALL && expr->operands && !expr->operands->next)
		expr = expr->operands;

	const XpStep *step = expr->steps;

	while (step && !step->predicates)
		step = step->next;
	return step;
}

void
xs_xpath_bounds(const XsXPath *xpath, XsView *view, XsFootprint *bounds)
{
	const XpStep *step = first_filtering_step(xpath->root);
	XpRun run = {.view = view};

	if (step == NULL || view->index.hashed || !xs_xpath_is_downward(xpath))
		return;
	xp_run_begin(&run, xpath);
	for (const XpCondition *condition = step->conditions;
		 condition && bounds->ranges.count < XS_MAX_BOUNDS; condition = condition->next)
	{
		XpIntervals intervals = {0};

		if (condition->lookups->kind == XS_ATTRIBUTE && condition->lookups->levels_up == 1 &&
			condition->lookups->next == NULL)
			xp_intervals_of(&run, condition, &intervals);
		if (intervals.count == 1)
			xs_footprint_add_interval(bounds, &intervals.items[0].range);
		xp_intervals_free(&intervals);
	}
	xp_run_end(&run, xpath);
}
