/*
 * tags.c
 *	  Start tags, as sets of named values.  A declaration counts as an attribute of the name
 *	  xmlns:p.
 */
#include "core/threeway/tags.h"

#include "core/xml/scope.h"

/*
 * An attribute or a declaration in each version.  A value has no data where the version lacks it.
 */
typedef struct Field
{
	XsQName names[XS_SIDES];
	XsBytes values[XS_SIDES];
	bool is_declaration;
} Field;

typedef struct Tags
{
	XsQName names[XS_SIDES];
	XS_ARRAY(Field) fields; /* in the order in which they were first read */
	XsMap by_name;			/* to an index, plus one */
	XsArena *arena;
} Tags;

static void
add_field(Tags *tags, XsSide side, const XsQName *name, XsBytes value)
{
	XsBuf key = {0};

	xs_buf_add(&key, name->uri);
	xs_buf_byte(&key, 0);
	xs_buf_add(&key, name->local);

	XsMapValue *index = xs_map_enter(&tags->by_name, xs_buf_bytes(&key));

	if (index->number == 0)
	{
		*XS_PUSH(tags->fields) = (Field){.is_declaration = xs_is(name->uri, XS_XMLNS_NAMESPACE)};
		index->number = tags->fields.count;
	}
	tags->fields.items[index->number - 1].names[side] = *name;
	tags->fields.items[index->number - 1].values[side] = xs_arena_copy(tags->arena, value);
	xs_buf_free(&key);
}

static void
read_tag(Tags *tags, XsSide side, XsView *view, XsBytes key)
{
	XsIterator iterator;
	XsBinding binding;

	xs_iterator_open(&iterator, view, key);
	tags->names[side] = xs_name(view, iterator.record.name)->name;
	for (XsBytes rest = iterator.record.value; xs_declaration_next(&rest, &binding);)
		add_field(tags, side,
				  &(XsQName){XS_LITERAL(XS_XMLNS_NAMESPACE), XS_EMPTY,
							 xs_arena_copy(tags->arena, binding.prefix)},
				  binding.uri);
	while (xs_iterator_next(&iterator) && iterator.record.kind == XS_ATTRIBUTE)
		add_field(tags, side, &xs_name(view, iterator.record.name)->name, iterator.record.value);
	xs_iterator_close(&iterator);
}

static void
tags_free(Tags *tags)
{
	xs_free(tags->fields.items);
	xs_map_free(&tags->by_name);
}

static bool
field_same(const Field *field, XsSide a, XsSide b)
{
	if (field->values[a].data == NULL || field->values[b].data == NULL)
		return field->values[a].data == field->values[b].data;
	return xs_equal(field->values[a], field->values[b]) &&
		   xs_equal(field->names[a].prefix, field->names[b].prefix);
}

/* Appends the tag that the slot XS_THEIRS holds to the output. */
static void
write_tag(XsOutput *output, const Tags *tags)
{
	XsAttribute *attributes =
		xs_arena_zalloc(&output->arena, tags->fields.count * sizeof(XsAttribute) + 1);
	XsTag tag = {.name = tags->names[XS_THEIRS], .attributes = attributes};
	XsBuf declarations = {0};

	for (size_t i = 0; i < tags->fields.count; i++)
	{
		const Field *field = &tags->fields.items[i];
		XsBytes prefix = field->names[XS_THEIRS].local;

		if (field->values[XS_THEIRS].data == NULL)
			continue;

		/* The element's own name outranks a declaration from the other side. */
		if (field->is_declaration)
			xs_declaration_add(&declarations, prefix,
							   xs_equal(prefix, tag.name.prefix) ? tag.name.uri
																 : field->values[XS_THEIRS]);
		else
			attributes[tag.attribute_count++] =
				(XsAttribute){field->names[XS_THEIRS], field->values[XS_THEIRS]};
	}
	if (tag.attribute_count > XS_MAX_ATTRIBUTES)
		xs_fail(XS_LIMIT, "element exceeds the limit of %d attributes", XS_MAX_ATTRIBUTES);
	tag.declarations = xs_arena_copy(&output->arena, xs_buf_bytes(&declarations));
	xs_output_start(output, &tag);
	xs_buf_free(&declarations);
}

/* Takes a side's id out of the tag that is to be written, if the other side's element keeps it. */
static void
drop_lost_id(const XsMerger *merger, Field *field, XsSide side, XsBytes key)
{
	if (xs_is_id_name(&field->names[XS_THEIRS]) &&
		!xs_duplicate_place(&merger->duplicates, side, key))
		field->values[XS_THEIRS] = (XsBytes){0};
}

void
xs_tag_copy(XsMerger *merger, XsSide side, XsBytes key)
{
	Tags tags = {.arena = &merger->output->arena};

	read_tag(&tags, XS_THEIRS, merger->listers[side].view, key);
	xs_duplicate_place(&merger->duplicates, side, key);
	for (size_t i = 0; i < tags.fields.count; i++)
		drop_lost_id(merger, &tags.fields.items[i], side, key);
	write_tag(merger->output, &tags);
	tags_free(&tags);
}

static XsSide
choose_field(XsMerger *merger, XsBytes element, const Field *field)
{
	if (field_same(field, XS_MINE, XS_BASE) || field_same(field, XS_MINE, XS_THEIRS))
		return XS_THEIRS;
	if (field_same(field, XS_THEIRS, XS_BASE))
		return XS_MINE;

	const XsQName *name = &field->names[field->values[XS_THEIRS].data ? XS_THEIRS : XS_MINE];
	XsBuf step = {0};

	xs_buf_text(&step, !field->is_declaration ? "@" : name->local.len ? "@xmlns:" : "@xmlns");
	xs_qname_write(&step, name);

	XsSide winner = xs_merger_settle_value(merger, element, xs_buf_bytes(&step), field->values);

	xs_buf_free(&step);
	return winner;
}

/* Only the document element can have different names. */
static XsSide
choose_name(XsMerger *merger, XsBytes element, const XsQName names[XS_SIDES])
{
	if (xs_qname_equal(&names[XS_MINE], &names[XS_BASE]) ||
		xs_qname_equal(&names[XS_MINE], &names[XS_THEIRS]))
		return XS_THEIRS;
	if (xs_qname_equal(&names[XS_THEIRS], &names[XS_BASE]))
		return XS_MINE;
	return xs_merger_settle_value(merger, element, XS_EMPTY,
								  (XsBytes[]){names[0].local, names[1].local, names[2].local});
}

void
xs_tag_merge(XsMerger *merger, const XsBytes keys[XS_SIDES])
{
	Tags tags = {.arena = &merger->output->arena};

	for (XsSide side = 0; side < XS_SIDES; side++)
		read_tag(&tags, side, merger->listers[side].view, keys[side]);
	tags.names[XS_THEIRS] = tags.names[choose_name(merger, keys[XS_BASE], tags.names)];
	for (size_t i = 0; i < tags.fields.count; i++)
	{
		Field *field = &tags.fields.items[i];
		XsSide side = choose_field(merger, keys[XS_BASE], field);

		field->names[XS_THEIRS] = field->names[side];
		field->values[XS_THEIRS] = field->values[side];
		drop_lost_id(merger, field, side, keys[side]);
	}
	write_tag(merger->output, &tags);
	tags_free(&tags);
}

bool
xs_tag_same(XsMerger *merger, const XsToken *a, const XsToken *b)
{
	XsArena arena = {0};
	Tags tags = {.arena = &arena};
	bool same = a->child->name == b->child->name;

	read_tag(&tags, XS_THEIRS, merger->listers[a->side].view, a->child->key);
	read_tag(&tags, XS_MINE, merger->listers[b->side].view, b->child->key);
	for (size_t i = 0; i < tags.fields.count; i++)
		same &= field_same(&tags.fields.items[i], XS_THEIRS, XS_MINE);
	tags_free(&tags);
	xs_arena_free(&arena);
	return same;
}
