"""Many rows at once: bulk ingest, batches of parameters, and plain `pyarrow.flight`."""

import datetime
import decimal
import json
import time

import pyarrow as pa
import pytest
from adbc_driver_manager import Error as DriverError
from harness import PATIENCE_S, serve
from pyarrow import flight
from wire import Caller, status_of

ROWS = pa.table({"id": [1, 2], "name": ["a", None]})
ALL = "FROM T t SELECT VALUE t ORDER BY t.id"


def commits(tmp_path):
    return len(list((tmp_path / "store" / "catalog").iterdir()))


@pytest.fixture
def raw(server):
    with flight.connect(server.url) as connection:
        yield Caller(connection)


def test_ingested_values_come_back_as_they_were_after_a_restart(tmp_path):
    table = pa.table(
        {
            "id": [1, 2],
            "tags": [["a", None], None],
            "place": [{"x": 1.5}, {"x": None}],
            "price": [decimal.Decimal("1.25"), None],
            "day": [datetime.date(2024, 2, 29), None],
            "at": pa.array([1_700_000_000_000_001_000, None], pa.timestamp("ns")),
            "colour": pa.array(["red", "red"]).dictionary_encode(),
            "nothing": [None, None],
            "odd `name`": [b"\0", b""],
        }
    )
    with serve(tmp_path) as server, server.connect() as client:
        assert client.cursor.adbc_ingest("T", table) == 2
    with serve(tmp_path) as server, server.connect() as client:
        result = client.table(ALL)
    assert (result.column_names, result.to_pylist()) == (table.column_names, table.to_pylist())


def test_each_mode_of_ingest(client, tmp_path):
    ingest = client.cursor.adbc_ingest
    with pytest.raises(DriverError, match=r"no dataset `Default\.T`"):
        ingest("T", ROWS, mode="append")
    ingest("T", ROWS, mode="create_append")
    assert commits(tmp_path) == 1
    with pytest.raises(DriverError, match="already exists"):
        ingest("T", ROWS, mode="create")
    ingest("T", ROWS, mode="append")
    ingest("T", ROWS, mode="create_append")
    assert client.table(ALL)["id"].to_pylist() == [1, 1, 1, 2, 2, 2]
    ingest("T", pa.table({"id": ["x"]}), mode="replace")
    assert (client.items(ALL), commits(tmp_path)) == ([{"id": "x"}], 4)
    client.table('INSERT INTO T {"id": "y", "more": 1}; DELETE FROM T WHERE id = "x"')
    assert client.items(ALL) == [{"id": "y", "more": 1}]


def test_an_ingest_of_no_rows_still_defines_the_columns(client):
    client.table("CREATE DATAVERSE Shop")
    with pytest.raises(DriverError, match="send one batch of no rows"):
        client.cursor.adbc_ingest("T", ROWS.slice(0, 0))
    assert client.cursor.adbc_ingest("T", ROWS.to_batches()[0][:0], db_schema_name="Shop") == 0
    assert client.table(f"USE Shop; {ALL}") == ROWS.slice(0, 0)


def test_an_ingest_that_fails_at_its_last_batch_changes_nothing(client):
    client.table("CREATE DATASET T PRIMARY KEY (id: bigint)")
    with pytest.raises(DriverError, match="row 3: duplicate key"):
        client.cursor.adbc_ingest("T", pa.concat_tables([ROWS, ROWS]), mode="append")
    assert client.items(ALL) == []
    client.cursor.adbc_ingest("T", ROWS, mode="append")
    waits = [pa.table({"wait": pa.array([n], pa.duration("ns"))}) for n in (1_000_000, 1)]
    with pytest.raises(DriverError, match="finer than a millisecond"):
        client.cursor.adbc_ingest("T", pa.concat_tables(waits), mode="replace")
    assert client.table(ALL) == ROWS


def test_what_cannot_be_ingested_into(client):
    client.table("CREATE VIEW V AS SELECT 1 AS a; CREATE EXTERNAL DATASET E FROM 'e.json'")
    for name, options, problem in [
        ("V", {"mode": "replace"}, "is a view"),
        ("E", {"mode": "replace"}, "external dataset"),
        ("T", {"db_schema_name": "Nowhere"}, "no dataverse `Nowhere`"),
        ("T", {"catalog_name": "other"}, "no catalog `other`"),
        ("T", {"temporary": True}, "does not support temporary"),
    ]:
        with pytest.raises(DriverError, match=problem):
            client.cursor.adbc_ingest(name, ROWS, **options)


@pytest.mark.parametrize("mode", ["append", "replace"])
def test_an_upload_that_is_cancelled_changes_nothing(client, raw, mode):
    def wait_until(*, running):
        deadline = time.monotonic() + PATIENCE_S
        while bool(json.loads(raw.act("quiver.queries")[0])) != running:
            assert time.monotonic() < deadline
            time.sleep(0.01)

    def batches():
        yield ROWS.to_batches()[0][:1]
        wait_until(running=True)
        client.cursor.adbc_cancel()
        wait_until(running=False)

    client.cursor.adbc_ingest("T", ROWS)
    rows = pa.RecordBatchReader.from_batches(ROWS.schema, batches())
    with pytest.raises(DriverError, match="CANCELLED"):
        client.cursor.adbc_ingest("T", rows, mode=mode)
    assert raw.get(ALL) == ROWS


def test_an_upload_whose_source_fails_changes_nothing(server, raw):
    def batches():
        yield from ROWS.to_batches()
        raise OSError("the source broke")

    with server.connect() as client, pytest.raises(DriverError, match="the source broke"):
        client.cursor.adbc_ingest("T", pa.RecordBatchReader.from_batches(ROWS.schema, batches()))
    assert status_of(lambda: raw.get(ALL)) == "NOT_FOUND"


def test_a_small_message_cannot_stand_for_endless_rows(client):
    nulls = pa.Array.from_buffers(pa.null(), 1 << 30, [None])
    with pytest.raises(DriverError, match="send smaller batches"):
        client.cursor.adbc_ingest("T", pa.table({"a": nulls}))


def test_a_batch_of_inserts_is_one_atomic_commit(client, tmp_path):
    client.table("CREATE DATAVERSE D; CREATE DATASET D.T PRIMARY KEY (id: bigint)")
    insert = 'USE D; INSERT INTO T {"id": ?, "name": UPPER(?)}'
    client.cursor.executemany(insert, [(n, "a" if n else None) for n in range(300)])
    assert (client.cursor.rowcount, commits(tmp_path)) == (300, 3)
    with pytest.raises(DriverError, match="row 2: duplicate key"):
        client.cursor.executemany(insert, [(300, "new"), (7, "taken")])
    names = "FROM D.T t GROUP BY t.name SELECT VALUE [t.name, COUNT(*)] ORDER BY t.name"
    assert client.items(names) == [[None, 1], ["A", 299]]


def test_in_a_batch_each_execution_sees_the_one_before(client):
    client.table("CREATE DATASET T PRIMARY KEY (id: bigint)")
    numbered = "INSERT INTO T (FROM T t SELECT COUNT(*) AS id, ? AS name)"
    client.cursor.executemany(numbered, [("a",), ("b",), ("c",)])
    client.cursor.executemany('UPSERT INTO T {"id": 0, "name": ?}', [("first",), ("last",)])
    client.cursor.executemany("DELETE FROM T WHERE id = ?", [(1,), (1,), (9,)])
    assert client.cursor.rowcount == 1
    assert client.items(ALL) == [{"id": 0, "name": "last"}, {"id": 2, "name": "c"}]


def test_plain_flight_takes_text_as_a_ticket_or_a_command(raw):
    assert raw.get("SELECT 'é' AS text").to_pylist() == [{"text": "é"}]
    descriptor = flight.FlightDescriptor.for_command("\nSELECT 1 AS n")
    assert raw.client.get_schema(descriptor).schema.names == ["n"]
    assert raw.fetch(descriptor).to_pylist() == [{"n": 1}]
    raw.get("CREATE DATASET T PRIMARY KEY (id: bigint)")
    raw.put(flight.FlightDescriptor.for_command('INSERT INTO T {"id": $id, "name": $name}'), ROWS)
    assert raw.get(ALL) == ROWS
    assert status_of(lambda: raw.get("SELECT FROM")) == "INVALID_ARGUMENT"


def test_plain_flight_takes_a_dataset_as_a_path(raw):
    name = "a`; DROP \\` b"
    path = flight.FlightDescriptor.for_path(name)
    raw.put(path, ROWS)
    assert raw.fetch(path) == ROWS
    (listed,) = raw.client.list_flights()
    assert listed.descriptor.path == [b"Default", name.encode()]
    assert raw.get(listed.endpoints[0].ticket) == ROWS


def test_plain_flight_gets_a_result_far_over_one_message(raw):
    table = raw.get('FROM RANGE(1, 2000) n SELECT n, REPEAT("x", 10000) AS text')
    assert table.nbytes > 16 << 20
    assert table["n"].to_pylist() == list(range(1, 2001))
    assert table["text"].unique().to_pylist() == ["x" * 10000]
