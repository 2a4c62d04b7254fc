"""Reads, commits and subscriptions with ranges are exact, also at every stage of an old document's conversion."""
import os
import threading

import random_maps
from server import wait_until
from subscriber import Mirror, SubscriberTest

ROUNDS = int(os.environ.get("XMLSYNC_ROUNDS", "1"))
NODES = 160
ANSWER = "SELECT array_agg(concat(node, ' ', content, ' ', value)) FROM xmlsync.evaluate('map', %s, as_of => %s) e"
PRUNERS = "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'xmlsync pruner'"


class Answer(Mirror):
    """Holds what a scan gave at the last pull."""

    def __init__(self, subscription, query, test):
        super().__init__(subscription, "mapper", query)
        self.test = test

    def truth(self, db):
        return self.test.scan(self.query)

    def merged(self, reply):
        return self.truth(None)


class Ranges(SubscriberTest):
    def open_map(self, rng, old, **settings):
        self.open("DROP EXTENSION xmlsync; CREATE EXTENSION xmlsync VERSION '0.2.0'" if old else "",
                  **{"auto_convert": "off"} | settings)
        self.scanner = self.session(options="-c xmlsync.optimize=off")
        self.versions = [self.db.call("put_document", "map", random_maps.document(rng, NODES))]
        self.commit(rng)
        if old:
            self.db.execute("ALTER EXTENSION xmlsync UPDATE; GRANT USAGE ON SCHEMA xmlsync TO reader")
        self.db.call("grant_access", "map", "reader", "read")

    def scan(self, query, ts=None):
        return self.scanner.value(ANSWER, query, ts)

    def commit(self, rng):
        patch = random_maps.patch(rng, NODES)
        reply = self.db.row("commit_request", "map", patch)
        self.assertTrue(reply.committed)
        self.versions.append(reply.ts)
        return patch

    def replace_all(self, rng):
        """Makes a commit so large that it is logged by whole runs."""
        self.versions.append(self.db.call("put_document", "map", random_maps.document(rng, NODES)))
        return "a new map"

    def stage(self):
        return next(iter(self.db.column("SELECT stage FROM xmlsync.conversions")), "done")

    def follow_queries(self, rng, count):
        self.listener.listen("mapper")
        for query in {random_maps.query(rng, NODES): None for _ in range(count)}:
            self.keep(Answer(self.reader.call("subscribe_xpath", "mapper", "map", query), query, self))

    def check_reads(self, rng):
        for mirror in rng.sample(self.mirrors, 4):
            ts = rng.choice(self.versions)
            then = self.scan(mirror.query, ts)
            self.assertEqual(self.db.value(ANSWER, mirror.query, ts), then, mirror.query)
            self.assertEqual(self.db.value(ANSWER, mirror.query, None), self.scan(mirror.query), mirror.query)
            stale = self.db.row("status_check", "map", [{"xpath": mirror.query, "ts": ts}]).stale
            self.assertEqual(bool(stale), then != self.scan(mirror.query), f"{mirror.query} since {ts}")

    def test_a_new_document(self):
        for rng, one_round in self.seeds(ROUNDS):
            with one_round:
                self.open_map(rng, old=False)
                self.assertEqual((self.stage(), self.db.call("convert_step", "map")), ("done", False))
                self.follow_queries(rng, 20)
                for _ in range(15):
                    self.play(rng, lambda: self.commit(rng))
                    self.check_reads(rng)
        self.assert_seen("changed", "unchanged")

    def test_an_old_document_at_every_stage(self):
        for rng, one_round in self.seeds(ROUNDS):
            with one_round:
                self.open_map(rng, old=True)
                self.follow_queries(rng, 20)
                while (stage := self.stage()) != "done":
                    self.counts[stage] += 1
                    self.play(rng, lambda: (self.replace_all if self.counts[stage] == 3 else self.commit)(rng))
                    self.assertEqual(self.db.call("convert_step", "map", 120 if stage == "building" else 40),
                                     stage != "waiting")
                    self.assertEqual(self.db.call("current_ts", "map"), self.versions[-1])
                    self.check_reads(rng)
                    self.assert_sound()
                    if stage == "waiting" and self.counts[stage] % 6 == 0:
                        self.db.call("prune", "0", "map")
                        del self.versions[:-1]
                        self.verdicts()
                        for mirror in self.mirrors:
                            self.pull(mirror)
                        self.verdicts()
                        self.listener.take()
        self.assert_seen("changed", "building", "waiting", "deleting")

    def test_a_change_that_only_the_old_index_has_logged(self):
        for rng, one_round in self.seeds(1):
            with one_round:
                self.open_map(rng, old=True)
                node = f"//node[@id = {5000000000 + NODES - 1}]"
                reads = [{"xpath": xpath, "ts": self.versions[-1]} for xpath in (node, "(//node[@id > 0])[last()]")]
                self.db.row("commit_request", "map", f'<patch><remove sel="{node}"/></patch>')
                self.db.call("convert_step", "map")
                self.assertEqual((self.stage(), self.db.row("status_check", "map", reads).stale), ("waiting", [1, 2]))

    def test_a_box_is_one_path_whatever_it_holds(self):
        for rng, one_round in self.seeds(1):
            with one_round:
                self.open_map(rng, old=False)
                self.listener.listen("mapper")
                box = self.reader.call("subscribe_xpath", "mapper", "map", "//node[@lat > -5 and @lon < 50]")
                self.assertEqual(str(self.reader.rows("explain", box)).count("an interval of the value index"), 2)

    def test_a_commit_that_waits_for_a_step_starts_again(self):
        for rng, one_round in self.seeds(1):
            with one_round:
                self.open_map(rng, old=True)
                stepper, late = self.session(), self.session()
                late.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT xmlsync.current_ts('map')")
                writer = threading.Thread(target=self.db.row, args=(
                    "commit_request", "map", '<patch><replace sel="/osm/node[1]/@lat">99</replace></patch>'))
                with stepper.transaction():
                    stepper.call("convert_step", "map")
                    writer.start()
                    wait_until(lambda: self.scanner.value("SELECT count(*) FROM pg_locks WHERE NOT granted"),
                               "the commit waits")
                writer.join()
                self.assertEqual((self.stage(), self.db.scalar("map", "count(//node[@lat > 98])")), ("waiting", "1"))
                self.assertEqual(late.scalar("map", "count(//node[@lat > 98])"), "0")
                with self.raises("40001"):
                    late.call("convert_step", "map")
                with self.raises("42501"):
                    self.reader.call("convert_step", "map")
                with self.raises("22023", "records"):
                    self.db.call("convert_step", "map", 0)
                self.assertEqual(self.reader.column("TABLE xmlsync.conversions"), [])
                self.assert_sound()
                self.db.execute("UPDATE xmlsync.document SET converted_to = NULL")
                self.assertRegex(self.db.call("verify"), "a form that no version uses")

    def test_steps_without_a_pause_let_others_have_their_turn(self):
        for rng, one_round in self.seeds(1):
            with one_round:
                self.open_map(rng, old=True)
                stepper, pid = self.session(), self.db.info.backend_pid
                for call in (("commit_request", "map", '<patch><replace sel="/osm/node[1]/@lat">99</replace></patch>'),
                             ("commit_request", "map", None),
                             ("put_document", "map", self.db.call("get_document", "map")),
                             ("set_retention", "map", "1 day")):
                    other = threading.Thread(target=self.db.rows, args=call)
                    stepper.execute("BEGIN; SELECT xmlsync.convert_step('map', 1)")
                    other.start()
                    for _ in range(2):
                        wait_until(lambda: not other.is_alive() or self.scanner.value(
                            "SELECT count(*) FROM pg_locks WHERE NOT granted AND pid = %s", pid), "it waits or ends")
                        stepper.execute("COMMIT; BEGIN; SELECT xmlsync.convert_step('map', 1)")
                    other.join(30)
                    starved = other.is_alive()
                    stepper.execute("COMMIT")
                    other.join()
                    self.assertFalse(starved, call[0])
                self.assertEqual(self.stage(), "building")

    def test_a_write_has_the_worker_convert(self):
        for rng, one_round in self.seeds(1):
            with one_round:
                self.open_map(rng, old=True, auto_convert="on")
                before = self.scan("//node()")
                for stage in "waiting", "done":
                    self.session().call("put_document", "other", "<a/>")
                    wait_until(lambda: self.stage() == stage and self.db.value(PRUNERS) == 0, f"it is {stage}", 60)
                    self.assert_sound()
                    self.db.call("prune", "0", "map")
                self.assertEqual((self.scan("//node()"), self.db.call("current_ts", "map")),
                                 (before, self.versions[-1]))
