"""`quiver query` and `quiver shell` against a server with users and TLS."""

import time

import pytest
from accounts import add_user, password, write_certificate
from harness import quiver, serve
from terminal import terminal


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """The options that reach the server, the last two of which trust its certificate."""
    folder = tmp_path_factory.mktemp("guarded")
    add_user(folder / "users", "ann", "read-write")
    cert, key = write_certificate(folder)
    options = ["--users", folder / "users", "--tls-cert", cert, "--tls-key", key]
    with serve(folder / "store", *options, "--token-lifetime", "2s") as server:
        yield ["--connect", server.url, "--tls-ca", cert]


def test_query_takes_the_password_from_the_environment(guarded):
    ann = {"QUIVER_USER": "ann", "QUIVER_PASSWORD": password("ann")}
    query = ["query", "-c", "$n + 1", "--param", "n=1", "--format", "jsonl"]
    assert quiver(*query, *guarded, env=ann).stdout == "2\n"
    url = guarded[1]
    for options, env, cause in [
        (guarded, {}, "needs a user name and a password"),
        (guarded, ann | {"QUIVER_PASSWORD": "guess"}, "wrong user name or password"),
        (guarded[:2], ann, "certificate"),
        (["--connect", url.replace("+tls", "")], ann, "cannot connect"),
        (["--connect", url.replace("+tls", ""), *guarded[2:]], ann, "does not begin with grpc+tls"),
        (
            ["--connect", url.replace("//", "//ann:guess@")],
            {},
            "cannot be part of the server's URL",
        ),
    ]:
        done = quiver(*query, *options, env=env)
        assert (done.returncode, cause in done.stderr) == (1, True), done.stderr
        assert "guess" not in done.stderr


def test_the_shell_asks_for_the_password_and_outlasts_its_token(guarded, tmp_path):
    with terminal(tmp_path, "shell", *guarded, "--user", "ann") as shell:
        shell.wait_for_line("Password for ann:")
        shell.process.waitnoecho()
        shell.type(f"{password('ann')}\r")
        assert "│     2 │" in shell.enter("1 + 1;\r")
        time.sleep(2.1)
        assert "│     4 │" in shell.enter("2 + 2;\r")
        assert password("ann") not in shell.raw
