/*
 * upload_record.h
 *	  What the cache knows of a document's upload whose call has not succeeded.
 *
 * Once an upload has been submitted, the server may have stored it, and will not do so again.  A
 * later put of that file is taken for a repeat only if it has the same condition, and this cache
 * has not written to the document in between.  Otherwise it would succeed without any effect.
 */
#ifndef CACHE_UPLOAD_RECORD_H
#define CACHE_UPLOAD_RECORD_H

#include "client/cache/cache.h"

typedef struct UploadRecord
{
	XsBytes id;		/* empty if the document has no record */
	XsBytes digest; /* of the file */
	bool submitted; /* the server may have been asked to store it */
	int64_t if_ts;	/* with this condition */
} UploadRecord;

/* Reads a document's record. */
extern UploadRecord upload_record_load(Cache *cache, const char *document);

/* Writes a document's record. */
extern void upload_record_save(Cache *cache, const char *document, const UploadRecord *upload);

/* Deletes a document's record. */
extern void upload_record_delete(Cache *cache, const char *document);

/* Deletes the record of a submitted upload, since another write to its document is being sent. */
extern void upload_record_supersede(Cache *cache, const char *document);

#endif
