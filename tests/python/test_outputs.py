"""What results look like to a client, in Arrow output and in JSON output."""

import datetime
import decimal
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from harness import write_json_lines

DOCUMENTS = [
    {"id": 1, "tags": [{"n": 1}, {"n": None}, {}], "mixed": 1, "note": "a"},
    {"id": 2, "tags": [], "mixed": "one", "note": None},
    {"id": 3, "mixed": [1, {"x": True}]},
]


@pytest.fixture
def documents(tmp_path):
    return write_json_lines(tmp_path / "documents.jsonl", DOCUMENTS)


def test_projections_are_typed_columns_in_order(client):
    table = client.table('SELECT 1 AS z, "x" AS a, 1.5 AS m, [true] AS list')
    assert table.schema == pa.schema(
        {"z": pa.int64(), "a": pa.string(), "m": pa.float64(), "list": pa.list_(pa.bool_())}
    )
    assert table.to_pylist() == [{"z": 1, "a": "x", "m": 1.5, "list": [True]}]


def test_anything_but_objects_is_one_column(client):
    assert client.table("FROM [1, 2] n SELECT VALUE n ORDER BY n").to_pydict() == {"value": [1, 2]}
    assert client.table("[1, 2]").to_pydict() == {"value": [[1, 2]]}


def test_arrow_output_has_one_null_and_mixed_values_as_json(client, documents):
    table = client.table(f"FROM '{documents}' d SELECT VALUE d ORDER BY d.id")
    assert table["tags"].to_pylist() == [[{"n": 1}, {"n": None}, {"n": None}], [], None]
    assert table["note"].to_pylist() == ["a", None, None]
    assert table["mixed"].type == pa.json_()
    assert [json.loads(text) for text in table["mixed"].to_pylist()] == [
        document["mixed"] for document in DOCUMENTS
    ]


def test_json_output_gives_the_documents_back(client, documents):
    assert client.items(f"FROM '{documents}' d SELECT VALUE d ORDER BY d.id") == DOCUMENTS


def test_types_that_json_lacks(client, tmp_path):
    row = {
        "day": datetime.date(2024, 2, 29),
        "moment": datetime.datetime(2024, 2, 29, 12, 30, 0, 123456),
        "price": decimal.Decimal("19.90"),
        "blob": b"\xca\xfe",
        "ratio": float("inf"),
    }
    pq.write_table(pa.Table.from_pylist([row]), tmp_path / "types.parquet")
    query = f"FROM '{tmp_path}/types.parquet' t SELECT VALUE t"
    assert client.table(query).to_pylist() == [row]
    assert client.items(query) == [
        {
            "day": "2024-02-29",
            "moment": "2024-02-29T12:30:00.123456",
            "price": 19.9,
            "blob": "CAFE",
            "ratio": "INF",
        }
    ]


def test_an_empty_result_has_its_columns(client):
    table = client.table("FROM [1] n WHERE n > 1 SELECT n")
    assert (table.schema, table.num_rows) == (pa.schema({"n": pa.int64()}), 0)


def test_a_header_chooses_the_output_and_set_overrides_it(server):
    with server.connect({"adbc.flight.sql.rpc.call_header.quiver.output": "json"}) as client:
        assert client.table('{"a": 1}').to_pydict() == {"value": ['{"a":1}']}
        assert client.table('SET `quiver.output` "arrow"; {"a": 1}').to_pydict() == {"a": [1]}


def test_a_result_larger_than_a_message_is_split(client, tmp_path):
    texts = ["x" * (2**20 if row < 24 else 1) for row in range(1000)]
    pq.write_table(pa.table({"id": range(1000), "text": texts}), tmp_path / "skewed.parquet")
    table = client.table(f"FROM '{tmp_path}/skewed.parquet' t SELECT t.text ORDER BY t.id")
    assert table["text"].to_pylist() == texts


@pytest.mark.parametrize("explain", ["EXPLAIN", "EXPLAIN ANALYZE"])
def test_explain_gives_text(client, documents, explain):
    table = client.table(f"{explain} FROM '{documents}' d SELECT d.id")
    assert table.schema == pa.schema({"plan": pa.string()})
    assert "Scan" in table["plan"][0].as_py()
