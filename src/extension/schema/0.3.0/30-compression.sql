-- The strings that the codes in a document's compressed values stand for.

CREATE TABLE xmlsync.symbol_table (
	document bigint,
	number bigint,
	symbols bytea NOT NULL,
	PRIMARY KEY (document, number)
);

-- A list of distinct words gains too little from compression to wait for it.
ALTER TABLE xmlsync.symbol_table ALTER symbols SET STORAGE EXTERNAL;
COMMENT ON TABLE xmlsync.symbol_table IS 'internal: the frequent strings by which the values of each document are compressed';
SELECT pg_extension_config_dump('xmlsync.symbol_table', '');
