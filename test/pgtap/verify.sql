-- verify reports each kind of damage to the tables, and raises no error over it.
\ir helpers.psql
SELECT no_plan();

SELECT put_document('sound', '<r/>'), put_document('big',
	'<r>' || (SELECT string_agg(format('<i k="%s">text</i>', n), '') FROM generate_series(1, 500) n) || '</r>') \gset
SELECT put_document('d', '<r xmlns:p="urn:bound"><p:a key="indexed">old</p:a><b>tail</b></r>') AS first \gset
SELECT edit('d', '<replace sel="r/*[1]/text()">mid</replace>') AS second \gset
SELECT edit('d', '<replace sel="r/*[1]/text()">new</replace>') AS third \gset
SELECT (SELECT id FROM xmlsync.document WHERE name = 'd') AS d, (SELECT id FROM xmlsync.document WHERE name = 'big') AS big \gset
SELECT is_empty('SELECT verify()', 'sound documents have no fault');

-- What verify says after some damage, which is then undone.
CREATE FUNCTION findings(damage text, name text DEFAULT NULL) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	result text;
BEGIN
	EXECUTE damage;
	result := outcome(format($q$SELECT coalesce(string_agg(f, '; '), 'nothing') FROM verify(%L) f$q$, name));
	RAISE SQLSTATE 'UNDO0';
EXCEPTION WHEN SQLSTATE 'UNDO0' THEN
	RETURN result;
END $$;

-- Overwrites the first occurrence, if there is one.
CREATE FUNCTION swap(bytes bytea, old bytea, new bytea) RETURNS bytea
RETURN CASE WHEN position(old IN bytes) = 0 THEN bytes ELSE overlay(bytes PLACING new FROM position(old IN bytes)) END;

SELECT alike(findings(format('%s WHERE document = %s AND %s', damage, :big, rows)), 'document "big": %' || expected || '%', what)
FROM (VALUES
	('DELETE FROM run', $$low = ''$$, 'does not start', 'the first run is lost'),
	('DELETE FROM run', format('fence = (SELECT fence FROM run WHERE document = %s ORDER BY 1 OFFSET 3 LIMIT 1)', :big),
		'run 4 does not start', 'a run in the middle is lost'),
	('DELETE FROM run', 'true', 'last run is missing', 'all runs are lost'),
	('UPDATE run SET entries = substr(entries, 1, length(entries) - 1)', $$low = ''$$, 'run 1', 'a run is cut short'),
	('UPDATE run SET entries = set_byte(entries, 0, 99)', $$low = ''$$, 'run 1', 'a run has an unknown format'),
	($$UPDATE run SET entries = '\x20ff7f0000' || entries$$, $$low = ''$$, 'run 1 has a damaged splice', 'a splice lies outside its run'),
	($$UPDATE run SET entries = ''$$, $$low = ''$$, 'run 1', 'a run has no bytes'),
	(format($$UPDATE run SET entries = (SELECT entries FROM run WHERE document = %s AND low = '')$$, :big), $$low <> ''$$,
		'run 2', 'runs hold keys outside their range'),
	($$UPDATE run SET entries = '\x01'$$, format('fence = (SELECT fence FROM run WHERE document = %s ORDER BY 1 OFFSET 3 LIMIT 1)', :big),
		'in version', 'a run lost its entries')
) t(damage, rows, expected, what);

SELECT alike(findings(format('%s WHERE document = %s AND %s', damage, :d, rows)), 'document "d": %' || expected || '%', what)
FROM (VALUES
	($$UPDATE run SET entries = swap(entries, 'tail', 'fail')$$, 'true', 'index', 'a value differs from its index entry'),
	($$UPDATE run SET entries = swap(entries, 'urn:bound', 'urn:other')$$, 'true', 'prefix', 'a name differs from its declaration'),
	($$UPDATE run SET entries = '\x01'$$, 'true', 'document element', 'there is no node'),
	('DELETE FROM version', 'true', 'no version', 'all versions are lost'),
	('DELETE FROM version', 'ts = ' || :second, 'does not follow', 'a version in the middle is lost'),
	('DELETE FROM version', 'ts = ' || :third, 'undo log', 'the newest version is lost'),
	('UPDATE version SET previous = 1', 'ts = ' || :third, 'does not follow', 'a version names another predecessor'),
	('UPDATE version SET serial = 9', 'ts = ' || :third, 'does not follow', 'a serial number is off'),
	('UPDATE version SET logged = 0', 'ts = ' || :third, 'does not follow', 'a count of changes is off'),
	($$UPDATE version SET keys = '\x01ff'$$, 'ts = ' || :third, 'version', 'a list of keys is malformed'),
	($$UPDATE version SET ages = ''$$, 'ts = ' || :third, 'version', 'a version forgot which names were written'),
	('DELETE FROM undo', 'ts = ' || :second, 'undo log', 'undo rows are lost'),
	('UPDATE undo SET ts = ts + 1', 'ts = ' || :third, 'undo log', 'undo rows belong to no version'),
	($$UPDATE undo SET before = '\x01'$$, 'ts = ' || :third, 'malformed', 'an undo row is malformed'),
	($$UPDATE undo SET before = swap(before, 'old', 'odd')$$, 'true', 'in version ' || :first, 'the oldest version is wrong')
) t(damage, rows, expected, what);

SELECT is(findings('DELETE FROM run WHERE document = ' || :d, 'sound'), 'nothing', 'a name limits it to one document');
SELECT matches(findings('DELETE FROM run'), '"big".*"d".*"sound"', 'one damaged document does not hide the next');
SELECT isnt(findings($$DELETE FROM xmlsync.document WHERE name = 'd'$$), 'nothing', 'rows that belong to no document');

DELETE FROM run WHERE document = :big AND low = '';
SELECT alike(outcome($$SELECT get_document('big')$$), 'XX001: %', 'reading across a lost run is an error');

SELECT * FROM finish();
