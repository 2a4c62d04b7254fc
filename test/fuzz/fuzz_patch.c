/*
 * fuzz_patch.c
 *	  Any patch is refused, or leaves a sound document that can be saved and loaded again.
 */
#include "../unit/store.h"
#include "driver.h"

const unsigned fuzz_errors = RAISES(XS_BAD_XML) | RAISES(XS_BAD_XPATH) | RAISES(XS_BAD_PATCH) |
							 RAISES(XS_BAD_NODE_ID) | RAISES(XS_UNSUPPORTED);

static void
load_again(void *xml)
{
	assume(strcmp(serialize(load(xml)), xml) == 0);
}

/* The root's id is "1", and the versions are 1 and 1001. */
void
fuzz(XsBytes input)
{
	XsPatch *patch = xs_patch_read(input);
	Store *store = store_make(fuzz_document, 1);

	store_patch(store, "<patch><add sel='r/a/b[1]' pos='after'><c/></add></patch>");

	XsHistory *history = store_history(store, true);
	XsView *draft = xs_draft_make(history->view);

	if (xs_patch_apply(patch, history, draft, store_stamp(store), &(XsBuf){0}) != XS_COMMITTED)
		return;
	require_sound(draft);
	store_commit(store, draft);

	/* Without the DOCTYPE, whose ID type would have a parser trim values. */
	xs_draft_delete(draft, XS_DOCTYPE_KEY);

	char *xml = serialize(draft);
	const Failure *failure = xs_try(load_again, xml);

	require(!failure || failure->error == XS_LIMIT, "%s\n%s", xml, failure->message);
}
