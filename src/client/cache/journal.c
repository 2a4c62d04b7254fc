/*
 * journal.c
 *	  Stores transactions and their steps as records.
 *
 * The journal's record counts its transactions, and a transaction's record counts its steps, so a
 * record that goes missing is noticed.
 */
#include "client/cache/journal.h"

#define MAX_STEPS XS_MAX_OPERATIONS

/* When no transaction waits, the list of commits is cut to about this size. */
#define KEPT_COMMITS_BYTES 512

static void
save_header(const Journal *journal)
{
	XsBuf value = {0};

	xs_buf_varint(&value, journal->last_number);
	xs_buf_varint(&value, journal->transactions.count);
	field_add(&value, xs_buf_bytes(&journal->commits));
	cache_put(journal->cache, cache_key(KIND_JOURNAL, journal->document, NO_NUMBER, NO_NUMBER),
			  &value);
}

void
journal_save_step(const Journal *journal, const Transaction *transaction, size_t index)
{
	xs_assert(index < transaction->steps.count);
	const Step *step = &transaction->steps.items[index];
	const XsBytes texts[] = {step->query, step->operation, step->seen.text, step->seen.places,
							 step->now};
	XsBuf value = {0};

	for (size_t i = 0; i < XS_COUNT(texts); i++)
		field_add(&value, texts[i]);
	xs_buf_varint(&value, step->seen.digest);
	xs_buf_varint(&value, step->differs);
	field_add(&value, step->shortcut);
	field_add(&value, step->origins);
	field_add(&value, step->removed);
	cache_put(journal->cache,
			  cache_key(KIND_STEP, journal->document, transaction->number, (int64_t) index),
			  &value);
}

void
journal_save(Journal *journal, const Transaction *transaction)
{
	const int64_t numbers[] = {transaction->number, transaction->state,
							   transaction->scoped, transaction->requests,
							   transaction->ts,		(int64_t) transaction->steps.count};
	const XsBytes texts[] = {transaction->name, transaction->reason, transaction->sender,
							 transaction->writes, transaction->reads};
	XsBuf value = {0};

	for (size_t i = 0; i < XS_COUNT(numbers); i++)
		xs_buf_varint(&value, numbers[i]);
	for (size_t i = 0; i < XS_COUNT(texts); i++)
		field_add(&value, texts[i]);
	xs_buf_varint(&value, transaction->refusals);
	xs_buf_varint(&value, transaction->sendings);
	xs_buf_varint(&value, transaction->decided_ts);
	field_add(&value, transaction->spliced);
	field_add(&value, transaction->own);
	field_add(&value, transaction->detail);
	field_add(&value, xs_buf_bytes(&transaction->choices));
	cache_put(journal->cache,
			  cache_key(KIND_TRANSACTION, journal->document, transaction->number, NO_NUMBER),
			  &value);
	for (size_t i = 0; transaction->state == STATE_REFUSED && i < transaction->steps.count; i++)
		journal_save_step(journal, transaction, i);
}

static void
append(Transaction *transaction, const Step *step)
{
	*XS_PUSH(transaction->steps) = *step;
	if (step->operation.len)
	{
		transaction->edit_count++;
		transaction->after_edits = transaction->steps.count;
	}
	else
		xs_map_enter(&transaction->last_reads, step->query)->number = transaction->steps.count;
}

static void
load_step(Transaction *transaction, XsBytes rest)
{
	Step step;

	step.query = field_bytes(&rest);
	step.operation = field_bytes(&rest);
	step.seen.text = field_bytes(&rest);
	step.seen.places = field_bytes(&rest);
	step.now = field_bytes(&rest);
	step.seen.digest = field_number(&rest);
	step.differs = field_number(&rest);
	step.shortcut = rest.len ? field_bytes(&rest) : XS_EMPTY;
	step.origins = rest.len ? field_bytes(&rest) : XS_EMPTY;
	step.removed = rest.len ? field_bytes(&rest) : XS_EMPTY;
	append(transaction, &step);
}

/* Format 1 has none of these fields.  A request that it has sent may have left any number of times.
 */
static void
load_later_fields(Transaction *transaction, XsBytes rest)
{
	bool sent = transaction->state == STATE_SENT;

	transaction->refusals = rest.len ? field_number(&rest) : transaction->requests - sent;
	transaction->sendings = rest.len ? field_number(&rest) : 2;
	transaction->decided_ts = rest.len ? field_number(&rest) : 0;
	transaction->spliced = rest.len ? field_bytes(&rest) : XS_EMPTY;
	transaction->own = rest.len ? field_bytes(&rest) : XS_EMPTY;
	transaction->detail = rest.len ? field_bytes(&rest) : XS_EMPTY;
	xs_buf_add(&transaction->choices, rest.len ? field_bytes(&rest) : XS_EMPTY);
}

static void
load_transaction(Journal *journal, XsBytes rest)
{
	Transaction *transaction = *XS_PUSH(journal->transactions) = xs_zalloc(sizeof(Transaction));

	transaction->journal = journal;
	transaction->number = field_number(&rest);
	transaction->state = (TransactionState) field_number(&rest);
	transaction->scoped = field_number(&rest);
	transaction->requests = field_number(&rest);
	transaction->ts = field_number(&rest);

	int64_t count = field_number(&rest);
	XsBuf steps = cache_key(KIND_STEP, journal->document, transaction->number, NO_NUMBER);

	transaction->name = field_bytes(&rest);
	transaction->reason = field_bytes(&rest);
	transaction->sender = field_bytes(&rest);
	transaction->writes = field_bytes(&rest);
	transaction->reads = field_bytes(&rest);
	load_later_fields(transaction, rest);
	if ((unsigned) transaction->state > STATE_COMMITTED)
		cache_damaged("a transaction has no known state");
	for (Record record = {0}; cache_next(journal->cache, &steps, &record);)
		load_step(transaction, record.rest);
	if (count != (int64_t) transaction->steps.count)
		cache_damaged("a step of a transaction is missing");
}

Journal *
journal_load(Cache *cache, const char *document)
{
	Journal *journal = xs_alloc(sizeof(Journal));
	XsBuf transactions = cache_key(KIND_TRANSACTION, document, NO_NUMBER, NO_NUMBER);
	int64_t count = 0;
	Record record;

	*journal = (Journal){.cache = cache, .document = text_copy(xs_cstring(document))};
	if (cache_get(cache, cache_key(KIND_JOURNAL, document, NO_NUMBER, NO_NUMBER), &record))
	{
		journal->last_number = field_number(&record.rest);
		count = field_number(&record.rest);
		xs_buf_add(&journal->commits, field_bytes(&record.rest));
	}
	for (record = (Record){0}; cache_next(cache, &transactions, &record);)
		load_transaction(journal, record.rest);
	if (count != (int64_t) journal->transactions.count)
		cache_damaged("a transaction is missing");
	return journal;
}

Transaction *
journal_first(const Journal *journal, TransactionState state)
{
	size_t count = journal->transactions.count;

	for (size_t i = state == STATE_OPEN && count ? count - 1 : 0; i < count; i++)
		if (journal->transactions.items[i]->state == state)
			return journal->transactions.items[i];
	return NULL;
}

Transaction *
journal_find(const Journal *journal, int64_t number)
{
	for (size_t i = 0; i < journal->transactions.count; i++)
		if (journal->transactions.items[i]->number == number)
			return journal->transactions.items[i];
	return NULL;
}

Transaction *
journal_open(Journal *journal, bool scoped)
{
	Transaction *transaction = journal_first(journal, STATE_OPEN);

	if (transaction)
		return transaction;
	transaction = *XS_PUSH(journal->transactions) = xs_alloc(sizeof(Transaction));
	*transaction = (Transaction){
		.number = ++journal->last_number, .scoped = scoped, .name = xs_cstring(text_unique())};
	transaction->journal = journal;
	journal_save(journal, transaction);
	save_header(journal);
	return transaction;
}

void
journal_remove(Journal *journal, Transaction *transaction)
{
	ARRAY_REMOVE(journal->transactions, transaction);
	cache_delete(journal->cache,
				 cache_key(KIND_TRANSACTION, journal->document, transaction->number, NO_NUMBER));
	cache_delete_all(journal->cache,
					 cache_key(KIND_STEP, journal->document, transaction->number, NO_NUMBER));
	save_header(journal);
}

void
journal_keep_only(Journal *journal, Transaction *transaction, const Step *steps, size_t count)
{
	xs_assert(transaction->state == STATE_REFUSED);
	if (count == 0)
	{
		journal_remove(journal, transaction);
		return;
	}
	cache_delete_all(journal->cache,
					 cache_key(KIND_STEP, journal->document, transaction->number, NO_NUMBER));
	transaction->steps.count = transaction->edit_count = transaction->choices.len = 0;
	for (size_t i = 0; i < count; i++)
		append(transaction, &steps[i]);
	journal_save(journal, transaction);
}

static void
trim_commits(XsBuf *commits)
{
	XsBytes rest = xs_buf_bytes(commits);

	while (rest.len > KEPT_COMMITS_BYTES)
	{
		field_number(&rest);
		field_number(&rest);
	}
	memmove(commits->data, rest.data, rest.len);
	commits->len = rest.len;
}

void
journal_commit(Journal *journal, Transaction *transaction, int64_t ts)
{
	bool others_wait = false;

	xs_assert(transaction->state == STATE_COMMITTED || transaction->edit_count == 0);
	xs_buf_varint(&journal->commits, transaction->number);
	xs_buf_varint(&journal->commits, ts);
	for (size_t i = journal->transactions.count; i-- > 0 && !others_wait;)
		others_wait = journal->transactions.items[i] != transaction &&
					  transaction_pending(journal->transactions.items[i]);
	if (!others_wait)
		trim_commits(&journal->commits);
	journal_remove(journal, transaction);
}

void
journal_retire(Journal *journal, int64_t ts)
{
	for (size_t i = 0; i < journal->transactions.count;)
	{
		Transaction *transaction = journal->transactions.items[i];

		if (transaction->state == STATE_COMMITTED && transaction->decided_ts <= ts)
			journal_commit(journal, transaction, transaction->decided_ts);
		else
			i++;
	}
}

int64_t
journal_decided_ts(const Journal *journal)
{
	int64_t ts = 0;

	for (size_t i = 0; i < journal->transactions.count; i++)
		ts = XS_MAX(ts, journal->transactions.items[i]->decided_ts);
	return ts;
}

int64_t
journal_commit_ts(const Journal *journal, int64_t number)
{
	for (XsBytes rest = xs_buf_bytes(&journal->commits); rest.len;)
	{
		bool found = field_number(&rest) == number;
		int64_t ts = field_number(&rest);

		if (found)
			return ts;
	}
	return 0;
}

void
journal_add(Journal *journal, Transaction *transaction, const Step *step)
{
	xs_assert(transaction->state == STATE_OPEN);
	if (transaction->steps.count == MAX_STEPS)
		fail(XMLSYNC_LIMIT,
			 "the transaction exceeds the limit of %d reads and edits: commit or discard it",
			 MAX_STEPS);

	/*
	 * The name is drawn again at the first edit.  Otherwise two copies of the cache file could send
	 * different edits under one request id.
	 */
	if (step->operation.len && transaction->edit_count == 0)
		transaction->name = xs_cstring(text_unique());
	append(transaction, step);
	journal_save_step(journal, transaction, transaction->steps.count - 1);
	journal_save(journal, transaction);
}

void
journal_add_read(Journal *journal, Transaction *transaction, const Step *step, bool supersedes)
{
	XsMapValue *last = xs_map_find(&transaction->last_reads, step->query);
	Step *earlier = last && last->number > transaction->after_edits
						? &transaction->steps.items[last->number - 1]
						: NULL;

	xs_assert(transaction->state == STATE_OPEN);
	xs_assert(step->operation.len == 0);
	if (earlier && observed_same(&earlier->seen, &step->seen))
		return;
	if (earlier && supersedes)
	{
		*earlier = *step;
		journal_save_step(journal, transaction, last->number - 1);
	}
	else
		journal_add(journal, transaction, step);
}
