"""Runs the benchmark's parts and writes their results. Start it with `make bench`; see bench.mk."""
import argparse
import dataclasses
import json
import os
import pathlib
import signal
import sys

import chart
import machine
import part_browser
import part_client
import part_large
import part_merge
import part_peers
import part_ranges
import part_readers
import part_relay
import part_scale
import part_snapshot
import part_storage
import part_streams
import part_targets
import part_text
import part_wire
import part_xpath
import report
import subscription_parts
from measure import Failure, Plan, progress

ROOT = pathlib.Path(__file__).resolve().parents[2]
OUTPUT = ROOT / "build" / "bench"
PAGES = ROOT / "doc" / "benchmarks"
PARTS = {
    "peers": part_peers,
    "targets": part_targets,
    "storage": part_storage,
    "xpath": part_xpath,
    "ranges": part_ranges,
    "wire": part_wire,
    "text": part_text,
    "scale": part_scale,
    "merge": part_merge,
    "large": part_large,
    "snapshot": part_snapshot,
    "client": part_client,
    "relay": part_relay,
    **subscription_parts.PARTS,
    "streams": part_streams,
    "readers": part_readers,
    "browser": part_browser,
}


def parse_arguments():
    parser = argparse.ArgumentParser(prog="bench", description=__doc__)
    parser.add_argument("--sizes", nargs="+", type=float, default=[1, 10, 100], metavar="MB")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--quick", action="store_true", help="short samples and small counts")
    parser.add_argument("--record", action="store_true", help="also write the figures and the chart into doc/")
    arguments = parser.parse_args()
    if "XMLSYNC_PGDATA" not in os.environ:
        parser.error("it needs a throwaway server: use make bench")
    if not all(1 <= size <= 500 for size in arguments.sizes):
        parser.error("sizes are from 1 to 500 MB")
    if arguments.record and arguments.quick:
        parser.error("figures are recorded only at full length")
    return arguments


def main():
    arguments = parse_arguments()
    plan = Plan(sorted(set(arguments.sizes)))
    if arguments.quick:
        plan = dataclasses.replace(plan, rounds=3, sample=0.05, warm_up=0.05, many=2000, answer_size=1)
    for name in arguments.parts if arguments.record else []:
        report.page_of(PAGES, name)  # Without its markers, fail now and not after the run.
    description = machine.describe()
    OUTPUT.mkdir(parents=True, exist_ok=True)

    tables = {name: [] for name in PARTS if name in arguments.parts}
    for name, own in tables.items():
        for table in PARTS[name].run(plan):
            own.append(table)
            print(f"\n{report.section(table)}", flush=True)
        if name == "peers":
            (PAGES / "documents.svg" if arguments.record else OUTPUT / "chart.svg").write_text(chart.draw(own[-1]))
        if arguments.record:
            report.record(PAGES, name, report.part(name, description, own))
            report.record(PAGES, "machine", report.hardware(description))
    print(*report.summary([table for own in tables.values() for table in own]), sep="\n", flush=True)

    results = {"machine": description, "plan": plan, "parts": tables}
    figures = [report.part(name, description, own) for name, own in tables.items()]
    (OUTPUT / "results.json").write_text(json.dumps(results, default=dataclasses.asdict, indent=1) + "\n")
    (OUTPUT / "report.md").write_text("\n".join(["# Benchmark\n", report.hardware(description), *figures]))
    progress(f"wrote results.json and report.md in {OUTPUT.relative_to(ROOT)}")


if __name__ == "__main__":
    # Leave through the `with` blocks, which stop BaseX.
    for number in signal.SIGTERM, signal.SIGHUP, signal.SIGINT:
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        main()
    except Failure as failure:
        sys.exit(f"bench: {failure}")
