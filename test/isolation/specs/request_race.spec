# Copies of one request race, and commit_status asks about it. It is applied once at most.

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
step send1 { SELECT request('b', 'a', 'id'); }
step refused1 { SELECT request('b', 'absent', 'id'); }
step blocker { SELECT request('a', 'a'); }
step status1 { SELECT committed, reason FROM xmlsync.commit_status('d', 'id'); }
step commit1 { COMMIT; }
step rollback1 { ROLLBACK; }

session two
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM seen; }
step send2 { SELECT request('b', 'a', 'id'); }
step refused2 { SELECT request('b', 'absent', 'id'); }
step commit2 { COMMIT; }

session three
step status { SELECT committed, reason FROM xmlsync.commit_status('d', 'id'); }
step other_status { SELECT committed, reason FROM xmlsync.commit_status('d', 'other'); }
step look { SELECT xmlsync.get_document('d'); }

permutation send1 send2 commit1 look
permutation send1 send2 rollback1 look
permutation refused1 refused2 commit1 status
permutation refused1 send2 commit1 look
permutation repeatable send1 send2 commit1 commit2 look
permutation send1 other_status status commit1
permutation send1 status rollback1

# The request has no verdict yet, since it waits for the document.
permutation blocker send2 status(send2) commit1 look

# Those who wait for a transaction do not keep it from asking about its request, or sending it again.
permutation send1 status status1 commit1
permutation send1 send2 send1 commit1 look
