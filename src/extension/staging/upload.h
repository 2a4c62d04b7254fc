/*
 * upload.h
 *	  Files that a client sends in parts.
 *
 * An upload belongs to a role, a user and a document's name, and has a name that the client
 * chooses.  Once it has become a version, only its size and that ts are kept, for a client whose
 * reply was lost.
 */
#ifndef STAGING_UPLOAD_H
#define STAGING_UPLOAD_H

#include "extension/pg/scan.h"

typedef struct Upload
{
	Store *store;
	XsBytes document;
	XsBytes name;
	int64 actor; /* a hash of the user, whose name may be too long for an index */
	int64 id;	 /* 0 if the upload has no row */
	ItemPointerData tid;
	int64 size;
	int64 ts; /* 0 while it is unfinished */
} Upload;

/* Finds an upload of the current user, and keeps other sessions from it until upload_close(). */
extern Upload upload_open(Store *store, XsBytes document, XsBytes name);
extern void upload_close(const Upload *upload);

/* Each of the next three may be called once, and keeps others out until the transaction ends. */

/* Appends bytes to an unfinished upload, which need not exist.  Raises an error past a limit. */
extern void upload_append(Upload *upload, XsBytes data);

/* Records that an upload has become a version, and deletes its bytes. */
extern void upload_finish(Upload *upload, int64 ts);

/* Deletes an upload, if it exists. */
extern void upload_discard(Upload *upload);

/* Returns all the bytes of an unfinished upload, as a bytea. */
extern Datum upload_content(const Upload *upload);

/* Returns whether an upload has expired. */
extern bool upload_any_expired(Store *store);

/* Deletes at most so many expired uploads, and returns how many. */
extern int upload_expire(Store *store, int most);

#endif
