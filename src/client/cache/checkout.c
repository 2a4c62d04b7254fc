/*
 * checkout.c
 *	  Stores a checkout as one small record, and a record for each of its texts.
 */
#include "client/cache/checkout.h"

static int64_t
number_of(const char *file)
{
	return cache_digest(xs_cstring(file), 0);
}

static Checkout *
read_checkout(Cache *cache, const char *document, XsBytes rest)
{
	Checkout *checkout = xs_alloc(sizeof(Checkout));

	*checkout = (Checkout){.cache = cache, .document = text_copy(xs_cstring(document))};
	checkout->file = text_copy(field_bytes(&rest));
	checkout->request_id = field_bytes(&rest);
	checkout->sender = field_bytes(&rest);
	checkout->reason = field_bytes(&rest);
	checkout->conflicts = field_bytes(&rest);
	xs_buf_add(&checkout->choices, field_bytes(&rest));
	checkout->checked_in = field_number(&rest);
	checkout->winner_ts = field_number(&rest);
	checkout->winner = field_number(&rest) != 0;
	checkout->committed_ts = field_number(&rest);
	checkout->request_ts = field_number(&rest);
	checkout->request_form = field_number(&rest);
	return checkout;
}

void
checkout_save(const Checkout *checkout)
{
	const XsBytes texts[] = {xs_cstring(checkout->file), checkout->request_id,
							 checkout->sender,			 checkout->reason,
							 checkout->conflicts,		 xs_buf_bytes(&checkout->choices)};
	XsBuf value = {0};

	for (size_t i = 0; i < XS_COUNT(texts); i++)
		field_add(&value, texts[i]);
	xs_buf_varint(&value, checkout->checked_in);
	xs_buf_varint(&value, checkout->winner_ts);
	xs_buf_varint(&value, checkout->winner);
	xs_buf_varint(&value, checkout->committed_ts);
	xs_buf_varint(&value, checkout->request_ts);
	xs_buf_varint(&value, checkout->request_form);
	cache_put(checkout->cache,
			  cache_key(KIND_CHECKOUT, checkout->document, number_of(checkout->file), NO_NUMBER),
			  &value);
}

Checkouts
checkouts_of(Cache *cache, const char *document)
{
	XsBuf prefix = cache_key(KIND_CHECKOUT, document, NO_NUMBER, NO_NUMBER);
	Checkouts checkouts = {0};

	/* Each keeps the bytes of its own record. */
	for (Record record = {0}; cache_next(cache, &prefix, &record);)
		*XS_PUSH(checkouts) =
			read_checkout(cache, document, xs_bytes(text_copy(record.rest), record.rest.len));
	xs_buf_free(&prefix);
	return checkouts;
}

Checkout *
checkout_find(Cache *cache, const char *file)
{
	json_t *documents = json_own(json_object());
	const char *document;
	json_t *unused;
	Record record;

	cache_documents(cache, KIND_CHECKOUT, documents);
	json_object_foreach(documents, document, unused)
		if (cache_get(cache, cache_key(KIND_CHECKOUT, document, number_of(file), NO_NUMBER),
					  &record))
			return read_checkout(cache, document, record.rest);
	return NULL;
}

void
checkout_remove(const Checkout *checkout)
{
	int64_t number = number_of(checkout->file);

	cache_delete(checkout->cache, cache_key(KIND_CHECKOUT, checkout->document, number, NO_NUMBER));
	cache_delete_all(checkout->cache,
					 cache_key(KIND_CHECKOUT_TEXT, checkout->document, number, NO_NUMBER));
}

XsBytes
checkout_text(const Checkout *checkout, CheckoutText which)
{
	Record record;

	if (cache_get(
			checkout->cache,
			cache_key(KIND_CHECKOUT_TEXT, checkout->document, number_of(checkout->file), which),
			&record))
		return field_bytes(&record.rest);
	if (which == TEXT_BASE || (which == TEXT_MINE && checkout->checked_in))
		cache_damaged("a text of a checkout is missing");
	return XS_EMPTY;
}

void
checkout_set_text(const Checkout *checkout, CheckoutText which, XsBytes text)
{
	XsBuf key = cache_key(KIND_CHECKOUT_TEXT, checkout->document, number_of(checkout->file), which);
	XsBuf value = {0};

	if (text.len == 0)
	{
		cache_delete(checkout->cache, key);
		return;
	}
	field_add(&value, text);
	cache_put(checkout->cache, key, &value);
}
