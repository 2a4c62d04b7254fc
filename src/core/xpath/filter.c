/*
 * filter.c
 *	  Predicates over a stream of nodes.
 *
 * Predicates are applied as the nodes arrive, until one needs the size of its context; the nodes
 * that get that far wait for the end of the stream.
 */
#include "core/xpath/evaluate.h"

static bool
holds(XpRun *run, const XpExpr *expr, const XpContext *context)
{
	if (expr->type == XS_NUMBER)
		return xp_number(run, expr, context) == (double) context->position;
	return xp_boolean(run, expr, context);
}

bool
xp_passes_plain(XpRun *run, const XpStep *step, const XsNode *node)
{
	XpContext context = {node, 0, 0};

	for (const XpPredicate *predicate = step->predicates; predicate != step->positional;
		 predicate = predicate->next)
		if (!xp_boolean(run, predicate->expr, &context))
			return false;
	return true;
}

void
xp_filter_begin(XpFilter *filter, XpRun *run, const XpPredicate *predicates, XpEmit emit, void *arg)
{
	const XpPredicate *deferred = predicates;

	for (int i = 0;
		 i < XP_STREAMED_PREDICATES && deferred && !(deferred->expr->uses & XP_USES_SIZE); i++)
		deferred = deferred->next;
	*filter = (XpFilter){run, predicates, deferred, .emit = emit, .arg = arg};
}

bool
xp_filter_add(void *arg, const XsNode *node)
{
	XpFilter *filter = arg;
	size_t *position = filter->positions;
	bool wants_more = true;

	for (const XpPredicate *predicate = filter->predicates; predicate != filter->deferred;
		 predicate = predicate->next, position++)
	{
		if (++*position >= predicate->last_position)
			wants_more = false;
		if (predicate->only_last
				? *position != predicate->last_position
				: !holds(filter->run, predicate->expr, &(XpContext){node, *position, 0}))
			return wants_more;
	}
	if (filter->deferred)
		xs_nodes_add(&filter->waiting, node);
	else
		filter->stopped = !filter->emit(filter->arg, node);
	return wants_more && !filter->stopped;
}

bool
xp_filter_end(XpFilter *filter)
{
	XsNodes *nodes = &filter->waiting;

	if (nodes->count == 0)
		return !filter->stopped;
	for (const XpPredicate *predicate = filter->deferred; predicate; predicate = predicate->next)
	{
		size_t size = nodes->count;

		nodes->count = 0;
		for (size_t i = 0; i < size; i++)
			if (holds(filter->run, predicate->expr, &(XpContext){&nodes->items[i], i + 1, size}))
				nodes->items[nodes->count++] = nodes->items[i];
	}

	bool finished = xp_emit_all(filter->run, nodes, filter->emit, filter->arg);

	xs_nodes_free(nodes);
	return finished;
}
