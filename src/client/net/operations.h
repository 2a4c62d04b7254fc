/*
 * operations.h
 *	  The requests that a client can make of a server or a relay.
 *
 * A request is an operation and a JSON object of arguments.  Its reply is a JSON array of rows,
 * each an object.  Both follow the SQL function of the same name, with XML as strings; an absent
 * argument is null.  operations.c lists the arguments, and doc/reference/http.md the columns.
 *
 * A relay may add two conditions for the server.  With "owner", an operation that takes
 * "subscription" gives no row unless the name of the subscription's client starts with that.  With
 * "quota", an object of the arguments of check_quota(), an operation fails if it exceeds that.
 */
#ifndef NET_OPERATIONS_H
#define NET_OPERATIONS_H

#include <stdbool.h>

typedef enum Operation
{
	OP_QUERY,
	OP_STATUS_CHECK,
	OP_COMMIT,
	OP_COMMIT_STATUS,
	OP_PUT,
	OP_PROLOG,
	OP_HISTORY,
	OP_REGISTER,
	OP_SUBSCRIBE,
	OP_SUBSCRIBE_XPATH,
	OP_UNSUBSCRIBE,
	OP_POLL,
	OP_PULL_ROWS,
	OP_PULL_XPATH,
	OP_PRINCIPAL,
	OP_SYNC,
	OP_COMMIT_PATCH,
	OP_UPLOAD,
	OP_PUT_UPLOAD,
	OP_ACKNOWLEDGE,
	OP_SUBSCRIBE_NAMED,
	OP_PULL_ALL,
	OP_DESCRIBE,
	OP_DESCRIBE_TARGETS,
	OP_COMMIT_ROWS,
	OP_COMMIT_ROWS_STATUS,
	OP_SET_CONTEXT,
	OP_DROP_CLIENT,
	OP_EVALUATE,
	OP_DOCUMENTS,
	OP_VERSION,
	OP_COMPARE,
	OP_MERGE,
	OP_REVERT,
	OP_DROP,
	OP_SCHEMA,
	OPERATIONS
} Operation;

typedef struct OperationInfo
{
	const char *name; /* which is also its route at a relay */

	/*
	 * Its arguments, as name:type.  The types are string, integer, boolean, array and object, by
	 * their first letters; "l" is an array that differs from an empty one when it is absent, and
	 * "y" is any bytes, which HTTP carries as the body.  A capital means that the argument is
	 * required, and "x" that only a relay sets it.  The parameters of its SQL statement are the
	 * first of these, in this order.
	 */
	const char *signature;
	bool unrepeatable;	/* sending it a second time might do harm, even with the same arguments */
	bool commits;		/* only its sender may repeat it, since that counts its sendings */
	bool is_new;		/* a server or relay of 0.2.0 does not know it */
	bool gives_version; /* a reply without an age shows that the server was reached */
} OperationInfo;

extern const OperationInfo operations[OPERATIONS];

/* Returns the letter of an argument's type, in lower case, or 0 if there is no such argument. */
extern char operation_argument_type(Operation operation, const char *name);

/* Returns whether an operation has the argument "content", which may be any bytes. */
static inline bool
operation_has_content(Operation operation)
{
	return operation_argument_type(operation, "content") == 'y';
}

#endif
