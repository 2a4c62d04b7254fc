/*
 * driver.c
 *	  Lets a test call the library from another process, which it may kill.
 *
 * Usage: driver CONNECTION CACHE
 *
 * Each line of input is a JSON array, a function's name and its arguments, and is answered by a
 * line with a JSON object.  When "run" calls its body, that answers {"body": true} and serves calls
 * until ["return", STATUS].
 */
#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/xmlsync.h"

typedef struct Call
{
	xmlsync *client;
	json_t *words;
	xmlsync_result *result;
	const char *report;
	int64_t number;
} Call;

static xmlsync_status serve(xmlsync *client, void *arg);

static const char *
text(const Call *call, size_t index)
{
	return json_string_value(json_array_get(call->words, index));
}

static int64_t
number(const Call *call, size_t index)
{
	return json_integer_value(json_array_get(call->words, index));
}

static bool
is(const Call *call, const char *name)
{
	return strcmp(text(call, 0), name) == 0;
}

static void
say(json_t *reply)
{
	json_dumpf(reply, stdout, 0);
	putchar('\n');
	(void) fflush(stdout);
	json_decref(reply);
}

static xmlsync_status
body(xmlsync *client, void *arg)
{
	say(json_pack("{sb}", "body", true));
	return serve(client, arg);
}

static xmlsync_status
call_rows(Call *call)
{
	xmlsync *client = call->client;

	if (is(call, "rows_begin"))
		return xmlsync_rows_begin(client, number(call, 1));
	if (is(call, "rows_read"))
		return xmlsync_rows_read(client, number(call, 1), text(call, 2), text(call, 3),
								 number(call, 4), &call->result);
	if (is(call, "rows_write"))
		return xmlsync_rows_write(client, text(call, 1));
	if (is(call, "rows_commit"))
		return xmlsync_rows_commit(client, number(call, 1), &call->number);
	if (is(call, "rows_discard"))
		return xmlsync_rows_discard(client, number(call, 1), number(call, 2));
	if (!is(call, "rows_run"))
		abort();
	return xmlsync_rows_run(client, body, NULL, (int) number(call, 1), &call->number);
}

static xmlsync_status
call_other(Call *call)
{
	xmlsync *client = call->client;
	const char *first = text(call, 1);

	if (is(call, "configure"))
		return xmlsync_configure(client, number(call, 1), number(call, 2));
	if (is(call, "configure_text"))
		return xmlsync_configure_text(client, number(call, 1), text(call, 2));
	if (is(call, "bind_prefix"))
		return xmlsync_bind_prefix(client, first, text(call, 2));
	if (is(call, "bind_string"))
		return xmlsync_bind_string(client, first, text(call, 2));
	if (is(call, "bind_number"))
		return xmlsync_bind_number(client, first,
								   json_number_value(json_array_get(call->words, 2)));
	if (is(call, "bind_boolean"))
		return xmlsync_bind_boolean(client, first, (int) number(call, 2));
	if (is(call, "report"))
		return xmlsync_report(client, first, &call->report);
	if (is(call, "transactions"))
		return xmlsync_transactions(client, &call->report);
	if (is(call, "verdicts"))
		return xmlsync_verdicts(client, &call->report);
	if (is(call, "watch_xpath"))
		return xmlsync_watch_xpath(client, first, text(call, 2), &call->number);
	if (is(call, "watch_sql"))
		return xmlsync_watch_sql(client, first, (const char *[]){text(call, 2)},
								 json_array_size(call->words) - 2, &call->number);
	if (is(call, "watch"))
		return xmlsync_watch(client, first, &call->number);
	if (is(call, "set_context"))
		return xmlsync_set_context(client, first);
	if (strncmp(text(call, 0), "rows_", strlen("rows_")) == 0)
		return call_rows(call);
	if (is(call, "unwatch"))
		return xmlsync_unwatch(client, number(call, 1));
	if (is(call, "mirror"))
		return xmlsync_mirror(client, number(call, 1), &call->result);
	if (!is(call, "wait"))
		abort();
	call->number = number(call, 1);
	return xmlsync_wait(client, &call->number, number(call, 2), &call->result);
}

static xmlsync_status
call_library(Call *call)
{
	xmlsync *client = call->client;
	const char *document = text(call, 1);

	if (is(call, "query"))
		return xmlsync_query(client, document, text(call, 2), number(call, 3), &call->result);
	if (is(call, "get"))
		return xmlsync_get(client, document, number(call, 2), &call->result);
	if (is(call, "set"))
		return xmlsync_set(client, document, text(call, 2), text(call, 3), number(call, 4));
	if (is(call, "add"))
		return xmlsync_add(client, document, text(call, 2), text(call, 3), number(call, 4));
	if (is(call, "remove"))
		return xmlsync_remove(client, document, text(call, 2), number(call, 3));
	if (is(call, "apply"))
		return xmlsync_apply(client, document, text(call, 2), strlen(text(call, 2)));
	if (is(call, "commit"))
		return xmlsync_commit(client, document, &call->number);
	if (is(call, "sync"))
		return xmlsync_sync(client, document);
	if (is(call, "run"))
		return xmlsync_run(client, document, body, NULL, (int) number(call, 2), &call->number);
	if (is(call, "repair"))
		return xmlsync_repair(client, document, number(call, 2));
	if (is(call, "discard"))
		return xmlsync_discard(client, document, number(call, 2), number(call, 3));
	if (is(call, "checkout"))
		return xmlsync_checkout(client, document, text(call, 2), number(call, 3), &call->result);
	if (is(call, "update"))
		return xmlsync_update(client, text(call, 1), text(call, 2), strlen(text(call, 2)),
							  &call->result);
	if (is(call, "forget"))
		return xmlsync_forget(client, document);
	return call_other(call);
}

static json_t *
describe(const Call *call, xmlsync_status status)
{
	json_t *items = json_array();

	for (size_t i = 0; call->result && i < xmlsync_result_count(call->result); i++)
		json_array_append_new(items, json_pack("[s?s?s?]", xmlsync_result_id(call->result, i),
											   xmlsync_result_value(call->result, i),
											   xmlsync_result_type(call->result) == XMLSYNC_ROWS
												   ? xmlsync_result_pending(call->result, i)
												   : xmlsync_result_xml(call->result, i)));
	return json_pack("{si ss ss ss* so sI sI ss? sI sI}", "status", status, "origin",
					 xmlsync_error_origin(call->client), "code", xmlsync_error_code(call->client),
					 "message", xmlsync_message(call->client), "items", items, "ts",
					 (json_int_t) (call->result ? xmlsync_result_ts(call->result) : 0), "number",
					 (json_int_t) call->number, "report", call->report, "trips",
					 (json_int_t) xmlsync_traffic(call->client, XMLSYNC_ROUND_TRIPS), "sent",
					 (json_int_t) xmlsync_traffic(call->client, XMLSYNC_BYTES_SENT));
}

static xmlsync_status
serve(xmlsync *client, void *arg)
{
	for (json_t *words; (words = json_loadf(stdin, JSON_DISABLE_EOF_CHECK, NULL)) != NULL;)
	{
		Call call = {.client = client, .words = words};
		bool returns = is(&call, "return");
		xmlsync_status status = returns ? (xmlsync_status) number(&call, 1) : call_library(&call);

		if (!returns)
			say(describe(&call, status));
		xmlsync_result_free(call.result);
		json_decref(words);
		if (returns)
			return status;
	}
	return XMLSYNC_CANCELED;
}

int
main(int count, char **arguments)
{
	xmlsync *client = NULL;
	xmlsync_status status = count == 3 ? xmlsync_open(arguments[1], arguments[2], &client) : 1;

	say(json_pack("{si ss*}", "status", status, "message", xmlsync_message(client)));
	if (status == XMLSYNC_OK)
		serve(client, NULL);
	xmlsync_close(client);
	return 0;
}
