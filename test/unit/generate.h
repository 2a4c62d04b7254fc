/*
 * generate.h
 *	  Random documents, expressions and patches.  They share a few names and values, so they meet.
 */
#ifndef TEST_GENERATE_H
#define TEST_GENERATE_H

#include "store.h"
#include "tap.h"

#define TEST_NAMESPACES "xmlns:p='urn:p' xmlns:q='urn:q'"

/* generate_xml.c.  All but a document need TEST_NAMESPACES in scope. */
extern const char *random_element_name(void);
extern const char *random_attribute_name(void);
extern const char *random_value(void);
extern const char *random_text(void);
extern char *random_element(size_t nodes);
extern char *random_content(size_t nodes);
extern char *random_document(size_t nodes);

/*
 * generate_xpath.c.  depth bounds the nesting, and so the cost.  A portable expression stays clear
 * of the places where libxml2 departs from the standard, or where the standard leaves a choice.
 * A selector gives nodes and has no variables.
 */
extern const char *random_xpath(int depth, bool portable);
extern const char *random_selector(int depth, bool portable);

/*
 * generate_ranges.c.  A point is an element "a" with numbers in its attributes x, y and k, and in
 * its children "b".  The queries have ranges of those, in all shapes that the index serves.
 */
extern const char *random_measure(void);
extern char *random_point(void);
extern char *random_points(size_t count);
extern const char *random_range_query(void);

/* An operation that moves a number in one of so many points, or adds or removes something there. */
extern const char *random_move(size_t points);

/*
 * generate_patch.c.  Most operations suit their targets in this version.  A portable patch has
 * portable selectors, and neither node ids nor operations on namespace declarations.
 */
extern char *random_operation(XsHistory *history, bool portable);
extern char *random_patch(XsHistory *history, bool portable);

/* A change to the newest version of a store, by a patch or by saving an edited file. */
typedef struct Change
{
	XsView *draft;
	XsBuf added;
	const char *text;
} Change;

extern Change random_change(Store *store, XsHistory *history);

#endif
