"""Each mistake gets its status, its cause and its place, and the server goes on answering."""

import pytest
from harness import named


@pytest.fixture(autouse=True)
def _still_answers(client):
    yield
    assert client.items("1") == [1]


def test_a_syntax_error(client):
    failure = client.failure("FROM [1] n\nSELECT n WHERE")
    assert failure.status == "INVALID_ARGUMENT"
    assert "syntax error" in failure.message
    assert "line 2, column 10\n  SELECT n WHERE\n           ^" in failure.message


def test_an_unknown_dataset(client):
    client.table("CREATE DATASET Orders PRIMARY KEY (id: bigint)")
    failure = client.failure("SELECT VALUE o\nFROM Ordres o")
    assert failure.status == "NOT_FOUND"
    assert "did you mean `Orders`?" in failure.message
    assert "line 2, column 6" in failure.message


def test_a_missing_file(client, tmp_path):
    failure = client.failure(f"FROM '{tmp_path}/absent.parquet' t SELECT VALUE t")
    assert failure.status == "NOT_FOUND"
    assert "absent.parquet" in failure.message
    assert "line 1, column 6" in failure.message


def test_a_malformed_json_file(client, tmp_path):
    (tmp_path / "bad.jsonl").write_text('{"a": 1}\n{"a": 2}\n{"a": oops}\n')
    failure = client.failure(f"FROM '{tmp_path}/bad.jsonl' t SELECT VALUE t.a")
    assert failure.status == "INVALID_ARGUMENT"
    assert "bad.jsonl" in failure.message
    assert "line 3" in failure.message


def test_a_malformed_parquet_file(client, tmp_path):
    (tmp_path / "bad.parquet").write_text("This is a text, and no Parquet file.")
    failure = client.failure(f"FROM '{tmp_path}/bad.parquet' t SELECT VALUE t")
    assert failure.status == "INVALID_ARGUMENT"
    assert "bad.parquet" in failure.message


def test_an_error_while_the_query_runs(client):
    failure = client.failure("FROM [1, 2] n SELECT VALUE n * 9223372036854775807")
    assert failure.status == "INVALID_ARGUMENT"
    assert "overflow" in failure.message


def test_a_parameter_without_a_value(client):
    failure = client.failure("[1, $name]", named(nmae=1))
    assert failure.status == "INVALID_ARGUMENT"
    assert "`$name`; did you mean `nmae`?" in failure.message
    assert "line 1, column 5" in failure.message


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("quiver.ouptut", "json", "did you mean `quiver.output`?"),
        ("quiver.output", "xml", "must be `arrow` or `json`"),
        ("quiver.timeout", "soon", "a time such as `30s`"),
        ("quiver.dialect", "cobol", "must be `sqlpp` or `sql`"),
    ],
)
def test_a_bad_setting(client, name, value, cause):
    failure = client.failure(f'SET `{name}` "{value}"; 1')
    assert failure.status == "INVALID_ARGUMENT"
    assert cause in failure.message


def test_the_tuning_of_other_systems_is_ignored(client):
    assert client.items('SET `compiler.sortmemory` "1MB"; SET `graphix.x` "y"; 1') == [1]


def test_a_huge_message_is_cut_and_keeps_its_place(client):
    failure = client.failure(f"USE `{'é' * 50_000}`")
    assert failure.status == "NOT_FOUND"
    assert "line 1, column 5" in failure.message


def test_very_deep_nesting(client):
    assert client.failure("[" * 100_000).status == "INVALID_ARGUMENT"
    assert len(client.items("[" * 100 + "]" * 100)) == 1
