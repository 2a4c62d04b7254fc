-- The same privileges, whatever ALTER DEFAULT PRIVILEGES has added or taken away.

DO $$
DECLARE
	command text;
BEGIN
	FOR command IN
		WITH member AS (
			SELECT classid, objid FROM pg_depend
			WHERE refclassid = 'pg_extension'::regclass AND deptype = 'e'
				AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'xmlsync')
		), excess (privilege, grantee) AS (
			SELECT 'ALL ON ' || c.oid::regclass, a.grantee
			FROM member JOIN pg_class c ON c.oid = objid, aclexplode(c.relacl) a
			WHERE classid = 'pg_class'::regclass AND a.grantee <> c.relowner
			UNION
			-- Whoever can create in the schema can overload our functions.
			SELECT 'CREATE ON SCHEMA xmlsync', a.grantee
			FROM pg_namespace n, aclexplode(n.nspacl) a
			WHERE n.nspname = 'xmlsync' AND a.grantee <> n.nspowner
		)
		SELECT format('REVOKE %s FROM %s CASCADE', privilege,
			CASE WHEN grantee = 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
		FROM excess
		UNION ALL
		SELECT format('GRANT EXECUTE ON FUNCTION %s TO PUBLIC', objid::regprocedure)
		FROM member WHERE classid = 'pg_proc'::regclass
	LOOP
		EXECUTE command;
	END LOOP;
END
$$;

-- The views show each role only its own rows.
GRANT SELECT ON xmlsync.documents, xmlsync.history TO PUBLIC;
