"""Work that would never end is stopped by a timeout, by the client, or by a signal."""

import signal
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pyarrow as pa
import pytest
from adbc_driver_flightsql import dbapi
from adbc_driver_manager import AdbcStatement
from harness import PATIENCE_S, serve, write_json_lines

PATHS = "FROM GRAPH Clique (a:V)-[p:E+]->(b:V)"
# The first streams without end. The second works without end and never gives a row.
ENDLESS_ROWS = f"{PATHS} SELECT a.id, LEN(p.Edges) AS hops"
ENDLESS_COUNT = f"{PATHS} WHERE LEN(p.Edges) % 2 = 0 SELECT COUNT(*) AS paths"


def define_clique(client, folder):
    ids = range(40)
    vertices = write_json_lines(folder / "v.jsonl", [{"id": n} for n in ids])
    edges = write_json_lines(folder / "e.jsonl", [{"a": a, "b": b} for a in ids for b in ids])
    client.table(f"""
        CREATE EXTERNAL DATASET Vertices FROM '{vertices}' PRIMARY KEY id;
        CREATE EXTERNAL DATASET Edges FROM '{edges}';
        CREATE GRAPH Clique AS
          VERTEX (:V) PRIMARY KEY (id) AS Vertices,
          EDGE (:V)-[:E]->(:V) SOURCE KEY (a) DESTINATION KEY (b) AS Edges;
        CREATE DATASET Counts PRIMARY KEY (paths: bigint);
    """)


@pytest.fixture
def clique(client, tmp_path):
    define_clique(client, tmp_path)
    return client


def becomes(server, *, busy):
    """Whether the server comes to use the processor, or comes to leave it alone."""

    def ticks():
        fields = Path(f"/proc/{server.process.pid}/stat").read_text().rpartition(")")[2].split()
        return int(fields[11]) + int(fields[12])

    for _ in range(PATIENCE_S * 4):
        before = ticks()
        time.sleep(0.25)
        if (ticks() > before) == busy:
            return True
    return False


watches_the_server = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@watches_the_server
@pytest.mark.parametrize(
    "statement", [ENDLESS_ROWS, ENDLESS_COUNT, f"INSERT INTO Counts {ENDLESS_COUNT}"]
)
def test_a_timeout_stops_the_work(server, clique, statement):
    failure = clique.failure(f'SET `quiver.timeout` "200ms"; {statement}')
    assert failure.status == "DEADLINE_EXCEEDED"
    assert "`quiver.timeout` (200ms)" in failure.message
    assert becomes(server, busy=False)
    assert clique.items("FROM Counts SELECT VALUE COUNT(*)") == [0]


@watches_the_server
def test_a_client_that_does_not_read_holds_the_query_back(server, clique):
    clique.cursor.execute(ENDLESS_ROWS)
    reader = clique.cursor.fetch_record_batch()
    assert reader.read_next_batch().num_rows > 0
    assert becomes(server, busy=False)
    assert reader.read_next_batch().num_rows > 0


@watches_the_server
def test_cancelling_stops_the_work(server, clique):
    clique.cursor.execute(ENDLESS_COUNT)
    assert becomes(server, busy=True)
    clique.cursor.close()
    assert becomes(server, busy=False)
    with server.connect() as other:
        assert other.items("1") == [1]


@watches_the_server
def test_a_write_that_its_client_gives_up_on_stops_before_it_commits(server, clique):
    with server.connect({"adbc.flight.sql.rpc.timeout_seconds.query": "0.5"}) as impatient:
        impatient.failure(f"INSERT INTO Counts {ENDLESS_COUNT}")
    assert becomes(server, busy=False)
    assert clique.items("FROM Counts SELECT VALUE COUNT(*)") == [0]


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_a_busy_server_cleanly(tmp_path, stop):
    spill = tmp_path / "spill"
    spill.mkdir()
    with serve(tmp_path / "store", "--spill-dir", spill) as server, ExitStack() as cleanup:
        with server.connect() as client:
            define_clique(client, tmp_path)
        # Not a cursor: closing one calls the server, which by then is gone.
        connection = cleanup.enter_context(dbapi.connect(server.url, autocommit=True))
        statement = cleanup.enter_context(AdbcStatement(connection.adbc_connection))
        statement.set_sql_query(ENDLESS_ROWS)
        rows = cleanup.enter_context(pa.RecordBatchReader.from_stream(statement.execute_query()[0]))
        assert next(rows)
        server.process.send_signal(stop)
        assert server.process.wait(PATIENCE_S) == 0
    assert list(spill.iterdir()) == []
