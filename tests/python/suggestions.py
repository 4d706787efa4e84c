"""Judges a script from `quiver suggest` by the pairs of vertices that its edges really connect.

As a command, it compares what is suggested for a folder with the graph of a benchmark's workload:

    suggestions.py FOLDER PARQUET_FOLDER SETUP.toml
"""

import json
import re
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

from harness import quiver

NAME = r"(?:\w+|`[^`]+`)"
# The dataset at each end, and the keys of each pair. The direction is a matter of taste.
Connections = frozenset[frozenset[tuple[str, str]]]


@dataclass(frozen=True)
class Score:
    right: list[str]
    false: list[str]
    missed: list[str]


def suggest(*paths: str | Path) -> str:
    done = quiver("suggest", *paths)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return done.stdout


def edges(script: str) -> dict[str, Connections]:
    """Runs `script`, and follows each edge of its graph."""
    (graph,) = re.findall(rf"^\s*CREATE GRAPH ({NAME})", script, re.M)
    vertex = rf"^\s*VERTEX \(:({NAME})\) PRIMARY KEY \((.+?)\) AS ({NAME})"
    vertices = {label: (key, data) for label, key, data in re.findall(vertex, script, re.M)}
    found = re.findall(rf"^\s*EDGE \(:({NAME})\)-\[:({NAME})\]->\(:({NAME})\)", script, re.M)

    def end(variable: str, label: str) -> str:
        key, dataset = vertices[label]
        parts = ", ".join(f"{variable}.{field}" for field in key.split(", "))
        return f"[{json.dumps(dataset)}, {parts}]"

    queries = [
        f"(FROM GRAPH {graph} (a:{source})-[:{label}]->(b:{destination}) "
        f"SELECT VALUE [{end('a', source)}, {end('b', destination)}])"
        for source, label, destination in found
    ]
    loops = 'SET `graphix.semantics.pattern` "homomorphism";'
    done = quiver("query", "--format", "jsonl", stdin=f"{script}\n{loops} [{', '.join(queries)}]")
    assert done.returncode == 0, f"{done.stderr}\n{script}"
    return {
        "({})-[{}]->({})".format(*edge): frozenset(
            frozenset((dataset, json.dumps(key)) for dataset, *key in pair) for pair in pairs
        )
        for edge, pairs in zip(found, json.loads(done.stdout), strict=True)
    }


def score(suggested: str, expected: str) -> Score:
    ours, truth = edges(suggested), edges(expected)
    assert all(truth.values()), "an expected edge connects nothing"
    return Score(
        right=[edge for edge, pairs in truth.items() if pairs in ours.values()],
        false=[edge for edge, pairs in ours.items() if pairs not in truth.values()],
        missed=[edge for edge, pairs in truth.items() if pairs not in ours.values()],
    )


def main(folder: str, parquet: str, setup: str) -> int:
    expected = tomllib.loads(Path(setup).read_text())["gsql"].replace("${DATA}", parquet)
    result = score(suggest(folder), expected)
    right, false, missed = len(result.right), len(result.false), len(result.missed)
    print(f"found {right} of {right + missed}; missed: {result.missed}; false: {result.false}")
    return 0 if right >= 0.8 * (right + missed) and false <= 0.2 * (right + false) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
