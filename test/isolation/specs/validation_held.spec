# Reads that were validated without writes stay valid until their transaction ends.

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
step validate1 { SELECT request('a', NULL); }
step write1 { SELECT request('a', 'a'); }
step commit1 { COMMIT; }

session two
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM seen; }
step validate2 { SELECT request('a', NULL); }
step write2 { SELECT request('b', 'a'); }
step put2 { SELECT xmlsync.put_document('d', '<new/>') > 0 AS saved; }
step drop2 { SELECT xmlsync.drop_document('d'); }
step commit2 { COMMIT; }

session three
step validate3 { SELECT request('a', NULL); }

# Validations share the document; whatever changes it waits.
permutation validate1 validate2 write2 validate1 commit1
permutation validate1 put2 commit1
permutation validate1 drop2 commit1

# The holder may go on to write, ahead of those who wait.
permutation validate1 write2 write1 commit1

# A later validation queues behind a writer that waits, so that validations cannot starve it.
permutation validate1 write2 validate3(write2) commit1

permutation write1 validate2 commit1
permutation repeatable write1 commit1 validate2 commit2
