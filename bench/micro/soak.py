"""Many clients read, write and cancel for a long time. Answers stay right, and memory level."""

import random
import re
import statistics
import time
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path
from threading import Event

import pyarrow as pa
from adbc_driver_flightsql import dbapi
from adbc_driver_manager import Error as DriverError

from bench.launch import launch

from .benchmark import Benchmark, Figure, Rig
from .client import Client, connect

CLIENTS = 32
SECONDS = 600.0
KEYS = 50
VERTICES = 30
ENDLESS = "FROM GRAPH Clique (a:V)-[p:E+]->(b:V) SELECT a.id, LEN(p.Edges) AS hops"


def resident_bytes(pid: int) -> int:
    found = re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) << 10 if found else 0


def cancel(url: str) -> None:
    with dbapi.connect(url, autocommit=True) as connection, connection.cursor() as cursor:
        cursor.execute(ENDLESS)
        with cursor.fetch_record_batch() as batches:
            batches.read_next_batch()
            cursor.adbc_cancel()


def delete(client: Client, key: int) -> bool:
    """False if other writers kept moving the row."""
    try:
        client.seconds("DELETE FROM Notes n WHERE n.id = $id", None, id=key)
    except (DriverError, pa.ArrowException, OSError) as error:
        if "run the statement again" not in str(error):
            raise
        return False
    return True


def work(owner: int, url: str, timeout_s: float, stop: Event) -> int:
    """Each client has its own keys, and so knows what it should read. Gives its count of steps."""
    draw, steps = random.Random(owner), 0
    own: dict[int, int] = {}
    with connect(url, timeout_s) as client:
        while not stop.is_set():
            key, roll, steps = owner * KEYS + draw.randrange(KEYS), draw.random(), steps + 1
            if roll < 0.25:
                text = 'UPSERT INTO Notes {"id": $id, "owner": $owner, "step": $step}'
                client.seconds(text, None, id=key, owner=owner, step=steps)
                own[key] = steps
            elif roll < 0.3:
                if delete(client, key):
                    own.pop(key, None)
            elif roll < 0.7:
                text = "FROM Notes n WHERE n.owner = $owner SELECT n.id, n.step"
                client.seconds(text, own.items(), owner=owner)
            elif roll < 0.98:
                text = "FROM GRAPH Clique (a:V)-[:E]->(:V)-[:E]->(c:V) WHERE a.id = $id "
                walks = (VERTICES - 1) * (VERTICES - 2)
                client.seconds(text + "SELECT COUNT(*) AS n", [(walks,)], id=key % VERTICES)
            else:
                cancel(url)
    return steps


def soak(rig: Rig) -> list[Figure]:
    ids = range(VERTICES)
    vertices = rig.parquet("v", pa.table({"id": ids}))
    pairs = [{"a": a, "b": b} for a in ids for b in ids if a != b]
    edges = rig.parquet("e", pa.Table.from_pylist(pairs))
    with launch(rig.binary, memory="512MiB") as server, ThreadPoolExecutor(CLIENTS) as pool:
        with connect(server.url, rig.timeout_s) as client:
            client.table(f"""
                CREATE DATASET Notes PRIMARY KEY (id: bigint);
                CREATE EXTERNAL DATASET Vertices FROM '{vertices}';
                CREATE EXTERNAL DATASET Edges FROM '{edges}';
                CREATE GRAPH Clique AS
                  VERTEX (:V) PRIMARY KEY (id) AS Vertices,
                  EDGE (:V)-[:E]->(:V) SOURCE KEY (a) DESTINATION KEY (b) AS Edges
            """)
        stop, end, resident = Event(), time.monotonic() + SECONDS, []
        clients = [pool.submit(work, n, server.url, rig.timeout_s, stop) for n in range(CLIENTS)]
        try:
            while time.monotonic() < end and not wait(clients, SECONDS / 200, FIRST_EXCEPTION).done:
                resident.append(resident_bytes(server.pid) / 2**20)
        finally:
            stop.set()
        steps = sum(client.result() for client in clients)
    # The first quarter fills the caches.
    quarter = len(resident) // 4
    early, late = map(statistics.median, (resident[quarter : 2 * quarter], resident[-quarter:]))
    detail = f"{late:,.0f} MiB in the last quarter, {early:,.0f} in the second; {steps:,} steps"
    return [Figure(late / early, 1.1, "x", detail)]


BENCHMARKS: dict[str, Benchmark] = {"soak": soak}
