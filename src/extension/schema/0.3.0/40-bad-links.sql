-- What a client needs on a line that is slow and keeps dropping: diffs in parts, query sets, patches as
-- text, and uploads that resume.

-- None of these tables is dumped. A client that finds its rows gone sends the data again.

CREATE TABLE xmlsync.query_set (
	used_at timestamptz NOT NULL, -- to within a day
	slot bigint NOT NULL, -- a role has one set in each
	owner xmlsync.role NOT NULL,
	id text COLLATE "C" PRIMARY KEY, -- random
	parent text, -- the set that this one was made from
	document text NOT NULL,
	queries jsonb NOT NULL
);
CREATE INDEX query_set_age ON xmlsync.query_set (used_at);
CREATE INDEX query_set_slot ON xmlsync.query_set (owner, slot);

CREATE TABLE xmlsync.upload (
	id bigint PRIMARY KEY, -- random
	used_at timestamptz NOT NULL,
	size bigint NOT NULL,
	ts bigint NOT NULL, -- of the version that it became, or 0; then its parts are deleted
	actor bigint NOT NULL, -- a hash of the user
	owner xmlsync.role NOT NULL,
	document text COLLATE "C" NOT NULL,
	name text COLLATE "C" NOT NULL,
	CONSTRAINT upload_name UNIQUE (owner, actor, document, name)
);
CREATE INDEX upload_ts ON xmlsync.upload (owner, actor, ts);
CREATE INDEX upload_age ON xmlsync.upload (used_at);

CREATE TABLE xmlsync.upload_part (
	upload bigint,
	start bigint,
	data bytea NOT NULL,
	PRIMARY KEY (upload, start)
);
ALTER TABLE xmlsync.upload_part ALTER data SET STORAGE EXTERNAL;

COMMENT ON TABLE xmlsync.query_set IS 'internal: lists of queries that clients name by an id';
COMMENT ON TABLE xmlsync.upload IS 'internal: files that clients send in parts';
COMMENT ON TABLE xmlsync.upload_part IS 'internal: the bytes of unfinished uploads';

CREATE FUNCTION xmlsync.sync(requests jsonb, max_bytes int DEFAULT NULL)
	RETURNS TABLE (ts bigint, diff text, set_id text, needed int[], sqlstate text, message text)
	LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME', 'xmlsync_sync';
COMMENT ON FUNCTION xmlsync.sync IS 'brings copies of documents up to date, in parts of a given size';

CREATE FUNCTION xmlsync.commit_patch(document text, patch text, reads jsonb DEFAULT '[]',
		request_id text DEFAULT NULL, namespaces jsonb DEFAULT '{}', cached jsonb DEFAULT NULL,
		format int DEFAULT 2)
	RETURNS TABLE (committed boolean, ts bigint, diff text, stale int[], reason text)
	LANGUAGE c ROWS 1 AS 'MODULE_PATHNAME', 'xmlsync_commit_patch';
COMMENT ON FUNCTION xmlsync.commit_patch IS 'applies a patch, given as text, if and only if the reads still hold';

CREATE FUNCTION xmlsync.get_prolog(document text, as_of bigint DEFAULT NULL)
	RETURNS text LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'xmlsync_get_prolog';
COMMENT ON FUNCTION xmlsync.get_prolog IS 'returns the text before the document element, with the DOCTYPE';

CREATE FUNCTION xmlsync.acknowledge(subscription bigint, since text DEFAULT NULL)
	RETURNS TABLE (cursor text, changed boolean)
	LANGUAGE c ROWS 1 AS 'MODULE_PATHNAME', 'xmlsync_acknowledge';
COMMENT ON FUNCTION xmlsync.acknowledge IS 'pulls an XPath subscription without its diff';

CREATE FUNCTION xmlsync.upload(document text, upload_id text, start bigint, data bytea)
	RETURNS bigint LANGUAGE c AS 'MODULE_PATHNAME', 'xmlsync_upload';
COMMENT ON FUNCTION xmlsync.upload IS 'stores one part of a file, and returns how many bytes the server has';

CREATE FUNCTION xmlsync.put_upload(document text, upload_id text, size bigint, if_ts bigint DEFAULT NULL)
	RETURNS bigint LANGUAGE c AS 'MODULE_PATHNAME', 'xmlsync_put_upload';
COMMENT ON FUNCTION xmlsync.put_upload IS 'stores an uploaded file as put_document does, at most once';
