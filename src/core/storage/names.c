/*
 * names.c
 *	  The dictionary of names.
 *
 * A name's key is the space, the bucket, and its place as a sibling key.  Its value is the URI's
 * code plus one as a varint, the prefix, a zero byte and the local part.
 */
#include "core/storage/names.h"

#include "core/storage/draft.h"
#include "core/base/map.h"

/* Up to here a bucket is searched in order, and the dictionary cannot be near its limit. */
#define SMALL_BUCKET 32

typedef XsName *NameRef;
typedef XS_ARRAY(NameRef) Bucket;

typedef struct XsNames
{
	XsView *view;
	Bucket *buckets[XS_NAME_BUCKETS]; /* NULL until read */
	size_t count;					  /* in the buckets that were read */
	XsMap crowded; /* the names past SMALL_BUCKET in their bucket, by stored value */
	XsMap by_hash; /* the last name with each hash, among those that are linked */
	uint32_t linked[XS_NAME_BUCKETS]; /* so many of each bucket are */
	XsArena arena;
	XsBuf value;
} XsNames;

static XsNames *
names_of(XsView *view)
{
	if (view->names == NULL)
	{
		view->names = xs_zalloc(sizeof(XsNames));
		view->names->view = view;
	}
	return view->names;
}

void
xs_names_share(XsView *view, XsView *owner)
{
	view->names = names_of(owner);
}

static XsName *
remember(XsNames *names, Bucket *bucket, uint32_t number, XsBytes value)
{
	XsName *name = xs_arena_zalloc(&names->arena, sizeof(XsName));
	XsBytes rest = xs_arena_copy(&names->arena, value);
	uint64_t uri_code;

	if (!xs_take_varint(&rest, &uri_code) || uri_code > UINT32_MAX)
		xs_fail(XS_CORRUPT, "malformed name in the dictionary");
	name->uri_code = (uint32_t) uri_code;
	name->name.uri = XS_EMPTY;
	name->name.prefix = xs_split(&rest, 0);
	name->name.local = rest;
	name->hash = xs_name_hash(rest);
	name->code = (uint32_t) (bucket->count * XS_NAME_BUCKETS + number);
	if (bucket->count >= SMALL_BUCKET)
		xs_map_enter(&names->crowded, value)->pointer = name;
	*XS_PUSH(*bucket) = name;
	names->count++;
	return name;
}

static Bucket *
read_bucket(XsNames *names, uint32_t number)
{
	const uint8_t prefix[] = {XS_SPACE_NAMES, (uint8_t) number};
	Bucket *bucket = xs_arena_zalloc(&names->arena, sizeof(Bucket));
	XsIterator iterator;

	for (bool more = xs_iterator_open(&iterator, names->view, xs_bytes(prefix, 2)); more;
		 more = xs_iterator_next(&iterator))
		remember(names, bucket, number, iterator.record.value);
	xs_iterator_close(&iterator);
	return names->buckets[number] = bucket;
}

static inline Bucket *
bucket_of(XsNames *names, uint64_t hash_or_code)
{
	uint32_t number = xs_name_bucket(hash_or_code);

	return names->buckets[number] ? names->buckets[number] : read_bucket(names, number);
}

static inline XsName *
by_code(XsNames *names, uint32_t code)
{
	Bucket *bucket = bucket_of(names, code);

	return code / XS_NAME_BUCKETS < bucket->count ? bucket->items[code / XS_NAME_BUCKETS] : NULL;
}

/* Looks the URI up on first use.  Returns NULL if the name or its URI is missing. */
static inline XsName *
complete(XsNames *names, XsName *name)
{
	if (name && name->uri_code && name->name.uri.len == 0)
	{
		XsName *uri = by_code(names, name->uri_code - 1);

		if (uri == NULL)
			return NULL;
		name->name.uri = uri->name.local;
	}
	return name;
}

bool
xs_name_exists(XsView *view, uint32_t code)
{
	XsNames *names = names_of(view);

	return complete(names, by_code(names, code)) != NULL;
}

const XsName *
xs_name(XsView *view, uint32_t code)
{
	XsNames *names = names_of(view);
	XsName *name = complete(names, by_code(names, code));

	if (name == NULL)
		xs_fail(XS_CORRUPT, "name %u is not in the document's dictionary", code);
	return name;
}

static inline bool
is_named(XsNames *names, XsName *name, uint64_t hash, XsBytes uri, XsBytes local)
{
	return name->hash == hash && xs_equal(name->name.local, local) && complete(names, name) &&
		   xs_equal(name->name.uri, uri);
}

/* Returns the last name with a hash, from which the links lead to all the others. */
static XsName *
last_with_hash(XsNames *names, const Bucket *bucket, uint64_t hash)
{
	for (uint32_t *linked = &names->linked[xs_name_bucket(hash)]; *linked < bucket->count;
		 ++*linked)
	{
		XsName *name = bucket->items[*linked];
		XsMapValue *last = xs_map_enter(&names->by_hash, xs_bytes(&name->hash, sizeof(hash)));

		name->namesake = last->pointer;
		last->pointer = name;
	}
	return xs_map_enter(&names->by_hash, xs_bytes(&hash, sizeof(hash)))->pointer;
}

size_t
xs_name_find(XsView *view, XsBytes uri, XsBytes local, uint32_t *code)
{
	XsNames *names = names_of(view);
	uint64_t hash = xs_name_hash(local);
	Bucket *bucket = bucket_of(names, hash);
	size_t found = 0;

	if (bucket->count > SMALL_BUCKET)
	{
		for (XsName *name = last_with_hash(names, bucket, hash); name; name = name->namesake)
			if (is_named(names, name, hash, uri, local) && found++ == 0)
				*code = name->code;
		return found;
	}
	for (size_t i = 0; i < bucket->count; i++)
		if (is_named(names, bucket->items[i], hash, uri, local))
		{
			*code = bucket->items[i]->code;
			found++;
		}
	return found;
}

bool
xs_names_visit(XsView *view, bool (*visit)(void *arg, const XsName *name), void *arg)
{
	for (uint32_t number = 0; number < XS_NAME_BUCKETS; number++)
	{
		const Bucket *bucket = bucket_of(names_of(view), number);

		for (size_t i = 0; i < bucket->count; i++)
			if (!visit(arg, bucket->items[i]))
				return false;
	}
	return true;
}

static void
check_limits(XsNames *names, const Bucket *bucket, const XsQName *name)
{
	if (name->prefix.len + name->local.len > XS_MAX_NAME_LENGTH)
		xs_fail(XS_LIMIT, "name or namespace URI exceeds the limit of %d bytes",
				XS_MAX_NAME_LENGTH);
	if (bucket->count < SMALL_BUCKET)
		return;
	for (uint32_t number = 0; number < XS_NAME_BUCKETS; number++)
		bucket_of(names, number);
	if (names->count >= XS_MAX_NAMES)
		xs_fail(XS_LIMIT, "document exceeds the limit of %d different names", XS_MAX_NAMES);
}

const XsName *
xs_name_intern(XsView *view, const XsQName *name)
{
	XsNames *names = names_of(view);
	uint64_t hash = xs_name_hash(name->local);
	Bucket *bucket = bucket_of(names, hash);

	for (size_t i = 0; i < bucket->count && i < SMALL_BUCKET; i++)
		if (is_named(names, bucket->items[i], hash, name->uri, name->local) &&
			xs_equal(bucket->items[i]->name.prefix, name->prefix))
			return bucket->items[i];

	uint32_t uri_code = 0;

	if (name->uri.len)
		uri_code = xs_name_intern(view, &(XsQName){XS_EMPTY, XS_EMPTY, name->uri})->code + 1;
	names->value.len = 0;
	xs_buf_varint(&names->value, uri_code);
	xs_buf_add(&names->value, name->prefix);
	xs_buf_byte(&names->value, 0);
	xs_buf_add(&names->value, name->local);

	XsBytes value = xs_buf_bytes(&names->value);
	XsMapValue *known = xs_map_find(&names->crowded, value);
	XsKey key;

	if (known)
		return complete(names, known->pointer);
	check_limits(names, bucket, name);
	key.data[0] = XS_SPACE_NAMES;
	key.data[1] = (uint8_t) xs_name_bucket(hash);
	key.len = 2;
	xs_key_append_ordinal(&key, false, (int64_t) bucket->count);
	xs_draft_put(names->view, &(XsRecord){xs_key(&key), XS_META, 0, value});
	return complete(names, remember(names, bucket, xs_name_bucket(hash), value));
}

void
xs_qname_write(XsBuf *out, const XsQName *name)
{
	if (name->prefix.len)
	{
		xs_buf_add(out, name->prefix);
		xs_buf_byte(out, ':');
	}
	xs_buf_add(out, name->local);
}
