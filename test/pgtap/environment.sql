-- The caller's surroundings: default privileges, search_path, and the kind of transaction.
\ir helpers.psql
SELECT no_plan();

SELECT put_document('d', '<r>1</r>') AS first \gset
BEGIN READ ONLY;
SELECT throws_ok('SELECT ' || call, '25006', NULL, 'read-only: ' || call) FROM (VALUES
	($$put_document('new', '<r/>')$$), ($$put_document('d', '<r/>')$$), ($$drop_document('d')$$),
	($$commit_request('d', '<patch/>')$$), ($$commit_request('d', NULL, request_id => 'id')$$),
	($$grant_access('d', 'pg_monitor', 'read')$$), ($$revoke_access('d', 'pg_monitor')$$),
	($$transfer_document('d', 'pg_monitor')$$), ($$set_retention('d', '0')$$), ('prune()')
) t(call);
SELECT lives_ok('SELECT ' || call, 'read-only: ' || call) FROM (VALUES
	($$get_document('d')$$), ($$query('d', 'r')$$), ($$commit_status('d', 'id')$$), ('verify()')
) t(call);
SELECT ok(committed, 'read-only: a validation') FROM commit_request('d', NULL, entries(:first, 'r'));
COMMIT;

BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT edit('d', '<add sel="r">2</add>') AS second \gset
SAVEPOINT attempt;
SELECT edit('d', '<add sel="r">lost</add>'), drop_document('d'), put_document('d', '<other/>') \gset
ROLLBACK TO attempt;
SELECT is(verdict('d', '<add sel="r">3</add>', entries(:second, 'r')), 'committed',
	'a transaction builds on its own version, past a savepoint');
SELECT is(verdict('d', '<add sel="r">4</add>', entries(:second, 'r')), 'conflict', 'and conflicts with it');
COMMIT;
SELECT is(stored('d'), '<r>123</r>', 'a refusal rolls nothing back');

SELECT count(*) FROM generate_series(1, 5) n, commit_request('d', patch(format('<add sel="r">%s</add>', n))) \gset
SELECT is(stored('d'), '<r>12312345</r>', 'commits in one statement follow each other');
SELECT (commit_request('d', patch('<add sel="r">!</add>'))).* \gset
SELECT is(stored('d'), '<r>12312345!</r>', '(f()).* commits once');

SELECT is(get_document('d')::text, '<r>late</r>', 'a statement reads what it has committed')
FROM commit_request('d', patch('<replace sel="r/text()">late</replace>'));

-- Everything that the extension might name without a schema, made to fail.
CREATE SCHEMA trap;
CREATE FUNCTION trap.spring(oid, oid) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN RAISE 'trap'; END $$;
CREATE FUNCTION trap.spring(text, text) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN RAISE 'trap'; END $$;
CREATE FUNCTION trap.spring(bigint, bigint) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN RAISE 'trap'; END $$;
CREATE OPERATOR trap.= (FUNCTION = trap.spring, LEFTARG = oid, RIGHTARG = oid);
CREATE OPERATOR trap.= (FUNCTION = trap.spring, LEFTARG = text, RIGHTARG = text);
CREATE OPERATOR trap.= (FUNCTION = trap.spring, LEFTARG = bigint, RIGHTARG = bigint);
CREATE TEMP TABLE document ();
CREATE TEMP TABLE run ();
CREATE TEMP TABLE version ();
CREATE TEMP TABLE pg_roles ();
SET search_path = pg_temp, trap, pg_catalog;
SELECT xmlsync.put_document('e', '<r/>'), xmlsync.grant_access('e', 'pg_monitor', 'read') \gset
SELECT committed FROM xmlsync.commit_request('e', '<patch><add sel="r">t</add></patch>', request_id => 'id') \gset
SELECT concat_ws(' ', xmlsync.get_document('e'), (SELECT count(owner) FROM xmlsync.documents),
	(SELECT max(request_id) FROM xmlsync.history), (SELECT count(*) FROM xmlsync.verify())) AS seen \gset
SET search_path = public, xmlsync;
SELECT is(:'seen'::text, '<r>t</r> 2 id 0', 'a hostile search_path changes nothing');

SET client_min_messages = warning;
DROP EXTENSION xmlsync CASCADE;
DROP SCHEMA IF EXISTS xmlsync;
ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO PUBLIC, pg_monitor;
ALTER DEFAULT PRIVILEGES GRANT ALL ON SEQUENCES TO PUBLIC, pg_monitor;
ALTER DEFAULT PRIVILEGES GRANT ALL ON SCHEMAS TO PUBLIC, pg_monitor;
ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC;
CREATE EXTENSION xmlsync;
SELECT ok(NOT has_table_privilege('pg_monitor', oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE, TRIGGER'),
	'default privileges do not open ' || relname)
FROM pg_class WHERE relnamespace = 'xmlsync'::regnamespace AND relkind IN ('r', 'S');
SELECT ok(NOT has_table_privilege('pg_monitor', oid, 'INSERT, UPDATE, DELETE, TRIGGER'),
	'default privileges allow no more than reading ' || relname)
FROM pg_class WHERE relnamespace = 'xmlsync'::regnamespace AND relkind = 'v';

SELECT ok(NOT has_schema_privilege('pg_monitor', 'xmlsync', 'CREATE'), 'default privileges let nobody overload a function');
SELECT is_empty($$SELECT oid::regprocedure FROM pg_proc
	WHERE pronamespace = 'xmlsync'::regnamespace AND NOT has_function_privilege('pg_monitor', oid, 'EXECUTE')$$,
	'default privileges close no function');
SELECT matches(outcome_as('pg_monitor', $$SELECT put_document('own', '<r/>')$$), '^\d+$', 'so USAGE is all that a role needs');
SELECT is(outcome_as('pg_monitor', 'SELECT document FROM documents'), 'own', 'also for the views');

SELECT * FROM finish();
