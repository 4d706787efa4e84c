"""Recursions whose rows outgrow the memory budget. A checksum makes every row count."""

import numpy as np
import pyarrow as pa

from bench.launch import peak_resident_bytes

from .benchmark import Benchmark, Figure, Rig
from .client import Row

BUDGET_MIB = 256
TARGET_S = 20.0
RING_VERTICES = 5_000
WALKERS, STEPS, WALKED_VERTICES = 1_000_000, 30, 100_000
PRIME = 1_000_003


def within_budget(rig: Rig, datasets: dict[str, pa.Table], query: str, answer: Row) -> list[Figure]:
    with rig.quiver(memory=f"{BUDGET_MIB}MiB") as (client, pid):
        for name, table in datasets.items():
            client.table(f"CREATE EXTERNAL DATASET {name} FROM '{rig.parquet(name, table)}'")
        seconds = client.seconds(query, [answer])
        peak_mib = peak_resident_bytes(pid) / 2**20
        rig.keep_plans(client, query)
    if not peak_mib:
        raise OSError("cannot read the server's peak memory from /proc")
    return [
        Figure(seconds, TARGET_S, "s", f"{answer[0]:,} rows"),
        Figure(peak_mib, 2 * BUDGET_MIB, "MiB", f"peak resident, on a budget of {BUDGET_MIB} MiB"),
    ]


def union_closure(rig: Rig) -> list[Figure]:
    """On a ring every vertex reaches every vertex, and only `UNION` ends the recursion."""
    ids = np.random.default_rng(1).choice(10**9, RING_VERTICES, replace=False)
    checksum = sum(int(((start + 2 * ids) % PRIME).sum()) for start in ids)
    query = f"""WITH RECURSIVE r(i, j) AS (
  FROM Ring e SELECT e.i, e.j
  UNION
  FROM r, Ring e WHERE r.j = e.i SELECT r.i, e.j)
FROM r SELECT COUNT(*) AS pairs, SUM((r.i + 2 * r.j) % {PRIME}) AS checksum"""
    ring = pa.table({"i": ids, "j": np.roll(ids, 1)})
    return within_budget(rig, {"Ring": ring}, query, (len(ids) ** 2, checksum))


def union_all_walks(rig: Rig) -> list[Figure]:
    """Each row carries a hash of its whole walk, so no rewrite can merge rows."""
    rng = np.random.default_rng(1)
    successor = rng.permutation(WALKED_VERTICES)
    place, trace = rng.integers(WALKED_VERTICES, size=WALKERS), np.arange(WALKERS)
    datasets = {
        "Walkers": pa.table({"id": trace, "place": place}),
        "Moves": pa.table({"i": np.arange(WALKED_VERTICES), "j": successor}),
    }
    checksum = 0
    for _ in range(STEPS):
        checksum += int(trace.sum())
        place = successor[place]
        trace = (trace * 31 + place) % PRIME
    query = f"""WITH RECURSIVE r(step, place, trace) AS (
  FROM Walkers w SELECT 1 AS step, w.place, w.id AS trace
  UNION ALL
  FROM r, Moves e WHERE r.place = e.i AND r.step < {STEPS}
  SELECT r.step + 1 AS step, e.j AS place, (r.trace * 31 + e.j) % {PRIME} AS trace)
FROM r SELECT COUNT(*) AS n, SUM(r.trace) AS checksum"""
    return within_budget(rig, datasets, query, (WALKERS * STEPS, checksum))


BENCHMARKS: dict[str, Benchmark] = {
    "recursion-union": union_closure,
    "recursion-union-all": union_all_walks,
}
