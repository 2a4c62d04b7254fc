-- An entry is stale exactly when it has expired or its answer differs from the one at its ts.
\ir helpers.psql
SELECT no_plan();

-- Every function that judges an entry must agree, with the short cuts and without.
CREATE FUNCTION judged(xpath text, meanwhile text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	reads jsonb := entries(fresh('d', '<s xml:lang="en"><i k="a"><n>tea</n><p>3</p></i>'
		'<i k="b"><n>jam</n><p>9</p></i><t>x<br/>y</t></s>'), xpath);
	opinions boolean[];
	optimize text;
BEGIN
	PERFORM edit('d', step) FROM string_to_table(meanwhile, ' then ') step;
	FOREACH optimize IN ARRAY '{off, on}'::text[] LOOP
		PERFORM set_config('xmlsync.optimize', optimize, true);
		opinions := opinions
			|| (SELECT ARRAY[stale = '{1}', diff IS NOT NULL] FROM status_check('d', reads))
			|| (SELECT stale = '{1}' FROM query('d', '1', reads))
			|| (SELECT ARRAY[stale = '{1}', NOT committed] FROM commit_request('d', NULL, reads));
	END LOOP;
	RETURN CASE WHEN true = ALL (opinions) THEN 'stale' WHEN false = ALL (opinions) THEN 'fresh'
		ELSE opinions::text END;
END $$;

SELECT is(judged(xpath, meanwhile), expected, format('%s is %s after %s', xpath, expected, meanwhile)) FROM (VALUES
	('/s/i[p < 5]/n', '<replace sel="s/i[2]/p/text()">4</replace>', 'stale'),
	('/s/i[p < 5]/n', '<replace sel="s/i[1]/p/text()">6</replace>', 'stale'),
	('/s/i[p < 5]/n', '<replace sel="s/i[1]/p/text()">4</replace>', 'fresh'),
	('/s/i[1]', '<add sel="s/i[1]/n" type="@z"/>', 'stale'),
	('/s/i[1]', '<add sel="s/i[1]/n"><!--c--></add>', 'stale'),
	('/s/i[1]', '<add sel="s/i[1]" pos="before"><i/></add>', 'stale'),
	('/s/i[1]', '<add sel="s/i[1]" pos="after"><i/></add>', 'fresh'),
	('/s/i[1]', '<add sel="s" type="@z"/>', 'fresh'),
	('/s/i[last()]', '<add sel="s"><i/></add>', 'stale'),
	('/s/i[1]/n', '<replace sel="s/i[1]/n"><n>tea</n></replace>', 'stale'),
	('string(/s/i[1]/n)', '<replace sel="s/i[1]/n"><n>tea</n></replace>', 'fresh'),
	('//n', '<replace sel="s/i[1]/n/text()">z</replace> then <replace sel="s/i[1]/n/text()">tea</replace>', 'fresh'),
	('/', '<add sel="s"><z/></add> then <remove sel="s/z"/>', 'fresh'),
	('/', '<add sel="/"><!--c--></add>', 'stale'),
	('//unheard', '<add sel="s/t"><a><unheard/></a></add>', 'stale'),
	('//i[@k = "c"]', '<replace sel="s/i[2]/@k">c</replace>', 'stale'),
	('//i[@k = "c"]', '<add sel="s"><j k="c"/></add>', 'fresh'),
	('//i[n = "teapot"]/@k', '<add sel="s/i[1]/n"><b>pot</b></add>', 'stale'),
	('count(/s[t = "xy"])', '<remove sel="//br"/>', 'fresh'),
	('count(//t/text())', '<remove sel="//br"/>', 'stale'),
	('count(//i)', '<remove sel="s/i[1]"/><add sel="s"><i/></add>', 'fresh'),
	('sum(//p)', '<replace sel="s/i[1]/p/text()">3.0</replace>', 'fresh'),
	('string-length()', '<add sel="//br">!</add>', 'stale'),
	('//i[not(z)]/@k', '<add sel="s/i[2]"><z/></add>', 'stale'),
	('//n[lang("en")]', '<add sel="s/i[2]" type="@xml:lang">de</add>', 'stale'),
	('id("q")', '<add sel="s/t" type="@xml:id">q</add>', 'stale'),
	('//t/preceding::*[1]', '<add sel="s/i[2]/p"><z/></add>', 'stale'),
	('count(//br/namespace::*)', '<add sel="s" type="namespace::q">urn:q</add>', 'stale'),
	('number(/s/t)', '<add sel="s/t">z</add>', 'fresh')
) t(xpath, meanwhile, expected);

SELECT fresh('d', '<r><a>1</a><b>1</b></r>') AS dropped \gset
SELECT fresh('d', '<r><a>1</a><b>1</b></r>') AS first \gset
BEGIN;
SELECT edit('d', '<add sel="r"><c/></add>') AS undone \gset
ROLLBACK;
SELECT edit('d', '<replace sel="r/a/text()">2</replace>') AS second \gset
SELECT put_document('other', '<r/>') AS other \gset

SELECT is(verdict('d', '<remove sel="r/b"/>', entries(ts, 'r/b')), 'expired', 'expired: ' || what) FROM (VALUES
	(:dropped, 'a dropped namesake''s'), (:undone, 'rolled back'), (:second + 1, 'from the future'),
	(:other, 'another document''s'), (0, 'zero'), (-1, 'negative')
) t(ts, what);
SELECT is(verdict('d', '<remove sel="r/z"/>', entries(:first, 'r/a') || entries(1, 'r/b')), 'expired',
	'expired outranks conflict');
SELECT is(verdict('d', '<remove sel="r/z"/>', entries(:first, 'r/a')), 'conflict',
	'conflict outranks target_missing');
SELECT is(verdict('d', '<remove sel="r/b" ts="1"/>', entries(:first, 'r/a')), 'expired',
	'an operation''s expired ts outranks a read''s conflict');
SELECT is(stale, '{1,3,5}', 'stale lists every position')
FROM commit_request('d', NULL, entries(:first, 'r/a', 'r/b', 'r') || entries(:second, 'r') || entries(1, '1'));
SELECT is(newest('d'), :second::bigint, 'no refusal made a version');
SELECT ok(committed AND ts = :second AND stale = '{}' AND diff IS NULL, 'a read-only request gives the current ts')
FROM commit_request('d', NULL, entries(:first, 'r/b'));
SELECT ok(committed, 'cached entries are not validated')
FROM commit_request('d', NULL, cached => entries(:first, 'r/a') || entries(1, 'r/b'));

SELECT fresh('d', '<r xmlns:p="urn:1" xmlns:q="urn:2"><p:a>1</p:a><q:a>1</q:a></r>') AS first \gset
SELECT edit('d', '<replace sel="r/*[2]/text()">2</replace>') \gset
SELECT is(stale, '{2,4}', 'an entry has its own namespaces and variables') FROM status_check('d', format('[
	{"xpath": "//n:a", "ts": %1$s}, {"xpath": "//n:a", "ts": %1$s, "namespaces": {"n": "urn:2"}},
	{"xpath": "r/*[$i]", "ts": %1$s, "variables": {"i": 1}}, {"xpath": "r/*[$i]", "ts": %1$s, "variables": {"i": 2}}]',
	:first)::jsonb, '{"n": "urn:1"}');

SELECT * FROM finish();
