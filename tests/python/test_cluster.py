"""What a cluster does that one process does not: placement, plans, and keeping within memory."""

# Plans have long lines.
# ruff: noqa: E501
import textwrap
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from clusters import PATHS, cluster, define_clique, paths_in_clique, under
from harness import eventually, quiver, serve, write_json_lines

ROWS = 120_000
GRAPH = """
    CREATE GRAPH G AS
      VERTEX (:V) PRIMARY KEY (id) AS V,
      EDGE (:V)-[:E]->(:V) SOURCE KEY (a) DESTINATION KEY (b) AS E;
"""


def define_ring(client, folder):
    """Each vertex leads to the next, and to vertex 0."""
    ids = np.arange(ROWS)
    pq.write_table(pa.table({"id": ids, "score": ids % 7}), folder / "v.parquet")
    edges = {"a": np.tile(ids, 2), "b": np.concatenate([(ids + 1) % ROWS, ids * 0])}
    pq.write_table(pa.table(edges), folder / "e.parquet")
    client.table(f"""
        CREATE EXTERNAL DATASET V FROM '{folder}/v.parquet' PRIMARY KEY id;
        CREATE EXTERNAL DATASET E FROM '{folder}/e.parquet';
        {GRAPH}
    """)


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ring")
    with cluster(folder / "store") as running:
        define_ring(running.client, folder)
        yield running


@pytest.fixture
def fresh(tmp_path):
    with cluster(tmp_path / "store") as running:
        yield running


PLANS = {
    "a look-up needs no other worker": (
        "auto",
        "FROM V v WHERE v.id = 5 SELECT VALUE v.score",
        """
        Lookup v in V by id = 5
        Fetch v.score
        Workers: 3
        Tables: V partitioned by (id)
        """,
    ),
    "groups are formed on each worker, and then combined": (
        "auto",
        "FROM E e GROUP BY e.b SELECT e.b, COUNT(*) AS n ORDER BY n DESC LIMIT 3",
        """
        ShardScan e in E, on each worker
        Spread
        Aggregate count#2 = count(*) by b#2 = e.b
        Send to the owner of b#2
        Spread
        Aggregate count = sum(count#2) by b = b#2
        Sort count desc
        Limit 3
        Send to one worker, merging by count desc
        Limit 3
        Return {b: b, n: count}
        Workers: 3
        Tables: E partitioned
        """,
    ),
    "a local loop": (
        "auto",
        "FROM GRAPH G (a)-[p:E{1,4}]->(b) SELECT VALUE SUM(b.score)",
        """
        ShardScan a in V, on each worker
        Spread
        FixedPoint at = a then next, hops = 0 then (hops + 1), earlier = a then at, earlier#2 = a then earlier, earlier#3 = a then earlier#2 while (hops < 4)
          Expand (at)-[E]->(next)
          Filter (next is not at)
          Filter (next is not earlier)
          Filter (next is not earlier#2)
          Filter (next is not earlier#3)
        Filter (hops >= 1)
        Let b = at
        Aggregate sum#3 = sum(b.score)
        Send to one worker
        Aggregate sum = sum(sum#3)
        Return sum
        Workers: 3
        Tables: V copied, E copied
        Loops: local
        """,
    ),
    "a partitioned loop": (
        "partitioned",
        "FROM GRAPH G (a WHERE a.id = 5)-[p:E{1,9}]->(b) SELECT VALUE SUM(b.score)",
        """
        Lookup a in V by id = 5
        Send to each worker in turn
        FixedPoint at = a then next, hops = 0 then (hops + 1), vertices = [a] then append(vertices, next) while (hops < 9), partitioned by at
          Expand (at)-[E]->(next), not in vertices
        Filter (hops >= 1)
        Let b = at
        Aggregate sum#4 = sum(b.score)
        Send to one worker
        Aggregate sum = sum(sum#4)
        Return sum
        Workers: 3
        Tables: V partitioned by (id), E partitioned
        Loops: partitioned
        """,
    ),
    "a recursion with a stable column": (
        "local",
        """WITH RECURSIVE r(a, b) AS (FROM E e SELECT e.a, e.b UNION
           FROM r, E e WHERE r.b = e.a SELECT r.a, e.b) FROM r SELECT VALUE COUNT(*)""",
        """
        ShardScan e in E, on each worker
        Spread
        Let a#2 = e.a
        Let b#2 = e.b
        Send to the owner of a#2
        Spread
        FixedPoint distinct, split a = a#2 then a, b = b#2 then b#3
          Lookup e#2 in E by a = b
          Let b#3 = e#2.b, in list order
        Aggregate count#2 = count(*)
        Send to one worker
        Aggregate count = sum(count#2)
        Return count
        Workers: 3
        Tables: E copied
        Loops: local
        """,
    ),
}


@pytest.mark.parametrize("name", PLANS)
def test_plans(ring, name):
    loops, query, expected = PLANS[name]
    assert ring.plan(query, loops).partition("Cost: ")[0] == textwrap.dedent(expected).lstrip()


def test_explain_analyze_adds_up_the_workers(ring):
    plan = ring.plan("ANALYZE FROM E e WHERE e.b > 0 SELECT VALUE COUNT(*)")
    assert f"on each worker  [rows={2 * ROWS} " in plan
    assert "Send to one worker  [rows=3 " in plan


def test_a_look_up_goes_to_its_owner_alone(fresh, tmp_path):
    define_ring(fresh.client, tmp_path)
    assert fresh.client.items("FROM V v WHERE v.id = ? SELECT VALUE v.score", [100]) == [2]
    assert sorted(map(bool, fresh.settled_gauges("traffic_bytes_total"))) == [False, False, True]


def test_each_worker_holds_its_own_part_of_a_partitioned_graph(tmp_path):
    two_hops = "FROM GRAPH G (a)-[:E]->(b)-[:E]->(c) WHERE c.score = 3 SELECT VALUE COUNT(*)"
    held = {}
    for loops in ("local", "partitioned"):
        with cluster(tmp_path / loops) as running:
            define_ring(running.client, tmp_path)
            # Each vertex is two steps round the ring from one other. None with this score follows 0.
            assert running.client.items(under(loops, two_hops)) == [len(range(3, ROWS, 7))]
            held[loops] = running.settled_gauges("memory_cached_bytes")
    assert max(held["partitioned"]) < 0.6 * max(held["local"])


def test_auto_partitions_a_graph_that_a_worker_cannot_hold(tmp_path):
    spill = tmp_path / "spill"
    with cluster(tmp_path / "store", "--memory", "16MiB", "--spill-dir", spill) as cramped:
        define_ring(cramped.client, tmp_path)
        # Every vertex leads to 0, so one worker gets a third of all rows.
        walks = "FROM GRAPH G WALK (a)-[p:E{1,3}]->(b) GROUP BY LEN(p.Edges) AS n"
        walks += " SELECT VALUE [n, COUNT(*), COUNT(DISTINCT b.id)] ORDER BY n"
        assert "Loops: partitioned" in cramped.plan(walks)
        assert cramped.client.items(walks) == [[n, ROWS * 2**n, ROWS] for n in (1, 2, 3)]
        assert eventually(lambda: not any(cramped.gauges("memory_reserved_bytes")))
        assert eventually(lambda: not any(map(Path.is_file, spill.rglob("*"))))


@pytest.mark.parametrize("loops", ["auto", "local", "partitioned"])
def test_every_worker_sees_each_acknowledged_write(fresh, loops):
    client, edges = fresh.client, set()
    client.table(f"""
        CREATE DATASET V PRIMARY KEY (id: bigint); CREATE DATASET E PRIMARY KEY (a: bigint, b: bigint);
        INSERT INTO V (FROM RANGE(0, 11) id SELECT id); {GRAPH}
    """)
    for turn in range(12):
        added = {(turn, (turn * step + 1) % 12) for step in (2, 5)} - {(turn, turn)}
        rows = ", ".join(f'{{"a": {a}, "b": {b}}}' for a, b in added)
        client.table(under(loops, f"UPSERT INTO E [{rows}]; DELETE FROM E e WHERE e.b = {turn}"))
        edges = {(a, b) for a, b in edges | added if b != turn}
        found = client.items(under(loops, "FROM GRAPH G (a)-[:E]->(b) SELECT VALUE [a.id, b.id]"))
        assert Counter(map(tuple, found)) == Counter(edges)


def test_a_file_that_changes_is_read_anew_and_never_mixed(fresh, tmp_path):
    path = tmp_path / "t.jsonl"
    total = under("partitioned", f"FROM '{path}' t SELECT VALUE [SUM(t.n), SUM(t.m)]")
    write_json_lines(path, [{"n": 1, "m": 1}] * 30)
    assert fresh.client.items(f"FROM '{path}' t SELECT VALUE COUNT(*)") == [30]
    write_json_lines(path, [{"n": 20, "m": 20}] * 40)
    assert fresh.client.items(total) in ([[30, 30]], [[800, 800]])
    assert eventually(lambda: fresh.client.items(total) == [[800, 800]])


def test_copies_of_a_partitioned_loop_do_not_meet(ring):
    chain = """WITH RECURSIVE r(i) AS (SELECT 1 AS i UNION
                 FROM r, E e WHERE r.i = e.a AND e.b BETWEEN 1 AND 9 SELECT e.b)
               FROM r GROUP BY ROLLUP(r.i) SELECT VALUE COUNT(*)"""
    assert sorted(ring.client.items(under("partitioned", chain))) == [1] * 9 + [9]


def test_a_seed_starts_another_sequence_on_each_worker(ring):
    assert ring.client.items("FROM V v SELECT VALUE COUNT(DISTINCT random(7))") == [ROWS]


def test_statements_that_want_one_body_at_once_compute_it_once(tmp_path):
    distinct = """
        WITH GRAPH D AS VERTEX (:V) PRIMARY KEY (id) AS (FROM E e SELECT DISTINCT e.b AS id)
        FROM GRAPH D (v) SELECT VALUE COUNT(*)"""

    def ask(server):
        with server.connect() as client:
            return client.items(distinct)

    sent = {}
    for clients in (1, 8):
        with cluster(tmp_path / str(clients)) as running, ThreadPoolExecutor(clients) as threads:
            define_ring(running.client, tmp_path)
            assert list(threads.map(ask, [running.server] * clients)) == [[ROWS]] * clients
            sent[clients] = sum(running.settled_gauges("traffic_bytes_total"))
    assert sent[8] < 2 * sent[1]


def test_workers_with_little_memory_sort_and_search_a_wide_graph(tmp_path):
    ids = np.arange(ROWS)
    pq.write_table(pa.table({"id": ids, "s": [f"{n:0100}" for n in ids]}), tmp_path / "v.parquet")
    tree = pa.table({"a": (ids[1:] - 1) // 2, "b": ids[1:]})
    pq.write_table(tree, tmp_path / "e.parquet")
    with cluster(tmp_path / "store", "--memory", "24MiB") as cramped:
        client = cramped.client
        client.table(f"""
            CREATE EXTERNAL DATASET V FROM '{tmp_path}/v.parquet' PRIMARY KEY id;
            CREATE EXTERNAL DATASET E FROM '{tmp_path}/e.parquet'; {GRAPH}""")
        last = f"FROM V v SELECT VALUE v.id ORDER BY v.s DESC LIMIT 2 OFFSET {ROWS - 2}"
        for _ in range(3):
            assert client.items(last) == [1, 0]
        depths = """FROM GRAPH G ANY SHORTEST (a WHERE a.id = 0)-[p:E+]->(b)
                    SELECT VALUE SUM(LEN(p.Edges))"""
        before = sum(cramped.settled_gauges("traffic_bytes_total"))
        assert client.items(depths) == [sum(int(n + 1).bit_length() - 1 for n in ids)]
        # Asking for each list by itself would take far more.
        assert sum(cramped.settled_gauges("traffic_bytes_total")) - before < 100 * ROWS


def test_a_workers_error_keeps_its_status_and_place(ring):
    failure = ring.client.failure("FROM V v\nSELECT VALUE SUM(9223372036854775807 + v.id)")
    assert failure.status == "INVALID_ARGUMENT"
    assert "overflow" in failure.message
    assert "line 2" in failure.message


def test_one_command_starts_a_cluster_that_ends_with_its_server(tmp_path):
    with serve(tmp_path / "store", "--local-workers", "3") as server:
        with server.connect() as client:
            define_clique(client, tmp_path, 5)
            count = under("partitioned", f"{PATHS} SELECT VALUE COUNT(*)")
            assert client.items(count) == [paths_in_clique(5, 4)]
            assert "Workers: 3" in str(client.table("EXPLAIN FROM Edges SELECT 1")["plan"][0])
        lists = Path(f"/proc/{server.process.pid}/task").glob("*/children")
        children = [Path(f"/proc/{pid}/cmdline") for it in lists for pid in it.read_text().split()]
        assert len(children) == 3
        server.process.kill()
        assert eventually(lambda: not any(it.exists() and it.read_bytes() for it in children))


def test_a_worker_must_be_named_by_a_whole_url(tmp_path):
    done = quiver("serve", "--store", tmp_path, "--listen", "127.0.0.1:0", "--workers", "w1:50052")
    assert done.returncode == 1
    assert "`w1:50052` is not of the form grpc://HOST:PORT" in done.stderr
