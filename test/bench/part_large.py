"""What large changes, long values and many names cost."""
import random
import re
import statistics

from auction import generate
from measure import Comparison, comparison_of, expect, progress, timed
from postgres import Database
from results import Targets

STORE_SOURCES = "CREATE TABLE source (name text PRIMARY KEY, content text); " \
                "ALTER TABLE source ALTER content SET STORAGE EXTERNAL"
PUT = "SELECT xmlsync.put_document('d', content) FROM source WHERE name = '{}'".format
COMMIT = "SELECT 1 / committed::int FROM source, xmlsync.commit_patch('d', content) WHERE name = '{}'".format
NAMES = {"elements": "<n{0}/>", "attributes": '<e a{0}="1"/>', "processing instructions": "<?p{0}?>",
         "prefixes and URIs": '<p{0}:e xmlns:p{0}="urn:{0}"/>'}


def run(plan):
    yield _replacing(plan)
    yield _long_text(plan)
    yield _names(plan)


def _store(database, **sources):
    database.run(STORE_SOURCES)
    for name, content in sources.items():
        database.run("INSERT INTO source VALUES (%s, %s)", name, content)


def _cost(database, statement):
    """Returns the seconds and the bytes of WAL that a statement takes."""
    seconds = []
    wal = database.wal_bytes(lambda: seconds.append(timed(database.run, statement)[0]))
    return seconds[0], wal


def _replacing(plan):
    progress("replacing most of a document")
    table = Targets("Replacing most of a document",
                    f"Each change is made to an auction site of {plan.answer_size:g} MB that was just loaded, and is "
                    "compared with that load. No checkpoint lies between the two.")
    old = generate(plan.answer_size).content.decode()
    values = re.sub(r">([^<]+)<", lambda match: f">{match[1][::-1]}.<", re.sub(r"&\w+;", "", old))
    other = values.replace(' id="', ' id="new-')
    site = other[other.index("<site"):]
    ways = {"`put_document`, other elements": [PUT("other")], "`put_document`, other values": [PUT("values")],
            "`merge_document`, other elements": [
                COMMIT("small"), "SELECT 1 / committed::int FROM source, xmlsync.documents, "
                "xmlsync.merge_document('d', content, oldest_ts) WHERE name = 'other'"],
            "a patch that replaces the document element": [COMMIT("replace")],
            "a patch that removes its children": [COMMIT("remove")]}
    with Database() as database:
        _store(database, old=old, values=values, other=other, small='<patch><add sel="/site" type="@k">1</add></patch>',
               replace=f'<patch><replace sel="/site">{site}</replace></patch>',
               remove="<patch>" + '<remove sel="/site/*[1]"/>' * 4 + "</patch>")
        for what, statements in ways.items():
            loads, changes = [], []
            for _ in range(3):
                database.run("CHECKPOINT")
                loads.append(_cost(database, PUT("old")))
                changes.append([_cost(database, statement) for statement in statements][-1])
                database.run("SELECT xmlsync.drop_document('d')")
            measures = [("time", "seconds"), ("WAL", "bytes")]
            for (measure, unit), ours, theirs in zip(measures, zip(*changes), zip(*loads)):
                table.add(f"{what}: {measure} / load", comparison_of(ours, theirs), 3, unit)
    return table


def _long_text(plan):
    progress("edits to a long text")
    size = int(plan.answer_size * 1e6)
    table = Targets("Edits to a long text",
                    f"The document has one text node of {plan.answer_size:g} MB, of random hexadecimal words. Each "
                    "figure is the median WAL of five edits, without the first writes to pages after a checkpoint.")
    chance = random.Random(1)
    text = chance.randbytes(size // 2).hex(" ", 4)[:size]

    def changed():
        nonlocal text
        offset = chance.randrange(len(text))
        text = f"{text[:offset]}word{text[offset:]}"
        return offset

    with Database() as database:
        database.put("d", f"<r><p>{text}</p></r>".encode())
        edits = {
            "an element beside it": lambda: database.commit("d", '<add sel="/r/p/text()" pos="before"><b/></add>'),
            "a splice": lambda: database.commit("d", f'<splice sel="/r/p/text()" range="{changed()},0">word</splice>'),
            "a nearly equal value": lambda: (changed(),
                                             database.commit("d", f'<replace sel="/r/p/text()">{text}</replace>')),
            "`put_document`": lambda: (changed(), database.put("d", f"<r><p>{text}</p></r>".encode())),
        }
        for what, edit in edits.items():
            table.add_absolute(f"WAL for {what}", statistics.median(database.wal_bytes(edit) for _ in range(5)),
                               50e3, "bytes")
        expect("the edited text", database.evaluate("d", "string(/)") == [text], True)
    return table


def _names(plan):
    many = plan.many * 10 - 10
    table = Targets("Many distinct names",
                    f"The time for each name in a document with about {plan.many * 10:,}, against that in one with a "
                    "tenth as many. Linear time gives 1 but for the processor's caches, and quadratic time 10.")
    for kind, template in NAMES.items():
        progress(f"distinct names: {kind}")
        count = many // 2 if "URIs" in kind else many
        large, small = (_time_names(template, number, kind == "elements") for number in (count, count // 10))
        for what in large:
            table.add(f"{kind}: {what}", Comparison(large[what], small[what], large[what] / small[what]), 3)
    return table


def _time_names(template, count, in_every_way):
    content = "".join(map(template.format, range(count)))
    steps = {"load": PUT("names"), "read": "SELECT length(xmlsync.get_document('d')::text)"}
    if in_every_way:
        anew = "SELECT xmlsync.drop_document('d'), xmlsync.put_document('d', '<r/>'::text); {}".format
        steps |= {"save again": PUT("names"), "save over another": anew(PUT("names")), "patch": anew(COMMIT("patch"))}
    with Database() as database:
        _store(database, names=f"<r>{content}</r>", patch=f'<patch><add sel="/r"><r>{content}</r></add></patch>')
        seconds = {what: timed(database.run, statement)[0] / count for what, statement in steps.items()}
        expect("the number of nodes", database.evaluate("d", "count(//r[not(r)]/node())"), [str(count)])
    return seconds
