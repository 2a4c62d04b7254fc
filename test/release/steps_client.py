"""The steps of the upgrade tests for the cache files of clients and relays."""
import json

from proxy import DOWN
from relay_process import Relay
from step import COMMAND, CONFLICT, OFFLINE, Device, Step, connection_of

BINS = '<depot><bin id="a">1</bin><bin id="b">2</bin><bin id="c">3</bin><bin id="d">4</bin></depot>'
BIN = "/depot/bin[@id='{}']".format


def change(db, document, name, text):
    patch = f'<patch><replace sel="{BIN(name)}/text()">{text}</replace></patch>'
    assert db.row("commit_request", document, patch).committed


def report(device):
    return json.loads(device("--offline", "--json", "status"))


def states(device):
    return [transaction["state"] for document in report(device)["documents"]
            for transaction in document["transactions"]]


def within(new, old):
    """Returns a report without the keys that an older one lacks, since a release may add keys."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: within(new[key], old[key]) for key in new.keys() & old.keys()}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return [within(*pair) for pair in zip(new, old)]
    return new


class Transactions(Step):
    """A client's cache with an answer, a refused transaction, two queued ones and an open one."""

    since = "0.2.0"

    def write(self, server, db, command):
        db.call("put_document", "depot", BINS)
        device = Device(command, self.folder / "cache", connection_of(server, db))
        device("fetch", "depot", "/depot/bin")
        device("set", "depot", BIN("a"), "11")
        change(db, "depot", "a", 10)
        device("commit", "depot", status=CONFLICT)
        for name, text in ("b", "20"), ("c", "30"):
            device("--offline", "set", "depot", BIN(name), text)
            device("--offline", "commit", "depot", status=OFFLINE)
        device("--offline", "set", "depot", BIN("d"), "40")
        self.assertCountEqual(states(device), ["refused", "queued", "queued", "open"])
        self.documents, self.edits = report(device)["documents"], device("--offline", "diff", "depot")
        del self.documents[0]["bytes"]

    def check(self, server, db):
        device = Device(COMMAND, self.copy("cache"), connection_of(server, db))
        self.assertEqual(within(report(device)["documents"], self.documents), self.documents)
        self.assertEqual(device("--offline", "diff", "depot"), self.edits)
        self.assertEqual(device.values("depot", "/depot/bin", "--offline"), ["10", "20", "30", "40"])
        self.assertEqual(device.values("depot", "/depot/bin[. > 15 and . < 35]", "--offline"), ["20", "30"])
        change(db, "depot", "a", 100)
        device("sync")
        self.assertEqual(db.scalar("depot", "string(/)"), "100" "20" "30" "4")
        device("commit", "depot")
        self.assertEqual(db.scalar("depot", "string(/)"), "100" "20" "30" "40")
        self.assertEqual(device.values("depot", "/depot/bin", "--offline"), ["100", "20", "30", "40"])
        self.assertEqual(device.values("depot", "/depot/bin[. > 35]", "--offline"), ["100", "40"])
        self.assertEqual(device.values("depot", "/depot/bin[. = 20]", "--offline"), ["20"])
        self.assertEqual(states(device), ["refused"])


class Checkouts(Step):
    """A client's cache with a file that is checked in, and whose document has changed since."""

    since = "0.3.0"

    def write(self, server, db, command):
        db.call("put_document", "filed", BINS)
        device = Device(command, self.folder / "cache", connection_of(server, db))
        self.file = self.folder / "filed.xml"
        device("checkout", "filed", str(self.file))
        self.file.write_text(BINS.replace(">1<", ">10<"))
        device("checkin", str(self.file))
        change(db, "filed", "b", 20)

    def check(self, server, db):
        self.file.write_text(BINS.replace(">1<", ">10<"))
        Device(COMMAND, self.copy("cache"), connection_of(server, db))("sync")
        self.assertEqual(db.scalar("filed", "string(/)"), "10" "20" "3" "4")
        self.assertIn(">20<", self.file.read_text())


class QueryIds(Step):
    """A client's cache whose queries the old release has replaced by the ids of subscriptions."""

    since = "0.2.0"
    QUERIES = [f"string({BIN(name)}[. != '{name * 200}'])" for name in "abc"]

    def write(self, server, db, command):
        db.call("put_document", "named", BINS)
        device = Device(command, self.folder / "cache", connection_of(server, db))
        device("fetch", "named", *self.QUERIES)
        for _ in range(10):
            device("sync")
        named = db.value("SELECT count(*) > 0 FROM xmlsync.subscriptions WHERE document = 'named'")
        self.assertEqual(named, self.version == "0.2.0")

    def check(self, server, db):
        device = Device(COMMAND, self.copy("cache"), connection_of(server, db))
        for text in "20", "200":
            change(db, "named", "b", text)
            device("sync")
            self.assertEqual([device.values("named", xpath, "--offline") for xpath in self.QUERIES],
                             [["1"], [text], ["3"]])


class Watches(Step):
    """A client's cache that mirrors an XPath and a SQL query, and is one change behind in each."""

    since = "0.2.0"
    XPATH, SQL = ("watched", "/depot/bin/text()"), ("--sql", "SELECT id FROM parcel WHERE van = $1", "7")

    def write(self, server, db, command):
        db.call("put_document", "watched", BINS)
        db.execute("CREATE TABLE parcel (id int, van int); INSERT INTO parcel VALUES (1, 7), (2, 7), (3, 8)")
        db.call("watch", "parcel")
        device = Device(command, self.folder / "cache", connection_of(server, db))
        self.assertEqual(device.watch(*self.XPATH), ["1", "2", "3", "4"])
        self.assertCountEqual(device.watch(*self.SQL), ["[1]", "[2]"])
        self.watches = report(device)["watches"]
        change(db, "watched", "b", 20)
        db.execute("UPDATE parcel SET van = 15 - van WHERE id IN (1, 3)")

    def check(self, server, db):
        device = Device(COMMAND, self.copy("cache"), connection_of(server, db))
        self.assertEqual(device.values(*self.XPATH, "--offline"), ["1", "2", "3", "4"])
        self.assertCountEqual(device("rows", "--no-read", "2").split(), ["[1]", "[2]"])
        subscriptions = "SELECT subscription FROM xmlsync.subscriptions ORDER BY 1"
        before = db.column(subscriptions)
        self.assertEqual(device.watch(*self.XPATH), ["1", "20", "3", "4"])
        self.assertCountEqual(device.watch(*self.SQL), ["[2]", "[3]"])
        self.assertEqual(within(report(device)["watches"], self.watches), self.watches)
        self.assertEqual(db.column(subscriptions), before)


class RelayCache(Step):
    """A relay's cache, and that of a device below it whose commit took effect but whose verdict was lost."""

    since = "0.2.0"

    def write(self, server, db, command):
        db.call("put_document", "relayed", BINS)
        with Relay(command, connection_of(server, db), self.folder / "relay") as relay:
            device = Device(command, self.folder / "device", relay.url)
            device("fetch", "relayed", "/depot/bin")
            device("add", "relayed", BIN("d"), "0")
            relay.link.cut_once(DOWN, b"/v1/commit" if self.version == "0.2.0" else b"/v1/batch", stay_down=True)
            device("commit", "relayed", status=OFFLINE)
            self.assertEqual((states(device), db.scalar("relayed", BIN("d"))), (["sent"], "40"))
            # The cut may have come before the relay had brought its own copy up to date.
            relay.link.up = True
            Device(command, ":memory:", relay.url)("fetch", "relayed", "/depot/bin")
        change(db, "relayed", "a", 10)

    def check(self, server, db):
        cache, expected = self.copy("relay"), ["10", "2", "3", "40"]
        with Relay(COMMAND, f"host={self.folder}/no-server", cache) as relay:
            newcomer = Device(COMMAND, ":memory:", relay.url)
            self.assertEqual(newcomer.values("relayed", "/depot/bin"), ["1", "2", "3", "40"])
        with Relay(COMMAND, connection_of(server, db), cache) as relay:
            device = Device(COMMAND, self.copy("device"), relay.url)
            device("sync")
            self.assertEqual((states(device), device.values("relayed", "/depot/bin", "--offline")), ([], expected))
            self.assertEqual(Device(COMMAND, ":memory:", relay.url).values("relayed", "/depot/bin"), expected)
        self.assertEqual(db.scalar("relayed", "string(/)"), "".join(expected))


class RowTransactions(Step):
    """A client's cache with a queued row transaction, which has read a mirror."""

    since = "0.3.0"

    def write(self, server, db, command):
        db.execute("CREATE TABLE shift AS SELECT 1 AS day")
        db.call("watch", "shift")
        device = Device(command, self.folder / "cache", connection_of(server, db))
        self.assertEqual(device.watch("--sql", "SELECT day FROM shift"), ["[1]"])
        device("rows", "1", '{"day": 2}')
        device("write", '{"insert": "shift", "row": {"day": 2}}')
        device("--offline", "commit", "--rows", status=OFFLINE)

    def check(self, server, db):
        device = Device(COMMAND, self.copy("cache"), connection_of(server, db))
        self.assertEqual(device("rows", "--no-read", "1"), "[1]\n[2]\tpending\n")
        device("sync")
        self.assertEqual(db.column("SELECT day FROM shift ORDER BY day"), [1, 2])
