"""Parquet written by pyarrow, DuckDB and Polars reads back equal."""

import datetime as dt
import json
import uuid
from decimal import Decimal

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from harness import serve

MOMENT = dt.datetime(2024, 2, 29, 1, 2, 3, 456789)
POINT = pa.struct([("x", pa.int32()), ("tags", pa.list_(pa.string()))])
COLUMNS = {
    "flag": (pa.bool_(), [True, False]),
    "i8": (pa.int8(), [-128, 127]),
    "i32": (pa.int32(), [-(2**31), 7]),
    "i64": (pa.int64(), [-(2**63), 2**63 - 1]),
    "u8": (pa.uint8(), [0, 255]),
    "u16": (pa.uint16(), [0, 65535]),
    "u32": (pa.uint32(), [0, 2**32 - 1]),
    "u64": (pa.uint64(), [0, 2**64 - 1]),
    "f32": (pa.float32(), [0.5, float("inf")]),
    "f64": (pa.float64(), [0.1, 5e-324]),
    "d9": (pa.decimal128(9, 2), [Decimal("-19.99"), Decimal("0.01")]),
    "d18": (pa.decimal128(18, 6), [Decimal("-123456789012.345678"), Decimal(1)]),
    "d38": (pa.decimal128(38, 0), [Decimal(10**38 - 1), Decimal(-1)]),
    "text": (pa.string(), ["", "Zoë 𝄞"]),
    "bytes": (pa.binary(), [b"", b"\0\xff"]),
    "day": (pa.date32(), [dt.date(1, 1, 1), dt.date(9999, 12, 31)]),
    "time": (pa.time64("us"), [dt.time(), MOMENT.time()]),
    "at": (pa.timestamp("us"), [MOMENT, dt.datetime(1500, 1, 1)]),
    "at_ms": (
        pa.timestamp("ms"),
        [dt.datetime(1969, 12, 31, 23, 59, 59, 1000), dt.datetime(2000, 1, 1)],
    ),
    "lists": (pa.list_(pa.list_(pa.int64())), [[[1, None], [], None], []]),
    "point": (POINT, [{"x": 1, "tags": ["a"]}, {"x": None, "tags": None}]),
    "points": (pa.list_(POINT), [[{"x": 1, "tags": []}, None], []]),
}
TABLE = pa.table(
    {name: pa.array([*values, None] * 40, ty) for name, (ty, values) in COLUMNS.items()}
)
CODECS = ["snappy", "gzip", "brotli", "zstd", "lz4"]
ENCODINGS = {
    "DELTA_BINARY_PACKED": ["i32", "i64", "u64", "at"],
    "DELTA_LENGTH_BYTE_ARRAY": ["text", "bytes"],
    "DELTA_BYTE_ARRAY": ["text", "bytes", "d38"],
    "BYTE_STREAM_SPLIT": ["f32", "f64", "i32", "i64", "d38"],
    "RLE": ["flag"],
}
PYARROW_OPTIONS = [
    *({"compression": codec} for codec in ["none", *CODECS]),
    *(
        {"use_dictionary": False, "column_encoding": dict.fromkeys(names, encoding)}
        for encoding, names in ENCODINGS.items()
    ),
    {"data_page_version": "2.0"},
    {"version": "1.0", "store_schema": False},
    {"write_statistics": False},
    {"use_deprecated_int96_timestamps": True},
    {"use_compliant_nested_type": False},
    {"store_decimal_as_integer": True},
    {"row_group_size": 7, "data_page_size": 1, "write_batch_size": 2},
    {"write_page_index": True, "write_page_checksum": True},
]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("store")) as server, server.connect() as connected:
        yield connected


@pytest.fixture
def path(tmp_path):
    return tmp_path / "t.parquet"


def assert_reads_back(client, path, table=TABLE):
    assert client.table(f"FROM '{path}' t SELECT VALUE t").to_pylist() == table.to_pylist()


def duckdb_writes(query, path, options=""):
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        database.register("source", TABLE)
        database.execute(f"COPY ({query}) TO '{path}' (FORMAT parquet {options})")


@pytest.mark.parametrize("options", PYARROW_OPTIONS, ids=str)
def test_pyarrow(client, path, options):
    pq.write_table(TABLE, path, **options)
    assert_reads_back(client, path)


@pytest.mark.parametrize("options", [*(f", CODEC {it}" for it in CODECS), ", PARQUET_VERSION v2"])
def test_duckdb(client, path, options):
    duckdb_writes("FROM source", path, options)
    assert_reads_back(client, path)


@pytest.mark.parametrize("codec", ["uncompressed", *CODECS])
def test_polars(client, path, codec):
    pl.DataFrame(TABLE).write_parquet(path, compression=codec, statistics=codec != "zstd")
    assert_reads_back(client, path)


def test_files_with_no_rows(client, tmp_path):
    pq.write_table(TABLE[:0], tmp_path / "1.parquet")
    duckdb_writes("FROM source LIMIT 0", tmp_path / "2.parquet")
    pl.DataFrame(TABLE[:0]).write_parquet(tmp_path / "3.parquet")
    assert_reads_back(client, tmp_path, TABLE[:0])


def test_pyarrow_s_own_types(client, path):
    arrays, expected = zip(
        (pa.array([1.5], pa.float16()), 1.5),
        (pa.array([Decimal("1.5")], pa.decimal256(50, 1)), 1.5),
        (pa.array(["a"]).dictionary_encode(), "a"),
        (pa.array([["a"]], pa.large_list(pa.large_string())), ["a"]),
        (pa.array([[1, 2]], pa.list_(pa.int8(), 2)), [1, 2]),
        (pa.array([[("k", [1])]], pa.map_(pa.string(), pa.list_(pa.int8()))), {"k": [1]}),
        (pa.array([1], pa.timestamp("ns", "Asia/Tokyo")), "1970-01-01T00:00:00.000000001"),
        (pa.array([1], pa.timestamp("s")), "1970-01-01T00:00:01.000"),
        (pa.array([61], pa.time32("s")), "00:01:01.000"),
        (pa.array([61], pa.duration("s")), "PT1M1S"),
        (pa.array([dt.date(2020, 1, 2)], pa.date64()), "2020-01-02"),
        (pa.array([uuid.UUID(int=1).bytes], pa.uuid()), str(uuid.UUID(int=1))),
        (pa.array(['{"a": 1}'], pa.json_()), {"a": 1}),
        (pa.array([None]), None),
        strict=True,
    )
    pq.write_table(pa.table(list(arrays), [f"c{n}" for n in range(len(arrays))]), path)
    assert list(client.items(f"FROM '{path}' t SELECT VALUE t")[0].values()) == list(expected)


def test_duckdb_s_own_types(client, path):
    cases = {
        "INTERVAL '14 months 3 days 5 seconds'": "P1Y2M3DT5S",
        f"'{uuid.UUID(int=2**127 + 1)}'::UUID": str(uuid.UUID(int=2**127 + 1)),
        "'b'::ENUM('a', 'b')": "b",
        """'{"a": [1, null]}'::JSON""": {"a": [1, None]},
        "MAP {'k': 1}": {"k": 1},
        "MAP {1: 'v'}": [{"key": 1, "value": "v"}],
        "TIMESTAMPTZ '2020-01-02 03:04:05+02'": "2020-01-02T01:04:05.000",
        "[{'every': INTERVAL 1 MONTH}]": [{"every": "P1M"}],
    }
    duckdb_writes("SELECT " + ", ".join(f"{it} AS c{n}" for n, it in enumerate(cases)), path)
    assert list(client.items(f"FROM '{path}' t SELECT VALUE t")[0].values()) == list(cases.values())


def test_polars_s_own_types(client, path):
    columns = [
        pl.Series("category", ["a"], pl.Categorical),
        pl.Series("choice", ["b"], pl.Enum(["a", "b"])),
        pl.Series("pair", [[1, 2]], pl.Array(pl.Int8, 2)),
        pl.Series("span", [dt.timedelta(seconds=61)]),
    ]
    pl.DataFrame(columns).write_parquet(path)
    expected = {"category": "a", "choice": "b", "pair": [1, 2], "span": "PT1M1S"}
    assert client.items(f"FROM '{path}' t SELECT VALUE t") == [expected]


@pytest.mark.parametrize(
    "shredding", [None, "BIGINT", "VARCHAR[]", "STRUCT(a BIGINT, b STRUCT(c VARCHAR)[])"]
)
def test_variant(client, path, shredding):
    documents = [
        {"a": 1, "b": [{"c": "x", "d": 1.7}, {"c": 2}, {}, None, 3], "z": None},
        {"a": 1.7, "b": {}},
        {"a": None, "long": "é" * 100},
        {f"k{n}": list(range(n)) for n in (0, 300)},
        {},
        ["x", None, True],
        2**63 - 1,
        "text",
        None,
    ]
    rows = ", ".join(f"('{json.dumps(document)}'::JSON::VARIANT)" for document in documents)
    options = f", SHREDDING {{'v': '{shredding}'}}" if shredding else ""
    duckdb_writes(f"FROM (VALUES {rows}) t(v)", path, options)
    assert "Variant" in str(pq.ParquetFile(path).schema)
    assert client.items(f"FROM '{path}' t SELECT VALUE t.v") == documents


def test_partitions_of_each_writer(client, tmp_path):
    table = pa.table({"key": ["a/b=c %20é", "", None, "007"], "n": [0, 1, 2, 3]})
    pq.write_to_dataset(table, tmp_path / "pyarrow", partition_cols=["key"])
    pl.DataFrame(table).write_parquet(tmp_path / "polars", partition_by="key")
    rows = "FROM (VALUES ('a/b=c %20é', 0), ('', 1), (NULL, 2), ('007', 3)) t(key, n)"
    duckdb_writes(rows, tmp_path / "duckdb", ", PARTITION_BY (key)")
    for writer in ("pyarrow", "polars", "duckdb"):
        found = client.items(f"FROM '{tmp_path / writer}' t SELECT VALUE t ORDER BY t.n")
        assert found == table.to_pylist(), writer


def test_a_value_that_does_not_fit_is_refused_with_its_row(client, path):
    spans = pa.array([1000] * 12 + [1], pa.duration("us"))
    pq.write_table(pa.table({"span": spans}), path, row_group_size=5)
    failure = client.failure(f"FROM '{path}' t SELECT VALUE t")
    assert failure.status == "INVALID_ARGUMENT"
    assert "t.parquet`: row 13: field `span`: a duration is finer" in failure.message


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("dictionary", [False, True])
def test_a_page_that_fails_its_checksum_is_refused(client, tmp_path, version, dictionary):
    table = pa.table({"n": range(40), "text": [f"word {n}" for n in range(40)]})
    sound, damaged = tmp_path / "sound.parquet", tmp_path / "damaged.parquet"
    options = {"data_page_version": version, "use_dictionary": dictionary, "compression": "none"}
    options |= {"data_page_size": 1, "write_batch_size": 4, "write_statistics": False}
    pq.write_table(table, sound, write_page_checksum=True, row_group_size=20, **options)
    assert_reads_back(client, sound, table)
    damaged.write_bytes(sound.read_bytes().replace(b"word 33", b"ward 33"))
    failure = client.failure(f"FROM '{damaged}' t SELECT VALUE t")
    assert failure.status == "INVALID_ARGUMENT"
    assert "damaged.parquet" in failure.message
    assert 'column "text" in row group 1 fails its checksum' in failure.message
