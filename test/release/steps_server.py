"""The steps of the upgrade tests for what a database stores."""
import random

import random_maps
import random_xml
from change_lists import applied
from step import Step

ITEM = "/shop/item[@id='{}']".format
REQUESTS = {"won": '<patch><add sel="/shop"><item id="d">4</item></add></patch>',
            "lost": '<patch><remove sel="/shop/nothing"/></patch>'}
JOBS = "SELECT id FROM job WHERE crew = 7"
NEAR = [{"kind": "plane", "value": [0, 0], "max": 10}]


def replace(item, text):
    return f'<patch><replace sel="{ITEM(item)}/text()">{text}</replace></patch>'


def rows(db, query):
    return [tuple(row) for row in db.execute(query)]


class Documents(Step):
    """Documents with their history, grants and verdicts."""

    def write(self, server, db, command):
        db.call("put_document", "gone", "<a/>")
        for seed in 1, 2:
            db.call("put_document", "large", random_xml.document(random.Random(seed), 600))
        db.call("put_document", "long", f"<!DOCTYPE a [<!ENTITY e 'é'>]><a>{'long &e; ' * 9000}</a>")
        self.seen = db.call("put_document", "shop",
                            '<shop><item id="a">1</item><item id="b">2</item><item id="c">3</item></shop>')
        db.call("drop_document", "gone")
        db.execute("SELECT xmlsync.set_retention('shop', '7 days')")
        db.call("grant_access", "shop", "bob", "write")
        db.call("grant_access", "shop", "carol", "read")
        self.assertTrue(db.row("commit_request", "shop", replace("b", 20)).committed)
        self.assertEqual([db.row("commit_request", "shop", patch, request_id=key).committed
                          for key, patch in REQUESTS.items()], [True, False])
        self.verdicts = self.state(db)["verdicts"]

    def state(self, db):
        return {
            "documents": rows(db, "SELECT document, owner, ts, changed_at, oldest_ts, versions, retention,"
                                  " readers, writers FROM xmlsync.documents ORDER BY 1"),
            "history": rows(db, "SELECT document, ts, committed_at, author, request_id, added, removed, altered,"
                                " nodes, xmlsync.get_document(document, ts) FROM xmlsync.history ORDER BY 1, 2"),
            "nodes": rows(db, "SELECT h.ts, e.node, e.value FROM xmlsync.history h,"
                              " xmlsync.evaluate(document, '//node() | //@*', as_of => h.ts) WITH ORDINALITY e"
                              " ORDER BY h.document, h.ts, ordinality"),
            "verdicts": [db.row("commit_status", "shop", key)[:3] for key in REQUESTS],
        }

    def check(self, server, db):
        for role, access in ("stranger", []), ("carol", ["read"]), ("bob", ["write"]):
            db.execute(f"SET ROLE {role}")
            self.assertEqual(db.column("SELECT access FROM xmlsync.documents"), access)
        for read, reason in ("b", "conflict"), ("a", None):
            reply = db.row("commit_request", "shop", replace("a", 10), [{"xpath": ITEM(read), "ts": self.seen}])
            self.assertEqual(reply.reason, reason)
        db.execute("SET ROLE alice")
        replays = [db.row("commit_request", "shop", patch, request_id=key) for key, patch in REQUESTS.items()]
        self.assertEqual([(reply.committed, reply.ts, reply.reason) for reply in replays], self.verdicts)
        db.call("put_document", "new", "<new/>")
        self.assertEqual([db.scalar("shop", "sum(//item)"), db.scalar("new", "name(/*)")], ["37", "new"])


class LargeChanges(Step):
    """Long values that are stored whole, and large commits with a row for each key, go on in pieces and undo runs."""

    TEXT = random.Random(1).randbytes(60000).hex(" ", 4)

    def content(self, word, first=TEXT, second=TEXT):
        return f"<r>{''.join(f'<i>{word}{n}</i>' for n in range(300))}<p>{first}</p><p>{second}</p></r>"

    def put(self, db, content):
        self.saved[db.call("put_document", "bulky", content)] = content

    def write(self, server, db, command):
        self.saved = {}
        self.put(db, self.content("a", "short"))
        self.put(db, self.content("b"))
        self.written = self.saved

    def check(self, server, db):
        self.saved = dict(self.written)
        self.put(db, self.content("b", "new " + self.TEXT))
        self.put(db, self.content("c", "new " + self.TEXT, "<b/>" + self.TEXT))
        self.put(db, self.content("c", "short"))
        for ts, content in self.saved.items():
            self.assertTrue(db.call("get_document", "bulky", ts).strip() == content, ts)
        entries = [{"xpath": xpath, "ts": min(self.saved)} for xpath in ("//p[1]", "//i[. = 'a7']")]
        self.assertEqual(db.row("status_check", "bulky", entries).stale, [2])
        db.execute("RESET ROLE")
        self.assertTrue(db.value("SELECT EXISTS (TABLE xmlsync.piece) AND EXISTS (TABLE xmlsync.undo_run)"))


class Subscriptions(Step):
    """Subscriptions to SQL, with and without a context, and to the item that the step Documents changes."""

    since = "0.2.0"

    def write(self, server, db, command):
        """Leaves the clients' copies one change behind."""
        self.subscriptions = {}
        db.execute("CREATE TABLE job (id int, crew int, x float8, y float8);"
                   "INSERT INTO job VALUES (1, 7, 1, 1), (2, 7, 90, 90), (3, 8, 1, 1);"
                   "INSERT INTO job SELECT n, 7, 3, 3 FROM generate_series(10, 29) n")
        db.call("watch", "job")
        db.call("define_fragment", "jobs", "job", None, {"plane": {"columns": ["x", "y"]}})
        db.call("register_client", "van")
        for query, context in (JOBS, None), (f"{JOBS} AND x < 10 AND y < 10", NEAR):
            subscription = db.call("subscribe", "van", JOBS, context=context)
            self.subscriptions[subscription] = query, db.row("pull", subscription)
        self.on_document = db.call("subscribe_xpath", "van", "shop", ITEM("a"))
        self.document_cursor = db.row("pull", self.on_document).cursor
        db.execute("INSERT INTO job VALUES (4, 7, 2, 2)")

    def state(self, db):
        return {
            "subscriptions": rows(db, "SELECT subscription, client, owner, query, context, document"
                                      " FROM xmlsync.subscriptions ORDER BY 1"),
            "fragments": rows(db, "SELECT fragment, relation, author, extensions FROM xmlsync.fragments"),
        }

    def check(self, server, db):
        """By a patch or by a reset, each copy comes to equal its query's result, and then follows by patches."""
        copies = {key: (first.added, first.cursor) for key, (_, first) in self.subscriptions.items()}

        def catch_up():
            resets = []
            for key, (query, _) in self.subscriptions.items():
                rows, cursor = copies[key]
                reply = db.row("pull", key, cursor)
                rows = reply.added + ([] if reply.reset else [row for row in rows if row not in reply.removed])
                self.assertCountEqual(rows, [[number] for number in db.column(query)])
                copies[key] = rows, reply.cursor
                resets.append(reply.reset)
            return resets

        def stale():
            return [row.subscription for row in db.rows("poll", "van")]

        self.assertCountEqual(stale(), [*copies, self.on_document])
        self.first_resets = catch_up()
        self.assertRegex(db.row("pull", self.on_document, self.document_cursor).diff, r"<put [^>]*>10</put>")
        db.execute("INSERT INTO job VALUES (5, 8, 1, 1)")
        self.assertEqual(stale(), [])
        db.execute("UPDATE job SET crew = 15 - crew WHERE id IN (1, 3)")
        self.assertCountEqual(stale(), copies)
        self.assertEqual(catch_up(), [False, False])


class KeptResults(Step):
    """A sorted result, whose cursor is of pull, and which release 0.2.0 did not keep."""

    since = "0.2.0"

    def write(self, server, db, command):
        db.execute("CREATE TABLE score AS SELECT n AS id, n % 3 AS points FROM generate_series(1, 200) n;"
                   "ALTER TABLE score ADD PRIMARY KEY (id)")
        db.call("watch", "score")
        db.call("register_client", "board")
        self.key = db.call("subscribe", "board", "SELECT id, points FROM score ORDER BY points, id")
        self.first = db.row("pull", self.key)

    def check(self, server, db):
        """By changes or by a reset the copy catches up, and then follows by changes."""
        held, cursor = self.first.added, self.first.cursor
        for _ in range(2):
            db.execute("UPDATE score SET points = points + 1 WHERE id = 7")
            reply = db.row("pull_all", "board", {self.key: cursor})
            held, cursor = applied([] if reply.reset else held, reply.changes), reply.cursor
            self.assertEqual(held, [list(row) for row in db.execute("TABLE score ORDER BY points, id")])
        self.assertEqual((reply.reset, len(reply.changes)), (False, 1))


class Policies(Step):
    """A policy with a condition, and the end user who made a version."""

    since = "0.3.0"

    def write(self, server, db, command):
        db.execute("CREATE FUNCTION is_open(text) RETURNS boolean RETURN current_setting('app.door', true) = 'open';"
                   "SELECT xmlsync.define_policy('door', 'room/%', 'stranger', 'read', 'is_open(text)');"
                   """SET request.jwt.claims = '{"sub": "ann"}'""")
        db.call("put_document", "room/1", "<room/>")
        db.execute("RESET request.jwt.claims")

    def state(self, db):
        return {"policies": rows(db, "SELECT policy, owner, documents, grantee, access FROM xmlsync.policies"),
                "actors": rows(db, "SELECT actor FROM xmlsync.history WHERE document = 'room/1'")}

    def check(self, server, db):
        for door, documents in ("open", ["room/1"]), ("shut", []):
            db.execute(f"SET ROLE stranger; SET app.door = {door}")
            self.assertEqual(db.column("SELECT document FROM xmlsync.documents"), documents)


class Identities(Step):
    """A declaration, and a subscription with its user and its search path."""

    since = "0.3.0"

    def log_in(self, db, user):
        db.execute("SELECT set_config('request.jwt.claims', json_build_object('sub', %s::text)::text, false)", [user])

    def write(self, server, db, command):
        db.execute("""CREATE TABLE memo AS SELECT unnest('{ann,ben}'::text[]) AS owner;
            CREATE FUNCTION own_memos() RETURNS SETOF text LANGUAGE plpgsql STABLE AS $$BEGIN RETURN QUERY
                SELECT owner FROM memo WHERE owner = current_setting('request.jwt.claims')::json ->> 'sub'; END$$;
            SELECT xmlsync.watch('memo'), xmlsync.declare_function('own_memos()', '{memo}', '{request.jwt.claims}')""")
        self.log_in(db, "ann")
        db.call("register_client", "desk")
        self.key = db.call("subscribe", "desk", "SELECT * FROM own_memos()")
        db.execute("RESET request.jwt.claims")

    def check(self, server, db):
        for user, stale in ("ben", 1), ("ann", 0):
            self.log_in(db, user)
            self.assertEqual((db.row("pull", self.key).added, len(db.rows("poll", "desk"))), ([[user]], stale))
        db.execute("RESET request.jwt.claims")


class RowRequests(Step):
    """The verdicts of commit_rows."""

    since = "0.3.0"
    requests = {"won": [{"insert": "visit", "row": {"site": 1}}], "lost": [{"delete": "visit", "key": {"site": 2}}]}

    def send(self, db):
        return [tuple(db.row("commit_rows", writes, request_id=key)) for key, writes in self.requests.items()]

    def write(self, server, db, command):
        db.execute("CREATE TABLE visit (id serial PRIMARY KEY, site int)")
        self.verdicts = self.send(db)
        self.assertEqual([verdict[1] for verdict in self.verdicts], [None, "target_missing"])
        db.execute("INSERT INTO visit (site) VALUES (2)")

    def check(self, server, db):
        self.assertEqual(self.send(db), self.verdicts)
        self.assertEqual(db.column("SELECT site FROM visit ORDER BY id"), [1, 2])


class Migrations(Step):
    """Subscriptions that meet a migration only after the update, or after a restore."""

    since = "0.2.0"
    QUERIES = {
        "SELECT * FROM crate WHERE kind = 'box' AND packed < 'now'": [[1, "box", "2001-02-01T20:00:00+00:00", 5]],
        "SELECT id FROM crate WHERE packed > '2001-02-02' AND kg / 2 = 2.5": [[1]],
        "SELECT id, 'now'::timestamptz - packed > '0' FROM crate": [[1, True], [2, False]],
    }

    def write(self, server, db, command):
        db.execute("CREATE TYPE crate_kind AS ENUM ('box'); SET TimeZone = 'Asia/Tokyo';"
                   "CREATE TABLE crate (spare int, id int, kind crate_kind, packed timestamptz, kg int);"
                   "INSERT INTO crate VALUES (0, 1, 'box', '2001-02-01 20:00Z', 5); ALTER TABLE crate DROP spare")
        db.call("watch", "crate")
        db.call("register_client", "porter")
        self.ids = [db.call("subscribe", "porter", query) for query in self.QUERIES]
        db.execute("RESET TimeZone; ALTER TABLE crate ADD added int")
        db.execute("INSERT INTO crate VALUES (2, 'box', now(), 0)")

    def check(self, server, db):
        db.execute("ALTER TABLE crate ALTER kg TYPE numeric, ALTER kind TYPE text; DROP TYPE crate_kind")
        self.assertEqual([db.row("pull", key).added for key in self.ids], list(self.QUERIES.values()))
        db.call("dispatch")
        db.execute("ALTER TABLE crate RENAME packed TO filled; ALTER TABLE crate RENAME TO carton")
        self.assertEqual([db.row("pull", key).added for key in self.ids], list(self.QUERIES.values()))


class MaterializedViews(Step):
    """A watched materialized view."""

    since = "0.3.0"

    def write(self, server, db, command):
        db.execute("CREATE MATERIALIZED VIEW answer AS SELECT 42")
        db.call("watch", "answer")

    def check(self, server, db):
        db.call("register_client", "asker")
        self.assertEqual(db.row("pull", db.call("subscribe", "asker", "TABLE answer")).added, [[42]])


class Schemas(Step):
    """A document's schema, and the text of its DTD."""

    since = "0.3.0"

    def write(self, server, db, command):
        db.execute("""SELECT xmlsync.put_with_dtd('note', '<note>&me;</note>'::text, '<!ENTITY me "Ann">')""")
        db.call("set_schema", "note",
                '<element name="note" xmlns="http://relaxng.org/ns/structure/1.0"><text/></element>')

    def state(self, db):
        return {"schema": rows(db, "SELECT schema, dtd FROM xmlsync.get_schema('note')")}

    def check(self, server, db):
        db.call("put_document", "note", "<note>by &me;</note>")
        self.assertEqual(db.row("commit_request", "note", '<patch><add sel="note"><b/></add></patch>').reason,
                         "invalid")


class CompressedValues(Step):
    """A document with enough text for symbol tables. Releases before 0.3.0 store it as it is."""

    def notes(self, first):
        return "".join(f'<note id="note-{n}">{f"visit number {n % 50} is due again " * 9}</note>'
                       for n in range(first, first + 500))

    def write(self, server, db, command):
        self.first = db.call("put_document", "notes", f"<notes>{self.notes(0)}</notes>")

    def check(self, server, db):
        added = db.row("commit_request", "notes", f'<patch><add sel="notes">{self.notes(500)}</add></patch>')
        self.assertTrue(added.committed)
        self.assertEqual([db.call("get_document", "notes", ts).strip() for ts in (self.first, added.ts)],
                         [f"<notes>{self.notes(0)}</notes>", f"<notes>{self.notes(0)}{self.notes(500)}</notes>"])
        db.execute("RESET ROLE")
        self.assertTrue(db.value("SELECT count(*) > 0 FROM xmlsync.symbol_table t JOIN xmlsync.document d"
                                 " ON d.id = t.document WHERE name = 'notes'"))


class SplicedRuns(Step):
    """A document with small edits, which release 0.3.0 stores as splices in front of the runs."""

    def edit(self, db, text):
        reply = db.row("commit_request", "memo", f'<p><replace sel="memo/text()">{text}</replace></p>')
        self.assertTrue(reply.committed)

    def write(self, server, db, command):
        db.call("put_document", "memo", "<memo>first</memo>")
        self.edit(db, "second")

    def check(self, server, db):
        self.assertEqual(db.scalar("memo", "/memo"), "second")
        self.edit(db, "and a third")
        self.assertEqual(db.scalar("memo", "/memo"), "and a third")


class Conversions(Step):
    """Documents with history, which the update leaves as they are, and the dump finds at each stage of conversion."""

    STAGES = {"untouched": "building", "begun": "building", "built": "packing", "packed": "waiting",
              "pruned": "deleting"}
    QUERIES = ["//node[@lat > 1 and @lat < 3]/@id", "//node[@id = 5000000007]", "//tag[@k = 'shop']", "//ele"]

    def edit(self, db, name, seed):
        self.assertTrue(db.row("commit_request", name, random_maps.patch(random.Random(seed), 200)).committed)

    def write(self, server, db, command):
        for name in self.STAGES:
            db.call("put_document", name, random_maps.document(random.Random(1), 200))
            for seed in range(0 if name == "pruned" else 3):
                self.edit(db, name, seed)

    def after_update(self, db):
        for command in "RESET ROLE", "LOAD 'xmlsync'", "ALTER SYSTEM SET xmlsync.auto_convert = off":
            db.execute(command)
        db.execute("SELECT pg_reload_conf(); SET ROLE alice")
        db.call("convert_step", "begun", 300)
        for name, stage in self.STAGES.items():
            while db.value("SELECT stage FROM xmlsync.conversions WHERE document = %s", name) != stage:
                self.assertTrue(db.call("convert_step", name, 20))

    def answers(self, db, name, versions):
        return [db.rows("evaluate", name, query, as_of=ts) for ts in versions for query in self.QUERIES]

    def check(self, server, db):
        stages = dict(db.execute("TABLE xmlsync.conversions").fetchall())
        for name, stage in self.STAGES.items():
            self.assertEqual(stages.get(name), stage if self.version in ("0.1.0", "0.2.0") else None)
            self.edit(db, name, 3)
            versions = db.column("SELECT ts FROM xmlsync.history WHERE document = %s ORDER BY 1", name)
            db.execute("SET xmlsync.optimize = off")
            expected = self.answers(db, name, versions)
            db.execute("RESET xmlsync.optimize")
            self.assertEqual(self.answers(db, name, versions), expected)
            while db.call("convert_step", name, 300):
                self.assertEqual(db.rows("verify", name), [])
            self.assertEqual(self.answers(db, name, versions), expected)
            db.call("prune", "0", name)
            while db.call("convert_step", name):
                pass
            self.assertEqual(self.answers(db, name, versions[-1:]), expected[-len(self.QUERIES):])
        self.assertEqual(self.STAGES.keys() & db.column("SELECT document FROM xmlsync.conversions"), set())
