/*
 * access.h
 *	  Who may do what to a document.  Every SQL function gets its document from here.
 */
#ifndef DOCUMENTS_ACCESS_H
#define DOCUMENTS_ACCESS_H

#include "fmgr.h"

#include "extension/documents/history/versions.h"

typedef enum Access
{
	ACCESS_NONE,
	ACCESS_READ,
	ACCESS_WRITE,
	ACCESS_OWN
} Access;

/*
 * Returns whether the current user has an access as the owner or by a grant, counting the roles
 * whose privileges it inherits.  That does not depend on the session's settings.
 */
extern bool access_is_granted(const Document *document, Access needed);

/* Returns whether the current user has an access in that way, or by a policy. */
extern bool access_allows(const Document *document, Access needed);

/* Raises an error unless access_allows(). */
extern void access_require(const Document *document, Access needed);

/* Returns an argument of a call that must name an existing role. */
extern Oid access_role_argument(FunctionCallInfo fcinfo, int number, const char *name);

/* Returns an argument of a call that must be "read" or "write". */
extern Access access_level_argument(FunctionCallInfo fcinfo, int number);

/* These raise an error if there is no such document, or the user lacks the access. */
extern Document *access_document(Store *store, Snapshot snapshot, XsBytes name, Access needed);
extern DocumentVersions *access_for_reading(Store *store, XsBytes name);

/* The same, and takes the document's lock against everything else. */
extern Document *access_exclusively(Store *store, XsBytes name, Access needed);

#endif
