/*
 * path.c
 *	  Location paths: pipelines of steps, and the set operations between them.
 *
 * A path is cut into segments.  A segment starts from an ordered set of nodes with a step on any
 * axis, which sees the whole set and leaves out the context nodes that can add nothing.  Downward
 * steps then follow as stages of a pipeline, while the shape of the flow shows that they bring no
 * duplicates.
 */
#include "core/xpath/evaluate.h"

#define MAX_STAGES 8

/* What is known of a flow of nodes. */
typedef enum Shape
{
	FLAT,	/* in document order, and none is inside another */
	SORTED, /* in document order */
	UNIQUE,
	MESSY
} Shape;

typedef struct Stage
{
	struct Pipeline *pipeline;
	const XpStep *step;
	bool uses_index;
	bool sorted_input;
	bool skips_nested; /* a context node inside the last one adds nothing */
	XsBuf last;
	XpEmit emit;
	void *arg;
} Stage;

typedef struct Pipeline
{
	XpRun *run;
	Stage stages[MAX_STAGES];
	size_t count;
	Shape shape; /* of what comes out */
	XsNodes output;
	size_t ordered;	 /* how many it held when it was last put in order */
	bool first_only; /* the output is the least node so far */
	bool takes_all;	 /* nothing after it stops the flow */
} Pipeline;

static bool
take_one(void *filter, const XsNode *node)
{
	xp_filter_add(filter, node);
	return false;
}

static bool
apply_step(const Stage *stage, const XsNode *from, XsBytes seen)
{
	XpRun *run = stage->pipeline->run;
	const XpStep *step = stage->step;
	const XpPredicate *positional = step->positional;
	XpWalk walk = {run, step, stage->emit, stage->arg, positional != NULL, .seen = seen};
	XpFilter filter;
	bool finished;

	walk.takes_all = stage->pipeline->takes_all && !positional;
	if (positional)
	{
		walk.from_last = step->wants_last && !stage->uses_index && run->view->optimize &&
						 (step->axis == XP_CHILD || xp_has_shortlist(run, step, from));
		walk.only = xp_child_position(run, step);

		/* The walk then starts at the one node that this predicate lets through. */
		bool direct = walk.from_last || walk.only;

		xp_filter_begin(&filter, run, direct ? positional->next : positional, walk.emit, walk.arg);
		walk.emit = direct ? take_one : xp_filter_add;
		walk.arg = &filter;
	}
	if (stage->uses_index)
		finished = xp_index_lookup(run, step, from, walk.emit, walk.arg);
	else if (step->axis >= XP_FOLLOWING_SIBLING)
		finished = xp_walk_long(&walk, from);
	else
		finished = xp_walk(&walk, step->axis, from);
	return positional ? xp_filter_end(&filter) : finished;
}

static bool
feed_stage(void *arg, const XsNode *from)
{
	Stage *stage = arg;
	const Pipeline *pipeline = stage->pipeline;

	/* From here on, nothing can come before the node that was found. */
	if (pipeline->first_only && stage->sorted_input && pipeline->output.count &&
		xs_compare(from->key, pipeline->output.items[0].key) > 0)
		return false;
	if (stage->skips_nested)
	{
		if (stage->last.len && xs_common(from->key, xs_buf_bytes(&stage->last)) == stage->last.len)
			return true;
		xs_buf_set(&stage->last, from->key);
	}
	return apply_step(stage, from, XS_EMPTY);
}

static bool
collect(void *arg, const XsNode *node)
{
	Pipeline *pipeline = arg;
	XsNodes *output = &pipeline->output;

	if (pipeline->first_only && output->count)
	{
		if (xs_compare(node->key, output->items[0].key) >= 0)
			return true;
		xs_nodes_free(output);
	}
	xs_nodes_add(output, node);
	if (pipeline->shape == MESSY && output->count > 2 * pipeline->ordered + 4096)
	{
		xs_nodes_order(output);
		pipeline->ordered = output->count;
	}
	return true;
}

/* Of nodes with the same parent, uses only the first that it meets. */
static bool
feed_one_per_parent(Stage *stage, const XsNodes *input, bool backwards)
{
	XsMap parents = {0};
	bool go_on = true;

	for (size_t i = 0; go_on && i < input->count; i++)
	{
		const XsNode *from = &input->items[backwards ? input->count - 1 - i : i];

		xp_tick(stage->pipeline->run);
		if ((stage->step->axis == XP_PARENT || xp_has_siblings(from)) &&
			xs_map_enter(&parents, xs_key_parent(from->key))->number++ == 0)
			go_on = apply_step(stage, from, XS_EMPTY);
	}
	xs_map_free(&parents);
	return go_on;
}

static bool
feed_set(Stage *stage, const XsNodes *input)
{
	XpAxis axis = stage->step->axis;
	size_t i = 0;

	if (axis <= XP_DESCENDANT_OR_SELF || stage->step->positional || input->count == 1)
		return xp_emit_all(stage->pipeline->run, input, feed_stage, stage);
	if (axis == XP_PRECEDING)
		return apply_step(stage, &input->items[input->count - 1], XS_EMPTY);
	if (axis == XP_FOLLOWING)
	{
		/* The one that ends first. */
		while (i + 1 < input->count && xs_starts_with(input->items[i + 1].key, input->items[i].key))
			i++;
		return apply_step(stage, &input->items[i], XS_EMPTY);
	}
	if (axis != XP_ANCESTOR && axis != XP_ANCESTOR_OR_SELF)
		return feed_one_per_parent(stage, input, axis == XP_PRECEDING_SIBLING);
	for (; i < input->count; i++)
		if (!apply_step(stage, &input->items[i], i ? input->items[i - 1].key : XS_EMPTY))
			return false;
	return true;
}

/* Whether any of the steps that a stage stands for reaches more than one level down. */
static bool
goes_deep(const Stage *stage)
{
	const XpStep *end = (stage->uses_index ? stage->step->indexed_step : stage->step)->next;

	for (const XpStep *step = stage->step; step != end; step = step->next)
		if (step->axis == XP_DESCENDANT || step->axis == XP_DESCENDANT_OR_SELF)
			return true;
	return false;
}

/* loose: the flow may hold an attribute or namespace node together with an ancestor of it. */
static Shape
shape_after(Stage *stage, Shape input, bool single, bool loose)
{
	const XpStep *step = stage->step;

	if (step->axis == XP_SELF)
		return input;
	if (step->axis == XP_ATTRIBUTE || step->axis == XP_NAMESPACE)
		return input <= SORTED ? FLAT : input;
	if (step->axis > XP_DESCENDANT_OR_SELF)
	{
		if (!single)
			return step->positional ? MESSY : UNIQUE;
		if (step->axis == XP_PARENT || step->axis == XP_FOLLOWING_SIBLING)
			return FLAT;
		return step->axis == XP_FOLLOWING ? SORTED : UNIQUE;
	}
	if (!goes_deep(stage))
		return input == FLAT ? FLAT : XS_MAX(input, UNIQUE);
	if (input == FLAT)
		return SORTED;
	stage->skips_nested = input == SORTED && !step->positional && step->axis != XP_CHILD &&
						  !(loose && step->axis == XP_DESCENDANT_OR_SELF);
	return stage->skips_nested ? SORTED : MESSY;
}

static Shape
shape_of(const XsNodes *nodes, bool *loose)
{
	Shape shape = FLAT;

	*loose = false;
	for (size_t i = 1; i < nodes->count; i++)
	{
		if (xs_starts_with(nodes->items[i].key, nodes->items[i - 1].key))
			shape = SORTED;
		*loose |= !xp_has_siblings(&nodes->items[i]);
	}
	return shape;
}

/* Makes stages of as many steps as fit, and returns the first that does not. */
static const XpStep *
build(Pipeline *pipeline, const XpExpr *path, const XpStep *step, const XsNodes *input)
{
	XpRun *run = pipeline->run;
	bool loose;

	pipeline->shape = shape_of(input, &loose);
	for (pipeline->count = 0; step && pipeline->count < MAX_STAGES; pipeline->count++)
	{
		bool first = pipeline->count == 0;
		bool single = first && input->count == 1;
		Stage *stage = &pipeline->stages[pipeline->count];

		*stage = (Stage){.pipeline = pipeline, .step = step};
		stage->sorted_input = pipeline->shape <= SORTED && step->axis <= XP_DESCENDANT_OR_SELF;
		stage->uses_index = step->indexed_step && run->view->optimize &&
							xp_lookup_applies(run, step->indexed_step, single && !path->repeated);

		Shape shape = shape_after(stage, pipeline->shape, single, loose);

		if (!first &&
			(step->axis > XP_DESCENDANT_OR_SELF || shape == MESSY || !run->view->optimize))
			break;
		if (!first)
		{
			stage[-1].emit = feed_stage;
			stage[-1].arg = stage;
		}
		pipeline->shape = shape;
		step = (stage->uses_index ? step->indexed_step : step)->next;
	}
	return step;
}

static bool
satisfies(Shape shape, XpNeed need)
{
	return need == XP_NEED_ANY || shape <= (need == XP_NEED_EACH ? UNIQUE : SORTED);
}

/* Takes over the input set, unless that is a borrowed node with no room of its own. */
static bool
run_steps(XpRun *run, const XpExpr *path, XsNodes input, XpNeed need, XpEmit emit, void *arg)
{
	bool finished = true;

	for (const XpStep *step = path->steps; step && input.count;)
	{
		Pipeline pipeline;

		pipeline.run = run;
		pipeline.output = (XsNodes){0};
		pipeline.ordered = 0;
		step = build(&pipeline, path, step, &input);

		Stage *last = &pipeline.stages[pipeline.count - 1];
		bool direct = step == NULL && satisfies(pipeline.shape, need);

		pipeline.first_only = step == NULL && !direct && need == XP_NEED_FIRST;
		pipeline.takes_all = direct ? xp_needs_all(need) : !pipeline.first_only;
		last->emit = direct ? emit : collect;
		last->arg = direct ? arg : &pipeline;
		finished = feed_set(&pipeline.stages[0], &input) || !direct;
		for (size_t i = 0; i < pipeline.count; i++)
			xs_buf_free(&pipeline.stages[i].last);
		if (input.room)
			xs_nodes_free(&input);
		input = pipeline.output;
		xs_nodes_order(&input);
	}
	finished = finished && xp_emit_all(run, &input, emit, arg);
	if (input.room)
		xs_nodes_free(&input);
	return finished;
}

static bool
feed_walk(void *arg, const XsNode *from)
{
	const XpWalk *walk = arg;

	return xp_walk(walk, walk->step->axis, from);
}

/* A chain needs no sets and no planning, since each walk can feed the next. */
static bool
run_chain(XpRun *run, const XpStep *step, const XsNode *from, XpEmit emit, void *arg)
{
	XpWalk walks[XP_MAX_CHAIN];
	XpWalk *walk = walks;

	xp_tick(run);
	if (step == NULL)
		return emit(arg, from);
	for (; step; step = step->next, walk++)
	{
		if (step->predicates)
			xs_poll();
		*walk =
			(XpWalk){run, step, step->next ? feed_walk : emit, .arg = step->next ? walk + 1 : arg};
	}
	return feed_walk(walks, from);
}

static __attribute__((noinline)) bool
run_path(XpRun *run, const XpExpr *path, const XpContext *context, XpNeed need, XpEmit emit,
		 void *arg)
{
	XsNode start = path->absolute ? XS_ROOT_NODE : *context->node;
	XsNodes input = {.items = &start, .count = 1};

	xs_poll();
	if (path->operands)
	{
		input = (XsNodes){0};
		xp_nodes(run, path->operands, context, XP_NEED_EACH, xp_collect, &input);
		xs_nodes_order(&input);
	}
	return run_steps(run, path, input, need, emit, arg);
}

bool
xp_path(XpRun *run, const XpExpr *path, const XpContext *context, XpNeed need, XpEmit emit,
		void *arg)
{
	if (path->is_chain && run->view->optimize)
		return run_chain(run, path->steps, context->node, emit, arg);
	return run_path(run, path, context, need, emit, arg);
}
