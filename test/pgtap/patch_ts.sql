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

SELECT fresh('d', '<r><a>1</a><b>1</b></r>') AS first \gset
SELECT edit('d', '<replace sel="r/a/text()">2</replace>') AS second \gset
SELECT is(verdict('d', format('<remove node="%s" ts="%s"/>', ids('d', 'r/a'), :first)), 'conflict',
	'node with a ts');
SELECT is(verdict('d', format('<remove sel="r/b" ts="%s"/>', :second + 1)), 'expired', 'a ts from the future');
SELECT is(verdict('d', format('<remove sel="r/b" ts="%s"/>', :first + 1)), 'expired', 'a ts between versions');
SELECT ok(committed, 'an operation''s ts overrides the root''s') FROM commit_request('d',
	format('<patch ts="%s"><remove sel="r/b"/><remove sel="r/a" ts="%s"/></patch>', :first, :second)::xml);

SELECT * FROM finish();
