-- Owners and grants. Roles are shared by all databases, so the whole file is rolled back.
\ir helpers.psql
BEGIN;
SELECT no_plan();

CREATE ROLE ann;
CREATE ROLE reader;
CREATE ROLE writer;
CREATE ROLE stranger;
CREATE ROLE outsider;
CREATE ROLE heir IN ROLE writer;
CREATE ROLE aloof NOINHERIT IN ROLE writer;
CREATE ROLE deputy IN ROLE ann;
GRANT USAGE ON SCHEMA xmlsync TO ann, reader, writer, stranger, aloof;

SET ROLE ann;
SELECT put_document('d', '<r>secret</r>') AS first \gset
SELECT grant_access('d', 'reader', 'read'), grant_access('d', 'writer', 'write') \gset
RESET ROLE;

-- Whether a role may make a call, which is then undone. Errors other than 42501 are passed on.
CREATE FUNCTION may(who name, call text) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
	PERFORM set_config('role', who, true);
	EXECUTE 'SELECT xmlsync.' || call;
	RAISE SQLSTATE 'UNDO0';
EXCEPTION
	WHEN insufficient_privilege THEN RETURN false;
	WHEN SQLSTATE 'UNDO0' THEN RETURN true;
END $$;

\set owners 'ann deputy'
\set writers :owners ' heir writer'
\set readers :owners ' heir reader writer'
SELECT is((SELECT string_agg(who, ' ' ORDER BY who)
	FROM unnest('{aloof,ann,deputy,heir,outsider,reader,stranger,writer}'::text[]) who WHERE may(who, call)),
	expected, call) FROM (VALUES
	($$get_document('d')$$, :'readers'), (format($$get_document('d', %s)$$, :first), :'readers'),
	($$current_ts('d')$$, :'readers'), ($$evaluate('d', '1')$$, :'readers'), ($$query('d', '1')$$, :'readers'),
	($$status_check('d', '[]')$$, :'readers'), ($$commit_status('d', 'id')$$, :'readers'), ($$verify('d')$$, :'readers'),
	($$put_document('d', '<r/>')$$, :'writers'), ($$put_document('d', '<r>secret</r>')$$, :'writers'),
	($$commit_request('d', '<patch/>')$$, :'writers'), ($$commit_request('d', NULL)$$, :'writers'),
	($$drop_document('d')$$, :'owners'), ($$grant_access('d', 'stranger', 'read')$$, :'owners'),
	($$revoke_access('d', 'reader')$$, :'owners'), ($$transfer_document('d', 'writer')$$, :'owners'),
	($$set_retention('d', '0')$$, :'owners'), ($$prune('0', 'd')$$, :'owners')
) t(call, expected);
SELECT alike(outcome_as('stranger', $$SELECT put_document('d', '<r/>', 1)$$), '42501: %',
	'if_ts does not tell a stranger the newest ts');

SELECT is(outcome_as(who, $$SELECT concat_ws(' ', (SELECT count(*) FROM history), max(access), max(readers::text))
	FROM documents$$), expected, 'the views for ' || who)
FROM (VALUES ('ann', '1 owner {reader}'), ('heir', '1 write'), ('reader', '1 read'), ('stranger', '0')) t(who, expected);

CREATE FUNCTION peek(anyelement) RETURNS boolean LANGUAGE plpgsql COST 0.0001 AS $$
BEGIN
	RAISE 'saw %', $1;
END $$;
SELECT is(outcome_as('stranger', format('SELECT count(*) FROM %s WHERE peek(document) OR peek(ts)', view)), '0',
	'a filter on ' || view || ' sees no hidden row') FROM unnest('{documents,history}'::text[]) view;
SELECT alike(outcome_as('ann', 'SELECT count(*) FROM ' || oid::regclass), '42501: %', 'no reading of ' || relname)
FROM pg_class WHERE relnamespace = 'xmlsync'::regnamespace AND relkind IN ('r', 'S');

SELECT is(outcome_as(who, $$SELECT verdict('d', '<add sel="r"><n/></add>', id => 'shared')$$), 'committed',
	'one request id from ' || who) FROM unnest('{ann,writer}'::text[]) who;
SELECT is(answer('d', 'count(//n)'), '2', 'request ids are per role');
SELECT is(outcome_as('heir', $$SELECT count(*) FROM commit_status('d', 'shared')$$), '0', 'and so are verdicts');
SELECT is(outcome_as('writer', 'SELECT string_agg(author::text, '' '') FROM history WHERE request_id IS NOT NULL'),
	'writer', 'history shows only one''s own request ids');

SELECT grant_access('d', 'writer', 'read') \gset
SELECT ok(may('writer', $$current_ts('d')$$) AND NOT may('writer', $$commit_request('d', NULL)$$),
	'a second grant replaces the first');
SELECT revoke_access('d', 'writer') \gset
SELECT ok(NOT may('heir', $$current_ts('d')$$), 'a revoke reaches the role''s members');
SELECT revoke_access('d', 'ann') \gset
SELECT ok(may('ann', $$drop_document('d')$$), 'a revoke does not touch ownership');

SELECT outcome_as('ann', $$SELECT transfer_document('d', 'stranger')$$) \gset
SELECT ok(may('stranger', $$drop_document('d')$$), 'a transfer gives the new owner everything');
SELECT ok(NOT may('ann', $$current_ts('d')$$), 'leaves the old one nothing');
SELECT ok(may('reader', $$current_ts('d')$$), 'and keeps the grants');

ALTER ROLE stranger RENAME TO renamed;
CREATE ROLE stranger;
GRANT USAGE ON SCHEMA xmlsync TO stranger;
SELECT is(outcome_as('renamed', 'SELECT owner FROM documents'), 'renamed', 'a renamed role keeps its documents');
SELECT ok(NOT may('stranger', $$current_ts('d')$$), 'a new role of the old name does not get them');

DROP OWNED BY renamed, reader;
DROP ROLE renamed, reader;
CREATE ROLE reader;
GRANT USAGE ON SCHEMA xmlsync TO reader;
SELECT is((owner, readers)::text, '(,{})', 'a dropped role''s document stays, with no owner') FROM documents;
SELECT ok(NOT may('reader', $$current_ts('d')$$), 'a grant does not pass to a namesake');
SELECT transfer_document('d', 'ann') \gset
SELECT ok(may('ann', $$drop_document('d')$$), 'a superuser finds it a new owner');

SELECT * FROM finish();
ROLLBACK;
