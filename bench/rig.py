"""Arrangements of cores and workers with a workload loaded, to be timed against each other."""

import re
import statistics
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

import pyarrow as pa

from bench.launch import Server, launch
from bench.race import workload
from bench.race.clients import Params
from bench.race.compare import difference
from bench.race.engine import Engine, EngineError
from bench.race.heat import parameter_rows
from bench.race.workload import REFERENCE, Query

TIMEOUT_S = 300.0
SLOW_S = 0.1
# A server asks its workers for their figures twice a second.
METRICS_LAG_S = 1.2


@dataclass(frozen=True)
class Case:
    """A query with its first parameters, and DuckDB's answer."""

    query: Query
    params: Params
    expected: pa.Table


@dataclass(frozen=True)
class Rig:
    server: Server
    engine: Engine
    loops: str

    def run(self, text: str, params: Params | None = None) -> tuple[float, pa.Table]:
        return self.engine.run(f'SET `quiver.loop` "{self.loops}"; {text}', params or {})

    def seconds(self, case: Case) -> float:
        query = case.query
        seconds, table = self.run(query.texts["quiver"], case.params)
        if found := difference(case.expected, table, query.ordered, query.unordered_columns):
            raise EngineError("wrong", f"{query.name}: {found}")
        return seconds

    def cached_bytes(self) -> list[int]:
        """Of each worker, or of a server that has none."""
        owner = "worker_" if self.server.worker_pids else ""
        return self._metric(f"{owner}memory_cached_bytes")

    def traffic_bytes(self) -> int:
        return sum(self._metric("worker_traffic_bytes_total"))

    def _metric(self, name: str) -> list[int]:
        time.sleep(METRICS_LAG_S)
        connection = HTTPConnection(self.server.http_address)
        connection.request("GET", "/metrics")
        text = connection.getresponse().read().decode()
        connection.close()
        return list(map(int, re.findall(rf"(?m)^quiver_{name}\b\S* (\d+)$", text)))


@contextmanager
def rig(
    binary: Path, script: str, workers: int, loops: str, cores: Sequence[int] = ()
) -> Iterator[Rig]:
    with ExitStack() as stack:
        server = stack.enter_context(launch(binary, workers=workers, cores=cores, http=True))
        engine = Engine("quiver", script, TIMEOUT_S, lambda: nullcontext(server))
        stack.callback(engine.stop)
        yield Rig(server, engine, loops)


@dataclass(frozen=True)
class Timing:
    """Warm medians, in seconds."""

    alone: float
    # Two lone ones that each run the query at the same time. They share nothing but the machine.
    side_by_side: float
    together: float

    @property
    def gain(self) -> float:
        return self.alone / self.together

    @property
    def ceiling(self) -> float:
        return 2 * self.alone / self.side_by_side


def take_turns(case: Case, lone: Sequence[Rig], pair: Rig, threads: Executor, turns: int) -> Timing:
    """Each of the two `lone` rigs has one of the cores of `pair`."""
    samples = [
        (
            statistics.mean(one.seconds(case) for one in lone),
            max(threads.map(Rig.seconds, lone, (case, case))),
            pair.seconds(case),
        )
        for _ in range(turns + 1)
    ]
    return Timing(*map(statistics.median, zip(*samples[1:], strict=True)))


def cases(name: str, data: Path, only: str) -> tuple[str, list[Case]]:
    """Quiver's load script, and the queries."""
    scripts, found = workload.setup_scripts(name, data), []
    reference = Engine(REFERENCE, scripts[REFERENCE], TIMEOUT_S, None)
    try:
        for query in workload.queries(name, [], only):
            params = parameter_rows(query, reference)[0]
            found.append(Case(query, params, reference.run(query.texts[REFERENCE], params)[1]))
    finally:
        reference.stop()
    return scripts["quiver"], found


def table(heads: list[str], rows: list[list[str]]) -> str:
    rule = ["---", *["--:"] * (len(heads) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (heads, rule, *rows))
