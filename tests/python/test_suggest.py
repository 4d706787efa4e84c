"""`quiver suggest` on folders of unlike shapes and habits, where numbers overlap by chance."""

import csv
import json
import random
import re
import uuid

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from harness import quiver, write_json_lines
from suggestions import edges, score, suggest


@pytest.fixture
def chance():
    return random.Random(7)


def write(path, rows, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".parquet":
        pq.write_table(pa.Table.from_pylist(rows), path)
    elif path.suffix == ".csv":
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]), **options)
            writer.writeheader()
            writer.writerows(rows)
    else:
        write_json_lines(path, rows)


def numbered(count, row):
    return [row(number) for number in range(1, count + 1)]


def assert_graph(script, vertices, *expected):
    """`vertices` gives each dataset's key. An edge is two datasets, and a query for their keys."""
    lines = [f"VERTEX (:{name}) PRIMARY KEY ({key}) AS {name}" for name, key in vertices.items()]
    for number, (source, destination, clauses, *values) in enumerate(expected):
        names = [f"k{place}" for place in range(len(values))]
        width = len(vertices[source].split(", "))
        lines.append(
            f"EDGE (:{source})-[:E{number}]->(:{destination}) "
            f"SOURCE KEY ({', '.join(names[:width])}) DESTINATION KEY ({', '.join(names[width:])}) "
            f"AS (FROM {clauses} SELECT {', '.join(map('{} AS {}'.format, values, names))})"
        )
    datasets = script.partition("CREATE GRAPH")[0]
    result = score(script, f"{datasets}CREATE GRAPH truth AS\n" + ",\n".join(lines) + ";")
    assert (result.missed, result.false) == ([], []), script


def test_a_shop_in_csv_with_every_table_numbered_from_one(tmp_path, chance):
    pick = chance.randint
    tables = {
        "customers": numbered(
            200,
            lambda n: {
                "id": n,
                "email": f"c{n}@example.org",
                "age": pick(18, 80),
                "orders": pick(1, 9),
                "referred_by": pick(1, n - 1) if n > 1 and n % 3 == 0 else None,
            },
        ),
        "employees": numbered(25, lambda n: {"emp_no": n, "reports_to": n // 6 or None}),
        "categories": numbered(
            8, lambda n: {"id": n, "name": f"k{n}", "parent_id": n // 3 or None}
        ),
        "products": numbered(
            100,
            lambda n: {
                "product_id": n,
                "cat_id": pick(1, 8),
                "stock": pick(1, 100),
                "aisle": n % 25,
            },
        ),
        "orders": numbered(
            600,
            lambda n: {
                "id": n,
                "invoice_id": n,
                "customer_id": pick(1, 210),
                "sales_rep_id": pick(5, 20),
                # There is no table of these.
                "warehouse_id": pick(1, 4),
                "status_code": pick(1, 8),
            },
        ),
        "order_items": numbered(
            900,
            lambda n: {
                "id": n,
                "order_id": pick(1, 600),
                "product_id": pick(1, 100),
                "qty": pick(1, 8),
            },
        ),
        "comments": numbered(
            150,
            lambda n: {
                "id": n,
                "subject_type": ["Product", "Order"][n % 2],
                "subject_id": pick(1, 100),
                "author_id": pick(1, 200),
                "rating": pick(1, 5),
            },
        ),
        "wishlists": [{"customer": pick(1, 200), "product": pick(1, 100)} for _ in range(300)],
    }
    for name, rows in tables.items():
        write(tmp_path / f"{name}.csv", rows)
    (tmp_path / "README.md").write_text("Not data.")
    keys = dict.fromkeys(["customers", "categories", "orders", "order_items", "comments"], "id")
    about = "comments r WHERE r.subject_type = '{}'".format
    assert_graph(
        suggest(tmp_path),
        keys | {"employees": "emp_no", "products": "product_id"},
        ("customers", "customers", "customers r", "id", "referred_by"),
        ("employees", "employees", "employees r", "emp_no", "reports_to"),
        ("categories", "categories", "categories r", "id", "parent_id"),
        ("products", "categories", "products r", "product_id", "cat_id"),
        ("orders", "customers", "orders r", "id", "customer_id"),
        ("orders", "employees", "orders r", "id", "sales_rep_id"),
        ("order_items", "orders", "order_items r", "id", "order_id"),
        ("order_items", "products", "order_items r", "id", "product_id"),
        ("comments", "products", about("Product"), "id", "subject_id"),
        ("comments", "orders", about("Order"), "id", "subject_id"),
        ("comments", "customers", "comments r", "id", "author_id"),
        ("customers", "products", "wishlists r", "customer", "product"),
    )


def test_service_logs_in_json_with_string_keys_and_a_folder_for_each_table(tmp_path, chance):
    one = chance.choice
    token = lambda: str(uuid.UUID(int=chance.getrandbits(128)))  # noqa: E731
    teams = numbered(5, lambda n: {"slug": f"team-{n}", "floor": n})
    hosts = numbered(30, lambda n: {"hostId": token(), "hostname": f"box{n}.lan", "cores": n % 5})
    names = [f"svc-{letter}" for letter in "abcdefghijkl"]
    services = [
        {
            "name": name,
            "maintainer": one(teams)["slug"],
            "dependsOn": chance.sample(names, 2),
            "replicas": [{"runsOn": one(hosts)["hostId"], "port": 80} for _ in range(2)],
        }
        for name in names
    ]
    spans = []
    for n in range(800):
        span = {"spanId": token(), "at": f"2031-05-09T08:{n // 60:02}:{n % 60:02}Z"}
        span |= {"resource": {"service": one(names), "machine": one(hosts)["hostname"]}}
        spans.append(span | ({"parentSpanId": one(spans)["spanId"]} if n % 4 else {}))
    alerts = numbered(
        60, lambda n: {"_id": {"$oid": token()}, "about": one([one(names), one(hosts)["hostId"]])}
    )
    write(tmp_path / "teams" / "part-0.jsonl", teams)
    write(tmp_path / "hosts" / "east.jsonl", hosts[:15])
    write(tmp_path / "hosts" / "west.jsonl", hosts[15:])
    (tmp_path / "services.json").write_text(json.dumps(services, indent=2))
    write(tmp_path / "spans" / "day=2031-05-09" / "0.jsonl", spans[:400])
    write(tmp_path / "spans" / "day=2031-05-10" / "0.jsonl", spans[400:])
    write(tmp_path / "alerts-2031-04.jsonl", alerts[:30])
    write(tmp_path / "alerts-2031-05.jsonl", alerts[30:])
    keys = {"teams": "slug", "hosts": "hostId", "services": "name", "spans": "spanId"}
    on_host = "spans r JOIN hosts h ON h.hostname = r.resource.machine"
    assert_graph(
        suggest(tmp_path),
        keys | {"alerts": "_id.`$oid`"},
        ("services", "teams", "services r", "r.name", "r.maintainer"),
        ("services", "services", "services r, r.dependsOn d", "r.name", "d"),
        ("services", "hosts", "services r, r.replicas p", "r.name", "p.runsOn"),
        ("spans", "spans", "spans r", "r.spanId", "r.parentSpanId"),
        ("spans", "services", "spans r", "r.spanId", "r.resource.service"),
        ("spans", "hosts", on_host, "r.spanId", "h.hostId"),
        ("alerts", "services", "alerts r", "r._id.`$oid`", "r.about"),
        ("alerts", "hosts", "alerts r", "r._id.`$oid`", "r.about"),
    )


def test_a_warehouse_in_parquet_with_composite_keys_and_awkward_names(tmp_path, chance):
    pick = chance.randint
    bins = [{"Site Code": site, "Bin No": n, "Load": 9} for site in "NSE" for n in range(1, 21)]
    moves = numbered(
        300,
        lambda n: {
            "MoveID": n,
            "Site Code": chance.choice("NSE"),
            "From Bin No": pick(1, 20),
            "To Bin No": pick(1, 20),
            # As a data frame writes integers with gaps.
            "group": float(pick(1, 6)) if n % 5 else None,
            "Größe Ref": str(1000 + 7 * pick(1, 12)),
        },
    )
    write(tmp_path / "Storage Bins.parquet", bins)
    write(tmp_path / "Moves.parquet" / "part-00000-3f2a9c.snappy.parquet", moves)
    write(tmp_path / "group.parquet", numbered(6, lambda n: {"order": f"`{n}\n", "ID": n}))
    write(
        tmp_path / "Maße.csv", numbered(12, lambda n: {"nr": 1000 + 7 * n, "cm": 1}), delimiter=";"
    )
    site = "r.`Site Code`"
    assert_graph(
        suggest(tmp_path),
        {
            "Storage_Bins": "`Site Code`, `Bin No`",
            "Moves": "MoveID",
            "`group`": "ID",
            "`Maße`": "nr",
        },
        ("Moves", "Storage_Bins", "Moves r", "r.MoveID", site, "r.`From Bin No`"),
        ("Moves", "Storage_Bins", "Moves r", "r.MoveID", site, "r.`To Bin No`"),
        ("Moves", "`group`", "Moves r", "r.MoveID", "r.`group`"),
        ("Moves", "`Maße`", "Moves r", "r.MoveID", "bigint(r.`Größe Ref`)"),
    )


def test_one_document_that_wraps_its_tables(tmp_path):
    links = [{"target": n % 9 + 1, "source": n // 2 + 1, "weight": 2} for n in range(17)]
    nodes = numbered(9, lambda n: {"id": n, "group": n % 3})
    (tmp_path / "web.json").write_text(json.dumps({"nodes": nodes, "links": links}))
    script = suggest(tmp_path / "web.json")
    assert_graph(script, {"nodes": "id"}, ("nodes", "nodes", "links r", "source", "target"))
    assert "SOURCE KEY (source) DESTINATION KEY (target)" in script


def test_each_edge_has_its_evidence_and_every_run_says_the_same(tmp_path, chance):
    write(tmp_path / "users.csv", numbered(2000, lambda n: {"id": 3 * n}))
    posts = numbered(3000, lambda n: {"id": n, "user_id": 3 * chance.randint(1, 2000) + (n <= 10)})
    write(tmp_path / "posts.csv", posts)
    script = suggest(tmp_path / "posts.csv", tmp_path / "users.csv")
    assert re.search(r"-- posts.user_id: 2,990 of 3,000 values are in users.id.*\n +EDGE", script)
    assert list(edges(script)) == ["(Post)-[HAS_USER]->(User)"]
    assert suggest(tmp_path / "*.csv") == script


def test_a_file_that_cannot_be_read_is_left_out_with_a_warning(tmp_path):
    write(tmp_path / "good.csv", numbered(3, lambda n: {"id": n}))
    (tmp_path / "broken.json").write_text('{"id": 1,')
    done = quiver("suggest", tmp_path)
    assert (done.returncode, "broken" in done.stdout) == (0, False)
    assert re.fullmatch(r"warning: left out \S+broken.json: .+\n", done.stderr)
    assert quiver("query", stdin=done.stdout).returncode == 0
    assert quiver("suggest", tmp_path / "broken.json").returncode == 1


def test_a_path_without_data_is_an_error(tmp_path):
    (tmp_path / "notes.txt").write_text("Not data.")
    for path, cause in [(tmp_path, "no Parquet, JSON, CSV"), (tmp_path / "gone", "no file at")]:
        done = quiver("suggest", path)
        assert (done.returncode, done.stdout, cause in done.stderr) == (1, "", True)
    assert quiver("suggest").returncode == 2
