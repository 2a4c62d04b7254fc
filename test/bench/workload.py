"""Steps that work on any of the systems: checking its answers, and weighing its WAL."""
import random
import statistics

from auction import POINTS
from measure import expect
from systems import StockXml


def _some_people(system, auction, count):
    """The xml type takes seconds for each, and does the same work for all."""
    return random.sample(range(auction.people), 1 if isinstance(system, StockXml) else min(count, auction.people))


def _check_scan(system, auction):
    if hasattr(system, "scan"):
        expect(f"the scan in {system.name}", system.scan.once(), str(auction.keywords))


def check_reads(system, auction):
    """For a system that nothing has written to yet."""
    for k in _some_people(system, auction, 20):
        expect(f"a lookup in {system.name}", system.lookup.once(k=k), str(auction.points[k]))
    _check_scan(system, auction)


def check_writes(system, auction):
    """For a system that has been through its timed writes."""
    for k in _some_people(system, auction, 20):
        points = random.choice(POINTS)
        system.edit.once(k=k, points=points)
        expect(f"a lookup after an edit in {system.name}", system.lookup.once(k=k), str(points))
    expect(f"the number of inserted nodes in {system.name}", system.inserted(), system.insert.runs)
    _check_scan(system, auction)


def wal_per_edit(system, auction):
    people = _some_people(system, auction, 100)

    def edit_all():
        for k in people:
            system.edit.once(k=k, points=random.choice(POINTS))

    if isinstance(system, StockXml):
        return system.database.wal_bytes(edit_all)
    edit_all()  # The first change to a page after a checkpoint logs all of it.
    return statistics.median(system.database.wal_bytes(edit_all) for _ in range(3)) / len(people)
