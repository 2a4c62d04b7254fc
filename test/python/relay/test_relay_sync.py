"""Syncs, parts, query sets and uploads through relays, and what a locked document or row holds up."""
import collections
import concurrent.futures
import os
import random
import signal
import types

import test_diffs
from partial_copy import header_of
from proxy import DOWN, UP
from relays import ADD_ROOM, RelayTest
from server import SEED, SOAK, wait_until
from versions import Versions

ROUNDS = int(os.environ.get("XMLSYNC_ROUNDS", "30" if SOAK else "3"))
WAITING = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'"


class Syncs(RelayTest):
    def fetch(self, relay, *queries, max_bytes=None, **request):
        """Gives the rows of all parts."""
        request, rows = {"document": self.doc, "add": queries, "new": 1} | request, []
        while not rows or (after := header_of(rows[-1].diff).get("next")):
            rows.append(relay.call("sync", requests=[request | ({"after": after} if rows else {})],
                                   max_bytes=max_bytes))
        return rows

    def test_a_large_answer_crosses_a_dropping_link_in_parts_and_only_once(self):
        content = "<a>{}</a>".format("".join(f"<b>{os.urandom(50).hex()}</b>" for _ in range(12000)))
        self.put(content)
        top, low = self.chain(2)

        def drop(line, direction, chunk):
            line["carried"] = line.get("carried", 0) + len(chunk)
            return chunk if line["carried"] < 250_000 else b""

        top.link.meddle = drop
        first = self.fetch(low, "/", max_bytes=200_000)
        self.assertEqual((top.link.cuts > 1, max(len(row.diff) for row in first) < 220_000), (True, True))
        self.assertLess(self.proxy.bytes[DOWN], 1.2 * len(content))

        # The later parts are of the first one's version, which the relay's copy has left by then.
        request = {"document": self.doc, "add": ["/"], "new": 1, "after": header_of(first[0].diff)["next"]}
        self.change("/a/b[3000]", "changed")
        self.assertIn("changed", low.call("query", document=self.doc, xpath="/a/b[3000]").diff)
        top.link.go_down()
        self.assertEqual(low.call("sync", requests=[request], max_bytes=200_000).diff, first[1].diff)

    def test_parts_that_begin_again_do_not_confirm_the_copy(self):
        """The copy's version is pruned while the relay is cut off, but that of its staged part is not."""
        self.put("<a/>")
        relay = self.relay()
        self.fetch(relay, "/")
        staged = self.db.call("put_document", self.doc, f"<a><b>0</b><c>{os.urandom(600_000).hex()}</c></a>")
        self.proxy.cut_once(UP, b'"after"', stay_down=True)
        self.assertLess(self.fetch(relay, "/a/b")[0].ts, staged)
        between = self.db.value("SELECT clock_timestamp()")
        self.change("/a/b", 1)
        self.db.value("SELECT xmlsync.prune(clock_timestamp() - %s, %s)", between, self.doc)
        self.proxy.up = True
        seen = []
        wait_until(lambda: seen.append(self.fetch(relay, "/a/b")[0].ts) or seen[-1] >= staged, "the relay is online")
        self.assertEqual(seen[-1], self.db.call("current_ts", self.doc))

    def test_a_batch_and_a_sync_of_many_documents_take_two_trips_upstream(self):
        top, low = self.chain(2)
        names = [f"{self.doc} {number}" for number in range(10)]
        requests = [{"document": name, "ts": self.db.call("put_document", name, "<a/>"), "add": ["/"]}
                    for name in names]
        low.call("sync", requests=[request | {"new": 1} for request in requests])
        commits = [{"operation": "commit_patch", "chained": number > 0,
                    "arguments": {"document": self.doc, "patch": ADD_ROOM, "request_id": f"r{number}"}}
                   for number in range(5)]
        with self.recording(top.link) as seen:
            *verdicts, sync = low.batch(*commits, {"operation": "sync", "arguments": {"requests": [
                *requests, {"document": "none"}, {"document": self.doc, "add": ["//["]}]}})
        self.assertEqual(([each["rows"][0]["committed"] for each in verdicts], seen[UP].count(b"POST ")),
                         ([True] * 5, 2))
        self.assertEqual([(row["diff"], row["sqlstate"]) for row in sync["rows"]],
                         [(None, None)] * 10 + [(None, "42704"), (None, "22023")])
        self.proxy.go_down()
        reply = low.call("sync", requests=[{"document": self.doc, "add": ["/"], "new": 1}, requests[0]])
        self.assertEqual(([row["sqlstate"] for row in reply.rows], reply.age_ms > 0), (["08006", None], True))

    def test_the_upstream_sends_only_what_neither_the_relay_nor_the_device_has(self):
        ts = self.put('<s><a>first <answer of="c3"/></a><b>second</b><c>third</c></s>')
        relay = self.relay()
        self.fetch(relay, "/s/a")
        with self.recording(self.proxy) as seen:
            (reply,) = self.fetch(relay, "/s/b", "/s/*", ts=ts)
        self.assertEqual([(word.encode() in seen[DOWN], word in reply.diff) for word in ("first", "second", "third")],
                         [(False, True), (False, False), (True, True)])
        self.assertRegex(reply.diff, 'first <answer of="c3"/>.*<answer of="c2" in="[^"]*"/></diff>$')

    def test_a_query_set_is_its_caller_s_own_and_may_be_forgotten(self):
        (self.folder / "tokens").write_text("one\ntwo\n")
        relay = self.relay("--token-file", self.folder / "tokens")
        queries = [f"/school/course[{number}]" for number in range(1, 30)]
        first = relay.call("sync", token="one", requests=[{"document": self.doc, "add": queries, "new": 29}])
        request = {"document": self.doc, "ts": first.ts, "set_id": first.set_id, "drop": [1], "add": ["//title"],
                   "new": 1}
        self.assertIn('of="c29"', relay.call("sync", token="one", requests=[request]).diff)
        self.assertEqual(relay.call("sync", token="two", requests=[request]).sqlstate, "26000")
        self.assertEqual([relay.call("sync", token="one", requests=[request | change]).sqlstate for change in (
            {"drop": [2, 1]}, {"drop": [30]}, {"new": 30}, {"after": "?"}, {"add": [1]}, {"own": [1]}, {"other": 1})],
                         ["22023"] * 7)

    def test_a_document_that_is_dropped_through_relays_leaves_their_caches(self):
        low = self.chain(2)[1]
        self.fetch(low, "/")
        low.call("drop_document", document=self.doc)
        self.proxy.go_down()
        self.assertEqual(low.attempt("query", document=self.doc, xpath="/").code, 503)

    def test_an_upload_is_its_caller_s_own(self):
        top, low = self.chain(2)
        for relay, start, data in (low, 0, b"<a>"), (top, 0, b"<other>"), (low, 3, b"\xc3\xa9</a>"):
            relay.request(f"/v1/upload?document={self.doc}&upload_id=u&start={start}", data)
        low.call("put_upload", document=self.doc, upload_id="u", size=9)
        self.assertEqual(self.values("/a"), ["é"])


class Stalls(RelayTest):
    def test_writes_that_wait_for_locks_hold_up_nothing_else(self):
        self.db.execute("CREATE TABLE counter (id int PRIMARY KEY, n int); INSERT INTO counter VALUES (1, 0), (2, 0)")
        relay, holder = self.relay("--timeout", 0.3, "--api-schema", "public"), self.connect()
        names = [f"{self.doc} {number}" for number in range(5)]
        for name in [*names, "free"]:
            self.db.call("put_document", name, "<school/>")
        relay.call("query", document=names[0], xpath="/school/room")

        def add(key, request_id):
            return relay.call("commit_rows", writes=[{"update": "counter", "key": {"id": key}, "add": {"n": 1}}],
                              request_id=request_id)

        with concurrent.futures.ThreadPoolExecutor(30) as pool, holder.transaction():
            holder.execute("UPDATE counter SET n = 1 WHERE id = 1")
            for name in names:
                holder.row("commit_request", name, ADD_ROOM)
            waiting = [pool.submit(relay.call, "commit", document=name, writes=ADD_ROOM) for name in names * 4]
            waiting += [pool.submit(add, 1, str(number)) for number in range(10)]
            wait_until(lambda: self.db.value(WAITING) == 12, "two wait for each lock")
            self.assertTrue(relay.call("commit", document="free",
                                       writes=ADD_ROOM).committed and add(2, "free").committed)
            self.assertIn("<school", relay.call("query", document=names[0], xpath="/").diff)
        self.assertEqual({each.result().committed for each in waiting}, {True})


class Device(test_diffs.PartsClient):
    """Syncs through relays, and now and then takes a part from elsewhere."""

    def __init__(self, test, versions, relays, roaming):
        super().__init__(test, versions)
        self.server, self.db, self.relays, self.roaming = self.db, self, relays, roaming
        self.relay = self.rng.choice(relays)

    def choose_queries(self):
        super().choose_queries()
        if self.new and self.test.asked and self.rng.random() < 0.6:
            self.queries[-1] = self.rng.choice([query for query in self.test.asked[-8:] if query not in self.queries] or
                                               self.queries[-1:])
        self.test.asked += self.queries[len(self.queries) - self.new:]

    def row(self, function, requests, max_bytes):
        if self.rng.random() < self.roaming:
            self.relay = self.rng.choice([*self.relays, None])
        reply = (self.relay.call(function, requests=requests, max_bytes=max_bytes) if self.relay else
                 types.SimpleNamespace(**self.server.row(function, requests, max_bytes)._asdict()))
        if reply.sqlstate != "26000":
            return reply
        self.set_id, self.named = None, []
        self.test.merged["unknown set"] += 1
        return self.row(function, [self.request()], max_bytes)


class Parts(RelayTest):
    def play(self, seed, relays):
        rng, self.asked = random.Random(seed), []
        versions = Versions(self, rng, f"p{seed}", rng.choice([4, 12, 40, 120]))
        devices = [Device(self, versions, relays, roaming) for roaming in (0, 0, 0.15)]

        def restart():
            relay = rng.choice(relays)
            relay.stop(signal.SIGKILL)
            relay.start()

        def move_the_copy_on():
            versions.commit()
            relays[-1].call("query", document=versions.name, xpath="count(/*)")

        def interfere():
            steps = {versions.commit: 15, versions.put_edited: 10, move_the_copy_on: 8, versions.recreate: 0.5,
                     restart: 1, self.proxy.cut_all: 2, relays[0].link.cut_all: 2, lambda: None: 15}
            rng.choices(list(steps), steps.values())[0]()

        for _ in range(30):
            interfere()
            rng.choice(devices).sync(interfere)

    def test_copies_equal_the_server(self):
        self.merged = collections.Counter()
        self.db.execute("SET synchronous_commit = off")
        roomy = self.chain(2)
        tight = [roomy[0], self.relay("--cache-size", "6kB", upstream=roomy[0].url)]
        for seed in range(SEED, SEED + ROUNDS):
            with self.subTest(XMLSYNC_SEED=seed):
                self.play(seed, tight if seed % 3 == 0 else roomy)
        self.assertLessEqual({"set", "old version", "unknown set"}, set(+self.merged))
        self.assertEqual([relay.log() for relay in {*roomy, *tight}], [""] * 3)
