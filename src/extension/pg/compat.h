/*
 * compat.h
 *	  What differs between the supported releases of PostgreSQL.
 */
#ifndef PG_COMPAT_H
#define PG_COMPAT_H

#include "access/attmap.h"
#include "access/genam.h"
#include "access/htup_details.h"
#include "catalog/pg_class.h"
#include "catalog/pg_proc.h"
#include "common/jsonapi.h"
#include "executor/executor.h"
#include "executor/functions.h"
#include "mb/pg_wchar.h"
#include "optimizer/optimizer.h"
#include "parser/parse_relation.h"
#include "storage/lock.h"
#include "storage/proc.h"
#include "utils/guc_tables.h"
#include "utils/acl.h"
#include "utils/jsonpath.h"
#include "utils/lsyscache.h"
#include "utils/pg_locale.h"

/* Whether scan_first() has been tested with this release's B-tree. */
#define BTREE_EARLY_STOP_TESTED (PG_VERSION_NUM < 190000)

#define HAS_TRANSACTION_TIMEOUT (PG_VERSION_NUM >= 170000)

/* Returns the number that this session has given its current transaction. */
static inline LocalTransactionId
local_transaction_id(void)
{
#if PG_VERSION_NUM >= 170000
	return MyProc->vxid.lxid;
#else
	return MyProc->lxid;
#endif
}

/* Begins a scan of an index with so many conditions. */
static inline IndexScanDesc
begin_index_scan(Relation table, Relation index, Snapshot snapshot, int conditions)
{
#if PG_VERSION_NUM >= 180000
	return index_beginscan(table, index, snapshot, NULL, conditions, 0);
#else
	return index_beginscan(table, index, snapshot, conditions, 0);
#endif
}

static inline AttrMap *
map_columns(TupleDesc from, TupleDesc to)
{
#if PG_VERSION_NUM >= 160000
	return build_attrmap_by_name(from, to, false);
#else
	return build_attrmap_by_name(from, to);
#endif
}

static inline MinimalTuple
form_minimal_tuple(TupleDesc columns, Datum *values, bool *nulls)
{
#if PG_VERSION_NUM >= 180000
	return heap_form_minimal_tuple(columns, values, nulls, 0);
#else
	return heap_form_minimal_tuple(columns, values, nulls);
#endif
}

/* Raises the usual error unless the user may read the relations of this one query level. */
static inline void
check_level_privileges(Query *level)
{
#if PG_VERSION_NUM >= 160000
	ExecCheckPermissions(level->rtable, level->rteperminfos, true);
#else
	ExecCheckRTPerms(level->rtable, true);
#endif
}

/* Returns whether the relations of this one query level may be read. */
static inline bool
has_level_privileges(Query *level)
{
#if PG_VERSION_NUM >= 160000
	return ExecCheckPermissions(level->rtable, level->rteperminfos, false);
#else
	return ExecCheckRTPerms(level->rtable, false);
#endif
}

/* Returns whether a role may call a function. */
static inline bool
may_execute(Oid function, Oid role)
{
#if PG_VERSION_NUM >= 160000
	return object_aclcheck(ProcedureRelationId, function, role, ACL_EXECUTE) == ACLCHECK_OK;
#else
	return pg_proc_aclcheck(function, role, ACL_EXECUTE) == ACLCHECK_OK;
#endif
}

/*
 * Makes the last of an SQL function's rewritten queries return the function's type.  Returns
 * whether its outputs are the fields of that type.
 */
static inline bool
convert_function_result(List *queries, Oid type, TupleDesc fields)
{
#if PG_VERSION_NUM >= 180000
	return check_sql_fn_retval(list_make1(queries), type, fields, PROKIND_FUNCTION, true);
#elif PG_VERSION_NUM >= 170000
	return check_sql_fn_retval(list_make1(queries), type, fields, PROKIND_FUNCTION, true, NULL);
#else
	return check_sql_fn_retval(list_make1(queries), type, fields, true, NULL);
#endif
}

/* From 18 on, the abbreviations of the session's own time zone come before all others. */
#define TIME_ZONE_HAS_ABBREVIATIONS (PG_VERSION_NUM >= 180000)

static inline void
run_executor(QueryDesc *execution)
{
#if PG_VERSION_NUM >= 180000
	ExecutorRun(execution, ForwardScanDirection, 0);
#else
	ExecutorRun(execution, ForwardScanDirection, 0, true);
#endif
}

static inline bool
holds_lock(const LOCKTAG *tag, LOCKMODE mode)
{
#if PG_VERSION_NUM >= 170000
	return LockHeldByMe(tag, mode, false);
#else
	return LockHeldByMe(tag, mode);
#endif
}

static inline bool
collation_orders_bytes(Oid collation)
{
#if PG_VERSION_NUM >= 180000
	return OidIsValid(collation) && pg_newlocale_from_collation(collation)->collate_is_c;
#else
	return OidIsValid(collation) && lc_collate_is_c(collation);
#endif
}

/* Such a column is computed when it is read, so logged rows lack it. */
static inline bool
column_is_virtual(Form_pg_attribute column)
{
	return column->attgenerated == 'v';
}

/* From 18 on, a grouped query refers to its groups through a range table entry. */
static inline List *
entry_groups(const RangeTblEntry *entry)
{
#if PG_VERSION_NUM >= 180000
	return entry->groupexprs;
#else
	return NIL;
#endif
}

/* Puts the grouping expressions back where a grouped query uses them, as they are before 18. */
static inline void
level_inline_groups(Query *level)
{
#if PG_VERSION_NUM >= 180000
	if (!level->hasGroupRTE)
		return;
	level->targetList = (List *) flatten_group_exprs(NULL, level, (Node *) level->targetList);
	level->havingQual = flatten_group_exprs(NULL, level, level->havingQual);
	for (int i = 0; i < list_length(level->rtable); i++)
		list_nth_node(RangeTblEntry, level->rtable, i)->groupexprs = NIL;
#endif
}

/* Returns an expression for each column of an entry, as seen from so many levels below it. */
static inline List *
entry_columns_at(RangeTblEntry *entry, int number, int levels_up)
{
	List *columns;

#if PG_VERSION_NUM >= 180000
	expandRTE(entry, number, levels_up, VAR_RETURNING_DEFAULT, -1, false, NULL, &columns);
#else
	expandRTE(entry, number, levels_up, -1, false, NULL, &columns);
#endif
	return columns;
}

/* An expression for each column, of which only the type is of use. */
static inline List *
entry_columns(RangeTblEntry *entry)
{
	return entry_columns_at(entry, 1, 0);
}

/* The parameters of an ExecutorRun hook, and the arguments that pass them on.  18 dropped one. */
#if PG_VERSION_NUM >= 180000
#define EXECUTOR_RUN_PARAMETERS QueryDesc *execution, ScanDirection direction, uint64 count
#define EXECUTOR_RUN_ARGUMENTS execution, direction, count
#else
#define EXECUTOR_RUN_PARAMETERS                                                                    \
	QueryDesc *execution, ScanDirection direction, uint64 count, bool once
#define EXECUTOR_RUN_ARGUMENTS execution, direction, count, once
#endif

/* Returns an output of a grouped query with the grouping expressions in it, as it is before 18. */
static inline Node *
query_expand_groups(const Query *query, Node *output)
{
#if PG_VERSION_NUM >= 180000
	if (query->hasGroupRTE)
		return flatten_group_exprs(NULL, unconstify(Query *, query), output);
#endif
	return output;
}

/* Makes a grouped query without HAVING return the rows that it groups.  It needs new outputs. */
static inline void
query_drop_grouping(Query *query)
{
	query->hasAggs = false;
	query->groupClause = NIL;
	query->targetList = NIL;
#if PG_VERSION_NUM >= 180000
	query->hasGroupRTE = false;
	for (int i = 0; i < list_length(query->rtable); i++)
	{
		RangeTblEntry *entry = list_nth(query->rtable, i);

		if (entry->rtekind == RTE_GROUP)
			*entry = (RangeTblEntry){
				.type = T_RangeTblEntry, .eref = entry->eref, .rtekind = RTE_RESULT};
	}
#endif
}

/* Returns the table or view that a range table entry names, or InvalidOid. */
static inline Oid
entry_relation(const RangeTblEntry *entry)
{
#if PG_VERSION_NUM < 160000
	/* An expanded view is named only by the entries for OLD and NEW inside it. */
	const RangeTblEntry *old =
		entry->subquery && entry->subquery->rtable ? linitial(entry->subquery->rtable) : NULL;

	if (old && old->rtekind == RTE_RELATION && old->relkind == RELKIND_VIEW)
		return old->relid;
#endif
	return entry->relid;
}

/* The node that says with whose privileges a relation is read, in its field checkAsUser. */
#if PG_VERSION_NUM >= 160000
typedef RTEPermissionInfo PermissionCheck;
#else
typedef RangeTblEntry PermissionCheck;
#endif

/* Returns the PermissionChecks of one query level. */
static inline List *
level_permission_checks(const Query *level)
{
#if PG_VERSION_NUM >= 160000
	return level->rteperminfos;
#else
	return level->rtable;
#endif
}

/* Gives a query the range table that was built in a ParseState, with its permission checks. */
static inline void
query_take_range_table(Query *query, const ParseState *state)
{
	query->rtable = state->p_rtable;
#if PG_VERSION_NUM >= 160000
	query->rteperminfos = state->p_rteperminfos;
#endif
}

/* What a callback of the JSON parser returns: nothing before 16. */
#if PG_VERSION_NUM >= 160000
#define JsonActionResult JsonParseErrorType
#define JSON_ACTION_DONE JSON_SUCCESS
#else
#define JsonActionResult void
#define JSON_ACTION_DONE
#endif

/* Makes a lexer for a JSON text, which decodes the strings in it. */
static inline JsonLexContext *
make_json_lexer(char *text)
{
#if PG_VERSION_NUM >= 170000
	return makeJsonLexContextCstringLen(NULL, text, strlen(text), GetDatabaseEncoding(), true);
#else
	return makeJsonLexContextCstringLen(text, (int) strlen(text), GetDatabaseEncoding(), true);
#endif
}

/* Returns all settings, with the custom ones that SHOW ALL leaves out, and their number. */
static inline struct config_generic **
all_settings(int *count)
{
#if PG_VERSION_NUM >= 160000
	return get_guc_variables(count);
#else
	*count = GetNumConfigOptions();
	return get_guc_variables();
#endif
}

/* Returns whether a node is an SQL/JSON constructor, such as JSON_OBJECT(). */
static inline bool
is_json_constructor(const Node *node)
{
#if PG_VERSION_NUM >= 160000
	return IsA(node, JsonConstructorExpr);
#else
	return false;
#endif
}

/*
 * Returns whether a node is an SQL/JSON query function, such as JSON_VALUE(), that is not
 * immutable.  The server's own test does not look at the type that the value is read as.
 */
static inline bool
is_mutable_json_query(const Node *node)
{
#if PG_VERSION_NUM >= 170000
	if (!IsA(node, JsonExpr))
		return false;

	const JsonExpr *query = (const JsonExpr *) node;
	const Const *path = (const Const *) query->path_spec;
	Oid input;
	Oid argument;

	getTypeInputInfo(query->returning->typid, &input, &argument);
	return func_volatile(input) != PROVOLATILE_IMMUTABLE || !IsA(path, Const) ||
		   (!path->constisnull && jspIsMutable(DatumGetJsonPathP(path->constvalue),
											   query->passing_names, query->passing_values));
#else
	return false;
#endif
}

#endif
