/*
 * conflicts.c
 *	  resolve and revert.
 */
#include "cli/conflicts.h"

#include "cli/print.h"
#include "cli/values.h"

static unsigned
winner_of(const Invocation *invocation)
{
	return (invocation->options[OPTION_MINE] ? XMLSYNC_MINE : 0) |
		   (invocation->options[OPTION_THEIRS] ? XMLSYNC_THEIRS : 0);
}

/* Returns whether changed reads have kept the edits from being opened again. */
static bool
reads_are_in_the_way(const json_t *report)
{
	return json_array_size(json_object_get(report, "changed_reads")) > 0 &&
		   number_at(report, "transactions") == 0;
}

static void
print_resolution(const char *document, const json_t *report)
{
	json_t *conflict;
	json_t *read;

	FOR_EACH(read, json_object_get(report, "changed_reads"))
	{
		printf("%s: a read of transaction %lld has changed\n", document,
			   number_at(read, "transaction"));
		print_changed_read(read);
	}
	FOR_EACH(conflict, json_object_get(report, "conflicts"))
	{
		printf("%s: conflict %lld, in ", document, number_at(conflict, "number"));
		if (*text_at(conflict, "file"))
			printf("%s\n", text_at(conflict, "file"));
		else
			printf("transaction %lld\n", number_at(conflict, "transaction"));
		print_merge_conflict(conflict);
	}
	if (number_at(report, "edits"))
		printf("%s: %lld %s open again: \"commit\" sends %s\n", document,
			   number_at(report, "edits"),
			   number_at(report, "edits") == 1 ? "edit is" : "edits are",
			   number_at(report, "edits") == 1 ? "it" : "them");
	else if (json_array_size(json_object_get(report, "conflicts")) || reads_are_in_the_way(report))
		return;
	else if (number_at(report, "transactions"))
		printf("%s: no edit is left to make\n", document);
	else if (number_at(report, "settled"))
		printf("%s: all conflicts are settled: \"sync\" sends the result\n", document);
	else
		print_note("there is nothing to resolve");
}

xmlsync_status
run_resolve(Invocation *invocation)
{
	const char *document = invocation->words[0];
	int64_t number = parse_count(invocation->word_count > 1 ? invocation->words[1] : NULL,
								 "a conflict's number", 0);
	const char *text;
	xmlsync_status status =
		xmlsync_resolve(invocation->client, document, number, winner_of(invocation), &text);
	json_t *report = status ? NULL : json_loads(text, 0, NULL);

	if (report && invocation->output)
		json_object_update(invocation->output, report);
	else if (report)
		print_resolution(document, report);
	if (json_array_size(json_object_get(report, "conflicts")))
		status = print_error(
			invocation, XMLSYNC_CONFLICT,
			"conflicts are left: pass --mine or --theirs, with a number to settle just one");
	else if (reads_are_in_the_way(report))
		status = print_error(
			invocation, XMLSYNC_CONFLICT,
			"the edits may rest on what has changed: --mine opens them again all the same, and \"discard\" drops them");
	else if (number_at(report, "stranded"))
		status = print_error(
			invocation, XMLSYNC_CONFLICT,
			"edits in removed elements that the cache did not have whole stay refused: \"diff\" shows them, and \"resolve --theirs\" drops them");
	json_decref(report);
	return status;
}

xmlsync_status
run_revert(Invocation *invocation)
{
	const char *text;
	xmlsync_status status =
		xmlsync_revert(invocation->client, invocation->words[0],
					   parse_count(invocation->words[1], "a ts", 0), winner_of(invocation), &text);
	json_t *verdict = text ? json_loads(text, 0, NULL) : NULL;
	json_t *conflict;

	if (invocation->output)
		json_object_update(invocation->output, verdict);
	else if (!status)
		printf("%lld\n", number_at(verdict, "ts"));
	FOR_EACH(conflict, status && !invocation->output ? json_object_get(verdict, "conflicts") : NULL)
		print_merge_conflict(conflict);
	if (status == XMLSYNC_CONFLICT)
		print_error(invocation, status,
					"%s: --mine undoes it there too, and --theirs only elsewhere",
					xmlsync_message(invocation->client));
	json_decref(verdict);
	return status;
}
