"""Splices, own content and uploads: the client sends little, and loses nothing when lines or processes break."""
import collections
import contextlib
import random
import subprocess
from xml.sax.saxutils import escape

import psycopg

from clients import CONFLICT, FRESH, INVALID, NO_READ, OFFLINE, OK, OPTION_OFFLINE, Died
from proxy import DOWN, UP, Proxy
from relays import RelayTest
from server import SEED, SOAK

ROUNDS = 10 if SOAK else 1


def words(rng, count):
    return " ".join(rng.choice(["é", "𝄞", "&", ""]) + rng.randbytes(3).hex() for _ in range(count))


def edited(rng, text):
    """Changes a text in a few places."""
    for _ in range(rng.randint(1, 3)):
        offset = rng.randrange(len(text) + 1)
        text = text[:offset] + words(rng, rng.choice([1, 1, 30])) + text[offset + rng.choice([0, 5, 50]):]
    return text


class Bytes(RelayTest):
    """The tests run on a direct connection, and in a subclass through a relay. `self.line` is the client's link."""

    def setUp(self):
        super().setUp()
        self.rng = random.Random(SEED)
        self.line, self.connection = self.link()

    def link(self):
        return self.proxy, self.proxy.connection

    def cost(self, call):
        before = sum(self.line.bytes)
        call()
        return sum(self.line.bytes) - before

    def holder(self, cache=None):
        driver = self.device(self.connection, cache)
        driver.query(self.doc, "/", NO_READ)
        return driver

    def assert_holds_document(self, driver):
        self.assertEqual(driver.query(self.doc, "/*", NO_READ).items[0][2], self.db.call("get_document", self.doc))

    def test_edits_far_apart_in_a_long_text_cost_little(self):
        text = words(self.rng, 40000)
        self.put(f'<p title="{escape(text[:9000])}">{escape(text)}</p>')
        writer, reader = self.holder(), self.holder()
        writer.set(self.doc, "/p", f"é{text[1:]}")
        writer.set(self.doc, "/p", f"<{text[:100000]}{text[100005:]}!")
        writer.set(self.doc, "/p/@title", text[:9001])
        self.assertLess(self.cost(lambda: (writer.commit(self.doc), reader.sync(self.doc))), 4000)
        self.assertEqual(self.values("/p | /p/@title"), [f"<{text[:100000]}{text[100005:]}!", text[:9001]])
        for driver in writer, reader:
            self.assert_holds_document(driver)

    def test_a_writer_is_not_sent_its_own_content(self):
        self.put(f'<r xmlns:n="urn:n"><a>{escape(words(self.rng, 1000))}</a><b/></r>')
        writer = self.holder()
        writer.configure(OPTION_OFFLINE, 1)
        writer.set(self.doc, "/r/a", words(self.rng, 2000))
        writer.attempt("commit", self.doc)
        items = "".join(f'<n:i k="{n}">{escape(words(self.rng, 5))}</n:i>' for n in range(300))
        writer.add(self.doc, "/r/b", f'<list xmlns:n="urn:n">{items}<!--c--></list>')
        writer.attempt("commit", self.doc)
        writer.configure(OPTION_OFFLINE, 0)
        before = self.line.bytes[DOWN]
        writer.sync(self.doc)
        self.assertLess(self.line.bytes[DOWN] - before, 2000)
        self.assertEqual(self.values("count(//*[@k])"), ["300"])
        self.assert_holds_document(writer)

    def test_the_content_of_a_refused_transaction_may_come_back(self):
        self.put("<r><a>old</a></r>")
        writer, text = self.holder(), words(self.rng, 100)
        writer.set(self.doc, "/r/a", text)
        self.change("/r/a", escape(text))
        self.assertEqual(writer.attempt("commit", self.doc).status, CONFLICT)
        self.assert_holds_document(writer)

    def test_text_edits_survive_cuts_and_kills(self):
        """Two writers edit two texts. Each commit must leave exactly the text that its writer set."""
        self.put(f"<r><p>{escape(words(self.rng, 900))}</p><p>{escape(words(self.rng, 900))}</p></r>")
        drivers, counts = [self.holder(f"writer{n}") for n in range(2)], collections.Counter()
        faults = random.Random(SEED)

        def count(line, direction, chunk):
            counts["splices"] += b"<splice" in chunk
            return chunk

        def meddle(line, direction, chunk):
            count(line, direction, chunk)
            if faults.random() < 0.04:
                drivers[number].process.kill()
            return chunk[:faults.randrange(len(chunk))] if faults.random() < 0.1 else chunk

        self.proxy.meddle = count  # Below a relay they are compressed.
        for _ in range(12 * ROUNDS):
            number, xpath = self.rng.randrange(2), f"/r/p[{self.rng.randint(1, 2)}]"
            (current,), (seen,) = self.values(xpath), drivers[number].query(self.doc, xpath, NO_READ).values
            drivers[number].set(self.doc, xpath, text := edited(self.rng, seen))
            self.line.meddle = meddle
            with contextlib.suppress(Died):
                drivers[number].attempt("commit", self.doc)
            self.line.meddle = None
            drivers[number].process.kill()
            drivers[number].close()
            driver = drivers[number] = self.device(self.connection, f"writer{number}")
            self.assertIn(driver.attempt("commit", self.doc).status, (OK, CONFLICT))
            self.assertIn(driver.attempt("sync", self.doc).status, (OK, CONFLICT))
            self.assertEqual((self.values(xpath), "refused" in driver.states(self.doc)),
                             ([text], False) if seen == current else ([current], True))
            counts["refused"] += seen != current
            driver.discard(self.doc)
            self.assert_holds_document(driver)
        self.assertGreater(min(counts["refused"], counts["splices"], self.line.cuts), 0, counts)

    def large_file(self, size=600000):
        path = self.folder / f"file{next(self.numbers)}.xml"
        path.write_text(f"<r>{self.rng.randbytes(size // 2).hex()}</r>")
        return path

    def versions(self):
        return self.db.value("SELECT count(*) FROM xmlsync.history WHERE document = %s", self.doc)

    def unfinished(self):
        return self.db.value("SELECT count(*) FROM xmlsync.upload WHERE document = %s AND ts = 0", self.doc)

    def test_a_put_gets_through_a_line_that_drops(self):
        whole = self.cost(lambda: self.through(self.connection, "put", self.doc, self.large_file()))

        def meddle(line, direction, chunk):
            left = line.get("left", whole // 6)
            line["left"] = left - len(chunk)
            return chunk[:max(left, 0)]

        path, self.line.meddle = self.large_file(), meddle
        self.assertLess(self.cost(lambda: self.through(self.connection, "put", self.doc, path)), 1.5 * whole)
        self.assertEqual((self.db.call("get_document", self.doc), self.versions()), (path.read_text(), 3))

    def put_until_killed(self, path, limit):
        """Kills a put once so many bytes have passed. Returns its status."""
        end = sum(self.line.bytes) + limit

        def meddle(line, direction, chunk):
            if sum(self.line.bytes) > end:
                process.kill()
            return chunk

        words = self.command_line("put", self.doc, path, cache="device")
        with subprocess.Popen([*words[:2], self.connection, *words[3:]], stdout=subprocess.DEVNULL) as process:
            self.line.meddle = meddle
        self.line.meddle = None
        return process.returncode

    def test_a_killed_put_goes_on(self):
        whole = self.cost(lambda: self.through(self.connection, "put", self.doc, self.large_file()))
        for round in range(ROUNDS):
            self.assertEqual(self.put_until_killed(self.large_file(), whole // 2), -9)
            path, kills = self.large_file(), 0
            while self.put_until_killed(path, self.rng.randrange(whole // 4, whole // 2)):
                kills += 1
                self.assertLess(kills, 10, "it begins again each time")
            self.assertGreater(kills, 0)
            self.assertEqual((self.db.call("get_document", self.doc), self.versions(), self.unfinished()),
                             (path.read_text(), 3 + round, 0))

    def test_a_put_whose_reply_was_lost_is_not_repeated(self):
        path = self.large_file(20000)
        self.line.cut_once(DOWN, b"put_upload", stay_down=True)
        self.through(self.connection, "put", self.doc, path, status=OFFLINE)
        self.line.up, ts = True, self.db.call("current_ts", self.doc)
        self.put("<later/>")
        self.assertEqual(self.through(self.connection, "put", self.doc, path).stdout, f"{ts}\n")
        self.assertEqual(self.db.call("get_document", self.doc), "<later/>")
        self.through(self.connection, "put", self.doc, path)
        self.assertEqual(self.db.call("get_document", self.doc), path.read_text())

    def test_a_put_whose_reply_was_lost_does_not_stand_for_a_later_one(self):
        path, small = self.large_file(20000), self.large_file(10)
        for between in [("put", small)], [("set", "/r", "x"), ("commit",)], [("rm",)], []:
            with self.subTest(between):
                self.line.cut_once(DOWN, b"put_upload", stay_down=True)
                self.through(self.connection, "put", self.doc, path, status=OFFLINE)
                self.line.up = True
                for command, *words in between:
                    self.through(self.connection, command, self.doc, *words)
                condition = [] if between else ["--if-ts", self.db.call("put_document", self.doc, "<seen/>")]
                self.through(self.connection, "put", *condition, self.doc, path)
                self.assertEqual(self.db.call("get_document", self.doc), path.read_text())

    def test_an_upload_that_expires_begins_again(self):
        def expire(line, direction, chunk):
            if direction == UP and b"put_upload" in chunk:
                self.line.meddle = None
                self.db.execute("DELETE FROM xmlsync.upload WHERE document = %s", [self.doc])
            return chunk

        path, self.line.meddle = self.large_file(20000), expire
        self.through(self.connection, "put", self.doc, path)
        self.assertEqual((self.line.meddle, self.db.call("get_document", self.doc)), (None, path.read_text()))

    def test_a_large_put_reports_what_is_wrong(self):
        path = self.large_file(20000)
        self.through(self.connection, "put", "--if-ts", 5, self.doc, path, status=CONFLICT)
        path.write_text(path.read_text()[:-1])
        self.assertIn("line 1", self.through(self.connection, "put", self.doc, path, status=INVALID).stderr)


class BytesThroughRelay(Bytes):
    def link(self):
        line = self.enterContext(Proxy(int(self.relay().url.rsplit(":", 1)[1])))
        return line, line.url


class Direct(RelayTest):
    def outcome(self, patch):
        with contextlib.suppress(psycopg.DataError), self.db.transaction(force_rollback=True):
            if self.db.row("commit_request", self.doc, patch).committed:
                return self.db.call("get_document", self.doc)

    def test_a_spliced_patch_does_what_the_plain_one_does(self):
        """Edits to one text are folded, and others join it to its neighbours."""
        driver, spliced = self.client(), 0
        for seed in range(SEED, SEED + 15 * ROUNDS):
            rng = random.Random(seed)
            texts = [words(rng, 30) for _ in range(2)]
            ts = self.put("<r><a k='{0}'>{0}<b/>{1}</a>{1}</r>".format(*map(escape, texts)))
            driver.query(self.doc, "/", FRESH | NO_READ)
            made = []
            for _ in range(6):
                text = escape(edited(rng, rng.choice([*texts, "".join(texts)])))
                operation = rng.choice([
                    *(f'<replace sel="{sel}">{text}</replace>'
                      for sel in ("//a/text()[1]", "//a/text()[last()]", "//@k", "//b/text()")),
                    '<remove sel="//b"/>', f'<add sel="//a">{text}</add>', f'<add sel="//a"><b>{text}</b></add>',
                    '<splice sel="//a/text()[1]" range="2,3">x</splice>'])
                made += [operation] if driver.attempt("apply", self.doc, f"<p>{operation}</p>").status == OK else []
            expected = self.outcome(f'<p ts="{ts}">{"".join(made)}</p>')
            with self.recording(self.proxy) as (up, _):
                driver.commit(self.doc)
            spliced += up.count(b"<splice") > "".join(made).count("<splice")
            self.assertEqual(self.db.call("get_document", self.doc), expected, (seed, made))
            self.assertEqual(driver.query(self.doc, "/r", NO_READ).items[0][2], expected, (seed, made))
        self.assertGreater(spliced, 2)

    def test_patches_beyond_the_type_xml_commit(self):
        driver = self.client()
        driver.add(self.doc, "/school", f"<big v='{'v' * 11_000_000}'/>")
        driver.add(self.doc, "/school", "<e>" * 300 + "</e>" * 300)
        driver.commit(self.doc)
        self.assertEqual(self.values("concat(string-length(//@v), ' ', count(//e))"), ["11000000 300"])

    def age_the_server(self, lose_first=False):
        """Makes the functions that 0.2.0 lacks unknown."""
        def meddle(line, direction, chunk):
            nonlocal lose_first
            if lose_first and b"commit_patch" in chunk:
                lose_first = False
                return b""
            for name in b"sync(", b"commit_patch(", b"upload(":
                chunk = chunk.replace(b"xmlsync." + name, b"xmlsync.x" + name[1:])
            return chunk

        self.proxy.meddle = meddle

    def test_an_old_server_gets_no_splices_and_no_parts(self):
        text = words(random.Random(SEED), 4000)
        for lose_first in False, True:
            self.proxy.meddle = None
            self.put(f"<p>{escape(text)}</p>")
            driver = self.client(f"cache{lose_first}")
            driver.set(self.doc, "/p", f"{text}!")
            self.age_the_server(lose_first)
            driver.commit(self.doc)
            self.assertEqual(self.values("/p"), [f"{text}!"])
        (self.folder / "file.xml").write_text(f"<q>{escape(text)}</q>")
        self.xmlsync("put", self.doc, self.folder / "file.xml")
        self.assertEqual(self.values("/q"), [text])
