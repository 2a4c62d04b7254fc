/*
 * path.c
 *	  Makes a subscription's paths by filling its constants into the path templates of its query.
 *
 * A condition becomes a list of alternatives, each a list of selections, and each alternative
 * becomes a path.  For example, "a = 1 AND b IN (2, 3)" gives [a = 1] [b = 2] and [a = 1] [b = 3].
 * No alternative means that no row passes, and an empty alternative that every row does.  A
 * condition that would give too many is left out, which only admits more rows.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/ruleutils.h"

#include "extension/subscriptions/trie/grid.h"
#include "extension/subscriptions/trie/path_template.h"
#include "extension/subscriptions/log/secret.h"
#include "extension/subscriptions/context/filter.h"
#include "extension/subscriptions/sql/sandbox.h"
#include "extension/subscriptions/trie/clock.h"
#include "extension/subscriptions/trie/path.h"

#define MAX_PATHS 1000
#define MAX_SELECTIONS 16 /* of a path; those of the lowest ranks are kept */
#define MAX_STEPS 4000	  /* selections of all the paths of a block */
#define MAX_FACTORS 64

/* Labels are shown to all users of a role, so this stands for a value from a user's identity. */
#define HIDDEN_VALUE "?"

#define EVERYTHING list_make1(NIL)

typedef struct Selection
{
	const Operand *operand; /* NULL if it is not tested */
	int level;				/* LEVEL_EQUAL for any interval, whose level is not known yet */
	int64 low;
	int64 high;
	const char *text;
} Selection;

typedef struct PathContext
{
	const PreparedQuery *prepared;
	const PathTemplate *path_template;
	ExprContext *econtext;
} PathContext;

static List *
only(Selection selection)
{
	return list_make1(list_make1(memcpy(palloc(sizeof(Selection)), &selection, sizeof(Selection))));
}

static Datum
value_of(const PathContext *path_context, const Rule *rule, int number, bool *isnull)
{
	return ExecEvalExpr(list_nth(rule->values, number), path_context->econtext, isnull);
}

static char *
literal(Oid type, Datum value)
{
	Oid output;
	bool varlena;

	getTypeOutputInfo(type, &output, &varlena);

	char *text = OidOutputFunctionCall(output, value);

	return text[0] && text[strspn(text, "0123456789.-")] == '\0' ? text : quote_literal_cstr(text);
}

static List *
compare_with(const Rule *rule, Datum value)
{
	KeyEncoding encoding = rule->encoding;
	int64 key = key_encoding_key(&encoding, value);
	bool exact = encoding.method == KEY_INTEGER;
	Selection selection = {
		&rule->operand, LEVEL_EQUAL, key, key,
		psprintf("%s %s", rule->operator_name,
				 rule->folded ? HIDDEN_VALUE : literal(rule->value_type, value))};

	if (rule->strategy < BTEqualStrategyNumber)
		selection.low = PG_INT64_MIN;
	if (rule->strategy > BTEqualStrategyNumber)
		selection.high = PG_INT64_MAX;
	if (exact && rule->strategy == BTLessStrategyNumber && key > PG_INT64_MIN)
		selection.high--;
	if (exact && rule->strategy == BTGreaterStrategyNumber && key < PG_INT64_MAX)
		selection.low++;
	return only(selection);
}

static List *
compare_with_any(const Rule *rule, Datum value)
{
	ArrayType *array = DatumGetArrayTypeP(value);
	ArrayIterator elements = array_create_iterator(array, 0, NULL);
	List *alternatives = NIL;
	bool isnull;

	if (ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array)) > MAX_PATHS)
		return EVERYTHING;
	for (Datum element; array_iterate(elements, &element, &isnull);)
		if (!isnull)
			alternatives = list_concat(alternatives, compare_with(rule, element));
	return alternatives;
}

static List *
near(const PathContext *path_context, const Rule *rule)
{
	bool isnull;
	List *cells = grid_cells((Metric) rule->encoding.type,
							 DatumGetFloat8(value_of(path_context, rule, 0, &isnull)),
							 DatumGetFloat8(value_of(path_context, rule, 1, &isnull)),
							 DatumGetFloat8(value_of(path_context, rule, 2, &isnull)));
	List *alternatives = NIL;

	for (int i = 0; i < list_length(cells); i++)
	{
		const Cell *cell = list_nth(cells, i);

		alternatives = list_concat(alternatives,
								   only((Selection){&rule->operand, cell->level, cell->key,
													cell->ball, psprintf("in %s", cell->label)}));
	}
	return cells ? alternatives : EVERYTHING;
}

static Node *
fill_params(Node *node, void *arg)
{
	const PathContext *path_context = arg;
	ParamListInfo params = path_context->econtext->ecxt_param_list_info;

	if (node && IsA(node, Param) && fold_position(path_context->prepared->info.folding, node) < 0)
		return (Node *) normalize_value(&params->params[((Param *) node)->paramid - 1]);
	return expression_tree_mutator(node, fill_params, arg);
}

static List *
untested(const PathContext *path_context, const Rule *rule)
{
	char *text =
		deparse_expression(fill_params(rule->condition, unconstify(PathContext *, path_context)),
						   path_context->path_template->names, true, false);
	int64 key = secret_name(xs_cstring(text));

	return only((Selection){NULL, LEVEL_UNTESTED, key, key, text});
}

static List *alternatives_of(const PathContext *path_context, const Rule *rule);

static List *
all_of(const PathContext *path_context, const Rule *rule)
{
	List *product = EVERYTHING;

	for (int i = 0;
		 product && i < list_length(rule->parts) && list_length(linitial(product)) < MAX_FACTORS;
		 i++)
	{
		List *factor = alternatives_of(path_context, list_nth(rule->parts, i));
		List *next = NIL;

		if (list_length(product) * list_length(factor) > MAX_PATHS)
			continue;
		for (int j = 0; j < list_length(product); j++)
			for (int k = 0; k < list_length(factor); k++)
				next = lappend(next, list_concat_copy(list_nth(product, j), list_nth(factor, k)));
		product = next;
	}
	return product;
}

static List *
any_of(const PathContext *path_context, const Rule *rule)
{
	List *sum = NIL;

	for (int i = 0; i < list_length(rule->parts); i++)
	{
		sum = list_concat(sum, alternatives_of(path_context, list_nth(rule->parts, i)));
		if (list_length(sum) > MAX_PATHS || (sum && llast(sum) == NIL))
			return EVERYTHING;
	}
	return sum;
}

/*
 * Returns the alternatives of a rule.  The operators that can be probed are strict, so a comparison
 * with a null has none.
 */
static List *
alternatives_of(const PathContext *path_context, const Rule *rule)
{
	/* Any row that reaches a value which cannot be computed makes the query fail. */
	if (rule->folded && rule->values &&
		values_have_error(path_context->econtext->ecxt_param_list_info))
		return EVERYTHING;

	bool isnull = false;
	Datum value = rule->values ? value_of(path_context, rule, 0, &isnull) : 0;

	CHECK_FOR_INTERRUPTS();
	check_stack_depth();
	if (isnull)
		return NIL;
	switch (rule->kind)
	{
		case RULE_AND:
			return all_of(path_context, rule);
		case RULE_OR:
			return any_of(path_context, rule);
		case RULE_CONSTANT:
			return DatumGetBool(value) ? EVERYTHING : NIL;
		case RULE_COMPARE:
			return compare_with(rule, value);
		case RULE_ANY:
			return compare_with_any(rule, value);
		case RULE_NEAR:
			return near(path_context, rule);
		case RULE_TRUE:
			return only((Selection){&rule->operand, LEVEL_TRUE, 1, 1, ""});
		default:
			return untested(path_context, rule);
	}
}

static int
order_selections(const ListCell *a, const ListCell *b)
{
	const Selection *x = lfirst(a);
	const Selection *y = lfirst(b);
	uint64 names[] = {x->operand ? x->operand->name : 0, y->operand ? y->operand->name : 0};

	return names[0] != names[1] ? (names[0] < names[1] ? -1 : 1) : -strcmp(x->text, y->text);
}

static int
order_steps(const ListCell *a, const ListCell *b)
{
	const TrieStep *x = lfirst(a);
	const TrieStep *y = lfirst(b);
	int order = family_rank(x->family) - family_rank(y->family);

	return order ? order : strcmp(x->label, y->label);
}

static TrieStep *
selection_step(Selection selection)
{
	const Operand *operand = selection.operand;

	if (selection.level == LEVEL_EQUAL && selection.low != selection.high)
	{
		if (selection.high == PG_INT64_MAX)
			selection =
				(Selection){operand, LEVEL_AT_LEAST, selection.low, selection.low, selection.text};
		else if (selection.low == PG_INT64_MIN)
			selection =
				(Selection){operand, LEVEL_AT_MOST, selection.high, selection.high, selection.text};
		else
			selection.level = interval_level(selection.low, selection.high);
	}
	return step_make(family_make(STEP_SELECTION, operand ? operand->name : 0, selection.level),
					 selection.low, selection.high,
					 operand && selection.text[0] ? psprintf("%s %s", operand->text, selection.text)
					 : operand					  ? operand->text
												  : selection.text,
					 operand ? operand->test : NULL);
}

/*
 * Builds the path for one alternative, merging the bounds on each operand into one interval.
 * Returns NIL if such an interval is empty.
 */
static List *
make_path(const PathTemplate *path_template, List *selections, int most)
{
	List *steps = NIL;

	list_sort(selections, order_selections);
	for (int i = 0; i < list_length(selections);)
	{
		Selection merged = *(Selection *) list_nth(selections, i++);

		for (; merged.level == LEVEL_EQUAL && i < list_length(selections); i++)
		{
			const Selection *next = list_nth(selections, i);

			if (next->level != LEVEL_EQUAL || next->operand->name != merged.operand->name)
				break;
			merged = (Selection){merged.operand, LEVEL_EQUAL, Max(merged.low, next->low),
								 Min(merged.high, next->high),
								 psprintf("%s and %s", merged.text, next->text)};
		}
		if (merged.level == LEVEL_EQUAL && merged.low > merged.high)
			return NIL;
		steps = lappend(steps, selection_step(merged));
	}
	list_sort(steps, order_steps);
	return lappend(list_concat_copy(path_template->start, list_truncate(steps, most)),
				   path_template->projection);
}

List *
paths_of(const PreparedQuery *prepared, ParamListInfo params)
{
	ExprContext *econtext = CreateStandaloneExprContext();
	List *paths = NIL;

	econtext->ecxt_param_list_info = params;
	for (int i = 0; i < list_length(prepared->blocks); i++)
	{
		const PathTemplate *path_template =
			path_template_of(prepared, list_nth(prepared->blocks, i));
		List *alternatives = alternatives_of(&(PathContext){prepared, path_template, econtext},
											 path_template->selections);

		for (int j = 0; j < list_length(alternatives); j++)
		{
			List *path = make_path(path_template, list_nth(alternatives, j),
								   Min(MAX_SELECTIONS, MAX_STEPS / list_length(alternatives)));

			if (path)
				paths = lappend(paths, path);
		}
	}
	FreeExprContext(econtext, true);

	/* The steps point into the prepared query, which may be freed before they are used. */
	return paths_copy(paths);
}

List *
paths_of_bound_query(const BoundQuery *bound)
{
	const ContextFilter *filter = bound->prepared->filter;

	/* Labels and tests must not depend on the settings of the query's identity. */
	Sandbox sandbox = sandbox_enter(GetUserId());
	List *paths =
		paths_of(bound->prepared,
				 filter ? bound_query_params(
							  bound, context_filter_environment(filter, bound->spec->context, true))
						: bound->params);

	sandbox_leave(&sandbox);
	if (bound->prepared->info.on_clock || (filter && criteria_follow_clock(bound->spec->context)))
		paths = lappend(paths, clock_path());
	return paths;
}
