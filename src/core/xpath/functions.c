/*
 * functions.c
 *	  The core function library of XPath 1.0.  Positions in strings count characters.
 */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE /* memmem */
#endif

#include <math.h>

#include "core/base/number.h"
#include "core/xml/serialize.h"
#include "core/base/utf8.h"
#include "core/xpath/evaluate.h"

/* The first arguments of a call, as strings. */
typedef struct Arguments
{
	XsBytes at[3];
	XsBuf scratch[3];
} Arguments;

typedef struct Naming
{
	XsView *view;
	XsQName name;
	XsBuf prefix; /* of a namespace node, whose key does not last */
} Naming;

static void
read_strings(const XpCall *call, size_t count, Arguments *arguments)
{
	const XpExpr *argument = call->argument;

	*arguments = (Arguments){0};
	for (size_t i = 0; i < count; i++, argument = argument->next)
		arguments->at[i] = xp_string(call->run, argument, call->context, &arguments->scratch[i]);
}

static void
free_strings(Arguments *arguments)
{
	for (size_t i = 0; i < XS_COUNT(arguments->scratch); i++)
		xs_buf_free(&arguments->scratch[i]);
}

static double
fn_last(const XpCall *call)
{
	return (double) call->context->size;
}

static double
fn_position(const XpCall *call)
{
	return (double) call->context->position;
}

static bool
count_node(void *count, const XsNode *node)
{
	(void) node;
	++*(size_t *) count;
	return true;
}

static double
fn_count(const XpCall *call)
{
	size_t count = 0;

	xp_nodes(call->run, call->argument, call->context, XP_NEED_EACH, count_node, &count);
	return (double) count;
}

static bool
take_name(void *arg, const XsNode *node)
{
	Naming *naming = arg;

	if (node->kind <= XS_PI)
		naming->name = xs_name(naming->view, node->name)->name;
	else if (node->kind == XS_NAMESPACE)
	{
		xs_buf_set(&naming->prefix, xs_namespace_prefix(node->key));
		naming->name.local = xs_buf_bytes(&naming->prefix);
	}
	return false;
}

static void
write_name(const XpCall *call, XsBuf *out, bool uri, bool prefix)
{
	Naming naming = {call->run->view, {XS_EMPTY, XS_EMPTY, XS_EMPTY}, {0}};

	xp_nodes(call->run, call->argument, call->context, XP_NEED_FIRST, take_name, &naming);
	if (prefix)
		xs_qname_write(out, &naming.name);
	else
		xs_buf_add(out, uri ? naming.name.uri : naming.name.local);
	xs_buf_free(&naming.prefix);
}

static void
fn_local_name(const XpCall *call, XsBuf *out)
{
	write_name(call, out, false, false);
}

static void
fn_namespace_uri(const XpCall *call, XsBuf *out)
{
	write_name(call, out, true, false);
}

static void
fn_name(const XpCall *call, XsBuf *out)
{
	write_name(call, out, false, true);
}

/* string() is concat() of one argument. */
static void
fn_concat(const XpCall *call, XsBuf *out)
{
	XsBuf scratch = {0};

	for (const XpExpr *argument = call->argument; argument; argument = argument->next)
		xs_buf_add(out, xp_string(call->run, argument, call->context, &scratch));
	xs_buf_free(&scratch);
}

static double
fn_starts_with(const XpCall *call)
{
	Arguments strings;

	read_strings(call, 2, &strings);

	bool starts = xs_starts_with(strings.at[0], strings.at[1]);

	free_strings(&strings);
	return starts;
}

/* Looks for the second argument in the first, and writes what lies before it or after it. */
static bool
search(const XpCall *call, XsBuf *before, XsBuf *after)
{
	Arguments strings;

	read_strings(call, 2, &strings);

	XsBytes text = strings.at[0];
	XsBytes sought = strings.at[1];
	const uint8_t *found = memmem(text.data, text.len, sought.data, sought.len);

	if (found && before)
		xs_buf_add(before, xs_head(text, found - text.data));
	if (found && after)
		xs_buf_add(after, xs_tail(text, found - text.data + sought.len));
	free_strings(&strings);
	return found != NULL;
}

static double
fn_contains(const XpCall *call)
{
	return search(call, NULL, NULL);
}

static void
fn_substring_before(const XpCall *call, XsBuf *out)
{
	search(call, out, NULL);
}

static void
fn_substring_after(const XpCall *call, XsBuf *out)
{
	search(call, NULL, out);
}

/* Halves go towards positive infinity.  Adding 0.5 first would be wrong just below a half. */
static double
round_half_up(double number)
{
	double below = floor(number);

	return copysign(number - below >= 0.5 ? below + 1 : below, number);
}

static void
fn_substring(const XpCall *call, XsBuf *out)
{
	const XpExpr *second = call->argument->next;
	Arguments strings;

	read_strings(call, 1, &strings);

	double first = round_half_up(xp_number(call->run, second, call->context));
	double end = second->next
					 ? first + round_half_up(xp_number(call->run, second->next, call->context))
					 : INFINITY;
	XsBytes rest = strings.at[0];

	for (size_t position = 1; rest.len && (double) position < end; position++)
	{
		XsBytes character = xs_utf8_first(rest);

		if ((double) position >= first)
			xs_buf_add(out, character);
		rest = xs_tail(rest, character.len);
	}
	free_strings(&strings);
}

static double
fn_string_length(const XpCall *call)
{
	Arguments strings;

	read_strings(call, 1, &strings);

	size_t length = xs_utf8_length(strings.at[0]);

	free_strings(&strings);
	return (double) length;
}

/* Makes room in an empty buffer for a result that is no longer than a text. */
static uint8_t *
room_for(XsBuf *out, XsBytes text)
{
	if (out->room <= text.len)
		xs_buf_grow(out, text.len + 1);
	return out->data;
}

/* Words are short, so this copies bytes without a branch, and takes a space back if it repeats. */
static void
fn_normalize_space(const XpCall *call, XsBuf *out)
{
	Arguments strings;

	read_strings(call, 1, &strings);

	XsBytes text = xs_trim(strings.at[0]);
	uint8_t *to = room_for(out, text);
	bool after_space = false;

	for (size_t i = 0; i < text.len; i++)
	{
		uint8_t c = text.data[i];
		bool space = (c == ' ') | (c == '\n') | (c == '\t') | (c == '\r');

		*to = c ^ ((c ^ ' ') & -(int) space);
		to += !(space & after_space);
		after_space = space;
	}
	out->len = to - out->data;
	free_strings(&strings);
}

static bool
is_ascii(XsBytes text)
{
	uint8_t bits = 0;

	for (size_t i = 0; i < text.len; i++)
		bits |= text.data[i];
	return bits < 0x80;
}

/* Where the characters of the second and third argument are single bytes. */
static void
translate_bytes(XsBytes text, XsBytes from, XsBytes to, XsBuf *out)
{
	uint8_t replacements[256];
	bool dropped[256] = {0};
	uint8_t *at = room_for(out, text);

	for (size_t i = 0; i < XS_COUNT(replacements); i++)
		replacements[i] = (uint8_t) i;
	for (size_t i = from.len; i-- > 0;)
	{
		dropped[from.data[i]] = i >= to.len;
		replacements[from.data[i]] = i < to.len ? to.data[i] : 0;
	}
	for (size_t i = 0; i < text.len; i++)
	{
		*at = replacements[text.data[i]];
		at += !dropped[text.data[i]];
	}
	out->len = at - out->data;
}

static void
translate_characters(XpRun *run, XsBytes text, XsBytes from, XsBytes to, XsBuf *out)
{
	XsMap replacements = {0}; /* to one more than an offset in the third argument */
	bool may_start[256] = {0};
	size_t done = 0;

	for (size_t at = 0, offset = 0; at < from.len;)
	{
		XsBytes character = xs_utf8_first(xs_tail(from, at));
		XsMapValue *replacement = xs_map_enter(&replacements, character);

		xp_tick(run);
		if (replacement->number == 0)
			replacement->number = offset + 1;
		may_start[character.data[0]] = true;
		offset += xs_utf8_first(xs_tail(to, offset)).len;
		at += character.len;
	}
	for (size_t at = 0; at < text.len; at++)
	{
		if (at < done || !may_start[text.data[at]])
			continue;

		XsBytes character = xs_utf8_first(xs_tail(text, at));
		XsMapValue *replacement = xs_map_find(&replacements, character);

		xp_tick(run);
		if (replacement == NULL)
			continue;
		xs_buf_add(out, xs_bytes(text.data + done, at - done));
		xs_buf_add(out, xs_utf8_first(xs_tail(to, replacement->number - 1)));
		done = at + character.len;
	}
	xs_buf_add(out, xs_tail(text, done));
	xs_map_free(&replacements);
}

static void
fn_translate(const XpCall *call, XsBuf *out)
{
	Arguments strings;

	read_strings(call, 3, &strings);
	if (is_ascii(strings.at[1]) && is_ascii(strings.at[2]))
		translate_bytes(strings.at[0], strings.at[1], strings.at[2], out);
	else
		translate_characters(call->run, strings.at[0], strings.at[1], strings.at[2], out);
	xs_poll();
	free_strings(&strings);
}

static double
fn_boolean(const XpCall *call)
{
	return xp_boolean(call->run, call->argument, call->context);
}

static double
fn_not(const XpCall *call)
{
	return !xp_boolean(call->run, call->argument, call->context);
}

static double
fn_true(const XpCall *call)
{
	(void) call;
	return 1;
}

static double
fn_false(const XpCall *call)
{
	(void) call;
	return 0;
}

static uint8_t
ascii_lower(uint8_t c)
{
	return c >= 'A' && c <= 'Z' ? c | 0x20 : c;
}

static bool
is_language(XsBytes declared, XsBytes wanted)
{
	if (declared.len < wanted.len ||
		(declared.len > wanted.len && declared.data[wanted.len] != '-'))
		return false;
	for (size_t i = 0; i < wanted.len; i++)
		if (ascii_lower(declared.data[i]) != ascii_lower(wanted.data[i]))
			return false;
	return true;
}

static double
fn_lang(const XpCall *call)
{
	XpRun *run = call->run;
	Arguments strings;
	uint32_t code = 0;
	bool known = xs_name_find(run->view, XS_LITERAL(XS_XML_NAMESPACE), XS_LITERAL("lang"), &code);
	bool found = false;
	bool same = false;

	read_strings(call, 1, &strings);
	for (XsBytes key = call->context->node->key; key.len && !found; key = xs_key_parent(key))
	{
		XsIterator iterator;

		xp_note(run, key, XS_REACH_ATTRIBUTES);
		if (!known)
			continue;
		if (xs_iterator_open(&iterator, run->view, key))
			while (!found && xs_iterator_next(&iterator) && iterator.record.kind == XS_ATTRIBUTE)
				found = iterator.record.name == code;
		same = found && is_language(iterator.record.value, strings.at[0]);
		xs_iterator_close(&iterator);
	}
	free_strings(&strings);
	return same;
}

static double
fn_number(const XpCall *call)
{
	return xp_number(call->run, call->argument, call->context);
}

static bool
add_to_sum(void *sum, XsBytes value)
{
	*(double *) sum += xs_number_read(value);
	return true;
}

/* In document order, since the sum of doubles depends on it. */
static double
fn_sum(const XpCall *call)
{
	double sum = 0;

	xp_strings(call->run, call->argument, call->context, XP_NEED_ORDER, add_to_sum, &sum);
	return sum;
}

static double
fn_floor(const XpCall *call)
{
	return floor(fn_number(call));
}

static double
fn_ceiling(const XpCall *call)
{
	return ceil(fn_number(call));
}

static double
fn_round(const XpCall *call)
{
	return round_half_up(fn_number(call));
}

#define OF_NODES (XP_TAKES_NODE_SET | XP_IGNORES_CONTENT)

static const XpFunction functions[] = {
	{"last", XS_NUMBER, 0, 0, XP_USES_SIZE, .number = fn_last},
	{"position", XS_NUMBER, 0, 0, XP_USES_POSITION, .number = fn_position},
	{"count", XS_NUMBER, 1, 1, OF_NODES, .number = fn_count},
	{"id", XS_NODE_SET, 1, 1, 0, .nodes = xp_id},
	{"local-name", XS_STRING, 0, 1, OF_NODES, .string = fn_local_name},
	{"namespace-uri", XS_STRING, 0, 1, OF_NODES, .string = fn_namespace_uri},
	{"name", XS_STRING, 0, 1, OF_NODES, .string = fn_name},
	{"string", XS_STRING, 0, 1, 0, .string = fn_concat},
	{"concat", XS_STRING, 2, SIZE_MAX, 0, .string = fn_concat},
	{"starts-with", XS_BOOLEAN, 2, 2, 0, .number = fn_starts_with},
	{"contains", XS_BOOLEAN, 2, 2, 0, .number = fn_contains},
	{"substring-before", XS_STRING, 2, 2, 0, .string = fn_substring_before},
	{"substring-after", XS_STRING, 2, 2, 0, .string = fn_substring_after},
	{"substring", XS_STRING, 2, 3, 0, .string = fn_substring},
	{"string-length", XS_NUMBER, 0, 1, 0, .number = fn_string_length},
	{"normalize-space", XS_STRING, 0, 1, 0, .string = fn_normalize_space},
	{"translate", XS_STRING, 3, 3, 0, .string = fn_translate},
	{"boolean", XS_BOOLEAN, 1, 1, XP_IGNORES_CONTENT, .number = fn_boolean},
	{"not", XS_BOOLEAN, 1, 1, XP_IGNORES_CONTENT, .number = fn_not},
	{"true", XS_BOOLEAN, 0, 0, 0, .number = fn_true},
	{"false", XS_BOOLEAN, 0, 0, 0, .number = fn_false},
	{"lang", XS_BOOLEAN, 1, 1, XP_USES_NODE, .number = fn_lang},
	{"number", XS_NUMBER, 0, 1, 0, .number = fn_number},
	{"sum", XS_NUMBER, 1, 1, XP_TAKES_NODE_SET, .number = fn_sum},
	{"floor", XS_NUMBER, 1, 1, 0, .number = fn_floor},
	{"ceiling", XS_NUMBER, 1, 1, 0, .number = fn_ceiling},
	{"round", XS_NUMBER, 1, 1, 0, .number = fn_round},
};

const XpFunction *
xp_function(XsBytes name)
{
	for (size_t i = 0; i < XS_COUNT(functions); i++)
		if (xs_is(name, functions[i].name))
			return &functions[i];
	return NULL;
}
