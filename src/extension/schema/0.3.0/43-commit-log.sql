-- A commit looks for a second successor itself, which spares it an index tuple and the WAL for that.
ALTER TABLE xmlsync.version DROP CONSTRAINT version_successor;
