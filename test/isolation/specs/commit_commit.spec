# Two commits to one document. The second waits for the first, and is then validated against it.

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
step write_a { SELECT request('a', 'a'); }
step commit1 { COMMIT; }
step rollback1 { ROLLBACK; }

session two
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM seen; }
step serializable { BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT count(*) FROM seen; }
step conflicting { SELECT request('a', 'b'); }
step unrelated { SELECT request('b', 'b'); }
step guarded {
	SELECT reason FROM seen, xmlsync.commit_request('d',
		format('<patch><remove sel="r/a" ts="%s"/></patch>', seen.ts)::xml);
}
step commit2 { COMMIT; }
step look { SELECT xmlsync.get_document('d'); }

# A reader does not wait.
permutation write_a look conflicting commit1 look
permutation write_a guarded commit1 look
permutation write_a unrelated commit1 look
permutation write_a conflicting rollback1 look

# A snapshot that lacks the newest version cannot commit, whether or not it had to wait.
permutation repeatable write_a unrelated commit1 commit2 look
permutation repeatable write_a commit1 look conflicting commit2 look
permutation repeatable write_a conflicting rollback1 commit2 look
permutation serializable write_a conflicting commit1 commit2 look
permutation serializable write_a commit1 unrelated commit2 look
permutation serializable write_a conflicting rollback1 commit2 look
