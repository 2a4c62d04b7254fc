/*
 * new_content.c
 *	  Saves a document over the stored one.
 */
#include "postgres.h"

#include "core/edit/reconcile.h"
#include "extension/documents/functions/new_content.h"
#include "extension/documents/functions/validity.h"
#include "extension/documents/store/run_table.h"

int64
new_content_save(DocumentVersions *versions, XsDocumentSource source, const void *arg,
				 XsBytes request_id)
{
	Document *document = versions->document;
	XsView *draft = xs_draft_make(versions->history.view);
	Spool *spool = spool_fill(source, arg, draft);
	int64 ts = commit_log_next_ts(document, &versions->newest);
	XsChanges changes;

	validity_require(document, spool_view(spool));
	xs_reconcile(versions->history.view, spool_view(spool), draft, ts - document->born);
	spool_close(spool);
	commit_log_add_version(document, &versions->newest, draft, ts, request_id, &changes);
	return changes.count ? ts : versions->newest.ts;
}
