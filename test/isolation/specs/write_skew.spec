# Two doctors are on call, each in a document. Each leaves if the other stays: only one may succeed.

setup
{
	CREATE TABLE seen AS
	SELECT name, xmlsync.put_document(name, '<doctor><on-call/></doctor>') AS ts
	FROM unnest(ARRAY['ann', 'bob']) name;

	CREATE FUNCTION stays(doctor text) RETURNS boolean
	RETURN (SELECT committed FROM seen, xmlsync.commit_request(doctor, NULL,
		jsonb_build_array(jsonb_build_object('xpath', '//on-call', 'ts', seen.ts))) WHERE name = doctor);

	CREATE FUNCTION leave(doctor text) RETURNS boolean
	RETURN (SELECT committed FROM xmlsync.commit_request(doctor, '<patch><remove sel="//on-call"/></patch>'));
}

teardown
{
	DROP FUNCTION stays, leave;
	DROP TABLE seen;
	DO $$ BEGIN PERFORM xmlsync.drop_document(document) FROM xmlsync.documents; END $$;
}

session ann
step begin1 { BEGIN; SET LOCAL deadlock_timeout = '1h'; }
step serializable1 { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step bob_stays { SELECT stays('bob'); }
step read_bob { SELECT value FROM xmlsync.evaluate('bob', 'count(//on-call)'); }
step ann_leaves { SELECT leave('ann'); }
step commit1 { COMMIT; }

session bob
step begin2 { BEGIN; SET LOCAL deadlock_timeout = '10ms'; }
step repeatable2 { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step serializable2 { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step ann_stays { SELECT stays('ann'); }
step read_ann { SELECT value FROM xmlsync.evaluate('ann', 'count(//on-call)'); }
step bob_leaves { SELECT leave('bob'); }
step commit2 { COMMIT; }
step look { SELECT name, xmlsync.get_document(name) FROM seen ORDER BY 1; }

permutation begin1 begin2 bob_stays ann_leaves ann_stays commit1 commit2 look
permutation begin1 repeatable2 bob_stays ann_leaves ann_stays commit1 commit2 look

# Each holds the other's document, so one ends in a deadlock.
permutation begin1 begin2 bob_stays ann_stays ann_leaves(bob_leaves) bob_leaves(*) commit1 commit2 look

# At SERIALIZABLE, reads count without being validated.
permutation serializable1 serializable2 read_bob read_ann ann_leaves bob_leaves commit1 commit2 look
