"""`quiver shell`, driven through a real terminal."""

import re
import signal
import termios

import pytest
from harness import quiver
from terminal import PROMPT, terminal

UP, CTRL_C, CTRL_D = "\x1b[A", "\x03", "\x04"
SETUP = """
CREATE DATASET Huts PRIMARY KEY (id: string);
INSERT INTO Huts [{"id": "Ash", "beds": 8, "next": "Elm"}, {"id": "Elm", "beds": null}];
CREATE GRAPH Park AS VERTEX (:Hut) PRIMARY KEY (id) AS Huts,
  EDGE (:Hut)-[:TRACK]->(:Hut) SOURCE KEY (id) DESTINATION KEY (next) AS Huts;
"""
ENDLESS = "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL FROM r SELECT r.n + 1) FROM r SELECT"


@pytest.fixture(params=["embedded", "connected"])
def shell(request, tmp_path):
    is_connected = request.param == "connected"
    where = ["--connect", request.getfixturevalue("server").url] if is_connected else []
    (tmp_path / "setup.sqlpp").write_text(SETUP)
    with terminal(tmp_path, "shell", "--init", "setup.sqlpp", *where) as running:
        yield running


embedded = pytest.mark.parametrize("shell", ["embedded"], indirect=True)


def cells(lines):
    return [[cell.strip() for cell in line.split("│")[1:-1]] for line in lines if "│" in line]


def test_a_statement_spans_lines_until_its_semicolon(shell):
    *lines, timing = shell.enter("FROM Huts h WHERE h.id != ';'\rSELECT VALUE h ORDER BY h.id;\r")
    assert lines == [
        "quiver> FROM Huts h WHERE h.id != ';'",
        "SELECT VALUE h ORDER BY h.id;",
        "┌─────┬──────┬──────┐",
        "│ id  │ beds │ next │",
        "╞═════╪══════╪══════╡",
        "│ Ash │    8 │ Elm  │",
        "│ Elm │ null │      │",
        "└─────┴──────┴──────┘",
    ]
    assert re.fullmatch(r"2 rows in [\d.]+ m?s", timing)
    shell.type(CTRL_D)
    assert shell.status() == 0


def test_ctrl_c_cancels_a_query_or_drops_a_line_and_the_shell_goes_on(shell):
    for ending in ["COUNT(*);\r", "r.n;\r"]:
        shell.wait_for_line(PROMPT)
        shell.type(f"{ENDLESS} {ending}")
        shell.wait_for_line("Ctrl-C cancels.")
        shell.type(CTRL_C)
        assert shell.wait_for_line(PROMPT)[-2].endswith("error: cancelled")
    assert shell.enter(f"DROP GRAPH Park{CTRL_C}") == ["quiver> DROP GRAPH Park"]
    assert ["Default", "Park", "(:Hut)-[:TRACK]->(:Hut)", "id → next"] in cells(
        shell.enter(".graphs\r")
    )


def test_tab_completes_what_can_stand_there(shell):
    shell.wait_for_line(PROMPT)
    for keys, result in [
        ("FROM GRA\t", "FROM GRAPH"),
        (" P\t", "GRAPH Park"),
        (" (a:\t", "(a:Hut"),
        (")-[:t\t", "[:TRACK"),
        ("]->() sel\t", "select"),
        (" initc\t", "initcap("),
        ("a.ne\t", "a.next"),
        (f"{CTRL_C}", PROMPT),
        ("FROM hu\t", "FROM Huts"),
        (", 'set\t", "'setup.sqlpp"),
        (f"{CTRL_C}", PROMPT),
        (".de\t", ".describe"),
        (" h\t", ".describe Huts"),
    ]:
        shell.type(keys)
        shell.wait_for_line(result)


@embedded
def test_commands_list_the_catalog(shell):
    assert cells(shell.enter(".datasets\r"))[1:] == [["Default", "Huts", "base table", "id"]]
    assert any("beds" in row for row in cells(shell.enter(".describe Huts\r")))
    assert cells(shell.enter(".functions initc\r"))[1][0] == "initcap(s)"
    assert shell.enter(".nope\r")[1] == "error: there is no command `.nope`; .help lists them"
    shell.type("\\q\r")
    assert shell.status() == 0


@embedded
def test_keywords_and_strings_have_colours(shell):
    row = len(shell.wait_for_line(PROMPT)) - 1
    shell.type("select 'a' x.end")
    line = shell.wait_for_line("x.end")[-1]
    colours = [shell.screen.buffer[row][line.index(it)].fg for it in ["select", "'a'", "end"]]
    assert colours == ["blue", "green", "default"]


@embedded
def test_nested_values_are_indented_and_wide_rows_turned(shell):
    stops = ", ".join(f"{{'port': '{letter * 30}'}}" for letter in "ab")
    rows = cells(shell.enter(f"{{'id': 1, 'trip': {{'stops': [{stops}]}}}};\r"))
    ports = [f'{{"port": "{"a" * 30}"}},', f'{{"port": "{"b" * 30}"}}']
    assert [row[1] for row in rows] == ["trip", "{", '"stops": [', *ports, "]", "}"]
    fields = ", ".join(f"{n} AS a_long_name_{n}" for n in range(7))
    assert cells(shell.enter(f"SELECT {fields};\r")) == [
        [f"a_long_name_{n}", str(n)] for n in range(7)
    ]


@embedded
def test_a_long_result_is_counted_and_cut(shell):
    shell.enter(".maxrows 2\r")
    lines = shell.enter("FROM range(1, 5000) n SELECT VALUE n ORDER BY n;\r")
    assert cells(lines) == [["value"], ["1"], ["2"]]
    assert re.fullmatch(
        r"5,000 rows in .+, of which the first 2 are shown; see .maxrows", lines[-1]
    )


@embedded
def test_control_characters_in_data_are_shown_as_escapes(shell, tmp_path):
    text = r"'\u001b]0;x\u0007\u009b2J\u202e'"
    for request in [f"{{{text}: [{text}]}};", f"{text};", f"FROM {text} t SELECT t;"]:
        for mode in ["table", "json"]:
            shell.enter(f".mode {mode}\r")
            assert r"\u009b2J" in "".join(shell.enter(f"{request}\r")[1:])
    printed = shell.raw
    for layout in ["table", "csv", "jsonl"]:
        with terminal(tmp_path, "query", "-c", text, "--format", layout) as query:
            query.wait(lambda lines: r"\u009b2J" in "".join(lines))
            printed += query.raw
    assert not re.search("\x1b]|[\x9b\u202e]", printed)


def test_history_outlasts_the_session_but_keeps_no_secret(tmp_path):
    with terminal(tmp_path, "shell") as first:
        first.enter("6 *\r7;\r")
        first.enter("'secretAccessKey';\r")
    with terminal(tmp_path, "shell") as second:
        assert cells(second.enter(f"{UP}\r")) == [["value"], ["42"]]
    assert (tmp_path / ".quiver_history").stat().st_mode & 0o077 == 0


@embedded
def test_sigterm_leaves_the_terminal_as_it_was(shell):
    shell.wait_for_line(PROMPT)
    shell.process.kill(signal.SIGTERM)
    shell.process.wait()
    assert termios.tcgetattr(shell.process.child_fd)[3] & termios.ECHO


def test_settings_last_and_a_script_stops_at_its_first_error():
    script = """.mode json
        CREATE DATAVERSE Far; USE Far; CREATE VIEW V AS SELECT VALUE 20;
        DECLARE FUNCTION f(x) { x }; DECLARE FUNCTION f(y) { y + 1 };
        FROM V v SELECT VALUE f(v);
        FROM Nothing n SELECT n;
        99;"""
    done = quiver("shell", stdin=script)
    assert [line for line in done.stdout.splitlines() if " in " not in line] == ["21"]
    assert (done.returncode, "in the dataverse `Far`" in done.stderr) == (1, True)
    assert "at line 5," in done.stderr


def test_a_dialect_lasts_until_it_is_set_again():
    script = """.mode json
        SET quiver.dialect = 'sql'; SELECT "n" FROM (SELECT 1 AS n) t;
        SET `quiver.dialect` "sqlpp"; "n";"""
    done = quiver("shell", stdin=script)
    assert [line for line in done.stdout.splitlines() if " in " not in line] == ['{"n": 1}', '"n"']


def test_the_demo_opens_the_shell(tmp_path):
    with terminal(tmp_path, "demo") as demo:
        assert cells(demo.enter("FROM Ports\rSELECT COUNT(*) AS ports;\r")) == [["ports"], ["8"]]
        demo.type(CTRL_D)
        assert demo.status() == 0
