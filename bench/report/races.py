"""A race's results, read back from its JSON."""

import json
import statistics
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ENGINES = {"quiver": "Quiver", "duckdb": "DuckDB", "ladybug": "Ladybug"}


@dataclass(frozen=True)
class Query:
    name: str
    title: str
    group: str
    outcomes: dict[str, dict[str, Any]]

    def seconds(self, engine: str, run: str) -> float | None:
        """`run` is "warm" or "cold". Only a right answer has a time."""
        seconds: float | None = self.outcomes.get(engine, {}).get(f"{run}_seconds")
        return seconds

    def status(self, engine: str) -> str:
        return str(self.outcomes.get(engine, {}).get("status", "not run"))

    def ratio(self, run: str) -> float | None:
        """Quiver's time over the faster peer's."""
        quiver, *peers = (self.seconds(engine, run) for engine in ENGINES)
        return quiver / min(filter(None, peers)) if quiver and any(peers) else None


@dataclass(frozen=True)
class Race:
    workload: str
    scale: float | None
    seed: int | None
    machine: dict[str, Any]
    engines: dict[str, dict[str, Any]]
    floor_seconds: float | None
    queries: list[Query]

    @staticmethod
    def read(path: Path) -> "Race":
        document = json.loads(path.read_text())
        if document["args"]["check"]:
            raise ValueError(f"{path} is from a run with --check, which times nothing")
        return Race(
            workload=document["args"]["workload"],
            scale=document["data"].get("scale"),
            seed=document["data"].get("seed"),
            machine=document["machine"],
            engines=document["engines"],
            floor_seconds=document["floor_seconds"],
            queries=[
                Query(query["name"], query["title"], query["group"], query["outcomes"])
                for query in document["queries"]
            ],
        )


def groups(races: Iterable[Race]) -> dict[str, list[Query]]:
    grouped: dict[str, list[Query]] = {}
    for race in races:
        for query in race.queries:
            grouped.setdefault(query.group, []).append(query)
    return grouped


def geometric_mean(values: Iterable[float | None]) -> float | None:
    known = list(filter(None, values))
    return statistics.geometric_mean(known) if known else None


def figure(value: float) -> str:
    """Three significant digits, or all those before the point."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"
