"""Merging an edited file: by the server, and by the client for a checkout."""
import os
import pathlib
import random
import resource
import tempfile

from measure import Comparison, expect, progress
from part_client import Client
from postgres import Database
from results import Figure, Table, Targets

PARAGRAPH_BYTES, TARGET = 330, 2
COLUMNS = ["`merge_document`", "`checkout`", "`checkin`", "`sync`"]


def run(plan):
    table = Table("Merging a file",
                  f"The document is a flat list of paragraphs of {PARAGRAPH_BYTES} bytes. Each side has removed, "
                  "edited or inserted one in a hundred. Each figure is from one run, and is processor time: the "
                  "server's for `merge_document`, and the command's for the others. `sync` fetches the other side's "
                  "changes, merges, commits and writes the file. The peak is that of the server's process, with the "
                  "shared buffers that it has touched.", ["size", *COLUMNS, "peak of `merge_document`"])
    times = {}
    for size in plan.sizes:
        progress(f"merge: {size:g} MB")
        base, theirs, mine, merged = _versions(size)
        seconds, peak = _by_server(base, theirs, mine, merged)
        times[size] = [seconds, *_by_client(base, theirs, mine, merged)]
        table.rows.append([f"{size:g} MB", *(Figure(each, "seconds") for each in times[size]), Figure(peak, "bytes")])
    yield table
    if len(plan.sizes) > 1:
        small, large = plan.sizes[-2:]
        targets = Targets("Growth of a merge", f"Time for each MB at {large:g} MB, against that at {small:g} MB.")
        for column, more, less in zip(COLUMNS, times[large], times[small]):
            targets.add(column, Comparison(more / large, less / small, more / large / (less / small)), TARGET)
        yield targets


def _versions(size):
    """Returns the base, the two sides, and their merge."""
    chooser = random.Random(1)
    versions = [["<text>\n"] for _ in range(4)]
    for number in range(int(size * 1e6 / PARAGRAPH_BYTES)):
        old = f"<p>{chooser.randbytes(PARAGRAPH_BYTES * 3 // 7 - 3).hex(' ', 3)}</p>\n"
        new = chooser.choice(["", old.replace("<p>", "<p>edited "), f"{old}<p>new {number}</p>\n"])
        editor = {10: 1, 60: 2}.get(number % 100)
        for index, version in enumerate(versions):
            version.append(new if editor and index in (editor, 3) else old)
    return [f"{''.join(version)}</text>".encode() for version in versions]


def _by_server(base, theirs, mine, merged):
    with Database() as database:
        ts = database.put("text", base)
        database.put("text", theirs)
        with database.connect() as session:
            process = pathlib.Path(f"/proc/{session.info.backend_pid}")
            session.execute("SELECT xmlsync.merge_document('text', %b::bytea, %s::bigint)", [mine, ts])
            ticks = sum(map(int, (process / "stat").read_text().rpartition(")")[2].split()[11:13]))
            peak = (process / "status").read_text().partition("VmHWM:")[2].split()[0]
        expect("the merged document", database.value("SELECT xmlsync.get_document('text')::text").encode(), merged)
    return max(ticks, 1) / os.sysconf("SC_CLK_TCK"), int(peak) * 1024


def _seconds(client, *words):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    client(*words)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _by_client(base, theirs, mine, merged):
    with Database() as database, tempfile.TemporaryDirectory() as folder:
        client, file = Client(f"dbname={database.name}", folder), pathlib.Path(folder, "text.xml")
        database.put("text", base)
        checkout = _seconds(client, "checkout", "text", file)
        database.put("text", theirs)
        file.write_bytes(mine)
        times = [checkout, _seconds(client, "checkin", file), _seconds(client, "sync")]
        expect("the merged file", file.read_bytes(), merged + b"\n")
    return times
