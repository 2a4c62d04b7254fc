/*
 * children.c
 *	  Hashes of subtrees, computed in one walk over their records.
 */
#include "core/edit/children.h"

#include "core/storage/declarations.h"

#define LARGE_SUBTREE 64

/* Each child of an outline is compared with all before it. */
#define MOST_OUTLINED 48

typedef struct Scan
{
	XsChildLister *lister;
	XsIterator iterator;
	bool more;
	bool is_small; /* so the lister knows nothing inside */
	size_t records;
	XsKey path; /* the open elements' keys are its prefixes */
} Scan;

static uint64_t
combine(uint64_t hash, uint64_t more)
{
	uint64_t mixed = (hash * UINT64_C(0xD6E8FEB86659FD93) + more) * UINT64_C(0x9E3779B97F4A7C15);

	return (mixed ^ mixed >> 29) | 1;
}

static void
advance(Scan *scan)
{
	scan->more = xs_iterator_next(&scan->iterator);
	scan->records++;
}

/* Gives the hash of an element's id, or 0.  The order of attributes does not count. */
static uint64_t
digest_attributes(Scan *scan, XsChild *element)
{
	const XsRecord *record = &scan->iterator.record;
	uint64_t id = 0;
	uint64_t sum = 0;

	for (; scan->more && record->kind == XS_ATTRIBUTE; advance(scan))
	{
		const XsQName *name = &xs_name(scan->lister->view, record->name)->name;
		uint64_t hash =
			combine(xs_hash(xs_iterator_value(&scan->iterator), record->name), element->name);

		if (xs_is_id_name(name))
			id += hash;
		if (sum == 0)
			element->like[XS_LIKE_FIRST_ATTRIBUTE] = hash;
		sum += hash;
	}
	element->like[XS_LIKE_ATTRIBUTES] = sum;
	element->content = combine(element->content, sum);
	return id;
}

/* Describes the node at the iterator, all but its key, and moves past its subtree. */
static void
digest(Scan *scan, XsChild *node, bool is_document_element)
{
	const XsRecord *record = &scan->iterator.record;
	size_t key_len = record->key.len;
	size_t first_record = scan->records;
	uint64_t name = combine(record->kind, record->name);

	*node = (XsChild){.partner = XS_UNPAIRED, .name = record->name, .kind = record->kind};
	node->content = combine(name, record->kind == XS_ELEMENT ? 0 : xs_hash(record->value, 0));
	node->like[record->kind == XS_TEXT ? XS_LIKE_CONTENT : XS_LIKE_IDENTITY] = node->content;
	node->like[XS_LIKE_TEXT] = record->kind == XS_TEXT;
	if (node->kind == XS_ELEMENT)
		xs_key_set(&scan->path, record->key);
	advance(scan);
	if (node->kind != XS_ELEMENT)
		return;

	uint64_t id = digest_attributes(scan, node);

	node->holds_id = id != 0;
	xs_poll();
	while (scan->more && xs_starts_with(record->key, xs_bytes(scan->path.data, key_len)))
	{
		XsChild child;

		digest(scan, &child, false);
		node->content = combine(node->content, child.content);
		node->holds_id |= child.holds_id;
		if (child.kind == XS_ELEMENT && node->like[XS_LIKE_FIRST_CHILD] == 0)
			node->like[XS_LIKE_FIRST_CHILD] = combine(name, child.content);
	}
	node->like[XS_LIKE_NAME] = name;

	/* The document element is the same one whatever its id. */
	if (id && !is_document_element)
		memset(node->like, 0, sizeof(node->like));
	node->like[XS_LIKE_IDENTITY] = id ? id : node->content;
	node->is_small = scan->records - first_record < LARGE_SUBTREE;
	if (!node->is_small)
	{
		XsMap *large = &scan->lister->large;
		XsChild *kept = xs_arena_zalloc(&large->keys, sizeof(XsChild));

		*kept = *node;
		xs_map_enter(large, xs_bytes(scan->path.data, key_len))->pointer = kept;
	}
}

/* Describes the node at the iterator, unless that is known, and moves past its subtree. */
static XsChild
next_child(Scan *scan, XsBytes key, bool is_top)
{
	XsMapValue *known = scan->is_small ? NULL : xs_map_find(&scan->lister->large, key);
	XsNode node = xs_iterator_node(&scan->iterator);
	XsChild child;

	if (known)
	{
		child = *(XsChild *) known->pointer;
		scan->more = xs_iterator_skip(&scan->iterator);
	}
	else
		digest(scan, &child, is_top);
	child.key = key;
	child.page = node.page;
	child.offset = node.offset;
	child.epoch = node.epoch;
	return child;
}

/* Starts at a node.  A scan has two keys of the greatest length, which are not worth clearing. */
static void
scan_begin(Scan *scan, XsChildLister *lister, const XsNode *node, bool is_small)
{
	scan->lister = lister;
	scan->is_small = is_small;
	scan->more = true;
	scan->records = 0;
	xs_iterator_at(&scan->iterator, lister->view, node, node->key.len);
}

XsChildren
xs_children_list(XsChildLister *lister, XsBytes parent)
{
	return xs_children_of(lister, &(XsChild){.key = parent});
}

XsChildren
xs_children_of(XsChildLister *lister, const XsChild *element)
{
	XsChildren children = {.view = lister->view};
	XsBytes parent = element->key;
	XsNode node = xs_child_node(element);
	Scan scan;

	scan_begin(&scan, lister, &node, element->is_small);
	do
		advance(&scan);
	while (scan.more && scan.iterator.record.kind == XS_ATTRIBUTE);
	while (scan.more)
	{
		XsBytes key = xs_arena_copy(&children.keys, scan.iterator.record.key);

		*XS_PUSH(children) = next_child(&scan, key, parent.len == XS_ROOT_KEY.len);
	}
	xs_iterator_close(&scan.iterator);
	return children;
}

static bool
has_element(const XsChildren *children, uint32_t name)
{
	for (size_t i = 0; i < children->count; i++)
		if (children->items[i].kind == XS_ELEMENT && children->items[i].name == name)
			return true;
	return false;
}

/* Adds the node at the iterator to an outline, and moves past it.  Returns false if it does not
 * fit. */
static bool
outline_child(Scan *scan, XsChildren *children)
{
	XsNode node = xs_iterator_node(&scan->iterator);

	if (children->count == MOST_OUTLINED ||
		(node.kind == XS_ELEMENT ? has_element(children, node.name) : node.kind != XS_TEXT))
		return false;

	XsChild *child = XS_PUSH(*children);

	*child = (XsChild){.key = xs_arena_copy(&children->keys, node.key),
					   .page = node.page,
					   .offset = node.offset,
					   .epoch = node.epoch,
					   .partner = XS_UNPAIRED,
					   .name = node.name,
					   .kind = node.kind,
					   .is_small = scan->is_small};
	advance(scan);
	if (node.kind == XS_TEXT)
		return true;
	child->like[XS_LIKE_IDENTITY] = digest_attributes(scan, child);
	if (scan->more && xs_starts_with(scan->iterator.record.key, child->key))
	{
		/* To a skip, the element then seems to be the current record. */
		scan->iterator.record.key.len = child->key.len;
		scan->more = xs_iterator_skip(&scan->iterator);
	}
	return true;
}

bool
xs_children_outline(XsChildLister *lister, const XsChild *element, XsChildren *children)
{
	XsNode node = xs_child_node(element);
	Scan scan;
	bool fits = true;

	*children = (XsChildren){.view = lister->view};
	scan_begin(&scan, lister, &node, element->is_small);
	scan.iterator.lazy = true;
	do
		advance(&scan);
	while (scan.more && scan.iterator.record.kind == XS_ATTRIBUTE);
	while (scan.more && fits)
		fits = outline_child(&scan, children);
	xs_iterator_close(&scan.iterator);
	return fits;
}

XsChild
xs_child_at(XsChildLister *lister, XsBytes key)
{
	Scan scan;

	scan_begin(&scan, lister, &(XsNode){.key = key}, false);

	XsChild child = next_child(&scan, key, xs_key_depth(key) == 1);

	xs_iterator_close(&scan.iterator);
	return child;
}

/* The argument is how much deeper the first subtree lies than the second. */
static bool
same_record(void *arg, const XsRecord *a, const XsRecord *b)
{
	return xs_record_same(a, b) && xs_key_depth(a->key) - xs_key_depth(b->key) == *(size_t *) arg;
}

bool
xs_child_same(XsView *a_view, const XsChild *a, XsView *b_view, const XsChild *b)
{
	if (a->content != b->content)
		return false;

	size_t deeper = xs_key_depth(a->key) - xs_key_depth(b->key);

	return xs_subtrees_match(a_view, a->key, b_view, b->key, same_record, &deeper);
}

void
xs_children_free(XsChildren *children)
{
	xs_free(children->items);
	xs_arena_free(&children->keys);
}
