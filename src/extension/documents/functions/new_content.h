/*
 * new_content.h
 *	  Makes a whole document the next version, as put_document and merge_document do.
 */
#ifndef FUNCTIONS_NEW_CONTENT_H
#define FUNCTIONS_NEW_CONTENT_H

#include "core/xml/build.h"
#include "extension/documents/history/versions.h"

/*
 * Commits what differs between the newest version and a source's document, and returns the ts that
 * is then the newest.  Raises an error if the result is not valid.  The caller holds the lock.
 */
extern int64 new_content_save(DocumentVersions *versions, XsDocumentSource source, const void *arg,
							  XsBytes request_id);

#endif
