-- How long versions and verdicts are kept. Time passes by moving the stored times back.
\ir helpers.psql
BEGIN;
SELECT no_plan();

CREATE ROLE ann;
CREATE ROLE bob;
GRANT USAGE ON SCHEMA xmlsync TO ann, bob;

CREATE PROCEDURE elapse(span interval) LANGUAGE sql AS $$
	UPDATE xmlsync.version SET committed_at = committed_at - span, prune_from = prune_from - span;
	UPDATE xmlsync.request SET decided_at = decided_at - span;
$$;
CREATE FUNCTION bump(name text, id text DEFAULT NULL) RETURNS bigint
RETURN (SELECT ts FROM commit_request(name, patch('<add sel="r">.</add>'), request_id => id));
CREATE FUNCTION kept(name text) RETURNS int RETURN (SELECT count(*) FROM history WHERE document = name);
CREATE FUNCTION remembered(id text) RETURNS boolean RETURN EXISTS (SELECT FROM commit_status('d', id));

SELECT put_document('d', '<r/>') AS first \gset
SELECT is(current_setting('xmlsync.retention') || ', ' || current_setting('xmlsync.request_retention'),
	'30 days, 90 days', 'the defaults');
SELECT alike(outcome_as('ann', format($$SELECT set_config(%L, '0', true)$$, name)), '42501: %', 'only superusers set ' || name)
FROM unnest('{xmlsync.retention,xmlsync.request_retention}'::text[]) name;
SELECT throws_ok(format('SET xmlsync.retention = %L', value), '22023', NULL, format('%L is no retention', value))
FROM unnest('{soon,-1 day,""}'::text[]) value;

CALL elapse('1 year');
SELECT is(prune('0'), 0::bigint, 'the newest version is kept for good');
SELECT bump('d', 'old') AS second \gset
CALL elapse('29 days');
SELECT is(prune(), 0::bigint, 'a version''s time runs from when it was superseded');
SELECT bump('d') AS third \gset
SELECT is(stored('d', :first), '<r/>', 'a commit keeps it too');
CALL elapse('2 days');
SELECT is(prune(), 1::bigint, 'until the retention is over');
SELECT throws_ok(format($$SELECT get_document('d', %s)$$, :first), '22023', NULL, 'as_of before retained history');
SELECT is(stored('d', :second), '<r>.</r>', 'the oldest retained version is whole');
SELECT is(verdict('d', '', entries(:first, '1')), 'expired', 'a pruned ts has expired, whatever the query');
SELECT is(verdict('d', '', entries(:second, '1')), 'committed', 'the oldest retained ts has not');
SELECT ok(remembered('old'), 'a verdict outlives its version');

CALL elapse('30 days');
SELECT bump('d', 'new') \gset
SELECT is(oldest_ts, :third::bigint, 'a commit prunes by itself') FROM documents;
CALL elapse('30 days');
SELECT bump('d', 'newer') \gset
SELECT ok(NOT remembered('old') AND remembered('new'), 'a request prunes verdicts past their retention');
SELECT prune('0') \gset
SELECT ok(remembered('new'), 'keep does not shorten the life of verdicts');
SET LOCAL xmlsync.request_retention = '1 week';
SELECT prune() \gset
SELECT ok(NOT remembered('new') AND remembered('newer'), 'prune follows xmlsync.request_retention');

SELECT fresh('d', '<r/>'), put_document('e', '<r/>'), set_retention('e', '1000000 years') \gset
SELECT bump('d'), bump('e') \gset
CALL elapse('2 hours');
SET LOCAL xmlsync.retention = '1 hour';
SELECT put_document('d', '<r>d</r>'), put_document('e', '<r>e</r>') \gset
SELECT is(ARRAY[kept('d'), kept('e')], '{2,3}', 'a put prunes by the setting, unless the document overrides it');
SELECT set_retention('e', NULL) \gset
SELECT is(prune(NULL, 'e'), 1::bigint, 'NULL ends the override');
SELECT set_retention('d', '1 day', '1 minute'), bump('d', 'brief') \gset
CALL elapse('2 minutes');
SELECT prune(NULL, 'd') \gset
SELECT ok(NOT remembered('brief'), 'a document overrides the verdicts'' retention');
RESET xmlsync.retention;

SELECT fresh('d', '<r/>'), fresh('e', '<r/>'), bump('d'), bump('e') \gset
SELECT transfer_document('d', 'ann'), transfer_document('e', 'bob'), grant_access('e', 'ann', 'write') \gset
SELECT is(prune('0'), 0::bigint, 'a superuser''s keep spares others'' documents');
SELECT is(outcome_as('ann', $$SELECT prune('0')$$), '1', 'an owner prunes her own');
SELECT is(ARRAY[kept('d'), kept('e')], '{1,2}', 'and not one that she may only write');

-- Each edit turns the document over by one item.
CREATE FUNCTION churn(edits int) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
	FOR n IN 1..edits LOOP
		ASSERT verdict('d', format('<add sel="r"><i k="%1$s">%1$s</i></add><remove sel="r/i[1]"/>', 1000 + n),
			id => gen_random_uuid()::text) = 'committed';
		CALL elapse('25 hours');
	END LOOP;
	RETURN (SELECT format('%s versions, %s verdicts', count(*), (SELECT count(*) FROM xmlsync.request))
		FROM xmlsync.version);
END $$;
SELECT drop_document('e'), fresh('d', '<r>' || repeat('<i k="0">0</i>', 50) || '</r>'),
	set_retention('d', '10 days', '10 days') \gset
SELECT is(churn(100), '11 versions, 10 verdicts', 'steady edits keep what the retention covers');
SELECT (SELECT count(*) FROM xmlsync.undo) AS undo, (SELECT count(*) FROM xmlsync.run) AS runs \gset
SELECT is(churn(400), '11 versions, 10 verdicts', 'however long they go on');
SELECT is(count(*), :undo::bigint, 'the undo log stays level') FROM xmlsync.undo;
SELECT cmp_ok(count(*), '<=', 2::bigint * :runs, 'and so do the runs') FROM xmlsync.run;
SELECT is_empty('SELECT verify()', 'pruning broke nothing');

SELECT drop_document('d') \gset
SELECT is(outcome('SELECT count(*) FROM ' || oid::regclass), '0', 'drop_document leaves nothing in ' || relname)
FROM pg_class WHERE relnamespace = 'xmlsync'::regnamespace AND relname IN ('document', 'run', 'version', 'undo', 'request');

SELECT * FROM finish();
ROLLBACK;
