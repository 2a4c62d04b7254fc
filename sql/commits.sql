-- Three clients read one version, go offline, and commit later.
SET search_path = xmlsync;
\pset format unaligned

CREATE FUNCTION pg_temp.book(course text, seats int, read_at bigint, request_id text)
	RETURNS TABLE (committed boolean, reason text, stale int[], news xml[]) LANGUAGE sql AS $$
	SELECT committed, reason, stale, xpath('/diff/*', diff) FROM commit_request('seats',
		format('<patch><replace sel="/seats/%s/text()">%s</replace></patch>', course, seats)::xml,
		jsonb_build_array(jsonb_build_object('xpath', '/seats/' || course, 'ts', read_at)), request_id)
$$;
SELECT put_document('seats', '<seats><db>12</db><ai>5</ai></seats>') AS ts \gset

-- Unrelated edits both commit.
SELECT * FROM pg_temp.book('db', 11, :ts, 'ann-1');
SELECT * FROM pg_temp.book('ai', 4, :ts, 'bob-1');

-- The third read a value that has changed. The refusal carries the new one, for a restart.
SELECT * FROM pg_temp.book('db', 11, :ts, 'cy-1');
SELECT * FROM pg_temp.book('db', 10, current_ts('seats'), 'cy-2');

-- A client that lost its reply asks for the verdict, or sends the request again.
SELECT committed, reason FROM commit_status('seats', 'ann-1');
SELECT * FROM pg_temp.book('db', 11, :ts, 'ann-1');
SELECT get_document('seats');

SELECT drop_document('seats') \gset
