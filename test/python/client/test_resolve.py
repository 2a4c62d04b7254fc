"""resolve, and the edits that need a document's namespaces, entities or ids."""
import json
import random

from lxml import etree

from clients import CONFLICT, NOT_FOUND, OFFLINE, OK, ClientTest
from server import SEED

# The document, my edits, their patch, and the results of --mine and --theirs if those differ.
CASES = [
    ("<p>one two three</p>", [("set", "/r/p", "ONE two three")],
     '<replace sel="r/p/text()">one two THREE</replace>', "<p>ONE two THREE</p>"),
    ("<p>a b c</p>", [("set", "/r/p", "A m c")], '<replace sel="r/p/text()">a t C</replace>',
     "<p>A m C</p>", "<p>A t C</p>"),
    ("<p>1</p><p>2</p>", [("add", "/r", "<p><q/><q>x</q></p>"), ("set", "/r/p[3]/q[2]", "y"),
                          ("add", "/r/p[3]", "--attribute", "k", "v"), ("remove", "/r/p[3]/q[1]")],
     '<remove sel="r/p[1]"/>', '<p>2</p><p k="v"><q>y</q></p>'),
    ("<p>1</p><p>2</p><p>3</p>", [("add", "--after", "/r/p[2]", "<n/>"), ("remove", "/r/p[2]")],
     '<remove sel="r/p[2]"/>', "<p>1</p><n/><p>3</p>"),
    ("<p>1</p><p>2</p>", [("remove", "/r/p[1]")], '<replace sel="r/p[1]/text()">t</replace>',
     "<p>2</p>", "<p>t</p><p>2</p>"),
    ('<p a="1"/><e/>', [("set", "/r/p/@a", "m"), ("set", "/r/e", "m"), ("add", "/r/p", "--attribute", "b", "m")],
     '<remove sel="r/p/@a"/><add sel="r/e">t</add><add sel="r/p" type="@b">t</add>',
     '<p b="m" a="m"/><e>m</e>', '<p b="t"/><e>t</e>'),
    ("<p>1</p><p>2</p><p>3</p>", [("set", "--all", "/r/p", "m")], '<replace sel="r/p[2]/text()">t</replace>',
     "<p>m</p><p>m</p><p>m</p>", "<p>m</p><p>t</p><p>m</p>"),
    ("<p><a>1</a><b>1</b></p>", [("apply", "-")], '<replace sel="//b/text()">t</replace>', "<p><a>m</a><b>t</b></p>"),
]
MY_PATCH = '<patch><replace sel="/r/p"><p><a>m</a><b>1</b></p></replace></patch>'


class Resolve(ClientTest):
    def refuse(self, content, edits, theirs, fetch="/"):
        self.put(f"<r>{content}</r>")
        self.xmlsync("fetch", self.doc, fetch)
        for verb, *words in edits:
            self.xmlsync("--offline", verb, self.doc, *words, input=MY_PATCH)
        self.edit(theirs)
        self.xmlsync("commit", self.doc, status=CONFLICT)

    def test_each_kind_of_edit(self):
        for content, edits, theirs, *results in CASES:
            for side, expected in zip(["--mine", "--theirs"] if results[1:] else ["--offline"], results):
                with self.subTest(edits=edits, side=side):
                    self.refuse(content, edits, theirs)
                    self.xmlsync("--offline", "resolve", self.doc, side)
                    self.xmlsync("commit", self.doc)
                    self.assertEqual(self.db.call("get_document", self.doc), f"<r>{expected}</r>")
                    self.assertNotIn("transaction", self.xmlsync("status").stdout)

    def test_open_edits_that_build_on_refused_ones_stay_the_later(self):
        self.put("<r><p>old</p><l/></r>")
        self.xmlsync("fetch", self.doc, "/")
        self.xmlsync("set", self.doc, "/r/p", "first")
        self.xmlsync("add", self.doc, "/r/l", "<i>1</i>")
        self.xmlsync("--offline", "commit", self.doc, status=OFFLINE)
        self.xmlsync("set", self.doc, "/r/p", "second")
        self.xmlsync("set", self.doc, "/r/l/i", "2")
        self.change("/r/p", "theirs")
        self.xmlsync("sync", status=CONFLICT)
        self.xmlsync("resolve", self.doc, "--mine")
        self.xmlsync("commit", self.doc)
        self.assertEqual(self.db.call("get_document", self.doc), "<r><p>second</p><l><i>2</i></l></r>")

    def test_one_conflict_at_a_time(self):
        self.refuse("<p>0</p><p>1</p><p>2</p><p>3</p>", [("set", f"/r/p[{n}]", "m") for n in (2, 3)],
                    '<replace sel="r/p[2]/text()">t</replace><replace sel="r/p[3]/text()">t</replace>'
                    '<remove sel="r/p[1]"/>', "/r/p")
        listed = json.loads(self.xmlsync("--json", "resolve", self.doc, status=CONFLICT).stdout)["conflicts"]
        self.assertEqual([(c["number"], c["base"], c["theirs"], c["mine"]) for c in listed],
                         [(1, "1", "t", "m"), (2, "2", "t", "m")])
        self.xmlsync("resolve", self.doc, "--mine", 3, status=NOT_FOUND)
        self.xmlsync("resolve", self.doc, "--mine", 2, status=CONFLICT)
        self.xmlsync("resolve", self.doc, "--theirs", 1)
        self.xmlsync("commit", self.doc)
        self.assertEqual(self.values("/r/p"), ["t", "m", "3"])

    def test_a_target_that_has_left_the_cache_is_not_taken_for_removed(self):
        self.put("<r><p>1</p><p>2</p><p>3</p></r>")
        self.xmlsync("remove", self.doc, "/r/p[2]")
        self.edit('<remove sel="r/p[1]"/>')
        self.xmlsync("commit", self.doc, status=CONFLICT)
        self.xmlsync("--offline", "resolve", self.doc, status=OFFLINE)
        self.xmlsync("resolve", self.doc)
        self.xmlsync("commit", self.doc)
        self.assertEqual(self.values("/r/p"), ["3"])

    def test_mine_brings_back_a_removed_element_with_all_its_edits(self):
        self.put('<r xmlns="urn:r" xmlns:x="urn:x"><s><x:a/><p k="1">1</p><l><i/></l></s><s><p>2</p></s></r>')
        self.xmlsync("fetch", self.doc, "/")
        for verb, *words in (["remove", "/r/s[1]/l/i"], ["set", "/r/s[1]/p", "m"], ["add", "/r/s[1]", "<n>0</n>"],
                             ["set", "/r/s[1]/n", "new"], ["set", "/r/s[1]/p/@k", "2"], ["set", "/r/s[2]/p", "kept"]):
            self.xmlsync("--offline", "-n", "=urn:r", verb, self.doc, *words)
        self.edit('<remove sel="/*/*[1]"/>')
        self.xmlsync("commit", self.doc, status=CONFLICT)
        self.xmlsync("--offline", "resolve", self.doc, "--mine")
        self.xmlsync("commit", self.doc)
        self.assertEqual(self.db.call("get_document", self.doc), '<r xmlns="urn:r" xmlns:x="urn:x">'
                         '<s><x:a/><p k="2">m</p><l/><n>new</n></s><s><p>kept</p></s></r>')

    def test_an_element_comes_back_into_a_partial_copy(self):
        self.refuse("<a/><s><p>1</p><q/></s><b/><s><p>2</p></s>", [("set", "/r/s[1]/p", "m")],
                    '<remove sel="r/s[1]"/>', "/r/s")
        self.xmlsync("resolve", self.doc, "--mine")
        self.xmlsync("commit", self.doc)
        self.assertEqual(self.db.call("get_document", self.doc), "<r><a/><s><p>m</p><q/></s><b/><s><p>2</p></s></r>")

    def test_a_changed_read_needs_a_side_and_the_others_still_count(self):
        self.refuse("<seats>1</seats><open>yes</open><l/>", [("query", "/r/seats"), ("query", "/r/open"),
                    ("add", "/r/l", "<me/>")], '<replace sel="r/seats/text()">0</replace>')
        report = json.loads(self.xmlsync("--json", "resolve", self.doc, status=CONFLICT).stdout)
        self.assertEqual(([(read["xpath"], read["now"]) for read in report["changed_reads"]], report["edits"]),
                         ([("/r/seats", "<seats>0</seats>")], 0))
        self.assertIn("<seats>0", self.xmlsync("resolve", self.doc, "--mine").stdout)
        self.change("/r/open", "no")
        self.xmlsync("commit", self.doc, status=CONFLICT)
        self.xmlsync("resolve", self.doc, "--mine")
        self.xmlsync("commit", self.doc)
        self.assertEqual(len(self.values("//me")), 1)

    def test_an_edit_in_an_element_that_was_never_cached_whole_is_kept_until_it_is_given_up(self):
        self.refuse("<s><p>1</p><q/></s><s><p>2</p></s>", [("set", f"(/r/s/p)[{n}]", f"m{n}") for n in (1, 2)],
                    '<remove sel="r/s[1]"/>', "/r/s/p")
        self.xmlsync("resolve", self.doc, "--mine", status=CONFLICT)
        self.xmlsync("commit", self.doc)
        self.assertEqual(self.values("//p"), ["m2"])
        self.assertIn("m1", self.xmlsync("diff", self.doc).stdout)
        self.xmlsync("resolve", self.doc, "--theirs")
        self.assertEqual(self.xmlsync("diff", self.doc).stdout, "")

    def test_an_edit_that_stays_refused_for_one_target_is_not_made_twice_on_the_others(self):
        self.refuse("<s><p/><q/></s><s><p/></s>", [("add", "--all", "/r/s/p", "<n/>")],
                    '<remove sel="r/s[1]"/>', "/r/s/p")
        for side, status in ("--mine", CONFLICT), ("--mine", CONFLICT), ("--theirs", OK):
            self.xmlsync("resolve", self.doc, side, status=status)
            self.xmlsync("commit", self.doc)
            self.assertEqual(self.db.call("get_document", self.doc), "<r><s><p><n/></p></s></r>")

    def test_several_elements_come_back_in_their_order(self):
        content = "<a/>" + "".join(f'<s n="{n}"></s>' for n in range(4)) + "<b/>"
        single = [("add", f"/r/s[{n}]", "<n/>") for n in (3, 1, 4, 2)]
        for edits in [("add", "--all", "/r/s", "<n/>")], single:
            with self.subTest(edits):
                self.xmlsync("discard", self.doc)
                self.refuse(content, edits, '<remove sel="r/s[1]"/>' * 4)
                self.xmlsync("resolve", self.doc, "--mine")
                self.xmlsync("commit", self.doc)
                self.assertEqual(self.db.call("get_document", self.doc),
                                 f"<r>{content.replace('</s>', '<n/></s>')}</r>")

    def test_random_edits_by_position_stay_on_their_nodes(self):
        """Two queued transactions edit points by position, while others remove and change some."""
        rng = random.Random(SEED)
        self.put("<r>" + "".join(f'<p n="{n}">{n}</p>' for n in range(60)) + "</r>")
        self.xmlsync("fetch", self.doc, "/")
        mine = [[str(n), str(n)] for n in range(60)]
        for transaction in range(2):
            operations = []
            for step in range(40):
                at, new, kind = rng.randrange(len(mine)), f"m{transaction}-{step}", rng.randrange(4)
                if kind == 0:
                    operations.append(f'<remove sel="/r/p[{at + 1}]"/>')
                    del mine[at]
                elif kind == 1:
                    operations.append(f'<add sel="/r/p[{at + 1}]" pos="after"><p n="{new}">{new}</p></add>')
                    mine.insert(at + 1, [new, new])
                else:
                    operations.append(f'<replace sel="/r/p[{at + 1}]/text()">{new}</replace>')
                    mine[at][1] = new
            self.xmlsync("--offline", "apply", self.doc, "-", input=f"<patch>{''.join(operations)}</patch>")
            self.xmlsync("--offline", "commit", self.doc, status=OFFLINE)
        picks = [str(n) for n in [0, *rng.sample(range(1, 60), 9)]]
        self.edit("".join(f'<remove sel="r/p[@n={n}]"/>' for n in picks[:5]) +
                  "".join(f'<replace sel="r/p[@n={n}]/text()">t</replace>' for n in picks[5:]))
        self.xmlsync("sync", status=CONFLICT)
        self.xmlsync("resolve", self.doc, "--theirs")
        self.xmlsync("commit", self.doc)
        got = [[p.get("n"), p.text] for p in etree.XML(self.db.call("get_document", self.doc))]
        self.assertEqual([point for point in got if point[0] not in picks],
                         [point for point in mine if point[0] not in picks])
        self.assertCountEqual([point for point in got if point[0] in picks], [[n, "t"] for n in picks[5:]])


class Context(ClientTest):
    def test_new_nodes_are_read_in_their_targets_scope(self):
        self.put('<r xmlns:x="urn:x"><s xmlns="urn:s"/></r>')
        self.xmlsync("-n", "s=urn:s", "add", self.doc, "//s:s", '<a x:k="1"><b xmlns=""/></a>')
        self.xmlsync("add", self.doc, "/r/*", "<c/>")
        self.xmlsync("add", self.doc, "/r/*", "--after", "<d/>")
        self.xmlsync("add", self.doc, "/r", "--attribute", "x:k", "2")
        self.xmlsync("commit", self.doc)
        self.assertEqual(self.db.call("get_document", self.doc), '<r xmlns:x="urn:x" x:k="2"><s xmlns="urn:s">'
                         '<a x:k="1"><b xmlns=""/></a><c xmlns="urn:s"/></s><d/></r>')

    def test_bare_names_get_a_hint(self):
        self.put('<r xmlns="urn:r"><a/></r>')
        for words, status in (["query", self.doc, "//a"], OK), (["remove", self.doc, "/r/a"], NOT_FOUND):
            self.assertIn("-n '=urn:r'", self.xmlsync(*words, status=status).stderr)
        self.assertEqual(self.xmlsync("-n", "r=urn:r", "query", self.doc, "//r:b[@k='a']").stderr, "")

    def test_an_edit_uses_entities_online_and_offline(self):
        self.put('<!DOCTYPE r SYSTEM "r.dtd" [<!ENTITY v "2.4">]><r/>')
        self.xmlsync("add", self.doc, "/r", "<p>&v;</p>")
        self.xmlsync("--offline", "apply", self.doc, "-", input='<patch><add sel="/r"><p>&v;&nbsp;</p></add></patch>')
        self.xmlsync("commit", self.doc)
        self.assertEqual(self.values("//p"), ["2.4", "2.4\u00a0"])

    def test_cached_and_new_nodes_are_found_offline_by_id(self):
        self.put('<r><n id="1" k="a">x</n><n id="2" k="b">x</n></r>')
        self.xmlsync("fetch", self.doc, "//n[@k='a']")
        for words in (["add", "/r", '<n id="-1"/>'], ["set", "//n[@id='1']", "y"], ["set", "/r/n[@id=-1]", "z"],
                      ["add", "//n[@id='-1']", "--attribute", "k", "c"]):
            self.xmlsync("--offline", words[0], self.doc, *words[1:])
        self.assertEqual(self.xmlsync("--offline", "query", self.doc, "//n[@id='-1']/@k").stdout, "c\n")
        self.assertRegex(self.xmlsync("--offline", "add", self.doc, "//n[@id='2']", "<a/>", status=OFFLINE).stderr,
                         r"^xmlsync: //n\[@id='2'\] is not in the cache")
        self.xmlsync("commit", self.doc)
        self.assertEqual(self.values("//n"), ["y", "x", "z"])
