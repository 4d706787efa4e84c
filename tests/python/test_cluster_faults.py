"""Workers die and freeze, and servers and clients go away."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest
from clusters import PATHS, cluster, define_clique, paths_in_clique, under
from harness import PATIENCE_S, eventually, serve, worker
from pyarrow import flight
from wire import Caller

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

SIZE = 12
ENDLESS_ROWS = f"{PATHS} SELECT a.id, LEN(p.Edges) AS hops"
ENDLESS_COUNT = f"{PATHS} WHERE LEN(p.Edges) % 2 = 0 SELECT COUNT(*) AS paths"
# The first worker leads a query that does not start from a key.
FAULTS = [
    pytest.param(signal.SIGKILL, 0, "local", id="lead-killed"),
    pytest.param(signal.SIGKILL, 2, "partitioned", id="other-killed"),
    pytest.param(signal.SIGSTOP, 0, "partitioned", id="lead-frozen"),
    pytest.param(signal.SIGSTOP, 1, "local", id="other-frozen"),
    pytest.param(signal.SIGTERM, 1, "local", id="other-stopped"),
]


def count(client, loops, most_hops):
    pattern = f"(a:V)-[p:E{{1,{most_hops}}}]->(b:V)"
    return client.items(under(loops, f"FROM GRAPH Clique {pattern} SELECT VALUE COUNT(*)"))


@pytest.fixture
def clique(tmp_path):
    with cluster(tmp_path / "store") as running:
        define_clique(running.client, tmp_path, SIZE)
        yield running


def is_idle(workers):
    return not any(it.is_busy() for it in workers)


@pytest.mark.parametrize(("fault", "victim", "loops"), FAULTS)
def test_a_worker_that_is_lost_before_a_query_is_done_without(clique, fault, victim, loops):
    assert count(clique.client, loops, 2) == [paths_in_clique(SIZE, 2)]
    clique.workers[victim].process.send_signal(fault)
    for _ in range(2):
        assert count(clique.client, loops, 3) == [paths_in_clique(SIZE, 3)]
    assert "Workers: 2" in clique.plan(ENDLESS_ROWS)


@pytest.mark.parametrize(("fault", "victim", "loops"), FAULTS)
def test_a_count_that_loses_a_worker_runs_again_on_the_others(clique, fault, victim, loops):
    assert count(clique.client, loops, 2) == [paths_in_clique(SIZE, 2)]
    victim, at_rest = clique.workers[victim], clique.workers[victim].ticks()
    with ThreadPoolExecutor() as threads:
        counting = threads.submit(count, clique.client, loops, 6)
        assert eventually(lambda: victim.ticks() > at_rest + 4 or counting.done())
        victim.process.send_signal(fault)
        assert not counting.done()
        assert counting.result(PATIENCE_S) == [paths_in_clique(SIZE, 6)]
    assert count(clique.client, loops, 3) == [paths_in_clique(SIZE, 3)]


@pytest.mark.parametrize(("fault", "victim", "loops"), FAULTS)
def test_a_stream_that_loses_a_worker_is_unavailable_and_not_short(clique, fault, victim, loops):
    with flight.connect(clique.server.url) as raw:
        rows = Caller(raw).stream(under(loops, ENDLESS_ROWS))
        rows.read_chunk()
        clique.workers.pop(victim).process.send_signal(fault)
        with pytest.raises(flight.FlightUnavailableError, match="worker"):
            list(map(bool, rows))
    assert eventually(lambda: is_idle(clique.workers))
    assert count(clique.client, loops, 3) == [paths_in_clique(SIZE, 3)]


def test_workers_that_return_are_used_again(clique):
    killed, frozen, _ = clique.workers
    killed.process.kill()
    frozen.process.send_signal(signal.SIGSTOP)
    assert eventually(lambda: clique.gauges("up") == [0, 0, 1])
    assert count(clique.client, "partitioned", 3) == [paths_in_clique(SIZE, 3)]
    frozen.process.send_signal(signal.SIGCONT)
    with worker(address=killed.url.removeprefix("grpc://")):
        assert eventually(lambda: "Workers: 3" in clique.plan(ENDLESS_ROWS))
        assert count(clique.client, "partitioned", 3) == [paths_in_clique(SIZE, 3)]
        assert eventually(lambda: all(clique.gauges("memory_cached_bytes")))


def test_without_any_worker_a_query_says_why(clique):
    for it in clique.workers:
        it.process.kill()
    failure = clique.client.failure("FROM Vertices SELECT COUNT(*)")
    assert failure.status == "UNAVAILABLE"
    assert f"no worker is available: the worker {clique.workers[0].url}" in failure.message
    assert clique.client.items("1 + 1") == [2]


@pytest.mark.parametrize("loops", ["local", "partitioned"])
def test_a_timeout_or_a_cancellation_frees_every_worker(clique, loops):
    def is_free():
        held = clique.gauges("jobs") + clique.gauges("memory_reserved_bytes")
        return is_idle(clique.workers) and not any(held)

    brief = f'SET `quiver.timeout` "500ms"; {under(loops, ENDLESS_COUNT)}'
    assert clique.client.failure(brief).status == "DEADLINE_EXCEEDED"
    assert eventually(is_free)
    with flight.connect(clique.server.url) as raw:
        grouped = f"{PATHS} GROUP BY b.id GROUP AS g SELECT VALUE LEN(ARRAY_DISTINCT(g))"
        for text in (ENDLESS_ROWS, f"{ENDLESS_ROWS} ORDER BY hops", grouped):
            with ThreadPoolExecutor() as threads:
                hurried = flight.FlightCallOptions(timeout=1.5)
                ticket = flight.Ticket(under(loops, text))
                reading = threads.submit(lambda: list(map(bool, raw.do_get(ticket, hurried))))  # noqa: B023
                assert eventually(lambda: all(clique.gauges("jobs")) or reading.done())  # noqa: B023
                with pytest.raises((flight.FlightError, pa.ArrowException)):
                    reading.result()
            assert eventually(is_free)


@pytest.mark.parametrize(
    ("fault", "loops"), [(signal.SIGKILL, "local"), (signal.SIGSTOP, "partitioned")]
)
def test_a_server_that_is_lost_frees_every_worker(clique, tmp_path, fault, loops):
    urls = ",".join(it.url for it in clique.workers)
    with (
        ThreadPoolExecutor() as threads,
        serve(tmp_path / "store", "--workers", urls) as second,
        flight.connect(second.url) as raw,
    ):
        threads.submit(Caller(raw).get, under(loops, ENDLESS_COUNT))
        assert eventually(lambda: all(it.is_busy() for it in clique.workers))
        second.process.send_signal(fault)
        assert eventually(lambda: is_idle(clique.workers) and not any(clique.gauges("jobs")))
        second.process.kill()


@pytest.mark.parametrize("loops", ["local", "partitioned"])
def test_a_client_that_does_not_read_holds_up_every_worker(clique, loops):
    with flight.connect(clique.server.url) as raw:
        rows = Caller(raw).stream(under(loops, ENDLESS_ROWS))
        rows.read_chunk()
        assert eventually(lambda: is_idle(clique.workers))
        assert clique.gauges("jobs") == [1, 1, 1]
        assert count(clique.client, loops, 3) == [paths_in_clique(SIZE, 3)]
        assert rows.read_chunk().data.num_rows > 0
        rows.cancel()
