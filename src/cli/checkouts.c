/*
 * checkouts.c
 *	  A checkout is known by its file's absolute name.
 */
#include "cli/checkouts.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/file_io.h"
#include "cli/print.h"

typedef xmlsync_status (*FileCommand)(Invocation *invocation, const char *name);

static xmlsync_status
with_name(Invocation *invocation, const char *path, FileCommand command)
{
	char *name = strcmp(path, "-") == 0 ? NULL : absolute_name(path);
	struct stat status;

	if (name == NULL || (stat(name, &status) == 0 && !S_ISREG(status.st_mode)))
	{
		const char *cause =
			name || strcmp(path, "-") == 0 ? "it is not an ordinary file" : strerror(errno);

		free(name);
		return print_error(invocation, XMLSYNC_INVALID, "cannot use \"%s\": %s", path, cause);
	}
	json_object_set_new(invocation->output, "file", json_string(name));

	xmlsync_status outcome = command(invocation, name);

	free(name);
	return outcome;
}

/* Checks out the newest version, or without a server the cached one. */
static xmlsync_status
newest_or_cached(Invocation *invocation, const char *name, xmlsync_result **result)
{
	unsigned force = invocation->options[OPTION_FORCE] ? XMLSYNC_FORCE : 0;
	xmlsync_status status = xmlsync_checkout(invocation->client, invocation->words[0], name,
											 XMLSYNC_FRESH | force, result);

	if (status != XMLSYNC_OFFLINE)
		return status;
	if (!invocation->options[OPTION_OFFLINE])
		print_note("the server cannot be reached, so only a cached version can be checked out: %s",
				   xmlsync_message(invocation->client));
	xmlsync_configure(invocation->client, XMLSYNC_OPTION_OFFLINE, 1);
	return xmlsync_checkout(invocation->client, invocation->words[0], name, force, result);
}

static xmlsync_status
refuse_to_overwrite(Invocation *invocation, xmlsync_status status)
{
	if (status != XMLSYNC_CONFLICT && status != XMLSYNC_INVALID)
		return print_error(invocation, status, "%s", xmlsync_message(invocation->client));
	return print_error(
		invocation, XMLSYNC_INVALID,
		"\"%s\" has content of its own: check that in, choose another name, or pass --force",
		invocation->words[1]);
}

/* A file is overwritten only if it is a checkout without changes, or holds just the document. */
static xmlsync_status
check_out_over(Invocation *invocation, const char *name, const File *old)
{
	xmlsync *client = invocation->client;
	bool careful = old->size > 0 && !invocation->options[OPTION_FORCE];
	xmlsync_status known =
		careful ? xmlsync_update(client, name, old->data, old->size, NULL) : XMLSYNC_OK;
	xmlsync_result *result;

	if (known && known != XMLSYNC_NOT_FOUND)
		return refuse_to_overwrite(invocation, known);

	xmlsync_status status = newest_or_cached(invocation, name, &result);

	if (status)
		return status;

	const char *text = xmlsync_result_value(result, 0);

	if (known == XMLSYNC_OK)
	{
		status = write_document(invocation, name, text, old);
		status = status ? status : xmlsync_update(client, name, text, strlen(text), NULL);
	}
	else if ((status = xmlsync_update(client, name, old->data, old->size, NULL)) != XMLSYNC_OK)
		status = refuse_to_overwrite(invocation, status);

	/*
	 * With a base that it does not hold, the file would undo others' changes at its next checkin.
	 */
	if (status)
		xmlsync_release(client, name, XMLSYNC_FORCE);
	else
		json_object_set_new(invocation->output, "ts", json_integer(xmlsync_result_ts(result)));
	xmlsync_result_free(result);
	return status;
}

static xmlsync_status
check_out(Invocation *invocation, const char *name)
{
	File old = {0};
	xmlsync_status status =
		access(name, F_OK) == 0 ? read_file(invocation, name, &old) : XMLSYNC_OK;

	if (!status)
		status = check_out_over(invocation, name, &old);
	free(old.data);
	return status;
}

xmlsync_status
run_checkout(Invocation *invocation)
{
	return with_name(invocation, invocation->words[1], check_out);
}

static xmlsync_status
check_in(Invocation *invocation, const char *name)
{
	File file = {0};
	xmlsync_status status = read_file(invocation, name, &file);

	if (!status)
		status = xmlsync_checkin(invocation->client, name, file.data, file.size);
	free(file.data);
	return status;
}

xmlsync_status
run_checkin(Invocation *invocation)
{
	return with_name(invocation, invocation->words[0], check_in);
}

static xmlsync_status
release(Invocation *invocation, const char *name)
{
	return xmlsync_release(invocation->client, name,
						   invocation->options[OPTION_FORCE] ? XMLSYNC_FORCE : 0);
}

xmlsync_status
run_release(Invocation *invocation)
{
	/* The name that "status" shows serves even if its folder is gone. */
	if (invocation->words[0][0] == '/' && access(invocation->words[0], F_OK) != 0)
		return release(invocation, invocation->words[0]);
	return with_name(invocation, invocation->words[0], release);
}

/* The file is written first, and the second call then makes the new text its base. */
static xmlsync_status
update_file(Invocation *invocation, const char *document, const char *name)
{
	xmlsync *client = invocation->client;
	xmlsync_result *result = NULL;
	File file = {0};
	xmlsync_status status = read_file(invocation, name, &file);

	if (!status)
		status = xmlsync_update(client, name, file.data, file.size, &result);
	if (file.data && (status == XMLSYNC_CONFLICT || status == XMLSYNC_INVALID))
	{
		print_note("%s has changes that are not checked in, and is left as it is", name);
		status = XMLSYNC_OK;
	}

	const char *text = result ? xmlsync_result_value(result, 0) : NULL;

	if (text && (status = write_document(invocation, name, text, &file)) == XMLSYNC_OK)
		status = xmlsync_update(client, name, text, strlen(text), NULL);
	if (text && !status && invocation->output)
		json_array_append_new(json_object_get(invocation->output, "updated"), json_string(name));
	else if (text && !status)
		printf("%s: %s updated to %lld\n", document, name, (long long) xmlsync_result_ts(result));
	xmlsync_result_free(result);
	free(file.data);
	return status;
}

xmlsync_status
update_files(Invocation *invocation, const char *name)
{
	const char *text;
	xmlsync_status status = xmlsync_report(invocation->client, name, &text);
	json_t *report = status ? NULL : json_loads(text, 0, NULL);
	json_t *document;
	json_t *file;

	FOR_EACH(document, json_object_get(report, "documents"))
		FOR_EACH(file, json_object_get(document, "files"))
		{
			xmlsync_status own = XMLSYNC_OK;

			if (invocation->output && json_object_get(invocation->output, "updated") == NULL)
				json_object_set_new(invocation->output, "updated", json_array());
			if (access(text_at(file, "file"), F_OK) == 0)
				own = update_file(invocation, text_at(document, "document"), text_at(file, "file"));
			else
				print_note(
					"%s is missing: \"checkout\" writes it again, and \"release\" forgets it",
					text_at(file, "file"));
			status = status ? status : own;
		}
	json_decref(report);
	return status;
}
