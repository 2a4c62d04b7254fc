/*
 * recheck_xpath.c
 *	  The recheck of XPath subscriptions, and their paths in the trie.
 *
 * A commit leaves a mark in the change log only if its document has subscriptions, which it tests
 * while it holds the document's lock.  A writer that holds that lock when the checker consumes a
 * receipt may have made the test before the subscription existed, and left no mark.  So the topic
 * stays deferred until the checker has seen the document unlocked.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "core/storage/value_index.h"
#include "core/validation/downward.h"
#include "extension/subscriptions/checker/recheck_xpath.h"
#include "extension/subscriptions/log/capture.h"
#include "extension/pg/settings.h"
#include "extension/documents/access.h"
#include "extension/documents/policy.h"
#include "extension/subscriptions/identity/session.h"

/* With more ranges than this, a subscription is indexed by the names that it depends on. */
#define MAX_RANGES 64

/* With more probes than this, every subscription of the document is tested. */
#define MAX_PROBES 1000000

#define FAMILY_RANGES family_make(STEP_SELECTION, 0, LEVEL_EQUAL)
#define FAMILY_INTERVALS(level) family_make(STEP_SELECTION, UINT64CONST(1) << 63, level)
#define FAMILY_NAMES family_make(STEP_SELECTION, PG_UINT64_MAX, LEVEL_EQUAL)

typedef struct Probing
{
	Candidates *candidates;
	const Topic *topic;
	XsBytes document;
	Snapshot snapshot;
	XS_ARRAY(Probe) probes;
	XsKey previous;
	XsKeyList written;
	bool narrowed;
} Probing;

Entry *
xpath_subscription_entry(const Subscription *subscription)
{
	Bindings bindings = bindings_make(subscription->namespaces, subscription->variables);
	Entry *entry = palloc(sizeof(Entry));

	*entry = entry_for_query(xs_cstring(subscription->query), &bindings);
	return entry;
}

static TrieStep *
document_step(int64 topic, XsBytes name)
{
	return step_make(family_make(STEP_DOCUMENT, 0, 0), topic, 0,
					 pnstrdup((const char *) name.data, name.len), NULL);
}

static int64
range_key(XsBytes prefix, XsReach reach)
{
	return (int64) xs_hash(prefix, reach);
}

/* Returns the first bytes of an index key's name and value, as a number that sorts as they do. */
static int64
interval_key(XsBytes index_key)
{
	uint64 bits = 0;

	for (size_t i = 1; i <= sizeof(bits); i++)
		bits = bits << 8 | (i < index_key.len ? index_key.data[i] : 0);
	return (int64) (bits ^ UINT64CONST(1) << 63);
}

static TrieStep *
interval_step(const XsRange *interval)
{
	int64 low = interval_key(interval->from);
	int64 high = interval_key(interval->until);

	return step_make(FAMILY_INTERVALS(interval_level(low, high)), low, high,
					 "an interval of the value index", NULL);
}

static TrieStep *
range_step(const XsRange *range, int64 born)
{
	if (range->reach == XS_REACH_INTERVAL)
		return interval_step(range);

	static const char *const reaches[] = {"node ", "attributes of ", "children of ", "subtree of "};
	int64 key = range_key(range->prefix, range->reach);
	XsBuf label = {0};

	if (xs_key_valid(range->prefix))
	{
		xs_buf_text(&label, reaches[range->reach]);
		xs_id_write(&label, born, range->prefix);
	}
	else
		xs_buf_text(&label, "a range of the value index or the dictionary");
	xs_buf_byte(&label, 0);
	return step_make(FAMILY_RANGES, key, key, (const char *) label.data, NULL);
}

List *
xpath_subscription_paths(const Subscription *subscription, const Entry *entry, XsHistory *history)
{
	TrieStep *document =
		document_step(document_topic(subscription->document), subscription->document);
	XsFootprint footprint = {0};
	XsAnswer answer;
	List *paths = NIL;

	Assert(subscription_is_xpath(subscription));
	xs_xpath_bounds(entry->held.xpath, history->view, &footprint);
	if (footprint.ranges.count > 0)
	{
		List *path = list_make1(document);

		for (size_t i = 0; i < footprint.ranges.count; i++)
			path = lappend(path, interval_step(&footprint.ranges.items[i]));
		return list_make1(path);
	}
	xs_xpath_evaluate(entry->held.xpath, history->view, &footprint, &answer);
	for (size_t i = 0; i < answer.nodes.count && !footprint.everything; i++)
		xs_footprint_add(&footprint, answer.nodes.items[i].key, XS_REACH_ALL);
	if (!footprint.everything && footprint.ranges.count <= MAX_RANGES)
	{
		for (size_t i = 0; i < footprint.ranges.count; i++)
			paths = lappend(
				paths, list_make2(document, range_step(&footprint.ranges.items[i], history->born)));
		return paths;
	}

	XsNameBits name_bits = xs_xpath_name_bits(entry->held.xpath);

	for (uint32 bit = 0; bit < XS_BITS; bit++)
		if (xs_name_bits_has(&name_bits, bit))
			paths =
				lappend(paths, list_make2(document, step_make(FAMILY_NAMES, bit, bit,
															  psprintf("name bit %u", bit), NULL)));
	return paths;
}

static void
add_probe(Probing *probing, int64 key)
{
	*XS_PUSH(probing->probes) = (Probe){.key = key};
}

/*
 * Adds a probe for each range that contains a changed key.  Returns false once there are too many.
 */
static bool
probe_for_key(void *arg, XsBytes key)
{
	Probing *probing = arg;

	for (size_t len = probing->probes.count ? xs_common(key, xs_key(&probing->previous)) : 0;
		 len <= key.len; len++)
		add_probe(probing, range_key(xs_head(key, len), XS_REACH_ALL));
	add_probe(probing, range_key(key, XS_REACH_SELF));
	if (key.data[0] == XS_SPACE_NODES && key.len > 1)
	{
		XsBytes parent = xs_key_parent(key);

		add_probe(probing,
				  range_key(parent, key.data[parent.len] == XS_MARK_ATTRIBUTE ? XS_REACH_ATTRIBUTES
																			  : XS_REACH_CHILDREN));
	}
	xs_key_set(&probing->previous, key);
	xs_key_list_add(&probing->written, key);
	return probing->probes.count < MAX_PROBES;
}

/* Adds the owners of the paths that end at some matches. */
static void
add_owners(Probing *probing, Trie *trie, const List *matches)
{
	for (int i = 0; i < list_length(matches); i++)
	{
		List *leaves = trie_leaves(trie, ((Match *) list_nth(matches, i))->node, true);

		for (int j = 0; j < list_length(leaves); j++)
			candidates_enter(probing->candidates, ((Leaf *) list_nth(leaves, j))->owner);
	}
}

/* Adds the owners of the members of a family that the probes fall in, and drops the probes. */
static void
add_matching_candidates(Probing *probing, Trie *trie, int64 node, int64 family)
{
	add_owners(probing, trie,
			   probe_members(trie, node, family, probing->probes.items, probing->probes.count));
	probing->probes.count = 0;
}

/* Returns the first family of intervals below a node that has at least a level, or 0. */
static int64
next_interval_family(Trie *trie, int64 node, int level)
{
	TrieNode *member = trie_next_family(trie, node, FAMILY_INTERVALS(level));

	return member && member->step.family <= FAMILY_INTERVALS(LEVEL_WIDEST) ? member->step.family
																		   : 0;
}

/* Follows all paths of intervals below a node that have one of the sorted probes in each. */
static void
descend_intervals(Probing *probing, Trie *trie, int64 node)
{
	for (int64 family = next_interval_family(trie, node, 0); family != 0;
		 family = next_interval_family(trie, node, family_level(family) + 1))
	{
		List *matches =
			probe_members_sorted(trie, node, family, probing->probes.items, probing->probes.count);

		CHECK_FOR_INTERRUPTS();
		add_owners(probing, trie, matches);
		for (int i = 0; i < list_length(matches); i++)
			descend_intervals(probing, trie, ((Match *) list_nth(matches, i))->node);
	}
}

static void
probe_index_key(void *probing, XsBytes index_key)
{
	add_probe(probing, interval_key(index_key));
}

/* Adds a probe for each attribute of a node, if the view has it. */
static void
probe_attributes(Probing *probing, XsView *view, XsBytes node)
{
	XsIndexer indexer;
	XsIterator iterator;
	XsKey prefix;

	xs_key_set(&prefix, node);
	prefix.data[prefix.len++] = XS_MARK_ATTRIBUTE;
	xs_indexer_begin(&indexer, view, probe_index_key, probing);
	for (bool more = xs_iterator_open(&iterator, view, xs_key(&prefix)); more;
		 more = xs_iterator_next(&iterator))
		xs_indexer_add(&indexer, &iterator.record);
	xs_iterator_close(&iterator);
}

/*
 * Finds the candidates among the paths of intervals.  The written index keys are all that a
 * footprint needs.  The bounds of a query also need the attributes of the elements that were
 * written in, as far as those have not changed.  Returns false if there are too many probes.
 */
static bool
probe_intervals(Probing *probing, Trie *trie, int64 root, XsView *view)
{
	XsKeyList *written = &probing->written;

	if (next_interval_family(trie, root, 0) == 0)
		return true;
	xs_key_list_order(written, false);
	for (size_t i = 0; i < written->count && probing->probes.count < MAX_PROBES; i++)
	{
		XsBytes key = written->items[i];
		size_t seen = i > 0 ? xs_common(key, written->items[i - 1]) : 0;

		CHECK_FOR_INTERRUPTS();
		if (key.data[0] == XS_SPACE_INDEX)
			probe_index_key(probing, key);
		for (size_t end = 1; key.data[0] == XS_SPACE_NODES && end < key.len;)
			if ((end = xs_key_step(key, end)) > seen)
				probe_attributes(probing, view, xs_head(key, end));
	}
	if (probing->probes.count >= MAX_PROBES)
		return false;
	probes_sort(probing->probes.items, probing->probes.count);
	descend_intervals(probing, trie, root);
	return true;
}

/*
 * Tells whether the keys that were written since the topic's progress are enough to find the
 * candidates.  The namespace declarations on an answer's ancestors are part of the answer, but lie
 * in no footprint.  And the paths that were made before a conversion lead to the hashed index.
 */
static bool
keys_suffice(const Probing *probing, const Document *document, const XsPast *past)
{
	return !xs_name_bits_has(&past->written, XS_BIT_DECLARATIONS) &&
		   (document_index(document).hashed || probing->topic->progress > document->ordered_since);
}

/* Finds the candidates for the keys that changed, or gives up. */
static void
probe_changes(void *arg)
{
	Probing *probing = arg;
	Store *store = store_open();
	Document *document = document_find(store, probing->snapshot, probing->document);
	DocumentVersions *versions = document ? versions_open(document, probing->snapshot) : NULL;
	XsHistory *history = versions ? &versions->history : NULL;
	XsPast *past = history && probing->topic->progress <= history->ts
					   ? history->past(history, probing->topic->progress)
					   : NULL;
	Trie *trie = trie_open(store, SnapshotSelf, NULL);
	TrieNode *root =
		trie_find(trie, TRIE_DOCUMENTS, document_step(probing->topic->id, probing->document));

	probing->narrowed =
		past && (past->same || (keys_suffice(probing, document, past) &&
								versions_written_keys(versions, past, probe_for_key, probing)));
	if (probing->narrowed && !past->same && root)
	{
		add_matching_candidates(probing, trie, root->id, FAMILY_RANGES);
		for (uint32 bit = 0; bit < XS_BITS; bit++)
			if (xs_name_bits_has(&past->written, bit))
				add_probe(probing, bit);
		add_matching_candidates(probing, trie, root->id, FAMILY_NAMES);
		probing->narrowed = probe_intervals(probing, trie, root->id, history->view);
	}
	store_close_without_waiting(store);
}

bool
xpath_find_candidates(Candidates *candidates, const Topic *topic, XsBytes document,
					  Snapshot snapshot)
{
	Probing *probing = palloc0(sizeof(Probing));

	*probing = (Probing){.candidates = candidates, topic, document, snapshot};
	return settings_optimize &&
		   guard_run(&(Guard){.brief_lock_wait = true}, probe_changes, probing) &&
		   probing->narrowed;
}

/* Returns a hash of a document's identity and of who may read it. */
static int64
fingerprint_of(const Document *document)
{
	List *roles = list_concat_copy(document->readers, document->writers);
	List *policies = policies_of(document->store, document->snapshot, document->owner);
	XsBuf rights = {0};

	hash_add(&rights, document->id);
	hash_add(&rights, document->owner);
	for (int i = 0; i < list_length(roles); i++)
		hash_add(&rights, list_nth_oid(roles, i));
	for (int i = 0; i < list_length(policies); i++)
	{
		const Policy *policy = list_nth(policies, i);

		if (!policy_covers(policy, document))
			continue;
		hash_add(&rights, policy->grantee);
		hash_add_text(&rights, policy->condition.function ? policy->condition.schema : "");
		hash_add_text(&rights, policy->condition.function ? policy->condition.function : "");
	}
	return secret_name(xs_buf_bytes(&rights));
}

/*
 * Returns true if nobody is writing a document, or has done so since the snapshot.  The lock is
 * tested first, so that a writer which has just released it shows in the later snapshot.
 */
static bool
has_no_writer(Document *document, Snapshot snapshot, int64 ts)
{
	if (document_is_locked(document, snapshot))
		return false;

	Snapshot latest = store_latest_snapshot(document->store);
	Document *now = document_find(document->store, latest, document->name);

	return now && ItemPointerEquals(&now->tid, &document->tid) &&
		   commit_log_newest(now, latest).ts == ts;
}

/*
 * Returns a subscription's document, or raises an error if its owner may not read that under the
 * settings of the last pull.  The condition of a policy brings the rest of a sandbox with it.
 */
static Document *
open_as_subscriber(Store *store, Snapshot snapshot, const RecheckItem *item)
{
	Document *document =
		access_document(store, snapshot, item->subscription->document, ACCESS_NONE);
	Oid user;
	int security;

	GetUserIdAndSecContext(&user, &security);
	SetUserIdAndSecContext(item->subscription->spec.owner, security | SECURITY_LOCAL_USERID_CHANGE);
	if (!access_is_granted(document, ACCESS_READ))
	{
		int nesting = NewGUCNestLevel();

		session_assume(item->status.cursor_state.settings);
		access_require(document, ACCESS_READ);
		AtEOXact_GUC(false, nesting);
	}
	SetUserIdAndSecContext(user, security);
	return document;
}

static void
recheck_item(const RecheckBatch *batch, RecheckItem *item)
{
	SubscriptionStatus *status = &item->status;
	const Subscription *subscription = item->subscription;
	Store *store = store_open();
	Snapshot snapshot = batch->recheck->snapshot;
	Document *document = open_as_subscriber(store, snapshot, item);
	XsHistory *history = &versions_open(document, snapshot)->history;
	Entry *entry = xpath_subscription_entry(subscription);

	entry->held.ts = status->cursor_state.ts;
	xs_read_check(&entry->held, history);
	if (entry->held.stale)
		status->reason = entry->held.expired ? REASON_EXPIRED : REASON_CHANGED;
	else if (batch->recheck->for_checker)
	{
		item->paths = xpath_subscription_paths(subscription, entry, history);
		item->has_paths = true;
	}
	store_close(store);
}

void
recheck_xpath(void *arg)
{
	RecheckBatch *batch = arg;
	Snapshot snapshot = batch->recheck->snapshot;
	Store *store = store_open();
	Document *document = access_document(store, snapshot, batch->sample->document, ACCESS_NONE);
	MemoryContext outer = CurrentMemoryContext;
	MemoryContext each = AllocSetContextCreate(outer, "xmlsync answer", ALLOCSET_DEFAULT_SIZES);

	batch->found.fingerprint = fingerprint_of(document);
	batch->found.progress = commit_log_newest(document, snapshot).ts;
	batch->found.status =
		!batch->recheck->for_checker || has_no_writer(document, snapshot, batch->found.progress)
			? TOPIC_DOCUMENT
			: TOPIC_DEFERRED;
	store_close(store);
	batch->opened = true;
	for (; batch->next < batch->count; batch->next++)
	{
		RecheckItem *item = &batch->items[batch->next];

		if (item->status.reason || !recheck_admit(batch, item))
			continue;
		MemoryContextSwitchTo(each);
		recheck_item(batch, item);
		MemoryContextSwitchTo(outer);
		item->paths = paths_copy(item->paths);
		MemoryContextReset(each);
	}
}

static void
on_document_change(const Document *document)
{
	if (!OidIsValid(store_table_oid(TABLE_CHANGE)))
		return;

	int64 topic = document_topic(document->name);

	if (subscription_exists_for(document->store, topic))
		capture_mark(document->store, MARK_DOCUMENT, xs_bytes(&topic, sizeof(topic)));
}

static void
fill_entry(Entry *entry, int64 id, XsBytes document)
{
	Store *store = store_open();
	Subscription *subscription =
		subscription_require(store, store_transaction_snapshot(store), id, false);

	store_close_without_waiting(store);
	if (!subscription_is_xpath(subscription) || !xs_equal(subscription->document, document))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("subscription " INT64_FORMAT " is not to document \"%.*s\"", id,
					   XS_QUOTE(document)));
	entry->text = xs_cstring(subscription->query);
	entry->bindings = bindings_make(subscription->namespaces, subscription->variables);
}

void
xpath_subscriptions_install(void)
{
	document_change_hook = on_document_change;
	entries_subscription_hook = fill_entry;
}
