/*
 * copy.h
 *	  A document's partial copy in the cache.
 *
 * An entry is a query whose answer the copy holds.  The copy has the nodes of those answers, and
 * all entries are at one version, the copy's ts.  Every change is written through to the cache's
 * transaction.  A copy knows nothing of servers or of uncommitted edits.
 */
#ifndef CACHE_COPY_H
#define CACHE_COPY_H

#include "client/cache/cache.h"
#include "client/cache/query.h"

typedef struct CopyEntry
{
	XsHolding holding;
	struct Copy *copy;
	int64_t number;
	XsBytes query;
	int64_t used;		  /* when it was last used, in microseconds */
	int64_t pinned;		  /* the last transaction with an edit that needs it, or 0 */
	bool live;			  /* a live query needs it */
	int64_t since;		  /* the copy's count of exchanges when it was added */
	int64_t subscription; /* the id by which the server knows the query, or 0 */
	int64_t size;		  /* of its stored answer */
	int64_t digest;		  /* of its stored answer */
	XsCopyEntry *answer;  /* read on first use */
} CopyEntry;

/* Is shown a copy's nodes before and after a merge, unless that is too large to be held in memory.
 */
typedef struct CopyWatcher
{
	void (*merged)(struct CopyWatcher *watcher, XsView *before, XsView *after);
} CopyWatcher;

typedef struct Copy
{
	XsSource source;
	Cache *cache;
	const char *document;
	XsView *view; /* replaced by every change */
	int64_t born; /* the ts of the document's first version */
	int64_t ts;	  /* 0 while it has never had an entry */
	int64_t run_bytes;
	int64_t exchanges;	 /* counts the replies that were merged */
	int64_t last_number; /* of the newest entry */
	int64_t doctype_ts;	 /* 0 if the DOCTYPE was never fetched */
	XsBytes id_owner;	 /* the client at the server that has the entries' subscriptions */
	int64_t last_id;	 /* that client's highest subscription */
	int64_t edition;	 /* drawn at random whenever nodes or answers change; 0 if unknown */
	XsBytes set_id;		 /* the last query set that a peer has named for this copy, or empty */
	XsBytes set_members; /* the numbers of its entries, each as the difference to the one before */
	XS_ARRAY(CopyEntry *) entries; /* in the order of their numbers */
	XsMap by_query;
	XsMap own; /* while the caller merges a diff: the content that it may name (core/diff/own.h) */
	CopyWatcher *watcher; /* likewise, or NULL */
	bool hashed_index;	  /* release 0.2.0 wrote its value index, which the next change rebuilds */
	bool is_excerpt;	  /* it has only some of its entries, and must not be changed */
} Copy;

/*
 * The entries that a request listed, in its order, since the diff refers to them by position.  A
 * NULL among the reads stands for a query whose answer is held inside other entries.
 */
typedef struct Listing
{
	XS_ARRAY(CopyEntry *) cached;
	XS_ARRAY(CopyEntry *) reads;
	XsBytes query;		 /* the query to add as an entry, or empty */
	Queries new_queries; /* more to add, which the diff counts as following "cached" */
	XsBuf *added;		 /* receives what xs_merge() gives, unless it is NULL */

	/* The parts that come before the diff, if it is the last of several.  Each is freed after use.
	 */
	int64_t earlier_count;
	XsBuf (*earlier)(const void *arg, int64_t index);
	const void *earlier_arg;
} Listing;

/*
 * Callbacks that are told of each change to a copy before it is made.  A relay keeps undo records
 * so.
 */
typedef struct CopyObserver
{
	void (*merging)(Copy *copy, int64_t ts);
	void (*replacing_pages)(Copy *copy, XsView *draft);
	void (*replacing_answer)(CopyEntry *entry);
} CopyObserver;

/* Reads a document's copy from the cache.  An unknown document has an empty copy. */
extern Copy *copy_load(Cache *cache, const char *document);

/* Reads a copy as an excerpt, with only those of its entries that have certain numbers. */
extern Copy *copy_load_some(Cache *cache, const char *document, const int64_t *numbers,
							size_t count);

/* Deletes a document's copy from the cache without reading it.  The journal stays. */
extern void copy_drop(Cache *cache, const char *document);

/* Returns the bytes that a copy counts for against the cache's size limit. */
extern int64_t copy_size(const Copy *copy);

/* Returns what copy_size() was when the copy was last saved, without loading its entries. */
extern int64_t copy_stored_size(Cache *cache, const char *document);

/* Returns the entry with exactly this query, or NULL. */
extern CopyEntry *copy_find(const Copy *copy, XsBytes query);

/* Returns an entry's answer, which is read from the cache on first use. */
extern XsCopyEntry *entry_answer(CopyEntry *entry);

/* Decodes an answer to the entry's query from the value of a KIND_ANSWER record. */
extern XsCopyEntry *entry_read_answer(const CopyEntry *entry, XsBytes value);

/* Writes an entry's fields, but not its answer, to the cache. */
extern void entry_save(const CopyEntry *entry);

/*
 * Describes a copy without edits to xs_local_answer().  The result is valid until the copy changes.
 */
extern XsLocal copy_local(Copy *copy);

/*
 * Merges a reply's diff, which takes every entry to ts.  An empty diff says that nothing changed.
 */
extern void copy_merge(Copy *copy, const Listing *listing, XsBytes diff, int64_t ts);

/* Records the id of the query set that has exactly the copy's entries, or with no bytes forgets it.
 */
extern void copy_name_set(Copy *copy, XsBytes set_id);

/* Removes an entry.  Its nodes stay until copy_sweep(), which must follow. */
extern void copy_evict(Copy *copy, CopyEntry *entry);

/* Deletes the nodes that no entry needs, and saves the copy. */
extern void copy_sweep(Copy *copy);

/* Stores the DOCTYPE that is found in a prolog, the text before the document element. */
extern void copy_set_prolog(Copy *copy, XsBytes prolog);

/* Writes a copy's own fields, such as ts and last_id, to the cache. */
extern void copy_save(const Copy *copy);

#endif
