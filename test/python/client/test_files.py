"""Documents that are edited as files: checkout, checkin, sync, and the commands about versions."""
import functools
import itertools
import json
import re

from clients import CONFLICT, INVALID, NOT_FOUND, OFFLINE
from proxy import DOWN, UP, Proxy
from relays import RelayTest

ESSAY = "<text>\n<p>one two three</p>\n<p>four</p>\n</text>"
SCHEMA = """<element name="text" xmlns="http://relaxng.org/ns/structure/1.0">
    <oneOrMore><element name="p"><text/></element></oneOrMore></element>"""


class Files(RelayTest):
    def setUp(self):
        super().setUp()
        self.first = self.put(ESSAY)
        self.file = self.folder / "my essay.xml"

    def replace(self, old, new):
        self.file.write_bytes(self.file.read_bytes().replace(old.encode(), new.encode()))

    def check_in(self, old, new):
        self.replace(old, new)
        self.xmlsync("--offline", "checkin", self.file)

    def stored(self):
        return self.db.call("get_document", self.doc)

    def test_both_sides_survive_and_the_file_follows(self):
        self.xmlsync("checkout", self.doc, self.file)
        self.file.write_bytes(b'\xef\xbb\xbf<?xml version="1.0"?>\r\n' + ESSAY.replace("\n", "\r\n").encode())
        self.check_in("one", "ONE")
        self.xmlsync("--offline", "sync", status=OFFLINE)
        self.change("/text/p[1]", "one two THREE")
        self.xmlsync("sync")
        expected = ESSAY.replace("one two three", "ONE two THREE")
        self.assertEqual(self.stored(), expected)
        self.assertEqual(self.file.read_bytes().decode(),
                         f'<?xml version="1.0" encoding="UTF-8"?>\n{expected}\n'.replace("\n", "\r\n"))
        self.check_in("THREE", "three")
        self.xmlsync("sync")
        self.assertEqual(self.values("//p[1]"), ["ONE two three"])

    def test_unsaved_changes_are_left_alone_and_merge_later(self):
        self.xmlsync("checkout", self.doc, self.file)
        self.check_in("one", "ONE")
        self.replace("two", "TWO")
        self.change("/text/p[2]", "FOUR")
        self.assertIn("not checked in", self.xmlsync("sync").stderr)
        self.assertEqual((self.values("//p"), "four" in self.file.read_text()), (["ONE two three", "FOUR"], True))
        self.xmlsync("checkout", self.doc, self.file, status=INVALID)
        self.xmlsync("checkin", self.file)
        self.xmlsync("release", self.file, status=INVALID)
        self.xmlsync("forget", self.doc)
        self.xmlsync("sync")
        self.assertEqual(self.values("//p"), ["ONE TWO three", "FOUR"])
        self.xmlsync("release", self.file)
        self.xmlsync("checkin", self.file, status=NOT_FOUND)

    def test_only_a_file_with_the_same_content_is_taken_over(self):
        self.file.write_text("<other/>")
        self.xmlsync("checkout", self.doc, self.file, status=INVALID)
        self.xmlsync("checkin", self.file, status=NOT_FOUND)
        self.file.write_text(ESSAY)
        self.xmlsync("checkout", self.doc, self.file)
        self.replace("</text>", "")
        self.xmlsync("checkin", self.file, status=INVALID)
        self.xmlsync("--offline", "checkout", "--force", self.doc, self.file)
        self.assertEqual(self.file.read_text(), ESSAY + "\n")

    def test_conflicts_are_settled_one_by_one(self):
        self.xmlsync("checkout", self.doc, self.file)
        self.file.write_text(ESSAY.replace("one two three", "I two III").replace("four", "IV"))
        self.xmlsync("checkin", self.file)
        self.put(ESSAY.replace("one", "1").replace("four", "4"))
        self.assertIn("/text/p[2]", self.xmlsync("sync", status=CONFLICT).stdout)
        self.xmlsync("--offline", "resolve", self.doc, "--theirs", 2, status=CONFLICT)
        self.xmlsync("sync", status=CONFLICT)
        self.xmlsync("--offline", "resolve", self.doc, "--mine")
        self.change("/text/p[1]", "eins two three")
        self.assertIn("eins", self.xmlsync("sync", status=CONFLICT).stdout)
        self.xmlsync("resolve", self.doc, "--mine")
        self.xmlsync("sync")
        self.assertEqual((self.values("//p"), self.file.read_text()), (["I two III", "4"], self.stored() + "\n"))

    def test_only_the_change_is_sent_and_only_once(self):
        self.put("<text><p>" + " ".join(f"word{n}" for n in range(20000)) + "</p></text>")
        self.xmlsync("checkout", self.doc, self.file)
        self.check_in("word777 ", "seven <b/>")
        self.check_in("seven <b/>", "seven ")
        self.check_in("</text>", "<new/></text>")
        before = self.proxy.bytes[UP]
        self.proxy.cut_once(DOWN, b"<new/>", stay_down=True)
        self.xmlsync("sync", status=OFFLINE)
        self.assertLess(self.proxy.bytes[UP] - before, 3000)
        self.proxy.up = True
        self.xmlsync("sync")
        self.assertEqual(self.db.scalar(self.doc, "concat(count(//new), contains(/, ' seven word778'))"), "1true")

    def test_a_line_that_drops_after_the_verdict_leaves_the_file_alone(self):
        def drop_after_verdict(line, direction, chunk):
            if direction == UP and line.get("sent") and "<new/>" in self.stored():
                self.proxy.meddle, self.proxy.up = None, False
                return b""
            line["sent"] = line.get("sent") or b"<new/>" in chunk
            return chunk

        self.xmlsync("checkout", self.doc, self.file)
        self.check_in("</text>", "<new/></text>")
        self.proxy.meddle = drop_after_verdict
        self.assertIn("committed", self.xmlsync("sync", status=OFFLINE).stdout)
        self.assertIn("<new/>", self.file.read_text())
        self.proxy.up = True
        self.change("/text/p[2]", "FOUR")
        self.xmlsync("sync")
        self.assertRegex(self.file.read_text(), "(?s)FOUR.*<new/>")

    def test_a_whole_file_that_commits_unnoticed_counts_once(self):
        relay = self.relay()
        link = self.enterContext(Proxy(relay.port))
        for number, (line, connection) in enumerate([(self.proxy, self.proxy.connection), (link, link.url)]):
            run = functools.partial(self.through, connection, cache=f"cache{number}")
            self.put(ESSAY)
            run("checkout", "--force", self.doc, self.file)
            self.replace("<text>", '<!DOCTYPE text SYSTEM "t.dtd"><text><p>draft</p>')
            run("checkin", self.file)
            line.cut_once(DOWN, b"<p>draft</p>", stay_down=True)
            run("sync", status=OFFLINE)
            run("discard", self.doc, status=INVALID)
            self.change("/text/p[1]", "final")
            self.replace("four", "FOUR")
            run("checkin", self.file)
            line.up = True
            run("sync")
            self.assertEqual(self.values("//p"), ["final", "one two three", "FOUR"])

    def test_a_put_whose_reply_was_lost_does_not_stand_for_one_after_a_whole_file(self):
        large = f"<text>{'<p>word</p>' * 2000}</text>"
        self.proxy.cut_once(DOWN, b"put_upload", stay_down=True)
        self.xmlsync("put", self.doc, "-", input=large, status=OFFLINE)
        self.proxy.up = True
        self.xmlsync("checkout", self.doc, self.file)
        self.check_in("<text>", "<!DOCTYPE text><text><new/>")
        self.xmlsync("sync")
        self.xmlsync("put", self.doc, "-", input=large)
        self.assertEqual(self.values("//new"), [])

    def lose_request(self, marker):
        self.proxy.cut_once(UP, marker, stay_down=True)
        self.xmlsync("sync", status=OFFLINE)
        self.proxy.up = True
        self.assertNotIn(marker.decode(), self.stored())

    def test_a_request_that_was_lost_does_not_repeat_what_others_have_done_since(self):
        self.xmlsync("checkout", self.doc, self.file)
        self.check_in("</text>", "<new/></text>")
        self.lose_request(b"<new/>")
        self.edit('<add sel="/text"><new/></add>')
        self.xmlsync("sync")
        self.assertEqual(self.stored().count("<new/>"), 1)

    def test_a_request_whose_fate_is_unknown_is_not_repeated_silently(self):
        self.xmlsync("checkout", self.doc, self.file)
        for number, (old, new) in enumerate([("</text>", "<a/></text>"), ("<text>", "<!DOCTYPE text><text><b/>")]):
            self.check_in(old, new)
            self.lose_request(re.search("<./>", new)[0].encode())
            self.change("/text/p[2]", str(number))
            self.db.execute("SELECT xmlsync.prune('0', %s)", [self.doc])
            self.assertIn("cannot tell", self.xmlsync("sync", status=CONFLICT).stdout)
            self.xmlsync("sync")
        self.assertEqual(self.db.scalar(self.doc, "concat(count(//a), count(//b))"), "11")

    def test_discard_takes_back_a_checkin(self):
        self.xmlsync("checkout", self.doc, self.file)
        self.check_in("one", "ONE")
        self.xmlsync("discard", self.doc)
        self.assertIn("not checked in", self.xmlsync("sync").stderr)
        self.assertEqual(self.stored(), ESSAY)
        self.xmlsync("checkin", self.file)
        self.xmlsync("sync")
        self.assertEqual(self.values("//p[1]"), ["ONE two three"])

    def test_a_crash_before_or_after_the_file_is_written(self):
        """The library has given the new text, and never learns whether it was written."""
        library, name = self.client(), str(self.file.resolve())
        newer = ESSAY.replace("four</p>", "four</p><p>five and six</p>")
        for call, written in itertools.product(["update", "checkout"], [False, True]):
            with self.subTest(call=call, written=written):
                self.put(ESSAY)
                self.xmlsync("checkout", "--force", self.doc, self.file)
                self.put(newer)
                library.sync(self.doc)
                offer = library.update(name, ESSAY) if call == "update" else library.checkout(self.doc, name, 0)
                self.assertEqual(offer.values, [newer])
                self.file.write_text(newer if written else ESSAY)
                self.check_in(*(("five", "5") if written else ("one", "1")))
                self.xmlsync("sync")
                self.assertEqual(self.stored(), newer.replace(*(("five", "5") if written else ("one", "1"))))

    def test_a_new_doctype_with_its_entities(self):
        self.xmlsync("checkout", self.doc, self.file)
        self.check_in("<text>", '<!DOCTYPE text SYSTEM "t.dtd"><text>&nbsp;')
        self.change("/text/p[2]", "FOUR")
        self.xmlsync("sync")
        self.assertRegex(self.stored(), '(?s)^<!DOCTYPE text SYSTEM "t.dtd">\n<text>\u00a0.*FOUR')

    def test_the_schema_is_checked_offline_and_by_the_server(self):
        self.xmlsync("checkout", self.doc, self.file)
        self.check_in("<p>four</p>", "<q/>")
        self.db.call("set_schema", self.doc, SCHEMA)
        self.assertIn("invalid at /text", self.xmlsync("sync", status=CONFLICT).stdout)
        self.assertIn("invalid at /text", self.xmlsync("--offline", "checkin", self.file, status=INVALID).stderr)
        self.xmlsync("--offline", "add", self.doc, "/text", "<q/>")
        self.assertIn("invalid at /text", self.xmlsync("--offline", "commit", self.doc, status=CONFLICT).stderr)
        self.assertRegex(self.xmlsync("commit", self.doc, status=CONFLICT).stdout, r"refused: invalid\n +at: +/text")

    def test_put_warns(self):
        def warning(content):
            return self.xmlsync("put", self.doc, "-", input=content).stderr

        self.assertIn("checkin", warning("<a/>"))
        self.assertEqual(warning("<b/>"), "")
        self.put("<c/>")
        self.assertEqual(warning("<c/>"), "")
        self.xmlsync("add", self.doc, "/c", "<n/>")
        self.assertIn("twice", warning("<c><n/></c>"))

    def test_versions_through_a_relay(self):
        url = self.relay().url
        self.through(url, "checkout", self.doc, self.file)
        self.replace("one", "ONE")
        self.through(url, "checkin", self.file)
        bad = int(re.search(r"committed at (\d+)", self.through(url, "sync").stdout)[1])
        later = self.change("/text/p[1]", "ONE two THREE")
        self.assertRegex(self.through(url, "log", self.doc, "--count", 2).stdout,
                         rf'^{later}\t.*\n'
                         rf'  <replace sel="/text/p\[1\]/text\(\)">ONE two THREE</replace>\n{bad}\t.*\n.*\n$')
        self.assertEqual(self.through(url, "get", "--as-of", bad - 1, self.doc).stdout, ESSAY + "\n")
        self.through(url, "revert", self.doc, bad)
        self.assertEqual(self.values("//p[1]"), ["one two THREE"])
        self.change("/text/p[1]", "one two 3")
        self.assertIn("one two 3", self.through(url, "revert", self.doc, later, status=CONFLICT).stdout)
        self.through(url, "revert", "--mine", self.doc, later)
        self.assertEqual(self.stored(), ESSAY)
        listed = json.loads(self.through(url, "--json", "ls", self.doc).stdout)["documents"]
        self.assertEqual([row["document"] for row in listed], [self.doc])
        self.through(url, "remove", self.doc, "//p[1]")
        self.through(url, "rm", self.doc, status=INVALID)
        self.through(url, "rm", "--force", self.doc)
        self.assertEqual([self.through(url, *words).stdout for words in (["ls", self.doc], ["status"])], ["", ""])

    def test_the_guide(self):
        self.db.execute("CREATE DATABASE files")
        self.play_page("guide/files.md", PGDATABASE="files")
