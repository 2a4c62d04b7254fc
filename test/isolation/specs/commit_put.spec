# A commit against put_document, in both orders.

setup
{
	CREATE TABLE seen AS
	SELECT xmlsync.put_document('d', '<r><a>0</a><b>0</b></r>') AS ts;

	-- Reads an element as it was at the start, and appends to another, or to none.
	CREATE FUNCTION request(read text, written text, id text DEFAULT NULL) RETURNS text
	RETURN (SELECT coalesce(reason, 'committed') FROM seen, xmlsync.commit_request('d',
		('<patch><add sel="r/' || written || '">+</add></patch>')::xml,
		jsonb_build_array(jsonb_build_object('xpath', 'r/' || read, 'ts', seen.ts)), id));
}

teardown
{
	DROP FUNCTION request;
	DROP TABLE seen;
	DO $$ BEGIN
		ASSERT NOT EXISTS (SELECT FROM xmlsync.verify());
		PERFORM xmlsync.drop_document(document) FROM xmlsync.documents;
	END $$;
}

session one
setup { BEGIN; }
step put1 { SELECT xmlsync.put_document('d', '<r><a>put</a><b>0</b></r>') > ts AS saved FROM seen; }
step write_a { SELECT request('a', 'a'); }
step commit1 { COMMIT; }
step rollback1 { ROLLBACK; }

session two
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM seen; }
step conflicting { SELECT request('a', 'b'); }
step unrelated { SELECT request('b', 'b'); }
step put2 { SELECT xmlsync.put_document('d', '<r><a>0</a><b>0</b></r>') > ts AS saved FROM seen; }
step put_if {
	DO $$ BEGIN
		PERFORM xmlsync.put_document('d', '<new/>', ts) FROM seen;
	EXCEPTION WHEN serialization_failure THEN
		RAISE NOTICE 'not the newest version';
	END $$;
}
step commit2 { COMMIT; }
step look { SELECT xmlsync.get_document('d'); }

permutation put1 conflicting commit1 look
permutation put1 unrelated commit1 look

# The put's content equals the version that it first saw, but not the one that it follows.
permutation write_a put2 commit1 look
permutation repeatable write_a commit1 put2 commit2 look

permutation write_a put_if commit1 look
permutation write_a put_if rollback1 look
