/*
 * print.c
 *	  Results and reports, as text and as JSON.
 */
#include "cli/print.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "cli/exact.h"

/* A long answer in a conflict is shown from a little before its first difference. */
#define SHOWN_BYTES 600
#define LEADING_BYTES 200

static char *
vprint_note(const char *format, va_list arguments)
{
	char *message;

	if (vasprintf(&message, format, arguments) < 0)
		message = NULL;
	(void) fflush(stdout);
	(void) fprintf(stderr, "xmlsync: %s\n", message ? message : "out of memory");
	return message;
}

void
print_note(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	free(vprint_note(format, arguments));
	va_end(arguments);
}

void
keep_cause(Invocation *invocation)
{
	xmlsync *client = invocation->client;

	if (invocation->cause == NULL)
		invocation->cause =
			json_pack("{ss ss ss}", "sqlstate", xmlsync_sqlstate(client), "origin",
					  *xmlsync_error_origin(client) ? xmlsync_error_origin(client) : "library",
					  "code", xmlsync_error_code(client));
}

xmlsync_status
print_error(Invocation *invocation, xmlsync_status status, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);

	char *message = vprint_note(format, arguments);
	json_t *text = json_string(message);

	va_end(arguments);

	/* A file's name need not be UTF-8. */
	json_t *error =
		json_pack("{si so}", "status", status, "message", text ? text : json_string(format));

	keep_cause(invocation);
	json_object_update(error, invocation->cause);
	json_object_set_new(invocation->output, "error", error);
	free(message);
	invocation->reported = true;
	return status;
}

void
print_json(const json_t *value)
{
	char *text = exact_write(value);

	puts(text ? text : "{}");
	free(text);
}

void
print_result(const Invocation *invocation, const xmlsync_result *result)
{
	for (size_t i = 0; i < xmlsync_result_count(result); i++)
	{
		const char *kind = xmlsync_result_kind(result, i);
		bool markup = kind && !invocation->options[OPTION_VALUES] && strcmp(kind, "text") != 0 &&
					  strcmp(kind, "attribute") != 0 && strcmp(kind, "namespace") != 0;

		printf("%s%s\n", markup ? xmlsync_result_xml(result, i) : xmlsync_result_value(result, i),
			   xmlsync_result_pending(result, i) ? "\tpending" : "");
	}
}

void
add_result(json_t *object, const xmlsync_result *result)
{
	static const char *const types[] = {"nodes", "boolean", "number", "string"};
	xmlsync_type type = xmlsync_result_type(result);

	json_object_set_new(object, "ts", json_integer(xmlsync_result_ts(result)));
	json_object_set_new(object, "type", json_string(types[type]));
	if (type != XMLSYNC_NODES)
	{
		json_object_set_new(object, "value", json_string(xmlsync_result_value(result, 0)));
		return;
	}

	json_t *nodes = json_array();

	for (size_t i = 0; i < xmlsync_result_count(result); i++)
		json_array_append_new(nodes, json_pack("{ss? ss ss ss}", "id", xmlsync_result_id(result, i),
											   "kind", xmlsync_result_kind(result, i), "value",
											   xmlsync_result_value(result, i), "xml",
											   xmlsync_result_xml(result, i)));
	json_object_set_new(object, "nodes", nodes);
}

static size_t
character_start(const char *text, size_t offset)
{
	while (offset && (text[offset] & 0xC0) == 0x80)
		offset--;
	return offset;
}

static void
print_labelled(FILE *out, const char *label, const char *text, size_t len)
{
	for (const char *end = text + len; text < end; label = "")
	{
		const char *newline = memchr(text, '\n', end - text);
		size_t line = newline ? (size_t) (newline - text) : (size_t) (end - text);

		(void) fprintf(out, "  %-8s%.*s\n", label, (int) line, text);
		text += line + (newline != NULL);
	}
}

static void
print_excerpt(FILE *out, const char *label, const char *text, size_t difference)
{
	size_t len = strlen(text);
	size_t start = len > SHOWN_BYTES && difference > LEADING_BYTES
					   ? character_start(text, difference - LEADING_BYTES)
					   : 0;
	size_t end = len - start > SHOWN_BYTES ? character_start(text, start + SHOWN_BYTES) : len;
	char shown[SHOWN_BYTES + 16];

	len = snprintf(shown, sizeof(shown), "%s%.*s%s", start ? "..." : "", (int) (end - start),
				   text + start,
				   end < len ? "..."
				   : len	 ? ""
							 : "(nothing)");
	print_labelled(out, label, shown, len);
}

void
print_conflicts(FILE *out, const json_t *transaction)
{
	const json_t *conflicts = json_object_get(transaction, "conflicts");
	const char *operations = text_at(transaction, "operations");
	json_t *conflict;

	FOR_EACH(conflict, conflicts)
	{
		const char *xpath = text_at(conflict, "xpath");
		const char *was = text_at(conflict, "was");
		const char *now = text_at(conflict, "now");
		size_t same = 0;

		while (was[same] && was[same] == now[same])
			same++;
		print_excerpt(out, "read:", *xpath ? xpath : "a node by its id", 0);
		if (same > SHOWN_BYTES && was[same] == now[same])
		{
			same = 0;
			now = "(it differs further on than the cache keeps of an answer)";
		}
		print_excerpt(out, "was:", was, same);
		print_excerpt(out, "now:", now, same);
	}
	if (*text_at(transaction, "detail"))
		print_excerpt(out, "at:", text_at(transaction, "detail"), 0);
	if (json_array_size(conflicts) || *text_at(transaction, "reason"))
		print_labelled(out, "wanted:", operations, strlen(operations));
}

static void
print_value(const char *label, const json_t *value)
{
	char *text = value && !json_is_null(value) ? exact_write(value) : NULL;

	if (text)
		print_excerpt(stdout, label, text, 0);
	free(text);
}

static void
print_stale_read(const json_t *read)
{
	json_t *where = json_object_get(read, "where");
	char *condition = json_is_object(where) ? exact_write(where) : NULL;

	printf("  %-8swatch %lld%s%s\n", "read:", number_at(read, "watch"), condition ? " where " : "",
		   condition ? condition : "");
	free(condition);
	print_value("was:", json_object_get(read, "rows"));
	print_value("now:", json_object_get(read, "now"));
}

/*
 * Prints a row transaction's state, and for a refusal what it read, what that is now, and what it
 * wanted.
 */
static void
print_row_transaction(const json_t *transaction)
{
	const char *reason = text_at(transaction, "reason");
	json_t *item;

	printf("row transaction %lld %s%s%s\n", number_at(transaction, "transaction"),
		   json_is_true(json_object_get(transaction, "committed")) ? "committed"
																   : text_at(transaction, "state"),
		   *reason || *text_at(transaction, "error") ? ": " : "",
		   *reason ? reason : text_at(transaction, "error"));
	FOR_EACH(item, json_object_get(transaction, "reads"))
		if (json_is_true(json_object_get(item, "stale")))
			print_stale_read(item);
	if (number_at(transaction, "failed"))
		printf("  %-8swrite %lld\n", "failed:", number_at(transaction, "failed"));
	print_value("detail:", json_object_get(transaction, "detail"));
	FOR_EACH(item, json_object_get(transaction, "writes"))
		print_value(item_index ? "" : "wanted:", item);
	print_value("made:", json_object_get(transaction, "returned"));
}

void
print_merge_conflict(const json_t *conflict)
{
	static const char *const sides[][2] = {
		{"base", "base:"}, {"theirs", "theirs:"}, {"mine", "mine:"}};
	const char *theirs = text_at(conflict, "theirs");
	const char *mine = text_at(conflict, "mine");
	size_t same = 0;

	while (mine[same] && mine[same] == theirs[same])
		same++;
	print_excerpt(stdout, "at:", text_at(conflict, "path"), 0);
	for (size_t i = 0; i < sizeof(sides) / sizeof(sides[0]); i++)
	{
		const char *value = json_string_value(json_object_get(conflict, sides[i][0]));

		print_excerpt(stdout, sides[i][1], value ? value : "(nothing)",
					  value && strlen(value) >= same ? same : 0);
	}
}

void
print_changed_read(const json_t *read)
{
	const char *then = text_at(read, "was");
	const char *now =
		json_is_string(json_object_get(read, "now")) ? text_at(read, "now") : "(not in the cache)";
	size_t same = 0;

	while (then[same] && then[same] == now[same])
		same++;
	print_excerpt(stdout, "read:", text_at(read, "xpath"), 0);
	print_excerpt(stdout, "was:", then, same);
	print_excerpt(stdout, "now:", now, same);
}

/* Prints what has become of a checked-out file, with its conflicts. */
static void
print_file(const char *document, const json_t *file, const char *state)
{
	const char *reason = text_at(file, "reason");
	json_t *conflict;

	printf("%s: %s %s", document, text_at(file, "file"), state);
	if (number_at(file, "ts"))
		printf(" at %lld", number_at(file, "ts"));
	printf("%s%s\n", *reason ? ": " : "", reason);
	FOR_EACH(conflict, json_object_get(file, "conflicts"))
		print_merge_conflict(conflict);
}

void
print_verdict(const json_t *verdict)
{
	if (json_object_get(verdict, "document") == NULL)
	{
		print_row_transaction(verdict);
		return;
	}
	if (*text_at(verdict, "file"))
	{
		print_file(text_at(verdict, "document"), verdict,
				   number_at(verdict, "ts") ? "committed" : "refused");
		return;
	}
	if (json_is_true(json_object_get(verdict, "committed")))
	{
		printf("%s: transaction %lld committed at %lld\n", text_at(verdict, "document"),
			   number_at(verdict, "transaction"), number_at(verdict, "ts"));
		return;
	}
	printf("%s: transaction %lld refused: %s\n", text_at(verdict, "document"),
		   number_at(verdict, "transaction"), text_at(verdict, "reason"));
	print_conflicts(stdout, verdict);
}

static void
print_count(const char *before, long long count, const char *one, const char *many)
{
	printf("%s%lld %s", before, count, count == 1 ? one : many);
}

static void
print_transaction(const char *document, const json_t *transaction)
{
	const char *reason = text_at(transaction, "reason");
	bool stale = json_array_size(json_object_get(transaction, "conflicts")) > 0;

	printf("%s: transaction %lld %s", document, number_at(transaction, "transaction"),
		   text_at(transaction, "state"));
	print_count(", ", number_at(transaction, "reads"), "read", "reads");
	print_count(", ", number_at(transaction, "edits"), "edit", "edits");
	printf("%s%s\n", *reason || stale ? ": " : "", *reason ? reason : stale ? "stale" : "");
	print_conflicts(stdout, transaction);
}

void
print_status(const json_t *report)
{
	json_t *document;
	json_t *transaction;
	json_t *file;
	json_t *watch;

	FOR_EACH(document, json_object_get(report, "documents"))
	{
		printf("%s", text_at(document, "document"));
		print_count(": ", (long long) json_array_size(json_object_get(document, "queries")),
					"query", "queries");
		printf(" cached in %lld bytes, as of %lld\n", number_at(document, "bytes"),
			   number_at(document, "ts"));
		FOR_EACH(transaction, json_object_get(document, "transactions"))
			print_transaction(text_at(document, "document"), transaction);
		FOR_EACH(file, json_object_get(document, "files"))
			print_file(text_at(document, "document"), file, text_at(file, "state"));
	}
	FOR_EACH(watch, json_object_get(report, "watches"))
		printf("watch %lld: %s%s%s%s\n", number_at(watch, "watch"), text_at(watch, "document"),
			   *text_at(watch, "document") ? " " : "", text_at(watch, "xpath"),
			   text_at(watch, json_object_get(watch, "name") ? "name" : "query"));
	FOR_EACH(transaction, json_object_get(report, "row_transactions"))
		print_row_transaction(transaction);
}

void
print_history(const json_t *versions)
{
	json_t *version;

	FOR_EACH(version, versions)
		printf("%lld\t%s\t%s\t+%lld -%lld ~%lld\n", number_at(version, "ts"),
			   text_at(version, "committed_at"), text_at(version, "author"),
			   number_at(version, "added"), number_at(version, "removed"),
			   number_at(version, "altered"));
}
