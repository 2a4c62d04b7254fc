/*
 * upload.c
 *	  The steps of an upload.
 *
 * The cache has a record for each document with an unfinished upload: its random id, and a digest
 * of the file.  A later call with the same file takes that id, and asks the server how much it has.
 * The server stores an upload as a version only once, so every request here may be repeated.
 */
#include "client/api/upload.h"

#include "client/cache/upload_record.h"
#include "core/base/siphash.h"

/* The SQLSTATE of put_upload() for an upload that is incomplete, or has expired. */
#define INCOMPLETE "55000"

/* And for a condition that does not hold, which shows that the upload is not stored. */
#define NOT_NEWEST "40001"

/* So often in one call may the server turn out to have no more bytes than before. */
#define MAX_SETBACKS 8

/* Keys in the call's notes. */
#define ID "id"
#define SIZE "size"			  /* what the server has, or UNKNOWN */
#define ABANDONED "abandoned" /* the id of an upload of another file, which is to be deleted */
#define SETBACKS "setbacks"
#define TS "ts"
#define FAILURE "failure"

#define UNKNOWN (-1)

/* An empty part deletes the upload if it has the first start, and else only asks for its size. */
#define START_TO_DELETE 0
#define START_TO_ASK 1

static json_t *
upload_notes(Handle *handle)
{
	return task_notes(handle, "upload");
}

/* Notes the id of this file's upload, which is a new one unless the cache has a record of it. */
static void
begin(Handle *handle, const char *document, XsBytes content, int64_t if_ts)
{
	json_t *notes = upload_notes(handle);
	uint64_t hash[2];

	xs_siphash((uint64_t[2]){0}, content, hash);

	XsBytes digest = xs_bytes(hash, sizeof(hash));
	UploadRecord upload = upload_record_load(handle->cache, document);
	bool resumes = xs_equal(upload.digest, digest) && (!upload.submitted || upload.if_ts == if_ts);

	if (upload.id.len && !resumes)
		json_put(notes, ABANDONED, json_from_bytes(upload.id));
	if (!resumes)
	{
		upload = (UploadRecord){.id = xs_cstring(text_unique()), .digest = digest};
		upload_record_save(handle->cache, document, &upload);
	}
	json_put(notes, ID, json_from_bytes(upload.id));
	json_put(notes, SIZE, json_integer(resumes ? UNKNOWN : 0));
}

/* Reads the record of a request's upload.  Returns false if another handle has replaced it. */
static bool
load_own(Handle *handle, json_t *arguments, UploadRecord *upload)
{
	*upload = upload_record_load(handle->cache, json_text_at(arguments, "document"));
	return xs_is(upload->id, json_text_at(arguments, "upload_id"));
}

static void
forget(Handle *handle, json_t *arguments)
{
	UploadRecord upload;

	if (load_own(handle, arguments, &upload))
		upload_record_delete(handle->cache, json_text_at(arguments, "document"));
}

static void
set_submitted(Handle *handle, json_t *arguments, bool submitted)
{
	UploadRecord upload;

	if (!load_own(handle, arguments, &upload))
		return;
	upload.submitted = submitted;
	upload.if_ts = json_number_at(arguments, "if_ts");
	upload_record_save(handle->cache, json_text_at(arguments, "document"), &upload);
}

static void
take_failure(Handle *handle, json_t *arguments, const Failure *failure)
{
	if (failure_is_outdated_peer(failure))
		forget(handle, arguments);
	else
		task_note_failure(upload_notes(handle), FAILURE, failure);
}

static void
note_setback(json_t *notes)
{
	int64_t setbacks = json_number_at(notes, SETBACKS) + 1;

	if (setbacks > MAX_SETBACKS)
		fail(XMLSYNC_ERROR, "the server does not keep the parts of an upload");
	json_put(notes, SETBACKS, json_integer(setbacks));
}

/* An abandoned upload expires by itself, so an error in deleting it is none of this call's. */
static void
absorb_deletion(Handle *handle, json_t *arguments, const BatchResult *result)
{
	json_object_del(upload_notes(handle), ABANDONED);
}

static void
absorb_part(Handle *handle, json_t *arguments, const BatchResult *result)
{
	json_t *notes = upload_notes(handle);

	if (result->failure)
	{
		take_failure(handle, arguments, result->failure);
		return;
	}

	json_t *size = json_object_get(reply_row(result->rows), "size");

	if (!json_is_integer(size) || json_integer_value(size) < 0)
		fail(XMLSYNC_DAMAGED, "the server's reply is damaged: an upload has no size");
	if (json_integer_value(size) <= json_number_at(notes, SIZE))
		note_setback(notes);
	else
		task_progress(handle);
	json_put(notes, SIZE, json_incref(size));
	xs_part_size_arrived(&handle->link.upload_size,
						 json_string_length(json_object_get(arguments, "content")));
}

static void
absorb_version(Handle *handle, json_t *arguments, const BatchResult *result)
{
	json_t *notes = upload_notes(handle);

	if (result->failure && strcmp(result->failure->sqlstate, NOT_NEWEST) == 0)
		set_submitted(handle, arguments, false);
	if (result->failure == NULL)
	{
		json_put(notes, TS, json_integer(reply_number(reply_row(result->rows), "ts")));
		forget(handle, arguments);
		task_progress(handle);
	}
	else if (strcmp(result->failure->sqlstate, INCOMPLETE) == 0 &&
			 json_number_at(notes, SETBACKS) < MAX_SETBACKS)
	{
		note_setback(notes);
		json_put(notes, SIZE, json_integer(UNKNOWN));
	}
	else
		take_failure(handle, arguments, result->failure);
}

static json_t *
arguments_for(const char *document, const char *id)
{
	json_t *arguments = transport_arguments("document", document);

	json_put(arguments, "upload_id", json_string(id));
	return arguments;
}

static void
request_part(Handle *handle, json_t *arguments, int64_t start, XsBytes data, Absorb absorb)
{
	json_put(arguments, "start", json_integer(start));
	json_put(arguments, "content", json_from_bytes(data));
	task_request(handle, &(BatchItem){OP_UPLOAD, arguments, false}, absorb, arguments);
}

/* Queues the one request that comes next. */
static void
request_next(Handle *handle, const char *document, XsBytes content, int64_t if_ts)
{
	json_t *notes = upload_notes(handle);
	const char *abandoned = json_text_at(notes, ABANDONED);
	json_t *arguments = arguments_for(document, abandoned ? abandoned : json_text_at(notes, ID));
	int64_t size = json_number_at(notes, SIZE);

	if (size > (int64_t) content.len)
		fail(XMLSYNC_DAMAGED, "the server's reply is damaged: an upload is longer than its file");
	if (abandoned)
		request_part(handle, arguments, START_TO_DELETE, XS_EMPTY, absorb_deletion);
	else if (size == UNKNOWN)
		request_part(handle, arguments, START_TO_ASK, XS_EMPTY, absorb_part);
	else if (size < (int64_t) content.len)
	{
		XsBytes rest = xs_tail(content, (size_t) size);

		request_part(handle, arguments, size,
					 xs_head(rest, XS_MIN(rest.len, xs_part_size(&handle->link.upload_size))),
					 absorb_part);
	}
	else
	{
		json_put(arguments, "size", json_integer(size));
		if (if_ts)
			json_put(arguments, "if_ts", json_integer(if_ts));
		set_submitted(handle, arguments, true);
		task_request(handle, &(BatchItem){OP_PUT_UPLOAD, arguments, false}, absorb_version,
					 arguments);
	}
}

int64_t
upload_put(Handle *handle, const char *document, XsBytes content, int64_t if_ts)
{
	json_t *notes = upload_notes(handle);

	task_raise_noted(notes, FAILURE);
	if (json_number_at(notes, TS))
		return json_number_at(notes, TS);

	/* The caller goes on without an upload, and must not be sent back here if that takes long. */
	if (task_peer_is_old(handle) || json_number_at(notes, "old peer"))
	{
		json_put(notes, "old peer", json_true());
		return 0;
	}
	if (json_text_at(notes, ID) == NULL)
		begin(handle, document, content, if_ts);
	request_next(handle, document, content, if_ts);
	task_suspend();
}
