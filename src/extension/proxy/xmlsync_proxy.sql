-- Spreads documents over several servers, behind xmlsync's own function signatures.
--
-- Run this with psql, as a superuser, in a database that has PL/Proxy and does not have xmlsync. Then
-- create the server "xmlsync", as doc/operations/scaling.md shows. Running it again updates the functions.
--
-- No function is SECURITY DEFINER. PL/Proxy connects to a shard as the calling role, and the shard
-- decides what that role may do.

\set ON_ERROR_STOP on
BEGIN;
SET LOCAL search_path = pg_catalog, pg_temp;
SET LOCAL client_min_messages = warning;

DO $$
BEGIN
	IF EXISTS (SELECT FROM pg_extension WHERE extname = 'xmlsync') THEN
		RAISE EXCEPTION 'this database has the extension xmlsync, so it cannot be a proxy'
			USING ERRCODE = 'duplicate_object';
	END IF;
	IF EXISTS (SELECT FROM pg_namespace n JOIN pg_roles r ON r.oid = nspowner
		WHERE nspname = 'xmlsync' AND NOT rolsuper)
	THEN
		RAISE EXCEPTION 'schema "xmlsync" belongs to a role that is not a superuser'
			USING ERRCODE = 'insufficient_privilege';
	END IF;
END
$$;

CREATE SCHEMA IF NOT EXISTS xmlsync;
COMMENT ON SCHEMA xmlsync IS 'a proxy for the xmlsync documents on other servers';

-- Documents are found by this, so it must never change. A null goes to some shard, which refuses it.
CREATE OR REPLACE FUNCTION xmlsync.shard_hash(document text) RETURNS integer
	LANGUAGE sql IMMUTABLE PARALLEL SAFE
	RETURN ('x' || left(encode(sha256(convert_to(coalesce(document, ''), 'UTF8')), 'hex'), 7))::bit(28)::integer;
COMMENT ON FUNCTION xmlsync.shard_hash IS 'modulo the number of shards, the one that has a document';

DO $$
DECLARE
	name text;
	arguments text;
	result text;
BEGIN
	FOR name, arguments, result IN VALUES
		('put_document', 'content text, if_ts bigint DEFAULT NULL', 'bigint'),
		('put_document', 'content xml, if_ts bigint DEFAULT NULL', 'bigint'),
		('put_document', 'content bytea, if_ts bigint DEFAULT NULL', 'bigint'),
		('put_with_dtd', 'content text, dtd text, if_ts bigint DEFAULT NULL', 'bigint'),
		('put_with_dtd', 'content bytea, dtd text, if_ts bigint DEFAULT NULL', 'bigint'),
		('merge_document', 'content text, base_ts bigint, prefer text DEFAULT NULL, request_id text DEFAULT NULL',
			'TABLE (committed boolean, ts bigint, conflicts jsonb) ROWS 1'),
		('merge_document', 'content xml, base_ts bigint, prefer text DEFAULT NULL, request_id text DEFAULT NULL',
			'TABLE (committed boolean, ts bigint, conflicts jsonb) ROWS 1'),
		('merge_document', 'content bytea, base_ts bigint, prefer text DEFAULT NULL, request_id text DEFAULT NULL',
			'TABLE (committed boolean, ts bigint, conflicts jsonb) ROWS 1'),
		('revert_commit', 'commit_ts bigint, prefer text DEFAULT NULL, request_id text DEFAULT NULL',
			'TABLE (committed boolean, ts bigint, conflicts jsonb) ROWS 1'),
		('compare', 'from_ts bigint, to_ts bigint DEFAULT NULL', 'xml'),
		('set_schema', 'schema text', 'void'),
		('get_schema', 'known text DEFAULT NULL', 'TABLE (schema text, dtd text, digest text) ROWS 1'),
		('get_document', 'as_of bigint DEFAULT NULL', 'xml'),
		('drop_document', NULL, 'void'),
		('current_ts', NULL, 'bigint'),
		('evaluate', $a$xpath text, namespaces jsonb DEFAULT '{}', variables jsonb DEFAULT '{}',
			as_of bigint DEFAULT NULL$a$, 'TABLE (node text, value text, content xml, ts bigint) ROWS 1'),
		('grant_access', 'grantee regrole, access text', 'void'),
		('revoke_access', 'grantee regrole', 'void'),
		('transfer_document', 'new_owner regrole', 'void'),
		('convert_step', 'records integer DEFAULT 4000', 'boolean'),
		('set_retention', 'retention interval, request_retention interval DEFAULT NULL', 'void'),
		('query', $a$xpath text, cached jsonb DEFAULT '[]', namespaces jsonb DEFAULT '{}',
			variables jsonb DEFAULT '{}'$a$, 'TABLE (ts bigint, diff xml, stale int[], needed int[]) ROWS 1'),
		('status_check', $a$reads jsonb, namespaces jsonb DEFAULT '{}'$a$,
			'TABLE (ts bigint, diff xml, stale int[]) ROWS 1'),
		('commit_request', $a$writes xml, reads jsonb DEFAULT '[]', request_id text DEFAULT NULL,
			namespaces jsonb DEFAULT '{}', cached jsonb DEFAULT '[]'$a$,
			'TABLE (committed boolean, ts bigint, diff xml, stale int[], reason text, applied xml) ROWS 1'),
		('commit_patch', $a$patch text, reads jsonb DEFAULT '[]', request_id text DEFAULT NULL,
			namespaces jsonb DEFAULT '{}', cached jsonb DEFAULT NULL, format int DEFAULT 2$a$,
			'TABLE (committed boolean, ts bigint, diff text, stale int[], reason text) ROWS 1'),
		('get_prolog', 'as_of bigint DEFAULT NULL', 'text'),
		('upload', 'upload_id text, start bigint, data bytea', 'bigint'),
		('put_upload', 'upload_id text, size bigint, if_ts bigint DEFAULT NULL', 'bigint'),
		('commit_status', 'request_id text', 'TABLE (committed boolean, ts bigint, reason text) ROWS 1')
	LOOP
		arguments := concat_ws(', ', 'document text', arguments);
		EXECUTE format('CREATE OR REPLACE FUNCTION xmlsync.%I(%s) RETURNS %s LANGUAGE plproxy AS %L',
			name, arguments, result, $b$CLUSTER 'xmlsync'; RUN ON xmlsync.shard_hash(document);$b$);
		EXECUTE format('COMMENT ON FUNCTION xmlsync.%I(%s) IS %L', name,
			regexp_replace(arguments, ' DEFAULT [^,]*', '', 'g'), 'runs on the shard that has the document');
	END LOOP;
END
$$;

-- Each request of sync goes to its own shard, with what is left of max_bytes.

CREATE OR REPLACE FUNCTION xmlsync.sync_one(document text, requests jsonb, max_bytes int)
	RETURNS TABLE (ts bigint, diff text, set_id text, needed int[], sqlstate text, message text)
	LANGUAGE plproxy AS $$
		CLUSTER 'xmlsync'; RUN ON xmlsync.shard_hash(document); SELECT * FROM xmlsync.sync(requests, max_bytes);
	$$;
CREATE OR REPLACE FUNCTION xmlsync.sync(requests jsonb, max_bytes int DEFAULT NULL)
	RETURNS TABLE (ts bigint, diff text, set_id text, needed int[], sqlstate text, message text)
	LANGUAGE plpgsql ROWS 10 SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	request jsonb;
	used bigint := 0;
BEGIN
	-- Any shard checks the arguments.
	IF jsonb_typeof(requests) IS DISTINCT FROM 'array' OR max_bytes <= 0 THEN
		PERFORM xmlsync.sync_one(NULL, requests, max_bytes);
	END IF;
	FOR request IN SELECT jsonb_array_elements(requests) LOOP
		EXIT WHEN used >= max_bytes - max_bytes / 8;
		SELECT * INTO ts, diff, set_id, needed, sqlstate, message
		FROM xmlsync.sync_one(request ->> 'document', jsonb_build_array(request), (max_bytes - used)::int);
		used := used + coalesce(octet_length(diff), 0);
		RETURN NEXT;
	END LOOP;
END
$$;
COMMENT ON FUNCTION xmlsync.sync IS 'runs each request on the shard that has its document';
COMMENT ON FUNCTION xmlsync.sync_one IS 'internal: part of sync';

-- Without a document, these two run on every shard.

CREATE OR REPLACE FUNCTION xmlsync.prune_one(keep interval, document text) RETURNS bigint
	LANGUAGE plproxy AS $$ CLUSTER 'xmlsync'; RUN ON xmlsync.shard_hash(document); TARGET xmlsync.prune; $$;
CREATE OR REPLACE FUNCTION xmlsync.prune_all(keep interval) RETURNS SETOF bigint
	LANGUAGE plproxy AS $$ CLUSTER 'xmlsync'; RUN ON ALL; TARGET xmlsync.prune; $$;
CREATE OR REPLACE FUNCTION xmlsync.prune(keep interval DEFAULT NULL, document text DEFAULT NULL)
	RETURNS bigint LANGUAGE sql
	RETURN CASE WHEN document IS NULL THEN (SELECT sum(n)::bigint FROM xmlsync.prune_all(keep) n)
		ELSE xmlsync.prune_one(keep, document) END;

CREATE OR REPLACE FUNCTION xmlsync.verify_one(document text) RETURNS SETOF text
	LANGUAGE plproxy AS $$ CLUSTER 'xmlsync'; RUN ON xmlsync.shard_hash(document); TARGET xmlsync.verify; $$;
CREATE OR REPLACE FUNCTION xmlsync.verify_all() RETURNS SETOF text
	LANGUAGE plproxy AS $$ CLUSTER 'xmlsync'; RUN ON ALL; TARGET xmlsync.verify; $$;
CREATE OR REPLACE FUNCTION xmlsync.verify(document text DEFAULT NULL) RETURNS SETOF text LANGUAGE sql ROWS 1
BEGIN ATOMIC
	SELECT * FROM xmlsync.verify_all() WHERE document IS NULL
	UNION ALL
	SELECT * FROM xmlsync.verify_one(document) WHERE document IS NOT NULL;
END;

-- The views fetch all of the caller's rows from every shard, whatever the query's conditions.

CREATE OR REPLACE FUNCTION xmlsync.all_documents()
	RETURNS TABLE (document text, owner regrole, access text, ts bigint, changed_at timestamptz,
		oldest_ts bigint, versions bigint, retention interval, request_retention interval,
		readers regrole[], writers regrole[])
	LANGUAGE plproxy AS $$ CLUSTER 'xmlsync'; RUN ON ALL; SELECT * FROM xmlsync.documents; $$;
CREATE OR REPLACE VIEW xmlsync.documents AS SELECT * FROM xmlsync.all_documents();

CREATE OR REPLACE FUNCTION xmlsync.all_versions()
	RETURNS TABLE (document text, ts bigint, committed_at timestamptz, author regrole, request_id text,
		added integer, removed integer, altered integer, nodes text[], actor text)
	LANGUAGE plproxy AS $$ CLUSTER 'xmlsync'; RUN ON ALL;
		SELECT document, ts, committed_at, author, request_id, added, removed, altered, nodes, actor FROM xmlsync.history; $$;
CREATE OR REPLACE VIEW xmlsync.history AS SELECT * FROM xmlsync.all_versions();
DROP FUNCTION IF EXISTS xmlsync.all_history(); -- of release 0.2.0, without "actor"

GRANT SELECT ON xmlsync.documents, xmlsync.history TO PUBLIC;

COMMENT ON FUNCTION xmlsync.prune IS 'runs on the shard that has the document, or on all';
COMMENT ON FUNCTION xmlsync.verify IS 'runs on the shard that has the document, or on all';
COMMENT ON FUNCTION xmlsync.prune_one IS 'internal: part of prune';
COMMENT ON FUNCTION xmlsync.prune_all IS 'internal: part of prune';
COMMENT ON FUNCTION xmlsync.verify_one IS 'internal: part of verify';
COMMENT ON FUNCTION xmlsync.verify_all IS 'internal: part of verify';
COMMENT ON FUNCTION xmlsync.all_documents IS 'internal: the rows of documents';
COMMENT ON FUNCTION xmlsync.all_versions IS 'internal: the rows of history';
COMMENT ON VIEW xmlsync.documents IS 'the documents that the current user can read, on all shards';
COMMENT ON VIEW xmlsync.history IS 'the retained versions of those documents';

COMMIT;
