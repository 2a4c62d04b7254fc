"""What the steps of the upgrade tests are made of. legacy.py lists and runs them."""
import shutil
import subprocess
import unittest

from installation import TOOLS, TOP
from server import run

COMMAND = TOP / "build/client/xmlsync"
CONFLICT, OFFLINE = 3, 4

run(TOOLS / "build", "client")


def connection_of(server, db):
    return f"host={server.host} port={server.env['PGPORT']} user=alice dbname={db.info.dbname}"


class Step(unittest.TestCase):
    """One feature's part in the upgrade tests. Each method gets a connection in the role alice."""

    since = "0.1.0"  # the first release that has the feature
    maxDiff = 4000

    def __init__(self, folder, version):
        super().__init__()
        self.folder, self.version = folder, version

    def write(self, server, db, command):
        """Stores something with the old release, whose xmlsync command is given."""
        raise NotImplementedError

    def state(self, db):
        """Returns, by name, lists of rows that no upgrade may change. Name the columns: a release may add some."""
        return {}

    def after_update(self, db):
        """Starts something with today's version that the dump is to carry. It may not change what state() gives."""

    def check(self, server, db):
        """Goes on with today's version. It may change the database, and is called again for a restored dump."""
        raise NotImplementedError

    def copy(self, name):
        """Returns a new copy of a file that write() left, so that each check starts from the old release's bytes."""
        for old in self.folder.glob(f"copy-{name}*"):
            old.unlink()
        for file in self.folder.glob(f"{name}*"):
            shutil.copy(file, self.folder / f"copy-{file.name}")
        return self.folder / f"copy-{name}"


class Device:
    """An xmlsync command with its cache file and its connection string or relay's URL."""

    def __init__(self, command, cache, connection):
        self.start = [command, "--cache", cache, "-d", connection]

    def __call__(self, *words, status=0):
        done = subprocess.run([*self.start, *words], capture_output=True, text=True, timeout=120)
        if done.returncode != status:
            raise AssertionError(f"{words} ended with status {done.returncode}, not {status}: {done.stderr}")
        return done.stdout

    def values(self, document, xpath, *options):
        return self("query", "--values", "--no-read", *options, document, xpath).split()

    def watch(self, *words):
        """Returns the words of a watch's result, once it has caught up."""
        return self("watch", "--count", "1", "--timeout", "60", *words).split()
