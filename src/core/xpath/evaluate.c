/*
 * evaluate.c
 *	  Expressions of each type, the conversions between them, and what is evaluated only once.
 */
#include "core/xpath/evaluate.h"

#include <math.h>

#include "core/base/number.h"
#include "core/xml/serialize.h"

typedef struct Strings
{
	XpRun *run;
	XsBuf *scratch;
	bool (*visit)(void *arg, XsBytes value);
	void *arg;
} Strings;

static XpMemo *
memo_of(const XpRun *run, const XpExpr *expr)
{
	return expr->memo ? &run->memos[expr->memo - 1] : NULL;
}

static XsBytes
node_string(XpRun *run, const XsNode *node, XsBuf *scratch)
{
	if (node->kind == XS_NAMESPACE)
		xp_note(run, XS_ROOT_KEY, XS_REACH_ALL);
	else
		xp_note(run, node->key, XS_REACH_ALL);
	scratch->len = 0;
	xs_string_value(scratch, run->view, node);
	run->work += scratch->len / 64;
	return xs_buf_bytes(scratch);
}

bool
xp_collect(void *nodes, const XsNode *node)
{
	xs_nodes_add(nodes, node);
	return true;
}

bool
xp_emit_all(XpRun *run, const XsNodes *nodes, XpEmit emit, void *arg)
{
	for (size_t i = 0; i < nodes->count; i++)
	{
		xp_tick(run);
		if (!emit(arg, &nodes->items[i]))
			return false;
	}
	return true;
}

static bool
stop_at_once(void *arg, const XsNode *node)
{
	(void) arg, (void) node;
	return false;
}

static bool
take_first(void *nodes, const XsNode *node)
{
	xs_nodes_add(nodes, node);
	return false;
}

static bool
push_union(XpRun *run, const XpExpr *expr, const XpContext *context, XpNeed need, XpEmit emit,
		   void *arg)
{
	XsNodes nodes = {0};
	size_t ordered = 0;

	for (const XpExpr *operand = expr->operands; operand; operand = operand->next)
	{
		if (need == XP_NEED_ANY)
		{
			if (!xp_nodes(run, operand, context, need, emit, arg))
				return false;
		}
		else if (need == XP_NEED_FIRST)
			xp_nodes(run, operand, context, need, take_first, &nodes);
		else
			xp_nodes(run, operand, context, XP_NEED_EACH, xp_collect, &nodes);
		if (nodes.count > 2 * ordered + 1024 || operand->next == NULL)
		{
			xs_nodes_order(&nodes);
			ordered = nodes.count;
		}
	}

	bool finished = xp_emit_all(run, &nodes, emit, arg);

	xs_nodes_free(&nodes);
	return finished;
}

/* What a filter expression needs of its operand. */
static XpNeed
need_of_filter(const XpExpr *expr, XpNeed need)
{
	if (expr->predicates->last_position == 1 && expr->predicates->only_last)
		return XP_NEED_FIRST;
	for (const XpPredicate *predicate = expr->predicates; predicate; predicate = predicate->next)
		if (predicate->last_position != SIZE_MAX)
			return XP_NEED_START;
	return xp_needs_all(need) ? XP_NEED_ORDER : XP_NEED_START;
}

static bool
push_nodes(XpRun *run, const XpExpr *expr, const XpContext *context, XpNeed need, XpEmit emit,
		   void *arg)
{
	if (expr->kind == XP_PATH)
		return xp_path(run, expr, context, need, emit, arg);
	xs_poll();
	if (expr->kind == XP_UNION)
		return push_union(run, expr, context, need, emit, arg);
	if (expr->kind == XP_FILTER)
	{
		XpFilter filter;

		xp_filter_begin(&filter, run, expr->predicates, emit, arg);
		xp_nodes(run, expr->operands, context, need_of_filter(expr, need), xp_filter_add, &filter);
		return xp_filter_end(&filter);
	}

	XsNodes nodes = {0};

	expr->function->nodes(&(XpCall){run, expr->operands, context}, &nodes);
	xs_nodes_order(&nodes);

	bool finished = xp_emit_all(run, &nodes, emit, arg);

	xs_nodes_free(&nodes);
	return finished;
}

bool
xp_nodes(XpRun *run, const XpExpr *expr, const XpContext *context, XpNeed need, XpEmit emit,
		 void *arg)
{
	XpMemo *memo = memo_of(run, expr);

	xs_assert(expr->type == XS_NODE_SET);
	if (memo == NULL)
		return push_nodes(run, expr, context, need, emit, arg);
	if (!memo->done)
	{
		push_nodes(run, expr, context, XP_NEED_EACH, xp_collect, &memo->nodes);
		xs_nodes_order(&memo->nodes);
		memo->done = true;
	}
	return xp_emit_all(run, &memo->nodes, emit, arg);
}

static bool
visit_node_string(void *arg, const XsNode *node)
{
	Strings *strings = arg;
	const XsPartial *partial = strings->run->partial;

	if (partial && (node->kind == XS_ELEMENT || node->kind == XS_ROOT) &&
		!partial->has_whole(partial->arg, node->key))
		return true;
	return strings->visit(strings->arg, node_string(strings->run, node, strings->scratch));
}

bool
xp_strings(XpRun *run, const XpExpr *expr, const XpContext *context, XpNeed need,
		   bool (*visit)(void *arg, XsBytes value), void *arg)
{
	XsBuf scratch = {0};
	Strings strings = {run, &scratch, visit, arg};
	bool finished = expr->type == XS_NODE_SET
						? xp_nodes(run, expr, context, need, visit_node_string, &strings)
						: visit(arg, xp_string(run, expr, context, &scratch));

	xs_buf_free(&scratch);
	return finished;
}

static double
calculate(XpRun *run, const XpExpr *operand, const XpContext *context)
{
	double result = xp_number(run, operand, context);

	while ((operand = operand->next) != NULL)
	{
		double right = xp_number(run, operand, context);

		result = operand->op == XP_PLUS		? result + right
				 : operand->op == XP_MINUS	? result - right
				 : operand->op == XP_TIMES	? result * right
				 : operand->op == XP_DIVIDE ? result / right
											: fmod(result, right);
	}
	return result;
}

/* An expression whose type is number or boolean. */
static double
compute_number(XpRun *run, const XpExpr *expr, const XpContext *context)
{
	bool decisive = expr->kind == XP_ANY_OF;

	xp_tick(run);
	switch (expr->kind)
	{
		case XP_ANY_OF:
		case XP_ALL_OF:
			for (const XpExpr *operand = expr->operands; operand; operand = operand->next)
				if (xp_boolean(run, operand, context) == decisive)
					return decisive;
			return !decisive;
		case XP_COMPARISON:
			return xp_compare(run, expr, context);
		case XP_ARITHMETIC:
			return calculate(run, expr->operands, context);
		case XP_NEGATION:
			return -xp_number(run, expr->operands, context);
		case XP_CALL:
			return expr->function->number(&(XpCall){run, expr->operands, context});
		default:
			return expr->constant.number;
	}
}

double
xp_number(XpRun *run, const XpExpr *expr, const XpContext *context)
{
	XpMemo *memo = memo_of(run, expr);

	if (expr->type == XS_NODE_SET || expr->type == XS_STRING)
	{
		XsBuf scratch = {0};
		double number = xs_number_read(xp_string(run, expr, context, &scratch));

		xs_buf_free(&scratch);
		return number;
	}
	if (memo == NULL)
		return compute_number(run, expr, context);
	if (!memo->done)
		memo->number = compute_number(run, expr, context);
	memo->done = true;
	return memo->number;
}

bool
xp_boolean(XpRun *run, const XpExpr *expr, const XpContext *context)
{
	if (expr->type == XS_NODE_SET)
		return !xp_nodes(run, expr, context, XP_NEED_ANY, stop_at_once, NULL);
	if (expr->type == XS_STRING)
	{
		XsBuf scratch = {0};
		bool any = xp_string(run, expr, context, &scratch).len > 0;

		xs_buf_free(&scratch);
		return any;
	}

	double number = xp_number(run, expr, context);

	return number != 0 && !isnan(number);
}

static bool
first_node_string(void *arg, const XsNode *node)
{
	Strings *strings = arg;

	node_string(strings->run, node, strings->scratch);
	return false;
}

XsBytes
xp_string(XpRun *run, const XpExpr *expr, const XpContext *context, XsBuf *scratch)
{
	XpMemo *memo = memo_of(run, expr);

	if (expr->kind == XP_CONSTANT && expr->type == XS_STRING)
		return expr->constant.string;
	if (memo && memo->has_string)
		return xs_buf_bytes(&memo->string);

	XsBuf *out = memo ? &memo->string : scratch;

	out->len = 0;
	xp_tick(run);
	if (expr->type == XS_NODE_SET)
		xp_nodes(run, expr, context, XP_NEED_FIRST, first_node_string,
				 &(Strings){.run = run, .scratch = out});
	else if (expr->type == XS_BOOLEAN)
		xs_buf_text(out, xp_boolean(run, expr, context) ? "true" : "false");
	else if (expr->type == XS_NUMBER)
		xs_number_write(out, xp_number(run, expr, context));
	else
		expr->function->string(&(XpCall){run, expr->operands, context}, out);
	if (memo)
		memo->has_string = true;
	return xs_buf_bytes(out);
}

void
xp_run_begin(XpRun *run, const XsXPath *xpath)
{
	run->steps = xs_zalloc(xpath->step_count * sizeof(XpStepState));
	run->memos = xpath->memo_count ? xs_zalloc(xpath->memo_count * sizeof(XpMemo)) : NULL;
}

void
xp_run_end(XpRun *run, const XsXPath *xpath)
{
	xp_name_lists_free(run);
	for (size_t i = 0; i < xpath->step_count; i++)
	{
		XpStepState *state = &run->steps[i];

		for (size_t j = 0; j < state->shortlists.count; j++)
		{
			xs_buf_free(&state->shortlists.items[j].scope);
			xs_nodes_free(&state->shortlists.items[j].nodes);
		}
		xs_free(state->shortlists.items);
		xs_free(state->lookups.items);
		if (state->range)
			xp_range_state_free(state->range);
	}
	for (size_t i = 0; i < xpath->memo_count; i++)
	{
		xs_buf_free(&run->memos[i].string);
		xs_nodes_free(&run->memos[i].nodes);
		xs_map_free(&run->memos[i].bag.values);
	}
	xs_free(run->steps);
	xs_free(run->memos);
}

static void
evaluate(const XsXPath *xpath, XpRun run, XsAnswer *answer)
{
	XpContext context = {&XS_ROOT_NODE, 1, 1};

	xp_run_begin(&run, xpath);
	*answer = (XsAnswer){.type = xpath->root->type};
	if (answer->type == XS_NODE_SET)
	{
		xp_nodes(&run, xpath->root, &context, XP_NEED_EACH, xp_collect, &answer->nodes);
		xs_nodes_order(&answer->nodes);
	}
	else
	{
		XsBytes text = xp_string(&run, xpath->root, &context, &answer->text);

		if (answer->text.len == 0)
			xs_buf_add(&answer->text, text);
	}
	answer->work = run.work;
	xp_run_end(&run, xpath);
}

void
xs_xpath_evaluate(const XsXPath *xpath, XsView *view, XsFootprint *footprint, XsAnswer *answer)
{
	evaluate(xpath, (XpRun){.view = view, .footprint = footprint}, answer);
}

void
xs_xpath_visit(const XsXPath *xpath, XsView *view, bool (*visit)(void *arg, const XsNode *node),
			   void *arg)
{
	XpRun run = {.view = view};

	xp_run_begin(&run, xpath);
	xp_nodes(&run, xpath->root, &(XpContext){&XS_ROOT_NODE, 1, 1}, XP_NEED_ORDER, visit, arg);
	xp_run_end(&run, xpath);
}

void
xs_xpath_evaluate_around(const XsXPath *xpath, XsView *view, const XsKeyList *focus,
						 XsAnswer *answer)
{
	xs_assert(xs_key_list_is_ordered(focus, false));
	evaluate(xpath, (XpRun){.view = view, .focus = focus}, answer);
}

void
xs_xpath_evaluate_within(const XsXPath *xpath, XsView *view, const XsSpan *span, XsAnswer *answer)
{
	evaluate(xpath, (XpRun){.view = view, .span = span}, answer);
}

void
xs_xpath_evaluate_partial(const XsXPath *xpath, XsView *view, const XsPartial *partial,
						  XsAnswer *answer)
{
	evaluate(xpath, (XpRun){.view = view, .partial = partial}, answer);
}

void
xs_answer_free(XsAnswer *answer)
{
	xs_nodes_free(&answer->nodes);
	xs_buf_free(&answer->text);
}
