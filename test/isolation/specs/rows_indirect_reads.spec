# What a request reads may depend on the rows of other tables, through a view or through functions.

setup
{
	CREATE TABLE crew (id int PRIMARY KEY);
	CREATE TABLE job (id int PRIMARY KEY, crew int, done boolean);
	INSERT INTO crew VALUES (7);
	INSERT INTO job VALUES (1, 7, false), (5, 3, false);
	CREATE VIEW staffed AS SELECT * FROM job WHERE crew IN (SELECT id FROM crew);
	CREATE FUNCTION first_crew() RETURNS int STABLE RETURN (SELECT min(id) FROM crew);
	CREATE FUNCTION jobs_of(c int) RETURNS bigint STABLE RETURN (SELECT count(*) FROM job WHERE crew = c AND done);
	DO $$ BEGIN PERFORM xmlsync.watch('crew'), xmlsync.watch('job'), xmlsync.register_client('c'); END $$;
	CREATE TABLE seen AS SELECT id, cursor FROM xmlsync.subscribe('c', 'SELECT jobs_of(first_crew())') id, xmlsync.pull(id);
	CREATE FUNCTION send(write jsonb, reads boolean DEFAULT false) RETURNS text
	RETURN (SELECT coalesce(reason, 'committed') FROM seen, xmlsync.commit_rows(to_jsonb(array_remove(ARRAY[write], NULL)),
		CASE WHEN reads THEN jsonb_build_array(jsonb_build_object('subscription', id, 'cursor', cursor)) ELSE '[]' END));
}

teardown
{
	DROP FUNCTION send;
	DO $$ BEGIN PERFORM xmlsync.drop_client('c'); END $$;
	DROP FUNCTION first_crew, jobs_of;
	DROP VIEW staffed;
	DROP TABLE crew, job, seen;
}

session ann
step begin1 { BEGIN; }
step disband { SELECT send(jsonb_build_object('delete', 'crew', 'key', jsonb_build_object('id', 7)), true); }
step hire3 { SELECT send(jsonb_build_object('insert', 'crew', 'row', jsonb_build_object('id', 3))); }
step work_for3 { SELECT send(jsonb_build_object('insert', 'job', 'row', jsonb_build_object('id', 2, 'crew', 3, 'done', true))); }
step commit1 { COMMIT; }

session bob
step rc2 { BEGIN ISOLATION LEVEL READ COMMITTED; }
step rr2 { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step sr2 { BEGIN ISOLATION LEVEL SERIALIZABLE; }
step snapshot { SELECT 1; }
step finish { SELECT send(jsonb_build_object('update', 'staffed', 'key', jsonb_build_object('id', 1), 'set', jsonb_build_object('done', true))); }
step finish_any { SELECT send(jsonb_build_object('delete', 'staffed', 'key', jsonb_build_object('done', false))); }
step count_jobs { SELECT send(NULL, true); }
step commit2 { COMMIT; }

# The crew was disbanded since it had done nothing. So its job has left the view, whatever an old snapshot shows.
permutation rc2 snapshot disband finish commit2
permutation rr2 snapshot disband finish commit2
permutation sr2 snapshot disband finish commit2

# The key finds one row either way, but not the same one.
permutation rr2 snapshot disband hire3 finish_any commit2

# The first crew changes while the read waits. Its result stays, but now it depends on the jobs of crew 3.
permutation begin1 rc2 hire3 count_jobs commit1 work_for3 commit2
