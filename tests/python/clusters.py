"""A server with worker processes, and a graph whose paths can be counted by formula."""

import math
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from harness import Client, Server, serve, worker, write_json_lines
from wire import request

PATHS = "FROM GRAPH Clique (a:V)-[p:E+]->(b:V)"


@dataclass
class Cluster:
    server: Server
    workers: list[Server]
    client: Client

    def gauges(self, name: str) -> list[int]:
        """One for each worker, in their order."""
        text = request(f"{self.server.http_url}/metrics")[1]
        found = dict(re.findall(rf'^quiver_worker_{name}{{worker="(.*)"}} (\d+)', text, re.M))
        return [int(found[it.url]) for it in self.workers]

    def settled_gauges(self, name: str) -> list[int]:
        """As they are now: the server asks its workers twice a second."""
        time.sleep(1.5)
        return self.gauges(name)

    def plan(self, text: str, loops: str = "auto") -> str:
        return str(self.client.table(under(loops, f"EXPLAIN {text}"))["plan"][0])


@contextmanager
def cluster(
    store: str | Path, *options: str | Path, env: Mapping[str, str] | None = None
) -> Iterator[Cluster]:
    """Three workers, which are given `options`."""
    with ExitStack() as stack:
        workers = [stack.enter_context(worker(*options, env=env)) for _ in range(3)]
        own = ["--workers", ",".join(it.url for it in workers), "--http", "127.0.0.1:0"]
        server = stack.enter_context(serve(store, *own, env=env))
        yield Cluster(server, workers, stack.enter_context(server.connect()))


def under(loops: str, text: str) -> str:
    return f'SET `quiver.loop` "{loops}"; {text}'


def define_clique(client: Client, folder: Path, size: int) -> None:
    ids = range(size)
    vertices = write_json_lines(folder / "v.jsonl", [{"id": n} for n in ids])
    edges = write_json_lines(folder / "e.jsonl", [{"a": a, "b": b} for a in ids for b in ids])
    client.table(f"""
        CREATE EXTERNAL DATASET Vertices FROM '{vertices}' PRIMARY KEY id;
        CREATE EXTERNAL DATASET Edges FROM '{edges}';
        CREATE GRAPH Clique AS
          VERTEX (:V) PRIMARY KEY (id) AS Vertices,
          EDGE (:V)-[:E]->(:V) SOURCE KEY (a) DESTINATION KEY (b) AS Edges;
    """)


def paths_in_clique(size: int, most_hops: int) -> int:
    return sum(math.perm(size, hops + 1) for hops in range(1, most_hops + 1))
