"""Random maps in the manner of OpenStreetMap, edits to them, and queries with ranges."""


def _place(rng):
    return f"{rng.uniform(-2, 8):.{rng.choice([0, 1, 7])}f}"


def node(rng, number):
    tag = rng.choice(["", f"<ele>{rng.randrange(30)}</ele>", '<tag k="shop"/>'])
    return f'<node id="{5000000000 + number}" lat="{_place(rng)}" lon="{_place(rng)}">{tag}</node>'


def document(rng, nodes):
    return f"<osm>{''.join(node(rng, number) for number in range(nodes))}</osm>"


def patch(rng, nodes):
    """Returns a patch that applies as long as the map has at least half of so many nodes."""
    target = f"/osm/node[{rng.randint(1, nodes // 2)}]"
    return "<patch>{}</patch>".format(rng.choice([
        *[f'<replace sel="{target}/@{name}">{_place(rng)}</replace>' for name in ("lat", "lat", "lon")],
        f'<add sel="{target}"><ele>{rng.randrange(30)}</ele></add>',
        f'<add sel="{target}"><tag k="{rng.choice(["shop", "bench"])}"/></add>',
        f'<add sel="{target}" pos="after">{node(rng, rng.randrange(nodes))}</add>',
        f'<remove sel="{target}"/>',
    ]))


def query(rng, nodes):
    def between(name, width):
        low = rng.randint(-3, 7)
        return f"{name} {rng.choice(['>', '>='])} {low} and {name} {rng.choice(['<', '<='])} {low + width}"

    box = f"{between('@lat', 4)} and {between('@lon', 4)}"
    return rng.choice([
        f"/osm/node[{box}]", f"//node[{box}]/@id", f"count(//node[{box}])", f"//node[tag/@k = 'shop' and {box}]",
        f"//node[{between('@lat', 1)}][1]", f"sum(//node[{between('@lon', 1)}]/ele)", f"//node[ele[{between('.', 3)}]]",
        f"//node[{between('ele', 2)}]/@lat", f"//node[@lat > /osm/node[1]/@lat + 6 or @lon < {rng.randint(-2, 0)}]",
        f"//node[@id = {5000000000 + rng.randrange(nodes // 2)}]", f"//node[@lat = '{rng.randint(0, 7)}']/@id",
        "count(//tag[@k = 'bench'])", "count(/osm//ele)",
    ])
