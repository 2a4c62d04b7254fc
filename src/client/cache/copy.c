/*
 * copy.c
 *	  Partial copies, stored as the server stores documents: runs of records under their fences.
 */
#include "client/cache/copy.h"

#include "core/xml/content.h"
#include "core/storage/draft.h"

/* About what SQLite and the key add to a record. */
#define RECORD_OVERHEAD 64

typedef struct Merging
{
	XsCopy base;
	Copy *copy;
} Merging;

static XsBuf
run_key(const Copy *copy, XsBytes fence)
{
	XsBuf key = cache_key(KIND_RUN, copy->document, NO_NUMBER, NO_NUMBER);

	xs_buf_add(&key, fence);
	return key;
}

static XsPage *
fetch_page(XsSource *source, XsBytes node)
{
	static const uint8_t empty_run[] = {XS_RUN_FORMAT};
	Copy *copy = (Copy *) source;
	XsBuf key = run_key(copy, node);
	size_t scope = key.len - node.len;
	Record record;

	if (copy->run_bytes == 0)
		return xs_page_make(XS_EMPTY, XS_LAST_FENCE, xs_bytes(empty_run, 1));
	if (!cache_seek(copy->cache, xs_buf_bytes(&key), scope, &record))
		cache_damaged("a run of nodes is missing");

	XsBytes low = field_bytes(&record.rest);
	XsPage *page =
		xs_page_make(low, xs_tail(xs_buf_bytes(&record.key), scope), field_bytes(&record.rest));

	xs_buf_free(&key);
	xs_buf_free(&record.key);
	xs_buf_free(&record.value);
	return page;
}

static void
renew_view(Copy *copy)
{
	copy->view = xs_view_make(&copy->source, true);
	copy->view->index.hashed = copy->hashed_index;
}

/* Returns whether a draft is so large that rebuilding the value index beats updating it. */
static bool
is_mostly_new(const Copy *copy, const XsView *draft)
{
	int64_t bytes = 0;

	for (XsPage *page = NULL; (page = xs_page_set_next(&draft->written, page));)
		bytes += (int64_t) page->run.len;
	return bytes > 4 * copy->run_bytes;
}

/* Stores the pages that a draft has written, in place of those that they replace. */
static void
save_draft(Copy *copy, XsView *draft)
{
	bool stored = copy->run_bytes > 0;

	draft->index.hashed = false;
	if (copy->hashed_index || is_mostly_new(copy, draft))
		xs_index_anew(draft);
	else
		xs_reindex(copy->view, draft);
	if (stored && cache_observer(copy->cache))
		cache_observer(copy->cache)->replacing_pages(copy, draft);
	for (XsPage *page = NULL; stored && (page = xs_page_set_next(&draft->replaced, page));)
	{
		XsPage *successor = xs_page_set_find(&draft->written, page->fence);

		copy->run_bytes -= (int64_t) page->run.len + RECORD_OVERHEAD;
		if (!xs_equal(successor->fence, page->fence))
			cache_delete(copy->cache, run_key(copy, page->fence));
	}
	for (XsPage *page = NULL; (page = xs_page_set_next(&draft->written, page));)
	{
		XsBuf value = {0};

		xs_poll();
		field_add(&value, page->low);
		field_add(&value, page->run);
		cache_put(copy->cache, run_key(copy, page->fence), &value);
		copy->run_bytes += (int64_t) page->run.len + RECORD_OVERHEAD;
	}
	xs_page_set_clear(&draft->written);
	xs_page_set_clear(&draft->replaced);
	xs_page_set_clear(&draft->cache);
	xs_page_set_clear(&copy->view->cache);
	copy->hashed_index = false;
	renew_view(copy);
	copy->edition = cache_digest(xs_cstring(text_unique()), 0);
}

int64_t
copy_size(const Copy *copy)
{
	int64_t size = copy->run_bytes;

	for (size_t i = 0; i < copy->entries.count; i++)
		size += copy->entries.items[i]->size + (int64_t) copy->entries.items[i]->query.len +
				2 * RECORD_OVERHEAD;
	return size;
}

int64_t
copy_stored_size(Cache *cache, const char *document)
{
	Record record;

	return cache_get(cache, cache_key(KIND_COPY, document, NO_NUMBER, NO_NUMBER), &record)
			   ? field_number(&record.rest)
			   : 0;
}

void
copy_save(const Copy *copy)
{
	const int64_t numbers[] = {copy_size(copy),	 copy->born,	  copy->ts,
							   copy->run_bytes,	 copy->exchanges, copy->last_number,
							   copy->doctype_ts, copy->last_id,	  (int64_t) copy->entries.count};
	XsBuf value = {0};

	xs_assert(!copy->is_excerpt);
	for (size_t i = 0; i < XS_COUNT(numbers); i++)
		xs_buf_varint(&value, numbers[i]);
	field_add(&value, copy->id_owner);
	xs_buf_varint(&value, copy->edition);
	field_add(&value, copy->set_id);
	field_add(&value, copy->set_members);
	xs_buf_varint(&value, copy->hashed_index);
	cache_put(copy->cache, cache_key(KIND_COPY, copy->document, NO_NUMBER, NO_NUMBER), &value);
}

void
entry_save(const CopyEntry *entry)
{
	const int64_t numbers[] = {entry->number, entry->used,		   entry->pinned, entry->live,
							   entry->since,  entry->subscription, entry->size,	  entry->digest};
	XsBuf value = {0};

	field_add(&value, entry->query);
	for (size_t i = 0; i < XS_COUNT(numbers); i++)
		xs_buf_varint(&value, numbers[i]);
	cache_put(entry->copy->cache,
			  cache_key(KIND_ENTRY, entry->copy->document, entry->number, NO_NUMBER), &value);
}

static CopyEntry *
add_entry(Copy *copy, XsBytes query)
{
	CopyEntry *entry = xs_alloc(sizeof(CopyEntry));

	*entry = (CopyEntry){.holding.xpath = query_compile(query), .copy = copy, .query = query};
	*XS_PUSH(copy->entries) = entry;
	xs_map_enter(&copy->by_query, query)->pointer = entry;
	return entry;
}

static void
load_entry(Copy *copy, XsBytes rest)
{
	CopyEntry *entry = add_entry(copy, field_bytes(&rest));

	entry->number = field_number(&rest);
	entry->used = field_number(&rest);
	entry->pinned = field_number(&rest);
	entry->live = field_number(&rest);
	entry->since = field_number(&rest);
	entry->subscription = field_number(&rest);
	entry->size = field_number(&rest);
	entry->digest = field_number(&rest);
}

/* Reads a copy without its entries, and sets *count to their number. */
static Copy *
load_fields(Cache *cache, const char *document, int64_t *count)
{
	Copy *copy = xs_alloc(sizeof(Copy));
	Record record;

	*copy = (Copy){.source = {fetch_page},
				   .cache = cache,
				   .id_owner = XS_EMPTY,
				   .set_id = XS_EMPTY,
				   .set_members = XS_EMPTY};
	copy->document = text_copy(xs_cstring(document));
	if (cache_get(cache, cache_key(KIND_COPY, document, NO_NUMBER, NO_NUMBER), &record))
	{
		field_number(&record.rest); /* its size */
		copy->born = field_number(&record.rest);
		copy->ts = field_number(&record.rest);
		copy->run_bytes = field_number(&record.rest);
		copy->exchanges = field_number(&record.rest);
		copy->last_number = field_number(&record.rest);
		copy->doctype_ts = field_number(&record.rest);
		copy->last_id = field_number(&record.rest);
		*count = field_number(&record.rest);
		copy->id_owner = field_bytes(&record.rest);
		copy->edition = record.rest.len ? field_number(&record.rest) : 0;
		copy->set_id = record.rest.len ? field_bytes(&record.rest) : XS_EMPTY;
		copy->set_members = record.rest.len ? field_bytes(&record.rest) : XS_EMPTY;
		copy->hashed_index = record.rest.len == 0 || field_number(&record.rest);
	}
	renew_view(copy);
	return copy;
}

Copy *
copy_load_some(Cache *cache, const char *document, const int64_t *numbers, size_t count)
{
	Copy *copy = load_fields(cache, document, &(int64_t){0});
	Record record;

	copy->is_excerpt = true;
	for (size_t i = 0; i < count; i++)
		if (cache_get(cache, cache_key(KIND_ENTRY, document, numbers[i], NO_NUMBER), &record))
			load_entry(copy, record.rest);
	return copy;
}

Copy *
copy_load(Cache *cache, const char *document)
{
	int64_t count = 0;
	Copy *copy = load_fields(cache, document, &count);
	XsBuf entries = cache_key(KIND_ENTRY, document, NO_NUMBER, NO_NUMBER);

	for (Record record = {0}; cache_next(cache, &entries, &record);)
		load_entry(copy, record.rest);
	if (count != (int64_t) copy->entries.count)
		cache_damaged("a cached query is missing");
	return copy;
}

void
copy_drop(Cache *cache, const char *document)
{
	static const RecordKind kinds[] = {KIND_COPY,	KIND_RUN,	  KIND_ENTRY,
									   KIND_ANSWER, KIND_STAGING, KIND_PART};

	for (size_t i = 0; i < XS_COUNT(kinds); i++)
		cache_delete_all(cache, cache_key(kinds[i], document, NO_NUMBER, NO_NUMBER));
}

CopyEntry *
copy_find(const Copy *copy, XsBytes query)
{
	XsMapValue *found = xs_map_find(&copy->by_query, query);

	return found ? found->pointer : NULL;
}

XsCopyEntry *
entry_read_answer(const CopyEntry *entry, XsBytes value)
{
	XsCopyEntry *answer = xs_zalloc(sizeof(XsCopyEntry));

	answer->type = xs_xpath_type(entry->holding.xpath);
	xs_buf_add(&answer->text, field_bytes(&value));
	xs_key_list_add_run(&answer->nodes, field_bytes(&value));
	return answer;
}

XsCopyEntry *
entry_answer(CopyEntry *entry)
{
	Record record;

	if (entry->answer)
		return entry->answer;
	if (!cache_get(entry->copy->cache,
				   cache_key(KIND_ANSWER, entry->copy->document, entry->number, NO_NUMBER),
				   &record) ||
		cache_digest(record.rest, 0) != entry->digest)
		cache_damaged("a cached answer is missing");
	entry->answer = entry_read_answer(entry, record.rest);
	xs_buf_free(&record.value);
	return entry->answer;
}

static void
save_answer(CopyEntry *entry)
{
	const XsCopyEntry *answer = entry->answer;
	XsRunWriter keys = {0};
	XsBuf value = {0};

	if (answer->type != xs_xpath_type(entry->holding.xpath))
		xs_bad_diff("an answer has another type than its query", XS_EMPTY);
	xs_run_begin(&keys);
	for (size_t i = 0; i < answer->nodes.count; i++)
		xs_run_add(&keys, &(XsRecord){answer->nodes.items[i], XS_INDEX, 0, XS_EMPTY});
	field_add(&value, xs_buf_bytes(&answer->text));
	field_add(&value, xs_buf_bytes(&keys.run));
	xs_buf_free(&keys.run);

	int64_t digest = cache_digest(xs_buf_bytes(&value), 0);

	if (digest != entry->digest)
	{
		if (cache_observer(entry->copy->cache))
			cache_observer(entry->copy->cache)->replacing_answer(entry);
		entry->digest = digest;
		entry->size = (int64_t) value.len;
		cache_put(entry->copy->cache,
				  cache_key(KIND_ANSWER, entry->copy->document, entry->number, NO_NUMBER), &value);
		entry_save(entry);
	}
	xs_buf_free(&value);
}

static const XsCopyEntry *
answer_of_holding(XsHolding *holding)
{
	return entry_answer((CopyEntry *) holding);
}

XsLocal
copy_local(Copy *copy)
{
	XsHolding **holdings = xs_alloc(copy->entries.count * sizeof(XsHolding *));

	for (size_t i = 0; i < copy->entries.count; i++)
		holdings[i] = &copy->entries.items[i]->holding;
	return (XsLocal){.copy = copy->view,
					 .draft = copy->view,
					 .holdings = holdings,
					 .holding_count = copy->entries.count,
					 .answer_of = answer_of_holding};
}

/*
 * Lists the answers of entries.  A NULL entry gets an empty answer, which is dropped after the
 * merge.
 */
static XsCopyList
answers_of(CopyEntry **entries, size_t count)
{
	XsCopyList list = {xs_alloc(count * sizeof(XsCopyEntry *)), count};

	for (size_t i = 0; i < count; i++)
		list.items[i] = entries[i] ? entry_answer(entries[i]) : xs_zalloc(sizeof(XsCopyEntry));
	return list;
}

static void
sweep(Copy *copy, XsView *draft)
{
	xs_sweep(&(XsCopy){.view = draft},
			 &(XsListed){.cached = answers_of(copy->entries.items, copy->entries.count)});
}

static CopyEntry *
add_new_entry(Copy *copy, XsBytes query)
{
	CopyEntry *entry = add_entry(copy, query);

	entry->number = ++copy->last_number;
	entry->since = copy->exchanges;
	entry->answer = xs_zalloc(sizeof(XsCopyEntry));
	return entry;
}

/* Writes what a long merge has done so far to the cache's transaction, to keep its memory small. */
static void
save_provisionally(XsCopy *merged)
{
	Copy *copy = ((Merging *) merged)->copy;

	copy->watcher = NULL;
	save_draft(copy, merged->view);
	merged->view = xs_draft_make(copy->view);
}

static void
merge_parts(XsCopy *merged, const XsListed *listed, const Listing *listing, XsBytes last)
{
	XsMerger *merger = xs_merge_begin(merged, listed, listing->added);

	for (int64_t i = 0; i < listing->earlier_count; i++)
	{
		XsBuf part = listing->earlier(listing->earlier_arg, i);

		xs_merge_part(merger, xs_buf_bytes(&part));
		xs_buf_free(&part);
	}
	xs_merge_part(merger, last);
	xs_merge_end(merger);
}

static void
merge_diff(Copy *copy, const Listing *listing, XsBytes diff, int64_t ts)
{
	Merging merging = {
		{xs_draft_make(copy->view), copy->born, copy->ts, &copy->own, save_provisionally}, copy};
	XS_ARRAY(CopyEntry *) cached = {0};

	for (size_t i = 0; i < listing->cached.count; i++)
		*XS_PUSH(cached) = listing->cached.items[i];
	for (size_t i = 0; i < listing->new_queries.count; i++)
	{
		CopyEntry *entry = add_new_entry(copy, listing->new_queries.items[i]);

		*XS_PUSH(cached) = entry;
	}

	XsListed listed = {answers_of(cached.items, cached.count),
					   answers_of(listing->reads.items, listing->reads.count),
					   listing->query.len ? add_new_entry(copy, listing->query)->answer : NULL};

	merge_parts(&merging.base, &listed, listing, diff);

	XsCopy merged = merging.base;

	if (merged.ts != ts)
		xs_bad_diff("its ts is not that of the reply", XS_EMPTY);
	if (listing->reads.count)
		sweep(copy, merged.view);
	if (merged.born != copy->born)
	{
		xs_draft_delete(merged.view, XS_DOCTYPE_KEY);
		copy->doctype_ts = 0;
	}
	else if (copy->watcher)
		copy->watcher->merged(copy->watcher, copy->view, merged.view);
	copy->born = merged.born;
	save_draft(copy, merged.view);
	for (size_t i = 0; i < copy->entries.count; i++)
		save_answer(copy->entries.items[i]);
}

void
copy_merge(Copy *copy, const Listing *listing, XsBytes diff, int64_t ts)
{
	if (cache_observer(copy->cache))
		cache_observer(copy->cache)->merging(copy, ts);
	if (diff.len)
		merge_diff(copy, listing, diff, ts);
	else if (listing->query.len || listing->new_queries.count)
		xs_bad_diff("it is missing", XS_EMPTY);
	copy->ts = ts;
	copy->exchanges++;
	copy_save(copy);
}

void
copy_name_set(Copy *copy, XsBytes set_id)
{
	XsBuf members = {0};

	for (size_t i = 0; set_id.len && i < copy->entries.count; i++)
		xs_buf_varint(&members, copy->entries.items[i]->number -
									(i ? copy->entries.items[i - 1]->number : 0));
	copy->set_id = xs_cstring(text_copy(set_id));
	copy->set_members = xs_buf_bytes(&members);
	copy_save(copy);
}

void
copy_evict(Copy *copy, CopyEntry *entry)
{
	xs_assert(entry->copy == copy);
	xs_assert(!entry->live);
	ARRAY_REMOVE(copy->entries, entry);
	xs_map_enter(&copy->by_query, entry->query)->pointer = NULL;
	cache_delete(copy->cache, cache_key(KIND_ENTRY, copy->document, entry->number, NO_NUMBER));
	cache_delete(copy->cache, cache_key(KIND_ANSWER, copy->document, entry->number, NO_NUMBER));
}

void
copy_sweep(Copy *copy)
{
	XsView *draft = xs_draft_make(copy->view);

	sweep(copy, draft);
	save_draft(copy, draft);
	copy_save(copy);
}

void
copy_set_prolog(Copy *copy, XsBytes prolog)
{
	XsView *draft = xs_draft_make(copy->view);
	XsArena arena = {0};
	XsContentSink ignored;
	XsBuf document = {0};
	XsBuf doctype = {0};

	xs_buf_add(&document, prolog);
	xs_buf_text(&document, "<_/>");
	xs_content_sink(&ignored, &arena);
	xs_parse(&(XsInput){xs_buf_bytes(&document), true, "DOCTYPE", 0, XS_BAD_DIFF, NULL},
			 &ignored.sink, &doctype);
	if (doctype.len)
		xs_draft_put(draft, &(XsRecord){XS_DOCTYPE_KEY, XS_META, 0, xs_buf_bytes(&doctype)});
	else
		xs_draft_delete(draft, XS_DOCTYPE_KEY);
	save_draft(copy, draft);
	copy->doctype_ts = copy->ts;
	copy_save(copy);
}
