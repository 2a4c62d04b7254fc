/*
 * read.c
 *	  The SQL functions that only read a document.  They take no lock, and work on a standby.
 */
#include "postgres.h"

#include "core/xml/serialize.h"
#include "extension/documents/access.h"
#include "extension/pg/call.h"
#include "extension/documents/entries.h"

static XsHistory *
open_as_of(FunctionCallInfo fcinfo, Store *store, int argument)
{
	DocumentVersions *versions = access_for_reading(store, call_bytes(fcinfo, 0, "document"));

	if (!PG_ARGISNULL(argument))
		versions_rewind(versions, versions_require_as_of(versions, PG_GETARG_INT64(argument)));
	return &versions->history;
}

SQL_FUNCTION(xmlsync_get_document)
{
	Store *store = store_open();
	XsBuf out = {0};

	datum_buf_reset(&out);
	xs_write_document(&out, open_as_of(fcinfo, store, 1)->view);
	store_close(store);
	return datum_buf_finish(&out);
}

SQL_FUNCTION(xmlsync_get_prolog)
{
	Store *store = store_open();
	XsBuf out = {0};

	datum_buf_reset(&out);
	xs_write_prolog(&out, open_as_of(fcinfo, store, 1)->view);
	store_close(store);
	fcinfo->isnull = out.len == VARHDRSZ;
	return datum_buf_finish(&out);
}

SQL_FUNCTION(xmlsync_current_ts)
{
	Store *store = store_open();
	int64 ts = access_for_reading(store, call_bytes(fcinfo, 0, "document"))->newest.ts;

	store_close(store);
	PG_RETURN_INT64(ts);
}

/* Where an ancestor-or-self of a node ends, in its key and in its id. */
typedef struct IdLevel
{
	size_t key_len;
	size_t id_len;
} IdLevel;

/* Makes the rows of evaluate() for the nodes of one answer. */
typedef struct NodeRows
{
	FunctionCallInfo fcinfo;
	XsHistory *history;
	XsNodeWriter writer;
	XsBuf previous;				 /* the key of the node before */
	XS_ARRAY(IdLevel) id_levels; /* of that node */
	XsBuf id;
	XsBuf value;
	XsBuf content;
} NodeRows;

/* Changes the id of the node before into that of this one, keeping their common ancestors. */
static void
move_id(NodeRows *rows, XsBytes key)
{
	size_t shared = xs_common(key, xs_buf_bytes(&rows->previous));

	if (rows->id_levels.count == 0)
	{
		datum_buf_reset(&rows->id);
		xs_id_write_root(&rows->id, rows->history->born);
		*XS_PUSH(rows->id_levels) = (IdLevel){XS_ROOT_KEY.len, rows->id.len};
	}
	while (rows->id_levels.count > 1 &&
		   rows->id_levels.items[rows->id_levels.count - 1].key_len > shared)
		rows->id_levels.count--;

	IdLevel level = rows->id_levels.items[rows->id_levels.count - 1];

	for (rows->id.len = level.id_len; level.key_len < key.len; *XS_PUSH(rows->id_levels) = level)
	{
		size_t end = xs_key_step(key, level.key_len);

		xs_buf_byte(&rows->id, '.');
		xs_id_write_sibling(&rows->id, xs_tail(xs_head(key, end), level.key_len));
		level = (IdLevel){end, rows->id.len};
	}
	xs_buf_set(&rows->previous, key);
}

static bool
add_node_row(void *arg, const XsNode *node)
{
	NodeRows *rows = arg;

	move_id(rows, node->key);
	datum_buf_reset(&rows->value);
	datum_buf_reset(&rows->content);
	xs_write_node_and_value(&rows->writer, &rows->content, &rows->value, node);
	if (rows->id.len + rows->value.len + rows->content.len > XS_MAX_RESULT)
		xs_fail(XS_LIMIT, "result exceeds the limit of %zu MB", XS_MAX_RESULT / XS_MEGABYTE);
	call_add_row(
		rows->fcinfo,
		&(Row){.values = {datum_buf_finish(&rows->id), datum_buf_finish(&rows->value),
						  datum_buf_finish(&rows->content), Int64GetDatum(rows->history->ts)}});
	return true;
}

SQL_FUNCTION(xmlsync_evaluate)
{
	Store *store = store_open();
	XsHistory *history = open_as_of(fcinfo, store, 4);
	Bindings bindings = bindings_read(fcinfo, 2, 3);
	XsXPath *xpath = xs_xpath_compile(call_bytes(fcinfo, 1, "xpath"), &bindings.bindings);
	NodeRows rows = {fcinfo, history, .writer.view = history->view};
	XsAnswer answer;

	call_begin_rows(fcinfo, 4);
	if (xs_xpath_type(xpath) == XS_NODE_SET)
		xs_xpath_visit(xpath, history->view, add_node_row, &rows);
	else
	{
		xs_xpath_evaluate(xpath, history->view, NULL, &answer);
		call_add_row(fcinfo, &(Row){{0, bytes_datum(xs_buf_bytes(&answer.text)), 0,
									 Int64GetDatum(history->ts)},
									{true, false, true, false}});
	}
	store_close(store);
	return (Datum) 0;
}

SQL_FUNCTION(xmlsync_query)
{
	Store *store = store_open();
	XsBytes document = call_bytes(fcinfo, 0, "document");
	XsHistory *history = &access_for_reading(store, document)->history;
	Bindings bindings = bindings_read(fcinfo, 3, 4);
	Entry query = entry_for_query(call_bytes(fcinfo, 1, "xpath"), &bindings);
	Entries cached =
		entries_read(PG_ARGISNULL(2) ? NULL : PG_GETARG_JSONB_P(2), "cached", &bindings, document);
	Entry *twin = entries_find(&cached, &query);

	call_begin_rows(fcinfo, 4);
	entries_check(&cached, history);
	if (twin)
		query.held.now = (XsAnswer *) xs_read_now(&twin->held, history);

	XsDiff wanted = {history, .query = &query.held, .query_twin = twin ? &twin->held : NULL};
	Datum diff = entries_diff(&wanted, NULL, &cached);

	/* The diff refers to the twin, even where the answer is a scalar or empty. */
	if (twin && !twin->held.expired)
		twin->held.needed = true;
	call_add_row(fcinfo, &(Row){.values = {Int64GetDatum(history->ts), diff, entries_stale(&cached),
										   entries_needed(&cached)}});
	store_close(store);
	return (Datum) 0;
}

SQL_FUNCTION(xmlsync_status_check)
{
	Store *store = store_open();
	XsBytes document = call_bytes(fcinfo, 0, "document");
	XsHistory *history = &access_for_reading(store, document)->history;
	Bindings bindings = bindings_read(fcinfo, 2, -1);
	Entries reads = entries_read(DatumGetJsonbP(call_argument(fcinfo, 1, "reads")), "reads",
								 &bindings, document);
	bool current = entries_check(&reads, history) == XS_COMMITTED;
	Datum diff = current ? 0 : entries_diff(&(XsDiff){.history = history}, &reads, NULL);

	call_begin_rows(fcinfo, 3);
	call_add_row(fcinfo, &(Row){{Int64GetDatum(history->ts), diff, entries_stale(&reads)},
								{false, current}});
	store_close(store);
	return (Datum) 0;
}
