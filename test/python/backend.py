"""The memory and processor time of a connection's server process, through Linux's /proc."""
import os
import pathlib
import re

from server import MEGABYTE, ServerTest, run


def memory(db, field):
    status = pathlib.Path(f"/proc/{db.info.backend_pid}/status").read_text()
    return 1024 * int(re.search(rf"^{field}:\s*(\d+) kB", status, re.MULTILINE)[1])


def processor_time(db):
    return int(pathlib.Path(f"/proc/{db.info.backend_pid}/schedstat").read_text().split()[0]) / 1e9


def cap_memory(db, more):
    """Lets the backend allocate only so many more bytes of private memory."""
    pid = db.info.backend_pid
    owner = os.stat(os.environ["XMLSYNC_PGDATA"])
    as_owner = {"user": owner.st_uid, "group": owner.st_gid} if os.geteuid() == 0 else {}
    run("prlimit", f"--pid={pid}", f"--data={memory(db, 'VmData') + more}:", **as_owner)


class CappedTest(ServerTest):
    """Runs under a cap on memory and time, so that a missing limit fails the test and not the machine."""

    def setUp(self):
        super().setUp()
        self.name = self.id()
        self.db.execute("SET statement_timeout = '120s'; SET synchronous_commit = off")
        cap_memory(self.db, 400 * MEGABYTE)

    def put(self, content):
        return self.db.call("put_document", self.name, content)

    def commit(self, operations, *arguments, **named):
        return self.db.row("commit_request", self.name, f"<patch>{operations}</patch>", *arguments, **named)

    def scalar(self, xpath):
        return self.db.scalar(self.name, xpath)
