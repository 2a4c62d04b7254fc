-- The kinds of context, on rows that each have their own place.
\ir contexts.psql
SELECT no_plan();

CREATE TABLE spot (id serial, x int, y numeric, open boolean DEFAULT true);
INSERT INTO spot (x, y) SELECT x, y FROM generate_series(-10, 10) x, generate_series(-10, 10) y;
INSERT INTO criterion VALUES ('plane', '[0, 0]', 0, 5);
SELECT watch('spot'), define_fragment('spots', 'spot', NULL, '{"plane": {"columns": ["x", "y"]}}') \gset
SELECT follow('SELECT id FROM spot WHERE open', 'plane', 'SELECT id FROM spot WHERE open AND on_plane(x, y)', context => criteria('plane')),
	follow('SELECT count(*) FROM spot', 'count', 'SELECT count(*) FROM spot WHERE on_plane(x, y)', context => criteria('plane')),
	follow('SELECT id FROM spot WHERE x = 99', 'no context') \gset

SELECT * FROM play('changes', $$SELECT move('plane', NULL, max => 6)$$) \gexec
SELECT is((reset, moved)::text, '(f,32)', 'widening sends only the ring') FROM mirror WHERE name = 'plane';
SELECT * FROM play('changes', $$
	SELECT move('plane', '[1, 0]')
	INSERT INTO spot (x, y) VALUES (7, 0)
	INSERT INTO spot (x, y) VALUES (1, -6)
	UPDATE spot SET open = false WHERE x = 0 AND y = 0
	UPDATE spot SET x = 100 WHERE x = 2 AND y = 2
	SELECT move('plane', NULL, min => 3)
	INSERT INTO spot (x, y) VALUES (4, 0)
	SELECT move('plane', '[2, 1]'); UPDATE spot SET x = x + 1 WHERE y = 4; DELETE FROM spot WHERE x = 8
	SELECT move('plane', '[100, 2]', 0, 0)
	INSERT INTO spot (x, y) VALUES (100, 2)
	SELECT move('plane', '[-1000000000, 0.5]', 0, 0.001)
	INSERT INTO spot (x, y) VALUES (-1000000000, 0.5005)
	SELECT move('plane', '[0, 0]', 50, 1e300)
	INSERT INTO spot (x, y) VALUES (0, 1e100)
	SELECT move('plane', '[0, 0]', 2, 4.5)
$$) \gexec
SELECT * FROM play('quiet', $$
	SELECT move('plane', '[0, 0]')
	SELECT move('plane', NULL, max => 4.6)
	SELECT move('plane', '[5, 5]'); SELECT move('plane', '[0, 0]')
	BEGIN; SELECT move('plane', '[5, 5]'); ROLLBACK
	INSERT INTO spot (x, y) VALUES (4, 4), (1, 0), (NULL, 3), (3, NULL), (3, 'NaN'), (3, 'Infinity')
	UPDATE spot SET x = -x WHERE y = 3
	SELECT set_context('c', '[{"kind": "geo", "value": [1, 2]}]')
$$) \gexec

-- A move that changes nothing still moves the subscription in the trie.
SELECT * FROM play('changes', $$SELECT move('plane', '[5000, 5000]', 0, 1)$$) \gexec
SELECT * FROM play('quiet', $$SELECT move('plane', '[7000, 7000]')$$) \gexec
SELECT * FROM play('quiet', 'INSERT INTO spot (x, y) VALUES (5000, 5000)') \gexec
SELECT * FROM play('changes', 'INSERT INTO spot (x, y) VALUES (7000, 7001)') \gexec
SELECT settle();
SELECT move('plane', '[0, 0]');
SELECT is(standing(id_of('plane')), 'context', 'the reason after a move');
SELECT is(criteria, '[{"kind": "plane", "value": [0, 0], "min": 0, "max": 1}]', 'omitted bounds have stayed')
FROM query_contexts WHERE subscription = id_of('plane');
SELECT unfollow();

CREATE TABLE site (id serial, lat float8, lon float8);
INSERT INTO criterion VALUES ('geo', '[0, 179.999]', 0, 1000);
SELECT watch('site'), define_fragment('sites', 'site', NULL, '{"geo": {"columns": ["lat", "lon"]}}') \gset
SELECT follow('SELECT id FROM site', 'geo', 'SELECT id FROM site WHERE on_globe(lat, lon)', context => criteria('geo')) \gset
SELECT * FROM play('changes', $$
	INSERT INTO site (lat, lon) VALUES (0, -179.999)
	INSERT INTO site (lat, lon) VALUES (0.001, -180), (0, 180), (0, -179.98), (0, 0)
	SELECT move('geo', '[0, -179.985]')
	SELECT move('geo', '[89.999, 10]')
	INSERT INTO site (lat, lon) VALUES (89.999, -170)
	INSERT INTO site (lat, lon) VALUES (90, 0), (89.995, 100), (89.98, 10)
	SELECT move('geo', '[-90, 0]')
	INSERT INTO site (lat, lon) VALUES (-89.995, 123)
	SELECT move('geo', '[80, 0]', max => 500000)
	INSERT INTO site (lat, lon) VALUES (81, 26)
	SELECT move('geo', '[0, 0]', 20000000, 30000000)
	INSERT INTO site (lat, lon) VALUES (0.01, 179.99)
	SELECT move('geo', '[52.52, 13.405]', 877000, 879000); INSERT INTO site (lat, lon) VALUES (48.857, 2.352)
$$) \gexec
SELECT is(cardinality(rows), 1, 'Paris is 878 km from Berlin') FROM mirror;
SELECT * FROM play('quiet', 'INSERT INTO site (lat, lon) VALUES (52.52, 13.4), (-48.857, 2.352), (NULL, 0)') \gexec
SELECT unfollow();

CREATE TABLE event (id serial, at timestamptz, wall timestamp, day date);
INSERT INTO criterion VALUES ('time', '"2030-06-01 12:00+02"', 0, 1800);
SELECT watch('event'), define_fragment('at', 'event', NULL, '{"time": {"columns": ["at"]}}'),
	define_fragment('wall', 'event', NULL, '{"time": {"columns": ["wall"]}}'),
	define_fragment('day', 'event', NULL, '{"time": {"columns": ["day"]}}') \gset
SELECT follow('SELECT id FROM event', 'time', 'SELECT id FROM event WHERE in_time(at) OR in_time(wall) OR in_time(day)',
	context => criteria('time')) \gset
SELECT * FROM play('changes', $$
	INSERT INTO event (at) VALUES ('2030-06-01 10:30+00')
	INSERT INTO event (at) VALUES ('2030-06-01 04:30-05')
	SET LOCAL TimeZone = 'Asia/Tokyo'; INSERT INTO event (wall) VALUES ('2030-06-01 10:00')
	SELECT move('time', '"2030-06-01 23:45Z"')
	INSERT INTO event (day) VALUES ('2030-06-02')
	SELECT move('time', '"2030-06-01 10:00Z"', 1800)
$$) \gexec
SELECT * FROM play('quiet', $$
	INSERT INTO event (at) VALUES ('2030-06-01 10:30:00.000001+00'), ('2030-06-01 10:29:59.999999+00')
	INSERT INTO event (at, day) VALUES ('infinity', '-infinity'), (NULL, NULL)
$$) \gexec
SELECT * FROM play('changes', $$
	SELECT move('time', '"9999-12-31 23:59:59Z"', 0)
	INSERT INTO event (day) VALUES ('10000-01-01')
	SELECT move('time', '"294276-12-31 23:59Z"')
	INSERT INTO event (at) VALUES ('294276-12-31 23:59:59+00')
	SELECT move('time', '"4714-11-24 00:00Z BC"')
	INSERT INTO event (wall) VALUES ('4714-11-24 00:00 BC')
$$) \gexec
SELECT unfollow();

-- Only the clock moves here. The row is out of reach until a moment that has to be waited for.
TRUNCATE event;
INSERT INTO event (at) VALUES (now() + interval '1 hour'), (now() + interval '2 days');
SELECT register_client('c') \gset
SELECT subscribe('c', 'SELECT id FROM event', context => '[{"kind": "time", "value": "now", "max": 7200}]') AS s \gset
SELECT is(jsonb_array_length(added), 1, '"now" is the time of the pull') FROM pull(:s);
SELECT is(standing(:s), 'fresh', 'time that passes and changes nothing');
INSERT INTO event (at) VALUES (now() - interval '1 hour');
SELECT isnt(standing(:s), 'fresh', 'a write within reach of now');

CREATE FUNCTION arrive(id bigint) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	due timestamptz;
	since text;
BEGIN
	FOR attempt IN 0..10 LOOP
		due := clock_timestamp() + 2 ^ attempt * interval '50ms';
		DELETE FROM event WHERE event.id = 0;
		INSERT INTO event (id, at) VALUES (0, due + interval '7200s');
		since := (SELECT cursor FROM pull(id) WHERE NOT added @> '[[0]]');
		EXIT WHEN since IS NOT NULL;
	END LOOP;
	RETURN since;
END $$;
SELECT arrive(:s) AS since \gset
SELECT pg_sleep_until(at - interval '7199.999s') FROM event WHERE id = 0;
SELECT is(array_agg(subscription), ARRAY[:s::bigint], 'poll reads the clock anew') FROM poll('c');
SELECT is(added @> '[[0]]', true, 'and so does pull') FROM pull(:s, :'since');
SELECT unfollow();

-- A kind of our own, which is not symmetric: only what lies ahead counts.
CREATE FUNCTION ahead(client float8[], server float8[]) RETURNS float8 IMMUTABLE RETURN server[1] - client[1];
INSERT INTO criterion VALUES ('road', '[10]', 0, 5);
CREATE TABLE stop (km int);
INSERT INTO stop SELECT generate_series(1, 30);
SELECT watch('stop'), define_context('road', 'ahead(float8[], float8[])') \gset
SELECT define_fragment('stops', 'stop', 'km < 100', '{"road": {"columns": ["km"]}}'),
	define_fragment('depot', 'stop', 'km = 100', '{"road": {"value": [22]}}') \gset
SELECT follow('TABLE stop', 'road', $$SELECT km FROM stop, criterion WHERE kind = 'road'
	AND ahead(ARRAY[(value->0)::float8], ARRAY[CASE km WHEN 100 THEN 22 ELSE km END]) BETWEEN min AND max$$,
	context => criteria('road')) \gset
SELECT * FROM play('quiet', 'INSERT INTO stop VALUES (9), (100)') \gexec
SELECT * FROM play('changes', $$
	INSERT INTO stop VALUES (15)
	SELECT move('road', '[18]')
	SELECT move('road', '[23]')
	SELECT move('road', NULL, -4, -1)
$$) \gexec
SELECT * FROM play('redefines', $$
	CREATE OR REPLACE FUNCTION ahead(client float8[], server float8[]) RETURNS float8 IMMUTABLE RETURN client[1] - server[1]
$$) \gexec
CREATE FUNCTION nowhere(client float8[], server float8[]) RETURNS float8 IMMUTABLE RETURN NULL::float8;
UPDATE mirror SET oracle = 'SELECT WHERE false';
SELECT * FROM play('redefines', $$SELECT define_context('road', 'nowhere(float8[], float8[])')$$) \gexec

SELECT * FROM finish();
