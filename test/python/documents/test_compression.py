"""Compressed values read as they were written, in every version and session, and take less room."""
import random

from lxml import etree

from server import MEGABYTE, SEED, ServerTest, soak_only

LATIN, GREEK = "aaeeiioubcdfghklmnprstvw", "αβγδεζηθικλμνξοπρστυφχψω"


class Prose:
    def __init__(self, letters=LATIN, seed=SEED):
        self.random = random.Random(seed)
        self.words = ["".join(self.random.choices(letters, k=self.random.randint(2, 9))) for _ in range(500)]

    def text(self, words):
        return " ".join(self.random.choices(self.words, k=words))

    def note(self, n):
        return (f'<note id="note-{n}" by="{self.text(2)}">{self.text(self.random.randint(20, 80))} &amp; '
                f"<!--{self.text(8)}--><?mark {self.text(3)}?></note>")

    def document(self, notes):
        return f"<notes>{''.join(map(self.note, range(notes)))}</notes>"


class Compression(ServerTest):
    def setUp(self):
        super().setUp()
        self.name = self._testMethodName
        self.addCleanup(self.db.execute, "SELECT xmlsync.drop_document(document) FROM xmlsync.documents"
                                         " WHERE document = %s", [self.name])

    def stored(self, expression, table="run"):
        return self.db.value(f"SELECT {expression} FROM xmlsync.{table} t JOIN xmlsync.document d"
                             " ON d.id = t.document WHERE name = %s", self.name)

    def share(self):
        """Returns the bytes of the document's runs and symbol tables, over those of its text."""
        return ((self.stored("sum(length(entries))") + self.stored("sum(length(symbols))", "symbol_table"))
                / len(self.read().encode()))

    def read(self, *ts, db=None):
        return (db or self.db).call("get_document", self.name, *ts).strip()

    def commit(self, operations):
        reply = self.db.row("commit_request", self.name, f"<patch>{operations}</patch>")
        self.assertTrue(reply.committed)
        return reply.ts

    def faults(self):
        return self.db.column("SELECT xmlsync.verify(%s)", self.name)

    def test_a_load_answers_as_libxml2_does(self):
        prose = Prose()
        content = prose.document(1000)
        self.db.call("put_document", self.name, content)
        self.assertEqual(self.read(), content)
        self.assertLess(self.share(), 0.6)
        tree = etree.fromstring(content)
        for xpath in ("string(//note[@id = 'note-777'])", f"string(//note[@by = '{tree[40].get('by')}']/@id)",
                      f"string(count(//note[contains(., '{prose.words[0]}')]))", "string(string-length(/))",
                      "string(//note[last()]/preceding::comment()[1])",
                      "string(//note[500]/processing-instruction())"):
            self.assertEqual(self.db.scalar(self.name, xpath), tree.xpath(xpath), xpath)
        self.assertEqual(self.faults(), [])

    def test_every_version_stays(self):
        prose = Prose()
        content = prose.document(200)
        versions = {self.db.call("put_document", self.name, content): content}
        tree = etree.fromstring(content)
        for n in range(30):
            at, text = prose.random.randrange(20), prose.text(prose.random.choice([1, 40, 200, 3000]))
            tree[at].text = text
            tree.insert(at + 1, etree.fromstring(note := prose.note(1000 + n)))
            ts = self.commit(f'<replace sel="/*/*[{at + 1}]/text()">{text}</replace>'
                             f'<add sel="/*/*[{at + 1}]" pos="after">{note}</add>')
            versions[ts] = etree.tostring(tree, encoding="unicode")
        content = Prose(GREEK).document(300)
        versions[self.db.call("put_document", self.name, content)] = content
        self.assertLess(self.share(), 0.6)
        other = self.connect()
        for ts, content in versions.items():
            self.assertEqual(self.read(ts, db=other), content)
        self.assertEqual(self.faults(), [])

    def test_the_same_content_makes_no_version(self):
        content = Prose().document(200)
        ts = self.db.call("put_document", self.name, content)
        self.assertEqual(self.db.call("put_document", self.name, content), ts)
        text = self.db.scalar(self.name, "string(/*/*[9]/text())").replace("&", "&amp;")
        self.assertEqual(self.commit(f'<replace sel="/*/*[9]/text()">{text}</replace>'), ts)

    def test_a_document_that_grows_by_small_commits(self):
        prose = Prose()
        self.db.call("put_document", self.name, "<notes/>")
        notes = [prose.note(n) for n in range(150)]
        self.db.execute("SET synchronous_commit = off")
        for note in notes:
            self.commit(f'<add sel="/*">{note}</add>')
        self.assertEqual(self.read(), f"<notes>{''.join(notes)}</notes>")
        self.assertLess(self.share(), 0.95)

    def test_a_table_that_was_rolled_back_is_forgotten(self):
        self.db.call("put_document", self.name, "<notes/>")
        other = self.connect()
        self.db.execute("BEGIN; SAVEPOINT s")
        for letters, ending in (GREEK, "ROLLBACK TO s"), ("0123456789", "ROLLBACK"):
            content = Prose(letters).document(50)
            self.db.call("put_document", self.name, content)
            self.assertEqual((self.read(), self.stored("count(*)", "symbol_table") > 0), (content, True))
            self.db.execute(ending)
        other.call("put_document", self.name, content := Prose().document(50))
        self.assertEqual(self.read(), content)

    def test_a_restored_copy_has_its_own_tables(self):
        self.db.call("put_document", self.name, "<notes/>")
        tables = {"document": "id"} | dict.fromkeys(["run", "version", "symbol_table"], "document")
        number, content = self.stored("min(d.id)"), Prose(GREEK).document(50)
        self.db.execute("BEGIN")
        self.db.call("put_document", self.name, content)
        copy = {table: self.db.column(f"SELECT t::text FROM xmlsync.{table} t WHERE {key} = {number}")
                for table, key in tables.items()}
        self.db.execute("ROLLBACK")
        self.db.call("put_document", self.name, Prose().document(50))
        self.read()
        self.db.call("drop_document", self.name)
        for table, rows in copy.items():
            self.db.execute(f"INSERT INTO xmlsync.{table} SELECT * FROM unnest(%s::text[]::xmlsync.{table}[])", [rows])
        self.assertEqual(self.read(), content)

    def test_an_old_snapshot_outlives_a_drop(self):
        self.db.call("put_document", self.name, content := Prose().document(50))
        number, reader = self.stored("min(d.id)"), self.connect()
        reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
        self.db.call("drop_document", self.name)
        self.assertEqual(self.db.value("SELECT count(*) FROM xmlsync.symbol_table WHERE document = %s", number), 0)
        self.assertEqual(self.read(db=reader), content)

    def test_damage_is_an_error(self):
        self.db.call("put_document", self.name, Prose().document(50))
        number = self.stored("min(d.id)")
        for damage, fault in (("DELETE FROM xmlsync.symbol_table", "symbol table that is missing"),
                              (r"UPDATE xmlsync.symbol_table SET symbols = '\x0105'", "symbol table . is malformed"),
                              (r"UPDATE xmlsync.symbol_table SET symbols = '\x0100'", "malformed compressed value")):
            self.db = self.connect()
            self.db.execute(f"BEGIN; {damage} WHERE document = {number}")
            self.assertRegex(self.faults()[0], fault)
            with self.raises("XX001"):
                self.read()
            self.db.execute("ROLLBACK")

    def test_damage_that_only_history_meets(self):
        for notes in 30, 300:  # undo rows, and then undo runs
            self.db.execute("BEGIN")
            self.db.call("put_document", self.name, f"<a>{f'<b>{Prose().text(50)}</b>' * notes}</a>")
            self.db.call("put_document", self.name, "<a/>")
            self.db.execute(f"DELETE FROM xmlsync.symbol_table WHERE document = {self.stored('min(d.id)')}")
            self.assertRegex(self.faults()[0], "undo row .* malformed" if notes == 30 else "malformed undo run")
            self.db.execute("ROLLBACK")

    def test_an_old_document_is_packed_in_steps_between_commits(self):
        self.db.execute("CREATE DATABASE packing")
        self.addCleanup(self.db.execute, "DROP DATABASE packing WITH (FORCE)")
        self.db = self.connect(dbname="packing", options="-c xmlsync.auto_convert=off -c synchronous_commit=off")
        self.db.execute("CREATE EXTENSION xmlsync VERSION '0.2.0'")
        prose = Prose()
        tree = etree.fromstring(prose.document(500))
        tree[200].text = prose.text(9000)
        versions = {}

        def commit():
            at = prose.random.randrange(len(tree))
            tree[at].text = prose.text(prose.random.choice([1, 40, 200]))
            ts = self.commit(f'<replace sel="/*/*[{at + 1}]/text()">{tree[at].text}</replace>')
            versions[ts] = etree.tostring(tree, encoding="unicode")

        self.db.call("put_document", self.name, etree.tostring(tree, encoding="unicode"))
        commit()
        self.assertEqual(self.stored("count(*) FILTER (WHERE get_byte(entries, 0) <> 1)"), 0)
        self.db.execute("ALTER EXTENSION xmlsync UPDATE")
        nodes, size = self.db.rows("evaluate", self.name, "//@id"), self.stored("sum(length(entries))")
        early = self.connect(dbname="packing")
        early.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
        stages = []
        while self.db.call("convert_step", self.name, 200):
            stages += self.db.column("SELECT stage FROM xmlsync.conversions")
            self.assertEqual((self.read(), self.faults()), (versions[max(versions)], []))
            commit()
        self.assertGreater(stages.count("packing"), 3)
        self.assertEqual({ts: self.read(ts) for ts in versions}, versions)
        self.assertEqual(self.read(db=early), versions[min(versions)])
        self.assertEqual([row.node for row in self.db.rows("evaluate", self.name, "//@id")],
                         [row.node for row in nodes])
        self.assertLess(self.stored("sum(length(entries))"), 0.8 * size)

    def test_index_keys_that_are_sorted_on_disk(self):
        """The keys of deep nodes are long, so few of them outgrow the sort's memory."""
        leaves = "".join(f'<b k="{n * 7919 % 1000}"/>' for n in range(50000))
        self.db.call("put_document", self.name, f"{'<a>' * 240}{leaves}{'</a>' * 240}")
        self.assertEqual(self.db.scalar(self.name, "count(//b[@k = 7])"), "50")
        self.assertEqual(self.faults(), [])

    @soak_only
    def test_more_tables_than_a_session_keeps(self):
        prose = Prose()
        prose.words = [f"{n}{prose.text(1)}" for n in range(20000)]
        content = prose.document(2500)
        names = [f"{self.name} {n}" for n in range(80)]
        for name in names:
            self.db.call("put_document", name, content)
        self.assertEqual(set(self.db.column("SELECT xmlsync.get_document(name)::text FROM unnest(%s::text[]) name",
                                            names)), {self.db.call("get_document", names[0])})
        self.assertLess(self.db.value("SELECT total_bytes FROM pg_backend_memory_contexts"
                                      " WHERE name = 'xmlsync symbol tables' ORDER BY 1 DESC"), 30 * MEGABYTE)
        self.db.execute("SELECT xmlsync.drop_document(name) FROM unnest(%s::text[]) name", [names])
