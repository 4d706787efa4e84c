"""`--allow`: which files and URLs statements may use."""

import pytest
from harness import quiver, serve, write_json_lines

# Nothing listens here, and no test gets as far as calling it.
ENDPOINT = "http://127.0.0.1:9"
CLOUD = {"AWS_ENDPOINT": ENDPOINT, "AWS_ACCESS_KEY_ID": "none", "AWS_SECRET_ACCESS_KEY": "none"}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """`open` is allowed. It holds the store, and links that lead out of it and within it."""
    root = tmp_path_factory.mktemp("allow")
    for folder in ["open/plain", "open/leaky", "open-not", "shut"]:
        (root / folder).mkdir(parents=True)
        write_json_lines(root / folder / "a.json", [{"in": folder}])
    for link, target in {
        "open/inner": "open/plain",
        "open/leaky/b.json": "shut/a.json",
        "open/door": "shut",
        "open/dangling.json": "shut/new.json",
        "alias": "open",
    }.items():
        (root / link).symlink_to(root / target)
    return root


@pytest.fixture(scope="module")
def server(root):
    allowed = ["--allow", root / "alias", "--allow", "s3://lake/public", ENDPOINT]
    with serve(root / "open" / "store", *allowed, env=CLOUD) as running:
        yield running


def read(path):
    return f"FROM '{path}' AS r SELECT VALUE r.`in`"


@pytest.mark.parametrize(
    "path", ["open/plain", "alias/plain/a.json", "open/inner/*.json", "open/leaky/../plain"]
)
def test_what_lies_under_a_prefix_is_read(client, root, path):
    assert client.items(read(f"{root}/{path}")) == ["open/plain"]


def test_what_lies_under_a_prefix_is_written(client, root):
    client.table(f"COPY (SELECT 1 AS `in`) TO '{root}/open/new/b.json'")
    assert client.items(read(f"file://{root}/open/new")) == [1]


@pytest.mark.parametrize(
    "path",
    [
        "shut/a.json",
        "shut/absent.json",
        "open-not/a.json",
        "open/../shut/a.json",
        "open/plain/../../shut/a.json",
        "shut/../open/plain/a.json",
        "absent/../open/plain/a.json",
        "open/door/a.json",
        "open/door/new/b.json",
        "open/door/../shut/a.json",
        "open/leaky/b.json",
        "open/dangling.json",
        "open*/a.json",
        "{open,shut}/a.json",
        "open/store/catalog/a.json",
    ],
)
def test_no_statement_gets_out(client, root, path):
    client.table("CREATE DATASET T IF NOT EXISTS PRIMARY KEY (`in`: string)")
    path = f"{root}/{path}"
    for statement in [
        read(path),
        read(f"file://{path}"),
        f"COPY (SELECT 1) TO '{path}'",
        f"COPY T FROM '{path}'",
        f"CREATE EXTERNAL DATASET E FROM '{path}'",
        f'LOAD DATASET T USING localfs (("path"="localhost://{path}"))',
    ]:
        failure = client.failure(statement)
        assert (failure.status, "--allow" in failure.message) == ("PERMISSION_DENIED", True)
    assert [file.name for file in (root / "shut").iterdir()] == ["a.json"]


@pytest.mark.parametrize("path", ["open/leaky", "open/leaky/*.json", "open/d*/a.json"])
def test_a_listing_does_not_follow_a_link_out(client, root, path):
    assert client.failure(read(f"{root}/{path}")).status == "PERMISSION_DENIED"


@pytest.mark.parametrize(
    "url", ["s3://lake/private", "s3://lake/public-not", "s3://lake/public/../x", "s3://lake/*"]
)
def test_a_url_is_held_to_its_prefix(client, url):
    assert client.failure(read(url)).status == "PERMISSION_DENIED"


def test_a_statement_names_only_an_endpoint_that_is_allowed(client):
    def create(name, value):
        return f"""CREATE EXTERNAL DATASET Remote USING s3 (("container"="lake"),
            ("definition"="public"), ("format"="json"), ("{name}"="{value}"))"""

    for name, value in [
        ("serviceEndpoint", "http://127.0.0.1:10"),
        ("serviceEndpoint", f"{ENDPOINT}@127.0.0.1:10"),
        ("serviceEndpoint", f"{ENDPOINT}/another-bucket"),
        ("region", "x@127.0.0.1:10/"),
    ]:
        assert client.failure(create(name, value)).status == "PERMISSION_DENIED"
    client.table(create("serviceEndpoint", ENDPOINT))


def test_with_users_nothing_is_allowed_not_even_an_older_dataset(root, tmp_path):
    create = f"CREATE EXTERNAL DATASET E FROM '{root}/shut/a.json'; FROM E SELECT VALUE E"
    assert quiver("query", "--store", tmp_path / "store", "-c", create).returncode == 0
    quiver("user", "add", "ann", "--role", "admin", "--users", tmp_path / "users", stdin="pw")
    with (
        serve(tmp_path / "store", "--users", tmp_path / "users") as server,
        server.connect({"username": "ann", "password": "pw"}) as client,
    ):
        assert client.failure("FROM E SELECT VALUE E").status == "PERMISSION_DENIED"
        assert client.cursor.adbc_ingest("Managed", client.table("SELECT 1 AS a")) == 1
