"""statement_timeout and a cancel request stop every long call, and leave nothing behind.

A call that ignored them would still fail once it returned. So a call is either one that would take
hours, or is stopped early and must then have used only a part of the processor time that it needs
in all. Processor time does not depend on what else the machine is doing.
"""
import concurrent.futures

from psycopg.types.json import Jsonb

from backend import processor_time
from server import ServerTest, connect, wait_until

ITEMS = 100000
SMALL_COMMITS = 1000
ENDLESS_XPATH = "//i[count(preceding::i[count(following::i) = position()]) = -1]"
ENDLESS = {
    "evaluate": f"evaluate('d', '{ENDLESS_XPATH}')",
    "query": f"query('d', '{ENDLESS_XPATH}')",
    "selector": f"""commit_request('d', '<p><remove sel="{ENDLESS_XPATH}"/></p>')""",
    "status check": "status_check('d', (SELECT reads FROM work))",
    "validation": "commit_request('d', NULL, (SELECT reads FROM work))",
}
LONG = {
    "load": "put_document('new', (SELECT '<r>' || repeat(items, 3) || '</r>' FROM work))",
    "put over a document": "put_document('d', (SELECT '<r>' || items || '</r>' FROM work))",
    "many operations": "commit_request('d', (SELECT patch FROM work))",
    "many targets": """commit_request('d', '<p><add sel="//i" all="true"><j/></add></p>')""",
    "old version": "evaluate('d', '//node() | //@*', as_of => (SELECT ts FROM work))",
    "verify": "verify('d')",
    "prune": "prune('0', 'edited')",
    "drop": "drop_document('edited')",
}


def items(word):
    return "".join(f'<i id="{i}">{word}{i}</i>' for i in range(ITEMS))


class Cancel(ServerTest):
    @classmethod
    def setUpClass(cls):
        with connect() as db:
            db.execute("CREATE EXTENSION xmlsync; CREATE TABLE work (ts bigint, items text, patch xml, reads jsonb)")
            first, cls.ts = (db.call("put_document", "d", f"<r>{items(word)}</r>") for word in ("old", "new"))
            db.execute("INSERT INTO work VALUES (%s, %s, %s, %s)", (
                first, items("old"), "<p>" + '<add sel="/r"><j/></add>' * 50000 + "</p>",
                Jsonb([{"xpath": f"//i[contains(., 'x{i}')]", "ts": first} for i in range(50000)])))

            # These commits are too small for undo runs, so they leave many rows to delete.
            db.call("put_document", "edited", "<r/>")
            db.execute("SELECT FROM generate_series(1, %s) n, xmlsync.commit_request('edited', format("
                       "'<p><add sel=\"/r\"><e n=\"%%s\">%%s</e></add></p>', n, repeat('<j/>', 100))::xml)",
                       [SMALL_COMMITS])

    def run_call(self, call, timeout=0):
        with self.db.transaction(force_rollback=True):
            self.db.execute(f"SET LOCAL statement_timeout = {timeout}")
            self.db.execute(f"SELECT count(*) FROM xmlsync.{call}")

    def spent(self, action):
        start = processor_time(self.db)
        action()
        return processor_time(self.db) - start

    def time_out(self, call, seconds):
        with self.raises("57014", "statement timeout"):
            self.run_call(call, max(1, int(seconds * 1000)))

    def cancel(self, call, seconds):
        goal = processor_time(self.db) + seconds
        with concurrent.futures.ThreadPoolExecutor(1) as pool, self.raises("57014", "user request"):
            job = pool.submit(self.run_call, call)
            wait_until(lambda: job.done() or processor_time(self.db) > goal, "the call is under way")
            self.db.cancel()
            job.result()

    def tearDown(self):
        self.assertEqual(self.db.execute("SELECT document, versions FROM xmlsync.documents ORDER BY 1").fetchall(),
                         [("d", 2), ("edited", SMALL_COMMITS + 1)])
        self.assertEqual(self.db.call("current_ts", "d"), self.ts)
        self.assert_sound()

    def test_endless_calls(self):
        for name, call in ENDLESS.items():
            for stop in (self.time_out, self.cancel):
                with self.subTest(name, by=stop.__name__):
                    self.assertLess(self.spent(lambda: stop(call, 0.3)), 5)

    def test_long_calls(self):
        for name, call in LONG.items():
            whole = self.spent(lambda: self.run_call(call))
            for stop in (self.time_out, self.cancel):
                with self.subTest(name, by=stop.__name__):
                    self.assertLess(self.spent(lambda: stop(call, whole / 6)), whole * 0.6)
