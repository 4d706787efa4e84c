"""What a benchmark is given and what it gives back."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from bench.launch import launch

from .client import Client, connect


@dataclass(frozen=True)
class Figure:
    """A measurement, which should be at most `target`."""

    value: float
    target: float
    unit: str
    detail: str = ""

    @property
    def met(self) -> bool:
        return self.value <= self.target


@dataclass
class Rig:
    """The binary to measure and a folder for one benchmark's data."""

    binary: Path
    folder: Path
    timeout_s: float
    explain: bool
    plans: list[str] = field(default_factory=list)

    def parquet(self, name: str, table: pa.Table) -> Path:
        path = self.folder / f"{name}.parquet"
        pq.write_table(table, path, compression="zstd", row_group_size=122_880)
        return path

    @contextmanager
    def quiver(self, memory: str | None = None) -> Iterator[tuple[Client, int]]:
        """A client of a new server, and that server's process id."""
        with (
            launch(self.binary, memory=memory) as server,
            connect(server.url, self.timeout_s) as client,
        ):
            yield client, server.pid

    def keep_plans(self, client: Client, *queries: str) -> None:
        if self.explain:
            for query in queries:
                lines = client.table(f"EXPLAIN ANALYZE {query}")["plan"].to_pylist()
                self.plans.append("\n".join([query, *lines]))


Benchmark = Callable[[Rig], list[Figure]]


def ratio(seconds: float, baseline_seconds: float, target: float) -> Figure:
    detail = f"{seconds * 1000:,.2f} ms against {baseline_seconds * 1000:,.2f} ms"
    return Figure(seconds / baseline_seconds, target, "x", detail)
