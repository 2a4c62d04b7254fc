/*
 * policy.h
 *	  Policies: rules that give a role access to those of an owner's documents whose names match a
 *	  pattern, while a condition holds.
 */
#ifndef DOCUMENTS_POLICY_H
#define DOCUMENTS_POLICY_H

#include "extension/documents/store/document.h"

/* The function that a policy calls.  It is stored by name, so that a dump can restore it. */
typedef struct PolicyCondition
{
	char *schema;
	char *function;	   /* NULL if the policy has no condition */
	Oid author;		   /* the function's owner when the policy was defined */
	char *search_path; /* the definer's */
} PolicyCondition;

typedef struct Policy
{
	ItemPointerData tid;
	Oid owner;
	Oid grantee;
	bool writes;
	char *name;
	Datum documents; /* a pattern for LIKE */
	PolicyCondition condition;
} Policy;

/* Returns the policies of an owner, as a list of Policy. */
extern List *policies_of(Store *store, Snapshot snapshot, Oid owner);

/* Returns whether a document belongs to a policy's owner, and has a name that matches. */
extern bool policy_covers(const Policy *policy, const Document *document);

/* Stores a policy.  The caller has locked its name, and removed any policy of that name. */
extern void policy_add(Store *store, const Policy *policy);

/*
 * Locks the name of one of the current user's policies until policy_unlock(), and deletes the
 * policy that has it.  Returns that policy, or NULL.
 */
extern Policy *policy_lock_and_remove(Store *store, XsBytes name);

/* Releases the lock on a name. */
extern void policy_unlock(XsBytes name);

/* condition.c runs a user's function as the policy's owner, in another role's session. */

/*
 * Describes a function as a condition of the current user, or raises an error if it cannot be one.
 */
extern PolicyCondition condition_make(Oid function);

/*
 * Returns whether a policy's condition is true of a document under a snapshot.  A condition that
 * raises an error is not true, and *failure then gets the message.
 */
extern bool condition_holds(const Policy *policy, XsBytes document, Snapshot snapshot,
							const char **failure);

#endif
