/*
 * page.c
 *	  Runs in memory.
 */
#include "core/storage/page.h"

typedef struct XsPlainValue
{
	struct XsPlainValue *earlier;
	const uint8_t *compressed;
	XsBytes text;
} XsPlainValue;

static XsBytes
place(uint8_t **at, XsBytes bytes)
{
	xs_bytes_copy(*at, bytes);
	*at += bytes.len;
	return xs_bytes(*at - bytes.len, bytes.len);
}

XsPage *
xs_page_make(XsBytes low, XsBytes fence, XsBytes run)
{
	xs_run_check_format(run);
	if (low.len >= XS_KEY_ROOM || fence.len >= XS_KEY_ROOM)
		xs_run_damaged();

	XsPage *page = xs_alloc(sizeof(XsPage) + low.len + fence.len + run.len + XS_UNPACK_AHEAD);
	uint8_t *at = page->bytes;

	page->low = place(&at, low);
	page->fence = place(&at, fence);
	page->run = place(&at, run);
	memset(at, 0, XS_UNPACK_AHEAD);
	memset(page->origin, 0, sizeof(page->origin));
	page->references = 1;
	page->last_seek.offset = 0;
	page->plain = NULL;
	page->arena = (XsArena){0};
	return page;
}

void
xs_page_release(XsPage *page)
{
	xs_assert(page == NULL || page->references > 0);
	if (page == NULL || --page->references > 0)
		return;
	if (page->plain)
		xs_arena_free(&page->arena);
	xs_free(page);
}

XsBytes
xs_page_decompress(XsPage *page, XsDecompressor *decompressor, XsBytes compressed)
{
	XsPlainValue **link = &page->plain;

	xs_assert(compressed.data > page->run.data && compressed.data < page->run.data + page->run.len);
	while (*link && (*link)->compressed > compressed.data)
		link = &(*link)->earlier;
	if (*link && (*link)->compressed == compressed.data)
		return (*link)->text;

	XsBytes text = decompressor->decompress(decompressor, compressed);
	XsPlainValue *value = xs_arena_zalloc(&page->arena, sizeof(XsPlainValue));

	*value = (XsPlainValue){*link, compressed.data, xs_arena_copy(&page->arena, text)};
	*link = value;
	return value->text;
}

/* Returns where a seek can start, and how much the key shares with the record before that. */
static inline size_t
resume_seek(const XsSeek *last, XsBytes key, size_t *matched)
{
	if (last->offset == 0)
		return 1;

	size_t shared = xs_common(xs_bytes(last->key, last->key_len), key);

	if (shared < last->key_len && (shared == key.len || key.data[shared] < last->key[shared]))
		return 1;
	*matched = XS_MIN(shared, last->shared);
	return last->offset;
}

/*
 * No key is put together.  A record that shares more with its predecessor than the sought key does
 * is still too small, and one that shares less is already too large.
 */
const uint8_t *
xs_page_seek(const XsPage *page, XsBytes key, size_t *shared)
{
	XsSeek *last = (XsSeek *) &page->last_seek; /* no caller can see it change */
	size_t matched = 0;
	const uint8_t *at = page->run.data + resume_seek(last, key, &matched);
	const uint8_t *end = page->run.data + page->run.len;

	while (at < end)
	{
		XsPacked packed;
		const uint8_t *next = xs_unpack(at, end, true, &packed);

		if (packed.shared < matched)
			break;
		if (packed.shared == matched)
		{
			XsBytes suffix = packed.record.key;
			XsBytes rest = xs_tail(key, matched);
			size_t more = xs_common(suffix, rest);

			if (more == rest.len || (more < suffix.len && suffix.data[more] > rest.data[more]))
				break;
			matched += more;
		}
		at = next;
	}
	if (key.len <= sizeof(last->key))
	{
		last->offset = (uint32_t) (at - page->run.data);
		last->shared = (uint8_t) matched;
		last->key_len = (uint8_t) key.len;
		xs_bytes_copy(last->key, key);
	}
	*shared = matched;
	return at;
}
