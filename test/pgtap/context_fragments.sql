-- Fragments: their extensions, overlaps, views, parameter functions and redefinition.
\ir contexts.psql
SELECT no_plan();

CREATE TABLE show (id int, hall text, genre text);
CREATE TABLE hall (name text, x float8, y float8);
CREATE TABLE bus (name text, x int, y int);
CREATE TABLE star (id int);
INSERT INTO show VALUES (1, 'north', 'rock'), (2, 'north', 'jazz'), (2, 'north', 'jazz'), (3, 'south', 'rock'),
	(4, 'tour', 'rock'), (5, 'none', 'folk'), (6, NULL, 'rock');
INSERT INTO hall VALUES ('north', 0, 10), ('south', 0, -10);
INSERT INTO bus VALUES ('tour', 50, 50), ('spare', 0, 0);
INSERT INTO criterion VALUES ('plane', '[0, 8]', 0, 5), ('time', '"2030-01-01 20:00Z"', 0, 3600);
SELECT watch('show'), watch('hall'), watch('bus'), watch('star') \gset

SELECT define_fragment('north', 'show', $$hall = 'north'$$, '{"plane": {"value": [0, 10]}, "time": {"value": "2030-01-01 20:30Z"}}'),
	define_fragment('south', 'show', $$hall = 'south'$$, '{"plane": {"value": [0, -10]}}'),
	define_fragment('jazz', 'show', $$genre = 'jazz'$$, '{"plane": {"value": [1, 10]}}'),
	define_fragment('tour', 'show', $$hall = 'tour'$$, $${"plane": {"query": "SELECT x, y FROM bus WHERE name = 'tour'"}}$$),
	define_fragment('stars', 'show', 'id IN (SELECT id FROM star)', '{}') \gset

-- The same fragments, written out. Without "timed", the context has no criterion of time.
CREATE FUNCTION near_shows(timed boolean DEFAULT false) RETURNS SETOF show LANGUAGE sql AS $$
	SELECT * FROM show WHERE hall = 'north' AND on_plane(0, 10) AND (NOT timed OR in_time('2030-01-01 20:30Z'))
		OR hall = 'south' AND on_plane(0, -10) OR genre = 'jazz' AND on_plane(1, 10)
		OR hall = 'tour' AND (SELECT on_plane(x, y) FROM bus WHERE name = 'tour') OR id IN (SELECT id FROM star)
$$;
CREATE VIEW rock AS SELECT id FROM show WHERE genre = 'rock';
CREATE VIEW located AS SELECT id, x, y FROM (SELECT * FROM hall) h JOIN star ON id > 0;
SELECT define_fragment('located', 'located', 'id < 100', '{"plane": {"columns": ["x", "y"]}}') \gset

SELECT follow(replace(query, '@', 'show'), query, replace(query, '@', 'near_shows()'), context => criteria('plane')) FROM lines($$
	SELECT * FROM @
	SELECT id FROM @ WHERE genre = 'rock'
	SELECT a.id, b.id AS other FROM @ a JOIN @ b USING (genre)
	SELECT name, id FROM hall LEFT JOIN @ s ON s.hall = name
	SELECT name, id FROM hall FULL JOIN @ s ON s.hall = name
	SELECT name FROM hall WHERE NOT EXISTS (SELECT FROM @ s WHERE s.hall = name)
	SELECT name, (SELECT count(*) FROM @ s WHERE s.hall = name) FROM hall
	WITH w AS (SELECT genre FROM @) SELECT genre, count(*) FROM w GROUP BY 1
	SELECT id FROM @ UNION ALL SELECT -id FROM @
	SELECT name FROM hall EXCEPT SELECT hall FROM @
	SELECT * FROM (SELECT max(id) FROM @) m
	SELECT * FROM (VALUES ((SELECT count(*) FROM @)), (0)) v
	SELECT n FROM unnest(ARRAY(SELECT id FROM @)) n
$$) query;
SELECT follow('TABLE show', 'timed', 'SELECT * FROM near_shows(true)', context => criteria('plane', 'time')),
	follow('TABLE show', 'no criteria', $$SELECT * FROM show WHERE hall IN ('north', 'south', 'tour') OR genre = 'jazz'
		OR id IN (SELECT id FROM star)$$, context => '[]'),
	follow('TABLE show', 'no context'),
	follow('TABLE rock', 'a view of it', $$SELECT id FROM near_shows() WHERE genre = 'rock'$$, context => criteria('plane')),
	follow('SELECT id, y FROM located', 'a fragment of a view', 'SELECT id, y FROM located WHERE id < 100 AND on_plane(x, y)',
		context => criteria('plane')),
	follow('SELECT id FROM show WHERE id > $1', 'with a parameter', 'SELECT id FROM near_shows() WHERE id > 1', '{1}', criteria('plane')) \gset

SELECT is(rows::text, '{[2],[2]}', 'a row in two fragments counts once, and equal rows each') FROM mirror WHERE name = 'with a parameter';
SELECT is(fragments, '{jazz,north,stars}', 'the fragments in use') FROM query_contexts WHERE subscription = id_of('timed');
SELECT is((relation, author, extensions)::text, ('show', current_user, '{"plane": {"value": [0, -10]}}')::text, 'the view of fragments')
FROM fragments WHERE fragment = 'south';

SELECT * FROM play('changes', $$
	INSERT INTO show VALUES (7, 'north', 'rock')
	INSERT INTO show VALUES (8, 'south', 'rock')
	INSERT INTO show VALUES (9, 'south', 'jazz')
	UPDATE show SET hall = 'south' WHERE id = 1
	SELECT move('time', '"2030-01-01 23:00Z"')
	SELECT move('plane', '[5.5, 10]')
	SELECT move('plane', '[0, -8]')
	INSERT INTO star VALUES (5)
	UPDATE hall SET y = 30 WHERE name = 'south'
	UPDATE bus SET x = 1, y = -7 WHERE name = 'tour'
	INSERT INTO show VALUES (10, 'tour', 'folk')
	DELETE FROM bus WHERE name = 'tour'
	UPDATE bus SET name = 'tour', y = -9
	UPDATE bus SET x = NULL
	UPDATE bus SET x = 0
	UPDATE bus SET x = 50, y = 50; SELECT move('plane', '[50, 50]')
	DELETE FROM star
$$) \gexec
SELECT * FROM play('quiet', $$
	UPDATE bus SET x = 51
	INSERT INTO bus VALUES ('spare', 0, 0)
	UPDATE bus SET x = 90 WHERE name = 'tour'; SELECT move('plane', '[90, 50]')
$$) \gexec
SELECT * FROM play('changes', $$UPDATE bus SET x = 51 WHERE name = 'tour'$$) \gexec

-- A parameter function that fails later.
SELECT settle();
SELECT lives_ok($$INSERT INTO bus VALUES ('tour', 90, 50)$$, 'a second row disturbs no writer');
SELECT alike(standing(id_of('timed')), '%"tour" returns more than one row%', 'the reason names the fragment');
SELECT refused($$SELECT pull(id_of('timed'))$$, '21000', 'tour');
SELECT is(standing(id_of('no context')), 'fresh', 'others stay fresh');
SELECT is(fragments, NULL, 'the view still works') FROM query_contexts WHERE subscription = id_of('timed');
DELETE FROM bus WHERE x = 51;
SELECT agree('redefines', 'it recovers');
SELECT * FROM play('changes', $$UPDATE bus SET x = 0 WHERE name = 'tour'$$) \gexec
SELECT * FROM play('redefines', $$
	UPDATE bus SET x = 90 WHERE name = 'tour'
	TRUNCATE bus
$$) \gexec
SELECT unfollow();

CREATE TABLE t (id int, x int, y int);
INSERT INTO t SELECT i, 90 + i, 50 FROM generate_series(1, 9) i;
SELECT watch('t'), follow('SELECT id FROM t', 'q', context => criteria('plane')) \gset
SELECT 'SELECT settle()',
	format('DO $do$ BEGIN PERFORM %s; END $do$; UPDATE mirror SET oracle = %L', call, 'SELECT id FROM t WHERE ' || oracle),
	format($$SELECT agree('changes', %L)$$, call),
	'SELECT settle()', 'UPDATE t SET id = id + 10', $$SELECT agree('changes', 'and a write after it')$$
FROM (VALUES
	($$define_fragment('f', 't', 'x > 95', '{"plane": {"value": [90, 50]}}')$$, 'x > 95'),
	($$define_fragment('f', 't', 'x > 97', '{"plane": {"value": [90, 50]}}')$$, 'x > 97'),
	($$define_fragment('g', 't', 'x > 92', '{"plane": {"columns": ["x", "y"]}}')$$, 'x > 97 OR x > 92 AND on_plane(x, y)'),
	($$define_fragment('f', 't', 'x > 97', '{"plane": {"value": [0, 0]}}')$$, 'x > 92 AND on_plane(x, y)'),
	($$define_fragment('f', 't', 'x > 97', '{"plane": {"query": "SELECT 90, 50"}}')$$, 'x > 97 OR x > 92 AND on_plane(x, y)'),
	($$drop_fragment('g')$$, 'x > 97'),
	($$define_fragment('f', 'star', NULL, '{}')$$, 'true')
) v(call, oracle) \gexec
SELECT * FROM play('quiet', $$
	SELECT define_fragment('all', 't', NULL, '{}')
	BEGIN; SELECT define_fragment('all', 't', 'false', '{}'); ROLLBACK
	SELECT drop_fragment('all')
$$) \gexec
SELECT unfollow();

-- These leave the query's tree as it was, and the places too. Both functions have the same xid.
CREATE FUNCTION nearby(float8[], float8[]) RETURNS float8 IMMUTABLE RETURN 0 \;
CREATE FUNCTION afar(float8[], float8[]) RETURNS float8 IMMUTABLE RETURN 100;
SELECT define_context('mood', 'afar(float8[], float8[])'),
	define_fragment('low', 't', 'x < 95', '{"plane": {"value": [0, 0]}}'), define_fragment('top', 't', 'x > 95', '{}') \gset
SELECT follow('SELECT id FROM t', 'q', 'SELECT id FROM t WHERE x > 95',
	context => '[{"kind": "plane", "value": [50, 0], "max": 5}, {"kind": "geo", "value": [0, 0], "max": 5},
		{"kind": "mood", "value": [0], "max": 5}]') \gset
SELECT 'SELECT settle()',
	format('DO $do$ BEGIN PERFORM %s; END $do$; UPDATE mirror SET oracle = %L', call, 'SELECT id FROM t WHERE ' || oracle),
	format($$SELECT agree('changes', %L)$$, call)
FROM (VALUES
	($$define_fragment('low', 't', 'x < 95', '{}'), define_fragment('top', 't', 'x > 95', '{"plane": {"value": [0, 0]}}')$$, 'x < 95'),
	($$define_fragment('top', 't', 'x > 95', '{"geo": {"value": [0, 0]}}')$$, 'x <> 95'),
	($$define_fragment('top', 't', 'x > 95', '{"mood": {"value": [0]}}')$$, 'x < 95'),
	($$define_context('mood', 'nearby(float8[], float8[])')$$, 'x <> 95')
) v(call, oracle) \gexec

SELECT * FROM finish();
