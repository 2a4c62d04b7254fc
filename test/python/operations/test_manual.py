"""The manual's examples run and print what their "-->" lines say, and its signatures and links are right."""
import json
import os
import pathlib
import re
import socket
import tempfile

from partial_copy import Copy
from server import ServerTest, run

TOP = pathlib.Path(__file__).resolve().parents[3]
PAGES = [TOP / "README.md", *sorted((TOP / "doc").rglob("*.md"))]
SIGNATURE = r"^(\w+)\((.*?)\)\s+RETURNS (TABLE \(.*?\)|SETOF \w+|\w+)"
PUBLIC = """SELECT proname, pg_get_function_arguments(oid), pg_get_function_result(oid) FROM pg_proc
    WHERE pronamespace = 'xmlsync'::regnamespace AND obj_description(oid) NOT LIKE 'internal:%'"""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (TOP / "doc" / page).read_text(), re.DOTALL | re.MULTILINE)


def examples(page):
    return [block for block in blocks(page, "sql") if not re.match(SIGNATURE, block, re.DOTALL)]


def plain(declaration):
    return re.sub(r"::[\w\[\]]+|\s", "", declaration).replace("integer", "int")


def anchors(page):
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)}


class Manual(ServerTest):
    def play(self, page):
        script = "".join(examples(f"guide/{page}.md"))
        promised = re.findall(r"^--> (.*)", script, re.MULTILINE)
        self.db.execute(f"CREATE DATABASE guide_{page}")
        output = run("psql", "--no-psqlrc", "--quiet", "--no-align", "--tuples-only", "--set=ON_ERROR_STOP=1",
                     f"--dbname=guide_{page}", input="CREATE EXTENSION xmlsync;\n" + script)
        self.assertGreater(len(promised), 3)
        self.assertEqual([line for line in output.splitlines() if line and not line.startswith("Asynchronous")],
                         promised)

    def test_subscriptions(self):
        self.play("subscriptions")

    def test_rows(self):
        self.play("rows")

    def test_migrations(self):
        self.play("migrations")

    def test_tenants(self):
        self.play("tenants")

    def test_contexts(self):
        self.play("contexts")

    def test_every_function_has_its_signature(self):
        text = "".join(blocks("reference/sql.md", "sql") + blocks("reference/merging.md", "sql"))
        documented = {(name, plain(arguments.replace("text | xml | bytea", content)), plain(result))
                      for name, arguments, result in re.findall(SIGNATURE, text, re.DOTALL | re.MULTILINE)
                      for content in ("text", "xml", "bytea")}
        self.assertEqual(documented, {(name, plain(arguments), plain(result))
                                      for name, arguments, result in self.db.execute(PUBLIC)})

    def test_the_entry_and_the_patch_of_the_reference(self):
        (entries,), (patch,) = blocks("reference/sql.md", "json"), blocks("reference/sql.md", "xml")
        self.db.call("put_document", "manual", """<school><course id="db"><seats>12</seats></course>
            <notice until="20250101"/></school>""")
        self.assertEqual(self.db.row("status_check", "manual", json.loads(entries)).stale, [1])
        patch = re.sub(r'node="[^"]*"', f'node="{self.db.row("evaluate", "manual", "//seats/text()").node}"', patch)
        self.assertTrue(self.db.row("commit_request", "manual", patch).committed)
        self.assertEqual(self.db.scalar("manual", "concat(//seats, //@*[local-name() = 'level'], count(//notice))"),
                         "1120")

    def test_handing_documents_over(self):
        self.db.execute("CREATE ROLE leaver; CREATE ROLE successor")
        self.db.call("put_document", "left", "<a/>")
        self.db.call("transfer_document", "left", "leaver")
        self.db.execute(examples("operations/administration.md")[0])
        self.assertEqual(self.db.value("SELECT owner::text FROM xmlsync.documents WHERE document = 'left'"),
                         "successor")

    def test_converting_documents(self):
        self.db.execute("CREATE DATABASE converted")
        db = self.connect(dbname="converted")
        db.execute("SET xmlsync.auto_convert = off; CREATE EXTENSION xmlsync VERSION '0.2.0'")
        for name in "one", "two":
            db.call("put_document", name, f"<a>{'<b>7</b>' * 5000}</a>")
        db.execute("ALTER EXTENSION xmlsync UPDATE")
        self.assertEqual(db.column("SELECT stage FROM xmlsync.conversions"), ["building"] * 2)
        db.execute(examples("operations/administration.md")[1])
        self.assertEqual(db.column("SELECT stage FROM xmlsync.conversions"), [])
        self.assertEqual(db.scalar("two", "count(//b[. > 6])"), "5000")

    def test_dump_of_some_schemas(self):
        for statement in "CREATE ROLE seller", "CREATE DATABASE whole", "CREATE DATABASE part":
            self.db.execute(statement)
        self.connect(dbname="whole").execute("""
            CREATE EXTENSION xmlsync; CREATE SCHEMA sales; CREATE TABLE sales.item AS SELECT 1 AS n;
            GRANT USAGE ON SCHEMA xmlsync, sales TO seller; GRANT SELECT ON sales.item TO seller;
            SELECT xmlsync.watch('sales.item'); SET ROLE seller;
            SELECT xmlsync.put_document('d', '<a>1</a>'), xmlsync.register_client('c');
            SELECT xmlsync.subscribe('c', 'SELECT n FROM sales.item')""")
        folder = self.enterContext(tempfile.TemporaryDirectory())
        run("sh", "-c", *blocks("operations/administration.md", "sh"), cwd=folder,
            env=os.environ | {"PGDATABASE": "whole"})
        run("psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", "--dbname=part", "--file=sales.sql", cwd=folder)
        part = self.connect(dbname="part", options="-c role=seller")
        self.assertEqual(part.scalar("d", "/a"), "1")
        self.assertEqual(part.row("pull", part.row("poll", "c").subscription).added, [[1]])

    def shell(self, script, **environment):
        """Runs a script in a new folder, with the xmlsync command."""
        folder = self.enterContext(tempfile.TemporaryDirectory())
        run(TOP / "test/tools/build", "client")
        return run("bash", "-ec", script, cwd=folder,
                   env=os.environ | {"PATH": f"{TOP}/build/client:{os.environ['PATH']}", **environment})

    def test_the_report_of_the_client(self):
        (shown,) = map(json.loads, blocks("guide/library.md", "json"))
        self.db.execute("CREATE TABLE room (size int); SELECT xmlsync.watch('room')")
        self.db.call("put_document", "school", "<school><course/><course/><room/></school>")
        output = self.shell("""{
            xmlsync watch school //seats --count 1
            xmlsync watch --sql 'SELECT * FROM room WHERE size > $1' 20 --count 1
            xmlsync fetch school //course
            xmlsync query school 'count(//course)'
            xmlsync remove school //room
            echo '<school><course/><course/><course/><room/></school>' | xmlsync --cache alice.db put school -
            xmlsync commit school || test $? = 3
            } &>log; xmlsync status --json""", XMLSYNC_CACHE="bob.db")
        report = json.loads(output)
        (document,), (promised,) = report["documents"], shown["documents"]
        self.assertIn(*promised["queries"], document["queries"])
        document |= {key: promised[key] for key in document.keys() & {"ts", "bytes", "queries"}}
        self.assertEqual(report, shown)

    def test_two_relays(self):
        (script,) = blocks("guide/relay.md", "sh")
        with socket.create_server(("127.0.0.1", 0)) as shore, socket.create_server(("127.0.0.1", 0)) as ship:
            ports = {"8470": shore.getsockname()[1], "8471": ship.getsockname()[1]}
        self.db.execute("CREATE DATABASE mydb")
        self.connect(dbname="mydb").execute(
            """CREATE EXTENSION xmlsync; SELECT xmlsync.put_document('school', '<s><course id="db"/></s>')""")
        script = re.sub("|".join(ports), lambda port: str(ports[port[0]]), script)
        output = self.shell(f"trap 'kill $(jobs -p); wait' EXIT\n{script}", no_proxy="*", XMLSYNC_CACHE="cache")
        self.assertIn("db", output.splitlines())

    def test_every_setting_has_its_default(self):
        self.db.execute("LOAD 'xmlsync'")
        page = (TOP / "doc/operations/administration.md").read_text()
        self.assertCountEqual(
            re.findall(r"^\| `(xmlsync\.\w+)` \| `(.*?)` \| (\w+)", page, re.M),
            self.db.execute("""SELECT name, current_setting(name),
                CASE context WHEN 'user' THEN 'anyone' WHEN 'superuser' THEN 'superusers' END
                FROM pg_settings WHERE name LIKE 'xmlsync.%'""").fetchall())

    def test_the_diff_merges(self):
        diff, *_ = blocks("reference/diffs.md", "xml")
        self.db.call("put_document", "format", """<school><name/><course id="db"><term><room/><seats>12</seats>
            </term><term/><term/><term/><term/></course></school>""")
        copy = Copy()
        copy.merge(self.db.row("query", "format", "//course").diff, query="courses")
        copy.answers["count"] = "2"
        self.assertIn(("1", "2", "5"), copy.nodes)
        copy.merge(re.sub(r"\n *", "", diff), cached=["courses", "count"], query="again")
        self.assertEqual(copy.answers, {"courses": {("1", "2"), ("1", "3")}, "again": {("1", "2"), ("1", "3")},
                                        "count": "3"})
        self.assertEqual(copy.nodes["1", "2", "1", "2", "1"].value, "11")
        self.assertNotIn(("1", "2", "5"), copy.nodes)

    def test_source_files_that_the_manual_names(self):
        files = [str(file) for folder in ("src", "test", "doc") for file in (TOP / folder).rglob("*.*")]
        named = {name for page in PAGES for name in re.findall(r"`(\w+/[\w/]+\.(?:c|h|py))`", page.read_text())}
        self.assertGreater(len(named), 50)
        self.assertEqual([name for name in named if not any(file.endswith(f"/{name}") for file in files)], [])

    def test_links(self):
        for page in PAGES:
            for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
                with self.subTest(page=page.name, link=file + anchor):
                    target = page.parent / file if file else page
                    self.assertTrue(target.exists())
                    self.assertTrue(not anchor or anchor in anchors(target))
