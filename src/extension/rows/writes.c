/*
 * writes.c
 *	  Inserts, updates, deletes and calls.
 *
 * An update or delete has "was" in its WHERE clause.  So if it has to wait for a plain writer of
 * its row, the server tests "was" again on what that writer left.  Only when the statement has
 * written no row does a second look find out why.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "utils/snapmgr.h"

#include "core/base/map.h"
#include "extension/rows/key.h"
#include "extension/rows/statement.h"
#include "extension/rows/value.h"
#include "extension/rows/writes.h"
#include "extension/subscriptions/sql/sandbox.h"

/* A write in one attempt. */
typedef struct Step
{
	const RowWrite *write;
	const Target *target; /* NULL for a call */
	const Callee *callee;
	List *returning;	 /* the target's columns that are wanted back, as integers */
	JsonbValue row;		 /* an object with those, a function's result, or null */
	JsonbValue returned; /* its element of the verdict's "returned" */
} Step;

struct Writes
{
	Attempt *attempt;
	int count;
	Step steps[];
};

static const Target *
find_target(XsMap *targets, const RowWrite *write, const char *schema)
{
	XsMapValue *known = xs_map_enter(targets, xs_cstring(write->name));

	if (known->pointer == NULL)
		known->pointer = target_find(write->name, schema);
	return known->pointer;
}

static void
check_columns(const Target *target, const List *members)
{
	for (int i = 0; i < list_length(members); i++)
		target_column(target, ((Member *) list_nth(members, i))->key);
}

static Step
resolve(XsMap *targets, const RowWrite *write, const char *schema)
{
	Step step = {.write = write, .row.type = jbvNull, .returned.type = jbvNull};

	if (write->kind == WRITE_CALL)
	{
		step.callee = target_find_function(write->name, schema, write->values);
		return step;
	}
	step.target = find_target(targets, write, schema);
	check_columns(step.target, write->values);
	check_columns(step.target, write->add);
	check_columns(step.target, write->key);
	check_columns(step.target, write->was);
	step.returning = list_copy(step.target->primary_key);
	for (int i = 0; i < list_length(write->wanted); i++)
		step.returning = list_append_unique_int(
			step.returning, target_column(step.target, list_nth(write->wanted, i))->attnum);
	return step;
}

Writes *
writes_prepare(Attempt *attempt)
{
	const RowRequest *request = attempt->request;
	Writes *writes = palloc(sizeof(Writes) + list_length(request->writes) * sizeof(Step));
	XsMap targets = {0};

	*writes = (Writes){attempt, list_length(request->writes)};
	attempt->malformed = true;
	for (int i = 0; i < writes->count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		attempt->write = i + 1;
		writes->steps[i] = resolve(&targets, list_nth(request->writes, i), request->schema);
	}
	attempt->malformed = false;
	for (const Step *step = writes->steps; step < writes->steps + writes->count; step++)
	{
		CHECK_FOR_INTERRUPTS();
		attempt->write = step->write->number;
		if (step->target && OidIsValid(step->target->table))
			predicate_locks_write_table(attempt->locks, step->target->table);
		if (step->write->key && !step->write->key_is_late)
			key_want_locks(attempt->locks, step->write, step->target);
	}
	attempt->write = 0;
	return writes;
}

/* Fills in the values that a write takes from earlier writes of this request. */
static void
follow_references(const Writes *writes, const RowWrite *write)
{
	for (int i = 0; i < list_length(write->references); i++)
	{
		const Reference *reference = list_nth(write->references, i);

		if (reference->request)
			continue;

		JsonbContainer *row = json_container(&writes->steps[reference->write - 1].row);

		if (row == NULL || !JsonContainerIsObject(row) ||
			!json_look_up(row, xs_cstring(reference->column), &reference->member->value))
			ereport(ERROR, errcode(ERRCODE_NO_DATA_FOUND),
					errmsg("write %d made no row with a column \"%s\" that the caller may read",
						   reference->write, reference->column));
	}
}

/* Runs a step's INSERT, UPDATE or DELETE, keeps the row, and returns how many it has written. */
static uint64
execute(Step *step, Snapshot snapshot)
{
	List *rows;
	uint64 count = statement_run(statement_for_write(step->write, step->target, step->returning),
								 snapshot, &rows);
	int key_columns = list_length(step->target->primary_key);

	if (rows && step->write->wanted)
		step->row = value_json_object(linitial(rows));
	if (rows && key_columns > 0)
		step->returned = value_json_object(list_truncate(linitial(rows), key_columns));
	return count;
}

static void
execute_insert(void *step)
{
	execute(step, GetTransactionSnapshot());
}

/*
 * A policy may let the user insert a row and not read it, and then RETURNING is an error.  That is
 * rare, so only after it has spoilt an attempt does each insert get a subtransaction of its own.
 */
static void
run_insert(Attempt *attempt, Step *step)
{
	Guard guard = {.keep = true};

	if (attempt->careful && step->returning)
	{
		if (guard_run(&guard, execute_insert, step))
			return;
		if (guard.error->sqlerrcode != ERRCODE_INSUFFICIENT_PRIVILEGE)
			ReThrowError(guard.error);
		step->returning = NIL;
	}
	execute_insert(step);
}

static void
run_call(Step *step)
{
	List *rows;
	List *results = NIL;

	statement_run(statement_for_call(step->write, step->callee), GetTransactionSnapshot(), &rows);
	for (int i = 0; i < list_length(rows); i++)
		results = lappend(results, linitial(list_nth(rows, i)));
	step->returned = step->callee->returns_set ? value_json_array(results)
											   : ((Member *) linitial(results))->value;
	step->row = step->returned;
}

static bool
refuse(Attempt *attempt, const char *reason, const List *detail)
{
	attempt->verdict = (RowVerdict){.reason = reason, .failed = attempt->write};
	if (detail)
	{
		JsonbValue object = value_json_object(detail);

		attempt->verdict.detail = JsonbValueToJsonb(&object);
	}
	return false;
}

/* Returns whether two looks give the same refusal, or the same version of a row to write. */
static bool
same_outcome(const KeyMatch *a, const KeyMatch *b)
{
	if (a->rows != 1 || b->rows != 1)
		return a->rows == b->rows;
	return a->was_holds == b->was_holds &&
		   (!a->was_holds || memcmp(&a->tid, &b->tid, sizeof(a->tid)) == 0);
}

/*
 * Returns whether the key finds one row for which "was" holds, leaving aside this transaction's
 * writes from the snapshot's command on.  If not, sets the verdict.  The verdict goes by what is
 * committed now, so it cannot be given in a transaction whose snapshot shows something else.
 */
static bool
check_key(Attempt *attempt, const Step *step, Snapshot snapshot, KeyMatch *match)
{
	Snapshot latest = attempt_snapshot_before(snapshot->curcid);

	*match = key_find(step->write, step->target, latest);
	UnregisterSnapshot(latest);
	if (IsolationUsesXactSnapshot())
	{
		KeyMatch seen = key_find(step->write, step->target, snapshot);

		if (!same_outcome(match, &seen))
			attempt_snapshot_too_old();
	}
	if (match->rows != 1)
		return refuse(attempt, match->rows ? "target_ambiguous" : "target_missing", NIL);
	return match->was_holds || refuse(attempt, "conflict", match->present);
}

/*
 * Explains an update or delete that has written no row.  If its row is there and nobody else has
 * touched it, a trigger or rule has skipped the write or done something else instead, as it would
 * have for the caller's own statement.  Otherwise the row has changed back, or been replaced.
 */
static bool
explain_no_row(Attempt *attempt, const Step *step, Snapshot snapshot)
{
	KeyMatch now;

	if (!check_key(attempt, step, snapshot, &now))
		return false;

	KeyMatch then = key_find(step->write, step->target, snapshot);

	attempt->repeat = !same_outcome(&now, &then);
	return !attempt->repeat;
}

/*
 * Returns whether a key must be looked up before its write.  One that finds a million rows would
 * write them all first.  And the server notices that an old snapshot hides a change only in a row
 * that it writes: not in a view's other tables, nor where a trigger or rule does the writing.
 */
static bool
needs_check_first(const Step *step)
{
	return !target_key_is_unique(step->target, step->write->key) ||
		   (IsolationUsesXactSnapshot() && (step->target->reads_more || step->target->indirect));
}

static bool
change_row(Attempt *attempt, Step *step, Snapshot snapshot)
{
	KeyMatch match;

	if (needs_check_first(step) && !check_key(attempt, step, snapshot, &match))
		return false;

	uint64 count = execute(step, snapshot);

	if (count > 1 && !step->target->indirect)
		return refuse(attempt, "target_ambiguous", NIL);
	if (count == 0)
		return explain_no_row(attempt, step, snapshot);

	/* The statement of a trigger or rule does not test "was" after it has waited for the row. */
	return !step->target->indirect || step->write->was == NIL ||
		   check_key(attempt, step, snapshot, &match);
}

static bool
run_change(Attempt *attempt, Step *step)
{
	if (step->write->key_is_late)
	{
		key_want_locks(attempt->locks, step->write, step->target);
		attempt->repeat = !predicate_locks_acquire(attempt->locks, attempt->may_wait);
		if (attempt->repeat)
			return false;
	}

	/* The transaction's own snapshot would advance to show the write.  A copy does not. */
	PushCopiedSnapshot(GetTransactionSnapshot());

	Snapshot snapshot = RegisterSnapshot(GetActiveSnapshot());

	PopActiveSnapshot();

	bool done = change_row(attempt, step, snapshot);

	UnregisterSnapshot(snapshot);
	return done;
}

bool
writes_run(Writes *writes)
{
	Attempt *attempt = writes->attempt;
	List *returned = NIL;

	for (Step *step = writes->steps; step < writes->steps + writes->count; step++)
	{
		attempt->write = step->write->number;
		follow_references(writes, step->write);
		if (step->write->kind == WRITE_CALL)
			run_call(step);
		else if (step->write->kind == WRITE_INSERT)
			run_insert(attempt, step);
		else if (!run_change(attempt, step))
			return false;
		returned = value_add_member(returned, NULL, step->returned);
		CommandCounterIncrement();
	}

	JsonbValue array = value_json_array(returned);

	attempt->write = 0;
	attempt->verdict.returned = JsonbValueToJsonb(&array);
	return true;
}
