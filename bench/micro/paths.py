"""Path questions on graphs where listing the paths, or copying them, would never end."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .benchmark import Benchmark, Figure, Rig
from .client import Row

TARGET_S = 1.0
CLIQUE_VERTICES = 200
DIAMONDS = 60
CHAIN_EDGES = 50_000

Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Graph:
    """Vertices are numbered from 0."""

    source: Ints
    target: Ints

    @property
    def vertices(self) -> int:
        return int(max(self.source.max(), self.target.max())) + 1

    @property
    def weight(self) -> Ints:
        return np.random.default_rng(1).integers(1, 1000, len(self.source))


def clique() -> Graph:
    return Graph(*np.nonzero(~np.eye(CLIQUE_VERTICES, dtype=bool)))


def diamonds() -> Graph:
    top = 3 * np.arange(DIAMONDS)[:, None]
    return Graph((top + np.array([0, 0, 1, 2])).ravel(), (top + np.array([1, 2, 3, 3])).ravel())


def chain() -> Graph:
    return Graph(np.arange(CHAIN_EDGES), np.arange(CHAIN_EDGES) + 1)


def least_costs(graph: Graph, weight: Ints) -> list[Row]:
    """(from, to, cost) for all connected pairs of different vertices, by Floyd and Warshall."""
    cost = np.full((graph.vertices, graph.vertices), np.inf)
    cost[graph.source, graph.target] = weight
    for via in range(graph.vertices):
        cost = np.minimum(cost, cost[:, [via]] + cost[[via], :])
    np.fill_diagonal(cost, np.inf)
    return [(int(a), int(b), int(cost[a, b])) for a, b in np.argwhere(np.isfinite(cost))]


def cheapest(graph: Graph) -> list[Row]:
    return least_costs(graph, graph.weight)


def shortest(graph: Graph) -> list[Row]:
    return least_costs(graph, np.ones_like(graph.source))


def reachable(graph: Graph) -> list[Row]:
    return [(a, b) for a, b, _ in shortest(graph)]


PATH = "(a:V)-[p:E+]->(b:V)"
ENDS = "a.id AS x, b.id AS y"
BY_ENDS = f"GROUP BY a, b GROUP AS ps SELECT {ENDS}"
FEWEST_HOPS = "(FROM ps SELECT VALUE LEN(ps.p.Edges) ORDER BY LEN(ps.p.Edges) LIMIT 1)[0] AS hops"
LEAST_COST = (
    "(FROM ps LET c = (FROM ps.p.Edges e SELECT VALUE SUM(e.w))[0] "
    "SELECT VALUE c ORDER BY ABS(c) LIMIT 1)[0] AS cost"
)
END_TO_END = f"WHERE a.id = 0 AND b.id = {CHAIN_EDGES}"

Question = tuple[str, Callable[[Graph], list[Row]]]

ALL_PAIRS: dict[str, Question] = {
    "reach-idiom": (f"{PATH} SELECT DISTINCT {ENDS}", reachable),
    "reach-selector": (f"ANY {PATH} SELECT {ENDS}", reachable),
    "shortest-idiom": (f"{PATH} {BY_ENDS}, {FEWEST_HOPS}", shortest),
    "shortest-selector": (f"ANY SHORTEST {PATH} SELECT {ENDS}, LEN(p.Edges) AS hops", shortest),
    "cheapest-idiom": (f"{PATH} {BY_ENDS}, {LEAST_COST}", cheapest),
    "cheapest-selector": (
        f"ANY CHEAPEST (a:V)-[p:E+ COST p.w]->(b:V) SELECT {ENDS}, PATH_COST(p) AS cost",
        cheapest,
    ),
}
ALONG_CHAIN: dict[str, Question] = {
    "count-paths": (
        f"{PATH} WHERE a.id = 0 SELECT COUNT(*) AS paths",
        lambda graph: [(len(graph.source),)],
    ),
    "shortest-idiom": (
        f"{PATH} {END_TO_END} {BY_ENDS}, {FEWEST_HOPS}",
        lambda graph: [(0, graph.vertices - 1, len(graph.source))],
    ),
    "shortest-selector": (
        f"ANY SHORTEST {PATH} {END_TO_END} "
        "SELECT LEN(p.Edges) AS hops, (FROM p.Edges e SELECT VALUE SUM(e.w))[0] AS cost",
        lambda graph: [(len(graph.source), int(graph.weight.sum()))],
    ),
}


def first_run(make_graph: Callable[[], Graph], question: Question, rig: Rig) -> list[Figure]:
    """The time includes reading the files and building the edge index."""
    graph = make_graph()
    vertices = rig.parquet("vertices", pa.table({"id": np.arange(graph.vertices)}))
    edges = rig.parquet(
        "edges", pa.table({"i": graph.source, "j": graph.target, "w": graph.weight})
    )
    text, answer = question
    query, expected = f"FROM GRAPH g {text}", answer(graph)
    with rig.quiver() as (client, _):
        client.table(f"""
            CREATE EXTERNAL DATASET Nodes FROM '{vertices}' PRIMARY KEY id;
            CREATE EXTERNAL DATASET Links FROM '{edges}' PRIMARY KEY i, j;
            CREATE GRAPH g AS VERTEX (:V) PRIMARY KEY (id) AS Nodes,
              EDGE (:V)-[:E]->(:V) SOURCE KEY (i) DESTINATION KEY (j) AS Links
        """)
        seconds = client.seconds(query, expected)
        rig.keep_plans(client, query)
    return [Figure(seconds, TARGET_S, "s")]


BENCHMARKS: dict[str, Benchmark] = {
    f"{graph.__name__}-{name}": partial(first_run, graph, question)
    for graph, questions in ((clique, ALL_PAIRS), (diamonds, ALL_PAIRS), (chain, ALONG_CHAIN))
    for name, question in questions.items()
}
