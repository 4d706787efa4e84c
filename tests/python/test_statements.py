"""Definitions and writes, and what a request keeps from one statement to the next."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from harness import serve, write_json_lines

SHOP = """
CREATE DATAVERSE Shop;
USE Shop;
CREATE TYPE Money AS double;
CREATE TYPE Part AS CLOSED { id: bigint, price: Money, needs: bigint? };
CREATE DATASET Parts(Part) PRIMARY KEY id;
CREATE INDEX ByPrice ON Parts(price);
CREATE FUNCTION taxed(price) { price * 2 };
CREATE VIEW Priced AS FROM Parts p SELECT p.id, taxed(p.price) AS price;
CREATE GRAPH Assembly AS
  VERTEX (:Part) PRIMARY KEY (id) AS Priced,
  EDGE (:Part)-[:NEEDS]->(:Part) SOURCE KEY (id) DESTINATION KEY (needs) AS Parts;
INSERT INTO Parts [{"id": 1, "price": 10, "needs": 2}, {"id": 2, "price": 2.5, "needs": 3}];
INSERT INTO Parts {"id": 3, "price": 1};
"""
NEEDED = """
FROM GRAPH Shop.Assembly (a:Part)-[:NEEDS+]->(b:Part) WHERE a.id = 1
SELECT VALUE b.price ORDER BY b.id
"""
IDS = "FROM Shop.Parts p SELECT VALUE p.id ORDER BY p.id"


@pytest.fixture
def shop(client):
    client.table(SHOP)
    return client


def test_definitions_and_rows_survive_a_crash(tmp_path):
    with serve(tmp_path) as server:
        with server.connect() as client:
            client.table(SHOP + 'UPSERT INTO Parts {"id": 3, "price": 4}')
        server.process.kill()
    with serve(tmp_path) as server, server.connect() as client:
        assert client.items(NEEDED) == [5, 8]
        assert client.failure("DROP VIEW Shop.Priced").status == "FAILED_PRECONDITION"


def test_use_set_and_declare_last_for_the_request(shop):
    script = "USE Shop; DECLARE FUNCTION half(n) { n / 2 }; FROM Parts SELECT VALUE half(MAX(id))"
    assert shop.items(script) == [1.5]
    assert shop.table("{'a': 1}").column_names == ["a"]
    assert shop.failure("FROM Parts SELECT VALUE id").status == "NOT_FOUND"
    assert "half" in shop.failure("USE Shop; half(1)").message


def test_a_script_stops_at_the_statement_that_fails(shop):
    failure = shop.failure(
        "USE Shop;\nDELETE FROM Parts WHERE id = 1;\n"
        'INSERT INTO Parts [{"id": 4, "price": 1}, {"id": 2, "price": 1}];\nDELETE FROM Parts'
    )
    assert failure.status == "ALREADY_EXISTS"
    assert "line 3, column 1" in failure.message
    assert shop.items(IDS) == [2, 3]


def test_returning_sees_the_stored_rows(shop):
    insert = 'INSERT INTO Shop.Parts AS p {"id": 9, "price": 3} RETURNING '
    assert shop.failure(insert + "p.id * 9223372036854775807").status == "INVALID_ARGUMENT"
    assert repr(shop.table(insert + "p.price").to_pydict()) == "{'value': [3.0]}"


def test_rows_are_loaded_and_copied(shop, tmp_path):
    more = write_json_lines(tmp_path / "more.jsonl", [{"id": 4, "price": 7}])
    shop.table(f'LOAD DATASET Shop.Parts USING localfs (("path"="{more}"), ("format"="json"))')
    shop.table(f"COPY Shop.Parts TO '{tmp_path}/all.parquet'")
    assert sorted(pq.read_table(tmp_path / "all.parquet")["id"].to_pylist()) == [1, 2, 3, 4]
    shop.table(f"COPY (FROM Shop.Parts p WHERE p.id > 2 SELECT VALUE p) TO '{tmp_path}/some.json'")
    shop.table(f"DELETE FROM Shop.Parts; COPY Shop.Parts FROM '{tmp_path}/some.json'")
    assert shop.items(IDS) == [3, 4]


def test_refresh_shows_changed_files(client, tmp_path):
    path = write_json_lines(tmp_path / "log.txt", [{"n": 1}])
    client.table(f"CREATE EXTERNAL DATASET Log FROM '{path}' WITH {{'format': 'json'}}")
    assert client.items("FROM Log SELECT VALUE n") == [1]
    write_json_lines(path, [{"n": "two"}])
    assert client.items("REFRESH DATASET Log; FROM Log SELECT VALUE n") == ["two"]
    assert client.failure("DELETE FROM Log").status == "FAILED_PRECONDITION"


@pytest.mark.parametrize(
    "read",
    ["FROM Log SELECT VALUE b", "INSERT INTO Kept (FROM Log SELECT a, b) RETURNING b"],
)
def test_a_statement_starts_again_when_a_file_changes_under_it(client, tmp_path, read):
    path = tmp_path / "log.parquet"
    pq.write_table(pa.table({"a": [1], "b": ["old"]}), path)
    client.table("CREATE DATASET Kept PRIMARY KEY (a: bigint)")
    client.table(f"CREATE EXTERNAL DATASET Log FROM '{path}'")
    # This leaves `b` unread, and the listing fresh enough to be trusted.
    assert client.items("FROM Log SELECT VALUE a") == [1]
    pq.write_table(pa.table({"a": [2], "b": ["newer"]}), path)
    assert client.items(read) == ["newer"]


def test_replacing_a_function_changes_its_users_and_frees_what_it_used(shop):
    assert shop.items(NEEDED) == [5, 2]
    shop.table("USE Shop; CREATE FUNCTION rate() { 3 }")
    shop.table("USE Shop; CREATE OR REPLACE FUNCTION taxed(price) { price * rate() }")
    assert shop.items(NEEDED) == [7.5, 3]
    assert shop.failure("DROP FUNCTION Shop.rate()").status == "FAILED_PRECONDITION"
    shop.table("USE Shop; CREATE OR REPLACE FUNCTION taxed(price) { price }; DROP FUNCTION rate()")
    assert shop.items(NEEDED) == [2.5, 1]


def test_a_dataverse_is_dropped_once_nothing_outside_uses_it(shop):
    shop.table("CREATE VIEW Outside AS Shop.Parts")
    assert "view `Default.Outside` uses" in shop.failure("DROP DATAVERSE Shop").message
    shop.table("DROP VIEW Outside; DROP DATAVERSE Shop; DROP DATAVERSE Shop IF EXISTS")
    assert shop.failure(IDS).status == "NOT_FOUND"


def test_if_exists_and_if_not_exists_leave_things_alone(shop):
    shop.table("""
        USE Shop;
        CREATE DATAVERSE Shop IF NOT EXISTS;
        CREATE DATASET Parts IF NOT EXISTS PRIMARY KEY (other: string);
        CREATE VIEW Priced IF NOT EXISTS AS SELECT 1;
        CREATE INDEX ByPrice IF NOT EXISTS ON Parts(id);
        DROP INDEX Parts.ByPrice;
        DROP INDEX Parts.ByPrice IF EXISTS;
        DROP GRAPH Nowhere.Nothing IF EXISTS;
    """)
    assert shop.items(NEEDED) == [5, 2]


REFUSED = {
    "ALREADY_EXISTS": {
        "CREATE DATAVERSE Shop": "dataverse `Shop` already exists",
        "CREATE OR REPLACE VIEW Parts AS SELECT 1": "dataset `Shop.Parts` already exists",
        "CREATE FUNCTION taxed(x) { x }": "function `Shop.taxed` already exists",
        "CREATE INDEX ByPrice ON Parts(id)": "already has an index `ByPrice`",
    },
    "NOT_FOUND": {
        "USE Shpo": "did you mean `Shop`?",
        "DROP GRAPH Asembly": "did you mean `Assembly`?",
        "DROP FUNCTION taxed(a, b)": "`Shop.taxed` of 2 arguments",
        "CREATE DATASET D(Prat) PRIMARY KEY id": "did you mean `Part`?",
        "INSERT INTO Prats {}": "did you mean `Parts`?",
    },
    "FAILED_PRECONDITION": {
        "DROP TYPE Money": "type `Shop.Part` uses it",
        "DROP TYPE Part": "dataset `Shop.Parts` uses it",
        "DROP FUNCTION taxed(x)": "view `Shop.Priced` uses it",
        "DROP VIEW Priced": "graph `Shop.Assembly` uses it",
    },
    "INVALID_ARGUMENT": {
        "DROP DATASET Priced": "is a view, not a dataset",
        "CREATE OR REPLACE FUNCTION taxed(x) { FROM Priced SELECT VALUE id }": "itself",
        "CREATE TYPE T AS { a: int, a: string }": "`a` is declared twice",
        "CREATE DATASET D(Money) PRIMARY KEY id": "must be an object type",
        "CREATE DATASET D(Part) PRIMARY KEY needs": "must be required",
        "CREATE DATASET D(Part) PRIMARY KEY prise": "did you mean `price`?",
        "CREATE DATASET D(Part) PRIMARY KEY id, id": "named twice",
        "CREATE DATASET D(Part) PRIMARY KEY id AUTOGENERATED": "one uuid field",
        "CREATE DATASET D PRIMARY KEY id": "needs a type",
        "CREATE DATASET D PRIMARY KEY (id: [int])": "may not be an object or a collection",
        "CREATE VIEW V(a [int]) DEFAULT NULL AS Parts": "must be flat",
        "CREATE EXTERNAL DATASET D FROM 'x' WITH {'fromat': 'json'}": "did you mean `format`?",
    },
}


@pytest.mark.parametrize(
    ("statement", "status", "cause"),
    [(text, status, cause) for status, cases in REFUSED.items() for text, cause in cases.items()],
)
def test_a_statement_that_breaks_a_rule_is_refused(shop, statement, status, cause):
    failure = shop.failure(f"USE Shop;\n{statement}")
    assert (failure.status, cause in failure.message) == (status, True), failure.message
    assert "at line 2" in failure.message
