# A prepared transaction holds its document and its request id until it is resolved.
#
# The tester cannot see a wait for a prepared transaction, so lock_timeout turns it into an error.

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
step send1 { SELECT request('a', 'a', 'id'); }
step prepare { PREPARE TRANSACTION 'xmlsync'; }
step commit { COMMIT PREPARED 'xmlsync'; }
step rollback { ROLLBACK PREPARED 'xmlsync'; }

session two
setup { SET lock_timeout = '1ms'; }
step conflicting { SELECT request('a', 'b'); }
step send2 { SELECT request('a', 'a', 'id'); }
step status { SELECT committed FROM xmlsync.commit_status('d', 'id'); }
step look { SELECT xmlsync.get_document('d'); }

permutation send1 prepare look conflicting send2 status commit conflicting send2 status look
permutation send1 prepare rollback status conflicting look
