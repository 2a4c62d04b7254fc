/*
 * statements.c
 *	  The SQL that the client sends.  Users' text is only ever a parameter.
 */
#include "client/net/statements.h"

#include <stdlib.h>

/* From pg_type. */
#define TYPE_BOOL 16
#define TYPE_INT8 20
#define TYPE_INT4 23
#define TYPE_JSON 114
#define TYPE_JSONB 3802

#define LINES(rows)                                                                                \
	"(SELECT string_agg(r::text,chr(10) ORDER BY n) FROM jsonb_array_elements(" rows               \
	") WITH ORDINALITY e(r,n)) " rows

/* The parameters of each are the first arguments of its signature in operations.c. */
static const char *const statements[OPERATIONS] = {
	[OP_QUERY] = "SELECT ts,diff,to_json(needed) needed FROM xmlsync.query($1,$2,$3,$4,$5)",
	[OP_STATUS_CHECK] = "SELECT ts,diff FROM xmlsync.status_check($1,$2)",
	[OP_COMMIT] = "SELECT committed,ts,reason,coalesce(applied,diff) diff "
				  "FROM xmlsync.commit_request($1,$2,$3,$4,coalesce($6::jsonb,'{}'),$5)",

	/* The history may be kept for longer than the verdicts, and shows a role only its own ids. */
	[OP_COMMIT_STATUS] = "SELECT committed,ts,reason FROM xmlsync.commit_status($1,$2) UNION ALL "
						 "SELECT true,ts,NULL FROM xmlsync.history "
						 "WHERE document=$1 AND request_id=$2 LIMIT 1",
	[OP_PUT] = "SELECT xmlsync.put_document($1,$2::bytea,$3) ts",
	[OP_PROLOG] = "SELECT xmlsync.get_prolog($1,$2) prolog",

	/* The view of 0.2.0 has no "actor", and the name then means the outer column. */
	[OP_HISTORY] =
		"SELECT h.* FROM (SELECT NULL::text actor) o,LATERAL (SELECT ts,"
		"to_json(committed_at) committed_at,author,actor,request_id,added,removed,altered "
		"FROM xmlsync.history WHERE document=$1 AND xmlsync.current_ts($1)>0 "
		"ORDER BY ts DESC LIMIT $2) h",
	[OP_REGISTER] = "SELECT xmlsync.register_client($1) channel",
	[OP_SUBSCRIBE] =
		"SELECT xmlsync.subscribe($1,$2,ARRAY(SELECT jsonb_array_elements_text($3)),$4) "
		"subscription",
	[OP_SUBSCRIBE_XPATH] = "SELECT xmlsync.subscribe_xpath($1,$2,$3,coalesce($4::jsonb,'{}'),"
						   "coalesce($5::jsonb,'{}')) subscription",
	[OP_UNSUBSCRIBE] = "SELECT xmlsync.unsubscribe($1)",
	[OP_POLL] = "SELECT subscription,reason FROM xmlsync.poll($1,$2)",
	[OP_PULL_ROWS] = "SELECT cursor,reset,to_json(columns) AS columns," LINES("added") "," LINES(
		"removed") " FROM xmlsync.pull($1,$2)",
	[OP_PULL_XPATH] = "SELECT cursor,coalesce(reset OR diff::text!~'^<[^>]*>(</diff>)?$',false) "
					  "changed FROM xmlsync.pull($1,$2)",
	[OP_PRINCIPAL] = "SELECT",
	[OP_SYNC] =
		"SELECT ts,diff,set_id,to_json(needed) needed,sqlstate,message FROM xmlsync.sync($1,$2)",
	[OP_COMMIT_PATCH] = "SELECT committed,ts,reason,diff FROM xmlsync.commit_patch($1,$2,$3,$4,$5)",
	[OP_UPLOAD] = "SELECT xmlsync.upload($1,$2,$3,$4) size",
	[OP_PUT_UPLOAD] = "SELECT xmlsync.put_upload($1,$2,$3,$4) ts",
	[OP_ACKNOWLEDGE] = "SELECT cursor,changed FROM xmlsync.acknowledge($1,$2)",
	[OP_SUBSCRIBE_NAMED] = "SELECT xmlsync.subscribe($1,query,params,$4) subscription "
						   "FROM xmlsync.named_query($5,$2,$3)",
	[OP_PULL_ALL] =
		"SELECT subscription,cursor,reset,to_json(columns) AS columns,changes,diff,error,"
		"sqlstate FROM xmlsync.pull_all($1,$2)",
	[OP_DESCRIBE] = "SELECT name,type,relation,attribute,key FROM xmlsync.describe($1)",
	[OP_DESCRIBE_TARGETS] = "SELECT xmlsync.describe_targets($1) targets",
	[OP_COMMIT_ROWS] = "SELECT committed,reason,to_json(stale) stale,failed,detail,returned "
					   "FROM xmlsync.commit_rows($1,coalesce($2::jsonb,'[]'),$3,"
					   "coalesce($4::jsonb,'[]'),$5,$6)",
	[OP_COMMIT_ROWS_STATUS] = "SELECT committed,reason FROM xmlsync.commit_rows_status($1)",
	[OP_SET_CONTEXT] = "SELECT xmlsync.set_context($1,$2)",
	[OP_DROP_CLIENT] = "SELECT xmlsync.drop_client($1)",
	[OP_EVALUATE] = "SELECT node,value,content,ts FROM xmlsync.evaluate($1,$2,$3,$4,$5)",
	[OP_DOCUMENTS] = "SELECT document,owner,access,ts,to_json(changed_at) changed_at,oldest_ts,"
					 "versions,retention,request_retention,to_json(readers) readers,"
					 "to_json(writers) writers FROM xmlsync.documents ORDER BY document",
	[OP_VERSION] =
		"SELECT ts,xmlsync.get_document($1,ts)::text AS content FROM xmlsync.evaluate($1,'1',as_of=>$2)",
	[OP_COMPARE] = "SELECT xmlsync.compare($1,$2,$3)::text patch",
	[OP_MERGE] = "SELECT committed,ts,conflicts FROM xmlsync.merge_document($1,$2::bytea,$3,$4,$5)",
	[OP_REVERT] = "SELECT committed,ts,conflicts FROM xmlsync.revert_commit($1,$2,$3,$4)",
	[OP_DROP] = "SELECT FROM xmlsync.drop_document($1)",
	[OP_SCHEMA] = "SELECT * FROM xmlsync.get_schema($1,$2)",
};

/* A server of 0.2.0 lacks some of the functions above.  These take the same parameters. */
static const char *const old_statements[OPERATIONS] = {
	/* Comments may quote the document element, so its place is counted from the end. */
	[OP_PROLOG] = ("SELECT nullif(left(xmlsync.get_document($1,$2)::text,"
				   "1-sum(length(content::text)+1)::int),'') prolog "
				   "FROM xmlsync.evaluate($1,'/*|/*/following-sibling::node()',as_of=>$2)"),
};

static void
add_parameter(Statement *statement, json_t *arguments, XsBytes name)
{
	json_t *value = json_object_getn(arguments, (const char *) name.data, name.len);
	XsBytes text = json_is_string(value) ? json_bytes(value) : value ? json_write(value) : XS_EMPTY;

	xs_assert(statement->count < MAX_PARAMETERS);
	if (text.len > XS_MAX_DOCUMENT)
		fail(XMLSYNC_LIMIT, "\"%.*s\" exceeds the limit of %zu MB", XS_QUOTE(name),
			 XS_MAX_DOCUMENT / XS_MEGABYTE);
	statement->values[statement->count] = value ? (const char *) text.data : NULL;
	statement->lengths[statement->count] = (int) text.len;
	statement->formats[statement->count++] = xs_is(name, "content");
	statement->bytes += (int64_t) text.len;
}

/*
 * Makes a commit depend on the verdict of the one before it.  The document's name comes from the
 * row of that verdict, so that the function cannot run without one.
 */
static void
chain(Statement *statement, const BatchItem *before)
{
	const char *from = strstr(statement->sql, " FROM ");
	const char *document = from ? strstr(from, "($1,") : NULL;

	xs_assert(document != NULL && before != NULL);
	from += strlen(" FROM ");
	statement->sql = text_format(
		"%.*s(SELECT $1::text d FROM xmlsync.commit_status($1,$%d) WHERE committed OFFSET 0) s,%.*s(d%s",
		(int) (from - statement->sql), statement->sql, statement->count + 1,
		(int) (document - from), from, document + strlen("($1"));
	add_parameter(statement, before->arguments, XS_LITERAL("request_id"));
}

/* Has the quota checked once the statement has given its row. */
static void
add_quota(Statement *statement, json_t *quota)
{
	int first = statement->count + 1;

	statement->sql = text_format(
		"WITH s AS MATERIALIZED (%s) SELECT * FROM s WHERE xmlsync.check_quota($%d,$%d,$%d)",
		statement->sql, first, first + 1, first + 2);
	add_parameter(statement, quota, XS_LITERAL("client_prefix"));
	add_parameter(statement, quota, XS_LITERAL("clients"));
	add_parameter(statement, quota, XS_LITERAL("subscriptions"));
}

Statement
statement_for(const BatchItem *item, const BatchItem *before)
{
	Statement statement = {.sql = statements[item->operation]};
	XsBytes rest = xs_cstring(operations[item->operation].signature);
	json_t *arguments = item->arguments;

	while (strstr(statement.sql, text_format("$%d", statement.count + 1)))
	{
		XsBytes argument = xs_word(&rest);

		add_parameter(&statement, arguments, xs_split(&argument, ':'));
	}
	if (item->chained)
		chain(&statement, before);
	if (json_object_get(arguments, "quota"))
		add_quota(&statement, json_object_get(arguments, "quota"));
	if (json_object_get(arguments, "owner"))
	{
		statement.sql = text_format("%s WHERE EXISTS (SELECT FROM xmlsync.subscriptions "
									"WHERE subscription=$1 AND starts_with(client,$%d))",
									statement.sql, statement.count + 1);
		add_parameter(&statement, arguments, XS_LITERAL("owner"));
	}
	statement.bytes += (int64_t) strlen(statement.sql);
	return statement;
}

const char *
statement_for_old_server(Operation operation)
{
	return old_statements[operation];
}

static json_t *
value_of(Oid type, XsBytes text)
{
	json_t *value;

	if (type == TYPE_BOOL)
		value = xs_is(text, "t") || xs_is(text, "f") ? json_boolean(xs_is(text, "t")) : NULL;
	else if (type == TYPE_INT8 || type == TYPE_INT4 || type == TYPE_JSON || type == TYPE_JSONB)
		value = json_parse_exact(text, JSON_DECODE_ANY, NULL);
	else
		return json_from_bytes(text);
	if (value == NULL)
		fail(XMLSYNC_DAMAGED, "the server's reply is damaged: \"%.*s\" is not of its column's type",
			 XS_QUOTE(text));
	return value;
}

json_t *
statement_rows(const PGresult *result, int64_t *bytes)
{
	json_t *rows = json_own(json_array());

	for (int i = 0; i < PQntuples(result); i++)
	{
		json_t *row = json_object();

		json_push(rows, row);
		for (int j = 0; j < PQnfields(result); j++)
		{
			XsBytes text = xs_bytes(PQgetvalue(result, i, j), PQgetlength(result, i, j));

			*bytes += (int64_t) text.len;
			json_put(row, PQfname(result, j),
					 PQgetisnull(result, i, j) ? json_null() : value_of(PQftype(result, j), text));
		}
	}
	return rows;
}
