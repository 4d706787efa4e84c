"""What the explorer's page may do, and other sites may not. tests/browser drives the page."""

import json
import urllib.request

import pytest
from harness import quiver, serve, write_json_lines
from wire import basic, request

CREATE = "CREATE DATASET T PRIMARY KEY (id: bigint)"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("store"), "--http", "127.0.0.1:0") as running:
        yield running


def ask(server, text, headers=None, **parameters):
    headers = {"Content-Type": "application/json"} | (headers or {})
    body = json.dumps({"text": text, "parameters": parameters})
    return json.loads(request(f"{server.http_url}/explorer/query", "POST", headers, body)[1])


def test_a_reply_is_items_a_plan_or_a_count(server):
    assert ask(server, "SELECT VALUE $n + 1", n=2**62)["items"] == [2**62 + 1]
    assert ask(server, 'SELECT "x" AS plan')["items"] == [{"plan": "x"}]
    assert ask(server, 'SET `quiver.output` "arrow"; SELECT 1 AS a')["items"] == [{"a": 1}]
    assert "Rules:" in ask(server, "EXPLAIN SELECT 1")["plan"]
    write = 'CREATE DATASET W PRIMARY KEY (id: bigint); INSERT INTO W [{"id": 1}, {"id": 2}]'
    assert ask(server, write) == {"kind": "done", "changed": 2}


def test_a_result_is_cut_by_its_rows_or_its_bytes(server):
    def size(text):
        reply = ask(server, text)
        return len(reply["items"]), reply["cut"]

    assert size("FROM RANGE(1, 10000) n SELECT VALUE n") == (10_000, False)
    assert size("FROM RANGE(1, 9999) a, RANGE(1, 9999) b, RANGE(1, 9999) c SELECT a, b, c") == (
        10_000,
        True,
    )
    assert size('FROM RANGE(1, 9) n SELECT VALUE REPEAT("x", 1000000 + n)') == (4, True)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://example.com"}, "PERMISSION_DENIED"),
        ({"Origin": "http://127.0.0.1:1"}, "PERMISSION_DENIED"),
        ({"Origin": "null"}, "PERMISSION_DENIED"),
        ({"Origin": "http://example.com", "Host": "example.com"}, "PERMISSION_DENIED"),
        ({"Content-Type": "text/plain"}, "INVALID_ARGUMENT"),
    ],
)
def test_another_site_cannot_run_a_request(server, headers, status):
    assert ask(server, CREATE, headers)["status"] == status
    assert ask(server, "DROP DATASET T")["status"] == "NOT_FOUND"


def test_the_page_cannot_be_framed_or_load_from_elsewhere(server):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(server.http_url) as page:
        policy = page.headers["Content-Security-Policy"].split("; ")
        assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy)
        assert page.headers["X-Frame-Options"] == "DENY"


def test_roles_and_allowed_paths_hold(tmp_path):
    users, allowed = tmp_path / "users", tmp_path / "allowed"
    quiver("user", "add", "rex", "--users", users, "--role", "read-only", stdin="secret")
    allowed.mkdir()
    inside, outside = (write_json_lines(it / "a.jsonl", [{"a": 1}]) for it in (allowed, tmp_path))
    options = ["--http", "127.0.0.1:0", "--users", users, "--allow", allowed]
    rex = {"Authorization": basic("rex", "secret")}
    with serve(tmp_path / "store", *options) as server:
        assert ask(server, "SELECT 1")["status"] == "UNAUTHENTICATED"
        assert ask(server, f"FROM '{inside}' r SELECT VALUE r.a", rex)["items"] == [1]
        assert ask(server, f"FROM '{outside}' r SELECT r", rex)["status"] == "PERMISSION_DENIED"
        assert ask(server, CREATE, rex)["status"] == "PERMISSION_DENIED"
