/*
 * verify.c
 *	  The invariants of a document.
 *
 * The index is compared with the nodes by the sum of its keys' hashes, which takes no memory.
 */
#include "core/xml/verify.h"

#include "core/base/map.h"
#include "core/storage/value_index.h"
#include "core/xml/scope.h"

typedef struct Level
{
	size_t key_len;
	size_t bindings; /* how many were in scope outside it */
} Level;

typedef struct Verifier
{
	XsView *view;
	XsFaultVisitor visit;
	void *arg;
	XS_ARRAY(Level) open;
	XsScope scope;
	XsKey previous;
	XsKind previous_kind;
	size_t document_elements;
	uint64_t index_sum;
	XsIndexer indexer;
	XsMap
		last_owner; /* by an attribute's namespace and local name: the number of its last element */
	uint64_t elements;
} Verifier;

static void
expect_index_key(void *arg, XsBytes key)
{
	((Verifier *) arg)->index_sum += xs_hash(key, 0);
}

/* Closes the elements that the node is outside of, and tells whether its parent is left. */
static bool
find_parent(Verifier *verifier, XsBytes key)
{
	size_t shared = xs_common(key, xs_key(&verifier->previous));
	Level *levels = verifier->open.items;

	while (verifier->open.count && levels[verifier->open.count - 1].key_len > shared)
		verifier->scope.bindings.count = levels[--verifier->open.count].bindings;
	return verifier->open.count &&
		   levels[verifier->open.count - 1].key_len == xs_key_parent(key).len;
}

static const char *
place_fault(Verifier *verifier, const XsRecord *record)
{
	XsBytes parent = xs_key_parent(record->key);
	bool top = parent.len == XS_ROOT_KEY.len;

	if (record->kind > XS_ROOT || (record->kind == XS_ROOT) != (parent.len == 0) ||
		(parent.len &&
		 (record->kind == XS_ATTRIBUTE) != (record->key.data[parent.len] == XS_MARK_ATTRIBUTE)))
		return "is of the wrong kind for its key";
	if (record->kind != XS_ROOT && !find_parent(verifier, record->key))
		return "has no parent";
	verifier->document_elements += top && record->kind == XS_ELEMENT;
	if (top && (record->kind == XS_TEXT || record->kind == XS_ATTRIBUTE))
		return "lies outside the document element";
	if (record->kind == XS_TEXT && record->value.len == 0)
		return "is an empty text node";
	if (record->kind == XS_TEXT && verifier->previous_kind == XS_TEXT &&
		xs_equal(xs_key_parent(xs_key(&verifier->previous)), parent))
		return "is a text node next to another";
	return NULL;
}

static bool
is_second_attribute(Verifier *verifier, const XsName *name)
{
	uint64_t expanded[] = {name->hash, name->uri_code};
	XsMapValue *owner = xs_map_enter(&verifier->last_owner, xs_bytes(expanded, sizeof(expanded)));
	bool second = owner->number == verifier->elements;

	owner->number = verifier->elements;
	return second;
}

static void
check_node(Verifier *verifier, const XsRecord *record)
{
	const char *fault = place_fault(verifier, record);
	bool named = record->kind > XS_PI || xs_name_exists(verifier->view, record->name);

	if (record->kind == XS_ELEMENT || record->kind == XS_ROOT)
	{
		*XS_PUSH(verifier->open) = (Level){record->key.len, verifier->scope.bindings.count};
		xs_scope_enter(&verifier->scope, record->value);
		verifier->elements++;
	}
	if (!named)
		fault = "has a name that is not in the dictionary";
	else if (record->kind == XS_ELEMENT || record->kind == XS_ATTRIBUTE)
	{
		const XsQName *name = &xs_name(verifier->view, record->name)->name;
		bool unqualified = record->kind == XS_ATTRIBUTE && name->prefix.len == 0;

		if (!xs_equal(unqualified ? XS_EMPTY : xs_scope_uri(&verifier->scope, name->prefix),
					  name->uri) ||
			(name->prefix.len > 0 && name->uri.len == 0))
			fault = "has a prefix that is not bound to its namespace";
		else if (memchr(name->local.data, ':', name->local.len))
			fault = "has a prefix that is not declared";
		else if (record->kind == XS_ATTRIBUTE &&
				 is_second_attribute(verifier, xs_name(verifier->view, record->name)))
			fault = "has the name of another attribute of its element";
	}
	if (named)
		xs_indexer_add(&verifier->indexer, record);
	if (fault)
		verifier->visit(verifier->arg, record->key, fault);
	xs_key_set(&verifier->previous, record->key);
	verifier->previous_kind = record->kind;
}

/* Reading a malformed dictionary would raise an error. */
static bool
dictionary_readable(XsView *view)
{
	const uint8_t space = XS_SPACE_NAMES;
	XsIterator iterator;
	uint64_t uri = 0;
	bool more = xs_iterator_open(&iterator, view, xs_bytes(&space, 1));

	while (more && xs_take_varint(&iterator.record.value, &uri) && uri <= UINT32_MAX)
		more = xs_iterator_next(&iterator);
	xs_iterator_close(&iterator);
	return !more;
}

/* The index of the other form belongs to other versions of a document that has been converted. */
static bool
is_in_use(const XsView *view, uint8_t index_space)
{
	return index_space == xs_index_space(view) || view->index.converted_to.len > 0;
}

void
xs_verify(XsView *view, XsFaultVisitor visit, void *arg)
{
	Verifier verifier = {.view = view, .visit = visit, .arg = arg};
	XsIterator iterator;

	if (!dictionary_readable(view))
	{
		visit(arg, XS_EMPTY, "the dictionary of names is malformed");
		return;
	}
	xs_indexer_begin(&verifier.indexer, view, expect_index_key, &verifier);
	for (bool more = xs_iterator_open(&iterator, view, XS_EMPTY); more;
		 more = xs_iterator_next(&iterator))
	{
		const XsRecord *record = &iterator.record;
		uint8_t space = record->key.data[0];

		if ((space == XS_SPACE_INDEX || space == XS_SPACE_HASHED_INDEX) && record->kind == XS_INDEX)
			verifier.index_sum -= is_in_use(view, space) ? xs_hash(record->key, 0) : 0;
		else if (xs_key_valid(record->key))
			check_node(&verifier, record);
		else if ((space != XS_SPACE_DOCTYPE && space != XS_SPACE_NAMES) || record->kind != XS_META)
			visit(arg, XS_EMPTY, "an entry has a malformed key");
	}
	xs_iterator_close(&iterator);
	xs_indexer_flush(&verifier.indexer);
	if (verifier.document_elements != 1)
		visit(arg, XS_EMPTY, "there is not exactly one document element");
	if (verifier.index_sum != 0)
		visit(arg, XS_EMPTY, "the value index does not match the nodes");
	xs_map_free(&verifier.last_owner);
	xs_free(verifier.open.items);
	xs_scope_free(&verifier.scope);
}
