# Which version a read sees when others commit during its statement, cursor or transaction.

setup
{
	CREATE TABLE seen AS SELECT xmlsync.put_document('d', '<r><a>0</a><b>0</b></r>') AS ts;
	CREATE TABLE other (n int);

	-- The document's name, once the gate is open. The calling statement has its snapshot by then.
	CREATE FUNCTION after_gate() RETURNS text LANGUAGE plpgsql AS $$
	BEGIN
		PERFORM pg_advisory_xact_lock(1);
		RETURN 'd';
	END $$;
}

teardown
{
	DROP FUNCTION after_gate;
	DROP TABLE seen, other;
	DO $$ BEGIN
		ASSERT NOT EXISTS (SELECT FROM xmlsync.verify());
		PERFORM xmlsync.drop_document(document) FROM xmlsync.documents;
	END $$;
}

session writer
setup { SET synchronous_commit = off; }
step close_gate { SELECT pg_advisory_lock(1); }
step open_gate { SELECT pg_advisory_unlock(1); }
step write
{
	SELECT committed FROM xmlsync.commit_request('d', '<patch><replace sel="r/a/text()">1</replace></patch>',
		request_id => 'id');
}
step write_often
{
	DO $$ BEGIN
		FOR n IN 1..400 LOOP
			PERFORM xmlsync.commit_request('d', format('<patch><replace sel="r/a/text()">%s</replace></patch>',
				value::int + 1)::xml) FROM xmlsync.evaluate('d', 'r/a');
			COMMIT;
		END LOOP;
	END $$;
}
step read_new
{
	SELECT xmlsync.get_document('d') AS newest, xmlsync.get_document('d', ts) AS first,
		(SELECT value FROM xmlsync.evaluate('d', 'count(//a[. = 400])')) AS indexed,
		(SELECT count(*) FROM xmlsync.verify()) AS faults
	FROM seen;
}

session reader
step plain_read { SELECT xmlsync.get_document(after_gate()); }
step refusal_then_read
{
	SELECT r.reason, e.value, e.ts = r.ts AS same_ts, s.stale
	FROM seen,
		xmlsync.commit_request(after_gate(), NULL, jsonb_build_array(jsonb_build_object('xpath', 'r/a', 'ts', seen.ts))) r,
		xmlsync.evaluate('d', 'r/a', as_of => r.ts) e,
		xmlsync.status_check('d', jsonb_build_array(jsonb_build_object('xpath', 'r/a', 'ts', r.ts))) s;
}
step status_then_read
{
	SELECT s.committed, xmlsync.get_document('d', s.ts) FROM xmlsync.commit_status(after_gate(), 'id') s;
}
step declare { BEGIN; DECLARE c CURSOR FOR SELECT xmlsync.get_document('d') FROM generate_series(1, 2); }
step fetch { FETCH c; }
step insert { INSERT INTO other VALUES (1); }
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step read
{
	SELECT xmlsync.get_document('d'), (SELECT value FROM xmlsync.evaluate('d', 'count(//a[. = 0])')) AS indexed,
		(SELECT count(*) FROM xmlsync.verify()) AS faults;
}
step commit { COMMIT; }

# A statement keeps its snapshot, unless it has been told of a newer version.
permutation close_gate plain_read write open_gate
permutation close_gate refusal_then_read write open_gate
permutation close_gate status_then_read write open_gate

# A cursor keeps its snapshot when its transaction writes to another table.
permutation declare fetch write insert fetch commit

# An old snapshot keeps every dead row of a busy node from being removed.
permutation repeatable read write_often read read_new commit read_new
