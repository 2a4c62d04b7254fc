-- What queries over a large document read of the table of runs, and that they stay right as it is edited.
\ir helpers.psql
SELECT no_plan();

-- How often a statement asks for a block of the table of runs.
CREATE FUNCTION blocks_read(statement text) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
	before bigint := pg_stat_get_xact_blocks_fetched('xmlsync.run'::regclass);
BEGIN
	EXECUTE statement;
	RETURN pg_stat_get_xact_blocks_fetched('xmlsync.run'::regclass) - before;
END $$;

CREATE FUNCTION cost(xpath text) RETURNS bigint
RETURN blocks_read(format('SELECT count(*) FROM evaluate(''d'', %L)', xpath));

-- Every item has a long text, and one in ten has a keyword inside another.
SELECT fresh('d', (
	SELECT '<r>' || string_agg(format('<item n="%s"><text>%s%s</text></item>', n,
		(SELECT string_agg(md5(n || '.' || i), '') FROM generate_series(1, 12) i),
		CASE WHEN n % 10 = 0 THEN '<keyword>a<keyword>b</keyword></keyword>' END), '') || '</r>'
	FROM generate_series(1, 4000) n)) AS loaded \gset

SELECT cost('count(//text())') AS scan \gset
SELECT cmp_ok(:scan::bigint, '<', count(*) / 4, 'a scan reads a block for many runs') FROM xmlsync.run;
SELECT is(answer('d', 'count(//text//keyword)'), '800', 'steps by name find nested matches');
SELECT cmp_ok(cost('count(//text//keyword)'), '<', :scan::bigint / 2, 'and do so in the index');
SELECT cmp_ok(cost(xpath), '<', :scan::bigint / 5, format('%s reads little', xpath)) FROM unnest(ARRAY[
	'(//item)[1]', 'boolean(//text)', '(//item//text)[2]', '/r/item[10]//text', '/r/item[last()]']) xpath;

-- A new first sibling makes every read by position stale, so each is evaluated in both versions.
SELECT edit('d', '<add sel="/r" pos="prepend"><item n="0"/></add>');
SELECT entries(:loaded, VARIADIC array_agg(format('/r/item[%s]/@n', n))) AS reads
FROM generate_series(4000, 1, -40) n \gset
SELECT is(cardinality(stale), 100, 'reads by position are stale after an insert before them')
FROM status_check('d', :'reads');
SELECT cmp_ok(blocks_read(format(call, :'reads')), '<', 20 * :scan::bigint,
	format('100 reads by position pass their siblings only a few times in %s', split_part(call, '(', 1)))
FROM unnest(ARRAY[
	$$SELECT status_check('d', %L)$$,
	$$SELECT commit_request('d', NULL, %L)$$,
	$$SELECT query('d', '1', %L)$$]) call;
SELECT cmp_ok(blocks_read(format('SELECT count(diff) FROM sync(%L)', jsonb_build_array(
		jsonb_build_object('document', 'd', 'ts', :loaded, 'add', jsonb_path_query_array(:'reads', '$[*].xpath'))))),
	'<', 20 * :scan::bigint, 'and in sync');

-- These edits leave dead rows in the blocks, split runs, and move some to the table's end.
SELECT count(edit('d', format('<add sel="/r/item[@n = %s]/text"><keyword>%s</keyword></add>', n,
	repeat(md5(n::text), n % 40)))) FROM generate_series(1, 3999, 37) n;
SELECT edit('d', '<remove sel="/r/item[@n mod 100 = 0]" all="true"/>');
SELECT is(answer('d', 'count(//text//keyword)'), (800 + 109 - 80 - 1)::text, 'steps by name follow edits');
SELECT is((SELECT value FROM evaluate('d', 'count(//text//keyword)', as_of => :loaded)), '800',
	'and find what an earlier version had');
SELECT md5(stored('d')) AS by_blocks \gset
SET xmlsync.optimize = off;
SELECT is(:'by_blocks', md5(stored('d')), 'a scan by blocks gives what the index gives');

SELECT * FROM finish();
