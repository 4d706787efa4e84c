"""Runs the docs' examples that need files or a server. The Rust tests run the others."""

import gzip
import json
import re
import shutil
from pathlib import Path

import pyarrow as pa
import pytest
from harness import quiver, serve

CHECKOUT = Path(__file__).parents[2]


def blocks(page, kind):
    return re.findall(rf"```{kind}\n(.*?)```", (CHECKOUT / page).read_text(), re.S)


def run_python(code, server, **names):
    exec(code.replace("grpc://127.0.0.1:50051", server.url), names)


def run_script(text):
    done = quiver("query", "-c", text, "--format", "jsonl")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the demo's files in it."""
    for path in (CHECKOUT / "server" / "src" / "demo").glob("*.jsonl"):
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_readme(folder, capsys):
    [script] = blocks("README.md", "sql no-run")
    assert {"name": "Kelp Quay", "minutes": 25, "ferries": 1} in run_script(script)
    [program] = blocks("README.md", "python")
    with serve(folder / "store") as server:
        run_python(program, server)
    assert "Great Skerry" in capsys.readouterr().out


def test_the_page_on_files(folder):
    (folder / "logs").mkdir()
    (folder / "logs" / "2024-01.jsonl.gz").write_bytes(gzip.compress(b'{"user": "u1"}\n'))
    (folder / "prices.csv").write_bytes("Prices\nMarch\nitem;price\ncafé;1,5\n".encode("cp1252"))
    [script] = blocks("docs/files.md", "sql no-run")
    assert run_script(script.splitlines()[0]) == ["u1"]
    assert run_script(f"{script} FROM Prices p SELECT VALUE p")[-1] == {
        "item": "café",
        "price": 1.5,
    }


def test_the_page_on_the_server(server, capsys):
    [program] = blocks("docs/server.md", "python")
    run_python(program, server)
    assert "[[2,3]]" in capsys.readouterr().out


def test_the_page_on_flight(server, client):
    client.table("CREATE DATAVERSE Shop")
    for program in blocks("docs/flight.md", "python"):
        run_python(program, server, cursor=client.cursor, table=pa.table({"id": [7]}))
    assert client.items("FROM Shop.Orders o SELECT VALUE o.id") == [7]
    assert client.items("FROM Numbers r SELECT VALUE r.n ORDER BY r.n") == [1, 2, 3]
