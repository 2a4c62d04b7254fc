-- Operations with a ts: their targets count as read in that version.
\ir helpers.psql
SELECT no_plan();

-- The verdict on operations written for the first version, after someone else's edit.
CREATE FUNCTION guarded(meanwhile text, operations text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	seen bigint := fresh('d', '<r><i k="a">1</i><i k="b">2</i><i k="c">3</i><o>x</o></r>');
BEGIN
	PERFORM edit('d', step) FROM string_to_table(meanwhile, ' then ') step;
	RETURN (SELECT coalesce(reason, 'committed')
		FROM commit_request('d', format('<patch ts="%s">%s</patch>', seen, operations)::xml));
END $$;

\set unrelated '<replace sel="r/o/text()">y</replace>'
\set change '<replace sel="r/i[2]/text()">9</replace>'
SELECT is(guarded(meanwhile, operations), expected, what) FROM (VALUES
	(:'unrelated', '<remove sel="r/i[2]"/>', 'committed', 'an unrelated edit'),
	(:'change', '<remove sel="r/i[2]"/>', 'conflict', 'remove of changed content'),
	(:'change', '<replace sel="r/i[2]/text()">9</replace>', 'conflict', 'replace of changed content'),
	(:'change', '<replace sel="r/i[2]/@k">z</replace>', 'committed', 'an attribute beside the change'),
	(:'change', '<add sel="r/i[2]"><n/></add>', 'committed', 'add does not mind the content'),
	(:'change' || ' then <replace sel="r/i[2]/text()">2</replace>', '<remove sel="r/i[2]"/>', 'committed',
		'a value that changed back'),
	('<remove sel="r/i[1]"/>', '<add sel="r/i[2]"><n/></add>', 'conflict', 'a position that moved'),
	('<remove sel="r/o"/>', '<remove sel="r/o"/>', 'conflict', 'a target that is gone'),
	('<add sel="r"><o/></add>', '<remove sel="r/o"/>', 'conflict', 'a second match'),
	('<add sel="r"><n/></add>', '<remove sel="r/n"/>', 'conflict', 'a target that was not there'),
	('<replace sel="r/o"><o>x</o></replace>', '<remove sel="r/o"/>', 'conflict', 'an equal but new node'),
	('<add sel="r"><i/></add>', '<remove sel="r/i" all="true"/>', 'conflict', 'a phantom under all'),
	(:'unrelated', '<remove sel="r/n"/>', 'target_missing', 'missing then and now'),
	(:'unrelated', '<remove sel="r/i"/>', 'target_ambiguous', 'ambiguous then and now'),
	(:'change', '<remove sel="r/n"/><remove sel="r/i[2]"/>', 'conflict', 'conflict outranks target_missing'),
	(:'change', '<remove sel="r/i[2]"/><remove sel="r/o" ts="1"/>', 'expired', 'expired outranks conflict'),
	(:'unrelated', '<remove sel="r/i[1]"/><remove sel="r/i[1]"/>', 'committed', 'a selector used twice'),
	(:'change', '<remove sel="r/i[1]"/><remove sel="r/i[1]"/>', 'conflict', 'whose second target changed'),
	('<add sel="r/i[1]" pos="after"><i/></add>', '<remove sel="r/i[1]"/><remove sel="r/i[1]"/>', 'conflict',
		'whose second target is new'),
	(:'unrelated', '<replace sel="r/i[1]/@k">z</replace><remove sel="r/i[@k=''z'']"/>', 'committed',
		'a selector that needs the earlier operation'),
	('<add sel="r"><m/></add>', '<add sel="r"><n>1</n></add><replace sel="r/n/text()">2</replace>', 'committed',
		'a target that the patch added, among new siblings'),
	('<add sel="r"><n/></add>', '<add sel="r"><n/></add><remove sel="r/n[1]"/>', 'conflict',
		'another''s node in place of the patch''s own')
) t(meanwhile, operations, expected, what);

-- Nodes that the patch added have other ids in the version that it names.
\set pair '<add sel="r"><n/><n/></add>'
\set by_count '<add sel="r/n[count(../m) + 1]"><x/></add>'
SELECT is(guarded(meanwhile, operations), expected, what) FROM (VALUES
	('<add sel="r"><m/></add>', :'pair' || '<add sel="r/n[2]"><x/></add>', 'committed', 'the same one of two added nodes'),
	('<add sel="r"><m/></add>', :'pair' || :'by_count', 'conflict', 'its twin from the same operation'),
	('<add sel="r"><m/></add>', repeat('<add sel="r"><n/></add>', 2) || :'by_count', 'conflict',
		'its twin from another operation'),
	('<add sel="r"><m/></add>', '<add sel="r"><l><n/><n/></l></add><remove sel="r/l/n[count(/r/m) + 1]"/>', 'conflict',
		'its twin inside an added node'),
	('<add sel="r"><m/></add>', '<add sel="r/i" all="true"><n/></add><remove sel="(//n)[count(/r/m) + 1]"/>',
		'conflict', 'its twin under another target'),
	('<add sel="r"><m/></add>', '<add sel="r"><l/></add>' || repeat('<add sel="r/l"><n/></add>', 300)
		|| '<remove sel="r/l/n[150]"/><remove sel="r/l"/>', 'committed', 'a list that the patch builds and removes')
) t(meanwhile, operations, expected, what);

-- An operation that suited the version it names is not at fault.
SELECT is(guarded(operation, operation), 'conflict', 'another client was first: ' || operation) FROM (VALUES
	('<add sel="r" type="@x">1</add>'), ('<add sel="r" type="namespace::p">urn:p</add>')
) t(operation);
SELECT throws_ok(format('SELECT guarded(%L, %L)', :'unrelated', '<add sel="r/i[1]" type="@k">z</add>'), '22023', NULL,
	'an operation that never suited is an error');
SELECT fresh('d', '<r><a/> <b/></r>') AS first \gset
SELECT edit('d', '<remove sel="r/a" ws="after"/>') \gset
SELECT is(verdict('d', format('<remove sel="r/b" ws="before" ts="%s"/>', :first), id => 'late'), 'conflict',
	'another client took the white space');
SELECT is(reason, 'conflict', 'and the request has its verdict') FROM commit_status('d', 'late');

SELECT fresh('d', '<r><a>1</a><b>1</b></r>') AS first \gset
SELECT edit('d', '<replace sel="r/a/text()">2</replace>') AS second \gset
SELECT is(verdict('d', format('<remove node="%s" ts="%s"/>', ids('d', 'r/a'), :first)), 'conflict',
	'node with a ts');
SELECT is(verdict('d', format('<remove sel="r/b" ts="%s"/>', :second + 1)), 'expired', 'a ts from the future');
SELECT is(verdict('d', format('<remove sel="r/b" ts="%s"/>', :first + 1)), 'expired', 'a ts between versions');
SELECT ok(committed, 'an operation''s ts overrides the root''s') FROM commit_request('d',
	format('<patch ts="%s"><remove sel="r/b"/><remove sel="r/a" ts="%s"/></patch>', :first, :second)::xml);

SELECT * FROM finish();
