# Two connections of one client pull, and commit in the other order. Whichever result the client keeps,
# poll with that cursor must tell it if the result is out of date.

setup
{
	CREATE TABLE job AS SELECT generate_series(1, 3) AS id;
	DO $$ BEGIN PERFORM xmlsync.watch('job'), xmlsync.register_client('c'); END $$;
	DO $$ BEGIN PERFORM xmlsync.subscribe('c', 'TABLE job'); END $$;
	CREATE TABLE held (name text, cursor text, rows jsonb);

	CREATE FUNCTION pull(name text) RETURNS jsonb LANGUAGE sql AS $$
		INSERT INTO held SELECT name, cursor, added FROM xmlsync.subscriptions, xmlsync.pull(subscription) RETURNING rows
	$$;
}

teardown
{
	DO $$ BEGIN PERFORM xmlsync.drop_client(client) FROM xmlsync.clients; END $$;
	DROP FUNCTION pull;
	DROP TABLE job, held;
}

session one
setup { BEGIN; }
step pull1 { SELECT pull('first'); }
step commit1 { COMMIT; }

session two
setup { BEGIN; }
step snapshot2 { SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT FROM held; }
step pull2 { SELECT pull('second'); }
step commit2 { COMMIT; }

session writer
step write2 { INSERT INTO job VALUES (8); }

session other
step write { INSERT INTO job VALUES (9); }
step check { DO $$ BEGIN PERFORM xmlsync.dispatch(); END $$; }
step hold { BEGIN; DO $$ BEGIN PERFORM xmlsync.tidy(); END $$; }
step release { COMMIT; }
step poll { SELECT reason FROM xmlsync.poll('c'); }
step look
{
	SELECT name, rows, (SELECT reason FROM xmlsync.poll('c', jsonb_build_object(subscription, cursor))) AS polled
	FROM held, xmlsync.subscriptions ORDER BY name;
}

permutation pull1 write pull2 commit2 check commit1 check look
permutation pull1 write pull2 commit1 check commit2 check look

# The later pull has the older snapshot.
permutation snapshot2 write pull1 pull2 commit2 check commit1 check look

# The checker finds both pulls at once. Only if they did not overlap does the later one count.
permutation hold pull1 write2 pull2 commit2 commit1 poll release check poll
permutation hold pull1 commit1 write2 pull2 commit2 poll release check poll
