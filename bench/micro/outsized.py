"""Work on more data than the memory budget, and how loading and scanning grow with the data."""

import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bench.launch import listening, peak_resident_bytes

from .benchmark import Benchmark, Figure, Rig, ratio
from .client import Client, WrongAnswerError, connect

BUDGET_MIB = 256
# Of 100 bytes each.
ROWS = 5_000_000
SCAN_ROWS = 300_000

Work = Callable[[Client, pa.Table], float]


def shuffled(rows: int) -> pa.Table:
    """`next` is a permutation of `id`, and `text` is `next` in 84 digits."""
    following = pa.array(np.random.default_rng(1).permutation(rows))
    text = pc.utf8_lpad(following.cast(pa.string()), 84, "0")
    return pa.table({"id": np.arange(rows), "next": following, "text": text})


def sort(client: Client, table: pa.Table) -> float:
    start = time.perf_counter()
    answer = client.table("FROM T t SELECT t.id, t.text ORDER BY t.text")
    seconds = time.perf_counter() - start
    if not np.array_equal(answer["id"], np.argsort(table["next"].to_numpy())):
        raise WrongAnswerError("the rows are not in order")
    return seconds


def group(client: Client, table: pa.Table) -> float:
    query = (
        "FROM (FROM T t GROUP BY t.text AS text SELECT text, SUM(t.id) AS ids) g "
        "SELECT COUNT(*) AS n, SUM(g.ids) AS total, MAX(g.text) AS greatest"
    )
    rows = len(table)
    return client.seconds(query, [(rows, rows * (rows - 1) // 2, f"{rows - 1:084}")])


def join(client: Client, table: pa.Table) -> float:
    query = (
        "FROM T a JOIN T b ON a.next = b.id WHERE a.text < b.text "
        "SELECT COUNT(*) AS n, SUM(a.id) AS total"
    )
    following = table["next"].to_numpy()
    matches = np.flatnonzero(following < following[following])
    return client.seconds(query, [(len(matches), int(matches.sum()))])


def beyond_the_budget(work: Work, rig: Rig) -> list[Figure]:
    table, spill = shuffled(ROWS), rig.folder / "spill"
    path = rig.parquet("t", table)
    argv = [str(rig.binary.absolute()), "serve", "--listen", "127.0.0.1:0"]
    argv += ["--store", str(rig.folder / "store"), "--spill-dir", str(spill)]
    with (
        listening([*argv, "--memory", f"{BUDGET_MIB}MiB"]) as server,
        connect(server.url, rig.timeout_s) as client,
    ):
        client.table(f"CREATE EXTERNAL DATASET T FROM '{path}'")
        seconds = work(client, table)
        peak = peak_resident_bytes(server.popen.pid)
        left = sum(path.is_file() for path in spill.rglob("*"))
    return [
        Figure(seconds, 20, "s", "cold"),
        Figure(peak / 2**20, 2 * BUDGET_MIB, "MiB", "resident, mapped scratch files included"),
        Figure(left, 0, "files", "left in the spill folder"),
    ]


def write(rig: Rig, form: str, rows: int) -> Path:
    table = shuffled(rows)
    if form == "parquet":
        return rig.parquet(str(rows), table)
    path = rig.folder / f"{rows}.jsonl"
    with path.open("w") as lines:
        for batch in table.to_batches(10_000):
            lines.writelines(json.dumps(row) + "\n" for row in batch.to_pylist())
    return path


def load_and_scan(form: str, rig: Rig) -> list[Figure]:
    def seconds(rows: int) -> float:
        path, times = write(rig, form, rows), []
        for _ in range(3):
            with rig.quiver() as (client, _):
                client.table("CREATE DATASET T PRIMARY KEY (id: bigint)")
                load = client.seconds(f"COPY T FROM '{path}'", None)
                scan = client.seconds(
                    "FROM T t SELECT SUM(t.next) AS total, MAX(t.text) AS greatest",
                    [(rows * (rows - 1) // 2, f"{rows - 1:084}")],
                )
            times.append(load + scan)
        return min(times)

    return [ratio(seconds(10 * SCAN_ROWS), seconds(SCAN_ROWS), target=13)]


BENCHMARKS: dict[str, Benchmark] = {
    "sort-beyond-memory": partial(beyond_the_budget, sort),
    "group-beyond-memory": partial(beyond_the_budget, group),
    "join-beyond-memory": partial(beyond_the_budget, join),
    "load-tenfold-parquet": partial(load_and_scan, "parquet"),
    "load-tenfold-json": partial(load_and_scan, "json"),
}
