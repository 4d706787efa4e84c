"""Runs the tutorial's commands as written, and the queries in the table for Cypher users."""

import os
import re
import subprocess
from pathlib import Path

from harness import BINARY, PATIENCE_S, environment

DOCS = Path(__file__).parents[2] / "docs"


def test_the_tutorial_prints_what_it_shows(tmp_path):
    def run(block):
        done = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", block[1]],
            cwd=tmp_path,
            env=environment({"PATH": f"{BINARY.parent}:{os.environ['PATH']}"}),
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
            check=False,
        )
        assert (done.returncode, done.stderr) == (0, ""), block[1]
        output = done.stdout.replace(str(tmp_path.resolve()), "/home/you")
        return f"```sh\n{block[1]}```\n" + (f"```text\n{output}```\n" if output else "")

    page = (DOCS / "tutorial.md").read_text()
    actual, blocks = re.subn(r"```sh\n(.*?)```\n(?:```text\n.*?```\n)?", run, page, flags=re.S)
    if os.environ.get("UPDATE_EXPECTED"):
        (DOCS / "tutorial.md").write_text(page := actual)
    assert blocks > 0
    assert actual == page


def test_each_query_for_cypher_users_finds_or_writes_something(client):
    page = (DOCS / "cypher.md").read_text()
    client.table(re.search(r"```sql\n(.*?)```", page, re.S)[1])
    queries = re.findall(r"\| `([^`]+;)` \|$", page, re.M)
    assert queries
    for query in queries:
        before = client.items("FROM People p SELECT VALUE p")
        found = client.table(query).num_rows
        assert found or client.items("FROM People p SELECT VALUE p") != before, query
