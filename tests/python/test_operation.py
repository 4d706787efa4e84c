"""Running a server: health, metrics, the log, the list of queries, and the queue."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pyarrow as pa
import pytest
from harness import PATIENCE_S, serve
from pyarrow import flight
from wire import Caller, packed, protobuf, read, request, status_of

TRIPLES = "FROM RANGE(1, 9999) a, RANGE(1, 9999) b, RANGE(1, 9999) c"
ENDLESS_ROWS = f"{TRIPLES} SELECT a, b, c"
ENDLESS_COUNT = f"{TRIPLES} WHERE (a + b + c) % 7 = 0 SELECT COUNT(*) AS id"


@contextmanager
def running(folder, *options, log=None):
    with (
        serve(folder / "store", "--http", "127.0.0.1:0", *options, log=log) as server,
        flight.connect(server.url) as client,
    ):
        yield server, Caller(client)


def metrics(server):
    lines = request(f"{server.http_url}/metrics")[1].splitlines()
    samples = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    return {name.removeprefix("quiver_"): float(value) for name, value in samples}


def queries_when(server, *states):
    """The list of queries, once they are in these states."""
    for _ in range(PATIENCE_S * 50):
        queries = json.loads(request(f"{server.http_url}/queries")[1])
        if tuple(query["state"] for query in queries) == states:
            return queries
        time.sleep(0.02)
    raise AssertionError(queries)


def test_requests_are_counted_and_logged(tmp_path):
    options = ["--log-format", "json", "--log-level", "debug", "--memory", "64MiB"]
    with (tmp_path / "log").open("w") as log, running(tmp_path, *options, log=log) as (server, raw):
        assert request(f"{server.http_url}/healthz") == (200, "ok\n")
        raw.put(flight.FlightDescriptor.for_path("T"), pa.table({"id": [1, 2, 3]}))
        raw.get("FROM T t\nWHERE t.id > 1 SELECT t.id")
        assert status_of(lambda: raw.get("FROM Absent a SELECT a")) == "NOT_FOUND"
        expected = {
            'requests_total{status="OK"}': 2,
            'requests_total{status="NOT_FOUND"}': 1,
            "request_seconds_count": 3,
            "rows_changed_total": 3,
            "rows_returned_total": 2,
            "requests_running": 0,
            "memory_budget_bytes": 64 << 20,
        }
        assert expected.items() <= metrics(server).items()
    lines = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    assert [(line["status"], line["rows"], line["text"]) for line in lines if "status" in line] == [
        ("OK", 0, "-- bulk ingest into T"),
        ("OK", 2, "FROM T t\nWHERE t.id > 1 SELECT t.id"),
        ("NOT_FOUND", 0, "FROM Absent a SELECT a"),
    ]


def test_by_default_a_request_logs_nothing(tmp_path):
    with (tmp_path / "log").open("w") as log, running(tmp_path, log=log) as (_, raw):
        raw.get("1")
        assert (tmp_path / "log").read_text() == ""


@pytest.mark.parametrize("statement", [ENDLESS_COUNT, f"INSERT INTO T ({ENDLESS_COUNT})"])
def test_a_query_or_a_write_is_listed_and_cancelled(tmp_path, statement):
    with ThreadPoolExecutor() as threads, running(tmp_path) as (server, raw):
        raw.get("CREATE DATASET T PRIMARY KEY (id: bigint)")
        outcome = threads.submit(status_of, lambda: raw.get(statement))
        (query,) = queries_when(server, "running")
        assert (query["user"], query["text"]) == ("anonymous", statement)
        raw.act("quiver.cancel", str(query["id"]).encode())
        assert outcome.result() == "CANCELLED"
        assert request(f"{server.http_url}/queries/{query['id']}", "DELETE")[0] == 404
        assert raw.get("FROM T SELECT VALUE T").num_rows == 0


def test_flight_sql_cancels_by_flight_info(tmp_path):
    descriptor = flight.FlightDescriptor.for_command(ENDLESS_ROWS)
    with running(tmp_path) as (_, raw):
        unfetched, fetched = raw.info(descriptor), raw.info(descriptor)
        raw.act("CancelQuery", packed("ActionCancelQueryRequest", {1: unfetched.serialize()}))
        assert status_of(lambda: raw.get(unfetched.endpoints[0].ticket)) == "NOT_FOUND"
        stream = raw.stream(fetched.endpoints[0].ticket)
        assert raw.act("CancelFlightInfo", protobuf({1: fetched.serialize()})) == [protobuf({1: 1})]
        assert status_of(lambda: read(stream)) == "CANCELLED"


def test_the_queue_is_bounded_and_moves_on_when_a_stalled_query_is_cancelled(tmp_path):
    limits = ["--max-running", "1", "--max-queued", "1"]
    with (
        ThreadPoolExecutor() as threads,
        running(tmp_path, *limits) as (server, raw),
        server.connect() as client,
    ):
        # A result that nobody has asked for holds no turn.
        raw.info(flight.FlightDescriptor.for_command(ENDLESS_ROWS))
        client.cursor.execute(ENDLESS_ROWS)
        client.cursor.fetch_record_batch().read_next_batch()
        waiting = threads.submit(raw.get, "SELECT 1 AS n")
        stalled, _ = queries_when(server, "running", "queued")
        assert {"requests_running": 1, "requests_queued": 1}.items() <= metrics(server).items()
        with server.connect() as third:
            failure = third.failure("2")
        assert (failure.status, "is busy" in failure.message) == ("RESOURCE_EXHAUSTED", True)
        assert request(f"{server.http_url}/queries/{stalled['id']}", "DELETE")[0] == 204
        assert waiting.result().to_pylist() == [{"n": 1}]


def test_a_page_of_another_site_cannot_use_a_browser_to_get_in(tmp_path):
    with running(tmp_path) as (server, _):
        url = f"{server.http_url}/queries"
        assert request(url, headers={"Origin": server.http_url})[0] == 200
        assert request(url, headers={"Host": "localhost:8080"})[0] == 200
        assert request(url, headers={"Origin": "http://other.test"})[0] == 403
        assert request(url, headers={"Host": "rebound.test"})[0] == 403
