/*
 * value_index.c
 *	  The keys of the value index.
 */
#include "core/storage/value_index.h"

#include "core/base/number.h"

/*
 * A positive number is 0.d1 d2 ... times 100 to the power e, with digits in base 100 of which the
 * first and the last are not zero.  Its code is a byte for e, and one for each digit: twice the
 * digit, plus one if another follows.  An e that does not fit has CODE_TINY or CODE_HUGE before it.
 * For a negative number the first byte is mirrored around CODE_ZERO, and the others complemented.
 *
 * Numbers in documents are written in decimal, so they are shorter this way than as bits.  No byte
 * of a code is 0xFF.
 */
#define CODE_ZERO 0x80
#define CODE_TINY 0x81
#define CODE_UNIT 0xB0 /* e is 0 */
#define CODE_HUGE 0xFE
#define TINY_BIAS 200
#define INFINITE_EXPONENT 310 /* of ten */

static uint32_t
fold(uint64_t hash)
{
	return (uint32_t) hash == 0 ? 1 : (uint32_t) hash;
}

XsIndexValue
xs_index_string(XsBytes value)
{
	double number = xs_number_read(value);

	return isnan(number) ? (XsIndexValue){NAN, fold(xs_hash(value, 1))} : xs_index_number(number);
}

/* Writes the code of a positive number, and returns its length. */
static size_t
encode_positive(uint8_t *code, double number)
{
	XsDecimal decimal = isinf(number) ? (XsDecimal){1, INFINITE_EXPONENT} : xs_decimal(number);
	bool odd = decimal.exponent % 2 != 0;
	int exponent = (decimal.exponent - odd) / 2;
	uint8_t digits[XS_INDEX_LONGEST_VALUE]; /* the last first */
	size_t count = 0;
	size_t len = 0;

	for (uint64_t rest = odd ? decimal.digits * 10 : decimal.digits; rest; rest /= 100, exponent++)
		if (count || rest % 100)
			digits[count++] = (uint8_t) (rest % 100);
	if (CODE_UNIT + exponent <= CODE_TINY)
	{
		code[len++] = CODE_TINY;
		code[len++] = (uint8_t) (TINY_BIAS + exponent);
	}
	else if (CODE_UNIT + exponent >= CODE_HUGE)
	{
		code[len++] = CODE_HUGE;
		code[len++] = (uint8_t) exponent;
	}
	else
		code[len++] = (uint8_t) (CODE_UNIT + exponent);
	while (count-- > 0)
		code[len++] = (uint8_t) (2 * digits[count] + (count > 0));
	xs_assert(len <= XS_INDEX_LONGEST_VALUE);
	return len;
}

static size_t
encode_number(uint8_t *code, double number)
{
	size_t len = 1;

	code[0] = CODE_ZERO;
	if (number != 0)
		len = encode_positive(code, fabs(number));
	for (size_t i = 0; number < 0 && i < len; i++)
		code[i] = (uint8_t) (i ? ~code[i] : 2 * CODE_ZERO - code[i]);
	return len;
}

size_t
xs_index_number_end(XsBytes index_key)
{
	size_t at = XS_INDEX_NAME_PREFIX;
	int first = index_key.data[at++];
	bool negative = first < CODE_ZERO;
	int positive = negative ? 2 * CODE_ZERO - first : first;

	if (first == CODE_ZERO)
		return at;
	at += positive == CODE_TINY || positive == CODE_HUGE;
	while (at < index_key.len && (index_key.data[at] & 1) != negative)
		at++;
	return at + 1;
}

/* Returns the four bytes that stand for a value in the hashed form. */
static uint32_t
hash_of(XsIndexValue value)
{
	uint64_t bits;

	if (isnan(value.number))
		return (uint32_t) value.hash;
	memcpy(&bits, &value.number, sizeof(bits));
	return fold(xs_hash(XS_EMPTY, bits ^ bits >> 32) >> 16);
}

static void
append_word(XsKey *key, uint32_t word)
{
	uint8_t bytes[] = {(uint8_t) (word >> 24), (uint8_t) (word >> 16), (uint8_t) (word >> 8),
					   (uint8_t) word};

	memcpy(key->data + key->len, bytes, sizeof(bytes));
	key->len += sizeof(bytes);
}

static void
begin_key(XsKey *key, uint32_t space, XsKind kind, uint64_t name_hash)
{
	key->len = 0;
	append_word(key, space << 24 | (uint32_t) (name_hash >> 41) << 1 | (kind == XS_ATTRIBUTE));
}

/* A string keeps the first bytes of its hash, so the two forms list strings in the same order. */
static void
make_key(XsKey *key, uint8_t space, XsKind kind, uint64_t name_hash, XsIndexValue value,
		 XsBytes node)
{
	if (node.len == 0 || node.len > XS_MAX_NODE_KEY)
		xs_run_damaged();
	begin_key(key, space, kind, name_hash);
	if (space == XS_SPACE_HASHED_INDEX)
		append_word(key, hash_of(value));
	else if (!isnan(value.number))
		key->len += encode_number(key->data + key->len, value.number);
	else if (value.hash == 0)
		key->data[key->len++] = XS_INDEX_TAG_MIXED;
	else
		append_word(key, XS_INDEX_TAG_STRING << 24 | (uint32_t) value.hash >> 8);
	xs_bytes_copy(key->data + key->len, xs_tail(node, 1));
	key->len += node.len - 1;
}

void
xs_index_name_prefix(XsKey *key, const XsView *view, XsKind kind, uint64_t name_hash)
{
	begin_key(key, xs_index_space(view), kind, name_hash);
}

void
xs_index_key(XsKey *key, const XsView *view, XsKind kind, uint64_t name_hash, XsIndexValue value,
			 XsBytes node)
{
	make_key(key, xs_index_space(view), kind, name_hash, value, node);
}

void
xs_index_node(XsKey *node, XsBytes index_key)
{
	xs_key_set(node, XS_ROOT_KEY);
	xs_key_append(node, xs_tail(index_key, xs_index_node_offset(index_key)));
}

void
xs_indexer_begin(XsIndexer *indexer, XsView *view, XsIndexKeySink emit, void *arg)
{
	indexer->view = view;
	indexer->emit = emit;
	indexer->arg = arg;
	indexer->has_text = false;
	indexer->element.len = 0;
}

/* Emits the index keys of one node.  This is the one place that decides which keys a node has. */
static void
emit(XsIndexer *indexer, XsKind kind, uint64_t name_hash, XsIndexValue value, XsBytes node)
{
	XsBytes converted_to = indexer->view->index.converted_to;
	XsKey key;

	xs_index_key(&key, indexer->view, kind, name_hash, value, node);
	indexer->emit(indexer->arg, xs_key(&key));
	if (converted_to.len && xs_compare(xs_key(&key), converted_to) <= 0)
	{
		make_key(&key, XS_SPACE_INDEX, kind, name_hash, value, node);
		indexer->emit(indexer->arg, xs_key(&key));
	}
}

void
xs_indexer_flush(XsIndexer *indexer)
{
	if (indexer->element.len)
		emit(indexer, XS_ELEMENT, indexer->name_hash,
			 indexer->has_text ? indexer->value : xs_index_string(XS_EMPTY),
			 xs_key(&indexer->element));
	indexer->element.len = 0;
}

/*
 * Takes a child of the pending element into its value.  Returns false once the element is known to
 * be mixed, which no further child can change.
 */
static bool
take_child(XsIndexer *indexer, const XsRecord *child)
{
	bool only_text = child->kind == XS_TEXT && !indexer->has_text;

	indexer->value = only_text ? xs_index_string(child->value) : XS_INDEX_MIXED;
	indexer->has_text = true;
	return only_text;
}

void
xs_indexer_add(XsIndexer *indexer, const XsRecord *record)
{
	if (record->kind == XS_ATTRIBUTE)
	{
		emit(indexer, XS_ATTRIBUTE, xs_name(indexer->view, record->name)->hash,
			 xs_index_string(record->value), record->key);
		return;
	}
	if (indexer->element.len && xs_starts_with(record->key, xs_key(&indexer->element)) &&
		take_child(indexer, record))
		return;
	xs_indexer_flush(indexer);
	if (record->kind == XS_ELEMENT)
	{
		xs_key_set(&indexer->element, record->key);
		indexer->name_hash = xs_name(indexer->view, record->name)->hash;
		indexer->has_text = false;
	}
}

void
xs_index_keys_of(XsView *view, XsBytes node_key, XsIndexKeySink sink, void *arg)
{
	XsIndexer indexer;
	XsIterator iterator;
	XsNode node;

	if (node_key.len <= XS_ROOT_KEY.len || !xs_view_node(view, node_key, &node))
		return;
	xs_indexer_begin(&indexer, view, sink, arg);
	xs_iterator_at(&iterator, view, &node, node_key.len);
	xs_indexer_add(&indexer, &iterator.record);
	while (node.kind == XS_ELEMENT && xs_iterator_next(&iterator))
		if (iterator.record.kind != XS_ATTRIBUTE && !take_child(&indexer, &iterator.record))
			break;
	xs_iterator_close(&iterator);
	xs_indexer_flush(&indexer);
}
