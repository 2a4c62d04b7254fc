"""Many commits on one node, while an old snapshot keeps PostgreSQL from removing any dead row."""
import statistics

from auction import generate
from measure import expect, progress, sampler
from postgres import Database
from results import Figure, Table
from systems import POINTS_PATH, Xmlsync, person_path

BATCHES = 100
REPORTED = 1, 10, 25, 50, 75, 100
TIME_LIMIT = 90  # seconds of committing
READ = """SELECT value FROM xmlsync.evaluate('site', '//person[@id="person0"]/profile/points')"""


def run(plan):
    batch = plan.many // BATCHES
    table = Table("One node under an old snapshot",
                  "Another connection holds a repeatable-read snapshot from before the first commit. The commit time "
                  f"is that of the latest {batch:,}. Both status checks are for a read from before the first commit.",
                  ["commits", "commit", "lookup", "status check, another node", "status check, that node"])
    auction = generate(1)
    with Database() as database, database.connect() as holder:
        loaded = database.put("site", auction.content)
        database.run("ANALYZE")
        ours = Xmlsync(database, people=1)
        reads = [ours.lookup, ours.status_check(person_path("/name/text()"), loaded, stale=False),
                 ours.status_check(POINTS_PATH, loaded, stale=True)]

        def add_row(label, commit):
            progress(f"snapshot: {label}")
            # Outside the range of the random values, so that the old read is certainly stale.
            ours.edit.once(k=0, points=len(table.rows))
            expect("the newest value", database.value(READ), str(len(table.rows)))
            table.rows.append([label, Figure(commit, "seconds"), *(_latency(plan, read) for read in reads)])

        holder.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
        holder.execute(READ)
        spent = 0
        for number in range(1, BATCHES + 1):
            commit = ours.edit.repeat(batch)
            spent += commit * batch
            if spent > TIME_LIMIT and number < BATCHES:
                add_row(f"{number * batch:,}, stopped after {TIME_LIMIT} s", commit)
                table.missed.append(f"{table.title}: only {number * batch:,} of {plan.many:,} commits "
                                    f"fitted into {TIME_LIMIT} s.")
                break
            if number in REPORTED:
                add_row(f"{number * batch:,}", commit)
        expect("the value in the old snapshot", holder.execute(READ).fetchone()[0], str(auction.points[0]))

        holder.execute("COMMIT")
        database.run("VACUUM")
        add_row("snapshot closed, and vacuumed", ours.edit.repeat(batch))
    yield table


def _latency(plan, operation):
    sample = sampler(plan, operation)
    return Figure(statistics.median(sample() for _ in range(3)), "seconds")
