# While watch waits for a transaction, that one can go on.

setup
{
	CREATE TABLE job (id int) PARTITION BY RANGE (id);
	CREATE TABLE early PARTITION OF job FOR VALUES FROM (0) TO (10) PARTITION BY LIST (id);
	CREATE TABLE first PARTITION OF early FOR VALUES IN (1);
	CREATE TABLE second (id int);
}

teardown { DROP TABLE IF EXISTS job, second; }

session writer
setup { BEGIN; }
step write { INSERT INTO job VALUES (1); }
step write_first { INSERT INTO first VALUES (1); }
step analyse { ANALYZE job; }
step truncate { TRUNCATE first; }
step watch_too { DO $$ BEGIN PERFORM xmlsync.watch('job'); END $$; }
step attach { ALTER TABLE early ATTACH PARTITION second FOR VALUES IN (2); }
step commit { COMMIT; }

session owner
step watch { DO $$ BEGIN PERFORM xmlsync.watch('job'); END $$; }
step look { SELECT tgrelid::regclass::text AS watched FROM pg_trigger WHERE tgname = 'xmlsync_capture' ORDER BY 1; }

permutation write watch analyse commit look
permutation write watch watch_too commit look
permutation write_first watch truncate commit look
permutation attach watch commit look

# The second time it waits for no writer.
permutation watch write watch commit
