"""XPathMark's kinds of query against libxml2, with and without the time for parsing."""
import contextlib
import statistics

import psycopg

from auction import generate
from libxml import Evaluator, TooSlow
from measure import expect, progress, timed
from postgres import Database
from queries import QUERIES
from results import Figure, Table

PREFERRED_SIZE = 10  # MB
CHECK_SIZE = 0.3  # MB, at which libxml2 finishes every query
ROUNDS = 3
FAR_SLOWER = 10


def run(plan):
    size = max((size for size in plan.sizes if size <= PREFERRED_SIZE), default=plan.sizes[0])
    limit = max(1, size / 5)
    table = Table(f"XPath at {size:g} MB",
                  "xmlsync reads its stored document and makes a row for each node, with id, value and serialisation. "
                  "libxml2 only counts the nodes. The target is to be no slower than its parse plus evaluation. "
                  f"Answers are compared wherever both finish, and all of them at {CHECK_SIZE:g} MB.",
                  ["query", "rows", "xmlsync", "libxml2 with parse", "libxml2 on a DOM", "ratio with parse",
                   "ratio on a DOM", "target"])
    content, small = generate(size).content, generate(CHECK_SIZE).content
    with Database() as database:
        database.put("site", content)
        database.put("small", small)
        database.run("ANALYZE")
        database.run(f"SET statement_timeout = {round(3000 * limit)}")
        for name, xpath in QUERIES.items():
            progress(f"xpath, {size:g} MB: {name}")
            with contextlib.closing(Evaluator(small, xpath, limit)) as libxml:
                libxml.parse()
                expect(xpath, database.evaluate("small", xpath), libxml.answer())
            with contextlib.closing(Evaluator(content, xpath, limit)) as libxml:
                _add_row(table, name, *_measure(database, libxml, xpath, limit))

    slower = [row[0] for row in table.rows if row[6] and row[6].value > 1 and row[6].bound != "less than"]
    if slower:
        table.peer_wins.append(f"libxml2 on a DOM that is already in memory, at {size:g} MB: {len(slower)} of "
                               f"{len(QUERIES)} queries, those with a ratio on a DOM above 1.")
    yield table
    yield _means(table, size)


def _means(queries, size):
    """Where libxml2 was stopped, its time is a lower bound, so a mean with those queries is an upper bound."""
    table = Table(f"XPath at {size:g} MB, on the whole",
                  "The geometric mean of the ratios on a DOM above. A query in which libxml2 was stopped counts with "
                  "the time at which it was. The second line leaves those out, and the third also those in which "
                  f"libxml2 takes over {FAR_SLOWER} times as long, since a few of them could carry the mean.",
                  ["queries", "how many", "ratio on a DOM", "at most", "target"])
    times = [(row[2], row[4]) for row in queries.rows]
    finished = [(ours, theirs) for ours, theirs in times if not theirs.bound]
    comparable = [(ours, theirs) for ours, theirs in finished if theirs.value <= FAR_SLOWER * ours.value]
    limit = Figure(1, "ratio")
    for name, pairs in (("all", times), ("that libxml2 finishes", finished),
                        ("without those far slower in libxml2", comparable)):
        if any(ours.bound for ours, _ in pairs):
            table.missed.append(f"{table.title}: xmlsync was stopped in a query, so there is no mean.")
            break
        mean = Figure(statistics.geometric_mean(ours.value / theirs.value for ours, theirs in pairs), "ratio",
                      "less than" if any(theirs.bound for _, theirs in pairs) else "")
        verdict = [limit, table.verdict(f"the mean of {name}", mean, limit)] if pairs is times else [None, None]
        table.rows.append([name, str(len(pairs)), mean, *verdict])
    return table


def _measure(database, libxml, xpath, limit):
    """Returns the number of rows, then figures for xmlsync, libxml2 with its parse, and libxml2 without."""
    ours, parses, evaluations = [], [], []
    rows, our_bound, their_bound = None, "", ""
    for _ in range(ROUNDS):
        if not our_bound:
            try:
                seconds, rows = timed(database.value, "SELECT count(*) FROM xmlsync.evaluate('site', %s)", xpath)
                ours.append(seconds)
            except psycopg.errors.QueryCanceled:
                ours, our_bound = [3 * limit], "more than"
        if not their_bound:
            parses.append(libxml.parse())
            try:
                evaluations.append(libxml.evaluate())
            except TooSlow:
                evaluations, their_bound = [limit], "more than"
    if not our_bound and not their_bound:
        expect(xpath, database.evaluate("site", xpath), libxml.answer())
    evaluation = statistics.median(evaluations)
    return (rows, Figure(statistics.median(ours), "seconds", our_bound),
            Figure(statistics.median(parses) + evaluation, "seconds", their_bound),
            Figure(evaluation, "seconds", their_bound))


def _ratio(ours, theirs):
    if ours.bound and theirs.bound:
        return None
    return Figure(ours.value / theirs.value, "ratio", ours.bound or theirs.bound and "less than")


def _add_row(table, name, rows, ours, with_parse, on_dom):
    if with_parse.bound and ours.value > with_parse.value:
        verdict = "unknown"
        table.missed.append(f"{table.title}: {name} takes {ours}, and libxml2 was stopped before that.")
    else:
        verdict = table.verdict(name, ours, with_parse)
    table.rows.append([name, None if rows is None else f"{rows:,}", ours, with_parse, on_dom,
                       _ratio(ours, with_parse), _ratio(ours, on_dom), verdict])
