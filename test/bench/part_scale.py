"""Costs that must not grow with the number of siblings, the size of a cached answer, or the number of documents."""
import json

from lxml import etree

from auction import generate
from measure import compare, compare_samples, expect, progress, timed
from postgres import Database, Script
from results import Targets
from systems import Xmlsync

FEW_SIBLINGS = 100
INSERTS = 50  # in one sample; they are then removed, so that a short list stays short
POSITIONAL_READS = 1000
SMALL_DOCUMENT = (b'<site><people><person id="person0"><name>Ada</name>'
                  b"<profile><points>100</points></profile></person></people></site>")


def run(plan):
    table = Targets("Scale", "Each line compares xmlsync with itself. The single small document has a database "
                             "of its own; among the many, each operation picks one at random. A result is the "
                             "median of the rounds' ratios, and so may differ from the ratio of the two medians.")
    for measure in _siblings, _positions, _cached_answer, _many_documents:
        with Database() as database:
            measure(plan, database, table)
    yield table


def _siblings(plan, database, table):
    progress(f"scale: {plan.many:,} siblings")
    for count in plan.many, FEW_SIBLINGS:
        entries = "".join(f'<entry id="e{number}">{number}</entry>' for number in range(count))
        database.put(f"list{count}", f"<list>{entries}</list>".encode())
    database.run("ANALYZE")

    def inserts(count, place):
        document = f"list{count}"
        script = Script(database, f"""SELECT ts FROM xmlsync.commit_request('{document}', xmlelement(name patch,
            xmlelement(name add, xmlattributes({place}), xmlelement(name entry, xmlattributes('new' AS kind)))))
            WHERE committed""", k=range(count))

        def sample():
            seconds = script.repeat(INSERTS)
            expect("the number of siblings", database.evaluate(document, "count(/list/*)"), [str(count + INSERTS)])
            database.commit(document, """<remove sel="/list/entry[@kind='new']" all="true"/>""")
            return seconds

        return sample

    for what, place in (("insert among", """'/list/entry[@id="e' || :k || '"]' AS sel, 'after' AS pos"""),
                        ("append to", "'/list' AS sel")):
        table.add(f"{what} {plan.many:,} siblings / {FEW_SIBLINGS}",
                  compare_samples(inserts(plan.many, place), inserts(FEW_SIBLINGS, place), 3 * plan.rounds), 1.5)


def _positions(plan, database, table):
    """A new first sibling makes every read stale, so each is evaluated in both versions."""
    progress(f"scale: positions among {plan.many:,} siblings")
    items = "".join(f"<item>{number}</item>" for number in range(plan.many))
    loaded = database.put("list", f"<r>{items}</r>".encode())
    database.commit("list", '<add sel="/r" pos="prepend"><item/></add>')
    database.run("ANALYZE")

    def check(positions):
        reads = json.dumps([{"xpath": f"/r/item[{position}]", "ts": loaded} for position in positions])

        def sample():
            seconds, stale = timed(database.value,
                                   "SELECT cardinality(stale) FROM xmlsync.status_check('list', %s::jsonb)", reads)
            expect("the number of stale reads", stale, len(positions))
            return seconds

        return sample

    spread = range(plan.many, 0, -(plan.many // POSITIONAL_READS))
    among_few = [1 + number % FEW_SIBLINGS for number in range(POSITIONAL_READS)]
    table.add(f"{POSITIONAL_READS:,} reads by position among {plan.many:,} siblings / the first {FEW_SIBLINGS}",
              compare_samples(check(spread), check(among_few), plan.rounds), 10)


def _cached_answer(plan, database, table):
    progress(f"scale: a cached answer of {plan.answer_size:g} MB")
    auction = generate(plan.answer_size)
    loaded = database.put("site", auction.content)
    database.run("ANALYZE")
    ours = Xmlsync(database, auction.people)
    ours.edit.once(k=auction.people // 2, points=7)
    # The same content as one node, and as thousands.
    for xpath in "/site", "/site/*/*":
        difference = ours.status_check(f"'{xpath}'", loaded, stale=True)
        expect(f"the difference for {xpath}", etree.fromstring(difference.once()).xpath("//text()"), ["7"])
        table.add(f"difference for one value in `{xpath}`, {plan.answer_size:g} MB / lookup",
                  compare(plan, difference, ours.lookup), 5)


def _many_documents(plan, database, table):
    progress(f"scale: {plan.many:,} documents")
    with Database() as other:
        many, one = _fill(database, plan.many), _fill(other, 1)
        for what in "lookup", "transaction":
            table.add(f"{what} with {plan.many:,} small documents / with one",
                      compare(plan, getattr(many, what), getattr(one, what)), 1.3)


def _fill(database, count):
    for first in range(0, count, 1000):
        database.run("SELECT count(xmlsync.put_document('d' || n, %b::bytea)) FROM generate_series(%s::int, %s::int) n",
                     SMALL_DOCUMENT, first, min(first + 1000, count) - 1)
    database.run("VACUUM ANALYZE")
    ours = Xmlsync(database, people=1, document="('d' || :d)", d=range(count))
    expect("a lookup in the last document", ours.lookup.once(k=0, d=count - 1), "100")
    return ours
