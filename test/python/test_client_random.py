"""On random documents and histories, both clients give the server's answers: libxmlsync, also under
edits that it has not committed, and the example in Python."""
import collections
import random
import sys

import random_xml
from clients import DB_SEATS, NO_READ, NOT_FOUND, OK, OPTION_CACHE_BYTES, TOP, ClientTest
from random_xml import NAMESPACES
from server import SEED, SOAK, run
from versions import Versions

sys.path.append(str(TOP / "doc"))
import client as example  # noqa: E402

ROUNDS = 60 if SOAK else 4


class Histories(ClientTest):
    def histories(self):
        for number in range(ROUNDS):
            self.rng = random.Random(SEED + number)
            yield Versions(self, self.rng, f"{self.doc}, seed {SEED + number}", self.rng.choice([8, 30]))

    def move_on(self, versions):
        self.rng.choices([versions.commit, versions.put_edited, versions.prune, versions.recreate], [12, 3, 1, 1])[0]()


class Library(Histories):
    def compare(self, versions, patches, with_ids):
        """The server plays the same patches, and forgets them."""
        queries = [random_xml.query(self.rng) for _ in range(6)]
        answers = []
        for xpath in queries:
            trips = self.driver.trips
            answers.append(self.driver.query(versions.name, xpath, 0 if patches else NO_READ).items)
            self.counts["local", bool(patches)] += self.driver.trips == trips
        with self.db.transaction(force_rollback=True):
            for patch in patches:
                self.db.row("commit_request", versions.name, patch)
            for xpath, items in zip(queries, answers):
                rows = self.db.rows("evaluate", versions.name, xpath, NAMESPACES)
                self.assertEqual([item[1 - with_ids:] for item in items],
                                 [[row.node, row.value, row.content][1 - with_ids:] for row in rows],
                                 (versions.name, xpath, patches))

    def edit_and_commit(self, versions):
        model = versions.model()
        patch = model.patch()
        reply = self.driver.attempt("apply", versions.name, patch)
        if reply.status == NOT_FOUND and "not in the cache" in reply.message:
            return
        self.assertEqual(reply.status, OK, (reply.message, patch))
        if self.counts["commits"] % 2:
            # After an error the handle lays the edits again, from their stored targets.
            self.driver.attempt("query", versions.name, "(")
        self.compare(versions, [patch], False)
        if ts := self.driver.commit(versions.name).number:
            versions.record_commit(ts, model, patch)
            self.counts["commits"] += 1

    def test_answers_and_commits(self):
        self.counts = collections.Counter()
        self.driver = self.client()
        for prefix, uri in NAMESPACES.items():
            self.driver.bind_prefix(prefix, uri)
        for versions in self.histories():
            for _ in range(20):
                self.driver.configure(OPTION_CACHE_BYTES, self.rng.choice([0, 3000, 1 << 20, 1 << 20]))
                self.move_on(versions)
                self.driver.sync(versions.name)
                self.compare(versions, [], True)
                self.edit_and_commit(versions)
        self.assertGreater(min(self.counts[key] for key in (("local", False), ("local", True), "commits")), 20)


class Example(Histories):
    def test_it_follows_every_change(self):
        for versions in self.histories():
            copy = example.Copy(self.db, versions.name)
            for _ in range(30):
                self.move_on(versions)
                xpath = random_xml.query(self.rng)
                if self.rng.random() < 0.5 and not any(part in xpath for part in ("p:", "q:", "namespace")):
                    copy.fetch(xpath)
                else:
                    copy.refresh()
                for held in copy.answers:
                    rows = self.db.rows("evaluate", versions.name, held)
                    self.assertEqual(copy.values(held), [row.value for row in rows], (versions.name, held))

    def test_it_runs_as_a_program(self):
        self.assertEqual(run(sys.executable, TOP / "doc/client.py", self.doc, DB_SEATS, input="\n"),
                         f"{DB_SEATS}: ['12']\n" * 2)
