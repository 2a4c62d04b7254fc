"""From the tarball, from the Debian packages and from a clone, the main job runs outside the checkout."""
import json
import os
import pathlib
import re
import shutil
import tarfile
import tempfile
import unittest

from installation import PG_CONFIG, TOOLS, TOP, has_commit, install, make
from server import connect, run


def field(package, name):
    return run("dpkg-deb", "--field", package, name).strip()


class Packages(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.tarball = TOP / make(TOP, "dist").strip()
        with connect() as db:
            cls.version = db.value("SELECT default_version FROM pg_available_extensions WHERE name = 'xmlsync'")
            cls.major = db.info.server_version // 10000

    def setUp(self):
        self.folder = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.root = self.folder / "root"

    def unpack(self):
        run("tar", "--extract", "--file", self.tarball, "--directory", self.folder)
        return self.folder / f"xmlsync-{self.version}"

    def check_main_job(self, tree):
        shutil.rmtree(tree)
        self.assertEqual(shutil.which("xmlsync", path=self.root / "usr/bin"), str(self.root / "usr/bin/xmlsync"))
        output = run(TOOLS / "with-server", "-f", self.root, TOP / "test/release/main-job", cwd=self.folder,
                     env={**os.environ, "PATH": f"{self.root}/usr/bin:{os.environ['PATH']}"})
        self.assertIn("The main job is done.", output)

    def test_meta_json_describes_the_tarball(self):
        tree = self.unpack()
        meta = json.loads((tree / "META.json").read_text())
        self.assertLessEqual({"abstract", "license", "maintainer", "meta-spec"}, meta.keys())
        self.assertEqual(f"{meta['name']}-{meta['version']}.tar.gz", self.tarball.name)
        extension = meta["provides"]["xmlsync"]
        self.assertEqual(extension["version"], self.version)
        self.assertTrue((tree / extension["file"]).is_file() and (tree / extension["docfile"]).is_file())
        with tarfile.open(self.tarball) as archive:
            self.assertEqual([name for name in archive.getnames() if re.search(r"/\.git/|/build/|\.so$", name)], [])

    def test_a_version_that_meta_json_lacks_is_refused(self):
        control = self.unpack() / "xmlsync.control"
        control.write_text(control.read_text().replace(self.version, "99.0.0"))
        with self.assertRaisesRegex(AssertionError, "version 99.0.0, and META.json has another"):
            make(control.parent, "dist")

    def test_tarball_is_reproducible(self):
        tree = self.unpack()
        (tree / "README.md").touch()
        (tree / "Makefile").chmod(0o600)
        for _ in "with nothing built", "beside an earlier one":
            self.assertTrue((tree / make(tree, "dist").strip()).read_bytes() == self.tarball.read_bytes())

    def test_tarball(self):
        tree = self.unpack()
        install(tree, self.root)
        self.check_main_job(tree)

    @unittest.skipUnless(has_commit("HEAD"), "this is not a git checkout")
    def test_clone(self):
        run("git", "clone", "--quiet", TOP.as_uri(), self.folder / "clone")
        install(self.folder / "clone", self.root)
        self.check_main_job(self.folder / "clone")

    @unittest.skipUnless(run(PG_CONFIG, "--bindir").startswith("/usr/lib/postgresql/"), "needs Debian's PostgreSQL")
    def test_debian_packages(self):
        tree = self.unpack()
        make(tree, "deb")
        server, client = packages = sorted(tree.glob("build/dist/*.deb"))
        self.assertEqual([(field(package, "Package"), field(package, "Version")) for package in packages],
                         [(f"postgresql-{self.major}-xmlsync", self.version), ("xmlsync-client", self.version)])

        needs = {package: {part.split()[0] for part in field(package, "Depends").split(",")} for package in packages}
        self.assertEqual(needs[server], {f"postgresql-{self.major}", "libc6", "libxml2", "libzstd1"})
        self.assertLessEqual({"libpq5", "libsqlite3-0", "libxml2"}, needs[client])
        self.assertEqual([name for name in needs[client] if re.match("postgresql|.*-dev$", name)], [])
        self.assertIn("Inst xmlsync-client", run("apt-get", "install", "--simulate", "--reinstall", *packages))

        for package in packages:
            run("dpkg-deb", "--extract", package, self.root)
        (unit,) = self.root.glob("**/systemd/system/xmlsync-relay.service")
        for path in re.findall(r"^(?:EnvironmentFile=|ExecStart=|Documentation=file:)/(\S+)", unit.read_text(), re.M):
            self.assertTrue((self.root / path).is_file(), path)
        self.check_main_job(tree)
