/*
 * index_plan.c
 *	  Finds the comparisons in a step's predicates that the value index can serve.
 *
 * In "node[@lat > 1 and @lat < 2 and (@type = 'a' or @type = 'b')]" there are two conditions: one
 * with a lookup that has both bounds, and one with two lookups.  The bounds are joined because an
 * element has only one @lat.  In "item[price > 1 and price < 2]" they are not, since each may hold
 * for another price.
 */
#include "core/xpath/index.h"

/* The conditions of a predicate, or of a part of one. */
typedef struct Conjunction
{
	XsXPath *xpath;
	const XpStep *owner;
	XpIndexLookup *conditions[XP_MAX_CONDITIONS];
	size_t count;
	bool inexact; /* it also depends on something else than the numbers that these compare */
} Conjunction;

static void add_expression(Conjunction *conjunction, const XpExpr *expr);

static bool
is_relative_path(const XpExpr *expr)
{
	return expr->kind == XP_PATH && !expr->absolute && !expr->operands;
}

/* Makes a lookup for "path op value", if the path only goes down, by known levels. */
static XpIndexLookup *
lookup_for_path(Conjunction *conjunction, const XpExpr *path, XpOperator op, const XpExpr *value)
{
	const XpStep *named = conjunction->owner;
	size_t levels = 0;

	if (!is_relative_path(path) || value->uses || value->type == XS_BOOLEAN)
		return NULL;
	for (const XpStep *step = path->steps; step; step = step->next)
	{
		conjunction->inexact |= step->predicates != NULL;

		/* An element with such a text node holds nothing else, or is listed as mixed. */
		if (step->axis == XP_CHILD && step->kind == XS_TEXT && step->next == NULL)
			break;
		if (step->axis == XP_SELF)
			continue;
		if (step->axis != XP_CHILD && step->axis != XP_ATTRIBUTE)
			return NULL;
		named = step;
		levels++;
	}
	if (named->test != XP_TEST_NAME || named->kind == XS_PI)
		return NULL;

	XpIndexLookup *lookup = xs_arena_zalloc(&conjunction->xpath->arena, sizeof(XpIndexLookup));

	*lookup = (XpIndexLookup){named->kind, xs_name_hash(named->local), levels, op, .value = value};
	if (op != XP_EQUAL && levels == (named->kind == XS_ATTRIBUTE))
		lookup->only = named;
	conjunction->inexact |= op == XP_EQUAL && value->type != XS_NUMBER;
	return lookup;
}

static bool
has_range(const XpIndexLookup *lookup)
{
	while (lookup && lookup->op == XP_EQUAL)
		lookup = lookup->next;
	return lookup != NULL;
}

static bool
bound_the_same_node(const XpIndexLookup *a, const XpIndexLookup *b)
{
	return a->only && b->only && !a->next && !b->next && a->kind == b->kind &&
		   xs_equal(a->only->local, b->only->local) && xs_equal(a->only->uri, b->only->uri);
}

/* Adds a condition, or notes that there is a part which the index cannot serve. */
static void
add_condition(Conjunction *conjunction, XpIndexLookup *lookups)
{
	for (size_t i = 0; lookups && !lookups->also && i < conjunction->count; i++)
		if (bound_the_same_node(conjunction->conditions[i], lookups))
		{
			lookups->also = conjunction->conditions[i];
			conjunction->conditions[i] = lookups;
			return;
		}
	if (lookups && conjunction->count < XP_MAX_CONDITIONS)
		conjunction->conditions[conjunction->count++] = lookups;
	else
		conjunction->inexact = true;
}

/* Returns the first condition that has no range, or NULL. */
static XpIndexLookup *
first_equality(const Conjunction *conjunction)
{
	for (size_t i = 0; i < conjunction->count; i++)
		if (!has_range(conjunction->conditions[i]))
			return conjunction->conditions[i];
	return NULL;
}

/* Returns the condition that is likely to hold for the fewest nodes, or NULL if there is none. */
static XpIndexLookup *
likely_narrowest(const Conjunction *conjunction)
{
	XpIndexLookup *chosen = NULL;

	for (size_t i = 0; i < conjunction->count; i++)
	{
		XpIndexLookup *condition = conjunction->conditions[i];
		bool has_two_bounds = condition->also != NULL;

		if (!has_range(condition))
			return condition;
		if (chosen == NULL || (has_two_bounds && chosen->also == NULL))
			chosen = condition;
	}
	return chosen;
}

/* Returns a condition that is made of one from each operand of an "or", or NULL. */
static XpIndexLookup *
alternatives_of(Conjunction *conjunction, const XpExpr *expr)
{
	XpIndexLookup *lookups = NULL;
	XpIndexLookup **link = &lookups;

	for (const XpExpr *operand = expr->operands; operand; operand = operand->next)
	{
		Conjunction part = {conjunction->xpath, .owner = conjunction->owner};

		add_expression(&part, operand);
		conjunction->inexact |= part.inexact || part.count > 1;
		if ((*link = likely_narrowest(&part)) == NULL)
			return NULL;
		while (*link)
			link = &(*link)->next;
	}
	return lookups;
}

/* Adds the conditions of the last step of a path such as "price[. > 1 and . < 2]". */
static void
add_path(Conjunction *conjunction, const XpStep *step)
{
	size_t levels = 1;

	for (; step->axis == XP_CHILD && step->next; step = step->next, levels++)
		conjunction->inexact |= step->predicates != NULL;
	if (step->axis != XP_CHILD || step->conditions == NULL)
	{
		conjunction->inexact = true;
		return;
	}
	conjunction->inexact |= !step->exact || step->positional || step->conditions->next;
	for (const XpCondition *condition = step->conditions; condition; condition = condition->next)
	{
		XpIndexLookup *lookup = NULL;

		if (condition->lookups->next == NULL)
		{
			lookup = xs_arena_zalloc(&conjunction->xpath->arena, sizeof(XpIndexLookup));
			*lookup = *condition->lookups;
			lookup->levels_up += levels;
			lookup->only = NULL;
		}
		add_condition(conjunction, lookup);
	}
}

static XpIndexLookup *
lookup_for_comparison(Conjunction *conjunction, const XpExpr *left, const XpExpr *right)
{
	if (right->op == XP_NOT_EQUAL)
		return NULL;

	XpIndexLookup *lookup = lookup_for_path(conjunction, left, right->op, right);

	return lookup ? lookup : lookup_for_path(conjunction, right, xp_mirror(right->op), left);
}

static void
add_expression(Conjunction *conjunction, const XpExpr *expr)
{
	const XpExpr *operand = expr->operands;

	if (expr->kind == XP_ALL_OF)
		for (; operand; operand = operand->next)
			add_expression(conjunction, operand);
	else if (expr->kind == XP_ANY_OF)
		add_condition(conjunction, alternatives_of(conjunction, expr));
	else if (expr->kind == XP_COMPARISON)
		add_condition(conjunction, lookup_for_comparison(conjunction, operand, operand->next));
	else if (is_relative_path(expr) && expr->steps)
		add_path(conjunction, expr->steps);
	else
		conjunction->inexact = true;
}

void
xp_plan_index(XsXPath *xpath, XpStep *step)
{
	Conjunction conjunction = {xpath, .owner = step};
	bool any_range = false;

	for (const XpPredicate *predicate = step->predicates; predicate != step->positional;
		 predicate = predicate->next)
		add_expression(&conjunction, predicate->expr);
	step->lookups = first_equality(&conjunction);
	step->exact = !conjunction.inexact;
	for (size_t i = 0; i < conjunction.count; i++)
		any_range |= has_range(conjunction.conditions[i]);
	for (size_t i = conjunction.count; any_range && i-- > 0;)
	{
		XpCondition *condition = xs_arena_zalloc(&xpath->arena, sizeof(XpCondition));

		*condition = (XpCondition){conjunction.conditions[i], step->conditions};
		step->conditions = condition;
	}
}
