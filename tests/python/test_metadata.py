"""The catalog and the server's own facts, as ADBC, flightsql-dbapi and SQLAlchemy read them."""

import json
from contextlib import closing

import flightsql
import flightsql.sqlalchemy  # Registers the dialect.
import pyarrow as pa
import pytest
import sqlalchemy
from adbc_driver_manager import Error as DriverError
from harness import serve, write_json_lines
from pyarrow import flight
from wire import Caller, command


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("metadata")
    roads = write_json_lines(folder / "roads.jsonl", [{"a": 1, "b": 2}, {"a": 2, "b": 3}])
    with serve(folder / "store") as running:
        with running.connect() as client:
            client.table(f"""
                CREATE DATAVERSE Map; USE Map;
                CREATE DATASET Towns(id bigint, land string, name string) PRIMARY KEY land, id;
                INSERT INTO Towns (FROM [1, 2, 3] id SELECT id, "N" AS land, "t" AS name);
                CREATE EXTERNAL DATASET Roads FROM '{roads}';
                CREATE EXTERNAL DATASET Lost FROM '{folder}/lost.jsonl';
                CREATE GRAPH Net AS
                  VERTEX (:Town) PRIMARY KEY (id) AS Towns,
                  EDGE (:Town)-[:ROAD]->(:Town) SOURCE KEY (a) DESTINATION KEY (b) AS Roads;
                CREATE VIEW Trips AS FROM GRAPH Net (a:Town)-[p:ROAD+]->(b:Town)
                  SELECT a.id AS origin, b.name AS goal, LEN(p.Edges) AS hops;
                CREATE FUNCTION twice(n) {{ 2 * n }};
            """)
        yield running


@pytest.fixture
def raw(server):
    with flight.connect(server.url) as connection:
        yield Caller(connection)


def test_adbc_walks_catalogs_schemas_tables_and_columns(client):
    (catalog,) = client.connection.adbc_get_objects().read_all().to_pylist()
    tables = {
        (schema["db_schema_name"], table["table_name"], table["table_type"]): [
            column["column_name"] for column in table["table_columns"]
        ]
        for schema in catalog["catalog_db_schemas"]
        for table in schema["db_schema_tables"]
    }
    assert catalog["catalog_name"] == "quiver"
    assert [it["db_schema_name"] for it in catalog["catalog_db_schemas"]] == ["Default", "Map"]
    assert tables == {
        ("Map", "Lost", "TABLE"): [],
        ("Map", "Roads", "TABLE"): ["a", "b"],
        ("Map", "Towns", "TABLE"): ["id", "land", "name"],
        ("Map", "Trips", "VIEW"): ["origin", "goal", "hops"],
    }
    assert client.connection.adbc_get_table_types() == ["TABLE", "VIEW"]


def test_a_view_over_a_graph_has_the_schema_of_its_rows(client):
    schema = client.connection.adbc_get_table_schema("Trips", db_schema_filter="Map")
    assert schema == client.table("FROM Map.Trips t SELECT VALUE t").schema
    assert schema.types == [pa.int64(), pa.string(), pa.int64()]


def test_asking_for_one_table_says_why_it_has_no_columns(client):
    with pytest.raises(DriverError, match=r"lost\.jsonl"):
        client.connection.adbc_get_table_schema("Lost")


def test_tables_are_filtered_by_pattern_type_and_catalog(raw):
    def names(fields):
        return raw.fetch(command("GetTables", fields))["table_name"].to_pylist()

    assert names({3: "T%s"}) == ["Towns", "Trips"]
    assert names({2: "M_p", 4: "VIEW"}) == ["Trips"]
    assert names({1: "other"}) == []


def test_keys(raw):
    keys = raw.fetch(command("GetPrimaryKeys", {2: "Map", 3: "Towns"})).to_pylist()
    assert [(key["column_name"], key["key_sequence"]) for key in keys] == [("land", 1), ("id", 2)]
    assert raw.fetch(command("GetPrimaryKeys", {2: "Default", 3: "Towns"})).num_rows == 0
    for name in ["GetImportedKeys", "GetExportedKeys", "GetCrossReference"]:
        assert raw.fetch(command(name, {3: "Towns"})).shape == (0, 13)


def test_each_fact_has_the_type_that_jdbc_casts_it_to(raw):
    facts = raw.fetch(command("GetSqlInfo")).combine_chunks()
    values = facts["value"].chunk(0)
    members = [values.type.field(code).name for code in values.type_codes.to_pylist()]
    types = dict(zip(facts["info_name"].to_pylist(), members, strict=True))
    expected = {
        "string_value": [0, 1, 504, 513, 514, 529, 530, 531],
        "string_list": range(508, 513),
        "int32_to_int32_list_map": [517],
        "int32_bitmask": [522, 525, 526, 528, 533, 534, 535, 538, 540, 564, 567],
        "bigint_value": [*range(541, 556), *range(557, 563)],
        "bool_value": [
            *[3, 515, 516, 518, 519, 520, 521, 523, 524, 527, 532, 536, 537, 539, 556],
            *[563, 565, 566, 572, 573, 574, 575, 576],
        ],
    }
    for member, keys in expected.items():
        assert {key: types.get(key) for key in keys} == dict.fromkeys(keys, member)
    assert set(range(500, 577)) <= set(types)


def test_type_info_can_be_asked_for_one_type(raw):
    assert "string" in raw.fetch(command("GetXdbcTypeInfo"))["type_name"].to_pylist()
    assert raw.fetch(command("GetXdbcTypeInfo", {1: 93}))["type_name"].to_pylist() == ["datetime"]


def test_the_catalog_action_lists_graphs_and_functions(raw):
    listing = json.loads(raw.act("quiver.catalog")[0])
    (graph,) = listing["graphs"]
    assert graph["vertices"] == [{"label": "Town", "key": ["id"]}]
    assert [(e["source"], e["label"], e["destination_key"]) for e in graph["edges"]] == [
        ("Town", "ROAD", ["b"])
    ]
    assert listing["functions"] == [{"dataverse": "Map", "name": "twice", "parameters": ["n"]}]


def test_settings_last_for_a_session_that_keeps_cookies(server):
    option = "adbc.flight.sql.session.option.{}".format
    with server.connect({"adbc.flight.sql.rpc.with_cookie_middleware": "true"}) as client:
        session = client.connection.adbc_connection
        session.set_options(**{option("quiver.output"): "json", option("catalog"): "quiver"})
        assert session.get_option(option("quiver.output")) == "json"
        assert client.connection.adbc_current_db_schema == "Default"
        assert client.table('{"a": 1}').column_names == ["value"]
        session.set_options(**{"adbc.flight.sql.session.optionerase.quiver.output": ""})
        assert client.table('{"a": 2}').column_names == ["a"]
        for name, value, problem in [
            ("quiver.output", "xml", "invalid value"),
            ("catalog", "other", "invalid value"),
            ("colour", "red", "invalid name"),
        ]:
            with pytest.raises(DriverError, match=problem):
                session.set_options(**{option(name): value})


def test_flightsql_dbapi_binds_parameters_and_counts_updates(server):
    host, port = server.url.removeprefix("grpc://").split(":")
    with closing(flightsql.FlightSQLClient(host=host, port=int(port), insecure=True)) as client:
        cursor = flightsql.connect(client).cursor()
        cursor.execute("SELECT ? + 1 AS n, ? AS text, ? AS flag", [41, "it's", True])
        assert cursor.fetchall() == [[42, "it's", True]]
        cursor.execute("FROM Map.Towns t WHERE t.id < 0 SELECT t.id")
        assert ([column[0] for column in cursor.description], cursor.fetchall()) == (["id"], [])
        upsert = 'UPSERT INTO Map.Towns {"id": 1, "land": "N", "name": "t"}'
        assert client.execute_update(upsert) == 1
        with pytest.raises(KeyError, match="did you mean `Towns`"):
            cursor.execute("FROM Map.Town t SELECT t.id")


def test_sqlalchemy_inspects_the_catalog(server):
    address = server.url.removeprefix("grpc://")
    inspector = sqlalchemy.inspect(
        sqlalchemy.create_engine(f"datafusion+flightsql://{address}?insecure=true")
    )
    assert inspector.get_schema_names() == ["Default", "Map"]
    assert "Trips" in inspector.get_table_names("Map")
    columns = inspector.get_columns("Trips", "Map")
    assert [(column["name"], str(column["type"])) for column in columns] == [
        ("origin", "BIGINT"),
        ("goal", "TEXT"),
        ("hops", "BIGINT"),
    ]
