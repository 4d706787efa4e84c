"""Who a worker answers, and which workers a server accepts."""

import json
from functools import partial

import grpc
from accounts import add_user, password, write_certificate
from clusters import PATHS, define_clique, paths_in_clique, under
from harness import PATIENCE_S, quiver, serve, worker
from pyarrow import flight
from wire import basic, protobuf

SECRET = "öpen sesame"
FLIGHT = [
    *["Handshake", "ListFlights", "GetFlightInfo", "PollFlightInfo", "GetSchema", "DoGet"],
    *["DoPut", "DoExchange", "ListActions"],
]
STAGES = ["CoordinatorChannel", "ExecuteTask", "GetWorkerInfo"]
ACTIONS = ["hello", "job", "report", "read", "letter"]
DO_ACTION = "/arrow.flight.protocol.FlightService/DoAction"
CALLS = [
    *[(f"/arrow.flight.protocol.FlightService/{name}", b"") for name in FLIGHT],
    *[(f"/worker.WorkerService/{name}", b"") for name in STAGES],
    *[(DO_ACTION, protobuf({1: name})) for name in [*ACTIONS, "CreatePreparedStatement"]],
    ("/healthz", b""),
    ("/metrics", b""),
]


def call(url, path, message, headers):
    """The status, and the results or else the status's message."""
    options = [("grpc.enable_http_proxy", 0)]
    with grpc.insecure_channel(url.removeprefix("grpc://"), options) as channel:
        try:
            send = channel.unary_stream(path)
            return "OK", list(send(message, metadata=headers, timeout=PATIENCE_S))
        except grpc.RpcError as error:
            return error.code().name, error.details()


def start_server(folder, *options):
    return quiver("serve", "--store", folder, "--listen", "127.0.0.1:0", *options)


def test_a_worker_answers_no_call_without_the_secret(tmp_path):
    add_user(tmp_path / "users", "rex", "read-only")
    with worker("--cluster-secret", SECRET, "--users", tmp_path / "users") as guarded:
        ask, right = partial(call, guarded.url), ("quiver-cluster-secret", SECRET.encode().hex())
        status, message = ask(DO_ACTION, b"", [right, ("quiver-version", "0.0.0")])
        assert status == "FAILED_PRECONDITION"
        version = ("quiver-version", message.split("version ")[1].split(",")[0])
        for credentials in (
            [],
            [("quiver-cluster-secret", b"open sesame".hex())],
            [("quiver-cluster-secret", right[1][:-2])],
            [("authorization", basic("rex", password("rex")))],
        ):
            statuses = {ask(path, body, [version, *credentials])[0] for path, body in CALLS}
            assert statuses == {"UNAUTHENTICATED"}

        answered = {it for it in CALLS if ask(*it, [version, right])[0] != "UNIMPLEMENTED"}
        meant = {it for it in CALLS if "Worker" in it[0] or it[1][2:].decode() in ACTIONS}
        assert answered == meant
        assert ask(DO_ACTION, protobuf({1: "hello"}), [version, right])[0] == "OK"


def test_a_client_that_calls_a_worker_is_sent_to_the_server():
    with worker() as alone:
        done = quiver("query", "--connect", alone.url, "-c", "1")
    assert "this is a Quiver worker; connect to the server" in done.stderr


def test_a_server_with_the_wrong_secret_is_told_so(tmp_path):
    with worker(env={"QUIVER_CLUSTER_SECRET": SECRET}) as guarded:
        for secret in ([], ["--cluster-secret", "guess"]):
            done = start_server(tmp_path, "--workers", guarded.url, *secret)
            assert done.returncode == 1
            assert f"{guarded.url} refuses this cluster: --cluster-secret" in done.stderr
            assert "sesame" not in done.stderr


def test_a_cluster_runs_over_tls_with_a_secret_and_keeps_to_allow(tmp_path):
    certificate, key = write_certificate(tmp_path)
    data, env = tmp_path / "data", {"QUIVER_CLUSTER_SECRET": SECRET}
    data.mkdir()
    trust = ["--cluster-ca", certificate]
    start = partial(worker, "--tls-cert", certificate, "--tls-key", key, *trust, env=env)
    with start() as first, start() as second, (tmp_path / "log").open("w") as log:
        assert first.url.startswith("grpc+tls://")
        options = ["--workers", f"{first.url},{second.url}", "--allow", data, *trust]
        options += ["--log-level", "debug"]
        with (
            serve(tmp_path / "store", *options, env=env, log=log) as server,
            server.connect() as client,
        ):
            define_clique(client, data, 5)
            count = under("partitioned", f"{PATHS} SELECT VALUE COUNT(*)")
            assert client.items(count) == [paths_in_clique(5, 4)]
            assert client.failure(f"FROM '{key}' k SELECT k").status == "PERMISSION_DENIED"
    logged = (tmp_path / "log").read_text()
    assert "is up" in logged
    assert "sesame" not in logged
    assert SECRET.encode().hex() not in logged


def test_a_worker_needs_a_secret_to_leave_loopback_or_to_have_users(tmp_path):
    for options in (["--listen", "0.0.0.0:0"], ["--listen", "127.0.0.1:0", "--users", tmp_path]):
        done = quiver("worker", *options)
        assert done.returncode == 2
        assert "--cluster-secret" in done.stderr


class OlderWorker(flight.FlightServerBase):
    def do_action(self, context, action):
        yield json.dumps({"version": "0.0.7+1"}).encode()


def test_a_worker_of_another_version_is_refused(tmp_path):
    with OlderWorker("grpc://127.0.0.1:0") as older, worker() as current:
        url = f"grpc://127.0.0.1:{older.port}"
        refusal = f"the worker {url} refuses this cluster: it runs Quiver version 0.0.7+1, not "
        done = start_server(tmp_path / "store", "--workers", url)
        assert (done.returncode, refusal in done.stderr) == (1, True)

        with (
            (tmp_path / "log").open("w") as log,
            serve(tmp_path / "store", "--workers", f"{url},{current.url}", log=log) as server,
            server.connect() as client,
        ):
            define_clique(client, tmp_path, 3)
            assert "Workers: 1" in str(client.table("EXPLAIN FROM Edges SELECT 1")["plan"][0])
            assert client.items(f"{PATHS} SELECT VALUE COUNT(*)") == [paths_in_clique(3, 2)]
        assert refusal in (tmp_path / "log").read_text()
