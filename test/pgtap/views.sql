-- The documents and history views. access.sql tests who sees which rows.
\ir helpers.psql
SELECT no_plan();

SELECT clock_timestamp() AS began, put_document('d', '<r a="1"><b>x</b><c><e/>y</c></r>') AS first \gset
SELECT ids('d', '//@a') AS a, ids('d', '//c') AS c \gset
SELECT ts AS second FROM commit_request('d', patch('<replace sel="//@a">2</replace><remove sel="//c"/>'),
	request_id => 'tidy') \gset
SELECT put_document('d', '<r a="2"><b>x</b><n k="1">z</n></r>') AS third \gset
SELECT verdict('d', '<remove sel="//absent"/>'), edit('d', ''), set_retention('d', '1 day', '2 days'),
	grant_access('d', 'pg_monitor', 'write') \gset

SELECT is(array_agg(ts ORDER BY ts), ARRAY[:first, :second, :third], 'a row a version, none for a refusal') FROM history;
SELECT is((added, removed, altered, request_id, nodes)::text, expected, what) FROM (VALUES
	(:second, (0, 3, 1, 'tidy', ARRAY[:'a', :'c'])::text, 'a patch: all nodes counted, the outermost listed'),
	(:third, (3, 0, 0, NULL, ARRAY[ids('d', '//n')])::text, 'a put: only its difference')
) t(ts, expected, what) LEFT JOIN history USING (ts);
SELECT is((added, removed, altered)::text, '(7,0,0)', 'the first version added every node') FROM history WHERE ts = :first;
SELECT ok(bool_and(author::text = current_user AND committed_at BETWEEN :'began' AND clock_timestamp()), 'who and when')
FROM history;
SELECT cmp_ok(:first::numeric, '>=', extract(epoch FROM :'began'::timestamptz) * 1000000, 'a ts counts microseconds since 1970');

SELECT is((document, owner, access, ts, oldest_ts, versions, retention, request_retention, readers, writers)::text,
	('d', current_user, 'owner', :third, :first, 3, '1 day', '2 days', '{}', '{pg_monitor}')::text, 'the document''s row')
FROM documents;
SELECT is(changed_at, (SELECT committed_at FROM history WHERE ts = :third), 'changed_at is the newest commit''s') FROM documents;

SELECT prune('0') \gset
SELECT is((oldest_ts, versions)::text, (:third, 1)::text, 'documents follows pruning') FROM documents;
SELECT is(array_agg(ts), ARRAY[:third], 'so does history') FROM history;

SELECT put_document(name, '<r/>') FROM unnest('{D,"d ",é/😀}'::text[]) name OFFSET 2 \gset
SELECT is(array_agg(document::text ORDER BY document), '{D,d,"d ",é/😀}', 'names are compared exactly') FROM documents;

SELECT * FROM finish();
