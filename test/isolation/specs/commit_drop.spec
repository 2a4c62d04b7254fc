# A commit against drop_document. Nothing of a dropped document may stay behind.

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
step drop1 { SELECT xmlsync.drop_document('d'); }
step recreate { SELECT xmlsync.put_document('d', '<r><a>0</a><b>0</b></r>') > ts AS saved FROM seen; }
step write1 { SELECT request('a', 'a', 'one'); }
step refused1 { SELECT request('a', 'absent', 'one'); }
step commit1 { COMMIT; }
step rollback1 { ROLLBACK; }

session two
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM seen; }
step write2 { SELECT request('b', 'b', 'two'); }
step drop2 { SELECT xmlsync.drop_document('d'); }
step commit2 { COMMIT; }
step look { SELECT xmlsync.get_document('d'); }
step remains {
	SELECT (SELECT count(*) FROM xmlsync.run) AS runs, (SELECT count(*) FROM xmlsync.version) AS versions,
		(SELECT count(*) FROM xmlsync.undo) AS undo, (SELECT count(*) FROM xmlsync.request) AS verdicts;
}

permutation drop1 look write2 commit1 remains
permutation drop1 write2 rollback1 look
permutation drop1 recreate write2 commit1 look
permutation write1 drop2 commit1 remains
permutation refused1 drop2 commit1 remains
permutation repeatable drop1 commit1 look write2 commit2 remains
permutation repeatable write1 commit1 drop2 commit2 look
permutation repeatable refused1 commit1 drop2 commit2 remains
