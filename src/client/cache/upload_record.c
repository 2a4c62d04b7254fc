/*
 * upload_record.c
 *	  Stores the record of an upload.
 */
#include "client/cache/upload_record.h"

static XsBuf
key_of(const char *document)
{
	return cache_key(KIND_UPLOAD, document, NO_NUMBER, NO_NUMBER);
}

UploadRecord
upload_record_load(Cache *cache, const char *document)
{
	UploadRecord upload = {.id = XS_EMPTY, .digest = XS_EMPTY};
	Record record;

	if (cache_get(cache, key_of(document), &record))
	{
		upload.id = field_bytes(&record.rest);
		upload.digest = field_bytes(&record.rest);
		upload.submitted = field_number(&record.rest);
		upload.if_ts = field_number(&record.rest);
	}
	return upload;
}

void
upload_record_save(Cache *cache, const char *document, const UploadRecord *upload)
{
	XsBuf value = {0};

	field_add(&value, upload->id);
	field_add(&value, upload->digest);
	xs_buf_varint(&value, upload->submitted);
	xs_buf_varint(&value, upload->if_ts);
	cache_put(cache, key_of(document), &value);
}

void
upload_record_delete(Cache *cache, const char *document)
{
	cache_delete(cache, key_of(document));
}

void
upload_record_supersede(Cache *cache, const char *document)
{
	if (upload_record_load(cache, document).submitted)
		upload_record_delete(cache, document);
}
