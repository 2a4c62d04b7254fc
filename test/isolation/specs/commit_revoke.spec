# A commit against revoke_access. Once the revoke has committed, the role commits nothing.

setup
{
	CREATE TABLE seen AS
	SELECT xmlsync.put_document('d', '<r><a>0</a><b>0</b></r>') AS ts;

	-- Reads an element as it was at the start, and appends to another, or to none.
	CREATE FUNCTION request(read text, written text, id text DEFAULT NULL) RETURNS text
	RETURN (SELECT coalesce(reason, 'committed') FROM seen, xmlsync.commit_request('d',
		('<patch><add sel="r/' || written || '">+</add></patch>')::xml,
		jsonb_build_array(jsonb_build_object('xpath', 'r/' || read, 'ts', seen.ts)), id));

	CREATE ROLE regress_writer;
	GRANT USAGE ON SCHEMA xmlsync TO regress_writer;
	GRANT SELECT ON seen TO regress_writer;
	DO $$ BEGIN PERFORM xmlsync.grant_access('d', 'regress_writer', 'write'); END $$;
}

teardown
{
	DROP FUNCTION request;
	DROP TABLE seen;
	DROP OWNED BY regress_writer;
	DROP ROLE regress_writer;
	DO $$ BEGIN
		ASSERT NOT EXISTS (SELECT FROM xmlsync.verify());
		PERFORM xmlsync.drop_document(document) FROM xmlsync.documents;
	END $$;
}

session owner
step begin1 { BEGIN; }
step revoke { SELECT xmlsync.revoke_access('d', 'regress_writer'); }
step commit1 { COMMIT; }
step rollback1 { ROLLBACK; }
step look { SELECT xmlsync.get_document('d'); }

session writer
setup { SET ROLE regress_writer; }
step begin2 { BEGIN; }
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM seen; }
step write { SELECT request('a', 'a'); }
step put { SELECT xmlsync.put_document('d', '<new/>') > 0 AS saved; }
step commit2 { COMMIT; }
teardown { RESET ROLE; }

permutation begin1 revoke write commit1 look
permutation begin1 revoke put commit1 look
permutation begin1 revoke write rollback1 look
permutation begin2 write revoke commit2 write look
permutation repeatable revoke write commit2 look
