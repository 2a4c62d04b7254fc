/*
 * upload.c
 *	  The tables of uploads and their parts.
 *
 * A client whose connection broke may send a part again while its old session is still storing it.
 * The value lock on the upload's name, and then the lock on its row, make the two take turns.
 */
#include "postgres.h"

#include "common/pg_prng.h"
#include "miscadmin.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "core/base/siphash.h"
#include "extension/pg/identity_user.h"
#include "extension/pg/value_lock.h"
#include "extension/staging/upload.h"

#define LIFETIME USECS_PER_DAY

#define MAX_NAME 256

/* For the unfinished uploads of one role and user, so that no user can keep the others out. */
#define MAX_UPLOADS 1000
#define MAX_TOTAL_MB 2048

/* More than one, so that expiry gains on the uploads that are begun. */
#define EXPIRED_PER_UPLOAD 2

static int64
hash_user(void)
{
	uint64 hash[2];

	xs_siphash((uint64[]){0, 0}, xs_cstring(identity_user()), hash);
	return (int64) hash[0];
}

static uint64
upload_hash(const Upload *upload)
{
	return xs_hash(upload->name, xs_hash(upload->document, (uint64) upload->actor ^ GetUserId()));
}

/* Makes a scan of the uploads of the same role and user. */
static TableScan *
scan_owned(const Upload *upload, IndexId index, Snapshot snapshot)
{
	TableScan *scan = scan_make(upload->store, index, snapshot);

	scan_where_oid(scan, UPLOAD_OWNER, GetUserId());
	scan_where_int8(scan, UPLOAD_ACTOR, BTEqualStrategyNumber, upload->actor);
	return scan;
}

static TableScan *
scan_named(const Upload *upload, Snapshot snapshot)
{
	TableScan *scan = scan_owned(upload, INDEX_UPLOAD_NAME, snapshot);

	scan_where_text(scan, UPLOAD_DOCUMENT, upload->document);
	scan_where_text(scan, UPLOAD_NAME, upload->name);
	return scan;
}

/* Reads and locks the upload's row, if it has one.  Returns false if that changed meanwhile. */
static bool
lock_row(Upload *upload)
{
	Snapshot latest = store_latest_snapshot(upload->store);
	TableScan *scan = scan_named(upload, latest);

	scan_start(scan);
	upload->id = upload->size = upload->ts = 0;
	if (scan_next(scan, ForwardScanDirection))
	{
		scan_depend(scan);
		upload->id = scan_int8(scan, UPLOAD_ID);
		upload->tid = *scan_tid(scan);
		upload->size = scan_int8(scan, UPLOAD_SIZE);
		upload->ts = scan_int8(scan, UPLOAD_TS);
	}
	scan_stop(scan);
	return upload->id == 0 || table_lock(upload->store, TABLE_UPLOAD, upload->tid, latest,
										 LockTupleExclusive, LockWaitBlock);
}

Upload
upload_open(Store *store, XsBytes document, XsBytes name)
{
	Upload upload = {.store = store, document, name, hash_user()};

	if (name.len == 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("upload id must not be empty"));
	if (name.len > MAX_NAME)
		xs_fail(XS_LIMIT, "upload id exceeds the limit of %d bytes", MAX_NAME);
	value_lock_acquire(upload_hash(&upload), scan_named(&upload, NULL));
	while (!lock_row(&upload))
		CHECK_FOR_INTERRUPTS();
	return upload;
}

void
upload_close(const Upload *upload)
{
	value_lock_release(upload_hash(upload));
}

static void
save(Upload *upload, bool is_new)
{
	Row row = {.values = {
				   [UPLOAD_ID] = Int64GetDatum(upload->id),
				   [UPLOAD_USED_AT] = TimestampTzGetDatum(GetCurrentTimestamp()),
				   [UPLOAD_SIZE] = Int64GetDatum(upload->size),
				   [UPLOAD_TS] = Int64GetDatum(upload->ts),
				   [UPLOAD_ACTOR] = Int64GetDatum(upload->actor),
				   [UPLOAD_OWNER] = ObjectIdGetDatum(GetUserId()),
				   [UPLOAD_DOCUMENT] = bytes_datum(upload->document),
				   [UPLOAD_NAME] = bytes_datum(upload->name),
			   }};

	Assert(value_lock_held_by_me(upload_hash(upload)));
	if (is_new)
		table_add(upload->store, TABLE_UPLOAD, &row);
	else
		table_change(upload->store, TABLE_UPLOAD, &upload->tid, &row);
}

/* Uploads that have expired do not count, even if they have not been deleted yet. */
static void
check_limits(const Upload *upload, size_t more)
{
	TableScan *scan = scan_owned(upload, INDEX_UPLOAD_TS, SnapshotSelf);
	int64 total = (int64) more;
	int count = upload->id == 0;

	if (upload->size + more > XS_MAX_DOCUMENT)
		xs_fail(XS_LIMIT, "document exceeds the limit of %zu MB", XS_MAX_DOCUMENT / XS_MEGABYTE);
	scan_where_int8(scan, UPLOAD_TS, BTEqualStrategyNumber, 0);
	for (scan_start(scan); scan_next(scan, ForwardScanDirection);)
		if (scan_int8(scan, UPLOAD_USED_AT) >= GetCurrentTimestamp() - LIFETIME)
		{
			total += scan_int8(scan, UPLOAD_SIZE);
			count++;
		}
	scan_stop(scan);
	if (count > MAX_UPLOADS || total > MAX_TOTAL_MB * (int64) XS_MEGABYTE)
		xs_fail(XS_LIMIT, "this user's unfinished uploads exceed the limit of %d files or %d MB",
				MAX_UPLOADS, MAX_TOTAL_MB);
}

void
upload_append(Upload *upload, XsBytes data)
{
	bool is_new = upload->id == 0;

	Assert(upload->ts == 0);
	check_limits(upload, data.len);
	if (is_new)
	{
		upload_expire(upload->store, EXPIRED_PER_UPLOAD);
		upload->id = (int64) pg_prng_uint64_range(&pg_global_prng_state, 1, PG_INT64_MAX);
	}
	table_add(upload->store, TABLE_UPLOAD_PART,
			  &(Row){.values = {[UPLOAD_PART_UPLOAD] = Int64GetDatum(upload->id),
								[UPLOAD_PART_START] = Int64GetDatum(upload->size),
								[UPLOAD_PART_DATA] = bytes_datum(data)}});
	upload->size += (int64) data.len;
	save(upload, is_new);
}

static TableScan *
scan_parts(Store *store, int64 id)
{
	TableScan *scan = scan_make(store, INDEX_UPLOAD_PART, store_latest_snapshot(store));

	scan_where_int8(scan, UPLOAD_PART_UPLOAD, BTEqualStrategyNumber, id);
	scan_start(scan);
	return scan;
}

static void
remove_parts(Store *store, int64 id)
{
	TableScan *scan = scan_parts(store, id);

	while (scan_next(scan, ForwardScanDirection))
		table_remove(store, TABLE_UPLOAD_PART, scan_tid(scan));
	scan_stop(scan);
}

void
upload_finish(Upload *upload, int64 ts)
{
	Assert(upload->id != 0 && upload->ts == 0 && ts != 0);
	remove_parts(upload->store, upload->id);
	upload->ts = ts;
	save(upload, false);
}

void
upload_discard(Upload *upload)
{
	if (upload->id == 0)
		return;
	remove_parts(upload->store, upload->id);
	table_remove(upload->store, TABLE_UPLOAD, &upload->tid);
	upload->id = upload->size = upload->ts = 0;
}

Datum
upload_content(const Upload *upload)
{
	TableScan *scan = scan_parts(upload->store, upload->id);
	XsBuf content = {0};

	xs_buf_grow(&content, VARHDRSZ + upload->size);
	datum_buf_reset(&content);
	while (scan_next(scan, ForwardScanDirection))
	{
		CHECK_FOR_INTERRUPTS();
		xs_buf_add(&content, scan_bytes(scan, UPLOAD_PART_DATA));
	}
	scan_stop(scan);
	if (content.len != VARHDRSZ + (size_t) upload->size)
		xs_fail(XS_CORRUPT, "a part of upload \"%.*s\" is missing", XS_QUOTE(upload->name));
	return datum_buf_finish(&content);
}

static TableScan *
scan_expired(Store *store, Snapshot snapshot)
{
	TableScan *scan = scan_make(store, INDEX_UPLOAD_AGE, snapshot);

	scan_where_int8(scan, UPLOAD_USED_AT, BTLessStrategyNumber, GetCurrentTimestamp() - LIFETIME);
	scan_start(scan);
	return scan;
}

bool
upload_any_expired(Store *store)
{
	TableScan *scan = scan_expired(store, SnapshotSelf);
	bool any = scan_next(scan, ForwardScanDirection);

	scan_stop(scan);
	return any;
}

/* A row that another transaction has locked is left to that one. */
int
upload_expire(Store *store, int most)
{
	Snapshot latest = store_latest_snapshot(store);
	TableScan *scan = scan_expired(store, latest);
	int removed = 0;

	while (most-- > 0 && scan_next(scan, ForwardScanDirection))
		if (table_lock(store, TABLE_UPLOAD, *scan_tid(scan), latest, LockTupleExclusive,
					   LockWaitSkip))
		{
			remove_parts(store, scan_int8(scan, UPLOAD_ID));
			table_remove(store, TABLE_UPLOAD, scan_tid(scan));
			removed++;
		}
	scan_stop(scan);
	return removed;
}
