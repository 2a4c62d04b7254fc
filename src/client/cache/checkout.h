/*
 * checkout.h
 *	  Checkouts in the cache: what is known of each file that holds a document for editing.
 *
 * The library never touches the file.  It keeps texts of the document, each as xs_write_document()
 * writes it, so that equal texts are equal bytes.
 */
#ifndef CACHE_CHECKOUT_H
#define CACHE_CHECKOUT_H

#include "client/cache/cache.h"

/* The values are stored, so they must not change. */
typedef enum CheckoutText
{
	TEXT_BASE = 1,	  /* what the file was edited from; the server has had all of its changes */
	TEXT_MINE = 2,	  /* what was last checked in, until it has committed */
	TEXT_SENT = 3,	  /* what was checked in when the request that is in doubt was made */
	TEXT_PATCH = 4,	  /* that request */
	TEXT_OFFERED = 5, /* a newer version, which becomes the base once the file is seen to hold it */
} CheckoutText;

/* What a request sends.  These values are stored too. */
typedef enum RequestForm
{
	FORM_STRICT_PATCH = 0, /* a patch that any commit since its version refuses */
	FORM_PATCH = 1,		   /* one that only a commit to the same nodes refuses */
	FORM_WHOLE = 2		   /* the whole document, for merge_document() */
} RequestForm;

typedef struct Checkout
{
	Cache *cache;
	const char *document;
	const char *file;
	bool checked_in;	  /* there is a TEXT_MINE */
	int64_t committed_ts; /* the version that has the file's last commit, or 0 */

	/* The first two are empty unless a request is in doubt. */
	XsBytes request_id;
	XsBytes sender;
	int64_t request_ts;	  /* the version that the request was made on */
	int64_t request_form; /* a RequestForm */

	/*
	 * Why the last merge did not commit, or empty; and as JSON its conflicts that have no winner.
	 */
	XsBytes reason;
	XsBytes conflicts;

	XsBuf choices; /* for each settled conflict, a number: its digest, and its winner as the last
					  bit */
	int64_t winner_ts; /* on this version, the conflicts past those that were listed have a winner
						  too */
	int64_t winner;
} Checkout;

typedef XS_ARRAY(Checkout *) Checkouts;

/* Reads the checkouts of a document. */
extern Checkouts checkouts_of(Cache *cache, const char *document);

/* Reads the checkout of a file, of whichever document, or returns NULL. */
extern Checkout *checkout_find(Cache *cache, const char *file);

/* Writes a checkout's fields. */
extern void checkout_save(const Checkout *checkout);

/* Deletes a checkout with its texts. */
extern void checkout_remove(const Checkout *checkout);

/* Reads one of a checkout's texts.  It is empty if there is none. */
extern XsBytes checkout_text(const Checkout *checkout, CheckoutText which);

/* Writes one of a checkout's texts, or deletes it if the text is empty. */
extern void checkout_set_text(const Checkout *checkout, CheckoutText which, XsBytes text);

#endif
