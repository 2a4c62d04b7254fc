# A document is dropped after a resent request has found its verdict, and before it has replied.
#
# In between, the call reads its arguments. One of them is stored out of line, so a lock on the
# index of its TOAST table holds the call at that point.

setup
{
	SELECT xmlsync.put_document('d', '<r/>');
	SELECT xmlsync.commit_request('d', '<patch><add sel="r">+</add></patch>', request_id => 'id');

	CREATE TABLE argument (cached jsonb);
	ALTER TABLE argument ALTER cached SET STORAGE EXTERNAL;
	INSERT INTO argument SELECT jsonb_agg(jsonb_build_object('xpath', 'r', 'ts', 1)) FROM generate_series(1, 300);
}

teardown
{
	DROP TABLE argument;
	DO $$ BEGIN
		ASSERT NOT EXISTS (SELECT FROM xmlsync.verify());
		PERFORM xmlsync.drop_document(document) FROM xmlsync.documents;
	END $$;
}

session one
setup { BEGIN; }
step hold { REINDEX TABLE argument; }
step drop1 { SELECT xmlsync.drop_document('d'); }
step put1 { SELECT xmlsync.put_document('d', '<r>new</r>') > 0 AS saved; }
step commit1 { COMMIT; }

session two
step resend
{
	SELECT committed FROM argument,
		xmlsync.commit_request('d', '<patch><add sel="r">+</add></patch>', request_id => 'id', cached => cached);
}
step look { SELECT xmlsync.get_document('d'); }

permutation hold resend commit1 look
permutation hold resend drop1 commit1

# A namesake knows nothing of the verdict.
permutation hold resend drop1 put1 commit1 look
