-- The conversion of documents that earlier releases stored. Adding the columns rewrites no row.

ALTER TABLE xmlsync.document
	ADD ordered_since bigint, -- versions from this ts on have the ordered value index; NULL: none has
	ADD converted_to bytea; -- the key that a conversion has reached; NULL before and after it
