"""An old document's conversion, mixed with compressed values, large commits, long values and rollbacks.

XMLSYNC_SEED picks other histories, and XMLSYNC_ROUNDS says how many.
"""
import collections
import random

import test_diffs
import test_large_changes
from server import SEED
from test_large_changes import ROUNDS, LargeVersions

WORDS = "the pump in the north field was inspected again and is due for repair".split()
TABLES = "undo_run", "piece", "symbol_table"


class OldVersions(LargeVersions):
    def add_prose(self):
        root, _ = self.root_and_part()
        for element in root.iter("{*}*"):
            element.set("note", " ".join(self.rng.choices(WORDS, k=self.rng.choice([3, 40]))))
        self.save(root)

    def convert(self):
        self.db.call("convert_step", self.name, self.rng.choice([30, 300]))

    def prune_all(self):
        self.db.call("prune", "0", self.name)
        self.retained = {self.ts: self.newest}

    def roll_back_step(self):
        with self.db.transaction(force_rollback=True):
            self.db.call("convert_step", self.name)
            self.test.assertEqual(self.db.call("get_document", self.name), self.newest.text)


class Conversion(test_large_changes.LargeTest):
    check_versions = test_large_changes.Histories.check_versions

    def stage(self):
        return next(iter(self.db.column("SELECT stage FROM xmlsync.conversions")), "done")

    def play(self, seed):
        rng = random.Random(seed)
        self.db.execute("DROP EXTENSION IF EXISTS xmlsync; CREATE EXTENSION xmlsync VERSION '0.2.0'")
        versions = OldVersions(self, rng, self.name, 80)
        client, sessions = test_diffs.Client(self, versions), [self.db, self.connect(dbname="conversion")]
        large = [versions.add_prose, versions.edit_long_value, versions.alter_many]
        for change in large:
            change()
        self.db.execute("ALTER EXTENSION xmlsync UPDATE")
        while (stage := self.stage()) != "done":
            for step in *large, versions.commit, versions.roll_back_step, client.query, client.status_check:
                versions.db = rng.choice(sessions)
                step()
                if rng.random() < 0.6 and self.stage() == stage:
                    versions.convert()
            self.check_versions(versions, 2)
            self.merged.update([stage, *(table for table in TABLES if self.count(table))])
            if stage == "waiting":
                rng.choice([versions.prune, versions.prune_all])()
        self.check_versions(versions, 2)

    def test_random_histories(self):
        admin = self.db
        admin.execute("CREATE DATABASE conversion")
        self.addCleanup(admin.execute, "DROP DATABASE conversion WITH (FORCE)")
        admin.execute("ALTER DATABASE conversion SET xmlsync.auto_convert = off")
        self.db, self.merged = self.connect(dbname="conversion"), collections.Counter()
        for seed in range(SEED * 1000, SEED * 1000 + ROUNDS):
            with self.subTest(seed=seed):
                self.play(seed)
        self.assertTrue(all(self.merged[part] for part in ("building", "waiting", *TABLES)), self.merged)
