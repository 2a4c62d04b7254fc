# Two puts create one name. The second waits, and then saves over the first or takes its place.

teardown
{
	DO $$ BEGIN
		ASSERT NOT EXISTS (SELECT FROM xmlsync.verify());
		PERFORM xmlsync.drop_document(document) FROM xmlsync.documents;
	END $$;
}

session one
setup { BEGIN; }
step put1 { SELECT xmlsync.put_document('d', '<one/>') > 0 AS saved; }
step drop1 { SELECT xmlsync.drop_document('d'); }
step commit1 { COMMIT; }
step rollback1 { ROLLBACK; }

session two
step repeatable { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step put2 { SELECT xmlsync.put_document('d', '<two/>') > 0 AS saved; }
step put_other { SELECT xmlsync.put_document('e', '<other/>') > 0 AS saved; }
step commit2 { COMMIT; }
step look { SELECT document, xmlsync.get_document(document), versions FROM xmlsync.documents ORDER BY 1; }

permutation put1 put_other put2 commit1 look
permutation put1 put2 rollback1 look
permutation repeatable put1 put2 commit1 commit2 look
permutation repeatable put1 put2 rollback1 commit2 look

# The put that waits does not keep the first from creating the name again.
permutation put1 put2 drop1 put1 commit1 look
