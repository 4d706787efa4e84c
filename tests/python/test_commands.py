"""The command line: `query` in each format, exit statuses, and the demo."""

import json
import socket

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from harness import quiver

ITEMS = [{"id": 1, "name": 'a,"b"', "tags": ["x"]}, {"id": 20, "name": None}]
QUERY = f"FROM {json.dumps(ITEMS)} t SELECT VALUE t ORDER BY t.id"
ARROW_ROWS = [ITEMS[0], ITEMS[1] | {"tags": None}]


@pytest.fixture(params=["embedded", "connected"])
def query(request):
    """Runs `quiver query`, which must succeed, and gives what it printed."""
    is_connected = request.param == "connected"
    where = ["--connect", request.getfixturevalue("server").url] if is_connected else []

    def run(*arguments, **options):
        done = quiver("query", *where, *arguments, **options)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    return run


def test_table(query):
    assert query("-c", QUERY).splitlines() == [
        "┌────┬───────┬───────┐",
        "│ id │ name  │ tags  │",
        "╞════╪═══════╪═══════╡",
        '│  1 │ a,"b" │ ["x"] │',
        "│ 20 │ null  │ null  │",
        "└────┴───────┴───────┘",
    ]


def test_json_and_json_lines(query):
    assert json.loads(query("-c", QUERY, "--format", "json")) == ITEMS
    assert json.loads(query("-c", f"{QUERY} LIMIT 0", "--format", "json")) == []
    assert list(map(json.loads, query("-c", QUERY, "--format", "jsonl").splitlines())) == ITEMS


def test_csv(query):
    assert query("-c", QUERY, "--format", "csv") == 'id,name,tags\n1,"a,""b""","[""x""]"\n20,,\n'


def test_parquet_and_arrow_files(query, tmp_path):
    assert query("-c", QUERY, "--out", tmp_path / "out.parquet") == ""
    assert pq.read_table(tmp_path / "out.parquet").to_pylist() == ARROW_ROWS
    assert query("-c", QUERY, "--format", "arrow", "--out", tmp_path / "out") == ""
    assert pa.ipc.open_file(tmp_path / "out").read_all().to_pylist() == ARROW_ROWS


def test_a_duration_goes_to_parquet_as_text(query, tmp_path):
    query("-c", 'duration("P1Y2D")', "--out", tmp_path / "out.parquet")
    assert pq.read_table(tmp_path / "out.parquet").to_pydict() == {"value": ["P1Y2D"]}


def test_a_script_comes_from_standard_input_or_a_file(query, tmp_path):
    script = "-- Only the last result is shown.\n1; 2;"
    (tmp_path / "script.sqlpp").write_text(script)
    assert query("--format", "jsonl", stdin=script) == "2\n"
    assert query(tmp_path / "script.sqlpp", env={"QUIVER_FORMAT": "jsonl"}) == "2\n"
    assert query("-c", "CREATE DATAVERSE Silent") == ""


def test_parameters(query):
    parameters = ["--param", 'point={"x": [1, "a"]}', "--param", "1=2"]
    assert query("-c", "[$1, $point]", "--format", "jsonl", *parameters) == '[2,{"x":[1,"a"]}]\n'


def test_an_embedded_engine_keeps_only_what_it_has_a_store_for(tmp_path):
    create = "CREATE DATASET T PRIMARY KEY (id: int); INSERT INTO T {'id': 7}"
    read = ["query", "-c", "FROM T SELECT VALUE id", "--format", "jsonl"]
    assert quiver("query", "-c", create).returncode == 0
    assert quiver(*read).returncode == 1
    assert quiver("query", "-c", create, "--store", tmp_path).returncode == 0
    assert quiver(*read, env={"QUIVER_STORE": str(tmp_path)}).stdout == "7\n"


def test_a_failed_statement_is_status_1(server):
    for where in [[], ["--connect", server.url]]:
        done = quiver("query", *where, "-c", "SELECT 1 +")
        assert (done.returncode, done.stdout) == (1, "")
        assert done.stderr.startswith("error: syntax error: expected an expression")
        assert "line 1, column 11" in done.stderr


def test_a_port_that_cannot_be_reached_or_had_is_status_1(tmp_path):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        done = quiver("query", "-c", "1", "--connect", f"grpc://{address}")
        assert (done.returncode, f"cannot connect to grpc://{address}" in done.stderr) == (1, True)
        ours.listen()
        done = quiver("serve", "--listen", address, "--store", tmp_path)
        assert (done.returncode, f"cannot listen on {address}" in done.stderr) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["query", "--format", "xml"], "possible values"),
        (["query", "--param", "name=bare"], "a string needs quotes"),
        (["query", "--memory", "lots"], "such as 512MiB"),
        (["query", "no-such-script.sqlpp"], "cannot read no-such-script.sqlpp"),
        (["serve", "--listen", "0.0.0.0:0"], "pass --insecure"),
        (["serve", "--listen", "127.0.0.1"], "--listen 127.0.0.1"),
    ],
)
def test_bad_usage_is_status_2(arguments, cause):
    done = quiver(*arguments)
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr


def test_the_demo_takes_its_tour_and_leaves_nothing_behind(tmp_path):
    done = quiver("demo", env={"TMPDIR": str(tmp_path)})
    assert (done.returncode, done.stderr) == (0, "")
    rows = [[cell.strip() for cell in line.split("│")[1:-1]] for line in done.stdout.splitlines()]
    assert ["Harbour Light", "1824", "Saltmarket"] in [row[:3] for row in rows]
    assert ["Saltmarket", "Amber Bay", "Cinder Cove", "45"] in rows
    assert [
        '["Saltmarket","Kelp Quay","Puffin Steps","Seal Landing","Farlight"]',
        "160",
        "32",
    ] in rows
    assert list(tmp_path.iterdir()) == []
