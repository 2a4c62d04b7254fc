"""On a line that is slow and drops: the queue in batches, large diffs in parts, and what a request costs."""
import json
import random
import threading

from clients import (CONFLICT, FRESH, NO_READ, OFFLINE, OK, OPTION_CACHE_BYTES, OPTION_OFFLINE, ClientTest, Died)
from proxy import DOWN, UP
from server import SEED, SOAK

STOCK = "/shop/item[@id='i{}']/stock".format


def shop(items, seed=0):
    rng = random.Random(seed)
    return "<shop>" + "".join(f'<item id="i{n}"><name>{rng.randbytes(100).hex()}</name><stock>0</stock></item>'
                              for n in range(items)) + "<log/></shop>"


class Links(ClientTest):
    def setUp(self):
        super().setUp()
        self.driver = self.client()

    def restart(self):
        self.driver.process.kill()
        self.driver.close()
        self.driver = self.client()

    def queue(self, *edits, document=None):
        """Each edit is a transaction."""
        self.driver.configure(OPTION_OFFLINE, 1)
        for verb, *words in edits:
            getattr(self.driver, verb)(document or self.doc, *words)
            self.assertEqual(self.driver.attempt("commit", document or self.doc).status, OFFLINE)
        self.driver.configure(OPTION_OFFLINE, 0)

    def drop_after(self, limit):
        """Each connection ends after so many bytes down."""
        def meddle(line, direction, chunk):
            left = line.get("left", limit) if direction == DOWN else len(chunk)
            line["left"] = line.get("left", limit) - len(chunk) * (direction == DOWN)
            return chunk[:left]

        self.proxy.cut_all()
        self.proxy.meddle = meddle

    def assert_cached(self):
        self.driver.configure(OPTION_OFFLINE, 1)
        self.assertEqual(self.driver.get(self.doc).values, [self.db.call("get_document", self.doc)])
        self.driver.configure(OPTION_OFFLINE, 0)


class Batches(Links):
    def setUp(self):
        super().setUp()
        self.put(shop(12))
        self.driver.query(self.doc, "/", NO_READ)

    def test_all_documents_and_transactions_share_a_round_trip(self):
        names = [f"{self.doc} {n}" for n in range(8)]
        for name in names:
            self.db.call("put_document", name, shop(3))
            self.driver.query(name, "/", NO_READ)
            self.db.call("put_document", name, shop(3, seed=1))
        for name in names[:3]:
            self.queue(*(("set", STOCK(n), "7") for n in range(3)), document=name)
        trips = self.driver.trips
        self.assertEqual(self.driver.sync(None).trips - trips, 1)
        self.assertEqual([verdict["committed"] for verdict in json.loads(self.driver.verdicts().report)], [True] * 9)
        for name in names:
            self.assertEqual(self.driver.get(name).values, [self.db.call("get_document", name)])
        self.assertEqual(self.driver.trips - trips, 1)

    def test_a_refusal_costs_one_more_round_trip_however_many_there_are(self):
        self.queue(*(("set", STOCK(n), "7") for n in range(12)))
        for n in 2, 5, 9:
            self.change(STOCK(n), 1)
        trips, reply = self.driver.trips, self.driver.attempt("sync", None)
        self.assertEqual((reply.status, reply.trips - trips), (CONFLICT, 2))
        self.assertEqual("".join(self.values("//stock")), "771771777177")
        self.assertEqual([verdict["transaction"] for verdict in json.loads(self.driver.verdicts().report)],
                         list(range(1, 13)))

    def test_a_transaction_that_is_sent_again_keeps_its_place(self):
        """The first has read an item that is replaced by its equal, so only the server refuses it."""
        item = self.driver.query(self.doc, "/shop/item[1]").items[0][2]
        self.queue(*(("add", "/shop/log", f"<e>{n}</e>") for n in range(3)))
        self.edit(f'<replace sel="/shop/item[1]">{item}</replace>')
        trips = self.driver.trips
        self.assertEqual((self.driver.sync(None).trips - trips, self.values("//e")), (2, ["0", "1", "2"]))

    def test_each_verdict_is_recorded_when_it_arrives(self):
        self.queue(*(("add", "/shop/log", f"<e>{n}</e>") for n in range(5)))

        def two_verdicts(line, direction, chunk):
            """The server says that it is ready after the login, and after each verdict."""
            seen = line["seen"] = line.get("seen", b"") + chunk * (direction == DOWN)
            if seen.count(b"Z\0\0\0\5") < 4:
                return chunk
            self.proxy.up = False
            return chunk[:max(0, len(chunk) - len(seen.split(b"Z\0\0\0\5", 3)[3]) + 1)]

        self.proxy.meddle = two_verdicts
        self.assertEqual(self.driver.attempt("sync", None).status, OFFLINE)
        self.restart()
        self.assertEqual(self.driver.states(self.doc), ["committed"] * 2 + ["sent"] * 3)
        self.assertEqual(self.driver.query(self.doc, "//e", NO_READ).values, list("01234"))
        self.proxy.meddle, self.proxy.up = None, True
        self.driver.sync(None)
        self.assertEqual((self.values("//e"), self.driver.states(self.doc)), (list("01234"), []))
        self.assert_cached()

    def hold_next_reply(self):
        """Gives two events: the reply is being held, and it may go on."""
        held, released = threading.Event(), threading.Event()

        def meddle(line, direction, chunk):
            if direction == DOWN:
                self.proxy.meddle = None
                held.set()
                released.wait()
            return chunk

        self.proxy.meddle = meddle
        self.addCleanup(released.set)
        return held, released

    def test_a_handle_that_waits_for_the_network_holds_up_no_other(self):
        other = self.client()
        self.driver.add(self.doc, "/shop/log", "<e>0</e>")
        held, released = self.hold_next_reply()
        self.driver.send("commit", self.doc)
        held.wait()
        other.add(self.doc, "/shop/log", "<e>1</e>")
        other.commit(self.doc)
        self.assertEqual(other.query(self.doc, "//e", NO_READ).values, ["0", "1"])
        released.set()
        reply = self.driver.receive()
        self.assertEqual((reply.status, self.db.scalar(self.doc, "string(/shop/log)", as_of=reply.number)), (OK, "0"))
        self.assertEqual(self.driver.query(self.doc, "//e", NO_READ).values, ["0", "1"])

    def test_a_reply_moves_no_copy_while_a_commit_is_in_doubt(self):
        """The first handle's request is older than the commit, but reaches the server after it."""
        other, arrived, released = self.client(), threading.Event(), threading.Event()

        def delay_request(line, direction, chunk):
            self.proxy.meddle = None
            arrived.set()
            released.wait()
            return chunk

        self.proxy.meddle = delay_request
        self.driver.send("query", self.doc, "//e", FRESH | NO_READ)
        arrived.wait()
        other.add(self.doc, "/shop/log", "<e>0</e>")
        self.proxy.meddle = lambda line, direction, chunk: (
            b"" if direction == DOWN and line.get("commits") else
            line.update(commits=line.get("commits") or b"xmlsync.commit_" in chunk) or chunk)
        self.assertEqual((other.attempt("commit", self.doc).status, self.values("//e")), (OFFLINE, ["0"]))
        released.set()
        self.assertEqual(self.driver.receive().status, OFFLINE)
        self.assertEqual(other.query(self.doc, "//e", NO_READ).values, ["0"])


class Parts(Links):
    ITEMS = 2500

    def test_a_fetch_goes_on_where_a_killed_process_stopped(self):
        self.put(shop(self.ITEMS))
        whole = len(self.db.call("get_document", self.doc))

        def kill_late(line, direction, chunk):
            if direction == UP and self.proxy.bytes[DOWN] > whole / 2:
                self.driver.process.kill()
                return b""
            return chunk

        self.proxy.meddle = kill_late
        self.assertRaises(Died, self.driver.query, self.doc, "/", NO_READ)
        self.proxy.meddle = None
        self.restart()
        self.assertEqual(self.driver.document(self.doc)["queries"], [])
        self.change(STOCK(0), 5)
        self.driver.get(self.doc, FRESH)
        self.assertLess(self.proxy.bytes[DOWN], 1.1 * whole)
        self.assert_cached()

    def test_parts_that_begin_again_are_not_taken_for_the_newest_version(self):
        """The copy's version is pruned between two calls, but that of the staged part is not."""
        self.put(shop(800))
        held = self.driver.query(self.doc, "/", NO_READ).ts
        staged = self.db.call("put_document", self.doc, shop(800, seed=1))
        self.restart()
        self.proxy.cut_once(UP, b'"after"', stay_down=True)
        self.assertEqual(self.driver.attempt("sync", None).status, OFFLINE)
        between = self.db.value("SELECT clock_timestamp()")
        self.change(STOCK(0), 5)
        self.db.value("SELECT xmlsync.prune(clock_timestamp() - %s, %s)", between, self.doc)
        self.assertEqual(self.db.value("SELECT array_agg(ts) FROM xmlsync.history WHERE ts IN (%s, %s)", held, staged),
                         [staged])
        self.proxy.up = True
        self.driver.sync(None)
        self.assert_cached()

    def test_the_queue_commits_behind_a_large_change_on_a_line_that_drops(self):
        self.put(shop(self.ITEMS))
        self.driver.query(self.doc, "/", NO_READ)
        self.queue(*(("set", STOCK(n), "7") for n in range(3)))
        self.put(shop(self.ITEMS, seed=1))
        self.drop_after(2000)
        self.assertEqual(self.driver.attempt("sync", None).status, OFFLINE)
        self.assertEqual((self.values("sum(//stock)"), self.driver.states(self.doc)), (["21"], ["committed"] * 3))
        self.drop_after(100_000)
        self.driver.sync(None)
        self.assert_cached()

    def test_random_cuts_kills_and_changes(self):
        """Whatever is cached at any time is one version, with each own edit exactly once."""
        rng, count, entries = random.Random(SEED), 0, []
        self.put(shop(300))
        self.driver.query(self.doc, "/", NO_READ)

        def meddle(line, direction, chunk):
            left = line.setdefault("left", int(rng.expovariate(1 / 12_000)))
            line["left"] -= len(chunk)
            if line["left"] < 0 and rng.random() < 0.3:
                self.driver.process.kill()
            return chunk[:left]

        for turn in range(200 if SOAK else 12):
            new = [f"{turn}.{n}" for n in range(rng.randrange(4))]
            self.queue(*(("add", "/shop/log", f"<e>{entry}</e>") for entry in new))
            entries += new
            self.edit("".join(f'<replace sel="/shop/item[{n + 1}]/name/text()">{rng.randbytes(100).hex()}</replace>'
                              for n in rng.sample(range(300), rng.choice([1, 200]))))
            self.proxy.meddle = meddle
            try:
                self.assertIn(self.driver.attempt("sync", None).status, (OK, OFFLINE))
            except Died:
                count += 1
            self.proxy.meddle = None
            self.restart()
            self.driver.configure(OPTION_OFFLINE, 1)
            names = self.driver.query(self.doc, "//name", NO_READ)
            self.assertEqual(names.values, [row.value for row in self.db.rows("evaluate", self.doc, "//name",
                                                                              as_of=names.ts)])
            self.assertEqual(self.driver.query(self.doc, "//e", NO_READ).values, entries)
        self.driver.configure(OPTION_OFFLINE, 0)
        self.driver.sync(None)
        self.assertEqual(self.values("//e"), entries)
        self.assert_cached()
        self.assertGreater(min(count, self.proxy.cuts), 0)


class Costs(Links):
    def setUp(self):
        super().setUp()
        self.put(shop(80))

    def look_up(self, *numbers):
        """Returns the bytes that were sent."""
        sent = self.driver.sent
        for n in numbers:
            self.assertEqual(self.driver.query(self.doc, STOCK(n), FRESH | NO_READ).values, self.values(STOCK(n)))
        return self.driver.sent - sent

    def test_a_request_costs_what_it_asks_for(self):
        first = self.look_up(*range(10, 30))
        self.look_up(*range(30, 60))
        self.assertLess(self.look_up(*range(60, 80)), 1.2 * first)

    def test_a_query_set_follows_evictions_and_may_be_lost(self):
        rng = random.Random(SEED)
        self.driver.configure(OPTION_CACHE_BYTES, 5000)
        for turn in range(60):
            self.change(STOCK(rng.randrange(30)), turn)
            self.look_up(rng.randrange(30))
            if turn % 20 == 19:
                self.proxy.cut_once(DOWN, b"xmlsync.sync")
            if turn % 25 == 24:
                self.assertGreater(self.db.execute("DELETE FROM xmlsync.query_set").rowcount, 0)
        self.driver.configure(OPTION_OFFLINE, 1)
        held = [query["xpath"] for query in self.driver.document(self.doc)["queries"]]
        self.assertIn(len(held), range(2, 25))
        self.assertEqual([self.driver.query(self.doc, xpath).values for xpath in held], list(map(self.values, held)))

    def test_the_targets_of_a_patch_are_fetched_together(self):
        patch = "".join(f'<replace sel="{STOCK(n)}/text()">{n}</replace>' for n in range(60))
        self.assertEqual(self.driver.apply(self.doc, f"<patch>{patch}</patch>").trips, 1)
        self.assertLess(self.proxy.bytes[DOWN], 8000)
        self.driver.commit(self.doc)
        self.assertEqual(self.values("sum(//stock)"), [str(sum(range(60)))])
