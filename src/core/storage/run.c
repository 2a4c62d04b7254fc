/*
 * run.c
 *	  The codec of records and runs.
 */
#include "core/storage/run.h"

#define LONG_SUFFIX 31

/* What a record takes at most, beyond its key and its value. */
#define LONGEST_HEAD 24

static bool
take_bytes(XsBytes *rest, uint64_t len, XsBytes *taken)
{
	if (len > rest->len)
		return false;
	*taken = xs_head(*rest, len);
	*rest = xs_tail(*rest, len);
	return true;
}

const uint8_t *
xs_unpack_any(const uint8_t *from, const uint8_t *end, XsPacked *packed)
{
	XsBytes rest = xs_bytes(from, end - from);
	XsRecord *record = &packed->record;
	uint64_t shared;
	uint64_t name = 0;
	uint64_t len = 0;

	if (!xs_take_varint(&rest, &shared) || shared > XS_KEY_ROOM || rest.len == 0)
		return NULL;

	uint64_t suffix = rest.data[0] & LONG_SUFFIX;

	record->kind = rest.data[0] >> 5;
	rest = xs_tail(rest, 1);
	if ((suffix == LONG_SUFFIX && !xs_take_varint(&rest, &suffix)) ||
		!take_bytes(&rest, suffix, &record->key) ||
		(record->kind <= XS_PI && !xs_take_varint(&rest, &name)) || name > UINT32_MAX ||
		(record->kind != XS_INDEX && !xs_take_varint(&rest, &len)) ||
		!take_bytes(&rest, len, &record->value))
		return NULL;
	packed->shared = shared;
	record->name = (uint32_t) name;
	return rest.data;
}

void
xs_run_damaged(void)
{
	xs_fail(XS_CORRUPT, "malformed run of entries");
}

static inline uint8_t *
put_varint(uint8_t *at, uint64_t value)
{
	for (; value >= 0x80; value >>= 7)
		*at++ = (uint8_t) (value | 0x80);
	*at = (uint8_t) value;
	return at + 1;
}

/* Keys, and what they add to the one before, are mostly a few bytes: too few to pay for a call. */
static inline uint8_t *
put_bytes(uint8_t *at, XsBytes bytes)
{
	if (bytes.len > 4)
		memcpy(at, bytes.data, bytes.len);
	else if (bytes.len > 0)
	{
		at[0] = bytes.data[0];
		at[bytes.len / 2] = bytes.data[bytes.len / 2];
		at[(bytes.len - 1) / 2] = bytes.data[(bytes.len - 1) / 2];
		at[bytes.len - 1] = bytes.data[bytes.len - 1];
	}
	return at + bytes.len;
}

void
xs_pack(XsBuf *run, const XsRecord *record, size_t shared)
{
	XsBytes suffix = xs_tail(record->key, shared);
	size_t most = LONGEST_HEAD + suffix.len + record->value.len;

	xs_assert(shared <= record->key.len);
	xs_assert(record->kind <= XS_INDEX);
	if (most > run->room - run->len)
		xs_buf_grow(run, most);

	uint8_t *at = put_varint(run->data + run->len, shared);

	*at++ = (uint8_t) (record->kind << 5 | XS_MIN(suffix.len, LONG_SUFFIX));
	if (suffix.len >= LONG_SUFFIX)
		at = put_varint(at, suffix.len);
	at = put_bytes(at, suffix);
	if (record->kind <= XS_PI)
		at = put_varint(at, record->name);
	if (record->kind != XS_INDEX)
		at = put_bytes(put_varint(at, record->value.len), record->value);
	run->len = at - run->data;
}

void
xs_pack_image(XsBuf *out, const XsRecord *record)
{
	xs_buf_byte(out, XS_RUN_FORMAT);
	xs_pack(out, &(XsRecord){XS_EMPTY, record->kind, record->name, record->value}, 0);
}

void
xs_unpack_image(XsBytes image, XsBytes key, XsRecord *record)
{
	XsPacked packed;

	xs_run_check_format(image);
	xs_unpack(image.data + 1, image.data + image.len, false, &packed);
	*record = packed.record;
	record->key = key;
}

void
xs_run_check_format(XsBytes run)
{
	if (run.len == 0)
		xs_run_damaged();
	if (run.data[0] != XS_RUN_FORMAT_COMPRESSED)
		xs_after_format(run, XS_RUN_FORMAT);
}

void
xs_run_open(XsRunReader *reader, XsBytes run)
{
	xs_run_check_format(run);
	reader->next = run.data + 1;
	reader->end = run.data + run.len;
	reader->record.key = xs_bytes(reader->key, 0);
}

/* Makes the reader's record the packed one, unless its key cannot be. */
static inline bool
expand(XsRunReader *reader, const XsPacked *packed)
{
	size_t len = packed->shared + packed->record.key.len;

	if (packed->shared > reader->record.key.len || len == 0 || len >= XS_KEY_ROOM)
		return false;
	put_bytes(reader->key + packed->shared, packed->record.key);
	reader->record = packed->record;
	reader->record.key = xs_bytes(reader->key, len);
	return true;
}

bool
xs_run_next(XsRunReader *reader)
{
	XsPacked packed;

	if (reader->next == reader->end)
		return false;
	reader->next = xs_unpack(reader->next, reader->end, false, &packed);
	if (!expand(reader, &packed))
		xs_run_damaged();
	return true;
}

void
xs_run_skip_equal(XsRunReader *a, XsRunReader *b)
{
	XsBytes a_rest = xs_bytes(a->next, a->end - a->next);
	XsBytes b_rest = xs_bytes(b->next, b->end - b->next);
	const uint8_t *limit = a->next + xs_common(a_rest, b_rest);
	XsPacked packed;

	xs_assert(xs_equal(a->record.key, b->record.key));
	if (limit == a->end && a_rest.len == b_rest.len)
		a->next = a->end;
	for (const uint8_t *next;
		 a->next < limit && (next = xs_unpack(a->next, a->end, false, &packed)) <= limit;
		 a->next = next)
		if (!expand(a, &packed))
			xs_run_damaged();
	b->next += a->next - a_rest.data;
	xs_bytes_copy(b->key, a->record.key);
	b->record.key.len = a->record.key.len;
}

const char *
xs_run_fault(XsBytes run, XsBytes low, XsBytes fence)
{
	XsRunReader reader;
	XsPacked packed;

	if (run.len == 0 || (run.data[0] != XS_RUN_FORMAT && run.data[0] != XS_RUN_FORMAT_COMPRESSED))
		return "has an unknown format";
	if (xs_compare(low, fence) >= 0 || fence.len >= XS_KEY_ROOM)
		return "has a malformed range";
	for (xs_run_open(&reader, run); reader.next < reader.end;)
	{
		XsBytes previous = reader.record.key;

		reader.next = xs_unpack_any(reader.next, reader.end, &packed);
		if (reader.next == NULL)
			return "is malformed";
		if (packed.record.key.len == 0 ||
			(packed.shared < previous.len &&
			 packed.record.key.data[0] <= previous.data[packed.shared]))
			return "has keys out of order";
		if (!expand(&reader, &packed))
			return "is malformed";
		if (xs_compare(reader.record.key, low) <= 0 || xs_compare(reader.record.key, fence) > 0)
			return "has a key outside its range";
	}
	return NULL;
}

void
xs_run_begin(XsRunWriter *writer)
{
	writer->run.len = 0;
	writer->last.len = 0;
	xs_buf_byte(&writer->run, XS_RUN_FORMAT);
}

void
xs_run_add(XsRunWriter *writer, const XsRecord *record)
{
	xs_assert(writer->run.len > 0);
	if (xs_is_compressed(record))
		writer->run.data[0] = XS_RUN_FORMAT_COMPRESSED;
	if (record->key.len > XS_KEY_ROOM)
		xs_run_damaged();

	size_t shared = xs_common(xs_key(&writer->last), record->key);

	xs_pack(&writer->run, record, shared);
	put_bytes(writer->last.data + shared, xs_tail(record->key, shared));
	writer->last.len = record->key.len;
}

void
xs_packer_begin(XsPacker *packer, XsBytes low, size_t fill, XsRunSink sink, void *arg)
{
	packer->writer.run = (XsBuf){0};
	xs_run_begin(&packer->writer);
	xs_key_set(&packer->low, low);
	packer->fill = fill;
	packer->sink = sink;
	packer->arg = arg;
}

void
xs_packer_add(XsPacker *packer, const XsRecord *record)
{
	XsRunWriter *writer = &packer->writer;

	if (writer->last.len &&
		writer->run.len + record->value.len + 8 > XS_RUN_SIZE(packer->fill, writer->last))
	{
		xs_poll();
		packer->sink(packer->arg, xs_key(&packer->low), xs_key(&writer->last),
					 xs_buf_bytes(&writer->run));
		xs_key_set(&packer->low, xs_key(&writer->last));
		xs_run_begin(writer);
	}
	xs_run_add(writer, record);
}

void
xs_packer_end(XsPacker *packer, XsBytes fence)
{
	xs_assert(packer->writer.run.len > 0);
	packer->sink(packer->arg, xs_key(&packer->low), fence, xs_buf_bytes(&packer->writer.run));
	xs_buf_free(&packer->writer.run);
}
