"""What a client has been told is on disk, and a ts is given out once, whatever the clock does."""
import concurrent.futures
import contextlib
import os
import pathlib
import signal

from server import ServerTest, wait_until

PATCH = '<patch><add sel="/a">+</add></patch>'


def has_state(pid, letter):
    return f"State:\t{letter}" in pathlib.Path(f"/proc/{pid}/status").read_text()


class FlushTest(ServerTest):
    """Suspends the WAL writer of the test's server, so that only the backends flush."""

    def setUp(self):
        super().setUp()
        for statement in ("ALTER SYSTEM SET autovacuum = off", "ALTER SYSTEM SET bgwriter_lru_maxpages = 0",
                          "SELECT pg_reload_conf()"):
            self.db.execute(statement)
        self.name = self.id()
        self.first = self.db.call("put_document", self.name, "<a/>")
        self.pool = concurrent.futures.ThreadPoolExecutor(16)
        self.addCleanup(self.pool.shutdown, wait=False)
        pid = wait_until(lambda: self.db.column("SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'"),
                         "there is a WAL writer")[0]
        self.addCleanup(os.kill, pid, signal.SIGCONT)
        wait_until(lambda: self.suspend_if_idle(pid), "the WAL writer is suspended")

    def suspend_if_idle(self, pid):
        """In the middle of its work it would hold a lock that every flush needs."""
        os.kill(pid, signal.SIGSTOP)
        wait_until(lambda: has_state(pid, "T"), "it stops")
        if self.db.value("SELECT wait_event = 'WalWriterMain' FROM pg_stat_activity WHERE pid = %s", pid):
            return True
        os.kill(pid, signal.SIGCONT)
        return False

    def write(self, db, request_id=None):
        """Commits a request. Returns an LSN after its rows, and before its transaction's commit record."""
        return db.value("SELECT pg_current_wal_insert_lsn()::text FROM xmlsync.commit_request(%s, %s, request_id => %s)"
                        " WHERE committed", self.name, PATCH, request_id)

    def flushed(self, lsn):
        return self.db.value("SELECT pg_current_wal_flush_lsn() > %s::pg_lsn", lsn)


class Readers(FlushTest):
    """An asynchronous commit stands for one that has released its locks and not yet flushed."""

    def check_readers(self, meanwhile):
        writer = self.connect(options="-c synchronous_commit=off")
        old = [{"xpath": "/a", "ts": self.first}]
        readers = {
            "get_document": lambda db, _: db.rows("get_document", self.name),
            "current_ts": lambda db, _: db.rows("current_ts", self.name),
            "evaluate": lambda db, _: db.rows("evaluate", self.name, "/a"),
            "query": lambda db, _: db.rows("query", self.name, "/a"),
            "status_check": lambda db, _: db.rows("status_check", self.name, old),
            "commit_status": lambda db, request_id: db.rows("commit_status", self.name, request_id),
            "a refusal": lambda db, _: db.rows("commit_request", self.name, PATCH, old),
            "a replay": lambda db, request_id: db.rows("commit_request", self.name, PATCH, request_id=request_id),
            "a commit in an open transaction": lambda db, _: db.rows("commit_request", self.name, PATCH),
            "documents": lambda db, _: db.column("SELECT ts FROM xmlsync.documents"),
            "history": lambda db, _: db.column("SELECT ts FROM xmlsync.history"),
        }
        for what, read in readers.items():
            with self.subTest(what):
                lsn = self.write(writer, what)
                meanwhile(writer)
                self.assertFalse(self.flushed(lsn))
                with self.db.transaction(force_rollback=True):
                    self.assertTrue(read(self.db, what))
                    self.assertTrue(self.flushed(lsn))

    def test_a_reader_flushes_what_it_returns(self):
        self.check_readers(lambda writer: None)

    def test_also_when_the_page_was_written_again(self):
        """The server then hints that the row is committed, flushed or not."""
        def write_pages(writer):
            with writer.transaction(force_rollback=True):
                writer.execute("SELECT FROM xmlsync.version FOR SHARE; SELECT FROM xmlsync.request FOR SHARE")

        self.check_readers(write_pages)


class Writers(FlushTest):
    group_commit = "on"

    def writer(self):
        db = self.connect()
        db.execute(f"SET xmlsync.group_commit = {self.group_commit}; SET synchronous_commit = remote_write")
        return db

    def blocked(self, db, function, *arguments):
        """Starts a call on a connection, and returns its future once it waits for a lock."""
        pid = db.info.backend_pid
        future = self.pool.submit(function, *arguments)
        wait_until(lambda: self.db.value("SELECT pg_blocking_pids(%s) <> '{}'", pid), "the call waits")
        return future

    @contextlib.contextmanager
    def suspended(self, db):
        """Suspends a backend as soon as it sleeps, and so is not in the middle of its work."""
        pid = db.info.backend_pid
        wait_until(lambda: has_state(pid, "S"), "it sleeps")
        os.kill(pid, signal.SIGSTOP)
        try:
            wait_until(lambda: has_state(pid, "T"), "it stops")
            yield
        finally:
            os.kill(pid, signal.SIGCONT)


class EarlyRelease(Writers):
    def wait_for_the_lock(self):
        """A real writer would flush what it reads, and so hide a holder that does not."""
        db = self.connect()
        db.execute("BEGIN")
        return self.blocked(db, db.execute, "SELECT FROM xmlsync.document WHERE name = %s FOR UPDATE", [self.name])

    def assert_synchronous(self, db):
        self.assertEqual(db.value("SHOW synchronous_commit"), "remote_write")
        self.assertTrue(self.flushed(db.value("SELECT pg_current_wal_insert_lsn()::text"
                                              " FROM xmlsync.put_document(%s, '<a/>')", self.name + " after")))

    def test_a_commit_that_was_waited_for(self):
        holder = self.writer()
        holder.execute("BEGIN")
        lsn = self.write(holder)
        waiter = self.wait_for_the_lock()
        self.assertFalse(self.flushed(lsn))
        holder.execute("COMMIT")
        self.assertTrue(self.flushed(lsn))
        waiter.result()
        self.assert_synchronous(holder)

    def test_a_commit_that_waited(self):
        holder, waiter = self.writer(), self.writer()
        holder.execute("BEGIN")
        self.write(holder)
        lsn = self.blocked(waiter, self.write, waiter)
        holder.execute("COMMIT")
        self.assertTrue(self.flushed(lsn.result()))
        self.assertEqual(self.db.scalar(self.name, "/a"), "++")
        self.assert_synchronous(waiter)

    def test_a_transaction_block_that_waited(self):
        holder, waiter = self.writer(), self.writer()
        holder.execute("BEGIN")
        waiter.execute("BEGIN")
        self.write(holder)
        future = self.blocked(waiter, self.write, waiter)
        holder.execute("COMMIT")
        lsn = future.result()
        self.assertFalse(self.flushed(lsn))
        waiter.execute("COMMIT")
        self.assertTrue(self.flushed(lsn))
        self.assert_synchronous(waiter)

    def test_a_commit_that_fails(self):
        """Write skew is found after the choice to release early, and an unlogged table does not affect that choice."""
        self.db.execute("DROP TABLE IF EXISTS skew; CREATE UNLOGGED TABLE skew (n bigint)")
        holder, rival = self.writer(), self.connect()
        holder.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
        rival.execute("BEGIN ISOLATION LEVEL SERIALIZABLE")
        self.write(holder)
        waiter = self.wait_for_the_lock()
        for db in (holder, rival):
            db.execute("INSERT INTO skew SELECT count(*) FROM skew")
        rival.execute("COMMIT")
        with self.raises("40001"):
            holder.execute("COMMIT")
        waiter.result()
        self.assertEqual(self.db.scalar(self.name, "/a"), "")
        self.assert_synchronous(holder)


class WithoutGroupCommit(EarlyRelease):
    group_commit = "off"


class Overtaking(Writers):
    """A waiter is suspended, which stands for the time that it takes to wake up."""

    def append(self, db, text):
        return db.row("commit_request", self.name, f'<patch><add sel="/a">{text}</add></patch>').committed

    def test_a_writer_overtakes_the_queue_but_not_one_who_waits_for_the_row(self):
        holder, first, second, late, later = (self.writer() for _ in range(5))
        holder.execute("BEGIN")
        first.execute("BEGIN")
        self.append(holder, "0")
        at_the_row = self.blocked(first, self.append, first, "1")
        in_the_queue = self.blocked(second, self.append, second, "4")
        with self.suspended(second):
            with self.suspended(first):
                holder.execute("COMMIT")
                behind = self.blocked(late, self.append, late, "5")
            self.assertTrue(at_the_row.result())
            self.append(first, "2")
            first.execute("COMMIT")
            self.assertTrue(self.pool.submit(self.append, later, "3").result(60))
        self.assertTrue(in_the_queue.result() and behind.result())
        self.assertEqual(self.db.scalar(self.name, "/a"), "012345")


class LastDefence(ServerTest):
    def test_a_version_gets_no_second_successor(self):
        """A row that is added without the document's lock stands for a writer whose lock has failed."""
        first = self.db.call("put_document", self.id(), "<a/>")
        rival = self.connect()
        with rival.transaction(force_rollback=True):
            rival.execute("INSERT INTO xmlsync.version SELECT (jsonb_populate_record(v, jsonb_build_object("
                          "'ts', ts + 1, 'previous', ts))).* FROM xmlsync.version v WHERE ts = %s", [first])
            with self.raises("40001"):
                self.db.row("commit_request", self.id(), PATCH)
        self.assertTrue(self.db.row("commit_request", self.id(), PATCH).committed)


class ClockBehind(ServerTest):
    """The clock goes back by an hour, which is to say that the document moves ahead."""

    def setUp(self):
        super().setUp()
        self.name = self.id()
        self.db.call("put_document", self.name, "<a/>")
        self.db.execute("""
            WITH d AS (UPDATE xmlsync.document SET born = born + 3600000000 WHERE name = %s RETURNING id)
            UPDATE xmlsync.version SET ts = ts + 3600000000, oldest = oldest + 3600000000,
                committed_at = committed_at + '1 hour', prune_from = prune_from + '1 hour'
            FROM d WHERE document = d.id""", [self.name])

    def commit(self, db):
        return db.row("commit_request", self.name, PATCH).ts

    def rolled_back(self):
        db = self.connect()
        with db.transaction(force_rollback=True):
            return self.commit(db)

    def lead(self):
        return self.db.value("SELECT ts - extract(epoch FROM changed_at) * 1000000 FROM xmlsync.documents"
                             " WHERE document = %s", self.name)

    def test_the_lead_shrinks(self):
        self.db.execute("SET synchronous_commit = off")
        stamps = [self.commit(self.db)]
        before = self.lead()
        stamps += [self.commit(self.db) for _ in range(300)]
        self.assertEqual(stamps, sorted(set(stamps)))
        self.assertGreater(self.lead(), 0)
        self.assertLess(self.lead(), before)
        self.assert_sound()

    def test_a_rolled_back_ts_is_not_given_out_again(self):
        self.commit(self.db)
        lost = [self.rolled_back() for _ in range(10)]
        self.assertEqual(len({*lost, self.commit(self.connect())}), 11)
        for ts in lost:
            self.assertEqual(self.db.row("commit_request", self.name, None, [{"xpath": "/a", "ts": ts}]).reason,
                             "expired")

    def test_the_first_step_is_random(self):
        self.assertGreater(len({self.rolled_back() for _ in range(4)}), 1)
