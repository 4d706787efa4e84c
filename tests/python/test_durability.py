"""No acknowledged write is lost, and no statement is half applied, whatever happens to a server."""

import json
import random
import shutil
import subprocess
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pytest
from adbc_driver_manager import Error as DriverError
from fake_s3 import fake_s3
from harness import BINARY, PATIENCE_S, environment, quiver, serve

STORES = Path(__file__).parents[1] / "stores"
KILLS = 20


@pytest.fixture(params=["folder", "s3"])
def start(request, tmp_path):
    """Starts a server, always on the same store."""
    with fake_s3() as s3:
        bucket = uuid.uuid4().hex
        s3.put(bucket)
        store = tmp_path if request.param == "folder" else f"s3://{bucket}/store"
        yield lambda: serve(store, env=s3.env)


class Writer:
    """Changes its own rows, several at a time, and knows what they should be."""

    def __init__(self, number):
        self.number, self.step = number, 0
        self.random = random.Random(number)
        # `pending` is what the rows become if the statement under way takes effect.
        self.rows, self.pending = {}, {}
        self.has_written = threading.Event()

    def write(self, client):
        self.step += 1
        old = self.random.sample(sorted(self.rows), min(3, len(self.rows)))
        new = [self.number * 1_000_000 + self.step * 3 + n for n in range(3)]
        verb = self.random.choice(["INSERT", "INSERT", "UPSERT", "DELETE"])
        if verb == "DELETE":
            self.pending = {id: step for id, step in self.rows.items() if id not in old}
            client.table(f"DELETE FROM D WHERE id IN {old}")
        else:
            ids = new + old if verb == "UPSERT" else new
            self.pending = self.rows | dict.fromkeys(ids, self.step)
            client.table(
                f"{verb} INTO D {json.dumps([{'id': id, 'step': self.step} for id in ids])}"
            )
        self.rows = self.pending
        self.has_written.set()

    def write_until_failure(self, server):
        with suppress(DriverError, pa.ArrowException, OSError), server.connect() as client:
            while True:
                self.write(client)

    def check(self, found):
        own = sorted((id, step) for id, step in found if id // 1_000_000 == self.number)
        assert own in (sorted(self.rows.items()), sorted(self.pending.items()))
        self.rows = self.pending = dict(own)


def check(server, writers):
    with server.connect() as client:
        client.table("CREATE DATASET D IF NOT EXISTS PRIMARY KEY (id: bigint); REFRESH DATASET D")
        found = client.items("FROM D d SELECT VALUE [d.id, d.step]")
    for writer in writers:
        writer.check(found)


@pytest.mark.filterwarnings("ignore:Exception ignored in.*Cursor")
def test_a_server_that_is_killed_loses_no_acknowledged_write(start):
    writers, delays = [Writer(number) for number in range(3)], random.Random(0)
    for _ in range(KILLS):
        with start() as server, ThreadPoolExecutor(len(writers)) as pool:
            check(server, writers)
            has_written = threading.Event()
            for writer in writers:
                writer.has_written = has_written
            running = [pool.submit(writer.write_until_failure, server) for writer in writers]
            try:
                assert has_written.wait(PATIENCE_S)
                time.sleep(delays.uniform(0, 0.15))
            finally:
                server.process.kill()
            for writing in running:
                writing.result()
    with start() as server:
        check(server, writers)
    assert all(writer.rows for writer in writers)


def test_two_servers_on_one_store_lose_no_write(start):
    def work(writer, server):
        with server.connect() as client:
            for _ in range(12):
                # A DELETE whose rows keep being moved by other writes is told to try again.
                try:
                    writer.write(client)
                except (DriverError, pa.ArrowException, OSError) as error:
                    if "run the statement again" not in str(error):
                        raise
                    writer.pending = writer.rows

    writers = [Writer(number) for number in range(4)]
    with start() as first, start() as second, ThreadPoolExecutor(len(writers)) as pool:
        check(first, [])
        check(second, [])
        list(pool.map(work, writers, [first, second] * 2))
        check(first, writers)
        check(second, writers)


def test_a_definition_is_checked_against_what_another_server_has_just_committed(start):
    def graph(label):
        return f"CREATE OR REPLACE GRAPH G AS VERTEX (:{label}) PRIMARY KEY (id) AS SELECT 1 AS id"

    view = "CREATE VIEW V AS FROM GRAPH G (v:Old) SELECT v.id"
    with start() as first, first.connect() as one:
        one.table(graph("Old"))
        with start() as second, second.connect() as other:
            one.table(view)
            assert "view `Default.V` would fail" in other.failure(graph("New")).message
            one.table("DROP VIEW V")
            other.table(graph("New"))
            assert "no vertex label `Old`" in one.failure(view).message


def test_a_full_disk_is_a_clean_error_and_its_space_comes_back(tmp_path):
    def on_small_disk(script):
        """The mount is seen only by this shell, and goes with it."""
        script = f'mount -t tmpfs -o size=1m tmpfs "$1" || exit 9; cd "$1"; {script}'
        command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, BINARY, tmp_path]
        return subprocess.run(
            command, capture_output=True, text=True, env=environment(), timeout=PATIENCE_S
        )

    if not shutil.which("unshare") or on_small_disk("true").returncode:
        pytest.skip("needs a mount namespace")
    large = "FROM range(10, 40000) n SELECT n AS id, string(uuid()) AS text"
    done = on_small_disk(f"""
        run() {{ "$0" query --store . --memory 8MiB --format jsonl -c "$1"; }}
        run 'CREATE DATASET D PRIMARY KEY (id: bigint); INSERT INTO D {{"id": 1}}'
        run 'INSERT INTO D ({large})'
        run 'COPY ({large}) TO "out.csv"'
        cat /dev/zero > filler 2> /dev/null
        run 'DROP DATASET D'
        rm filler
        run 'INSERT INTO D {{"id": 2}}; FROM D SELECT VALUE id ORDER BY id'
        find . -type f | wc -l
    """)
    assert done.stderr.count("No space left on device") == 3, done.stderr
    assert done.stdout.split() == ["1", "2", "5"], "three versions and two segments"


def test_a_store_of_format_1_opens_and_takes_writes(tmp_path):
    """The store was made by `make.sqlpp` when the format was released. Never make it again."""
    store = shutil.copytree(STORES / "format-1", tmp_path / "store")
    with fake_s3() as s3:
        s3.put("format-1")
        s3.put("format-1/prices.txt", "Prices\n'Zoë; Ltd';1,5\nAl;-\n".encode("cp1252"))
        script = store / "check.sqlpp"
        done = quiver("query", "--store", store, "--format", "jsonl", script, env=s3.env)
    assert done.returncode == 0, done.stderr
    expected = (store / "expected.jsonl").read_text()
    assert done.stdout.splitlines() == expected.splitlines()


def test_a_newer_store_is_refused_and_left_alone(tmp_path):
    version = tmp_path / "catalog" / f"{7:020}.json"
    version.parent.mkdir()
    version.write_text('{"format": 2}')
    done = quiver("query", "--store", tmp_path, "-c", "CREATE DATAVERSE V")
    assert done.returncode == 1
    assert f"{version.name}` has store format 2" in done.stderr
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [version]
