"""What Quiver asks of a remote store, and what it does when the store is slow, down or refuses."""

import io
import json
import threading
import uuid
from http import HTTPStatus

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fake_s3 import fake_s3
from harness import PATIENCE_S, serve


@pytest.fixture
def s3():
    with fake_s3() as running:
        yield running


@pytest.fixture
def bucket(s3):
    name = uuid.uuid4().hex
    s3.put(name)
    return name


@pytest.fixture
def client(s3, bucket):
    with serve(f"s3://{bucket}/store", env=s3.env) as server, server.connect() as connected:
        yield connected


def reads_together(count, skipped):
    """Holds up ranged reads, after the first `skipped`, until `count` are waiting at once."""
    barrier, tickets = threading.Barrier(count, timeout=PATIENCE_S / 4), iter(range(1 << 30))

    def intercept(request):
        if "HTTP_RANGE" in request and skipped <= next(tickets) < skipped + count:
            barrier.wait()

    return intercept, barrier


def test_only_the_columns_in_use_are_read_in_parallel_and_once(s3, bucket, client):
    columns = {name: np.random.default_rng(1).integers(1 << 40, size=40_000) for name in "abcdefgh"}
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, row_group_size=10_000)
    s3.put(f"{bucket}/wide.parquet", file.getvalue())
    s3.intercept, barrier = reads_together(4, skipped=1)
    s3.calls.clear()
    query = f"FROM 's3://{bucket}/wide.parquet' t SELECT VALUE MAX(t.c)"
    assert client.items(query) == [columns["c"].max()]
    assert not barrier.broken
    assert sum(call.sent_bytes for call in s3.calls) < file.tell() / 6

    s3.calls.clear()
    assert client.items(query) == [columns["c"].max()]
    assert client.items(query.replace("MAX", "MIN")) == [columns["c"].min()]
    # On a very slow machine a check for changes may have come due.
    assert [
        call for call in s3.calls if call.method != "HEAD" and "/catalog/" not in call.path
    ] == []


def test_large_files_come_and_go_in_parts(s3, bucket, client):
    texts = [np.random.default_rng(seed).bytes(50_000).hex() for seed in range(110)]
    lines = "\n".join(json.dumps({"id": n, "text": text}) for n, text in enumerate(texts))
    s3.put(f"{bucket}/large.jsonl", lines.encode())
    s3.intercept, barrier = reads_together(3, skipped=0)
    client.table(f"CREATE DATASET D PRIMARY KEY (id: int); COPY D FROM 's3://{bucket}/large.jsonl'")
    assert not barrier.broken
    assert sum("partNumber" in call.query for call in s3.calls) == 2
    assert client.items("FROM D SELECT VALUE text ORDER BY id") == texts


def test_a_listing_is_followed_through_its_pages(s3, bucket, client):
    def small_pages(request):
        if "list-type" in request["QUERY_STRING"]:
            request["QUERY_STRING"] += "&max-keys=2"

    for number in range(7):
        s3.put(f"{bucket}/d/{number}.json", str(number).encode())
    s3.intercept = small_pages
    for path in ("d/", "d/*.json"):
        assert client.items(f"FROM 's3://{bucket}/{path}' n SELECT VALUE n") == list(range(7))
    assert sum("continuation-token" in call.query for call in s3.calls) == 6


def test_retries_are_bounded_and_a_store_that_comes_back_is_used(s3, bucket, client):
    s3.put(f"{bucket}/a.json", b"1")
    client.table("CREATE DATASET D PRIMARY KEY (id: int)")
    s3.intercept = lambda _: HTTPStatus.SERVICE_UNAVAILABLE
    s3.calls.clear()
    failure = client.failure('INSERT INTO D {"id": 1}')
    assert failure.status == "UNAVAILABLE"
    assert f"s3://{bucket}/store" in failure.message
    assert sum(call.method == "PUT" for call in s3.calls) == 5

    hiccups = iter([HTTPStatus.SERVICE_UNAVAILABLE, None, HTTPStatus.INTERNAL_SERVER_ERROR])
    s3.intercept = lambda _: next(hiccups, None)
    client.table(f"""INSERT INTO D (FROM 's3://{bucket}/a.json' n SELECT n AS id)""")
    assert client.items("FROM D SELECT VALUE id") == [1]


def test_a_store_that_is_down_is_unavailable(tmp_path):
    with fake_s3() as gone:
        pass
    with serve(tmp_path, env=gone.env) as server, server.connect() as client:
        failure = client.failure("FROM 's3://gone/a.json' n SELECT VALUE n")
    assert failure.status == "UNAVAILABLE"
    assert "`s3://gone/a.json`: the store is not available" in failure.message


def test_wrong_credentials_say_so(s3, bucket, client):
    s3.intercept = lambda _: HTTPStatus.FORBIDDEN
    for statement in (
        f"FROM 's3://{bucket}/a.json' n SELECT VALUE n",
        f"FROM 's3://{bucket}/*.json' n SELECT VALUE n",
        f"COPY (SELECT 1 AS a) TO 's3://{bucket}/a.json'",
        "CREATE DATAVERSE V",
    ):
        failure = client.failure(statement)
        assert failure.status == "PERMISSION_DENIED"
        assert "refused the credentials" in failure.message


def test_a_file_that_is_replaced_never_gives_mixed_rows(s3, bucket, client):
    def put(value):
        file = io.BytesIO()
        pq.write_table(pa.table({"a": [value], "b": [value]}), file)
        s3.put(f"{bucket}/t.parquet", file.getvalue())

    put(1)
    assert client.items(f"FROM 's3://{bucket}/t.parquet' t SELECT VALUE t.a") == [1]
    put(2)
    assert client.items(f"FROM 's3://{bucket}/t.parquet' t SELECT VALUE [t.a, t.b]") == [[2, 2]]
