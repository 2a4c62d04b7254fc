-- sync serves many documents, names lists of queries, and refuses what is malformed, row by row.
\ir helpers.psql
SELECT no_plan();

CREATE ROLE sync_guest;
GRANT USAGE ON SCHEMA xmlsync TO sync_guest;
SELECT put_document('d', '<r><a>1</a><b>2</b></r>') AS first, put_document('e', '<r/>') AS other \gset
SELECT edit('d', '<replace sel="//a/text()">3</replace>') AS second \gset

-- The row for one request about "d": its error, or else what its diff holds.
CREATE FUNCTION reply(request jsonb) RETURNS text
RETURN (SELECT coalesce(sqlstate || ': ' || message, substring(diff FROM '>(.*)</diff>'), '(none)')
	FROM sync(jsonb_build_array('{"document": "d"}' || request)));
CREATE FUNCTION named(request jsonb) RETURNS text
RETURN (SELECT set_id FROM sync(jsonb_build_array('{"document": "d"}' || request)));
CREATE FUNCTION long(name text) RETURNS text RETURN format('//%s[not(%s)]', name, repeat('x', 150));

SELECT results_eq(format($$SELECT ts, diff IS NULL, needed, sqlstate FROM sync(%L)$$, jsonb_build_array(
		jsonb_build_object('document', 'd', 'ts', :first, 'add', '["//b", "//a", "/r/b/text()"]'::jsonb, 'new', 1),
		'{"document": "none"}'::jsonb, '{"document": "d", "add": ["//["]}'::jsonb, '7'::jsonb,
		jsonb_build_object('document', 'e', 'ts', :other, 'add', '["/"]'::jsonb))),
	format($$VALUES (%s, false, '{1}'::int[], NULL), (NULL, true, NULL, '42704'), (NULL, true, NULL, '42601'),
		(NULL, true, NULL, '22023'), (%s, true, '{}', NULL)$$, :second, :other),
	'each request has its row, whatever becomes of the others');
SELECT is(reply(jsonb_build_object('ts', :first, 'add', '["//a", "count(//b)", "//z"]'::jsonb, 'new', 2)),
	'<put at="1.1">3</put><answer of="c2" type="number">1</answer><answer of="c3"/>', 'new queries are labelled by position');
SELECT is(reply('{"add": [{"xpath": "string($v)", "variables": {"v": "x"}}], "new": 1}'),
	'<answer of="c1" type="string">x</answer>', 'a query may have bindings');
SELECT is(count(*), 1::bigint, 'requests beyond max_bytes get no row')
FROM sync('[{"document": "d", "add": ["/"], "new": 1}, {"document": "e"}]', 50);

SELECT alike(reply(request::jsonb), expected, request) FROM (VALUES
	('{"document": null}', '22023: %needs "document"'), ('{"x": 1}', '22023: unknown key "x"%'),
	('{"ts": "1"}', '22023: "ts" must be a whole number'), ('{"add": {}}', '22023: "add" must be a JSON array'),
	('{"add": [1]}', '22023: an entry must be%'), ('{"add": [{"xpath": "/", "ts": 1}]}', '22023: unknown key "ts"%'),
	('{"add": [{"subscription": 1}]}', '22023: unknown key "subscription"%'), ('{"add": [{}]}', '22023: %"xpath"%'),
	('{"new": 1}', '22023: "new" must be%'), ('{"new": -1}', '22023: "new" must be%'),
	('{"drop": [1]}', '22023: "drop" must%'), ('{"own": [1]}', '22023: %"own"%'),
	('{"after": "x"}', '22023: "x" is not the token%'), ('{"set_id": "x"}', '26000: query set "x" is not known')
) t(request, expected);
SELECT alike(outcome(format('SELECT * FROM sync(%s)', arguments)), expected, arguments) FROM (VALUES
	('NULL', '22004%'), ($$'{}'$$, '22023%array'), ($$'1'$$, '22023%array'), ($$'[]', 0$$, '22023%positive')
) t(arguments, expected);

SELECT is(named('{"add": ["//a"]}'), NULL, 'a short list gets no id');
SELECT named(jsonb_build_object('add', jsonb_build_array(long('b'), '//z', long('a')))) AS one \gset
SELECT is(reply(jsonb_build_object('ts', :first, 'set_id', :'one', 'drop', '[1, 2]'::jsonb, 'add', '["//b"]'::jsonb, 'new', 1)),
	reply(jsonb_build_object('ts', :first, 'add', jsonb_build_array(long('a'), '//b'), 'new', 1)),
	'a set with changes stands for the list');
SELECT alike(reply(jsonb_build_object('set_id', :'one', 'drop', positions)), '22023: "drop" must%', 'drop ' || positions::text)
FROM unnest(ARRAY['[0]', '[4]', '[2, 1]', '[1, 1]']::jsonb[]) positions;
SELECT alike(reply(jsonb_build_object('document', 'e', 'set_id', :'one')), '26000%', 'a set is of one document');
SELECT grant_access('d', 'sync_guest', 'read');
SELECT alike(outcome_as('sync_guest', format('SELECT reply(%L)', jsonb_build_object('set_id', :'one'))), '26000%',
	'and of one role');
SELECT alike(outcome_as('sync_guest', $$SELECT reply('{"document": "e"}')$$), '42501%', 'access is checked');

SELECT jsonb_build_object('add', jsonb_build_array(long('c'))) AS grown \gset
SELECT named(:'grown' || jsonb_build_object('set_id', :'one')) AS lost \gset
SELECT named(:'grown' || jsonb_build_object('set_id', :'one')) AS two \gset
SELECT is(count(*), 3::bigint, 'a set outlasts a reply that may have been lost')
FROM xmlsync.query_set WHERE id IN (:'one', :'lost', :'two');
SELECT named(:'grown' || jsonb_build_object('set_id', :'two')) AS three \gset
SELECT set_eq(format('SELECT id FROM xmlsync.query_set WHERE id IN (%L, %L, %L)', :'one', :'two', :'three'),
	ARRAY[:'two', :'three'], 'but not the use of its successor');

UPDATE xmlsync.query_set SET used_at = now() - interval '29 days';
BEGIN READ ONLY;
SELECT is(reply(:'grown' || jsonb_build_object('set_id', :'three', 'ts', :second)), '(none)', 'read-only, sets are resolved');
SELECT is(named(:'grown'), NULL, 'but not stored');
COMMIT;
SELECT reply(jsonb_build_object('set_id', :'three')) \gset
UPDATE xmlsync.query_set SET used_at = used_at - interval '2 days';
SELECT named(:'grown') AS young \gset
SELECT set_eq('SELECT id FROM xmlsync.query_set', ARRAY[:'three', :'young'], 'sets expire unless they are used');

-- A set of 1 MB can only take one of its role's first 200 slots.
DELETE FROM xmlsync.query_set;
INSERT INTO xmlsync.query_set (used_at, slot, owner, id, document, queries)
SELECT now(), n, owner::xmlsync.role, owner || n, 'd', '[]' FROM generate_series(0, 199) n, unnest(ARRAY[current_user::text, 'sync_guest']) owner;
SELECT named(jsonb_build_object('add', jsonb_agg(long(repeat('n', 900) || n)))) AS large FROM generate_series(1, 1000) n \gset
SELECT results_eq(format('SELECT count(*), bool_or(id = %L) FROM xmlsync.query_set GROUP BY owner ORDER BY 2', :'large'),
	'VALUES (200::bigint, false), (200, true)', 'where there is no room, a set replaces one of its own role');

SELECT put_document('prolog', '<!--<a/>--><?p q?><!DOCTYPE a [<!ENTITY e "x">]><a/><!--z-->') AS prolog \gset
SELECT put_document('prolog', '<a/>') \gset
SELECT is(get_prolog('prolog', :prolog) || E'<a/>\n<!--z-->', stored('prolog', :prolog), 'get_prolog, as of a ts');
SELECT is(get_prolog('prolog'), NULL, 'is null if there is none');

SELECT register_client('c') \gset
SELECT subscribe_xpath('c', 'd', '//a') AS id, subscribe('c', 'SELECT 1') AS sql_id \gset
SELECT cursor, changed FROM acknowledge(:id) \gset
SELECT ok(:'changed'::boolean, 'acknowledge without a cursor reports a change');
SELECT edit('d', '<replace sel="//b/text()">4</replace>') \gset
SELECT is(changed, false, 'a change elsewhere is none') FROM acknowledge(:id, :'cursor');
SELECT edit('d', '<replace sel="//a/text()">5</replace>') \gset
SELECT isnt_empty(format('SELECT FROM poll(%L) WHERE subscription = %s', 'c', :id), 'a change makes it stale');
SELECT is(changed, true, 'which acknowledge reports') FROM acknowledge(:id, :'cursor');
SELECT is_empty(format('SELECT FROM poll(%L) WHERE subscription = %s', 'c', :id), 'and ends');
SELECT alike(outcome(format('SELECT * FROM acknowledge(%s)', :sql_id)), '42809%', 'it is not for SQL');

SELECT * FROM finish();
