/*
 * recent.c
 *	  The last few versions of a document.
 */
#include "postgres.h"

#include "extension/documents/history/recent.h"

#define MOST_RECENT 16

/* A version that is so many microseconds older than the newest is not looked for. */
#define OLDEST_RECENT 100000

struct Recent
{
	TableScan *scan; /* at the last of the items, or at the newest version if there is none */
	int64 newest_ts;
	int count;
	RecentVersion items[MOST_RECENT]; /* the newest first */
};

Recent *
recent_open(const Document *document, Snapshot snapshot, Version *newest)
{
	Recent *recent = palloc(sizeof(Recent));

	recent->scan = scan_make(document->store, INDEX_VERSION, snapshot);
	if (!commit_log_find(recent->scan, document, PG_INT64_MAX, false, newest))
		xs_fail(XS_CORRUPT, "document \"%.*s\" has no version", XS_QUOTE(document->name));
	recent->newest_ts = newest->ts;
	recent->count = 0;
	return recent;
}

static RecentVersion
read_version(TableScan *scan)
{
	bool isnull;
	Pointer keys = DatumGetPointer(scan_column(scan, VERSION_KEYS, &isnull));
	bool is_long = isnull || VARATT_IS_EXTERNAL(keys) || VARATT_IS_COMPRESSED(keys);

	return (RecentVersion){
		scan_int8(scan, VERSION_TS),
		scan_int8(scan, VERSION_SERIAL),
		scan_int8(scan, VERSION_LOGGED),
		is_long ? (XsBytes){0} : scan_bytes_copy(scan, VERSION_KEYS),
	};
}

/* The scan ends after a few index tuples, and is stopped whenever the session waits for a lock. */
static bool
read_another(Recent *recent)
{
	if (!scan_is_open(recent->scan) || recent->count == MOST_RECENT)
		return false;
	if (recent->count > 0 && (recent->items[recent->count - 1].keys.data == NULL ||
							  !scan_next(recent->scan, BackwardScanDirection)))
	{
		scan_stop(recent->scan);
		return false;
	}
	recent->items[recent->count++] = read_version(recent->scan);
	return true;
}

const RecentVersion *
recent_at(Recent *recent, int64 age)
{
	while (age >= recent->count)
		if (!read_another(recent))
			return NULL;

	/* Where a damaged log lacks a row, the lists of keys would not be those of all later versions.
	 */
	return recent->items[age].serial + age == recent->items[0].serial ? &recent->items[age] : NULL;
}

const RecentVersion *
recent_find(Recent *recent, int64 ts)
{
	const RecentVersion *version = NULL;

	if (ts < recent->newest_ts - OLDEST_RECENT)
		return NULL;
	for (int age = 0; (version = recent_at(recent, age)) != NULL && version->ts > ts;)
		age++;
	return version && version->ts == ts ? version : NULL;
}
