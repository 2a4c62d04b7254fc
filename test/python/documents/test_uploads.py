"""A file that is uploaded in parts becomes one version, however often a part or the last call is repeated."""
import concurrent.futures
import random

from server import SEED, ServerTest, wait_until


class Uploads(ServerTest):
    def setUp(self):
        super().setUp()
        self.name = self.id()

    def upload(self, start, data, db=None, upload_id="u"):
        return (db or self.db).call("upload", self.name, upload_id, start, data)

    def test_parts_in_any_order_make_the_file(self):
        rng = random.Random(SEED)
        text = f"<a>{''.join(rng.choices('aé€', k=3000))}</a>"
        file, size = text.encode("utf-16"), 0
        while size < len(file):
            start = rng.choice([size, size, rng.randrange(len(file))])
            part = file[start:start + rng.randrange(1, 500)]
            size, expected = self.upload(start, part), size + len(part) * (start == size)
            self.assertEqual(size, expected)
        with self.raises("55000", f"has {size} bytes, not {size + 1}"):
            self.db.call("put_upload", self.name, "u", size + 1)
        ts = self.db.call("put_upload", self.name, "u", size)
        self.assertEqual((self.db.call("current_ts", self.name), self.db.call("get_document", self.name)), (ts, text))

        later = self.db.call("put_document", self.name, "<b/>")
        self.assertEqual([self.upload(0, file), self.upload(size, b"x")], [size, size])
        self.assertEqual([self.db.call("put_upload", self.name, "u", size), self.db.call("current_ts", self.name)],
                         [ts, later])
        self.assertEqual(self.db.value("SELECT count(*) FROM xmlsync.upload_part p JOIN xmlsync.upload u"
                                       " ON u.id = p.upload WHERE document = %s", self.name), 0)

    def test_a_failed_put_keeps_the_upload_until_it_is_discarded(self):
        ts = self.db.call("put_document", self.name, "<b/>")
        self.upload(0, b"<a>")
        with self.raises("2200M"):
            self.db.call("put_upload", self.name, "u", 3)
        self.assertEqual(self.upload(3, b"</a>"), 7)
        with self.raises("40001"):
            self.db.call("put_upload", self.name, "u", 7, ts - 1)
        self.assertEqual([self.upload(1, b""), self.upload(0, b"")], [7, 0])
        with self.raises("55000", "has 0 bytes"):
            self.db.call("put_upload", self.name, "u", 7)

    def test_two_sessions_with_one_part_take_turns(self):
        other = self.connect()
        calls = {0: lambda db: self.upload(0, b"<a>", db), 3: lambda db: self.upload(3, b"</a>", db),
                 7: lambda db: db.call("put_upload", self.name, "u", 7)}
        with concurrent.futures.ThreadPoolExecutor() as pool:
            for start, call in calls.items():
                with self.subTest(start):
                    with self.db.transaction():
                        first, second = call(self.db), pool.submit(call, other)
                        wait_until(lambda: self.db.value("SELECT pg_blocking_pids(%s) <> '{}'", other.info.backend_pid),
                                   "the second waits")
                    self.assertEqual(second.result(), first)
        self.assertEqual(self.db.call("get_document", self.name), "<a/>")

    def test_uploads_are_private_and_need_access(self):
        self.db.execute("CREATE ROLE uploader; GRANT USAGE ON SCHEMA xmlsync TO uploader")
        self.upload(0, b"<a/>")
        other = self.connect()
        other.execute("SET ROLE uploader")
        self.assertEqual(self.upload(1, b"", other), 0)
        self.db.call("put_upload", self.name, "u", 4)
        with self.raises("42501"):
            self.upload(0, b"<a/>", other)

    def test_each_user_of_a_role_has_uploads_and_limits_of_its_own(self):
        self.enterContext(self.db.transaction(force_rollback=True))
        self.db.execute("""SET LOCAL request.jwt.claims = '{"sub": "ann"}'""")
        for upload_id in "uvwx":
            self.upload(0, b"<ann/>", upload_id=upload_id)
        self.db.execute("UPDATE xmlsync.upload SET size = 512 << 20 WHERE document = %s", [self.name])
        self.db.execute("""SET LOCAL request.jwt.claims = '{"sub": "bob"}'""")
        self.assertEqual(self.upload(0, b"<bob/>"), 6)
        self.db.call("put_upload", self.name, "u", 6)
        self.assertEqual(self.db.call("get_document", self.name), "<bob/>")

    def test_limits(self):
        for sqlstate, upload_id in ("22023", ""), ("54000", "x" * 257):
            with self.raises(sqlstate, "upload id"):
                self.upload(0, b"x", upload_id=upload_id)
        self.enterContext(self.db.transaction(force_rollback=True))
        for upload_id in "abcde":
            self.upload(0, b"x", upload_id=upload_id)
        self.db.execute("UPDATE xmlsync.upload SET size = 512 << 20 WHERE name IN ('a', 'b', 'c', 'd')")
        with self.raises("54000", "512 MB"), self.db.transaction():
            self.upload(512 << 20, b"x", upload_id="a")
        with self.raises("54000", "2048 MB"), self.db.transaction():
            self.upload(1, b"x", upload_id="e")
        self.db.execute("UPDATE xmlsync.upload SET used_at = now() - interval '25 hours' WHERE name IN ('a', 'b')")
        self.assertEqual(self.upload(1, b"x", upload_id="e"), 2)
        with self.raises("54000", "1000 files"), self.db.transaction():
            self.db.execute("SELECT xmlsync.upload('many', n::text, 0, 'x') FROM generate_series(1, 1000) n")
