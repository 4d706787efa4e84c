"""Measure a cluster on this machine, checking every answer, and print the tables of the docs."""

import argparse
import os
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from bench.folders import OPTIMISED_BINARY
from bench.race import workload
from bench.race.engine import EngineError
from bench.rig import SLOW_S, cases, rig, table, take_turns

MIB = 1 << 20
# Over the power-law graph. The first builds the lists of both directions.
TRIANGLES = """FROM GRAPH shapes (a:Page)-[:REFERS_TO]-(b:Page), (b)-[:REFERS_TO]->(a)
               SELECT COUNT(*) AS n"""
# Each walk is a row, which the rule would merge with others.
WALKS = """SET `quiver.rules.off` "aggregate-recursion";
           FROM GRAPH shapes WALK (a:CliqueCyclic)-[p:CLIQUE_CYCLIC_EDGE{1,5}]->(b:CliqueCyclic)
           WHERE a.id % 8 = 0 GROUP BY LEN(p.Edges) AS hops SELECT hops, COUNT(*) AS n"""


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench.cluster", description=__doc__)
    add = parser.add_argument
    add("--quiver", type=Path, default=OPTIMISED_BINARY, metavar="BINARY")
    add("--snb", type=Path, required=True, metavar="DIR")
    add("--shapes", type=Path, required=True, metavar="DIR")
    add("--runs", type=int, default=5)
    add("--only", choices=("times", "memory", "sizes"))
    add("--out", type=Path, metavar="FILE", help="also write the Markdown here")
    return parser.parse_args()


def times(args: argparse.Namespace) -> str:
    script, chosen = cases("shapes", args.shapes, "closure|cycles")
    rows, gains, ceilings = [], [], []
    first, second = sorted(os.sched_getaffinity(0))[:2]
    with ExitStack() as stack:
        one, twin, two, apart = (
            stack.enter_context(rig(args.quiver, script, len(cores), loops, cores))
            for cores, loops in (
                ([first], "local"),
                ([second], "local"),
                ([first, second], "local"),
                ([first, second], "partitioned"),
            )
        )
        threads = stack.enter_context(ThreadPoolExecutor(2))
        for case in chosen:
            timing = take_turns(case, (one, twin), two, threads, args.runs)
            apart.seconds(case)
            before = [it.traffic_bytes() for it in (two, apart)]
            _, partitioned = two.seconds(case), apart.seconds(case)
            sent = [it.traffic_bytes() - old for it, old in zip((two, apart), before, strict=True)]
            if timing.alone > SLOW_S:
                gains.append(timing.gain)
                ceilings.append(timing.ceiling)
            row = [f"{seconds * 1000:,.0f}" for seconds in (timing.alone, timing.together)]
            row += [f"{timing.gain:.2f}"]
            row += [f"{sent[0] / MIB:.2f}", f"{partitioned * 1000:,.0f}", f"{sent[1] / MIB:.2f}"]
            rows.append([f"`{case.query.name}`", *row])
    heads = ["Query", "1 worker, ms", "2, local, ms", "Gain", "Sent, MiB"]
    text = table([*heads, "2, partitioned, ms", "Sent, MiB"], rows)
    if gains:
        text += f"\n\nThe {len(gains)} queries that take one worker over {SLOW_S * 1000:.0f} ms are"
        text += f" {statistics.geometric_mean(gains):.2f} times faster on two (geometric mean).\n"
        text += "Two lone workers that each run such a query at the same time do"
        text += f" {statistics.geometric_mean(ceilings):.2f} times the work of one,"
        text += " which is what this machine allows."
    return text


def memory(args: argparse.Namespace) -> str:
    rows = []
    for name, data in (("snb", args.snb), ("shapes", args.shapes)):
        (script, chosen), held = cases(name, data, ""), []
        for workers in (0, 3):
            with rig(args.quiver, script, workers, "partitioned") as running:
                for case in chosen:
                    running.seconds(case)
                held.append(running.cached_bytes())
        (whole,), parts = held
        each = ", ".join(f"{part / MIB:,.0f}" for part in parts)
        rows.append([f"`{name}`", f"{whole / MIB:,.0f}", each, f"{max(parts) / whole:.0%}"])
    return table(["After all of", "One process, MiB", "3 workers, partitioned", "Most"], rows)


def sizes(args: argparse.Namespace) -> str:
    script = workload.setup_scripts("shapes", args.shapes)["quiver"]
    with rig(args.quiver, script, 3, "partitioned") as running:
        running.run(TRIANGLES)
        held = sum(running.cached_bytes())
        edges = running.run("FROM WebEdges SELECT COUNT(*) AS n")[1]["n"][0].as_py()
        running.run(WALKS)
        before = running.traffic_bytes()
        # The last hop of a walk leads to no further step.
        hops = sum(row["n"] for row in running.run(WALKS)[1].to_pylist() if row["hops"] < 5)
        sent = running.traffic_bytes() - before
    return (
        f"With partitioned loops, 3 workers together hold {held / edges:.0f} bytes for each of"
        f" {edges:,} edges that are followed both ways.\nThey send {sent / hops:.0f} bytes for each"
        f" of {hops:,} hops that another follows."
    )


def main() -> int:
    args, sections = arguments(), []
    try:
        for measure in (times, memory, sizes):
            if args.only in (None, measure.__name__):
                sections.append(measure(args))
                print(sections[-1], end="\n\n", flush=True)
    except EngineError as error:
        sys.exit(f"cluster: {error}")
    if args.out:
        args.out.write_text("\n\n".join(sections))
    return 0


if __name__ == "__main__":
    sys.exit(main())
