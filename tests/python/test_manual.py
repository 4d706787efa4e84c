"""Runs the examples of every page. CONTRIBUTING.md has the rules."""

import os
import re
from contextlib import ExitStack
from subprocess import CalledProcessError

import pytest
from fake_s3 import fake_s3
from manual import CHECKOUT, COMPANIONS, PAGES, blocks, with_companion
from reader import Reader

RUNNERS = {
    "sh": Reader.shell,
    "sh fails": Reader.failure,
    "python": Reader.python,
    "sql script": Reader.query,
}
# Each reason not to run a block, with what a block must hold to claim it.
EXCUSES = {
    "build": r"\b(cargo|mvn|npm|pip) ",
    "test": r"\bcargo test\b",
    "benchmark": r"\bbench[/.]",
    "cloud account": r"\b(gs|az)://",
}


@pytest.fixture(scope="module")
def s3():
    with fake_s3() as running:
        yield running


def follow(examples, folder, s3, update=False):
    outdated = []
    with ExitStack() as stack:
        reader = Reader(folder, s3, stack)
        for block in examples:
            if block.kind not in RUNNERS:
                continue
            try:
                output = RUNNERS[block.kind](reader, block.code)
            except Exception as error:
                error.add_note(f"in the example at {block.place}")
                raise
            if block.shown and update:
                outdated.append((block, output))
            elif block.shown:
                assert output == block.path.read_text()[block.shown], block.place
    for block, output in reversed(outdated):
        page = block.path.read_text()
        if page[block.shown] != output:
            block.path.write_text(page[: block.shown.start] + output + page[block.shown.stop :])


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(block.kind in RUNNERS for block in blocks(page))],
    ids=lambda page: page.name,
)
def test_the_examples_work_and_print_what_is_shown(page, tmp_path, s3):
    follow(with_companion(page), tmp_path, s3, update="UPDATE_EXPECTED" in os.environ)


def unchecked(examples):
    """The places of the blocks that no test covers, and that have no excuse."""

    def is_covered(block, before):
        excuse = block.kind.partition(" no-run: ")[2]
        if excuse in EXCUSES:
            return re.search(EXCUSES[excuse], block.code)
        if block.kind == "sql":
            # Those that `tests/rust/docs.rs` finds.
            return block.is_plain and block.path.parent != COMPANIONS
        if block.kind == "text":
            return before and before.shown and before.kind in [*RUNNERS, "sql"]
        return block.kind in [*RUNNERS, "rust", "text diagram"]

    pairs = zip(examples, [None, *examples], strict=False)
    return [block.place for block, before in pairs if not is_covered(block, before)]


def test_every_block_is_run_or_says_why_not():
    assert [place for page in PAGES for place in unchecked(with_companion(page))] == []


def test_the_scripts_that_are_not_run_here_exist():
    skipped = [block.code for page in PAGES for block in blocks(page) if "no-run" in block.kind]
    named = re.findall(r"\b(?:bench|clients|scripts|tests)/\w+|\bbench\.\w+", "".join(skipped))
    assert named
    paths = {CHECKOUT / name.replace(".", "/") for name in named}
    assert [path for path in paths if not (path.exists() or path.with_suffix(".py").exists())] == []


def test_every_companion_has_its_page():
    assert {path.name for path in COMPANIONS.iterdir()} <= {page.name for page in PAGES}


def test_rust_is_quoted_from_the_source():
    source = " ".join(" ".join(path.read_text().split()) for path in CHECKOUT.glob("*/src/**/*.rs"))
    quoted = [block for page in PAGES for block in blocks(page) if block.kind == "rust"]
    assert [block.place for block in quoted if " ".join(block.code.split()) not in source] == []


def test_each_query_for_cypher_users_finds_or_writes_something(client):
    page = CHECKOUT / "docs" / "cypher.md"
    client.table(blocks(page)[0].code)
    queries = re.findall(r"\| `([^`]+;)` \|$", page.read_text(), re.M)
    assert queries
    for query in queries:
        before = client.items("FROM People p SELECT VALUE p")
        found = client.table(query).num_rows
        assert found or client.items("FROM People p SELECT VALUE p") != before, query


def page_of(folder, text):
    (folder / "page.md").write_text(text)
    return blocks(folder / "page.md")


def test_servers_get_free_ports_and_a_bucket_and_the_shell_keeps_its_state(tmp_path, s3):
    page = """```sh
mkdir work && cd work
FORMAT=jsonl
quiver serve --store s3://manual/store &    # the first
QUIVER_STORE=second quiver serve \\
  --listen 0.0.0.0:7000
quiver query --connect grpc://127.0.0.1:50051 -c "CREATE VIEW V AS SELECT VALUE 7"
! quiver query --connect grpc://far.example.org:7000 -c "FROM V v SELECT VALUE v"
quiver query --store s3://manual/store --format $FORMAT -c "FROM V v SELECT VALUE v"
echo $PWD/*
```
```text
listening on grpc://127.0.0.1:50051
listening on grpc://127.0.0.1:7000
7
/home/you/work/second
```"""
    follow(page_of(tmp_path, page), tmp_path, s3)


@pytest.mark.parametrize(
    ("page", "problem"),
    [
        ("```sh\nquiver query -c 'FROM Nowhere n SELECT n'\ntrue\n```", "non-zero exit"),
        ("```sh\nfalse && true\n```", "non-zero exit"),
        ("```sh fails\ntrue\n```", "non-zero exit"),
        ("```sh\nquiver serve --no-such-option &\n```", "did not start"),
        ("```sh\ntrue || quiver serve\n```", "a command of its own"),
        ("```sh\necho grpc://127.0.0.1:50051\n```", "no server that the page has started"),
        ("```sh\necho one\n```\n\n```text\ntwo\n```", "page.md:1"),
        ("```sql script\nFROM 'absent.csv' a SELECT a\n```", "non-zero exit"),
        ("- A list\n\n  ```python\n  1 / 0\n  ```", "ZeroDivisionError"),
    ],
)
def test_a_wrong_example_is_caught(page, problem, tmp_path, s3):
    with pytest.raises((AssertionError, CalledProcessError), match=problem):
        follow(page_of(tmp_path, page), tmp_path, s3)


@pytest.mark.parametrize(
    "page",
    [
        "```\nquiver demo\n```",
        "```sh no-run\ncargo build\n```",
        "```sh no-run: build\nquiver demo\n```",
        "```text\nthe output of nothing\n```",
        "  ```sql\n  SELECT 1;\n  ```",
    ],
)
def test_a_block_that_nothing_checks_is_caught(page, tmp_path):
    assert unchecked(page_of(tmp_path, page)) == ["page.md:1"]
