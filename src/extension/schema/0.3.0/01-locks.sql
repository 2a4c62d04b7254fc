-- Locks every older relation that the update alters. Other transactions take them in any order, so
-- locking each in its turn would deadlock. This waits for one, and if the others do not follow soon,
-- lets all go and begins again with the one that was taken.

DO $$
DECLARE
	-- LOCK would also take all that a view reads. Setting an option that the view has takes it alone.
	commands text[] := ARRAY[
		'LOCK xmlsync.document',
		'LOCK xmlsync.version',
		'LOCK xmlsync.subscription',
		'ALTER VIEW xmlsync.documents SET (security_barrier)',
		'ALTER VIEW xmlsync.history SET (security_barrier)'];
	own_timeout text := current_setting('lock_timeout');
	short_timeout text := (
		SELECT greatest(setting::integer / 20, 1) FROM pg_settings WHERE name = 'deadlock_timeout');
	command text;
BEGIN
	LOOP
		BEGIN
			FOREACH command IN ARRAY commands LOOP
				EXECUTE command;
				PERFORM set_config('lock_timeout', short_timeout, true);
			END LOOP;
			EXIT;
		EXCEPTION WHEN lock_not_available THEN
			IF command = commands[1] THEN
				RAISE;
			END IF;
			commands := command || array_remove(commands, command);
		END;
	END LOOP;
	PERFORM set_config('lock_timeout', own_timeout, true);
END
$$;
