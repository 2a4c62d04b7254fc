"""A database of release 0.1.0 works with this library, and the update keeps its data and its grants."""
import hashlib
import os
import pathlib
from concurrent.futures import ThreadPoolExecutor

from server import ServerTest, connect, run, wait_until
from subscriber import Listener

PATCH = '<patch><replace sel="/a/b/text()">3</replace></patch>'
OBJECTS = """
SELECT pg_describe_object(classid, objid, 0), obj_description(objid, classid::regclass::name),
    pg_get_functiondef(p.oid), pg_get_viewdef(c.oid), c.reloptions,
    ARRAY(SELECT pg_get_indexdef(indexrelid) FROM pg_index WHERE indrelid = c.oid ORDER BY 1) AS indexes,
    ARRAY(SELECT format('%s %s', attname, atttypid::regtype) FROM pg_attribute WHERE attrelid = c.oid ORDER BY attnum),
    (SELECT extcondition[array_position(extconfig, c.oid)] FROM pg_extension WHERE oid = refobjid),
    ARRAY(SELECT unnest(coalesce(p.proacl, c.relacl, acldefault(translate(c.relkind::text, 'Sv', 'sr')::"char",
        c.relowner)))::text ORDER BY 1) AS privileges
FROM pg_depend
LEFT JOIN pg_proc p ON (classid, objid) = (p.tableoid, p.oid)
LEFT JOIN pg_class c ON (classid, objid) = (c.tableoid, c.oid)
WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'xmlsync')
"""
ODD_DEFAULTS = """
ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO PUBLIC, bob;
ALTER DEFAULT PRIVILEGES GRANT ALL ON SEQUENCES TO bob;
ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO bob;
ALTER DEFAULT PRIVILEGES REVOKE EXECUTE ON FUNCTIONS FROM PUBLIC
"""
# The SHA-256 of each released script. Databases have run these bytes, so they never change.
RELEASED = {
    "xmlsync--0.1.0.sql": "8a3c1a72706b4dfb50a31f7d576afb6d96a685b6db1d387974b4da0846033cb0",
    "xmlsync--0.1.0--0.2.0.sql": "cc76e64b866bdd99eade7672c8346d9be0b6059677d4b323b370f9f93114dea1",
}


def scripts():
    return {path.name: path.read_bytes() for path in pathlib.Path(os.environ["XMLSYNC_ROOT"]).rglob("xmlsync--*.sql")}


def objects(db):
    return {row[0]: row for row in db.execute(OBJECTS)}


class Scripts(ServerTest):
    def test_released_scripts_are_unchanged(self):
        self.assertEqual({name: hashlib.sha256(scripts()[name]).hexdigest() for name in RELEASED}, RELEASED)

    def test_later_scripts_write_no_catalog_and_leave_the_schema_alone(self):
        forbidden = (rb'(?i)\b(INSERT\s+INTO|UPDATE|DELETE\s+FROM|MERGE\s+INTO)\s+(ONLY\s+)?"?pg_'
                     rb"|(?m:^)\s*(GRANT|REVOKE)\b[^;]*\bON\s+SCHEMA\b")
        later = [script for name, script in scripts().items() if name not in RELEASED]
        self.assertTrue(later)
        for script in later:
            self.assertNotRegex(script, forbidden)
        self.assertRegex(scripts()["xmlsync--0.1.0.sql"], forbidden)


class Update(ServerTest):
    @classmethod
    def setUpClass(cls):
        with connect() as db:
            db.execute("CREATE ROLE alice; CREATE ROLE bob; CREATE ROLE auditor")

    def setUp(self):
        super().setUp()
        self.fresh, self.database = objects(self.db), self._testMethodName
        self.db.execute(f"CREATE DATABASE {self.database}")
        self.db = self.connect(dbname=self.database)
        self.db.execute("CREATE EXTENSION xmlsync VERSION '0.1.0'; GRANT USAGE ON SCHEMA xmlsync TO alice, bob")
        self.alice, self.bob = (self.connect(dbname=self.database, options=f"-c role={role}")
                                for role in ("alice", "bob"))

    def update(self):
        self.db.execute("ALTER EXTENSION xmlsync UPDATE")

    def state(self):
        history = self.bob.execute("SELECT document, ts, committed_at, author, request_id, added, removed, altered,"
                                   " nodes FROM xmlsync.history ORDER BY ts").fetchall()
        return (history, self.alice.execute("SELECT * FROM xmlsync.documents ORDER BY 1").fetchall(),
                [self.bob.rows("evaluate", "d", "//node()", as_of=row.ts) for row in history],
                [self.bob.row("commit_status", "d", key) for key in ("won", "lost")])

    def test_documents_work_before_and_after(self):
        first = self.alice.call("put_document", "d", "<a><b>1</b><c/></a>")
        reads = [{"xpath": "/a/b", "ts": self.alice.call("put_document", "d", "<a><b>2</b><c/></a>")}]
        self.alice.call("put_document", "private", "<p/>")
        self.alice.call("put_document", "gone", "<g/>")
        self.alice.call("drop_document", "gone")
        self.alice.call("grant_access", "d", "bob", "write")
        won = self.bob.row("commit_request", "d", PATCH, reads, "won")
        self.assertTrue(won.committed)
        self.assertEqual(self.bob.row("commit_request", "d", PATCH, reads, "lost").reason, "conflict")
        self.assertEqual(self.alice.call("prune"), 0)
        self.assert_sound()
        before = self.state()
        self.assertEqual(len(before[0]), 3)

        self.update()
        self.assertEqual(self.state(), before)
        self.assertEqual(self.bob.row("commit_request", "d", PATCH, reads, "won"), won)
        entries = [{"xpath": xpath, "ts": first} for xpath in ("//c", "//b")]
        self.assertEqual(self.bob.row("status_check", "d", entries).stale, [2])
        with self.raises("42501"):
            self.bob.call("get_document", "private")
        self.assert_sound()

    def test_session_from_before_the_update_wakes_subscribers(self):
        ts = self.alice.call("put_document", "d", "<a><b>1</b></a>")
        self.alice.call("grant_access", "d", "bob", "read")
        with self.raises("(42|55|0A)"):
            self.bob.rows("status_check", "d", [{"subscription": 1, "ts": ts}])
        self.update()
        listener = Listener(self.bob)
        listener.listen("phone")
        subscription = self.bob.call("subscribe_xpath", "phone", "d", "/a/b")
        cursor = self.bob.row("pull", subscription).cursor
        self.bob.call("dispatch")
        self.alice.row("commit_request", "d", PATCH)
        listener.wait_for("phone")
        self.assertIn(">3<", self.bob.row("pull", subscription, cursor).diff)

    def test_it_waits_for_a_transaction_without_a_deadlock(self):
        """The transaction has one of the relations that the update alters, and then wants all the others."""
        uses = ["SELECT xmlsync.grant_access('d', 'bob', 'read')", "TABLE xmlsync.subscriptions",
                "TABLE xmlsync.history", "TABLE xmlsync.documents"]
        waiters = "SELECT count(*) FROM pg_locks WHERE NOT granted"
        self.db.execute("ALTER EXTENSION xmlsync UPDATE TO '0.2.0'")
        self.alice.call("put_document", "d", "<a/>")
        for first in uses:
            with self.subTest(first), self.db.transaction(force_rollback=True), ThreadPoolExecutor() as pool:
                with self.alice.transaction():
                    self.alice.execute(first)
                    update = pool.submit(self.update)
                    wait_until(lambda: self.bob.value(waiters), "the update waits")
                    self.alice.execute("; ".join(uses))
                update.result()
        with self.alice.transaction(), self.raises("55P03"):
            self.alice.execute(uses[1])
            self.db.execute("SET lock_timeout = 10; ALTER EXTENSION xmlsync UPDATE")

    def test_result_equals_a_fresh_install(self):
        self.assertLess(objects(self.db).keys(), self.fresh.keys())
        self.db.execute(ODD_DEFAULTS)
        self.update()
        self.assertEqual(objects(self.db), self.fresh)

    def test_each_update_gives_its_objects_their_privileges(self):
        """Default privileges that were set after 0.2.0 was installed do not reach what later releases add."""
        self.db.execute("ALTER EXTENSION xmlsync UPDATE TO '0.2.0'")
        self.db.execute(ODD_DEFAULTS)
        self.update()
        self.assertEqual(objects(self.db), self.fresh)

    def test_update_is_refused_while_others_may_create_in_the_schema(self):
        self.db.execute("ALTER EXTENSION xmlsync UPDATE TO '0.2.0'")
        for role in "bob", "PUBLIC":
            self.db.execute(f"GRANT CREATE ON SCHEMA xmlsync TO {role}")
            with self.raises("55000", f'may create objects in schema "xmlsync": {role}'):
                self.update()
            self.alice.call("put_document", "d", f"<{role}/>")
            self.db.execute(f"REVOKE CREATE ON SCHEMA xmlsync FROM {role}")
        self.update()
        self.assertEqual(objects(self.db), self.fresh)
        self.assertIn("GRANT USAGE ON SCHEMA xmlsync TO bob;", run("pg_dump", "--schema-only", self.database))

    def test_grants_of_the_administrator_are_kept(self):
        self.db.execute("GRANT SELECT ON xmlsync.run TO auditor; REVOKE SELECT ON xmlsync.history FROM PUBLIC;"
                        "REVOKE EXECUTE ON FUNCTION xmlsync.drop_document FROM PUBLIC;"
                        "GRANT EXECUTE ON FUNCTION xmlsync.drop_document TO alice")
        changed = {name: row for name, row in objects(self.db).items() if row.privileges != self.fresh[name].privileges}
        self.assertEqual(len(changed), 3)
        self.update()
        self.assertEqual(objects(self.db), self.fresh | {name: self.fresh[name]._replace(privileges=row.privileges)
                                                         for name, row in changed.items()})
        self.assertEqual(self.db.column("SELECT has_schema_privilege(r, 'xmlsync', 'USAGE')"
                                        " FROM unnest('{alice, auditor}'::name[]) r"), [True, False])
