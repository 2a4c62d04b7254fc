/*
 * xmlsync.h
 *	  libxmlsync: an offline client for the PostgreSQL extension xmlsync.
 *
 * A handle joins a cache file to a server.  The handle answers a query from the cache if it can
 * prove that the cache holds the whole answer, and otherwise fetches only what is missing.  It
 * connects when it has to.  Each version of a document is named by a timestamp, its "ts".
 *
 * Each document has one open transaction in a cache.  The transaction begins with the first read or
 * edit, records all that follow, and ends with xmlsync_commit() or xmlsync_discard().  It is stored
 * in the file, so it outlives the process, and all handles of one file share it.
 *
 * Strings are UTF-8.  A call that fails has changed no transaction, unless its comment says
 * otherwise.  One thread at a time may use a handle, and needs 2 MB of free stack.  Handles of one
 * file, in any threads and processes, take turns in it, but none holds up another while it waits
 * for the network.  A child of fork() must not use or close a handle of its parent.  The library
 * installs no signal handler, and leaves the global settings of libxml2, SQLite and jansson alone.
 * It prints nothing, though libpq prints a warning that a server sends at login.
 *
 * Later releases may add functions, flags, enumerators and keys of JSON objects.
 */
#ifndef XMLSYNC_H
#define XMLSYNC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#define XMLSYNC_API extern "C" __attribute__((visibility("default")))
#else
#define XMLSYNC_API extern __attribute__((visibility("default")))
#endif

typedef struct xmlsync xmlsync;
typedef struct xmlsync_result xmlsync_result;

/* What a call returns.  The values are also the exit codes of the xmlsync command. */
typedef enum xmlsync_status
{
	XMLSYNC_OK = 0,
	XMLSYNC_ERROR = 1,	   /* any other failure: of the server, the login or the disk */
	XMLSYNC_INVALID = 2,   /* bad XML, XPath, patch or argument */
	XMLSYNC_CONFLICT = 3,  /* a transaction was refused, or will be */
	XMLSYNC_OFFLINE = 4,   /* the server is needed, and cannot be reached */
	XMLSYNC_NOT_FOUND = 5, /* no such document, target, transaction or live query */
	XMLSYNC_DENIED = 6,	   /* the role is not allowed */
	XMLSYNC_DAMAGED = 7,   /* a reply or the cache file is damaged */
	XMLSYNC_LIMIT = 8,	   /* past a limit, or out of memory */
	XMLSYNC_CANCELED = 9,
	XMLSYNC_TIMEOUT = 10,
	XMLSYNC_PENDING = 11 /* only from a handle without a transport: see xmlsync_open_custom() */
} xmlsync_status;

/* Handles */

/* Returns the library's release, such as "0.3.0". */
XMLSYNC_API const char *xmlsync_version(void);

/*
 * Opens a cache file, and sets *handle to a new handle for it.  Does not connect yet.
 *
 * connection is what psql's -d takes; NULL leaves everything to the PG* variables.  It may also be
 * a relay's http:// or https:// URL.  The token is then $XMLSYNC_TOKEN, and $XMLSYNC_CA_FILE, if it
 * is set, names the certificates to trust.  xmlsync_configure_text() overrides both.
 *
 * cache is the path of a file, which is made if need be, or ":memory:".  NULL means $XMLSYNC_CACHE,
 * or else a file for this server, database and role in $XDG_STATE_HOME/xmlsync.
 *
 * After a failure, *handle is good only for xmlsync_message() and xmlsync_close().  It is NULL if
 * memory ran out.
 */
XMLSYNC_API xmlsync_status xmlsync_open(const char *connection, const char *cache,
										xmlsync **handle);

/* Closes a handle, which may be NULL.  Uncommitted transactions stay in the cache file. */
XMLSYNC_API void xmlsync_close(xmlsync *handle);

/* Returns why the last call failed, or "".  The text is valid until the next call. */
XMLSYNC_API const char *xmlsync_message(const xmlsync *handle);

/* Returns the SQLSTATE of the last call's failure if the server raised it, and otherwise "". */
XMLSYNC_API const char *xmlsync_sqlstate(const xmlsync *handle);

/* Returns who raised the last call's failure: "library", "network", "relay" or "server"; or "". */
XMLSYNC_API const char *xmlsync_error_origin(const xmlsync *handle);

/*
 * Returns a word for the cause of the last call's failure, such as "tls" or "disk_full", or "" if
 * the status or the SQLSTATE says it all.  doc/guide/library.md lists the words.
 */
XMLSYNC_API const char *xmlsync_error_code(const xmlsync *handle);

/*
 * Makes the running call, or else the next one, return XMLSYNC_CANCELED.  Any thread or signal
 * handler may call this.
 */
XMLSYNC_API void xmlsync_cancel(xmlsync *handle);

/* The options of a handle.  Each default follows the semicolon. */
typedef enum xmlsync_option
{
	XMLSYNC_OPTION_OFFLINE = 0,		/* if not 0, never connect */
	XMLSYNC_OPTION_CACHE_BYTES = 1, /* size limit for cached answers; 256 MB */
	XMLSYNC_OPTION_PATIENCE_MS = 2, /* how long a call goes on trying without progress; 0 */
	XMLSYNC_OPTION_POLL_MS = 3,		/* how often a wait polls without a wake-up; 30,000 */

	/* These are for xmlsync_configure_text(). */
	XMLSYNC_OPTION_TOKEN = 4, /* for a relay; $XMLSYNC_TOKEN */
	XMLSYNC_OPTION_CA_FILE =
		5 /* the certificates to trust; $XMLSYNC_CA_FILE, or libpq's sslrootcert */
} xmlsync_option;

/* Sets an option of the handle.  Options are not stored in the cache file. */
XMLSYNC_API xmlsync_status xmlsync_configure(xmlsync *handle, xmlsync_option option, int64_t value);

/* Sets an option that is text, or with NULL restores its default.  Closes the connection. */
XMLSYNC_API xmlsync_status xmlsync_configure_text(xmlsync *handle, xmlsync_option option,
												  const char *value);

typedef enum xmlsync_counter
{
	XMLSYNC_ROUND_TRIPS = 0,
	XMLSYNC_BYTES_SENT = 1, /* of arguments and results, without the protocol's framing */
	XMLSYNC_BYTES_RECEIVED = 2
} xmlsync_counter;

/* Returns a counter's total since the handle was opened. */
XMLSYNC_API int64_t xmlsync_traffic(const xmlsync *handle, xmlsync_counter counter);

/*
 * Returns how far out of date the last data that the handle received may have been.  That is 0,
 * unless a relay answered without asking the server.  Then it is the milliseconds since the relay
 * last knew its data to be the newest.
 */
XMLSYNC_API int64_t xmlsync_age_ms(const xmlsync *handle);

/*
 * A callback that is given a request's bytes so far, a few times a second while the request lasts.
 * Over a Unix socket both counts stay 0.  It may call no function of this library but
 * xmlsync_cancel().
 */
typedef void (*xmlsync_progress)(void *arg, int64_t sent, int64_t received);

/* Sets the handle's progress callback, or removes it if progress is NULL. */
XMLSYNC_API void xmlsync_on_progress(xmlsync *handle, xmlsync_progress progress, void *arg);

/*
 * A callback that returns a token for a relay, which is copied.  It is called before the first
 * request with NULL, and later with each token that the relay refuses, as one that has expired.  If
 * it returns NULL, the relay counts as unreachable.  It may call no function on the handle.
 */
typedef const char *(*xmlsync_token_source)(void *arg, const char *refused);

/* Sets the callback that stands in for XMLSYNC_OPTION_TOKEN, or removes it if source is NULL. */
XMLSYNC_API void xmlsync_on_token(xmlsync *handle, xmlsync_token_source source, void *arg);

/*
 * Binds a namespace prefix for all later XPath expressions.  The prefix "" applies to element names
 * that have no prefix.  A NULL uri removes the binding.
 */
XMLSYNC_API xmlsync_status xmlsync_bind_prefix(xmlsync *handle, const char *prefix,
											   const char *uri);

/* Binds the variable $name to a string for all later expressions.  NULL removes the binding. */
XMLSYNC_API xmlsync_status xmlsync_bind_string(xmlsync *handle, const char *name,
											   const char *value);

/* Binds the variable $name to a number, which must be finite. */
XMLSYNC_API xmlsync_status xmlsync_bind_number(xmlsync *handle, const char *name, double value);

/* Binds the variable $name to false if value is 0, and otherwise to true. */
XMLSYNC_API xmlsync_status xmlsync_bind_boolean(xmlsync *handle, const char *name, int value);

/* Results.  A result belongs to the caller, and outlives its handle. */

typedef enum xmlsync_type
{
	XMLSYNC_NODES = 0,
	XMLSYNC_BOOLEAN = 1,
	XMLSYNC_NUMBER = 2,
	XMLSYNC_STRING = 3,
	XMLSYNC_ROWS = 4 /* of a live SQL query: each value is a JSON array */
} xmlsync_type;

/* Returns whether a result is a list of nodes, a list of rows, or a single value. */
XMLSYNC_API xmlsync_type xmlsync_result_type(const xmlsync_result *result);

/* Returns the version that a result was read from, before any uncommitted edits; 0 for rows. */
XMLSYNC_API int64_t xmlsync_result_ts(const xmlsync_result *result);

/* Returns the number of nodes or rows, or 1 for any other type. */
XMLSYNC_API size_t xmlsync_result_count(const xmlsync_result *result);

/*
 * Returns an item as text: a node's string-value, a row, or the single value.  Indexes start at 0.
 * This function and the next three return NULL for an index past the end.
 */
XMLSYNC_API const char *xmlsync_result_value(const xmlsync_result *result, size_t index);

/* Returns a node serialized as XML, or NULL if the item is not a node. */
XMLSYNC_API const char *xmlsync_result_xml(const xmlsync_result *result, size_t index);

/* Returns a node's id, or NULL if the item is not a node or has not been committed yet. */
XMLSYNC_API const char *xmlsync_result_id(const xmlsync_result *result, size_t index);

/*
 * Returns a node's kind: "element", "attribute", "text", "comment", "processing-instruction",
 * "namespace" or "root".  Returns NULL if the item is not a node.
 */
XMLSYNC_API const char *xmlsync_result_kind(const xmlsync_result *result, size_t index);

/*
 * Returns NULL, unless the item is a row that uncommitted writes have inserted or changed.  Then
 * returns a JSON object such as {"transaction": 4, "write": 1, "inserted": true, "unknown":
 * ["id"]}.  "unknown" lists the columns whose values only the server can tell.
 */
XMLSYNC_API const char *xmlsync_result_pending(const xmlsync_result *result, size_t index);

/* Returns the names of the columns as a JSON array, or NULL if the result is not of rows. */
XMLSYNC_API const char *xmlsync_result_columns(const xmlsync_result *result);

/* Frees a result, which may be NULL, and all strings that were taken from it. */
XMLSYNC_API void xmlsync_result_free(xmlsync_result *result);

/* Reading */

#define XMLSYNC_FRESH 0x1	/* first bring the cache up to date, which needs the server */
#define XMLSYNC_NO_READ 0x2 /* the transaction does not depend on this answer */
#define XMLSYNC_REREAD 0x4	/* replace the same query's last read, if no edit came between */

/*
 * For a path such as //item[@id='a']: if the cache has a node with that id, take it for the only
 * one. The answer is not a read of the transaction.
 */
#define XMLSYNC_BY_ID 0x8

/*
 * Evaluates an XPath 1.0 expression, and records the read in the open transaction.  The query sees
 * the edits of the open and the queued transactions.
 *
 * A cached answer may be out of date, which the commit finds out.  An answer that is not cached
 * needs the server, and is never given in part.  result may be NULL, to fill the cache.
 */
XMLSYNC_API xmlsync_status xmlsync_query(xmlsync *handle, const char *document, const char *xpath,
										 unsigned flags, xmlsync_result **result);

/*
 * Reads the whole document with its DOCTYPE, as one string.  The open transaction does not record
 * this as a read.  The only flag is XMLSYNC_FRESH; without it, the DOCTYPE is the one that this
 * function last fetched, if any.
 */
XMLSYNC_API xmlsync_status xmlsync_get(xmlsync *handle, const char *document, unsigned flags,
									   xmlsync_result **result);

/*
 * Stores a whole document on the server at once, outside any transaction.  Unless if_ts is 0, the
 * call returns XMLSYNC_CONFLICT if that version is not the newest.  Sets *ts, unless ts is NULL, to
 * the stored version.  After XMLSYNC_OFFLINE the document may or may not have been stored.
 *
 * Content of 16 kB or more is sent in parts.  If the call does not succeed, or its process is
 * killed, a call with the same content on the same cache goes on from there, and stores it only
 * once, unless if_ts differs or this cache has written to the document in between.
 */
XMLSYNC_API xmlsync_status xmlsync_put(xmlsync *handle, const char *document, const void *content,
									   size_t size, int64_t if_ts, int64_t *ts);

/*
 * Sets *ts to the document's newest version if this cache has neither seen nor put that, and
 * otherwise to 0.  A put would overwrite such a version unseen.
 */
XMLSYNC_API xmlsync_status xmlsync_unseen(xmlsync *handle, const char *document, int64_t *ts);

/*
 * Editing.  An edit joins the open transaction, and is on disk when its call returns.  It needs the
 * server only if its target is not cached.
 */

#define XMLSYNC_ALL 0x10 /* edit any number of selected nodes, not exactly one */

/* Where xmlsync_add() puts its content, instead of after the target's children. */
#define XMLSYNC_PREPEND 0x20
#define XMLSYNC_BEFORE 0x40
#define XMLSYNC_AFTER 0x80

/* Reads added names as if they stood at the target, with its default namespace and prefixes. */
#define XMLSYNC_IN_SCOPE 0x1000

/* Sets an attribute, a text node, or an element without child elements to plain text. */
XMLSYNC_API xmlsync_status xmlsync_set(xmlsync *handle, const char *document, const char *xpath,
									   const char *value, unsigned flags);

/* Adds nodes after the target's children, or where a flag says.  xml is any element content. */
XMLSYNC_API xmlsync_status xmlsync_add(xmlsync *handle, const char *document, const char *xpath,
									   const char *xml, unsigned flags);

/* Adds an attribute to the selected element.  The value is plain text. */
XMLSYNC_API xmlsync_status xmlsync_add_attribute(xmlsync *handle, const char *document,
												 const char *xpath, const char *name,
												 const char *value, unsigned flags);

/* Removes the selected node, with everything inside it. */
XMLSYNC_API xmlsync_status xmlsync_remove(xmlsync *handle, const char *document, const char *xpath,
										  unsigned flags);

/* Applies all operations of an RFC 5261 patch, or none.  The patch may have any encoding. */
XMLSYNC_API xmlsync_status xmlsync_apply(xmlsync *handle, const char *document, const void *patch,
										 size_t size);

/* Ending transactions */

/*
 * Commits the open transaction: adds it to the document's queue, then sends the queue in order.
 * The next read or edit begins a new transaction, unless a cancel or a fault of the cache file kept
 * this one out of the queue.
 *
 *	XMLSYNC_OK			all have committed; *ts, if wanted, is the last one's version, or 0
 *	XMLSYNC_CONFLICT	one or more were refused; their edits are kept until they are discarded
 *	any other			the next commit sends the rest, and a sync those that are queued
 *
 * A transaction takes effect at most once, whichever connections or processes die meanwhile.
 */
XMLSYNC_API xmlsync_status xmlsync_commit(xmlsync *handle, const char *document, int64_t *ts);

/*
 * Sends the queued transactions as xmlsync_commit() does, then brings the cache up to date.  The
 * open transaction stays open.  A NULL document means every document, the row
 * transactions and the mirrors of SQL queries, all in one exchange.  What
 * has arrived is kept even if the call fails: verdicts, and the parts of a large change.
 */
XMLSYNC_API xmlsync_status xmlsync_sync(xmlsync *handle, const char *document);

/* The reads and edits of one attempt of xmlsync_run(). */
typedef xmlsync_status (*xmlsync_body)(xmlsync *handle, void *arg);

/*
 * Runs body as a new transaction, and commits it.  After a refusal, body runs again on the data
 * that came with the refusal, up to "attempts" times in all.  Only the last refusal is kept.
 *
 * If body does not return XMLSYNC_OK, or the process dies in it, its edits are dropped.  body
 * cannot edit another document.  Until the run ends, other handles of the cache wait if they use
 * this document or begin a run.  The transaction that is open beforehand must have no edits, and
 * loses its reads.
 */
XMLSYNC_API xmlsync_status xmlsync_run(xmlsync *handle, const char *document, xmlsync_body body,
									   void *arg, int attempts, int64_t *ts);

/*
 * These three are xmlsync_run() in pieces, for a program that cannot pass a body.  After the first
 * has succeeded, read and edit, then call the second.  If that sets *again, the transaction was
 * refused, and you may read, edit and call it once more.  The third must follow in any case.  It
 * drops the edits that were not committed, and leaves the last call's message alone.
 */
XMLSYNC_API xmlsync_status xmlsync_run_begin(xmlsync *handle, const char *document);
XMLSYNC_API xmlsync_status xmlsync_run_commit(xmlsync *handle, int64_t *ts, int *again);
XMLSYNC_API void xmlsync_run_end(xmlsync *handle);

/* What to do with the open transaction after a lost connection. */
typedef enum xmlsync_remedy
{
	XMLSYNC_ABANDON = 0,  /* drop it */
	XMLSYNC_RESTART = 1,  /* bring the cache up to date, then drop it */
	XMLSYNC_CARRY_ON = 2, /* only connect; the commit will tell */
	XMLSYNC_CHECK = 3	  /* bring the cache up to date; XMLSYNC_CONFLICT if it has become stale */
} xmlsync_remedy;

/* Applies a remedy to a document's open transaction. */
XMLSYNC_API xmlsync_status xmlsync_repair(xmlsync *handle, const char *document,
										  xmlsync_remedy remedy);

/*
 * Updates the open transaction's reads to what the cache now holds, as if it had read that.  Call
 * this once the user has seen the changes.  Does nothing if the transaction has edits, and needs no
 * server.
 */
XMLSYNC_API xmlsync_status xmlsync_accept(xmlsync *handle, const char *document);

#define XMLSYNC_FORCE 0x100

/*
 * Drops the transaction with a number or, with 0, all of the document's: open, queued and refused.
 * With 0 it also takes back what has been checked in; the files keep those changes.  What was sent
 * and not answered may have committed, and is dropped only with XMLSYNC_FORCE.
 */
XMLSYNC_API xmlsync_status xmlsync_discard(xmlsync *handle, const char *document,
										   int64_t transaction, unsigned flags);

/* Drops a document's cached answers, even damaged ones.  Its transactions stay. */
XMLSYNC_API xmlsync_status xmlsync_forget(xmlsync *handle, const char *document);

/* Which side wins a conflict: the work in this cache, or what others have committed. */
#define XMLSYNC_MINE 0x2000
#define XMLSYNC_THEIRS 0x4000

/*
 * Settles the conflicts of a document's refused transactions and checked-in files: all of them, or
 * unless "conflict" is 0 the one with that number.  Without a flag it settles none.  json may be
 * NULL, or is set to a report with the conflicts that are left.
 *
 * Once no refused transaction has a conflict left, their edits join the open transaction, each on
 * the node that it was made on.  Edits that do not conflict are kept, changes to different words of
 * one text are merged, and the reads that still hold are kept.  Commit it then.  Files are merged
 * by the next sync.
 *
 * The edits may rest on a read that has changed.  The report lists those as "changed_reads", and
 * while there is one, only a call with a flag opens the edits again.
 */
XMLSYNC_API xmlsync_status xmlsync_resolve(xmlsync *handle, const char *document, int64_t conflict,
										   unsigned flags, const char **json);

/*
 * Files.  A checkout is a document that is edited as a file.  "file" is any name for it, and the
 * program does the reading and writing.  doc/guide/files.md has the rules.
 */

/*
 * Begins a checkout, and gives the text to write to the file.  That lacks the uncommitted edits.
 * Call xmlsync_update() with it once it is written.  The flags are XMLSYNC_FRESH, and XMLSYNC_FORCE
 * to drop what an earlier checkout of the file has checked in.
 */
XMLSYNC_API xmlsync_status xmlsync_checkout(xmlsync *handle, const char *document, const char *file,
											unsigned flags, xmlsync_result **result);

/*
 * Queues a file's changes, in place of any that were queued before.  Needs no server.
 * xmlsync_sync() merges them with the newest version and commits the result, or reports conflicts.
 */
XMLSYNC_API xmlsync_status xmlsync_checkin(xmlsync *handle, const char *file, const void *content,
										   size_t size);

/*
 * Sets *result to a newer text for a file with this content, or to NULL if the cache has none or
 * the file's changes are still queued.  Write that text, then call this again with it.  Returns
 * XMLSYNC_CONFLICT if the content has changes that are not checked in.  Needs no server.
 */
XMLSYNC_API xmlsync_status xmlsync_update(xmlsync *handle, const char *file, const void *content,
										  size_t size, xmlsync_result **result);

/* Ends a checkout.  If it has changes that have not committed, that takes XMLSYNC_FORCE. */
XMLSYNC_API xmlsync_status xmlsync_release(xmlsync *handle, const char *file, unsigned flags);

/* Documents and versions on the server */

/* Sets *json to a list of the documents that the role can read, valid until the next call. */
XMLSYNC_API xmlsync_status xmlsync_documents(xmlsync *handle, const char **json);

/* Drops a document with its history and cached answers.  Its transactions and checkouts stay. */
XMLSYNC_API xmlsync_status xmlsync_drop(xmlsync *handle, const char *document);

/* Reads the newest version at or before a ts, as one string. */
XMLSYNC_API xmlsync_status xmlsync_get_as_of(xmlsync *handle, const char *document, int64_t ts,
											 xmlsync_result **result);

/* Gives the patch from one version to another, or with 0 to the newest, as one string. */
XMLSYNC_API xmlsync_status xmlsync_compare(xmlsync *handle, const char *document, int64_t from_ts,
										   int64_t to_ts, xmlsync_result **result);

/*
 * Undoes the commit that made a version, and keeps the later ones.  Where those have changed the
 * same places, it returns XMLSYNC_CONFLICT, unless XMLSYNC_MINE undoes those too or XMLSYNC_THEIRS
 * leaves them.  If json is not NULL, it is set to the verdict with the conflicts, or to NULL
 * without one.
 */
XMLSYNC_API xmlsync_status xmlsync_revert(xmlsync *handle, const char *document, int64_t ts,
										  unsigned flags, const char **json);

/* Reports.  Each sets *json to text that is valid until the next call. */

/*
 * Describes a cached document, or all if document is NULL, with its transactions and their
 * conflicts.  Needs no server.  doc/guide/library.md shows the form of the reports.
 */
XMLSYNC_API xmlsync_status xmlsync_report(xmlsync *handle, const char *document, const char **json);

/*
 * Lists the transactions that have not committed: those of documents under "documents", and row
 * transactions under "rows".  Unlike a report, it costs nothing for the answers that are cached,
 * and never waits: it leaves out a document while another handle's xmlsync_run() is using it.
 */
XMLSYNC_API xmlsync_status xmlsync_transactions(xmlsync *handle, const char **json);

/* Lists the verdicts that the last commit, sync or run reached, whatever that call returned. */
XMLSYNC_API xmlsync_status xmlsync_verdicts(xmlsync *handle, const char **json);

/* Lists a document's versions on the server, newest first, and at most "limit" of them. */
XMLSYNC_API xmlsync_status xmlsync_history(xmlsync *handle, const char *document, int64_t limit,
										   const char **json);

/*
 * Live queries.  The cache keeps a copy of a live query's result, called its mirror, and
 * xmlsync_wait() keeps the mirror up to date.  The parameter "watch" is the number of a live query.
 * Asking for the same query again gives the same number.
 */

/* Makes an XPath query live, and sets *watch to its number. */
XMLSYNC_API xmlsync_status xmlsync_watch_xpath(xmlsync *handle, const char *document,
											   const char *xpath, int64_t *watch);

/* Makes a SELECT on watched tables live, and sets *watch.  The parameters are $1, $2 and so on. */
XMLSYNC_API xmlsync_status xmlsync_watch_sql(xmlsync *handle, const char *query,
											 const char *const *parameters, size_t count,
											 int64_t *watch);

/*
 * Makes an SQL query live that is defined by a JSON object, and sets *watch.  The object has
 * "query" and perhaps "params", as for xmlsync_watch_sql().  Or it has the "name" of a view, table
 * or function in a relay's API schema, and perhaps an object "args"; that is the only form for a
 * user's token.  Either may have a "context".  Asking again with another context of the same kinds
 * sets that context.
 */
XMLSYNC_API xmlsync_status xmlsync_watch(xmlsync *handle, const char *definition, int64_t *watch);

/*
 * Updates the criteria of the same kinds in the contexts of all live queries, from a JSON array.
 * Needs no server: the next wait or sync sends it.
 */
XMLSYNC_API xmlsync_status xmlsync_set_context(xmlsync *handle, const char *context);

/* Ends a live query: unsubscribes at the server, and drops the mirror. */
XMLSYNC_API xmlsync_status xmlsync_unwatch(xmlsync *handle, int64_t watch);

/*
 * Reads a live query's mirror, and needs no server.  Nodes are without uncommitted edits.  Rows
 * have the queued row transactions laid over them.  All mirrors of SQL queries show one moment of
 * the database, but for those that are broken, and those that come from a server or relay of
 * release 0.2.0.
 */
XMLSYNC_API xmlsync_status xmlsync_mirror(xmlsync *handle, int64_t watch, xmlsync_result **result);

/*
 * Waits until a mirror differs from what this function last returned for it, and returns the new
 * result.  The first wait for a live query always counts as a difference.  *watch is the live query
 * to wait for, or 0 for any, and is set to the one that changed.
 *
 * The call reconnects and catches up for as long as it may wait; a negative timeout never ends.  At
 * the timeout it returns XMLSYNC_TIMEOUT, or XMLSYNC_OFFLINE if it has no connection.
 *
 * The call also sends the queued row transactions, and xmlsync_verdicts() then lists their
 * verdicts.
 *
 * A live query breaks if, for example, its document is dropped or the right to its table is
 * revoked.  A wait for that query then fails.  A wait for any query fails once, with *watch set to
 * the broken one.  Later waits serve the others, try the broken one again at each poll, and return
 * its result if it recovers.
 */
XMLSYNC_API xmlsync_status xmlsync_wait(xmlsync *handle, int64_t *watch, int64_t timeout_ms,
										xmlsync_result **result);

/*
 * Row transactions.  A row transaction reads the mirrors of SQL queries and writes to tables.  It
 * commits if and only if what it read still holds.  Only xmlsync_rows_commit() uses the network.
 *
 * As for a document, the open transaction begins with the first read or write, is stored in the
 * cache file, and is shared by its handles.  doc/guide/rows.md has an example.
 */

/*
 * Opens a transaction that is this handle's own, and is lost unless it is committed.  Until it is
 * committed or discarded, the handle uses it in place of the shared one.  "replaces" is 0, or the
 * number of a refused transaction that is dropped when this one is queued.
 */
XMLSYNC_API xmlsync_status xmlsync_rows_begin(xmlsync *handle, int64_t replaces);

/*
 * Reads the rows of a mirror that have the values in the JSON object "where", cut to the names in
 * the JSON array "columns".  Either may be NULL, for all.  The rows show the queued and the open
 * writes.
 *
 * Unless flags has XMLSYNC_NO_READ, the open transaction now depends on exactly these values, and
 * on there being no other such row.  result may be NULL.
 */
XMLSYNC_API xmlsync_status xmlsync_rows_read(xmlsync *handle, int64_t watch, const char *where,
											 const char *columns, unsigned flags,
											 xmlsync_result **result);

/*
 * Adds a write, or a JSON array of them, to the open transaction.  They are as for the SQL function
 * commit_rows().  A reference may have the number of an earlier transaction as its third element.
 * An insert may have "show", an array of watches that are to show it though they cannot tell that
 * they should.
 */
XMLSYNC_API xmlsync_status xmlsync_rows_write(xmlsync *handle, const char *writes);

#define XMLSYNC_QUEUE_ONLY 0x200 /* leave the sending to a later commit, sync or wait */

/*
 * Adds the open transaction to the queue, and sets *transaction, if wanted, to its number, or to 0
 * if there is none.  Then sends the queue and brings the mirrors up to date, in one round trip.
 *
 *	XMLSYNC_OK			it has committed; if there was none, all in the queue have
 *	XMLSYNC_CONFLICT	it was refused, and xmlsync_report() shows it until it is discarded
 *	any other			it stays queued, if it has a number
 *
 * A transaction takes effect at most once, and in the order of the queue.
 */
XMLSYNC_API xmlsync_status xmlsync_rows_commit(xmlsync *handle, unsigned flags,
											   int64_t *transaction);

/*
 * Drops the row transaction with a number or, with 0, the open one.  One that was sent and not
 * answered may have committed, and is dropped only with XMLSYNC_FORCE.
 */
XMLSYNC_API xmlsync_status xmlsync_rows_discard(xmlsync *handle, int64_t transaction,
												unsigned flags);

/*
 * Runs body between xmlsync_rows_begin() and xmlsync_rows_commit().  After the refusals "conflict"
 * and "target_missing", body runs again on the mirrors as they are then, up to "attempts" times in
 * all.  Only the last refusal is kept.  If body does not return XMLSYNC_OK, its writes are dropped.
 */
XMLSYNC_API xmlsync_status xmlsync_rows_run(xmlsync *handle, xmlsync_body body, void *arg,
											int attempts, int64_t *transaction);

/*
 * Your own input and output.  The library can leave the network to the program, which then talks to
 * a relay in whatever way it likes.  doc/guide/library.md has an example.
 */

/* What a call needs before it can go on: first the wait, then a reply to each request. */
typedef struct xmlsync_need
{
	int64_t wait_ms;
	const char *channel;  /* if not NULL, listen on it; a wake-up ends the wait */
	size_t count;		  /* of requests, which may be 0 */
	const char *requests; /* the body for a relay's /v1/batch, or NULL */
	const void *content;  /* if not NULL, the one request goes to its own route with this body */
	size_t content_size;

	/*
	 * If not NULL, this is the body for a relay's /v1/stream, and an event on that ends the wait.
	 * Keep the stream open from need to need.  Close it when stream_id changes, or when a need has
	 * a channel.
	 */
	const char *stream;
	int64_t stream_id;
} xmlsync_need;

#define XMLSYNC_TRANSPORT_VERSION 1

/* The functions of a transport that blocks.  Later versions will only add members at the end. */
typedef struct xmlsync_transport
{
	int version;
	void *arg;

	/* Sends the requests of a need, and calls xmlsync_reply() for each reply that arrives. */
	void (*send)(void *arg, xmlsync *handle, const xmlsync_need *need);

	/* Waits for a wake-up as xmlsync_wake() defines it, and returns 1 if one came.  May be NULL. */
	int (*await_wake_up)(void *arg, const char *channel, int64_t timeout_ms);

	/* Is called by xmlsync_close().  May be NULL. */
	void (*close)(void *arg);
} xmlsync_transport;

/*
 * Opens a cache file as xmlsync_open() does, for a handle whose requests the program carries. cache
 * must not be NULL.  The table is copied.
 *
 * If transport is NULL, no call waits for the network.  A call that would returns XMLSYNC_PENDING.
 * Do what xmlsync_pending() asks for, then call the same function with the same arguments, until it
 * returns something else.  Meanwhile, other calls that use the cache or the server are refused.  To
 * give a call up, use xmlsync_cancel() and call it once more.
 */
XMLSYNC_API xmlsync_status xmlsync_open_custom(const xmlsync_transport *transport,
											   const char *cache, xmlsync **handle);

/* Returns what the pending call needs, or NULL.  It is valid until that call is made again. */
XMLSYNC_API const xmlsync_need *xmlsync_pending(const xmlsync *handle);

/*
 * Gives the reply to the next request of the need, and records it in the cache at once.  body is
 * one line of the reply to a batch.  If the HTTP status is not 200, pass the whole body, which then
 * answers all remaining requests; retry_after is the seconds of that header, or 0.  Requests that
 * get no reply count as lost with the connection.
 */
XMLSYNC_API xmlsync_status xmlsync_reply(xmlsync *handle, int http_status, const char *body,
										 size_t size, int64_t retry_after);

/* Reports an event on the channel of a need: a wake-up, or that the listening has begun. */
XMLSYNC_API void xmlsync_wake(xmlsync *handle);

/*
 * Reports an event on the stream of a need: the text after "data:".  With NULL, reports that the
 * stream has ended or could not be opened.  It may be called between any two calls.
 */
XMLSYNC_API void xmlsync_event(xmlsync *handle, int64_t stream_id, const char *data, size_t size);

#define XMLSYNC_PLATFORM_VERSION 1

/*
 * What the library needs of an operating system.  A function that returns int gives 0 or an errno.
 * Later versions will only add members at the end.
 */
typedef struct xmlsync_platform
{
	int version;
	int64_t (*clock_ms)(void);					   /* never goes back */
	int64_t (*wall_clock_us)(void);				   /* since 1970 */
	int (*random_bytes)(void *bytes, size_t size); /* that nobody can guess; at most 256 */
	void (*sleep_ms)(int64_t duration);			   /* may return early */

	/*
	 * Each handle opens the set of numbered locks that belongs to its cache file.  try_lock gives
	 * EAGAIN if another handle has the lock.  A handle's locks end when it is closed or dies.
	 */
	int (*open_locks)(const char *path, intptr_t *locks);
	int (*try_lock)(intptr_t locks, int32_t number);
	void (*unlock)(intptr_t locks, int32_t number);
	void (*close_locks)(intptr_t locks);
} xmlsync_platform;

/* Returns the table that the library comes with.  Copy it to replace only some functions. */
XMLSYNC_API const xmlsync_platform *xmlsync_default_platform(void);

/*
 * Sets the table for the whole process, or with NULL the default one.  No handle may be open.  The
 * table is not copied.
 */
XMLSYNC_API xmlsync_status xmlsync_set_platform(const xmlsync_platform *table);

#endif
