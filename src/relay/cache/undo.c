/*
 * undo.c
 *	  The undo records of a relay's copies.
 *
 * The key of an undo record is the version that the copy last left, and a step.  Step 0 has the
 * number of the copy's newest entry at that version.  Each further step has pages, or an answer, as
 * they were before one change.
 *
 * To find the page that held a node's key at some version, read the records from that version
 * onwards, and take the first saved page that covers the key.  If there is none, the page has not
 * changed, and the present one is right.  A fetch, however large, replaces few pages.
 */
#include "relay/cache/undo.h"

#include <stdlib.h>

#include "core/storage/draft.h"

#define LEAST_UNDO_BYTES (256 * 1024)
#define RECORD_OVERHEAD 64

enum
{
	UNDO_VERSION,
	UNDO_PAGES,
	UNDO_ANSWER
};

/* The state of a copy's history.  Its record in the cache has these fields, in this order. */
typedef struct UndoState
{
	int64_t born;
	int64_t ts;
	int64_t confirmed; /* when ts was last known to be the newest */
	int64_t left;	   /* the version that undo records go under, or 0 to write none */
	int64_t steps;	   /* how many records there are under that version */
	int64_t undo_bytes;
	int64_t redeclared; /* the current merge has changed namespace declarations */
} UndoState;

#define STATE_FIELDS(s)                                                                            \
	{                                                                                              \
		&(s).born, &(s).ts, &(s).confirmed, &(s).left, &(s).steps, &(s).undo_bytes,                \
			&(s).redeclared                                                                        \
	}

/* An EarlierVersion, with the saved pages and answers that it reads from. */
typedef struct Rewound
{
	EarlierVersion public;
	XsSource source;
	Copy *copy;
	int64_t last_number;
	XsPages pages;
	XsMap answers; /* from an entry's number to the bytes of its record */
	bool has_changes;
	XsKeyList changes;
} Rewound;

typedef struct OldEntry
{
	XsHolding holding;
	CopyEntry *entry;
	const XsBytes *record; /* NULL if the answer is the same now */
	const XsCopyEntry *answer;
} OldEntry;

static XsBuf
whole_key(RecordKind kind, const char *document)
{
	return cache_key(kind, document, NO_NUMBER, NO_NUMBER);
}

static UndoState
load_state(Cache *cache, const char *document)
{
	UndoState state = {0};
	int64_t *fields[] = STATE_FIELDS(state);
	Record record;

	if (cache_get(cache, whole_key(KIND_UNDO_STATE, document), &record))
		for (size_t i = 0; i < XS_COUNT(fields); i++)
			*fields[i] = field_number(&record.rest);
	return state;
}

static void
save_state(Cache *cache, const char *document, UndoState state)
{
	const int64_t *fields[] = STATE_FIELDS(state);
	XsBuf value = {0};

	for (size_t i = 0; i < XS_COUNT(fields); i++)
		xs_buf_varint(&value, *fields[i]);
	cache_put(cache, whole_key(KIND_UNDO_STATE, document), &value);
}

static void
forget_all(const Copy *copy, UndoState *state)
{
	cache_delete_all(copy->cache, whole_key(KIND_UNDO, copy->document));
	state->left = state->undo_bytes = 0;
}

static void
forget_oldest(const Copy *copy, UndoState *state)
{
	XsBuf version = whole_key(KIND_UNDO, copy->document);
	Record record = {0};

	if (!cache_next(copy->cache, &version, &record))
		cache_damaged("an undo record is missing");
	xs_buf_set(&version, xs_bytes(record.key.data, version.len + sizeof(int64_t)));
	do
	{
		state->undo_bytes -= (int64_t) record.value.len + RECORD_OVERHEAD;
		xs_buf_free(&record.value);
	} while (cache_next(copy->cache, &version, &record));
	cache_delete_all(copy->cache, version);
	if (state->undo_bytes <= 0)
		forget_all(copy, state);
}

static int64_t
undo_limit(const Copy *copy)
{
	return copy->entries.count ? XS_MAX(copy_size(copy), LEAST_UNDO_BYTES) : 0;
}

static void
add_undo(const Copy *copy, UndoState *state, XsBuf *value)
{
	state->undo_bytes += (int64_t) value->len + RECORD_OVERHEAD;
	cache_put(copy->cache, cache_key(KIND_UNDO, copy->document, state->left, state->steps++),
			  value);
	while (state->undo_bytes > undo_limit(copy))
		forget_oldest(copy, state);
}

/*
 * Begins the undo records of the version that the copy is about to leave.  A copy goes back to an
 * older ts only if the server has, and then the saved versions no longer exist.
 */
static void
note_version(Copy *copy, int64_t ts)
{
	UndoState state = load_state(copy->cache, copy->document);
	XsBuf value = {0};

	if (ts == copy->ts)
		return;
	if (ts < copy->ts || copy->entries.count == 0)
		forget_all(copy, &state);
	else
	{
		state.left = copy->ts;
		state.steps = 0;
		xs_buf_varint(&value, UNDO_VERSION);
		xs_buf_varint(&value, copy->last_number);
		add_undo(copy, &state, &value);
	}
	save_state(copy->cache, copy->document, state);
}

static void
note_change(void *state, const XsRecord *before, const XsRecord *after)
{
	if (before && after && before->kind == XS_ELEMENT)
		((UndoState *) state)->redeclared = true;
}

/* Saves the pages that a draft is about to replace. */
static void
note_pages(Copy *copy, XsView *draft)
{
	UndoState state = load_state(copy->cache, copy->document);
	int64_t limit = undo_limit(copy);
	XsBuf value = {0};

	xs_draft_changes(draft, note_change, &state);
	xs_buf_varint(&value, UNDO_PAGES);
	for (XsPage *page = NULL; state.left && (page = xs_page_set_next(&draft->replaced, page));)
	{
		field_add(&value, page->low);
		field_add(&value, page->fence);
		field_add(&value, page->run);
		if ((int64_t) value.len > limit)
			forget_all(copy, &state);
	}
	if (state.left && value.len > 1)
		add_undo(copy, &state, &value);
	xs_buf_free(&value);
	save_state(copy->cache, copy->document, state);
}

/* Saves the answer of an entry before it is replaced. */
static void
note_answer(CopyEntry *entry)
{
	Copy *copy = entry->copy;
	UndoState state = load_state(copy->cache, copy->document);
	XsBuf value = {0};
	Record old;

	if (state.left == 0 ||
		!cache_get(copy->cache, cache_key(KIND_ANSWER, copy->document, entry->number, NO_NUMBER),
				   &old))
		return;
	xs_buf_varint(&value, UNDO_ANSWER);
	xs_buf_varint(&value, entry->number);
	field_add(&value, old.rest);
	xs_buf_free(&old.value);
	add_undo(copy, &state, &value);
	save_state(copy->cache, copy->document, state);
}

const CopyObserver undo_observer = {note_version, note_pages, note_answer};

bool
undo_finish_merge(const Copy *copy, int64_t time)
{
	UndoState state = load_state(copy->cache, copy->document);
	bool redeclared = state.redeclared && state.born == copy->born;

	if (state.born != copy->born)
		forget_all(copy, &state);
	state.confirmed = XS_MAX(time, state.ts == copy->ts ? state.confirmed : 0);
	state.born = copy->born;
	state.ts = copy->ts;
	state.redeclared = false;
	save_state(copy->cache, copy->document, state);
	return redeclared;
}

void
undo_confirm(Cache *cache, const char *document, int64_t ts, int64_t time)
{
	UndoState state = load_state(cache, document);

	if (state.ts != ts || state.confirmed >= time)
		return;
	state.confirmed = time;
	save_state(cache, document, state);
}

int64_t
undo_age_ms(const Copy *copy)
{
	int64_t confirmed = load_state(copy->cache, copy->document).confirmed;

	/* A clock that was set back must not make old data pass for new. */
	return XS_MAX(1, llabs(wall_clock_us() - confirmed) / 1000);
}

void
undo_drop(Cache *cache, const char *document)
{
	static const RecordKind kinds[] = {KIND_UNDO_STATE, KIND_UNDO, KIND_PROLOG};

	copy_drop(cache, document);
	for (size_t i = 0; i < XS_COUNT(kinds); i++)
		cache_delete_all(cache, whole_key(kinds[i], document));
}

static XsPage *
fetch_old_page(XsSource *source, XsBytes key)
{
	Rewound *rewound = (Rewound *) ((char *) source - offsetof(Rewound, source));
	XsPage *page = xs_page_set_find(&rewound->pages, key);

	return xs_page_hold(page ? page : xs_view_page(rewound->copy->view, key));
}

static void
read_pages(Rewound *rewound, XsBytes rest)
{
	while (rest.len)
	{
		XsBytes low = field_bytes(&rest);
		XsBytes fence = field_bytes(&rest);
		XsBytes run = field_bytes(&rest);

		if (xs_page_set_find(&rewound->pages, fence) == NULL)
			xs_page_set_add_run(&rewound->pages, low, fence, run);
	}
}

static void
read_undo(Rewound *rewound, Record *record)
{
	int64_t kind = field_number(&record->rest);

	if (kind == UNDO_PAGES)
		read_pages(rewound, record->rest);
	if (kind == UNDO_ANSWER)
	{
		int64_t number = field_number(&record->rest);
		XsMapValue *old = xs_map_enter(&rewound->answers, xs_bytes(&number, sizeof(number)));

		if (old->pointer == NULL)
		{
			*(XsBytes *) (old->pointer = xs_alloc(sizeof(XsBytes))) = field_bytes(&record->rest);
			return;
		}
	}
	xs_buf_free(&record->value);
}

/*
 * Lists as possibly changed the nodes that a replaced page had, and those that its range has now.
 */
static void
add_changes(Rewound *rewound, const XsPage *page)
{
	XsIterator iterator;
	XsRunReader reader;

	xs_poll();
	for (xs_run_open(&reader, page->run); xs_run_next(&reader);)
		xs_key_list_add(&rewound->changes, reader.record.key);
	for (bool more = xs_iterator_seek(&iterator, rewound->copy->view,
									  page->low.len ? page->low : XS_ROOT_KEY, XS_ROOT_KEY.len);
		 more && xs_compare(iterator.record.key, page->fence) <= 0;
		 more = xs_iterator_next(&iterator))
		xs_key_list_add(&rewound->changes, iterator.record.key);
	xs_iterator_close(&iterator);
}

static bool
visit_changes(XsPast *past, XsBytes prefix, XsKeyVisitor visit, void *arg)
{
	Rewound *rewound = (Rewound *) past;

	if (!rewound->has_changes)
	{
		for (XsPage *page = NULL; (page = xs_page_set_next(&rewound->pages, page)) &&
								  xs_compare(page->low, XS_DOCTYPE_KEY) < 0;)
			add_changes(rewound, page);
		xs_key_list_order(&rewound->changes, false);
	}
	rewound->has_changes = true;
	return xs_key_list_visit(&rewound->changes, prefix, visit, arg);
}

static XsView *
old_view(XsPast *past)
{
	return ((EarlierVersion *) past)->local.copy;
}

static const XsCopyEntry *
old_answer(XsHolding *holding)
{
	OldEntry *old = (OldEntry *) holding;

	if (old->answer == NULL)
		old->answer =
			old->record ? entry_read_answer(old->entry, *old->record) : entry_answer(old->entry);
	return old->answer;
}

/* Tells whether a version of a copy is from before the rebuilding of release 0.2.0's index. */
static bool
has_hashed_index(XsView *view)
{
	const uint8_t space = XS_SPACE_HASHED_INDEX;
	XsIterator iterator;
	bool any = xs_iterator_open(&iterator, view, xs_bytes(&space, 1));

	xs_iterator_close(&iterator);
	return any;
}

static XsLocal
old_local(Rewound *rewound)
{
	Copy *copy = rewound->copy;
	XsView *view = xs_view_make(&rewound->source, true);
	XsLocal local = {.copy = view, .draft = view, .answer_of = old_answer};

	view->index.hashed = has_hashed_index(view);
	local.holdings = xs_alloc(copy->entries.count * sizeof(XsHolding *));
	for (size_t i = 0; i < copy->entries.count; i++)
	{
		CopyEntry *entry = copy->entries.items[i];
		XsMapValue *record =
			xs_map_find(&rewound->answers, xs_bytes(&entry->number, sizeof(entry->number)));

		if (entry->number > rewound->last_number)
			continue;

		OldEntry *old = xs_alloc(sizeof(OldEntry));

		*old = (OldEntry){
			{.xpath = entry->holding.xpath}, entry, record ? record->pointer : NULL, NULL};
		local.holdings[local.holding_count++] = &old->holding;
	}
	return local;
}

EarlierVersion *
undo_open(Copy *copy, int64_t ts)
{
	XsBuf all = whole_key(KIND_UNDO, copy->document);
	Record record;

	if (ts <= 0 || !cache_get(copy->cache, cache_key(KIND_UNDO, copy->document, ts, 0), &record))
		return NULL;

	Rewound *rewound = xs_zalloc(sizeof(Rewound));

	rewound->source.fetch = fetch_old_page;
	rewound->copy = copy;
	field_number(&record.rest);
	rewound->last_number = field_number(&record.rest);
	while (cache_next(copy->cache, &all, &record))
		read_undo(rewound, &record);
	rewound->public.past = (XsPast){.view = old_view, .changes = visit_changes};
	xs_name_bits_set(&rewound->public.past.written, XS_BIT_DECLARATIONS);
	rewound->public.local = old_local(rewound);
	return &rewound->public;
}
