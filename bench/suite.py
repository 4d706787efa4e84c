"""Build Quiver, generate any missing data, and run the races and the other benchmarks."""

import argparse
import hashlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.folders import CACHE, OPTIMISED_BINARY, PROJECT
from bench.race.clients import THREADS

RACES = ("snb", "shapes")
# These give their tables as Markdown.
ARRANGEMENTS = ("cores", "cluster")
PARTS = (*RACES, "micro", *ARRANGEMENTS)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)} (all)")
    add("--scale", type=float, default=1.0, help="of the races' data, from 0.01 to 4 (1)")
    add("--seed", type=int, default=1, help="of the races' data (1)")
    add("--engines", default="quiver,duckdb,ladybug", metavar="A,B")
    add("--runs", type=int, default=5, help="timed passes over each query's parameters (5)")
    add("--quiver", type=Path, metavar="BINARY", help="measure this binary, and build nothing")
    add("--out", type=Path, metavar="DIR", help="for the JSON results (in the cache folder)")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no part is called {', '.join(sorted(unknown))}")
    return args


def succeeds(module: str, *options: object) -> bool:
    command = [sys.executable, "-P", "-m", f"bench.{module}", *map(str, options)]
    print(f"\n== python {' '.join(command[2:])}", flush=True)
    return subprocess.run(command, check=False).returncode == 0


def build() -> Path:
    try:
        subprocess.run(["cargo", "opt"], cwd=PROJECT, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"cannot build Quiver: {error}")
    return OPTIMISED_BINARY


def data(workload: str, scale: float, seed: int) -> Path:
    """The folder appears only when whole, and a changed generator gets a new one."""
    sources = sorted((PROJECT / "bench" / "generate").glob("*.py"))
    version = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
    folder = CACHE / "data" / f"{workload}-scale-{scale:g}-seed-{seed}-{version}"
    if not folder.is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            draft = Path(scratch) / workload
            if not succeeds("generate", workload, "--scale", scale, "--seed", seed, "--out", draft):
                sys.exit(f"cannot generate the data of {workload}")
            draft.rename(folder)
    return folder


def main() -> int:
    args = arguments()
    binary = args.quiver or build()
    out = args.out or CACHE / "results" / f"scale-{args.scale:g}-seed-{args.seed}"
    out.mkdir(parents=True, exist_ok=True)
    # Quiver uses every core that it may, so it gets only as many as the peers have threads.
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:THREADS])
    failed = []
    for part in args.parts or PARTS:
        results = out / f"{part}.{'md' if part in ARRANGEMENTS else 'json'}"
        results.unlink(missing_ok=True)
        module, options = part, ["--quiver", binary, "--json", results]
        if part in RACES:
            module = "race"
            options += ["--workload", part, "--data", data(part, args.scale, args.seed)]
            options += ["--engines", args.engines, "--runs", args.runs]
        elif part in ARRANGEMENTS:
            options = ["--quiver", binary, "--out", results, "--runs", args.runs]
            for race in RACES:
                options += [f"--{race}", data(race, args.scale, args.seed)]
        if not succeeds(module, *options):
            failed.append(part)
    print(f"\nTo put the results in docs/benchmarks.md: python3 -m bench.report {out}")
    if failed:
        print(f"There were wrong answers or errors in: {', '.join(failed)}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
