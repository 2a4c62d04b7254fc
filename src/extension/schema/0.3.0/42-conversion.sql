-- The conversion of documents that earlier releases stored. Adding the columns rewrites no row.

ALTER TABLE xmlsync.document
	ADD ordered_since bigint, -- versions from this ts on have the ordered value index; NULL: none has
	ADD converted_to bytea; -- the key that a conversion has reached; NULL before and after it

CREATE FUNCTION xmlsync.convert_step(document text, records integer DEFAULT 4000) RETURNS boolean
	LANGUAGE c AS 'MODULE_PATHNAME', 'xmlsync_convert_step';
COMMENT ON FUNCTION xmlsync.convert_step IS 'converts a part of a document that an earlier release stored';

CREATE VIEW xmlsync.conversions WITH (security_barrier) AS
SELECT d.name AS document,
	CASE WHEN d.ordered_since IS NULL THEN 'building'
		WHEN d.converted_to <> '\x04' THEN 'packing'
		WHEN EXISTS (SELECT FROM xmlsync.version WHERE document = d.id AND ts < d.ordered_since) THEN 'waiting'
		ELSE 'deleting'
	END AS stage
FROM xmlsync.document d
WHERE (d.ordered_since IS NULL OR d.converted_to IS NOT NULL) AND xmlsync.document_access(d.id) = 'owner';
COMMENT ON VIEW xmlsync.conversions IS 'the user''s own documents that are not wholly converted';
