-- An edited run is stored as splices in front of its earlier bytes, and reads as if it were rewritten.
\ir helpers.psql
SELECT no_plan();

CREATE TABLE item AS SELECT n, 'text' AS value FROM generate_series(1, 12) n;
CREATE VIEW expected AS SELECT '<r>' || string_agg(format('<i>%s</i>', value), '' ORDER BY n) || '</r>' AS content FROM item;
SELECT put_document('d', content::xml) FROM expected \gset
CREATE VIEW stored AS SELECT entries, get_byte(entries, 0) = 32 AS spliced FROM run WHERE low = '';

-- Changes one text in the document and in the table.
CREATE FUNCTION set_text(place int, content text) RETURNS void BEGIN ATOMIC
	UPDATE item SET value = content WHERE n = place;
	SELECT edit('d', format('<replace sel="r/i[%s]/text()">%s</replace>', place, content));
END;

-- Enough names that the texts and their index records lie in different runs.
SELECT edit('d', '<add sel="r"><more>' || string_agg(format('<n%s/>', n), '') || '</more></add>')
FROM generate_series(1, 300) n \gset
CREATE VIEW actual AS SELECT regexp_replace(get_document('d')::text, '<more>.*</more>', '') AS content;

SELECT set_text(5, 'same');
SELECT is(spliced, false, 'an edit that keeps the length needs no splice') FROM stored;

SELECT entries AS before FROM stored \gset
SELECT set_text(5, 'longer');
SELECT ok(spliced, 'another one is a splice') FROM stored;
SELECT is(substr(entries, length(entries) - length(:'before'::bytea) + 1), :'before', 'after which come the old bytes') FROM stored;
SELECT results_eq('TABLE actual', 'TABLE expected', 'and it reads as the new run');

SELECT length(entries) AS size FROM stored \gset
SELECT edit('d', '<replace sel="r/i[1]/text()">first</replace><replace sel="r/i[12]/text()">end</replace>') \gset
UPDATE item SET value = CASE n WHEN 1 THEN 'first' ELSE 'end' END WHERE n IN (1, 12);
SELECT ok(spliced AND length(entries) < :size + 32, 'two edits far apart are two short splices') FROM stored;

CREATE TABLE seen (correct boolean, spliced boolean, size int);
SELECT setseed(0.5) \gset
SELECT format($$SELECT set_text(%s, %L); INSERT INTO seen SELECT (TABLE actual) = (TABLE expected), spliced, length(entries) FROM stored$$,
	1 + floor(random() * 12), left(md5(n::text), 1 + (random() * 8)::int))
FROM generate_series(1, 120) n \gexec
SELECT is(count(*) FILTER (WHERE correct), 120::bigint, 'so it does after each of many edits') FROM seen;
SELECT is(count(DISTINCT spliced), 2::bigint, 'which now and then rewrite the run') FROM seen;
SELECT cmp_ok(max(size) - min(size), '<=', 256 + 12 * 8, 'so that the splices stay short') FROM seen;
SELECT is_empty('SELECT verify()', 'the history is sound');

SELECT * FROM finish();
