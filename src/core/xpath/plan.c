/*
 * plan.c
 *	  Annotates a parsed expression: what each part reads of its context, what can be evaluated
 *	  once, where a predicate lets a step stop early, and where the value index can serve.
 */
#include "core/xpath/index.h"

static void plan(XsXPath *xpath, XpExpr *expr, bool repeated);

static bool
is_call(const XpExpr *expr, int flag)
{
	return expr->kind == XP_CALL && (expr->function->flags & flag);
}

static size_t
position_bound(const XpExpr *expr)
{
	double bound = expr->constant.number;

	if (expr->kind != XP_CONSTANT || expr->type != XS_NUMBER || bound > 1e15)
		return SIZE_MAX;
	return bound >= 1 ? (size_t) bound : 0;
}

/* A position beyond which a boolean expression is false. */
static size_t
last_position(const XpExpr *expr)
{
	size_t last = SIZE_MAX;

	if (expr->kind == XP_ALL_OF)
		for (const XpExpr *operand = expr->operands; operand; operand = operand->next)
		{
			size_t bound = last_position(operand);

			last = XS_MIN(last, bound);
		}
	if (expr->kind == XP_COMPARISON)
	{
		const XpExpr *left = expr->operands;
		const XpExpr *right = left->next;
		bool mirrored = is_call(right, XP_USES_POSITION);
		XpOperator op = mirrored ? xp_mirror(right->op) : right->op;

		if ((mirrored || is_call(left, XP_USES_POSITION)) &&
			(op == XP_EQUAL || op == XP_LESS || op == XP_LESS_OR_EQUAL))
			last = position_bound(mirrored ? left : right);
	}
	return last;
}

/* Whether a predicate holds at one position alone, which is then its last. */
static bool
holds_only_at(const XpExpr *expr, size_t last)
{
	if (expr->kind == XP_COMPARISON && expr->operands->next->op == XP_EQUAL)
		expr = is_call(expr->operands, XP_USES_POSITION) ? expr->operands->next : expr->operands;
	return last != SIZE_MAX && expr->kind == XP_CONSTANT && expr->constant.number == (double) last;
}

static void
plan_predicates(XsXPath *xpath, XpPredicate *predicate)
{
	for (; predicate; predicate = predicate->next)
	{
		XpExpr *expr = predicate->expr;

		plan(xpath, expr, true);
		predicate->last_position =
			expr->type == XS_NUMBER ? position_bound(expr) : last_position(expr);
		predicate->only_last = holds_only_at(expr, predicate->last_position);
	}
}

static bool
goes_down(const XpStep *step)
{
	return step->axis == XP_CHILD || step->axis == XP_DESCENDANT;
}

static void
plan_step(XsXPath *xpath, XpStep *step)
{
	const XpPredicate *predicate = step->predicates;

	step->id = xpath->step_count++;
	plan_predicates(xpath, step->predicates);
	while (predicate && !xp_is_positional(predicate->expr))
		predicate = predicate->next;
	step->positional = predicate;
	step->wants_last = predicate && is_call(predicate->expr, XP_USES_SIZE);
}

static void
plan_steps(XsXPath *xpath, XpStep **first)
{
	for (XpStep *step = *first; step; step = step->next)
		plan_step(xpath, step);

	/* "." does nothing, and "//a" is one step unless a position counts among siblings. */
	for (XpStep **link = first; *link;)
	{
		XpStep *step = *link;
		XpStep *next = step->next;

		if (xp_is_any_depth(step) && next && goes_down(next) && !next->positional)
			next->axis = XP_DESCENDANT;
		else if (step->axis != XP_SELF || step->test != XP_TEST_NODE || step->predicates)
		{
			link = &step->next;
			continue;
		}
		*link = next;
	}

	/* A lookup also stands in for the bare steps before it: they are checked on its candidates. */
	XpStep *bare = NULL;
	size_t bare_count = 0;

	for (XpStep *step = *first; step; step = step->next)
	{
		if (goes_down(step) && step->predicates)
			xp_plan_index(xpath, step);
		if (step->lookups || step->conditions)
			(bare && !step->positional ? bare : step)->indexed_step = step;
		if (!goes_down(step) || step->predicates || bare_count == XP_MAX_SPAN - 1)
			bare = NULL, bare_count = 0;
		else if (bare_count++ == 0)
			bare = step;
	}
}

/* Only the last step of a chain may give nodes that lie inside one another. */
static bool
is_chain(const XpStep *step)
{
	for (size_t count = 0; step; step = step->next)
		if (++count > XP_MAX_CHAIN || step->positional || step->indexed_step ||
			step->axis > (step->next ? XP_NAMESPACE : XP_DESCENDANT_OR_SELF))
			return false;
	return true;
}

static void
plan(XsXPath *xpath, XpExpr *expr, bool repeated)
{
	xs_poll();
	expr->repeated = repeated;
	for (XpExpr *operand = expr->operands; operand; operand = operand->next)
	{
		plan(xpath, operand, repeated);
		expr->uses |= operand->uses;
	}
	plan_predicates(xpath, expr->predicates);
	plan_steps(xpath, &expr->steps);
	if (expr->kind == XP_PATH && !expr->absolute && !expr->operands)
	{
		expr->uses = XP_USES_NODE;
		expr->is_chain = repeated && is_chain(expr->steps);
	}
	if (expr->kind == XP_CALL)
		expr->uses |= expr->function->flags & (XP_USES_NODE | XP_USES_POSITION | XP_USES_SIZE);
	if (!repeated || expr->uses || expr->kind == XP_CONSTANT)
		return;

	/* Only the outermost of such expressions is asked for more than once. */
	expr->memo = ++xpath->memo_count;
	for (XpExpr *operand = expr->operands; operand; operand = operand->next)
		operand->memo = 0;
}

/* A step that a lookup stands in for is better left to the index. */
static void
plan_focus(XsXPath *xpath, XpExpr *expr)
{
	for (XpExpr *operand = expr->operands; expr->kind == XP_UNION && operand;
		 operand = operand->next)
		plan_focus(xpath, operand);

	XpStep *downward = expr->steps;
	XpStep *unindexed = expr->steps;

	for (XpStep *step = expr->steps; step; step = step->next)
	{
		if (step->axis > XP_DESCENDANT_OR_SELF)
			downward = step->next;
		if (step->axis > XP_DESCENDANT_OR_SELF || step->lookups)
			unindexed = step->next;
	}
	for (XpStep *step = downward; step; step = step->next)
	{
		step->spannable = !step->positional && step->axis != XP_SELF && step->axis != XP_NAMESPACE;
		xpath->spannable |= step->spannable;
	}
	for (XpStep *step = unindexed; step; step = step->next)
		xpath->focusable |= step->focusable = step->spannable;
}

bool
xs_xpath_can_span(const XsXPath *xpath)
{
	return xpath->spannable;
}

bool
xs_xpath_can_focus(const XsXPath *xpath)
{
	return xpath->focusable;
}

void
xp_plan(XsXPath *xpath)
{
	plan(xpath, xpath->root, false);
	plan_focus(xpath, xpath->root);
}
