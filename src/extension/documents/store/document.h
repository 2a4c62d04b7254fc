/*
 * document.h
 *	  The row that names a document.  Its lock is the document's lock.
 */
#ifndef DOCUMENTS_DOCUMENT_H
#define DOCUMENTS_DOCUMENT_H

#include "datatype/timestamp.h"
#include "nodes/lockoptions.h"
#include "nodes/pg_list.h"

#include "core/storage/key_list.h"
#include "core/storage/view.h"
#include "extension/pg/scan.h"

#define MAX_DOCUMENT_NAME 1024

#define NOT_ORDERED PG_INT64_MAX

typedef struct Document
{
	Store *store;
	ItemPointerData tid;
	TransactionId xmin; /* that wrote the row */
	int64 id;
	int64 born; /* the ts of its first version */
	Oid owner;
	XsBytes name;
	List *readers; /* of OIDs */
	List *writers;
	Interval *retention; /* NULL: as the setting says */
	Interval *request_retention;
	Datum schema;		  /* text that may still be toasted; 0 if it has none */
	Datum dtd;			  /* the same */
	int64 ordered_since;  /* the versions before this ts have the hashed index; or NOT_ORDERED */
	XsBytes converted_to; /* how far its conversion is (see convert.c); or empty */
	Snapshot snapshot;	  /* under which the row was read */
	unsigned held_locks;  /* a bit for each LockTupleMode taken through this struct */

	struct LongRuns *long_runs; /* while a version with long values is being written */
} Document;

/* NULL if the snapshot shows none. */
extern Document *document_find(Store *store, Snapshot snapshot, XsBytes name);

/* The same for the one with the next greater id.  Ids start at 1. */
extern Document *document_after(Store *store, Snapshot snapshot, int64 id);
extern int64 document_last_id(Store *store, Snapshot snapshot);

/* Returns the text of a document's DTD, which is empty if none was supplied. */
extern XsBytes document_dtd(const Document *document);

/*
 * Returns the form of the value index of a document's newest version.  That holds for runs that are
 * read under the same snapshot as the row, or while the document is locked.
 */
static inline XsIndexForm
document_index(const Document *document)
{
	return document->ordered_since == NOT_ORDERED ? (XsIndexForm){true, document->converted_to}
												  : (XsIndexForm){0};
}

/* Tells whether the extension has been updated to a release that can record a conversion. */
extern bool document_table_is_updated(Store *store);

/* The documents' names, in order. */
extern XsKeyList document_names(Store *store, Snapshot snapshot);

/*
 * Locks the row until the transaction ends.  If another transaction has changed or deleted it since
 * the snapshot, this returns false under READ COMMITTED, and the caller starts again; at the other
 * levels it raises a serialization failure.
 */
extern bool document_lock(Document *document, Snapshot snapshot, LockTupleMode mode);

/* The same for a writer, behind those that are in the queue for the lock. */
extern bool document_lock_in_turn(Document *document, Snapshot snapshot);

/* The same, but may overtake the queue.  If the lock is in demand, first calls meanwhile(arg). */
extern bool document_lock_for_commit(Document *document, Snapshot snapshot,
									 void (*meanwhile)(void *arg), void *arg);

/* The same without waiting: at any level, false if the lock is taken or the row has changed. */
extern bool document_try_lock(Document *document, Snapshot snapshot);

/* The same, but also false if a writer is in the queue for the lock, or is starting again. */
extern bool document_try_lock_as_writer(Document *document, Snapshot snapshot);

/* The same as document_lock(), shared, but behind a writer that is already waiting. */
extern bool document_lock_for_validation(Document *document, Snapshot snapshot);

/* Gives up the place in the writers' queue that this call kept when it had to start again. */
extern void document_leave_queue(const Document *document);

/* Makes the row, or returns NULL if by now there is one; the rest is as for document_lock(). */
extern Document *document_create(Store *store, XsBytes name, Oid owner, int64 born, XsBytes dtd);

/* These two need the lock.  Deleting takes all of the document's rows. */
extern void document_update(Document *document);
extern void document_delete(Document *document);
extern bool document_locked_by_me(const Document *document, LockTupleMode at_least);

/* Saves the progress of a conversion, which needs only the lock of a writer. */
extern void document_update_conversion(Document *document);

/* Whether a transaction that is still open holds the lock, in any mode. */
extern bool document_is_locked(const Document *document, Snapshot snapshot);

/*
 * Called under the lock for a new version, a change of grants, and a drop; and without it for a
 * change of policies.
 */
extern void (*document_change_hook)(const Document *document);
extern void document_changed(const Document *document);

extern void document_outdated(const Document *document) __attribute__((noreturn));

#endif
