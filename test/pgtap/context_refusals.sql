-- Bad contexts and fragments, and whose rights a fragment's SQL has.
\ir mirrors.psql
SELECT no_plan();

CREATE TABLE t (id int, x float8, y float8, name text);
CREATE TABLE plain (x int, y int);
CREATE TEMP TABLE scratch (id int);
CREATE FUNCTION gap(float8[], float8[]) RETURNS float8 IMMUTABLE RETURN abs($1[1] - $2[1]);
CREATE FUNCTION drift(float8[], float8[]) RETURNS float8 VOLATILE RETURN random();
INSERT INTO t VALUES (1, 0, 0), (2, 1, 1);
SELECT watch('t'), register_client('c'), define_context('line', 'gap(float8[], float8[])') \gset
SELECT define_fragment('f', 't', NULL, '{"plane": {"columns": ["x", "y"]}, "line": {"columns": ["x"]}}') \gset

SELECT refused(format($$SELECT subscribe('c', 'TABLE t', context => %L)$$, context), state, words) FROM (VALUES
	('{}', '22023', 'context'),
	('[1]', '22023', 'criterion'),
	('[{"value": [0, 0]}]', '22023', 'kind'),
	('[{"kind": "plane"}]', '22023', 'value'),
	('[{"kind": "mood", "value": [0]}]', '42704', 'mood'),
	('[{"kind": "plane", "value": [0]}]', '22023', 'dimension'),
	('[{"kind": "plane", "value": 0}]', '22023', 'dimension'),
	('[{"kind": "geo", "value": [0, 0, 0]}]', '22023', 'dimension'),
	('[{"kind": "line", "value": [0, 0]}]', '22023', 'dimension'),
	('[{"kind": "line", "value": []}]', '22023', 'dimension'),
	('[{"kind": "plane", "value": [0, "a"]}]', '22023', 'coordinate'),
	('[{"kind": "plane", "value": [0, 1e999]}]', '22023', 'range'),
	('[{"kind": "plane", "value": "now"}]', '22023', 'value'),
	('[{"kind": "plane", "value": [0, 0], "min": 2, "max": 1}]', '22023', 'above'),
	('[{"kind": "plane", "value": [0, 0], "max": -1}]', '22023', 'negative'),
	('[{"kind": "plane", "value": [0, 0], "max": "far"}]', '22023', 'max'),
	('[{"kind": "plane", "value": [0, 0], "radius": 1}]', '22023', 'radius'),
	('[{"kind": "geo", "value": [90.5, 0]}]', '22023', 'latitude'),
	('[{"kind": "geo", "value": [0, -181]}]', '22023', 'longitude'),
	('[{"kind": "time", "value": 1e13}]', '22023', 'range'),
	('[{"kind": "time", "value": "teatime"}]', '22007', 'teatime'),
	('[{"kind": "time", "value": "infinity"}]', '22023', 'finite')
) v(context, state, words);
SELECT refused(format($$SELECT subscribe('c', 'TABLE t', context => %L)$$, jsonb_agg('{"kind": "line", "value": [0]}'::jsonb)), '54000', '16')
FROM generate_series(1, 17);

SELECT subscribe('c', 'TABLE t', context => '[{"kind": "line", "value": [0], "min": 1, "max": 2}]') \gset
SELECT refused(format($$SELECT set_context('c', %L)$$, context), state, words) FROM (VALUES
	('[{"kind": "line", "min": 3}]', '22023', 'above'),
	('[{"kind": "line", "max": 0}]', '22023', 'above'),
	('[{"kind": "line", "value": [1, 2]}]', '22023', 'dimension'),
	('[{"kind": "line", "value": [1]}, {"kind": "line", "value": [2]}]', '22023', 'two criteria'),
	('[{"kind": "geo", "value": [91, 0]}]', '22023', 'latitude'),
	('[{"kind": "mood", "value": [1]}]', '42704', 'mood'),
	(NULL, '22004', 'context')
) v(context, state, words);

SELECT refused(format($$SELECT define_fragment('g', 't', %L, %L)$$, condition, extensions), state, words) FROM (VALUES
	('absent = 1', '{}', '42703', 'absent'),
	('id', '{}', '42804', 'boolean'),
	('true; SELECT 1', '{}', '42601', ''),
	('true) OR (true', '{}', '42601', ''),
	('true FROM plain', '{}', '42601', 'one expression'),
	('true, false', '{}', '42601', 'one expression'),
	('*', '{}', '42601', 'one expression'),
	('t.*', '{}', '42804', 'boolean'),
	('id = $1', '{}', '22023', 'parameters'),
	('random() < 0.5', '{}', '0A000', 'random'),
	('count(*) > 0', '{}', '42803', 'aggregate'),
	(NULL, '[]', '22023', 'extensions'),
	(NULL, '{"mood": {"value": [1]}}', '42704', 'mood'),
	(NULL, '{"plane": {}}', '22023', 'one key'),
	(NULL, '{"plane": {"value": [1, 2], "columns": ["x", "y"]}}', '22023', 'one key'),
	(NULL, '{"plane": {"value": [1, 2, 3]}}', '22023', 'dimension'),
	(NULL, '{"plane": {"columns": ["x"]}}', '22023', 'dimension'),
	(NULL, '{"plane": {"columns": ["x", "z"]}}', '42703', '"z"'),
	(NULL, '{"plane": {"columns": ["x", "name"]}}', '42804', 'text'),
	(NULL, '{"geo": {"value": [-91, 0]}}', '22023', 'latitude'),
	(NULL, '{"geo": {"query": "SELECT 100, 0"}}', '22023', 'latitude'),
	(NULL, '{"plane": {"query": "SELECT 1"}}', '22023', 'dimension'),
	(NULL, '{"plane": {"query": "SELECT x, y FROM t"}}', '21000', 'more than one row'),
	(NULL, '{"plane": {"query": "SELECT x, y FROM plain"}}', '55000', 'not watched'),
	(NULL, '{"plane": {"query": "SELECT random(), 1"}}', '0A000', 'random'),
	(NULL, '{"plane": {"query": "DELETE FROM t RETURNING x, y"}}', '0A000', 'SELECT')
) v(condition, extensions, state, words);

SELECT refused('SELECT ' || call, state, words) FROM (VALUES
	($$define_fragment('', 't', NULL, '{}')$$, '42602', 'empty'),
	($$define_fragment('g', 'scratch', NULL, '{}')$$, '0A000', 'permanent'),
	($$define_fragment('g', 't', NULL, NULL)$$, '22004', 'extensions'),
	($$drop_fragment('g')$$, '42704', '"g"'),
	($$define_context('geo', 'gap(float8[], float8[])')$$, '42939', 'built in'),
	($$define_context('k', 'drift(float8[], float8[])')$$, '0A000', 'immutable'),
	($$define_context('k', 'abs(float8)')$$, '22023', 'float8[]')
) v(call, state, words);

CREATE ROLE author;
CREATE ROLE visitor;
GRANT USAGE ON SCHEMA xmlsync TO author, visitor;
GRANT CREATE ON SCHEMA public TO author;
CREATE TABLE vault (x int, y int);
INSERT INTO vault VALUES (0, 0);
SELECT watch('vault'), unfollow() \gset

SET ROLE author;
CREATE TABLE job (id int, x int, y int);
CREATE TABLE depot (x int, y int);
INSERT INTO job VALUES (1, 0, 0), (2, 9, 9);
INSERT INTO depot VALUES (0, 0);
GRANT SELECT (id) ON job TO visitor;
CREATE FUNCTION as_whom(n int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
	ASSERT current_user = 'author', 'ran as ' || current_user;
	RETURN n;
END $$;
CREATE FUNCTION pry() RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN EXISTS (SELECT FROM public.vault); END';
SELECT watch('job'), watch('depot') \gset
RESET ROLE;

SELECT alike(outcome_as(who, 'SELECT ' || call), '42501: %', who || ' may not ' || call) FROM (VALUES
	('author', $$define_context('k', 'gap(float8[], float8[])')$$),
	('author', $$define_fragment('g', 't', NULL, '{}')$$),
	('author', $$define_fragment('f', 'job', NULL, '{}')$$),
	('author', $$drop_fragment('f')$$),
	('author', $$define_fragment('g', 'job', NULL, '{"plane": {"query": "SELECT x, y FROM vault"}}')$$)
) v(who, call);
SELECT is(outcome_as('author', 'SELECT count(*) FROM fragments'), '0', 'a role sees only its own fragments');

-- A superuser subscribes to what the author defines.
\set here '''[{"kind": "plane", "value": [0, 0], "max": 1}]'''
CREATE FUNCTION under(condition text, extensions text DEFAULT '{}', who name DEFAULT current_user) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	defined text := outcome_as('author', format('SELECT define_fragment(''g'', ''job'', %L, %L)', condition, extensions));
BEGIN
	RETURN coalesce(nullif(defined, ''), outcome_as(who, $q$SELECT added FROM register_client('probe'),
		pull(subscribe('probe', 'SELECT id FROM job', context => '[{"kind": "plane", "value": [0, 0], "max": 1}]'))$q$));
END $$;
SELECT is(under('as_whom(id) = 1'), '[[1]]', 'a condition runs as its author');
SELECT is(under('id = as_whom(2)'), '[[2]]', 'also where the planner would work it out');
SELECT is(under(NULL, '{"plane": {"query": "SELECT as_whom(x), as_whom(0) FROM depot"}}'), '[[1], [2]]', 'so does a parameter function');
SELECT is(under($$current_user = 'author' AND id = 1$$), '[[1]]', 'current_user in a condition is the author');
SELECT alike(under('pry()'), '42501: %vault%', 'a function reads nothing that the author cannot');
SELECT alike(under('x IN (SELECT x FROM vault)'), '42501: %vault%', 'nor does a subquery');
SELECT alike(under('EXISTS (SELECT FROM (SELECT x FROM vault UNION SELECT 1) v)'), '42501: %vault%', 'nor a nested one');
SELECT alike(under('as_whom(x) IN (SELECT x FROM depot)'), '0A000: %', 'the two together are refused');
GRANT SELECT ON vault TO author;
ALTER TABLE vault ENABLE ROW LEVEL SECURITY;
SELECT is(under('x IN (SELECT x FROM vault)'), '[]', 'row security holds for the author');
CREATE POLICY others ON vault USING (current_user <> 'author');
SELECT is(under('x IN (SELECT x FROM vault)'), '[]', 'also with a policy that asks who it is');
ALTER TABLE vault DISABLE ROW LEVEL SECURITY;

SELECT is(under(NULL, '{"plane": {"query": "SELECT x, y FROM depot"}}', 'visitor'), '[[1], [2]]',
	'a subscriber needs no right to what a parameter function reads');
SELECT alike(under(NULL, '{"plane": {"columns": ["x", "y"]}}', 'visitor'), '42501: %', 'but to the columns that place a row');
SELECT alike(under('job IS NOT NULL', '{}', 'visitor'), '42501: %', 'and to all of them, if the condition reads the whole row');

-- The same holds through another role's view, where it is enough that the view shows those columns.
CREATE VIEW placed AS SELECT j.y AS north, id, x FROM (TABLE job) j;
CREATE VIEW twice AS TABLE placed UNION ALL SELECT y, -id, x FROM job;
CREATE VIEW unplaced AS SELECT id, x FROM job;
CREATE VIEW blurred AS SELECT id, x, y / 100 AS y FROM job;
CREATE VIEW partly AS TABLE placed;
GRANT SELECT ON twice, unplaced, blurred TO visitor;
GRANT SELECT (id, x) ON partly TO visitor;
SELECT alike(outcome_as('visitor', format($$SELECT added FROM register_client('probe'),
	pull(subscribe('probe', 'SELECT id FROM %s ORDER BY id', context => %L))$$, name, :here)), expected, 'through the view ' || name)
FROM under(NULL, '{"plane": {"columns": ["x", "y"]}}'), (VALUES
	('twice', '[[-1], [1]]'), ('unplaced', '42501: %fragment%'), ('blurred', '42501: %fragment%'), ('partly', '42501: %fragment%')
) v(name, expected);

GRANT SELECT ON job TO visitor;
ALTER TABLE job ENABLE ROW LEVEL SECURITY;
CREATE POLICY second ON job USING (id = 2);
SELECT is(under('as_whom(id) > 0', '{}', 'visitor'), '[[2]]', 'a fragment shows no row that row security hides');
ALTER TABLE job DISABLE ROW LEVEL SECURITY;

SELECT is(under('as_whom(id) > 0', '{"plane": {"query": "SELECT x, y FROM vault"}}'), '[[1], [2]]', 'with the right, it reads');
SELECT unfollow(), follow('SELECT id FROM job', 'q', context => :here) \gset
SELECT * FROM play('changes', 'INSERT INTO job VALUES (3, 0, 0)') \gexec
REVOKE SELECT ON vault FROM author;
SELECT alike(standing(id_of('q')), '%permission denied%', 'when the author loses it, subscriptions turn stale');
SELECT refused($$SELECT pull(id_of('q'))$$, '42501', 'vault');

REASSIGN OWNED BY author TO CURRENT_USER;
DROP OWNED BY author, visitor;
DROP ROLE author, visitor;
SELECT refused($$SELECT pull(id_of('q'))$$, '42704', 'author');

SELECT * FROM finish();
