"""The ratios that the extension is held to, against the xml type, plain rows and itself."""
import workload
from auction import generate
from measure import Comparison, Failure, compare, compare_samples, expect, progress
from postgres import Database
from results import Targets
from systems import WRITERS, Rows, StockXml, Xmlsync, person_path, upload

SMALLEST = 10  # MB; below that, fixed costs decide the ratios
SLOW_ROUNDS = 3


def run(plan):
    for size in [size for size in plan.sizes if size >= SMALLEST] or plan.sizes[-1:]:
        with Database() as database:
            table = _measure(plan, database, size)
        yield table


def _measure(plan, database, size):
    table = Targets(f"Targets at {size:g} MB",
                    "A transaction reads a value, then commits a new one with that read validated. On rows it reads, "
                    f"then updates and logs. With {WRITERS} writers, the time is that between two commits. "
                    "A result is the median of the rounds' ratios.")

    def add(what, limit, subject, baseline, clients=1):
        progress(f"targets, {size:g} MB: {what}")
        table.add(what, compare(plan, subject, baseline, clients), limit)

    progress(f"targets, {size:g} MB: load")
    auction, tenth = generate(size), generate(size / 10)
    upload(database, auction)
    ours, stock, rows = Xmlsync(database, auction.people), StockXml(database, auction.people), Rows(database, auction)
    table.add("load / xml type", compare_samples(ours.load, stock.load, SLOW_ROUNDS), 0.8)
    stored, file = ours.stored(), len(auction.content)
    table.add("stored with indexes / the file", Comparison(stored, file, stored / file), 1, "bytes")

    loaded = database.value("SELECT xmlsync.current_ts('site')")
    database.put("tenth", tenth.content)
    smaller = Xmlsync(database, tenth.people, "'tenth'")
    database.run("ANALYZE")
    for system in ours, stock, rows:
        workload.check_reads(system, auction)
    workload.check_reads(smaller, tenth)
    for k in 0, auction.people // 2, auction.people - 1:
        expect("a lookup by text", ours.lookup_by_text.once(k=k), auction.names[k])

    add("descendant scan / xpath() on the xml type", 0.01, ours.scan, stock.scan)
    add("lookup by attribute / primary-key read", 1.6, ours.lookup, rows.lookup)
    add("lookup by leaf text / primary-key read", 1.7, ours.lookup_by_text, rows.lookup)
    add("transaction / row transaction", 1.5, ours.transaction, rows.transaction)
    add(f"the same, {WRITERS} writers on one document", 2.3, ours.transaction, rows.transaction, WRITERS)
    add("transaction / one at a tenth of the size", 1.3, ours.transaction, smaller.transaction)

    commits = _commits(database, loaded)
    if commits < 0.8 * ours.transaction.runs:
        raise Failure(f"only {commits} of {ours.transaction.runs} transactions committed")
    ours.edit.repeat(max(1, plan.many // 20 - commits))
    add(f"status check across {_commits(database, loaded):,} unrelated commits / lookup", 2,
        ours.status_check(person_path("/name/text()"), loaded, stale=False), ours.lookup)

    table.add_absolute("WAL for a small commit", workload.wal_per_edit(ours, auction), 1500, "bytes")
    workload.check_writes(ours, auction)
    return table


def _commits(database, since):
    return database.value("SELECT count(*) FROM xmlsync.history WHERE document = 'site' AND ts > %s", since)
