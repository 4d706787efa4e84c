"""Write the data of one workload as Parquet files."""

import argparse
import json
from pathlib import Path

import numpy as np

from bench.folders import RECIPE

from . import shapes, snb
from .storage import write_json_lines, write_parquet

GENERATORS = {"snb": (snb.datasets, snb.SCALES), "shapes": (shapes.datasets, shapes.SCALES)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.generate", description=__doc__)
    parser.add_argument("workload", choices=GENERATORS)
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--json", action="store_true", help="also write gzipped JSON Lines")
    args = parser.parse_args()
    datasets, (least, most) = GENERATORS[args.workload]
    if not least <= args.scale <= most:
        parser.error(f"--scale must be from {least} to {most}")
    if args.seed < 0:
        parser.error("--seed must not be negative")
    args.out.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(args.seed)
    for name, table in datasets(rng, args.scale):
        # No engine should gain from the order in which the rows were made.
        shuffled = table.take(rng.permutation(table.num_rows))
        write_parquet(args.out / f"{name}.parquet", shuffled)
        if args.json:
            write_json_lines(args.out / f"{name}.jsonl.gz", shuffled)
        print(f"{name:<22}{table.num_rows:>10}", flush=True)
    (args.out / RECIPE).write_text(json.dumps({"scale": args.scale, "seed": args.seed}) + "\n")


if __name__ == "__main__":
    main()
