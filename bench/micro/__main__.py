"""Measure single mechanisms against their targets, checking every answer.

The status is 1 after a wrong answer or an error. A missed target is only reported.
"""

import argparse
import json
import re
import signal
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pyarrow as pa
from adbc_driver_manager import Error as DriverError

from bench.folders import CACHE, OPTIMISED_BINARY
from bench.launch import LaunchError

from . import documents, floor, outsized, paths, recursion, soak, transfer
from .benchmark import Rig
from .client import WrongAnswerError

BENCHMARKS = documents.BENCHMARKS | paths.BENCHMARKS | recursion.BENCHMARKS | floor.BENCHMARKS
BENCHMARKS |= outsized.BENCHMARKS | soak.BENCHMARKS | transfer.BENCHMARKS


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench.micro", description=__doc__)
    add = parser.add_argument
    add("--quiver", type=Path, default=OPTIMISED_BINARY, metavar="BINARY")
    add("--only", type=re.compile, default="", metavar="REGEX", help="part of a benchmark's name")
    add("--timeout", type=float, default=60.0, help="seconds for one statement")
    add("--explain", action="store_true", help="print each query's EXPLAIN ANALYZE")
    add("--json", type=Path, metavar="FILE")
    args = parser.parse_args()
    if not args.quiver.is_file():
        parser.error(f"{args.quiver} is not a file: run `cargo opt`, or give --quiver")
    if not any(map(args.only.search, BENCHMARKS)):
        parser.error(f"--only matches none of {', '.join(BENCHMARKS)}")
    return args


def results_of(name: str, rig: Rig) -> list[dict[str, Any]]:
    try:
        figures = BENCHMARKS[name](rig)
    except WrongAnswerError as error:
        return [{"name": name, "status": "wrong", "detail": str(error)}]
    except (DriverError, pa.ArrowException, OSError, LaunchError) as error:
        return [{"name": name, "status": "error", "detail": str(error)}]
    return [{"name": name, "status": "met" if f.met else "missed", **asdict(f)} for f in figures]


def line(name: str, figure: str, target: str, status: str, detail: str) -> str:
    return f"{name:<32}{figure:>12}{target:>10}  {status:<8}{detail}".rstrip()


def result_line(result: dict[str, Any]) -> str:
    figure = target = "-"
    if unit := result.get("unit"):
        figure, target = f"{result['value']:.3f} {unit}", f"{result['target']:g} {unit}"
    return line(result["name"], figure, target, result["status"], result["detail"])


def main() -> int:
    args = arguments()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    CACHE.mkdir(parents=True, exist_ok=True)
    print(line("benchmark", "figure", "at most", "", ""))
    results = []
    for name in filter(args.only.search, BENCHMARKS):
        with tempfile.TemporaryDirectory(prefix="micro-", dir=CACHE) as folder:
            rig = Rig(args.quiver, Path(folder), args.timeout, args.explain)
            found = results_of(name, rig)
        print(*map(result_line, found), *rig.plans, sep="\n", flush=True)
        results += found
    if args.json:
        args.json.write_text(json.dumps(results, indent=1) + "\n")
    return int(any(result["status"] in ("wrong", "error") for result in results))


if __name__ == "__main__":
    sys.exit(main())
