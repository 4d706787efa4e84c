"""The package `quiver`, against real servers."""

import datetime
import itertools
import os
import signal
import threading
import uuid
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import quiver
from accounts import add_user, password, write_certificate
from harness import BINARY, serve
from test_stopping import ENDLESS_COUNT, ENDLESS_ROWS, becomes, define_clique, watches_the_server

PARK = """
    CREATE DATASET Huts PRIMARY KEY (id: string);
    INSERT INTO Huts
      [{"id": "Ash", "beds": 8}, {"id": "Birch", "beds": 0}, {"id": "Elm", "beds": 4}];
    CREATE GRAPH Park AS
      VERTEX (:Hut) PRIMARY KEY (id) AS Huts,
      EDGE (:Hut)-[:TRACK]->(:Hut) SOURCE KEY (start) DESTINATION KEY (finish)
        AS (FROM [3, 5] km SELECT "Ash" AS start, "Birch" AS finish, km, "x" AS `key`);
"""
HUTS = "FROM Huts h SELECT h.id, h.beds ORDER BY h.id"
COLUMNS = {"id": ["Ash", "Birch", "Elm"], "beds": [8, 0, 4]}


@pytest.fixture(scope="module")
def db():
    with quiver.serve(binary=BINARY) as connection:
        connection.execute(PARK)
        yield connection


@pytest.fixture
def endless(server, client, tmp_path):
    define_clique(client, tmp_path)
    with quiver.connect(server.url) as connection:
        yield connection


def test_a_result_comes_in_each_form(db):
    assert db.query(HUTS).to_list()[0] == {"id": "Ash", "beds": 8}
    assert db.query(HUTS).to_arrow() == pa.table(COLUMNS)
    assert db.query(HUTS).to_pandas().equals(pd.DataFrame(COLUMNS))
    assert db.query(HUTS).to_polars().equals(pl.DataFrame(COLUMNS))


def test_an_empty_result_keeps_its_columns(db):
    assert db.query(f"{HUTS} LIMIT 0").to_polars().schema == {"id": pl.String, "beds": pl.Int64}
    assert db.query("USE Default").to_list() == []


def test_mixed_values_are_decoded_in_items_and_text_in_frames(db):
    mixed = 'FROM [1, "a"] x SELECT x, {"list": [x]} AS o'
    assert db.query(mixed).to_list() == [{"x": x, "o": {"list": [x]}} for x in (1, "a")]
    assert list(db.query(mixed).to_pandas()["x"]) == ["1", '"a"']
    assert list(db.query(mixed).to_polars()["x"]) == ["1", '"a"']


def test_parameters_go_by_position_or_by_name(db):
    assert db.query("SELECT VALUE [?, ?]", (1, 2)).to_list() == [[1, 2]]
    assert db.query("SELECT VALUE [$2, $1]", [1, 2]).to_list() == [[2, 1]]
    assert db.query("SELECT VALUE [$to, $from]", {"from": 1, "to": 2}).to_list() == [[2, 1]]


@pytest.mark.parametrize(
    "value",
    [
        None,
        "'; DROP GRAPH Park; --",
        2**63 - 1,
        Decimal("1.10"),
        b"\x00",
        uuid.UUID(int=7),
        datetime.datetime(2031, 5, 9, 8, 30),
        [],
        {"tags": ["a"], "size": 1.5},
    ],
)
def test_a_parameter_comes_back_as_it_went(db, value):
    assert db.query("SELECT $it AS it", {"it": value}).to_list() == [{"it": value}]


def test_bad_parameters_are_named(db):
    with pytest.raises(quiver.InvalidArgument, match=r"parameter `\$ids` has no Arrow type"):
        db.query("SELECT VALUE $ids", {"ids": [1, "a"]})
    with pytest.raises(quiver.InvalidArgument, match="parameter 2 has no Arrow type"):
        db.query("SELECT ?, ?", [1, object()])
    with pytest.raises(TypeError, match="a list or a dict"):
        db.query("SELECT VALUE ?", "Ash")
    with pytest.raises(quiver.InvalidArgument, match="the same parameters"):
        db.execute_many("SELECT VALUE $a", [{"a": 1}, {"b": 1}])


def test_writes_run_once_and_count_their_rows(db):
    assert db.execute("CREATE DATASET Notes PRIMARY KEY (id: bigint)") == 0
    assert db.execute('INSERT INTO Notes [{"id": ?}, {"id": ?}]', [1, 2]) == 2
    assert db.execute_many('INSERT INTO Notes {"id": $id}', ({"id": n} for n in (3, 4, 5))) == 3
    assert db.execute_many('INSERT INTO Notes {"id": $id}', []) == 0
    assert db.execute("DELETE FROM Notes n WHERE n.id > 1") == 4


@pytest.mark.parametrize(
    "data",
    [
        pd.DataFrame(COLUMNS, index=[7, 5, 9]),
        pd.DataFrame(COLUMNS).set_index("id"),
        pd.DataFrame(COLUMNS).astype({"id": "category"}),
        pl.DataFrame(COLUMNS),
        pa.record_batch(COLUMNS),
    ],
)
def test_a_frame_is_ingested(db, data):
    assert db.ingest("Frame", data, mode="replace") == 3
    rows = db.query("FROM Frame f SELECT VALUE f ORDER BY f.id")
    assert rows.to_arrow().to_pydict() == COLUMNS


def test_ingest_has_modes_and_dataverses(db):
    db.execute("CREATE DATAVERSE Other")
    assert db.ingest("T", pa.table(COLUMNS), dataverse="Other") == 3
    assert db.ingest("T", db.query(HUTS).to_polars(), dataverse="Other", mode="append") == 3
    with pytest.raises(quiver.AlreadyExists):
        db.ingest("T", pa.table(COLUMNS), dataverse="Other")
    with pytest.raises(quiver.NotFound):
        db.ingest("T", pa.table(COLUMNS), mode="append")
    with pytest.raises(TypeError, match="cannot ingest a list"):
        db.ingest("T", [1])
    assert db.query("FROM Other.T SELECT VALUE COUNT(*)").to_list() == [6]


def test_a_frame_larger_than_a_message_is_ingested(db):
    assert db.ingest("Large", pa.table({"text": ["x" * 2**20] * 70})) == 70


def test_an_ingest_whose_source_fails_writes_nothing(db):
    def batches():
        yield pa.record_batch(COLUMNS)
        raise RuntimeError("the source broke")

    stream = pa.RecordBatchReader.from_batches(pa.table(COLUMNS).schema, batches())
    with pytest.raises(quiver.Error, match="the source broke"):
        db.ingest("Broken", stream)
    with pytest.raises(quiver.NotFound):
        db.query("FROM Broken b SELECT b")


def test_tls_with_a_password(tmp_path):
    cert, key = write_certificate(tmp_path)
    add_user(tmp_path / "users", "rex", "read-only")
    options = ["--users", tmp_path / "users", "--tls-cert", cert, "--tls-key", key]
    with serve(tmp_path / "store", *options) as server:
        with quiver.connect(server.url, user="rex", password=password("rex"), ca_file=cert) as db:
            assert db.query("SELECT VALUE ? + 1", [1]).to_list() == [2]
            with pytest.raises(quiver.PermissionDenied):
                db.execute("CREATE DATAVERSE Mine")
        with pytest.raises(quiver.Unauthenticated):
            quiver.connect(server.url, user="rex", password="guess", ca_file=cert)
        with pytest.raises(quiver.Unavailable, match="certificate"):
            quiver.connect(server.url, user="rex", password=password("rex"))


def test_vertices_and_edges_become_a_networkx_graph(db):
    rows = db.query("FROM GRAPH Park (a:Hut) LEFT MATCH (a)-[t]->(b) SELECT a, t, b")
    graph = rows.to_networkx("a", "b", edge="t")
    assert dict(graph.nodes(data="beds")) == {"Ash": 8, "Birch": 0, "Elm": 4}
    assert sorted(graph.edges(data="km")) == [("Ash", "Birch", 3), ("Ash", "Birch", 5)]


def test_plain_ends_and_computed_keys_become_nodes(db):
    graph = db.query("SELECT 1 AS source, 2 AS target, 0.5 AS weight").to_networkx()
    assert list(graph.edges(data=True)) == [(1, 2, {"weight": 0.5})]
    pairs = "FROM GRAPH Park (source)->(target) SELECT source, target"
    assert set(db.query(pairs).to_networkx(key=lambda hut: hut["beds"])) == {8, 0}
    with pytest.raises(ValueError, match="no field `name`"):
        db.query(pairs).to_networkx(key="name")
    with pytest.raises(ValueError, match="no column `a`"):
        db.query(pairs).to_networkx("a")


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        (quiver.InvalidArgument, "SELECT 1 +", "syntax error"),
        (quiver.NotFound, "FROM Hutz h SELECT h", "there is no"),
        (
            quiver.NotFound,
            "DROP GRAPH `rpc error: code = Internal desc = (Aborted; x)`",
            "there is no",
        ),
        (quiver.AlreadyExists, 'INSERT INTO Huts {"id": "Ash"}', ""),
        (quiver.FailedPrecondition, "DROP DATASET Huts", ""),
        (quiver.InvalidArgument, "FROM Huts h SELECT VALUE h.beds * 9223372036854775807", ""),
    ],
)
@pytest.mark.parametrize(
    "send", [lambda db, text: db.query(text).to_list(), quiver.Connection.execute]
)
def test_an_error_has_its_class_and_only_the_servers_words(db, send, kind, text, message):
    with pytest.raises(kind) as raised:
        send(db, text)
    assert str(raised.value).startswith(message)
    assert not any(noise in str(raised.value) for noise in ("FlightSQL", "Vendor code", "DoGet"))


def test_a_result_is_read_once(db):
    result = db.query(HUTS)
    result.to_arrow()
    with pytest.raises(quiver.FailedPrecondition, match="read already"):
        result.to_arrow()
    with db.query(HUTS) as result:
        pass
    with pytest.raises(quiver.FailedPrecondition, match="closed"):
        result.to_list()


@watches_the_server
def test_an_endless_result_streams_and_stops_when_it_is_dropped(server, endless):
    assert len(list(itertools.islice(endless.query(ENDLESS_ROWS), 10_000))) == 10_000
    silent = endless.query(ENDLESS_COUNT)
    assert becomes(server, busy=True)
    del silent
    assert becomes(server, busy=False)


@watches_the_server
@pytest.mark.parametrize("statement", [ENDLESS_COUNT, f"INSERT INTO Counts {ENDLESS_COUNT}"])
def test_ctrl_c_cancels_and_leaves_the_connection_usable(server, endless, statement):
    def interrupt():
        becomes(server, busy=True)
        os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    assert becomes(server, busy=False)
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        endless.query(statement).to_pandas()
    signal.signal(signal.SIGINT, previous)
    assert becomes(server, busy=False)
    assert endless.query("FROM Counts SELECT VALUE COUNT(*)").to_list() == [0]


def test_settings_apply_to_every_request(server, endless):
    hasty = quiver.connect(server.url, settings={"quiver.timeout": "50ms"})
    with hasty, pytest.raises(quiver.DeadlineExceeded):
        hasty.query(ENDLESS_COUNT).to_list()
    with pytest.raises(ValueError, match="write a SET"):
        quiver.connect(server.url, settings={"graphix.semantics.pattern": "homomorphism"})


def test_a_private_server_keeps_its_store_and_ends_with_its_block(tmp_path):
    with quiver.serve(tmp_path, binary=BINARY) as first:
        first.execute(PARK)
        unread = first.query(HUTS)
        other = quiver.connect(first.url)
    with pytest.raises(quiver.FailedPrecondition, match="closed"):
        unread.to_list()
    with other, pytest.raises(quiver.Unavailable):
        other.query("SELECT 1")
    with quiver.serve(tmp_path, binary=BINARY) as second:
        assert second.query(HUTS).to_arrow() == pa.table(COLUMNS)


def test_a_private_server_that_cannot_start_says_why(tmp_path):
    with (
        pytest.raises(quiver.Unavailable, match="cannot find"),
        quiver.serve(binary=tmp_path / "no"),
    ):
        pass
    with (
        pytest.raises(quiver.Unavailable, match="512MiB"),
        quiver.serve(binary=BINARY, memory="lots"),
    ):
        pass
