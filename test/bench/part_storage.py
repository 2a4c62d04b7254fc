"""The room that documents take, and the time to load them, from prose to dense data."""
import random
import types

from auction import generate
from measure import Comparison, compare_samples, progress
from postgres import Database
from results import Targets
from systems import StockXml, Xmlsync, upload

LARGEST = 10  # MB; the part "targets" has the auction at other sizes
ROUNDS = 3
MAP_POINTS = 6400  # in one MB
TAGS = {"highway": "residential", "building": "yes", "amenity": "bench", "source": "survey", "natural": "tree"}


def street_map(megabytes):
    """Returns a map in the manner of OpenStreetMap's files: nearly all of it is short attributes."""
    chance, lines, number = random.Random(1), [], 25000000
    for n in range(round(MAP_POINTS * megabytes)):
        if n % 5 == 0:
            user, changeset = chance.randrange(300), chance.randrange(10 ** 8)
            day = f"{chance.randint(2010, 2024)}-{chance.randint(1, 12):02}-{chance.randint(1, 28):02}"
        number += chance.randint(1, 50)
        key = chance.choice(list(TAGS))
        lines.append(f' <node id="{number}" version="{chance.randint(1, 5)}" changeset="{changeset}"'
                     f' timestamp="{day}T12:{chance.randrange(60):02}:00Z" user="mapper{user}" uid="{user * 3571}"'
                     f' lat="{51.7 + chance.random() / 10:.7f}" lon="{8.7 + chance.random() / 10:.7f}"'
                     + ("/>" if n % 7 else f'><tag k="{key}" v="{TAGS[key]}"/></node>'))
    return types.SimpleNamespace(content="\n".join(["<osm>", *lines, "</osm>"]).encode(), people=1)


def run(plan):
    size = min(max(plan.sizes), LARGEST)
    table = Targets(f"Size and load at {size:g} MB",
                    "The auction is two thirds text. The map is nearly all short attributes, each of which has a "
                    "record in the value index; its limit on size only guards against getting worse. The size is "
                    "what the extension's tables and indexes grow by, with the room that they keep free for updates.")
    for name, document, most_stored in ("auction", generate(size), 1), ("map", street_map(size), 1.6):
        progress(f"storage: {name}")
        with Database() as database:
            upload(database, document)
            ours, stock = Xmlsync(database, document.people), StockXml(database, document.people)
            empty = ours.stored()
            table.add(f"{name}: load / xml type", compare_samples(ours.load, stock.load, ROUNDS), 0.8)
            stored, file = ours.stored() - empty, len(document.content)
            table.add(f"{name}: stored / the file", Comparison(stored, file, stored / file), most_stored, "bytes")
    yield table
