"""The `sql` dialect as a header, and the Arrow types that go with it."""

from datetime import datetime

import flightsql.sqlalchemy  # noqa: F401 (registers the dialect)
import pyarrow as pa
import pytest
import sqlalchemy
from harness import serve

SQL = {"adbc.flight.sql.rpc.call_header.quiver.dialect": "sql"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("dialect") / "store") as running:
        with running.connect() as client:
            client.table("""
                CREATE DATASET Parcels PRIMARY KEY (id: bigint);
                INSERT INTO Parcels [
                  {"id": 1, "value": 2.5, "sent": DATE '2031-01-02', "route": ["a", "b"]},
                  {"id": 2, "value": 4.0, "sent": DATE '2031-02-03'}]
            """)
        yield running


def test_one_text_has_a_meaning_and_a_plan_in_each_dialect(server):
    text = "SELECT \"id\" AS x, substr('abc', 1, 1) AS y FROM Parcels WHERE id = 2"
    with server.connect() as sqlpp, server.connect(SQL) as sql:
        for _ in range(2):
            assert sqlpp.table(text).to_pylist() == [{"x": "id", "y": "b"}]
            assert sql.table(text).to_pylist() == [{"x": 2, "y": "a"}]


def test_results_are_flat(server):
    with server.connect(SQL) as client:
        table = client.table("SELECT route, NULL n, INTERVAL '1' MONTH m FROM Parcels ORDER BY id")
    assert table.schema.types == [pa.json_(), pa.string(), pa.string()]
    assert table.to_pydict() == {"route": ['["a","b"]', None], "n": [None] * 2, "m": ["P1M"] * 2}


def test_parameters_are_described_by_their_places_but_may_be_of_other_types(server):
    text = "SELECT id, ? AS note FROM Parcels WHERE sent > ? AND id <> ? LIMIT ?"
    with server.connect(SQL) as client:
        with client.connection.cursor() as cursor:
            described = cursor.adbc_prepare(text)
        assert described.types == [pa.string(), pa.date32(), pa.int64(), pa.int64()]
        assert client.table(text, [7, "2031-01-31", "1", 5]).to_pylist() == [{"id": 2, "note": 7}]


def test_sqlalchemy_writes_sql_for_a_table_that_it_has_reflected(server):
    address = server.url.removeprefix("grpc://")
    engine = sqlalchemy.create_engine(
        f"datafusion+flightsql://{address}?insecure=true&quiver.dialect=sql"
    )
    names = [
        column["name"] for column in sqlalchemy.inspect(engine).get_columns("Parcels", "Default")
    ]
    parcels = sqlalchemy.table("Parcels", *map(sqlalchemy.column, names), schema="Default")
    year = sqlalchemy.func.date_trunc("year", parcels.c.sent)
    count = sqlalchemy.func.count().label("count")
    query = sqlalchemy.select(year.label("sent"), count, sqlalchemy.func.sum(parcels.c.value))
    query = (
        query.where(parcels.c.sent >= "2031-01-01 00:00:00")
        .group_by(year)
        .order_by(count.desc())
        .limit(9)
    )
    with engine.connect() as connection:
        assert [tuple(row) for row in connection.execute(query)] == [(datetime(2031, 1, 1), 2, 6.5)]
    engine.dispose()


def test_a_dataset_that_cannot_be_read_hides_no_other(server, tmp_path):
    with server.connect(SQL) as client:
        client.table(f"CREATE EXTERNAL DATASET Gone FROM '{tmp_path}/gone.jsonl'")
        listed = client.table("SELECT DISTINCT table_name FROM information_schema.columns")
        assert listed.to_pydict() == {"table_name": ["Parcels"]}
        assert client.failure("DESCRIBE Gone").status == "NOT_FOUND"
