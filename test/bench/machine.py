"""Describes the hardware and the software of a run."""
import datetime
import os
import pathlib
import platform
import re
import subprocess

from lxml import etree

from postgres import Database

SETTINGS = "fsync", "synchronous_commit", "wal_sync_method", "shared_buffers", "default_toast_compression"


def _output(*command):
    try:
        return subprocess.run(command, text=True, capture_output=True, check=True,
                              env={**os.environ, "LC_ALL": "C"}).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return ""


def _first(pattern, text):
    match = re.search(pattern, text, re.MULTILINE)
    return match[1] if match else "unknown"


def describe():
    with Database() as database:
        server = database.value("SHOW server_version")
        settings = ", ".join(f"{name} = {database.value(f'SHOW {name}')}" for name in SETTINGS)
        version = database.value("SELECT extversion FROM pg_extension WHERE extname = 'xmlsync'")
        folder = database.value("SHOW data_directory")
    cpu = _output("lscpu")
    commit = _output("git", "-C", str(pathlib.Path(__file__).parent), "describe", "--always", "--dirty")
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2 ** 30
    return {
        "Date": datetime.date.today().isoformat(),
        "Processor": f"{_first(r'^Model name: +(.*)', cpu)}, {len(os.sched_getaffinity(0))} cores"
                     + (", virtual" if "Hypervisor vendor" in cpu else ""),
        "Memory": f"{memory:.0f} GiB",
        "File system": _first(r"\n(.+)", _output("df", "--output=fstype", folder)),
        "System": f"{platform.freedesktop_os_release()['PRETTY_NAME']}, {platform.machine()}",
        "xmlsync": f"{version} ({commit})" if commit else version,
        "PostgreSQL": f"{server}; {settings}",
        "libxml2": ".".join(map(str, etree.LIBXML_VERSION)),
        "Java, for BaseX": _first(r"(.+)", _output("java", "--version")),
    }
