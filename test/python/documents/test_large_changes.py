"""Large commits and long values, whose history is kept in undo runs and pieces.

XMLSYNC_SEED picks other histories, and XMLSYNC_ROUNDS says how many.
"""
import collections
import os
import random

from lxml import etree

import random_xml
import test_diffs
from model import Model, canonical
from server import SEED, SOAK, ServerTest, run
from versions import Version, Versions

ROUNDS = int(os.environ.get("XMLSYNC_ROUNDS", "20" if SOAK else "1"))
STEPS = 45


def prose(rng, size):
    """Text that compresses to about half."""
    return rng.randbytes(size // 2).hex(" ", 4)[:size]


def edited(rng, text):
    for _ in range(rng.choice([1, 1, 3])):
        start = rng.choice([0, len(text), rng.randrange(len(text) + 1)])
        text = text[:start] + "é" + prose(rng, rng.choice([0, 6, 20000])) + text[start + rng.choice([0, 5, 30000]):]
    return text


def items(numbers, text="old"):
    return "".join(f'<item id="{number}"><name>{text} {number}</name></item>' for number in numbers)


class LargeVersions(Versions):
    """Adds changes to large parts of the document, and to long values."""

    def save(self, root):
        self.put(etree.tostring(root, encoding="unicode"))

    def root_and_part(self):
        root = etree.fromstring(self.newest.text)
        return root, self.rng.choice([root, *(part for part in root.iter("{*}*") if len(part) > 3)])

    def alter_many(self):
        root, part = self.root_and_part()
        share = self.rng.choice([0.2, 1])
        for element in part.iter("{*}*"):
            if self.rng.random() < share:
                element.set("v", self.rng.choice("1237xy"))
                element.text = self.rng.choice([None, "1", "7"])
        self.save(root)

    def patch_subtree(self):
        count = int(self.db.scalar(self.name, "count(/*/*)"))
        new = random_xml.element(self.rng, self.size // 2, random_xml.DECLARATIONS)
        child = f"/*/*[{self.rng.randint(1, count)}]" if count else None
        operations = [f'<add sel="/*">{new}</add>'] if len(self.newest.paths) < 5 * self.size else []
        if child:
            operations += [f'<replace sel="{child}">{new}</replace>', '<remove sel="(/*/*[count(.//*) > 50])[1]"/>']
        self.record(self.db.row("commit_request", self.name, f"<patch>{self.rng.choice(operations)}</patch>").ts)

    def edit_long_value(self):
        root, part = self.root_and_part()
        long = root.xpath("//text()[string-length() > 20000] | //@*[string-length() > 20000]")
        if len(long) > self.rng.randrange(3):
            value = self.rng.choice(long)
            if value.is_attribute:
                value.getparent().set(value.attrname, edited(self.rng, value))
            else:
                setattr(value.getparent(), "tail" if value.is_tail else "text", edited(self.rng, value))
        elif self.rng.random() < 0.3:
            part.set("k", prose(self.rng, 50000))
        else:
            part.text = prose(self.rng, self.rng.choice([33000, 120000]))
        self.save(root)

    def restore(self):
        self.put(self.rng.choice(list(self.retained.values())).text)

    def revert(self):
        if len(self.retained) > 1:
            before = list(self.retained.values())[-2]
            self.record(self.db.row("revert_commit", self.name, self.ts).ts)
            self.test.assertEqual(canonical(self.newest.text), canonical(before.text))

    def roll_back_large(self):
        with self.db.transaction(force_rollback=True):
            self.db.call("put_document", self.name, random_xml.document(self.rng, self.size))


class LargeTest(ServerTest):
    def setUp(self):
        super().setUp()
        self.name = self.id()
        self.addCleanup(self.db.execute, "SELECT xmlsync.drop_document(document) FROM xmlsync.documents"
                                         " WHERE starts_with(document, %s)", (self.name,))

    def count(self, table, name=None):
        return self.db.value(f"SELECT count(*) FROM xmlsync.{table}"
                             " WHERE document = (SELECT id FROM xmlsync.document WHERE name = %s)", name or self.name)

    def put(self, content):
        return self.db.call("put_document", self.name, content)

    def commit(self, operations):
        reply = self.db.row("commit_request", self.name, f"<patch>{operations}</patch>")
        self.assertTrue(reply.committed)
        return reply.ts

    def text(self, ts=None):
        return self.db.call("get_document", self.name, ts).strip()

    def verify(self, name=None):
        return self.db.column("SELECT xmlsync.verify(%s)", name or self.name)


class Histories(LargeTest):
    def check_versions(self, versions, count):
        for ts in versions.rng.sample(list(versions.retained), min(count, len(versions.retained))):
            self.assertEqual(self.db.call("get_document", versions.name, ts), versions.retained[ts].text)
            entries = [{"xpath": random_xml.query(versions.rng), "ts": ts} for _ in range(3)]
            for optimize in "off", "on":
                self.db.execute(f"SET xmlsync.optimize = {optimize}")
                self.assertEqual(self.db.row("status_check", versions.name, entries, random_xml.NAMESPACES).stale,
                                 versions.stale(entries, versions.ts), entries)
        self.assertEqual(self.verify(versions.name), [])

    def play(self, seed):
        rng = random.Random(seed)
        versions = LargeVersions(self, rng, f"{self.name}{seed}", 300)
        client, in_parts = test_diffs.Client(self, versions), test_diffs.PartsClient(self, versions)
        steps = {versions.commit: 8, versions.alter_many: 5, versions.patch_subtree: 5, versions.edit_long_value: 7,
                 versions.restore: 1, versions.revert: 1, versions.roll_back_large: 1, versions.prune: 1,
                 client.query: 3, client.status_check: 3, lambda: in_parts.sync(versions.commit): 0.5 * SOAK}
        for step in range(1, STEPS + 1):
            rng.choices(list(steps), steps.values())[0]()
            self.merged.update({table: self.count(table, versions.name) for table in ("undo", "undo_run", "piece")})
            if step % 9 == 0:
                self.check_versions(versions, 3)
        self.db.call("prune", "0", versions.name)
        self.assertEqual([self.count(table, versions.name) for table in ("undo", "undo_run")], [0, 0])
        self.assertEqual(Version(self.db, versions.name).nodes, versions.newest.nodes)
        self.assertEqual(self.verify(versions.name), [])

    def test_random_histories(self):
        self.merged = collections.Counter()
        for seed in range(SEED * 1000, SEED * 1000 + ROUNDS):
            with self.subTest(seed=seed):
                self.play(seed)
        self.assertTrue(all(self.merged[table] for table in ("undo", "undo_run", "piece")), self.merged)


class Outlines(LargeTest):
    def test_nodes_keep_the_ids_that_alignment_gives(self):
        rng = random.Random(SEED)
        for _ in range(60 * ROUNDS):
            self.put(random_xml.document(rng, rng.choice([3, 6, 20])))
            content = Model(rng, self.text()).edit_file()
            ids = []
            for optimize in "off", "on":
                with self.db.transaction(force_rollback=True):
                    self.db.execute(f"SET LOCAL xmlsync.optimize = {optimize}")
                    before = {row.node for row in self.db.rows("evaluate", self.name, "//node() | //@*")}
                    self.put(content)
                    ids.append([row.node if row.node in before else None
                                for row in self.db.rows("evaluate", self.name, "//node() | //@*")])
                    self.assertEqual(self.verify(), [])
            self.assertEqual(*ids, content)


class UndoRuns(LargeTest):
    def test_a_replacement_writes_few_rows(self):
        first = self.put(f"<r>{items(range(3000))}</r>")
        second = self.put(f"<r>{items(range(3000, 6000))}</r>")
        self.assertLess(self.count("undo") + self.count("undo_run"), 100)
        self.assertEqual(self.text(first), f"<r>{items(range(3000))}</r>")
        nodes = self.db.value("SELECT nodes FROM xmlsync.history WHERE document = %s AND ts = %s", self.name, second)
        self.assertEqual((len(nodes), {node.count(".") for node in nodes}), (1000, {2}))

    def test_a_change_and_its_reversal_leave_a_read_fresh(self):
        first = self.put(f"<r>{items(range(500))}</r>")
        middle = self.put(f"<r>{items(range(500), 'new')}</r>")
        self.put(f"<r>{items(range(500))}</r>")
        entries = [{"xpath": xpath, "ts": ts} for ts in (first, middle)
                   for xpath in ("/r", "//item[name = 'new 7']/@id")]
        self.assertEqual(self.db.row("status_check", self.name, entries).stale, [3, 4])

    def test_small_commits_share_the_sweep(self):
        rng = random.Random(1)
        self.put("<r><n>0</n>" + "".join(f"<p>{prose(rng, 5000)}</p>" for _ in range(300))
                 + f"<p>{prose(rng, 2000000)}</p></r>")
        self.put("<r><n>0</n></r>")
        self.db.call("set_retention", self.name, "0")
        left = []
        for number in range(1, 12):
            left.append(self.count("undo_run") + self.count("piece"))
            self.commit(f'<replace sel="/r/n/text()">{number}</replace>')
            self.assertEqual(self.verify(), [])
        self.assertLess(max(a - b for a, b in zip(left, left[1:])), left[0] / 3)
        self.assertEqual(left[-1], 0)

    def test_they_are_dumped(self):
        for database in "large_dumped", "large_restored":
            self.db.execute(f"CREATE DATABASE {database}")
            self.addCleanup(self.db.execute, f"DROP DATABASE {database} WITH (FORCE)")
        dumped, restored = self.connect(dbname="large_dumped"), self.connect(dbname="large_restored")
        dumped.execute("CREATE EXTENSION xmlsync")
        first = dumped.call("put_document", "d", content := f"<r>{items(range(500))}{'long ' * 20000}</r>")
        dumped.call("put_document", "d", f"<r>{'long ' * 20001}</r>")
        run("psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", "large_restored", input=run("pg_dump", "large_dumped"))
        self.assertTrue(restored.call("get_document", "d", first).strip() == content)
        self.assert_sound(restored)

    def test_dropping_leaves_nothing(self):
        self.put(f"<r>{items(range(500))}{'long ' * 20000}</r>")
        self.put("<r/>")
        self.assertTrue(self.count("undo_run") and self.count("piece"))
        self.db.call("drop_document", self.name)
        self.assert_sound()


class Pieces(LargeTest):
    def test_an_edit_writes_few_pieces(self):
        text = prose(random.Random(1), 1000000)
        other = f"{text[:300000]}one{text[300000:800000]}two{text[800009:]}"
        texts = {self.put(f"<r><p>{text}</p></r>"): f"<r><p>{text}</p></r>"}
        for write, argument, most, expected in [
            (self.commit, '<add sel="/r/p" pos="prepend"><b/></add>', 0, f"<r><p><b/>{text}</p></r>"),
            (self.commit, '<splice sel="//text()" range="9,1">é</splice>', 2,
             f"<r><p><b/>{text[:9]}é{text[10:]}</p></r>"),
            (self.commit, f'<replace sel="//text()">{text}!</replace>', 4, f"<r><p><b/>{text}!</p></r>"),
            (self.put, f"<r><p>{other}!</p></r>", 4, f"<r><p>{other}!</p></r>"),
            (self.commit, f'<replace sel="/r/p"><q k="{other}!"/></replace>', 0, f'<r><q k="{other}!"/></r>'),
        ]:
            before = self.count("piece")
            texts[write(argument)] = expected
            self.assertLessEqual(self.count("piece") - before, most)
        self.assertTrue(all(self.text(ts) == expected for ts, expected in texts.items()))
        self.assertEqual(self.verify(), [])

    def test_typing_leaves_no_small_pieces(self):
        self.put(f"<p>{'x' * 100000}</p>")
        self.db.call("set_retention", self.name, "0")
        for number in range(30):
            self.commit(f'<splice sel="/p/text()" range="{100000 + number},0">{number % 10}</splice>')
        self.db.call("prune", "0", self.name)
        self.assertLessEqual(self.count("piece"), 8)


class ManyNames(LargeTest):
    """Enough of them that the parser changes its dictionary, which must not show."""

    def test_names_keep_their_meaning(self):
        long = "n" * 5000
        inner = "".join(f'<p:n{n} q:a="1"><?p{n}?></p:n{n}>' for n in range(9000))
        outer = "".join(f"<m{n}/>" for n in range(13000))
        content = (f'<!DOCTYPE r [<!ATTLIST last k CDATA "default" j CDATA "too"><!ENTITY e \'{inner}\'>]>'
                   f'<r>{outer}<x xmlns:p="urn:p" xmlns:q="urn:q">{inner}<p:{long}>{inner.replace("n", "o")}</p:{long}>'
                   f'&e;<last k="given" xml:lang="en" p:k="1"/></x></r>')
        self.put(content)
        expected = etree.fromstring(content.replace("&e;", inner), etree.XMLParser(attribute_defaults=True))
        self.assertTrue(etree.tostring(etree.fromstring(self.text()), method="c14n")
                        == etree.tostring(expected, method="c14n"))
        for xpath in "//m12999", "//p:n7", "//p:*[@q:a]", "//last/@p:k", "//m13000":
            self.assertEqual(len(self.db.rows("evaluate", self.name, xpath, random_xml.NAMESPACES)),
                             len(expected.xpath(xpath, namespaces=random_xml.NAMESPACES)))
        self.db.call("set_schema", self.name,
                     '<schema xmlns="http://www.w3.org/2001/XMLSchema"><element name="r"/></schema>')
        start = f'<r>{outer}<x xmlns:p="urn:p" xmlns:q="urn:q" xmlns:s="urn:p">{inner}'
        for fault in '<y p:k="1" s:k="2"/>', "<t:y/>", "<p:y></s:y>":
            with self.subTest(fault), self.raises("2200M"):
                self.put(f"{start}{fault}</x></r>")


class Damage(LargeTest):
    def setUp(self):
        super().setUp()
        text = prose(random.Random(1), 40000)
        self.first = self.put(f"<r>{items(range(100))}<p>{text}</p></r>")
        self.put(f"<r>{items(range(100), 'new')}<p>{text}</p></r>")
        self.commit('<splice sel="//p/text()" range="9,1">!</splice>')
        self.own = f"document = {self.db.value('SELECT id FROM xmlsync.document WHERE name = %s', self.name)}"

    def test_verify_names_the_fault(self):
        for damage, rows, fault in [
            ("DELETE FROM xmlsync.undo_run", "true", "does not have the undo runs"),
            ("UPDATE xmlsync.undo_run SET ts = ts + 1", "true", "is missing, but has an undo run"),
            ("UPDATE xmlsync.undo_run SET runs = substr(runs, 1, 50)", "true", "malformed undo run"),
            ("UPDATE xmlsync.undo_run SET fence = fence || '\\x01'", "true", "malformed undo run"),
            ("UPDATE xmlsync.version SET last_large = NULL", "true", "last large commit"),
            ("UPDATE xmlsync.version SET retired = NULL", "true", "has 0 owners"),
            ("UPDATE xmlsync.version SET retired = '\\x80'", "retired IS NOT NULL", "retired pieces"),
            ("DELETE FROM xmlsync.piece", "id = 0", "lacks pieces"),
            ("DELETE FROM xmlsync.piece", "id = 1", "long value that is damaged"),
            ("UPDATE xmlsync.piece SET content = set_byte(content, 99, 255 - get_byte(content, 99))", "id = 1",
             "piece 1 is damaged"),
        ]:
            with self.subTest(damage), self.db.transaction(force_rollback=True):
                self.db.execute(f"{damage} WHERE {self.own} AND {rows}")
                self.assertIn(fault, "; ".join(self.verify()))

    def test_a_changed_byte_is_an_error_or_harmless(self):
        rng, expected = random.Random(SEED), self.text(self.first)
        places = [("undo_run", "runs", "true"), ("piece", "content", "true"),
                  ("run", "entries", "get_byte(entries, 0) = 16"), ("undo", "before", "get_byte(before, 0) = 16")]
        for table, column, rows in places * 15 * ROUNDS:
            with self.db.transaction(force_rollback=True):
                self.db.execute(f"UPDATE xmlsync.{table} SET {column} = set_byte({column},"
                                f" length({column}) - 1 - {rng.randrange(9 if 'get_byte' in rows else 10000)}"
                                f" % length({column}), {rng.randrange(256)}) WHERE {self.own} AND {rows}")
                faults = self.verify()
                try:
                    self.assertTrue(self.text(self.first) == expected or faults, table)
                except self.db.Error as error:
                    self.assertTrue(faults and error.sqlstate in ("XX001", "0A000"), (table, error))
