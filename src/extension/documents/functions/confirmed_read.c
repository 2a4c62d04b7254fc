/*
 * confirmed_read.c
 *	  Reports an answer as of the newest confirmed version, if it is the same there.
 *
 * The answer is always that of the newest version, so the reader misses nothing.  Only the ts is
 * older.  It is never older than a commit whose client has been told, or than a version that this
 * session has reported.
 */
#include "postgres.h"

#include "core/validation/validate.h"
#include "extension/documents/functions/confirmed_read.h"
#include "extension/pg/call.h"
#include "extension/pg/group_commit.h"

/* Returns the ts of a durable version that only passable ones follow, or 0 if none is at hand. */
static int64
confirmed_ts(Recent *recent)
{
	const RecentVersion *version;

	for (int age = 0; (version = recent_at(recent, age)) != NULL; age++)
	{
		CommitState state = group_commit_state(version->xid, version->committed_at);

		if (state != COMMIT_PASSABLE)
			return state == COMMIT_CONFIRMED && age > 0 ? version->ts : 0;
	}
	return 0;
}

bool
confirmed_read_may_help(FunctionCallInfo fcinfo, const DocumentVersions *versions)
{
	return versions->history.view->optimize && group_commit_would_wait() &&
		   call_is_alone_in_snapshot(fcinfo);
}

int64
confirmed_read(DocumentVersions *versions, const XsXPath *xpath, XsAnswer *answer)
{
	XsHistory *history = &versions->history;
	XsFootprint footprint = {0};

	Assert(history->ts == versions->newest.ts);
	xs_xpath_evaluate(xpath, history->view, &footprint, answer);
	if (!group_commit_would_wait())
		return history->ts;

	XsRead read = {xpath, confirmed_ts(versions->recent), .now = answer, .footprint = &footprint};

	if (read.ts == 0 || !xs_read_surely_held(&read, history))
		return history->ts;
	group_commit_depend_on_nothing();
	return read.ts;
}
