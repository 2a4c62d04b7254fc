/*
 * document.c
 *	  The table of documents.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/multixact.h"
#include "access/xact.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "storage/procarray.h"
#include "utils/array.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "extension/pg/group_commit.h"
#include "extension/pg/value_lock.h"
#include "extension/documents/store/document.h"

#define REMEMBERED_TIDS 64

static List *
read_roles(TableScan *scan, int column)
{
	bool isnull;
	Datum array = scan_column(scan, column, &isnull);

	return isnull ? NIL : oids_from_array(array);
}

static Interval *
read_interval(TableScan *scan, int column)
{
	bool isnull;
	Datum interval = scan_column(scan, column, &isnull);

	return isnull ? NULL
				  : memcpy(palloc(sizeof(Interval)), DatumGetPointer(interval), sizeof(Interval));
}

/* Copies a value as the row holds it, so a large one is fetched only by those who need it. */
static Datum
read_toasted(TableScan *scan, int column)
{
	bool isnull = true;
	Datum value = scan_has_column(scan, column) ? scan_column(scan, column, &isnull) : 0;

	return isnull ? 0 : datumCopy(value, false, -1);
}

/* Reads how far a document is converted.  Before the extension's update, none is. */
static void
read_conversion(TableScan *scan, Document *document)
{
	bool isnull = true;

	if (scan_has_column(scan, DOCUMENT_CONVERTED_TO))
	{
		document->ordered_since = DatumGetInt64(scan_column(scan, DOCUMENT_ORDERED_SINCE, &isnull));
		if (scan_bytes(scan, DOCUMENT_CONVERTED_TO).len > 0)
			document->converted_to = scan_bytes_copy(scan, DOCUMENT_CONVERTED_TO);
	}
	if (isnull)
		document->ordered_since = NOT_ORDERED;
}

bool
document_table_is_updated(Store *store)
{
	return RelationGetDescr(store_table(store, TABLE_DOCUMENT, false))->natts >
		   DOCUMENT_CONVERTED_TO;
}

static Document *
read_row(Store *store, Snapshot snapshot, TableScan *scan)
{
	bool isnull;
	Document *document = palloc(sizeof(Document));

	*document = (Document){
		.store = store,
		.tid = *scan_tid(scan),
		.xmin = scan_row_xmin(scan),
		.id = scan_int8(scan, DOCUMENT_ID),
		.born = scan_int8(scan, DOCUMENT_BORN),
		.owner = DatumGetObjectId(scan_column(scan, DOCUMENT_OWNER, &isnull)),
		.name = scan_bytes_copy(scan, DOCUMENT_NAME),
		.readers = read_roles(scan, DOCUMENT_READERS),
		.writers = read_roles(scan, DOCUMENT_WRITERS),
		.retention = read_interval(scan, DOCUMENT_RETENTION),
		.request_retention = read_interval(scan, DOCUMENT_REQUEST_RETENTION),
		.schema = read_toasted(scan, DOCUMENT_SCHEMA),
		.dtd = read_toasted(scan, DOCUMENT_DTD),
		.snapshot = snapshot,
	};
	read_conversion(scan, document);
	return document;
}

/* Starts a scan, reads its first row if there is one, and stops it. */
static Document *
read_first(Store *store, Snapshot snapshot, TableScan *scan, ScanDirection direction)
{
	scan_start(scan);

	Document *document = scan_next(scan, direction) ? read_row(store, snapshot, scan) : NULL;

	scan_stop(scan);
	return document;
}

/*
 * A session tends to ask for the same few documents, so it keeps their tids.  Such a tid is only a
 * guess, but names are unique: a visible row that has the name is the right one.
 */
Document *
document_find(Store *store, Snapshot snapshot, XsBytes name)
{
	static ItemPointerData tids[REMEMBERED_TIDS];
	ItemPointer guess = &tids[xs_hash(name, 0) % REMEMBERED_TIDS];
	TableScan *scan = scan_make(store, INDEX_DOCUMENT_NAME, snapshot);
	Document *document = NULL;

	if (ItemPointerIsValid(guess) && scan_at(scan, guess) &&
		xs_equal(scan_bytes(scan, DOCUMENT_NAME), name))
		document = read_row(store, snapshot, scan);
	scan_stop(scan);
	if (document)
		return document;
	scan_where_text(scan, DOCUMENT_NAME, name);
	document = read_first(store, snapshot, scan, ForwardScanDirection);
	if (document)
		*guess = document->tid;
	return document;
}

Document *
document_after(Store *store, Snapshot snapshot, int64 id)
{
	TableScan *scan = scan_make(store, INDEX_DOCUMENT_ID, snapshot);

	scan_where_int8(scan, DOCUMENT_ID, BTGreaterStrategyNumber, id);
	return read_first(store, snapshot, scan, ForwardScanDirection);
}

int64
document_last_id(Store *store, Snapshot snapshot)
{
	Document *last = read_first(store, snapshot, scan_make(store, INDEX_DOCUMENT_ID, snapshot),
								BackwardScanDirection);

	return last ? last->id : 0;
}

XsBytes
document_dtd(const Document *document)
{
	return document->dtd ? datum_bytes(document->dtd) : XS_EMPTY;
}

XsKeyList
document_names(Store *store, Snapshot snapshot)
{
	TableScan *scan = scan_make(store, INDEX_DOCUMENT_NAME, snapshot);
	XsKeyList names = {0};

	for (scan_start(scan); scan_next(scan, ForwardScanDirection);)
		xs_key_list_add(&names, scan_bytes(scan, DOCUMENT_NAME));
	scan_stop(scan);
	return names;
}

void
document_outdated(const Document *document)
{
	ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
			errmsg("document \"%.*s\" has changed since this transaction's snapshot",
				   XS_QUOTE(document->name)),
			errhint("Retry the transaction."));
}

static bool
lock_row(Document *document, Snapshot snapshot, LockTupleMode mode, LockWaitPolicy policy)
{
	if (!table_lock(document->store, TABLE_DOCUMENT, document->tid, snapshot, mode, policy))
		return false;
	document->held_locks |= 1U << mode;
	return true;
}

bool
document_locked_by_me(const Document *document, LockTupleMode at_least)
{
	return document->held_locks >= 1U << at_least;
}

static uint64
writer_queue_of(const Document *document)
{
	return xs_hash(XS_EMPTY, document->id);
}

/*
 * Each step of a conversion changes the row, and the next would have it before a caller that starts
 * again.  So that caller first goes to the head of the queue, which the steps do not overtake.
 */
bool
document_lock(Document *document, Snapshot snapshot, LockTupleMode mode)
{
	/* A pin held while waiting would keep the lock's holder from pruning those pages. */
	store_stop_scans(document->store);
	if (lock_row(document, snapshot, mode, LockWaitBlock))
		return true;
	if (IsolationUsesXactSnapshot())
		document_outdated(document);
	if (mode != LockTupleKeyShare && !writer_queue_admits_me(writer_queue_of(document)))
		writer_queue_join(writer_queue_of(document), true);
	return false;
}

bool
document_try_lock(Document *document, Snapshot snapshot)
{
	return lock_row(document, snapshot, LockTupleNoKeyExclusive, LockWaitSkip);
}

void
document_leave_queue(const Document *document)
{
	writer_queue_leave(writer_queue_of(document));
}

bool
document_try_lock_as_writer(Document *document, Snapshot snapshot)
{
	return writer_queue_join(writer_queue_of(document), false) &&
		   document_try_lock(document, snapshot);
}

bool
document_lock_in_turn(Document *document, Snapshot snapshot)
{
	uint64 queue = writer_queue_of(document);

	store_stop_scans(document->store);
	writer_queue_join(queue, true);
	Assert(writer_queue_admits_me(queue));
	return document_lock(document, snapshot, LockTupleNoKeyExclusive);
}

/* Tells whether a session waits for the row itself, and so holds the lock on its tid. */
static bool
row_is_awaited(Document *document)
{
	LOCKTAG tag;

	SET_LOCKTAG_TUPLE(
		tag, MyDatabaseId, RelationGetRelid(store_table(document->store, TABLE_DOCUMENT, true)),
		ItemPointerGetBlockNumber(&document->tid), ItemPointerGetOffsetNumber(&document->tid));
	return LockWaiterCount(&tag) > 0;
}

/*
 * Takes the lock if it is free, even ahead of the queue, whose head needs some time to wake up.  If
 * that then finds the lock taken it waits for the row, and is not overtaken again.
 */
static bool
overtake(Document *document, Snapshot snapshot)
{
	return (TransactionIdIsValid(GetTopTransactionIdIfAny()) || !row_is_awaited(document)) &&
		   document_try_lock(document, snapshot);
}

bool
document_lock_for_commit(Document *document, Snapshot snapshot, void (*meanwhile)(void *arg),
						 void *arg)
{
	/* If the newest version is not even flushed yet, other writers are likely to want the lock. */
	if (!group_commit_would_wait() && overtake(document, snapshot))
		return true;
	meanwhile(arg);
	return overtake(document, snapshot) || document_lock_in_turn(document, snapshot);
}

/*
 * A shared row lock is granted ahead of a waiting writer, so a stream of them would starve writers.
 * This function therefore first waits for the heavyweight lock on the row's tid, which a waiting
 * writer holds.  A transaction that has an xid does not, since the writer may be waiting for it.
 */
bool
document_lock_for_validation(Document *document, Snapshot snapshot)
{
	Relation table = store_table(document->store, TABLE_DOCUMENT, true);
	ItemPointerData tid = document->tid;

	if (!TransactionIdIsValid(GetTopTransactionIdIfAny()))
	{
		store_stop_scans(document->store);
		LockTuple(table, &tid, RowShareLock);
		UnlockTuple(table, &tid, RowShareLock);
	}
	return document_lock(document, snapshot, LockTupleShare);
}

static void
write_roles(const Document *document, Row *row, int column, const List *roles)
{
	TupleDesc columns = RelationGetDescr(store_table(document->store, TABLE_DOCUMENT, true));
	Datum *values = palloc(list_length(roles) * sizeof(Datum));

	for (int i = 0; i < list_length(roles); i++)
		values[i] = ObjectIdGetDatum(list_nth_oid(roles, i));
	row->nulls[column] = roles == NIL;
	row->values[column] = PointerGetDatum(construct_array(
		values, list_length(roles), TupleDescAttr(columns, DOCUMENT_OWNER)->atttypid, sizeof(Oid),
		true, TYPALIGN_INT));
}

static Row
make_row(const Document *document)
{
	Row row = {{
				   [DOCUMENT_ID] = Int64GetDatum(document->id),
				   [DOCUMENT_BORN] = Int64GetDatum(document->born),
				   [DOCUMENT_OWNER] = ObjectIdGetDatum(document->owner),
				   [DOCUMENT_NAME] = bytes_datum(document->name),
				   [DOCUMENT_RETENTION] = PointerGetDatum(document->retention),
				   [DOCUMENT_REQUEST_RETENTION] = PointerGetDatum(document->request_retention),
				   [DOCUMENT_SCHEMA] = document->schema,
				   [DOCUMENT_DTD] = document->dtd,
				   [DOCUMENT_ORDERED_SINCE] = Int64GetDatum(document->ordered_since),
				   [DOCUMENT_CONVERTED_TO] = bytes_datum(document->converted_to),
			   },
			   {
				   [DOCUMENT_RETENTION] = document->retention == NULL,
				   [DOCUMENT_REQUEST_RETENTION] = document->request_retention == NULL,
				   [DOCUMENT_SCHEMA] = document->schema == 0,
				   [DOCUMENT_DTD] = document->dtd == 0,
				   [DOCUMENT_ORDERED_SINCE] = document->ordered_since == NOT_ORDERED,
				   [DOCUMENT_CONVERTED_TO] = document->converted_to.len == 0,
			   }};

	write_roles(document, &row, DOCUMENT_READERS, document->readers);
	write_roles(document, &row, DOCUMENT_WRITERS, document->writers);
	return row;
}

Document *
document_create(Store *store, XsBytes name, Oid owner, int64 born, XsBytes dtd)
{
	uint64 name_hash = xs_hash(name, 0);
	TableScan *scan = scan_make(store, INDEX_DOCUMENT_NAME, NULL);

	if (name.len == 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_NAME), errmsg("document name must not be empty"));
	if (name.len > MAX_DOCUMENT_NAME)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("document name exceeds the limit of %d bytes", MAX_DOCUMENT_NAME));
	scan_where_text(scan, DOCUMENT_NAME, name);
	value_lock_acquire(name_hash, scan);

	Document *document = document_find(store, store_latest_snapshot(store), name);

	if (document)
	{
		if (IsolationUsesXactSnapshot())
			document_outdated(document);
		document = NULL;
	}
	else
	{
		document = palloc(sizeof(Document));
		*document = (Document){store, .id = store_next_id(store, "document_id"), born, owner, name};

		document->xmin = GetCurrentTransactionId();
		document->dtd = dtd.len > 0 ? bytes_datum(dtd) : 0;
		document->ordered_since = document_table_is_updated(store) ? 0 : NOT_ORDERED;

		/* Nobody else can see the row until this transaction ends. */
		document->held_locks = 1U << LockTupleExclusive;

		Row row = make_row(document);

		table_add(store, TABLE_DOCUMENT, &row);
	}
	value_lock_release(name_hash);
	return document;
}

void
document_update(Document *document)
{
	Row row = make_row(document);

	Assert(document_locked_by_me(document, LockTupleExclusive));
	table_change(document->store, TABLE_DOCUMENT, &document->tid, &row);
	document_changed(document);
}

void
document_update_conversion(Document *document)
{
	Row row = make_row(document);

	Assert(document_locked_by_me(document, LockTupleNoKeyExclusive));
	table_change(document->store, TABLE_DOCUMENT, &document->tid, &row);
}

void
document_delete(Document *document)
{
	Store *store = document->store;
	Snapshot latest = store_latest_snapshot(store);
	static const struct
	{
		IndexId index;
		TableId table;
	} owned[] = {{INDEX_RUN, TABLE_RUN},
				 {INDEX_VERSION, TABLE_VERSION},
				 {INDEX_UNDO, TABLE_UNDO},
				 {INDEX_UNDO_RUN, TABLE_UNDO_RUN},
				 {INDEX_PIECE, TABLE_PIECE},
				 {INDEX_REQUEST, TABLE_REQUEST},
				 {INDEX_SYMBOL_TABLE, TABLE_SYMBOL_TABLE}};

	Assert(document_locked_by_me(document, LockTupleExclusive));
	for (size_t i = 0; i < lengthof(owned); i++)
	{
		if (!OidIsValid(store_table_oid(owned[i].table)))
			continue;

		TableScan *scan = scan_document(store, owned[i].index, latest, document->id);

		while (scan_next(scan, ForwardScanDirection))
			table_remove(store, owned[i].table, scan_tid(scan));
		scan_stop(scan);
	}
	table_remove(store, TABLE_DOCUMENT, &document->tid);
	document_changed(document);
}

void (*document_change_hook)(const Document *document);

void
document_changed(const Document *document)
{
	Assert(document_locked_by_me(document, LockTupleNoKeyExclusive));
	if (document_change_hook)
		document_change_hook(document);
}

bool
document_is_locked(const Document *document, Snapshot snapshot)
{
	Relation table = store_table(document->store, TABLE_DOCUMENT, false);
	HeapTupleData row = {.t_self = document->tid};
	Buffer buffer;

	if (!heap_fetch(table, snapshot, &row, &buffer, false))
		return true;
	LockBuffer(buffer, BUFFER_LOCK_SHARE);

	TransactionId locker = HeapTupleHeaderGetRawXmax(row.t_data);
	uint16 flags = row.t_data->t_infomask;

	UnlockReleaseBuffer(buffer);
	if ((flags & HEAP_XMAX_INVALID) || HEAP_LOCKED_UPGRADED(flags))
		return false;
	return flags & HEAP_XMAX_IS_MULTI
			   ? MultiXactIdIsRunning(locker, HEAP_XMAX_IS_LOCKED_ONLY(flags))
			   : TransactionIdIsInProgress(locker);
}
