"""What users have written with one installation, and the checks that another has all of it.

A feature that stores something gets a subclass of step.Step, which goes at the end of STEPS.
"""
import pathlib
import tempfile
import unittest

import steps_client
import steps_server

SCHEMA = pathlib.Path(__file__).with_name("schema.sql").read_text()
STEPS = [
    steps_server.Documents,
    steps_server.LargeChanges,
    steps_server.CompressedValues,
    steps_server.SplicedRuns,
    steps_server.Subscriptions,
    steps_server.KeptResults,
    steps_client.Transactions,
    steps_client.QueryIds,
    steps_client.Watches,
    steps_client.RelayCache,
    steps_server.Policies,
    steps_server.Schemas,
    steps_server.RowRequests,
    steps_client.RowTransactions,
    steps_server.Migrations,
    steps_server.MaterializedViews,
    steps_server.Identities,
    steps_client.Checkouts,
    steps_server.Conversions,
]


def numbers(version):
    return [int(part) for part in version.split(".")]


def schema(server, dbname):
    with server.connect(dbname) as db:
        db.execute("CREATE EXTENSION IF NOT EXISTS xmlsync")
        return db.column(SCHEMA)


class LegacyTest(unittest.TestCase):
    maxDiff = 4000

    def setUp(self):
        self.folder = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.steps = {}

    def write(self, server, command):
        """Fills the database "app" as alice, with each step that the server's release has."""
        with server.connect() as db:
            db.execute("CREATE ROLE alice LOGIN; CREATE ROLE bob; CREATE ROLE carol; CREATE ROLE stranger")
            db.execute("CREATE DATABASE app OWNER alice")
        with server.connect("app") as db:
            # In this order 0.1.0 took the grant for its own, and a dump lost it.
            db.execute("CREATE SCHEMA xmlsync; GRANT USAGE ON SCHEMA xmlsync TO PUBLIC; CREATE EXTENSION xmlsync")
            self.version = db.value("SELECT extversion FROM pg_extension WHERE extname = 'xmlsync'")
            for kind in STEPS:
                if numbers(kind.since) <= numbers(self.version):
                    db.execute("SET ROLE alice")
                    (self.folder / kind.__name__).mkdir()
                    self.steps[kind] = kind(self.folder / kind.__name__, self.version)
                    self.steps[kind].write(server, db, command)
            self.before = self.state(db)

    def after_update(self, server):
        with server.connect("app") as db:
            db.execute("SET ROLE alice")
            for step in self.steps.values():
                step.after_update(db)

    def state(self, db):
        db.execute("SET ROLE alice")
        return {(kind.__name__, part): rows for kind, step in self.steps.items()
                for part, rows in step.state(db).items()}

    def check_state(self, server):
        with server.connect("app") as db:
            self.assertEqual(db.rows("verify"), [])
            for part, rows in self.state(db).items():
                self.assertEqual(rows, self.before[part], part)

    def check(self, server):
        """The database equals a fresh one, holds all that was written, and its clients go on. This changes it."""
        self.assertCountEqual(schema(server, "app"), schema(server, "postgres"))
        self.check_state(server)
        with server.connect("app") as db:
            for step in self.steps.values():
                db.execute("SET ROLE alice")
                step.check(server, db)
            db.execute("RESET ROLE")
            self.assertEqual(db.rows("verify"), [])
