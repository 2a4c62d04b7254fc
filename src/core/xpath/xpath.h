/*
 * xpath.h
 *	  XPath 1.0 over views.
 */
#ifndef XS_XPATH_XPATH_H
#define XS_XPATH_XPATH_H

#include "core/xpath/footprint.h"
#include "core/storage/key_list.h"
#include "core/storage/name_bits.h"
#include "core/storage/span.h"
#include "core/xpath/nodes.h"

typedef enum XsType
{
	XS_NODE_SET,
	XS_BOOLEAN,
	XS_NUMBER,
	XS_STRING
} XsType;

typedef struct XsScalar
{
	XsType type;
	double number; /* 0 or 1 for a boolean */
	XsBytes string;
} XsScalar;

/* Where an expression's prefixes and variables come from.  Either function may be NULL. */
typedef struct XsBindings
{
	/* Empty if the prefix is not bound.  The empty prefix is that of unprefixed element names. */
	XsBytes (*namespace_uri)(const struct XsBindings *bindings, XsBytes prefix);
	bool (*variable)(const struct XsBindings *bindings, XsBytes name, XsScalar *value);
} XsBindings;

typedef struct XsXPath XsXPath;

/*
 * Variables are put in at once, so the result's type is known and evaluation raises no type error.
 * The text, and the strings that the bindings gave, must outlive the expression.
 */
extern XsXPath *xs_xpath_compile(XsBytes text, const XsBindings *bindings);
extern void xs_xpath_free(XsXPath *xpath);

extern XsType xs_xpath_type(const XsXPath *xpath);

/* A commit that writes none of these bits changes neither the result nor anything inside it. */
extern XsNameBits xs_xpath_name_bits(const XsXPath *xpath);

/* The same for which nodes it selects, whatever happens inside them. */
extern XsNameBits xs_xpath_selection_bits(const XsXPath *xpath);

typedef struct XsAnswer
{
	XsType type;
	XsNodes nodes; /* in document order */
	XsBuf text;	   /* any other type, as a string */
	size_t work;   /* about how many records were looked at */
} XsAnswer;

/* Evaluates from the root.  footprint may be NULL. */
extern void xs_xpath_evaluate(const XsXPath *xpath, XsView *view, XsFootprint *footprint,
							  XsAnswer *answer);

/*
 * Visits the nodes of a node-set in document order, as they are found, while their pages are still
 * at hand.  A node's key is good until the visit returns, which it does with false to stop.
 */
extern void xs_xpath_visit(const XsXPath *xpath, XsView *view,
						   bool (*visit)(void *arg, const XsNode *node), void *arg);

/*
 * Finds those nodes of the result that are, or contain, one of an ordered list of node keys, and
 * perhaps others.  The first function tells whether that can be quicker than finding all.
 */
extern bool xs_xpath_can_focus(const XsXPath *xpath);
extern void xs_xpath_evaluate_around(const XsXPath *xpath, XsView *view, const XsKeyList *focus,
									 XsAnswer *answer);

/* The same for the nodes of the result that lie in a span, or contain its start. */
extern bool xs_xpath_can_span(const XsXPath *xpath);
extern void xs_xpath_evaluate_within(const XsXPath *xpath, XsView *view, const XsSpan *span,
									 XsAnswer *answer);

/* Tells which elements of a partial copy are there with everything inside them. */
typedef struct XsPartial
{
	bool (*has_whole)(void *arg, XsBytes key);
	void *arg;
} XsPartial;

/* Comparisons pass over the other elements, so a part of a value never makes one true. */
extern void xs_xpath_evaluate_partial(const XsXPath *xpath, XsView *view, const XsPartial *partial,
									  XsAnswer *answer);

extern void xs_answer_free(XsAnswer *answer);

#endif
