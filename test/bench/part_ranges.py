"""Ranges of numbers: against a lookup, against a scan, and as bounding boxes that a client has cached."""
import itertools
import json
import random
import statistics

from audience import Audience
from measure import compare, comparison_of, expect, interleave, progress, timed
from postgres import Database, Script
from results import Ratios, Targets

COMMIT = "SELECT ts, applied::text FROM xmlsync.commit_request('map', %s::xml, cached => %s::jsonb)"
COUNT = "SELECT value FROM xmlsync.evaluate('map', 'count(/osm/node[{}])')"


class Map:
    """Nodes with a place and some tags, and ways through them, in the manner of OpenStreetMap."""

    def __init__(self, database, nodes):
        self.database, self.chance = database, random.Random(1)
        self.places = [(self.chance.random(), self.chance.random()) for _ in range(nodes)]
        ways = (f'<way id="{n}">' + "".join(f'<nd ref="{5000000000 + n + k}"/>' for k in range(5)) + "</way>"
                for n in range(0, nodes, 10))
        content = f"<osm>{''.join(self.node(n, *place) for n, place in enumerate(self.places))}{''.join(ways)}</osm>"
        self.size, self.ts = len(content), database.put("map", content.encode())

    @staticmethod
    def node(number, north, east):
        tags = '<tag k="amenity" v="bench"/>' * (number % 3 == 0)
        return (f'<node id="{5000000000 + number}" lat="{52 + north:.7f}" lon="{13 + east:.7f}" version="1" '
                f'timestamp="2026-01-{1 + number % 28:02}T10:00:00Z" uid="{number % 977}">{tags}</node>')


class Box:
    """A square in the middle of a map that holds about so many nodes."""

    def __init__(self, world, nodes):
        self.world, self.side = world, (nodes / len(world.places)) ** 0.5
        low, high = 0.5 - self.side / 2, 0.5 + self.side / 2
        self.query = (f"/osm/node[@lat > {52 + low:.5f} and @lat < {52 + high:.5f} "
                      f"and @lon > {13 + low:.5f} and @lon < {13 + high:.5f}]")
        distances = [max(abs(north - 0.5), abs(east - 0.5)) / self.side for north, east in world.places]
        self.inside = [number for number, distance in enumerate(distances) if distance < 0.45]
        self.outside = [number for number, distance in enumerate(distances) if distance > 0.55]

    def _latitude(self):
        return 0.5 + self.side * self.world.chance.uniform(-0.4, 0.4)

    @staticmethod
    def _move(number, north):
        return f'<replace sel="/osm/node[@id={5000000000 + number}]/@lat">{52 + north:.7f}</replace>'

    def move_outside(self):
        return self._move(self.world.chance.choice(self.outside), 1 + self.world.chance.random())

    def move_inside(self):
        return self._move(self.world.chance.choice(self.inside), self._latitude())

    def add_inside(self):
        return f'<add sel="/osm">{Map.node(-1, self._latitude(), 0.5)}</add>'


def run(plan):
    with Database() as database:
        world = Map(database, plan.many)
        database.run("ANALYZE")
        yield _queries(plan, world)
        yield _boxes(plan, world)


def _queries(plan, world):
    progress("ranges: queries")
    database, nodes = world.database, len(world.places)
    table = Targets("Ranges", f"The document is a map of {world.size / 1e6:.0f} MB with {nodes:,} nodes. The narrow "
                    "range holds one of them. The scan is the same query with a term that the index cannot serve.")
    lookup = Script(database, COUNT.format("@id = ' || 5000000000 + :k || '"), k=range(nodes))
    narrow = Script(database, COUNT.format("@id > ' || 4999999999 + :k || ' and @id <= ' || 5000000000 + :k || '"),
                    k=range(nodes))
    expect("a narrow range", narrow.once(k=7), "1")
    table.add("a narrow range / a lookup", compare(plan, narrow, lookup), 3)
    for share in 0.01, 0.1, 0.5, 1:
        wide, scan = (Script(database, COUNT.format(f"@lat < {52 + share}{term}")) for term in ("", " or false()"))
        expect("a wide range", wide.once(), scan.once())
        table.add(f"a range that holds {share:.0%} of the nodes / a scan", compare(plan, wide, scan), 1.5)
    return table


def _boxes(plan, world):
    table = Ratios("A cached bounding box", "A commit changes one node of the same map. It lists the box as cached, "
                   "and gets its diff; or the box is subscribed to, and the time includes the checker's pass. Each is "
                   "compared with the same commit without the box.")
    for nodes in 30, len(world.places) // 30:
        progress(f"ranges: a box of {nodes:,} nodes")
        box = Box(world, nodes)
        edits = {"a move outside": box.move_outside, "a move inside": box.move_inside, "a new node in": box.add_inside}
        for what, edit in edits.items():
            table.add(f"{what} a box of {nodes:,}, cached", _against_none(
                plan, lambda query: _commit(world, edit(), query, stale=edit != box.move_outside), box.query))
        audience = Audience(world.database, "xmlsync.subscribe_xpath(client, 'map', a)", {0: (box.query, None)})
        for what, edit in itertools.islice(edits.items(), 2):
            hits = set() if edit == box.move_outside else {0}
            table.add(f"{what} a box of {nodes:,}, subscribed to", comparison_of(
                [audience.turn(lambda: _commit(world, edit()), hits).total for _ in range(5 * plan.rounds)],
                [_commit(world, box.move_outside()) for _ in range(5 * plan.rounds)]))
        world.database.run("SELECT xmlsync.drop_client('client0'); DROP TABLE spec")
    return table


def _against_none(plan, commit, query):
    def sampler(cached):
        return lambda: statistics.median(commit(cached) for _ in range(5))

    return comparison_of(*interleave({"box": sampler(query), "none": sampler(None)}, plan.rounds).values())


def _commit(world, operation, cached=None, stale=False):
    """Returns the seconds of one commit, which must bring a diff if and only if the cached query has changed."""
    entries = json.dumps([{"xpath": cached, "ts": world.ts}] if cached else [])
    seconds, rows = timed(world.database.run, COMMIT, f"<patch>{operation}</patch>", entries)
    (world.ts, diff), = rows
    if cached:
        expect("whether the box has changed", 'lat="' in diff or "<put" in diff, stale)
    return seconds
