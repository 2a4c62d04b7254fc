/*
 * confirmed_read.h
 *	  Spares a reader of a busy document the wait for a flush of the WAL.
 */
#ifndef DOCUMENTS_CONFIRMED_READ_H
#define DOCUMENTS_CONFIRMED_READ_H

#include "fmgr.h"

#include "core/xpath/xpath.h"
#include "extension/documents/history/versions.h"

/*
 * Tells whether a call would have to wait for a flush, and may report an earlier ts instead.  It
 * may not if another call could share its snapshot, since such calls must agree on the ts.
 */
extern bool confirmed_read_may_help(FunctionCallInfo fcinfo, const DocumentVersions *versions);

/*
 * Evaluates a query on the newest version, and returns the ts to report with the answer.  That is
 * the version's own, or an earlier one if only unconfirmed commits lie between and the answer is
 * the same.  store_close() then does not wait for those, so the SQL function must return nothing
 * else that it has read.
 */
extern int64 confirmed_read(DocumentVersions *versions, const XsXPath *xpath, XsAnswer *answer);

#endif
