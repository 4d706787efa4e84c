"""Users, roles, tokens and TLS."""

import json
import re
import shutil
import ssl
import stat
import threading
import time
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pyarrow as pa
import pytest
from accounts import add_user, password, write_certificate
from adbc_driver_manager import Error as DriverError
from harness import PATIENCE_S, quiver, serve
from pyarrow import flight
from wire import Caller, basic, command, packed, protobuf, read, request, status_of

ROLES = {"ann": "read-write", "rex": "read-only", "root": "admin"}
ROWS = pa.table({"id": [1]})
INSERT = 'INSERT INTO T {"id": 1}'
ENDLESS = "FROM RANGE(1, 9999) a, RANGE(1, 9999) b, RANGE(1, 9999) c SELECT a, b, c"


@pytest.fixture(scope="module")
def users(tmp_path_factory):
    path = tmp_path_factory.mktemp("access") / "users"
    for name, role in ROLES.items():
        add_user(path, name, role)
    return path


@pytest.fixture(scope="module")
def server(users):
    options = ["--users", users, "--http", "127.0.0.1:0", "--allow", users.parent]
    with serve(users.parent / "store", *options) as running:
        with flight.connect(running.url) as client:
            sign_in(client, "ann").get("CREATE DATASET T PRIMARY KEY (id: bigint)")
        yield running


@pytest.fixture
def raw(server):
    with flight.connect(server.url) as client:
        yield client


def sign_in(client, name):
    return Caller(client, client.authenticate_basic_token(name, password(name))[1].decode())


class Greeting(flight.ClientAuthHandler):
    def authenticate(self, outgoing, incoming):
        incoming.read()

    def get_token(self):
        return b""


def exchange(caller):
    writer, reader = caller.client.do_exchange(command("GetCatalogs"), caller.options)
    with writer:
        reader.read_all()


def every_call(caller, actions):
    """Each call, with the status that a read-only user gets."""
    client, options = caller.client, caller.options
    text, path = flight.FlightDescriptor.for_command, flight.FlightDescriptor.for_path
    yield "Handshake", partial(client.authenticate, Greeting(), options), "OK"
    yield "ListFlights", lambda: list(client.list_flights(options=options)), "OK"
    yield "ListActions", partial(client.list_actions, options), "OK"
    yield "GetSchema", partial(client.get_schema, text(INSERT), options), "OK"
    yield "DoExchange", partial(exchange, caller), "UNIMPLEMENTED"
    yield "DoGet query", partial(caller.get, "1"), "OK"
    yield "DoGet write", partial(caller.get, INSERT), "PERMISSION_DENIED"
    yield "Info path", partial(caller.info, path("T")), "OK"
    yield "Info query", partial(caller.info, command("StatementQuery", {1: "1"})), "OK"
    for name in [
        *["GetCatalogs", "GetDbSchemas", "GetTables", "GetTableTypes", "GetSqlInfo"],
        *["GetPrimaryKeys", "GetImportedKeys", "GetExportedKeys", "GetCrossReference"],
        "GetXdbcTypeInfo",
    ]:
        yield name, partial(caller.info, command(name)), "OK"

    def prepared(name):
        return command(f"PreparedStatement{name}", {1: caller.prepare(INSERT)})

    for name, write in {
        "Info write": partial(caller.info, command("StatementQuery", {1: INSERT})),
        "Info text": partial(caller.info, text(INSERT)),
        "Info prepared": lambda: caller.info(prepared("Query")),
        "Put update": partial(caller.put, command("StatementUpdate", {1: INSERT})),
        "Put prepared": lambda: caller.put(prepared("Update")),
        "Put ingest": partial(caller.put, command("StatementIngest", {2: "New"}), ROWS),
        "Put text": partial(caller.put, text(INSERT), ROWS),
        "Put path": partial(caller.put, path("T"), ROWS),
    }.items():
        yield name, write, "PERMISSION_DENIED"
    needs_no_body = r"quiver\.(catalog|queries)|.*Session.*"
    for name in actions:
        status = "OK" if re.fullmatch(needs_no_body, name) else "INVALID_ARGUMENT"
        yield name, partial(caller.act, name), status


STRANGERS = {
    "none": None,
    "wrong password": basic("ann", password("rex")),
    "unknown user": basic("eve", "guess"),
    "unknown token": "Bearer anonymous",
    "garbled": "Basic ???",
}


@pytest.mark.parametrize("stranger", STRANGERS)
def test_no_call_answers_a_stranger(raw, stranger):
    actions = [action.type for action in raw.list_actions(sign_in(raw, "rex").options)]
    calls = every_call(Caller(raw, STRANGERS[stranger]), [*actions, "Unknown"])
    statuses = {name: status_of(call) for name, call, _ in calls}
    assert statuses == dict.fromkeys(statuses, "UNAUTHENTICATED")


def test_no_call_lets_a_read_only_user_write(raw):
    rex = sign_in(raw, "rex")
    calls = list(every_call(rex, [action.type for action in raw.list_actions(rex.options)]))
    assert {name: status_of(call) for name, call, _ in calls} == {n: s for n, _, s in calls}
    assert rex.get("FROM T SELECT VALUE T").num_rows == 0
    assert len(list(raw.list_flights(options=rex.options))) == 1


def test_polling_is_guarded_too(server):
    # pyarrow has no PollFlightInfo, but ADBC uses it for incremental execution.
    def poll(options, text):
        with server.connect(options) as client:
            client.cursor.adbc_statement.set_options(**{"adbc.statement.exec.incremental": "true"})
            return client.cursor.adbc_execute_partitions(text)[0]

    rex = {"username": "rex", "password": password("rex")}
    assert len(poll(rex, "1")) == 1
    with pytest.raises(DriverError, match="read-only"):
        poll(rex, INSERT)
    with pytest.raises(DriverError, match="needs a user name"):
        poll({}, "1")


def http_routes():
    """Every path in the server's source, so that a new route is walked without being listed."""
    sources = (Path(__file__).parents[2] / "server" / "src").rglob("*.rs")
    routes = re.findall(r'\.route\(\s*"([^"]+)"', "".join(path.read_text() for path in sources))
    assert {"/healthz", "/metrics"} <= set(routes)
    return [re.sub(r"\{.*?\}", "1", route) for route in routes]


@pytest.mark.parametrize("stranger", STRANGERS)
def test_only_the_health_check_answers_a_stranger(server, stranger):
    headers = {"Authorization": STRANGERS[stranger]} if STRANGERS[stranger] else {}
    statuses = {
        (method, route): request(server.http_url + route, method, headers)[0]
        for route in http_routes()
        for method in ["GET", "POST", "DELETE"]
    }
    assert {call: status for call, status in statuses.items() if status != 401} == {
        ("GET", "/healthz"): 200,
        ("POST", "/healthz"): 405,
        ("DELETE", "/healthz"): 405,
    }


def test_http_takes_a_password_or_a_token(server, raw):
    for credential in [basic("rex", password("rex")), sign_in(raw, "rex").authorization]:
        get = partial(request, headers={"Authorization": credential})
        assert get(f"{server.http_url}/metrics")[0] == 200
        assert get(f"{server.http_url}/queries") == (200, "[]")


def test_every_kind_of_write_is_refused_before_anything_runs(server, users):
    with server.connect({"username": "rex", "password": password("rex")}) as client:
        for write in [
            f"COPY T TO '{users.parent}/out.json'",
            f"COPY T FROM '{users.parent}/in.json'",
            "DELETE FROM T",
            'UPSERT INTO T {"id": 1}',
            "CREATE DATAVERSE D",
            "CREATE TYPE Y AS {a: int}",
            "CREATE DATASET D PRIMARY KEY (id: bigint)",
            "CREATE VIEW V AS SELECT 1",
            "CREATE FUNCTION f() { 1 }",
            "CREATE GRAPH G AS VERTEX (:V) PRIMARY KEY (id) AS T",
            "CREATE INDEX i ON T(id)",
            "DROP DATASET T",
            "DROP FUNCTION f()",
            f"EXPLAIN ANALYZE {INSERT}",
        ]:
            failure = client.failure(f"{ENDLESS};\n{write}")
            assert (failure.status, "at line 2" in failure.message) == ("PERMISSION_DENIED", True)
        assert client.items("USE Default; DECLARE FUNCTION f() { 1 }; REFRESH DATASET T; f()") == [
            1
        ]


def test_handles_and_queries_belong_to_their_user(server, raw):
    ann, rex, root = (sign_in(raw, name) for name in ROLES)
    handle = ann.prepare(ENDLESS)
    statement = command("PreparedStatementQuery", {1: handle})
    info = ann.info(statement)
    cancel = ("CancelFlightInfo", protobuf({1: info.serialize()}))
    rex.act("ClosePreparedStatement", packed("ActionClosePreparedStatementRequest", {1: handle}))
    for theft in [
        lambda: rex.info(statement),
        lambda: rex.put(statement, ROWS),
        lambda: root.get(info.endpoints[0].ticket),
        lambda: rex.act(*cancel),
    ]:
        assert status_of(theft) == "NOT_FOUND"

    stream = ann.stream(info.endpoints[0].ticket)
    stream.read_chunk()
    (query,) = json.loads(root.act("quiver.queries")[0])
    assert (query["user"], rex.act("quiver.queries")) == ("ann", [b"[]"])
    url = f"{server.http_url}/queries/{query['id']}"
    assert request(url, "DELETE", {"Authorization": rex.authorization})[0] == 404
    assert status_of(lambda: rex.act("quiver.cancel", str(query["id"]).encode())) == "NOT_FOUND"
    assert status_of(lambda: rex.act(*cancel)) == "NOT_FOUND"
    assert request(url, "DELETE", {"Authorization": root.authorization})[0] == 204
    assert status_of(lambda: read(stream)) == "CANCELLED"
    assert ann.client.get_schema(statement, ann.options).schema.names == ["a", "b", "c"]


def is_shut_out(caller):
    for _ in range(PATIENCE_S * 20):
        if status_of(lambda: caller.get("1")) == "UNAUTHENTICATED":
            return True
        time.sleep(0.05)
    return False


def test_a_token_expires_and_cannot_buy_another(users, tmp_path):
    options = ["--users", users, "--token-lifetime", "2s"]
    with serve(tmp_path, *options) as server, flight.connect(server.url) as client:
        ann = sign_in(client, "ann")
        assert ann.get("1").num_rows == 1
        assert is_shut_out(ann)
        assert status_of(lambda: client.authenticate(Greeting(), ann.options)) == "UNAUTHENTICATED"
        assert sign_in(client, "ann").get("1").num_rows == 1


def test_a_running_server_follows_its_file_of_users(users, tmp_path):
    own = shutil.copy(users, tmp_path / "users")
    with serve(tmp_path / "store", "--users", own) as server, flight.connect(server.url) as client:
        ann, rex, root = (sign_in(client, name) for name in ROLES)
        add_user(own, "new", "read-only")
        assert sign_in(client, "new").get("1").num_rows == 1
        add_user(own, "ann", "read-only")
        assert quiver("user", "remove", "rex", "--users", own).returncode == 0
        assert (is_shut_out(ann), is_shut_out(rex)) == (True, True)
        assert root.get("1").num_rows == 1


def test_the_file_of_users_is_private_and_holds_no_password(users, raw):
    assert stat.S_IMODE(users.stat().st_mode) == 0o600
    assert re.fullmatch(r"(\w+:[a-z-]+:\$argon2id\$\S+\n){3}", users.read_text())
    for statement in [f"FROM '{users}' u SELECT u", f"COPY (SELECT 1) TO '{users}'"]:
        assert status_of(partial(sign_in(raw, "root").get, statement)) == "PERMISSION_DENIED"


def test_bad_users_and_certificates_are_explained(tmp_path):
    users = tmp_path / "users"
    users.write_text("\nann:admin:hunter2\n")
    start = ["serve", "--listen", "127.0.0.1:0", "--store", tmp_path]
    for arguments, cause in [
        ([*start, "--users", users], "line 2: the hash is not"),
        ([*start, "--tls-cert", users, "--tls-key", users], "does not hold a certificate"),
        ([*start, "--tls-cert", users], "--tls-key"),
        (["user", "add", "a:b", "--users", users], "may not be empty, or hold"),
        (["user", "add", "bob", "--users", users], "the password is empty"),
    ]:
        done = quiver(*arguments)
        assert (done.returncode > 0, cause in done.stderr) == (True, True), done.stderr
        assert "hunter2" not in done.stderr


def test_tls_with_a_password(users, tmp_path):
    cert, key = write_certificate(tmp_path)
    options = ["--users", users, "--tls-cert", cert, "--tls-key", key, "--http", "127.0.0.1:0"]
    with serve(tmp_path / "store", *options) as server:
        assert (server.url[:11], server.http_url[:8]) == ("grpc+tls://", "https://")
        ann = {"username": "ann", "password": password("ann")}
        trust = {"adbc.flight.sql.client_option.tls_root_certs": cert.read_text()}
        with server.connect(ann | trust) as client:
            assert client.items("? + 1", (1,)) == [2]
        for options, problem in [(ann, "certificate"), (ann | trust | {"password": "x"}, "wrong")]:
            with pytest.raises(DriverError, match=problem), server.connect(options):
                pass
        with flight.connect(server.url, tls_root_certs=cert.read_bytes()) as client:
            assert sign_in(client, "rex").get("1").num_rows == 1
        plain = server.url.replace("+tls", "")
        with flight.connect(plain) as client, pytest.raises(flight.FlightUnavailableError):
            client.list_actions()
        context = ssl.create_default_context(cafile=cert)
        assert request(f"{server.http_url}/healthz", tls=context) == (200, "ok\n")


def test_no_secret_is_shown_or_logged(users, tmp_path):
    properties = """("container"="b"), ("serviceEndpoint"="http://127.0.0.1:9"),
        ("accessKeyId"="id"), ("secretAccessKey"="hunter2"), ("sessionToken"="hunter2")"""
    create = f"CREATE EXTERNAL DATASET E USING s3 ({properties}"
    options = ["--users", users, "--log-level", "debug", "--allow", "s3://b", "http://127.0.0.1:9"]
    with (
        (tmp_path / "log").open("w") as log,
        serve(tmp_path / "store", *options, log=log) as server,
        flight.connect(server.url) as client,
    ):
        ann, shown = sign_in(client, "ann"), []
        for broken in [f"{create} oops", f"{create}); DROP DATASET E; E.x"]:
            with pytest.raises(pa.ArrowException, match=r'"\*+"') as caught:
                ann.get(broken)
            shown.append(str(caught.value))
        stream = ann.stream(f"{create}); {ENDLESS}")
        stream.read_chunk()
        shown += [str(ann.act("quiver.queries")), str(ann.act("quiver.catalog"))]
        stream.cancel()
        assert status_of(partial(Caller(client, basic("hunter2", "x")).get, "1")) != "OK"
    everything = "".join([*shown, (tmp_path / "log").read_text()])
    assert "a sign-in was refused" in everything
    for secret in ["hunter2", password("ann"), ann.authorization.split()[1]]:
        assert secret not in everything


class EchoingStore(BaseHTTPRequestHandler):
    """Refuses every request, and quotes its token in the answer."""

    def do_GET(self):
        self.send_response(400)
        self.end_headers()
        if self.command == "GET":
            reason = "<Code>ExpiredToken</Code><Message>It has expired.</Message>"
            token = self.headers["x-amz-security-token"]
            self.wfile.write(f"<Error>{reason}<Token-0>{token}</Token-0></Error>".encode())

    do_HEAD = do_GET


def test_a_store_cannot_show_the_servers_token_to_a_user(tmp_path):
    with HTTPServer(("127.0.0.1", 0), EchoingStore) as store:
        threading.Thread(target=store.serve_forever, args=(0.01,), daemon=True).start()
        env = {
            "AWS_ENDPOINT": f"http://127.0.0.1:{store.server_port}",
            "AWS_ALLOW_HTTP": "true",
            "AWS_ACCESS_KEY_ID": "none",
            "AWS_SECRET_ACCESS_KEY": "none",
            "AWS_SESSION_TOKEN": "hunter2",
        }
        with serve(tmp_path, env=env) as server, server.connect() as client:
            message = client.failure("FROM 's3://lake/*.json' r SELECT r").message
        store.shutdown()
    assert ("It has expired" in message, "hunter2" in message) == (True, False)
