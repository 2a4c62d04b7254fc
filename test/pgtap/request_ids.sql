-- A request id gets one verdict, however often it is sent.
\ir helpers.psql
SELECT no_plan();

SELECT put_document('d', '<r><a>1</a></r>') AS first, put_document('other', '<r/>') AS other \gset
CREATE FUNCTION send(id text, operations text, reads jsonb DEFAULT '[]') RETURNS jsonb
RETURN (SELECT to_jsonb(c) FROM commit_request('d', patch(operations), reads, id) c);
\set append '<add sel="r"><n/></add>'

SELECT is_empty($$SELECT * FROM commit_status('d', 'yes')$$, 'no verdict before the request');
SELECT send('yes', :'append', entries(:first, 'r')) AS yes \gset
SELECT newest('d') AS second \gset
SELECT send('no', :'append', entries(:first, 'r')) AS no \gset
SELECT send('missing', '<remove sel="r/z"/>') AS missing \gset
SELECT send('idle', '') AS idle \gset
SELECT edit('d', '<add sel="r"><z/></add><remove sel="r/n"/>') AS third \gset

SELECT is((s.*)::text, expected, 'commit_status of ' || id) FROM (VALUES
	('yes', format('(t,%s,)', :second)), ('no', format('(f,%s,conflict)', :second)),
	('missing', format('(f,%s,target_missing)', :second)), ('idle', format('(t,%s,)', :second))
) t(id, expected) LEFT JOIN commit_status('d', id) s ON true;

SELECT is(send('yes', :'append', entries(:first, 'r')), :'yes', 'a commit is replayed in every column');
SELECT is(send('no', :'append', entries(:first, 'r')), :'no', 'so is a conflict');
SELECT is(send('missing', '<remove sel="r/z"/>'), :'missing', 'a refusal stands though it would now commit');
SELECT is(send('idle', ''), :'idle', 'a commit that changed nothing keeps its ts');
SELECT is(newest('d'), :third::bigint, 'replays change nothing');

SELECT alike(outcome(format('SELECT send(%L, %L, %L)', 'yes', operations, reads)), '22023: %"yes"%', what) FROM (VALUES
	('<add sel="r"><m/></add>', entries(:first, 'r'), 'the same id with other writes'),
	(:'append', entries(:third, 'r'), 'the same id with other reads')
) t(operations, reads, what);
SELECT is(to_jsonb(c)->'ts', :'yes'::jsonb->'ts', 'cached may differ in a replay')
FROM commit_request('d', patch(:'append'), entries(:first, 'r'), 'yes', cached => entries(:third, 'r/a')) c;
SELECT is(verdict('other', '<add sel="r">t</add>', id => 'yes'), 'committed', 'ids are per document');

BEGIN;
SELECT send('undone', :'append') \gset
ROLLBACK;
SELECT is_empty($$SELECT * FROM commit_status('d', 'undone')$$, 'a verdict is rolled back with its transaction');
SELECT alike(outcome($$SELECT send('bad', '<remove sel="r"/>')$$), '22023: %', 'a request that raises an error');
SELECT is_empty($$SELECT * FROM commit_status('d', 'bad')$$, 'gets no verdict');
SELECT is_empty($$SELECT * FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()$$, 'and keeps no lock');

SELECT count(DISTINCT send('thrice', :'append')) FROM generate_series(1, 3) \gset
SELECT is(answer('d', 'count(r/n)'), '1', 'copies in one statement apply once');

SELECT prune('0', 'd') \gset
SELECT is(send('yes', :'append', entries(:first, 'r')), :'yes'::jsonb || '{"applied": null}',
	'after pruning, a commit is replayed without applied');
SELECT is(send('no', :'append', entries(:first, 'r')), :'no'::jsonb || '{"diff": null}', 'and a refusal without diff');

SELECT fresh('d', '<r/>') \gset
SELECT is_empty($$SELECT * FROM commit_status('d', 'yes')$$, 'verdicts go with their document');

SELECT * FROM finish();
