"""What a release wrote is whole after an update to today's version, and after a dump and restore of that.
Its clients, relays and servers work with today's.

XMLSYNC_RELEASES says from how many releases to upgrade, counting from the newest. The default is all."""
import os
import pathlib

from installation import PG_CONFIG, TOOLS, TOP, Server, has_commit, install
from legacy import LegacyTest
from mixed import Mixture
from server import run
from step import COMMAND

RELEASES = [line.split() for line in pathlib.Path(__file__).with_name("releases").read_text().splitlines()
            if line and not line.startswith("#")]

# For each state of the server, the paths to it: the relays from the server downwards, and then the client.
MIXTURES = {
    "old": ["new", "old new", "new old", "new new"],
    "not updated": ["old", "new", "new new"],
    "new": ["old", "old old", "old new", "new old", "old new old", "new old new"],
}


class Upgrade(LegacyTest):
    def build(self, commit):
        self.tree, self.root = self.folder / "tree", self.folder / "root"
        self.tree.mkdir()
        run("git", "archive", "--output", self.folder / "tar", commit, cwd=TOP)
        run("tar", "--extract", "--file", self.folder / "tar", "--directory", self.tree)
        install(self.tree, self.root)
        self.old_command, self.program = self.root / "usr/bin/xmlsync", self.folder / "driver"
        if self.old_command.exists():
            run("gcc", "-o", self.program, "-Isrc", "test/client/driver.c", f"-L{self.root}/usr/lib", "-lxmlsync",
                "-ljansson", cwd=self.tree)

    def switch_to_today(self, server):
        """As a package manager does, this removes the old scripts."""
        server.pg_ctl("stop")
        for script in pathlib.Path(server.root).glob("**/extension/xmlsync--*"):
            script.unlink()
        run(TOOLS / "build", "install", f"PG_CONFIG={PG_CONFIG}", f"DESTDIR={server.root}")
        server.pg_ctl("start")

    def mix(self, server, state):
        """Runs the mixtures in a database of their own, which goes through the upgrade too."""
        if not self.old_command.exists():
            return
        programs = {"old": (self.old_command, self.root / "usr/lib"), "new": (COMMAND, COMMAND.parent)}
        if state == "old":
            server.run("createdb", "--owner=alice", "mixed")
        with server.connect("mixed") as db:
            db.execute("CREATE EXTENSION IF NOT EXISTS xmlsync; GRANT USAGE ON SCHEMA xmlsync TO alice")
            if state == "new":
                db.execute("ALTER EXTENSION xmlsync UPDATE")
            db.execute("SET ROLE alice")
            for path in MIXTURES[state]:
                *relays, client = (programs[age] for age in path.split())
                with self.subTest(server=state, path=path):
                    Mixture(server, db, relays, client, self.program).use()

    def upgrade(self, commit, version):
        if not has_commit(commit):
            self.skipTest(f"the git history is not available, or lacks the commit {commit}")
        self.build(commit)
        server = self.enterContext(Server(self.root))
        self.write(server, self.old_command)
        self.assertEqual(self.version, version)
        self.mix(server, "old")

        self.switch_to_today(server)
        self.check_state(server)
        self.mix(server, "not updated")
        with server.connect("app") as db:
            db.execute("ALTER EXTENSION xmlsync UPDATE")
        self.after_update(server)
        server.run("pg_dump", "--format=custom", "--file", self.folder / "dump", "app")
        self.check(server)
        self.mix(server, "new")

        # Under the same name, since a client asks for a lost verdict only in the database that it sent the commit to.
        server.run("dropdb", "--force", "app")
        server.run("createdb", "--owner=alice", "app")
        server.run("pg_restore", "--exit-on-error", "--dbname=app", self.folder / "dump")
        self.check(server)


for commit, version in RELEASES[-int(os.environ.get("XMLSYNC_RELEASES", len(RELEASES))):]:
    setattr(Upgrade, f"test_from_{version}_at_{commit[:7]}",
            lambda self, release=(commit, version): self.upgrade(*release))
