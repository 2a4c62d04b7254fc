-- Logged rows are read under the table's columns and types, which may have a history.
\ir mirrors.psql
SELECT no_plan();

-- Old rows do not store a column that was added with a default.
CREATE TABLE aged (gone text, id int);
CREATE TABLE heir (own int) INHERITS (aged);
INSERT INTO aged SELECT 'x', i FROM generate_series(1, 6) i;
INSERT INTO heir SELECT 'x', i, 0 FROM generate_series(11, 16) i;
ALTER TABLE aged DROP gone, ADD crew int DEFAULT 7, ADD memo text DEFAULT 'old';
ALTER TABLE aged ALTER crew SET DEFAULT 8;
SELECT watch('aged') \gset
SELECT follow_each($$
	SELECT id, memo FROM aged WHERE crew = 7
	SELECT id FROM aged WHERE memo IS NULL
	SELECT h FROM heir h
	SELECT a.id FROM aged a JOIN heir h USING (crew) WHERE h.id = 16
$$);
SELECT * FROM play('changes', $$
	DELETE FROM aged WHERE id = 1
	DELETE FROM aged WHERE id = 11
	UPDATE aged SET crew = 8 WHERE id IN (2, 12)
	UPDATE aged SET memo = NULL WHERE id IN (3, 13)
$$) \gexec
SELECT * FROM play('quiet', 'UPDATE aged SET crew = 7 WHERE id IN (4, 14)') \gexec

-- A rewrite takes that default out of the catalog, and this one fires no event trigger.
CREATE INDEX by_id ON aged (id);
SELECT * FROM play('changes', 'DELETE FROM aged WHERE id = 6; CLUSTER aged USING by_id') \gexec
SELECT * FROM play('redefines', $$
	ALTER TABLE aged DROP crew, ADD crew int DEFAULT 7
	DELETE FROM aged WHERE id = 5; ALTER TABLE heir RENAME own TO mine
$$) \gexec
SELECT unfollow();

-- The most columns that a table can have, and the fewest.
SELECT format('CREATE TABLE wide (%s)', string_agg(format('c%s int2', i), ', ')) FROM generate_series(1, 1600) i \gexec
CREATE TABLE bare ();
SELECT watch('wide'), watch('bare') \gset
SELECT follow('SELECT c1 FROM wide WHERE c1600 = 1'), follow('SELECT FROM bare'),
	follow('SELECT a.c1 FROM wide a JOIN wide b ON a.c1600 = b.c1599') \gset
SELECT * FROM play('changes', $$
	INSERT INTO wide (c1, c1600) VALUES (1, 1), (2, 1), (3, 1)
	INSERT INTO wide (c1599) VALUES (1)
	UPDATE wide SET c1600 = NULL WHERE c1 = 1
	INSERT INTO bare SELECT FROM generate_series(1, 3)
	DELETE FROM bare WHERE ctid = '(0,1)'
$$) \gexec
SELECT * FROM play('quiet', 'UPDATE wide SET c800 = 1') \gexec
SELECT unfollow();

-- Types that change while the stored bytes stay, and paths in the trie that were made for the old ones.
CREATE TYPE shade AS ENUM ('red', 'blue');
CREATE DOMAIN palette AS shade[];
CREATE TABLE a (k text, at timestamp, n int, colours palette);
CREATE TABLE b (k text);
INSERT INTO a SELECT i, '2020-01-01', -1, '{red}' FROM generate_series(1, 20) i;
INSERT INTO b SELECT i FROM generate_series(1, 20) i;
SELECT watch('a'), watch('b') \gset
SELECT follow_each($$
	SELECT at, n FROM a
	SELECT colours FROM a
	SELECT k FROM a JOIN b USING (k)
	SELECT k FROM a WHERE n < 0
$$);
SELECT * FROM play('redefines', $$
	ALTER TABLE a ALTER at TYPE timestamptz
	ALTER TYPE shade RENAME VALUE 'red' TO 'pink'
	ALTER TABLE a ALTER k TYPE int USING k::int; ALTER TABLE b ALTER k TYPE int USING k::int;
		INSERT INTO a (k) VALUES (1); ANALYZE a, b
	ALTER TABLE a ALTER n TYPE oid
$$) \gexec
SELECT * FROM play('changes', 'INSERT INTO b VALUES (2)') \gexec
SELECT unfollow();

-- Immutable in name, and yet defined by the catalogs.
CREATE TEXT SEARCH CONFIGURATION mine (COPY = simple);
CREATE TABLE note (body text);
INSERT INTO note VALUES ('running');
SELECT watch('note'), follow($$SELECT to_tsvector('public.mine', body) FROM note$$) \gset
SELECT * FROM play('redefines', 'ALTER TEXT SEARCH CONFIGURATION mine ALTER MAPPING FOR asciiword WITH english_stem') \gexec
SELECT unfollow();

CREATE FUNCTION plus(int, int) RETURNS int IMMUTABLE RETURN $1 + $2;
CREATE FUNCTION minus(int, int) RETURNS int IMMUTABLE RETURN $1 - $2;
CREATE OPERATOR <+> (LEFTARG = int, RIGHTARG = int, FUNCTION = plus);
CREATE AGGREGATE total(int) (SFUNC = plus, STYPE = int, INITCOND = 0);
CREATE DOMAIN small AS int;
SELECT follow('SELECT k <+> 1 FROM b'), follow('SELECT total(k) FROM b'), follow('SELECT k::small FROM b') \gset
SELECT * FROM play('redefines', $$
	DROP OPERATOR <+> (int, int); CREATE OPERATOR <+> (LEFTARG = int, RIGHTARG = int, FUNCTION = minus)
	CREATE OR REPLACE AGGREGATE total(int) (SFUNC = plus, STYPE = int, INITCOND = 1)
	CREATE OR REPLACE FUNCTION plus(int, int) RETURNS int IMMUTABLE RETURN $1 + 2 * $2
$$) \gexec
SELECT unfollow();

-- A migration that pulls between two versions of a definition. Both have the same xid.
SELECT follow('SELECT plus(k, 1) FROM b'), follow('SELECT colours FROM a') \gset
SELECT * FROM play('redefines', $$
	CREATE OR REPLACE FUNCTION plus(int, int) RETURNS int IMMUTABLE RETURN 0; SELECT FROM mirror, pull(id);
		CREATE OR REPLACE FUNCTION plus(int, int) RETURNS int IMMUTABLE RETURN $1 + $2
	ALTER TYPE shade RENAME VALUE 'pink' TO 'rose'; SELECT FROM mirror, pull(id);
		ALTER TYPE shade RENAME VALUE 'rose' TO 'ruby'
$$) \gexec
SELECT unfollow();

-- A cast to json decides how a type shows.
CREATE FUNCTION as_json(shade) RETURNS json IMMUTABLE RETURN '"cast"'::json;
SELECT follow('SELECT colours[1] FROM a') \gset
SELECT * FROM play('redefines', $$
	CREATE CAST (shade AS json) WITH FUNCTION as_json(shade)
	CREATE OR REPLACE FUNCTION as_json(shade) RETURNS json IMMUTABLE RETURN '"replaced"'::json
$$) \gexec
SELECT unfollow();

-- A value of an OID type shows as a name, which a rename changes.
CREATE TABLE pointer (target regclass);
INSERT INTO pointer VALUES ('b');
CREATE FUNCTION id_and(INOUT target regclass, OUT id oid) IMMUTABLE LANGUAGE sql AS 'SELECT $1, $1::oid';
SELECT watch('pointer'), register_client('c') \gset
SELECT refused($$SELECT subscribe('c', 'TABLE pointer')$$, '0A000', 'regclass');
SELECT refused(format('SELECT subscribe(%L, %L)', 'c', query), '0A000', 'regclass') FROM lines($$
	SELECT ROW(target, 1) FROM pointer
	SELECT ARRAY[ROW(1, ROW(ARRAY[target]))] FROM pointer
	SELECT s FROM (SELECT target FROM pointer) s
	SELECT to_jsonb(j) FROM (pointer JOIN (SELECT 1) one ON true) j
	SELECT id_and(target) FROM pointer
	SELECT f FROM pointer, id_and(target) f
$$) query;
SELECT lives_ok($$SELECT subscribe('c', 'SELECT ROW(target::oid, 1) FROM pointer')$$, 'a row with its OID');
SELECT lives_ok($$SELECT subscribe('c', 'SELECT 1 FROM pointer WHERE ROW(target, 1) IS NOT NULL')$$, 'a row that is not shown');

SELECT * FROM finish();
