/*
 * ids.c
 *	  Finds ids in one walk over the records.
 */
#include "core/threeway/ids.h"

void
xs_ids_visit(XsView *view, XsBytes top, void (*visit)(void *arg, const XsId *id), void *arg)
{
	XsIterator iterator;
	XsId id = {0};

	for (bool more = xs_iterator_open(&iterator, view, top); more;
		 more = xs_iterator_next(&iterator))
	{
		const XsRecord *record = &iterator.record;
		const XsQName *name =
			record->kind == XS_ATTRIBUTE ? &xs_name(view, record->name)->name : NULL;

		id.names[record->kind != XS_ELEMENT] = record->name;
		if (name == NULL || !xs_is_id_name(name))
			continue;
		xs_poll();
		id.element = xs_key_parent(record->key);
		id.is_xml_id = name->uri.len > 0;
		id.value = record->value;
		visit(arg, &id);
	}
	xs_iterator_close(&iterator);
}
