-- Undo runs for large changes, and long values in pieces. Nothing that is stored is rewritten.

ALTER TABLE xmlsync.version
	ADD last_large bigint, -- the ts of the newest version up to this one that wrote undo runs
	ADD undo_runs integer, -- how many this one wrote
	ADD retired bytea; -- the list of the pieces that the version before was the last to use

CREATE TABLE xmlsync.undo_run (
	document bigint,
	ts bigint,
	fence bytea, -- it stands for the keys that are at most this,
	low bytea NOT NULL, -- and above this
	runs bytea NOT NULL, -- all runs of that range as they were before, compressed
	PRIMARY KEY (document, ts, fence)
);

ALTER TABLE xmlsync.undo_run
	ALTER fence SET STORAGE PLAIN, ALTER low SET STORAGE PLAIN, ALTER runs SET STORAGE EXTERNAL;

CREATE TABLE xmlsync.piece (
	document bigint,
	id bigint,
	content bytea NOT NULL, -- compressed
	PRIMARY KEY (document, id)
);

ALTER TABLE xmlsync.piece ALTER content SET STORAGE EXTERNAL;

COMMENT ON TABLE xmlsync.undo_run IS 'internal: the ranges of runs that large commits overwrote';
COMMENT ON TABLE xmlsync.piece IS 'internal: the pieces of long values';

SELECT pg_extension_config_dump('xmlsync.undo_run', '');
SELECT pg_extension_config_dump('xmlsync.piece', '');
