"""The four systems side by side, at each size."""
import contextlib
import statistics

import basex
import workload
from auction import generate
from measure import interleave, progress, sampler, timed
from postgres import Database
from results import Figure, Table
from systems import SCAN, WRITERS, BaseX, Rows, StockXml, Xmlsync, upload

CONCURRENT = f"{WRITERS} writers"
# A column, its operation, and the number of clients. The order matters: BaseX scans only once it has been written to.
OPERATIONS = [("lookup by id", "lookup", 1), ("scan as loaded", "scan", 1), ("one edit", "edit", 1),
              (CONCURRENT, "edit", WRITERS), ("an insert", "insert", 1), ("scan", "scan", 1)]
COLUMNS = ["load", "stored", "lookup by id", "scan", "scan as loaded", "one edit", "WAL an edit", "an insert",
           CONCURRENT]
LOAD_ROUNDS = 3
PATIENCE = 3  # seconds of one system's time on one operation, after which it gets no further round


def run(plan):
    with basex.Server() as server:
        _warm_up_jvm(plan, server)
        for size in plan.sizes:
            progress(f"peers, {size:g} MB: generating")
            auction = generate(size)
            with Database() as database, contextlib.closing(BaseX(server, auction)) as peer:
                upload(database, auction)
                systems = [Xmlsync(database, auction.people), StockXml(database, auction.people), peer,
                           Rows(database, auction)]
                figures = _measure(plan, database, auction, systems)
            yield _tabulate(auction, server, systems, figures)


def _warm_up_jvm(plan, server):
    """A lookup is ten times as slow until the JVM has compiled it, which takes some 20,000 of them."""
    progress("peers: warming up BaseX")
    with contextlib.closing(BaseX(server, generate(1))) as peer:
        for _ in range(LOAD_ROUNDS):
            peer.load()
        for query, count in (peer.edit, 3000), (peer.insert, 1000), (peer.scan, 300), (peer.lookup, 30000):
            query.repeat(round(count * plan.warm_up))


def _measure(plan, database, auction, systems):
    """Returns figures by column and then by system."""
    def having(attribute):
        return [system for system in systems if hasattr(system, attribute)]

    def step(name):
        progress(f"peers, {auction.megabytes:g} MB: {name}")

    step("load")
    loads = interleave({system.name: system.load for system in having("load")}, LOAD_ROUNDS)
    figures = {"load": _medians(loads),
               "stored": {system.name: Figure(system.stored(), "bytes") for system in having("stored")}}
    database.run("ANALYZE")
    for system in systems:
        workload.check_reads(system, auction)

    for column, operation, clients in OPERATIONS:
        step(column)
        samplers = {system.name: sampler(plan, getattr(system, operation), clients) for system in having(operation)}
        if clients == 1:
            _rehearse(samplers[BaseX.name], seconds=plan.warm_up)
        medians = _medians(interleave(samplers, plan.rounds, PATIENCE))
        if clients > 1:
            medians = {name: Figure(1 / figure.value, "per second") for name, figure in medians.items()}
        figures[column] = medians

    step("WAL, and checking the writes")
    figures["WAL an edit"] = {system.name: Figure(workload.wal_per_edit(system, auction), "bytes")
                              for system in having("database")}
    for system in systems:
        workload.check_writes(system, auction)
    return figures


def _rehearse(sample, seconds):
    while seconds > 0:
        seconds -= timed(sample)[0]


def _medians(samples):
    return {name: Figure(statistics.median(seconds), "seconds") for name, seconds in samples.items()}


def _tabulate(auction, server, systems, figures):
    table = Table(f"Side by side at {auction.megabytes:g} MB",
                  f"The file has {len(auction.content):,} bytes. BaseX {server.version} runs with UPDINDEX and does "
                  "not sync its writes to disk; the others do. Plain rows are the floor, and hold only the values "
                  f"that are read and written. The scan is `{SCAN}`, after the writes. As loaded, BaseX answers it "
                  "from statistics, which an update invalidates.", ["", *COLUMNS])
    table.rows = [[system.name, *(figures[column].get(system.name) for column in COLUMNS)] for system in systems]
    for peer in StockXml.name, BaseX.name:
        wins = [f"{column} ({figures[column][peer]} against {figures[column][Xmlsync.name]})" for column in COLUMNS
                if peer in figures[column] and _is_better(figures[column][peer], figures[column][Xmlsync.name])]
        if wins:
            table.peer_wins.append(f"{peer}, at {auction.megabytes:g} MB: {'; '.join(wins)}.")
    return table


def _is_better(figure, other):
    return figure.value > other.value if figure.unit == "per second" else figure.value < other.value
