"""The Python client as a newcomer meets it: installed outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from harness import BINARY, PATIENCE_S, environment

CHECKOUT = Path(__file__).parents[2]
PACKAGE = CHECKOUT / "clients" / "python"
# The dependencies and the build backend are those that are already here.
OFFLINE = ["--no-index", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check"]

GRAPH_QUERY = """
import quiver
print(quiver.__file__)
with quiver.serve() as db:
    print(db.query('''
        WITH GRAPH G AS
          VERTEX (:V) PRIMARY KEY (id) AS (FROM range(1, 4) id SELECT id),
          EDGE (:V)-[:E]->(:V) SOURCE KEY (a) DESTINATION KEY (b)
            AS (FROM range(1, 3) a SELECT a, a + 1 AS b)
        FROM GRAPH G (a)-[:E+]->(b) WHERE a.id = ? SELECT VALUE b.id ORDER BY b.id
    ''', [2]).to_list())
"""


def run(folder, *command, packages=""):
    paths = {
        "PATH": f"{BINARY.parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(packages),
    }
    done = subprocess.run(
        command,
        cwd=folder,
        env=environment(paths),
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def built_wheel(folder):
    run(folder, sys.executable, "-m", "pip", "wheel", *OFFLINE, "--no-deps", PACKAGE)
    [wheel] = folder.glob("*.whl")
    return wheel


def git_url(folder):
    repository = folder / "repository"
    shutil.copytree(PACKAGE, repository / "clients" / "python")
    unsigned = ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*unsigned, "commit", "--message=Add the package"]):
        run(repository, "git", *command)
    return f"git+{repository.as_uri()}#subdirectory=clients/python"


@pytest.mark.parametrize("source", [built_wheel, git_url])
def test_the_installed_package_runs_a_graph_query(source, tmp_path):
    install = [sys.executable, "-m", "pip", "install", *OFFLINE, "--prefix", tmp_path / "prefix"]
    run(tmp_path, *install, source(tmp_path))
    [typed] = (tmp_path / "prefix").glob("**/quiver/py.typed")
    output = run(tmp_path, sys.executable, "-c", GRAPH_QUERY, packages=typed.parents[1])
    assert output.splitlines() == [str(typed.with_name("__init__.py")), "[3, 4]"]
