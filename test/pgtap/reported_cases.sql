-- Faults that people reported in other XML stores.
\ir helpers.psql
\set cases `cat test/pgtap/reported_cases.json`
SELECT plan(jsonb_array_length(:'cases'));

CREATE FUNCTION play(c jsonb) RETURNS jsonb LANGUAGE plpgsql AS $$
BEGIN
	PERFORM fresh('d', c->>'document');
	PERFORM edit('d', c->>'writes') WHERE c ? 'writes';
	RETURN (SELECT jsonb_agg(value) FROM evaluate('d', c->>'xpath', coalesce(c->'namespaces', '{}')));
END $$;

SELECT is(play(c), c->'values', c->>'name') FROM jsonb_array_elements(:'cases') c;
SELECT * FROM finish();
