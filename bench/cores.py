"""Measure what a second core gains, checking every answer, and print the table of the docs."""

import argparse
import os
import statistics
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from bench.folders import OPTIMISED_BINARY
from bench.race.engine import EngineError
from bench.rig import SLOW_S, Timing, cases, rig, table, take_turns

# A query that takes less on one core is mostly the round trip, and is not timed further.
QUICK_S = 0.025
# The gain is a ratio of two noisy times, so it gets more turns than a race has runs.
TURNS_PER_RUN = 3


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench.cores", description=__doc__)
    add = parser.add_argument
    add("--quiver", type=Path, default=OPTIMISED_BINARY, metavar="BINARY")
    add("--snb", type=Path, required=True, metavar="DIR")
    add("--shapes", type=Path, required=True, metavar="DIR")
    add("--runs", type=int, default=5)
    add("--only", default="", metavar="REGEX", help="part of a query's name, or a whole group")
    add("--out", type=Path, metavar="FILE", help="also write the Markdown here")
    args = parser.parse_args()
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("this needs two cores")
    return args


def timings(args: argparse.Namespace, workload: str) -> Iterator[tuple[str, Timing]]:
    script, chosen = cases(workload, getattr(args, workload), args.only)
    first, second = sorted(os.sched_getaffinity(0))[:2]
    with ExitStack() as stack:
        one, twin, two = (
            stack.enter_context(rig(args.quiver, script, 0, "auto", cores))
            for cores in ([first], [second], [first, second])
        )
        threads = stack.enter_context(ThreadPoolExecutor(2))
        for case in chosen:
            if min(one.seconds(case) for _ in range(3)) > QUICK_S:
                turns = TURNS_PER_RUN * args.runs
                yield case.query.name, take_turns(case, (one, twin), two, threads, turns)


def summary(timed: list[Timing], which: str) -> str:
    gain = statistics.geometric_mean(timing.gain for timing in timed)
    ceiling = statistics.geometric_mean(timing.ceiling for timing in timed)
    return (
        f"The {len(timed)} queries that take {which} on one core are {gain:.2f} times faster on two"
        f" (geometric mean). The machine allows {ceiling:.2f}."
    )


def section(timed: dict[str, Timing]) -> str:
    slow = {name: timing for name, timing in timed.items() if timing.alone > SLOW_S}
    others = [timing for name, timing in timed.items() if name not in slow]
    rows = [
        [
            f"`{name}`",
            f"{it.alone * 1000:,.0f}",
            f"{it.together * 1000:,.0f}",
            f"{it.gain:.2f}",
            f"{it.ceiling:.2f}",
        ]
        for name, it in slow.items()
    ]
    limit = f"{SLOW_S * 1000:.0f} ms"
    groups = ((list(slow.values()), f"over {limit}"), (others, f"{QUICK_S * 1000:.0f} to {limit}"))
    heads = ["Query", "1 core, ms", "2 cores, ms", "Gain", "The machine allows"]
    return "\n".join([table(heads, rows), "", *(summary(*group) for group in groups if group[0])])


def main() -> int:
    args = arguments()
    try:
        text = section({name: it for race in ("snb", "shapes") for name, it in timings(args, race)})
    except EngineError as error:
        sys.exit(f"cores: {error}")
    print(text)
    if args.out:
        args.out.write_text(text)
    return 0


if __name__ == "__main__":
    sys.exit(main())
