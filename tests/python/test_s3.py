"""Files and the store itself in S3, as served by moto on loopback."""

import gzip
import io
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fake_s3 import fake_s3
from harness import named, serve

STATIONS = [
    {"id": 1, "name": "Harbour", "place": {"zone": 1}},
    {"id": 2, "name": "Market", "place": {"zone": 1}},
    {"id": 3, "name": "Quarry", "place": {"zone": 2}},
    {"id": 4, "name": "Summit", "place": {"zone": 3}},
]
TRACKS = [{"a": 1, "b": 2, "km": 2}, {"a": 2, "b": 3, "km": 5}, {"a": 3, "b": 4, "km": 1}]


def parquet_bytes(rows):
    buffer = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(rows), buffer)
    return buffer.getvalue()


@pytest.fixture(scope="module")
def s3():
    """The variables that lead to a bucket `rail`, which holds the stations and the tracks."""
    with fake_s3() as s3:
        s3.put("rail")
        s3.put("rail/stations/low/0.parquet", parquet_bytes(STATIONS[:2]))
        s3.put("rail/stations/high/0.parquet", parquet_bytes(STATIONS[2:]))
        lines = "\n".join(map(json.dumps, TRACKS))
        s3.put("rail/tracks.jsonl.gz", gzip.compress(lines.encode()))
        yield s3.env


def test_a_graph_over_parquet_and_json(s3, tmp_path):
    with serve(tmp_path, env=s3) as server, server.connect() as client:
        client.table("""
            CREATE EXTERNAL DATASET Stations FROM 's3://rail/stations/**/*.parquet' PRIMARY KEY id;
            CREATE EXTERNAL DATASET Tracks FROM 's3://rail/tracks.jsonl.gz';
            CREATE GRAPH Rail AS
              VERTEX (:Station) PRIMARY KEY (id) AS Stations,
              EDGE (:Station)-[:TRACK]->(:Station) SOURCE KEY (a) DESTINATION KEY (b) AS Tracks;
        """)
        query = """
            FROM GRAPH Rail (a:Station)-[trip:TRACK+]->(b:Station)
            WHERE a.name = $start AND b.place.zone > a.place.zone
            SELECT b.name, ARRAY_SUM((FROM trip.Edges e SELECT VALUE e.km)) AS km
            ORDER BY km
        """
        assert client.table(query, named(start="Harbour")).to_pylist() == [
            {"name": "Quarry", "km": 7},
            {"name": "Summit", "km": 8},
        ]
        failure = client.failure("FROM 's3://rail/absent.parquet' t SELECT VALUE t")
        assert failure.status == "NOT_FOUND"
        assert "s3://rail/absent.parquet" in failure.message


def test_a_store_in_s3_survives_a_restart(s3):
    with serve("s3://rail/store", env=s3) as server, server.connect() as client:
        client.table("""
            CREATE DATASET Tracks PRIMARY KEY (a: bigint);
            COPY Tracks FROM 's3://rail/tracks.jsonl.gz';
            DELETE FROM Tracks WHERE a = 1;
        """)
    with serve("s3://rail/store", env=s3) as server, server.connect() as client:
        assert client.items("FROM Tracks t SELECT VALUE t ORDER BY t.a") == TRACKS[1:]
