/*
 * operations.c
 *	  The one table of operations, for both transports and for the relay.
 */
#include "client/net/operations.h"

#include "core/base/bytes.h"

const OperationInfo operations[OPERATIONS] = {
	[OP_QUERY] = {"query", "document:S xpath:S cached:a namespaces:o variables:o direct:b",
				  .gives_version = true},
	[OP_STATUS_CHECK] = {"status_check", "document:S reads:A direct:b", .gives_version = true},
	[OP_COMMIT] = {"commit",
				   "document:S writes:s reads:a request_id:s cached:a namespaces:o repeat:b",
				   .gives_version = true, .commits = true},
	[OP_COMMIT_STATUS] = {.name = "commit_status", "document:S request_id:S"},
	[OP_PUT] = {"put", "document:S content:Y if_ts:i", .unrepeatable = true},
	[OP_PROLOG] = {.name = "prolog", "document:S as_of:I"},
	[OP_HISTORY] = {.name = "history", "document:S limit:i"},
	[OP_REGISTER] = {.name = "register", "client:S"},
	[OP_SUBSCRIBE] = {.name = "subscribe", "client:S query:S params:a context:l document:s"},
	[OP_SUBSCRIBE_XPATH] = {.name = "subscribe_xpath",
							"client:S document:S xpath:S namespaces:o variables:o"},
	[OP_UNSUBSCRIBE] = {.name = "unsubscribe", "subscription:I"},
	[OP_POLL] = {.name = "poll", "client:S cursors:o"},
	[OP_PULL_ROWS] = {.name = "pull_rows", "subscription:I since:s"},
	[OP_PULL_XPATH] = {.name = "pull_xpath", "subscription:I since:s"},
	[OP_PRINCIPAL] = {.name = "principal", ""},
	[OP_SYNC] = {"sync", "requests:A max_bytes:i direct:b", .is_new = true, .gives_version = true},
	[OP_COMMIT_PATCH] = {"commit_patch",
						 "document:S patch:S reads:a request_id:s namespaces:o repeat:b",
						 .is_new = true, .gives_version = true, .commits = true},
	[OP_UPLOAD] = {"upload", "document:S upload_id:S start:I content:Y", .is_new = true},
	[OP_PUT_UPLOAD] = {"put_upload", "document:S upload_id:S size:I if_ts:i", .is_new = true},
	[OP_ACKNOWLEDGE] = {"acknowledge", "subscription:I since:s", .is_new = true},
	[OP_SUBSCRIBE_NAMED] = {.name = "subscribe", "client:S name:S args:o context:l schema:x"},
	[OP_PULL_ALL] = {"pull_all", "client:S cursors:O", .is_new = true},
	[OP_DESCRIBE] = {"describe", "subscription:I", .is_new = true},
	[OP_DESCRIBE_TARGETS] = {"describe_targets", "subscription:I", .is_new = true},
	[OP_COMMIT_ROWS] = {"commit_rows",
						"writes:A reads:a request_id:S after:a schema:x client_prefix:x",
						.is_new = true, .commits = true},
	[OP_COMMIT_ROWS_STATUS] = {"commit_rows_status", "request_id:S", .is_new = true},
	[OP_SET_CONTEXT] = {"set_context", "client:S context:L", .is_new = true},
	[OP_DROP_CLIENT] = {.name = "drop_client", "client:S"},
	[OP_EVALUATE] = {.name = "evaluate", "document:S xpath:S namespaces:o variables:o as_of:i"},
	[OP_DOCUMENTS] = {.name = "documents", ""},
	[OP_VERSION] = {.name = "get_document", "document:S as_of:i"},
	[OP_COMPARE] = {"compare", "document:S from_ts:I to_ts:i", .is_new = true},
	[OP_MERGE] = {"merge_document", "document:S content:Y base_ts:I prefer:s request_id:S",
				  .is_new = true},
	[OP_REVERT] = {"revert_commit", "document:S commit_ts:I prefer:s request_id:S", .is_new = true},
	[OP_DROP] = {"drop_document", "document:S", .unrepeatable = true},
	[OP_SCHEMA] = {"get_schema", "document:S known:s", .is_new = true},
};

char
operation_argument_type(Operation operation, const char *name)
{
	for (XsBytes rest = xs_cstring(operations[operation].signature); rest.len;)
	{
		XsBytes type = xs_word(&rest);

		if (xs_is(xs_split(&type, ':'), name))
			return (char) (type.data[0] | ' ');
	}
	return 0;
}
