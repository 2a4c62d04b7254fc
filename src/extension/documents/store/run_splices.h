/*
 * run_splices.h
 *	  A run that is stored as an earlier run and the splices that have changed it since.
 *
 * For an update within a page, PostgreSQL logs the row from its first changed byte to its last.  A
 * value's length comes before its bytes, so an edit in the middle of a run would log half of it.
 * The edit is therefore put in front of the stored bytes, which stay as they are:
 *
 *	byte	RUN_SPLICE_FORMAT
 *	varint	the offset of the splice in the earlier run
 *	varint	how many bytes it removes there
 *	varint, bytes	what it inserts
 *	bytes	the earlier run as it was stored, which may begin with a splice too
 */
#ifndef DOCUMENTS_RUN_SPLICES_H
#define DOCUMENTS_RUN_SPLICES_H

#include "core/base/bytes.h"

/* No run begins with this byte. */
#define RUN_SPLICE_FORMAT 0x20

/* A row's splices take at most so many bytes together. */
#define RUN_SPLICES_SIZE 256

/*
 * Returns the run that stored bytes stand for, which lies in them or in the buffer.  The result has
 * no data if a splice is damaged.
 */
extern XsBytes run_splices_apply(XsBytes stored, XsBuf *buffer);

/*
 * Returns what to store for a run in place of the stored bytes: those with more splices, in the
 * buffer, if that logs less and takes no more than "room" bytes, and otherwise the run itself.
 */
extern XsBytes run_splices_add(XsBytes stored, XsBytes run, size_t room, XsBuf *buffer);

#endif
