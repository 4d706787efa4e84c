"""A large result on its way to pyarrow, against a pyarrow Flight server with the same table."""

import sys
import time
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import flight

from bench.launch import launch, listening

from . import table_server
from .benchmark import Benchmark, Figure, Rig, ratio
from .client import WrongAnswerError, warm_medians

ROWS = 10_000_000


def ten_million_rows(rig: Rig) -> list[Figure]:
    ids = np.arange(ROWS)
    table = pa.table({"id": ids, "score": ids / 7, "name": pc.cast(pa.array(ids), pa.string())})
    path = rig.parquet("rows", table)
    ticket = flight.Ticket(f"FROM '{path}' r SELECT r.id, r.score, r.name")
    options = flight.FlightCallOptions(timeout=rig.timeout_s)

    def seconds(client: Any, turn: int) -> float:
        start = time.perf_counter()
        answer = client.do_get(ticket, options).read_all()
        elapsed = time.perf_counter() - start
        # Sorting takes far longer than sending, so only the first turn checks every value.
        if answer.num_rows != ROWS or (turn == 0 and not answer.sort_by("id").equals(table)):
            raise WrongAnswerError(f"got {answer.num_rows} rows that differ from the table's")
        return elapsed

    with (
        launch(rig.binary) as server,
        # -P keeps this folder's modules from shadowing others.
        listening([sys.executable, "-P", table_server.__file__, str(path)]) as process,
        flight.connect(server.url) as quiver,
        flight.connect(process.url) as bare,
    ):
        on_quiver, on_bare = warm_medians(
            [lambda turn: seconds(quiver, turn), lambda turn: seconds(bare, turn)], turns=7
        )
    return [ratio(on_quiver, on_bare, target=1.5)]


BENCHMARKS: dict[str, Benchmark] = {"transfer-against-pyarrow-server": ten_million_rows}
