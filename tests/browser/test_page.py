"""The explorer in a browser."""

import csv
import io
import json
import re
import subprocess
import time

import pytest
from explorer import Explorer
from harness import BINARY, PATIENCE_S, environment, quiver, serve
from playwright.sync_api import expect
from wire import request

MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>'
# People and towns share ids, which do not fit in a double. A person's row is also an edge.
SETUP = f"""
    CREATE DATASET People PRIMARY KEY (id: bigint);
    INSERT INTO People [
      {{"id": 9007199254740992, "name": "Ada", "town": 9007199254740993}},
      {{"id": 9007199254740993, "name": "Bo", "town": 9007199254740993}},
      {{"id": 3, "name": "Cy"}}
    ];
    CREATE GRAPH Village AS
      VERTEX (:Person) PRIMARY KEY (id) AS People,
      VERTEX (:Town) PRIMARY KEY (id) AS (SELECT 9007199254740993 AS id, "Thorp" AS name),
      EDGE (:Person)-[:LIVES_IN]->(:Town) SOURCE KEY (id) DESTINATION KEY (town) AS People,
      EDGE (:Person)-[:CALLS]->(:Person) SOURCE KEY (a) DESTINATION KEY (b)
        AS (FROM [9007199254740992, 9007199254740992, 3] a SELECT a, 9007199254740993 AS b);
    CREATE DATAVERSE `odd one`;
    CREATE GRAPH `odd one`.`select` AS
      VERTEX (:`{MARKUP}`) PRIMARY KEY (`at`.day, `x.y`) AS (
        FROM [1, 2] n
        SELECT {{"day": date("2031-05-09")}} AS `at`, n AS `x.y`, '{MARKUP}' || string(n) AS name),
      EDGE (:`{MARKUP}`)-[:`from`]->(:`{MARKUP}`) SOURCE KEY (day, one) DESTINATION KEY (day, two)
        AS (SELECT date("2031-05-09") AS day, 1 AS one, 2 AS two);
    CREATE VIEW `{MARKUP}` AS SELECT 1 AS `{MARKUP}`;
    CREATE GRAPH Star AS
      VERTEX (:V) PRIMARY KEY (id) AS (FROM RANGE(0, 2000) id SELECT id),
      EDGE (:V)-[:E]->(:V) SOURCE KEY (hub) DESTINATION KEY (tip)
        AS (FROM RANGE(1, 2000) tip SELECT 0 AS hub, tip);
"""
ENDLESS = "FROM RANGE(1, 9999) a, RANGE(1, 9999) b, RANGE(1, 9999) c WHERE a + b + c < 0 SELECT a"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("store"), "--http", "127.0.0.1:0") as running:
        with running.connect() as client:
            client.table(SETUP)
        yield running


@pytest.fixture
def ui(page, server):
    return Explorer(page, server.http_url)


def test_a_query_gives_a_table_and_json_with_every_digit(ui):
    ui.run("FROM People p WHERE p.name >= 'Bo' SELECT p.id, p.town, [p.name] AS name ORDER BY id")
    ui.expect_cells("3", "", '["Cy"]', "9007199254740993", "9007199254740993", '["Bo"]')
    expect(ui.editor.locator(".keyword").first).to_have_text("FROM")
    ui.open_tab("JSON")
    expect(ui.page.get_by_label("Result as JSON")).to_contain_text('"town": 9007199254740993')
    assert [row["id"] for row in json.loads(ui.download("JSON"))] == [3, 9007199254740993]
    ui.open_tab("Graph")
    expect(ui.results).to_contain_text("Nothing to draw")


@pytest.mark.parametrize(
    ("query", "vertices", "edges"),
    [
        ("(t:Town) SELECT VALUE t", ["Thorp"], []),
        ("(p:Person WHERE p.name = 'Bo') SELECT DISTINCT p", ["Bo"], []),
        ("()-[c:CALLS WHERE c.a > 3]->() SELECT c", ["Ada", "Bo"], ["Ada CALLS Bo"] * 2),
        (
            "(a WHERE a.id = 3)-[p+]->(:Town) SELECT p",
            ["Bo", "Cy", "Thorp"],
            ["Bo LIVES_IN Thorp", "Cy CALLS Bo"],
        ),
    ],
)
def test_vertices_edges_and_paths_are_drawn(ui, query, vertices, edges):
    ui.run(f"FROM GRAPH Village {query}")
    expect(ui.results.get_by_role("img")).to_be_visible()
    assert (ui.captions(), ui.arrows()) == (vertices, edges)


def test_a_path_is_drawn_from_left_to_right(ui):
    ui.run("FROM GRAPH Village (a WHERE a.id = 3)-[p+]->(:Town) SELECT p")
    ui.expect_drawn("3 vertices, 2 edges")
    for _ in range(8):
        assert ui.place_of("Cy")["x"] < ui.place_of("Thorp")["x"]
        ui.button("Rearrange").click()


def test_names_are_completed_but_not_fields_strings_or_comments(ui):
    offers = ui.page.get_by_role("option")
    ui.editor.press_sequentially("FROM Peo")
    expect(offers).to_have_text(["Peopledataset"])
    for text in [" p SELECT p.peo", ", 'peo", "' -- peo"]:
        ui.editor.press_sequentially(text)
        # An offer comes after a pause in the typing.
        ui.page.wait_for_timeout(400)
        assert offers.count() == 0, text


def test_a_vertex_is_inspected_and_expanded(ui):
    ui.run("FROM GRAPH Village (t:Town) SELECT t")
    ui.expect_drawn("1 vertex, 0 edges")
    ui.click_vertex("Thorp")
    expect(ui.inspector.locator("small, dd")).to_have_text(["Town", "9007199254740993", "Thorp"])
    ui.button("Expand").click()
    ui.expect_drawn("3 vertices, 2 edges")
    ui.button("Close").click()
    ui.click_vertex("Bo", count=2)
    ui.expect_drawn("4 vertices, 5 edges")
    ui.open_tab("Table")
    ui.open_tab("Graph")
    ui.button("Expand").click()
    expect(ui.results).to_contain_text("no other edges")
    assert ui.captions() == ["Ada", "Bo", "Cy", "Thorp"]


def test_the_catalog_has_columns_and_diagrams_and_follows_changes(ui):
    ui.page.get_by_text("People").click()
    expect(ui.page.locator("nav dt")).to_have_text(["id", "name", "town"])
    ui.button("Village").click()
    ui.expect_drawn("2 vertex labels, 2 kinds of edge")
    assert ui.arrows() == ["Person CALLS Person", "Person LIVES_IN Town"]
    ui.click_vertex("Person")
    ui.button("Draw a sample").click()
    ui.expect_drawn("3 vertices, 0 edges")
    ui.run(
        """CREATE GRAPH Fresh AS VERTEX (:P) PRIMARY KEY (name) AS People;
        FROM GRAPH Fresh (p) SELECT p LIMIT 1"""
    )
    expect(ui.button("Fresh")).to_be_visible()
    ui.expect_drawn("1 vertex, 0 edges")


@pytest.mark.parametrize("button", ["Run", "Analyze"])
def test_an_error_is_marked_in_place(ui, button):
    ui.run("SELECT 1;\n/* 🙂 */ FROM Peeple p SELECT p", button)
    expect(ui.page.get_by_role("alert")).to_contain_text(re.compile("line 2, column 14.*`People`"))
    expect(ui.editor.locator(".cm-lintRange-error")).to_have_text("Peeple")
    ui.run("SELECT VALUE 7")
    ui.expect_cells("7")
    expect(ui.editor.locator(".cm-lintRange-error")).to_have_count(0)


def test_the_last_statement_is_explained_with_its_timings(ui):
    ui.run(
        "USE Default;FROM People p /* ; */ WHERE p.name != ';' SELECT p.id; -- ; done", "Analyze"
    )
    scan = ui.results.get_by_role("row").filter(has_text="ShardScan").get_by_role("cell")
    expect(scan.nth(1)).to_have_text("3")
    expect(scan.nth(3)).to_have_text(re.compile(r"[\d.]+ ms"))


def test_cancel_stops_the_query_on_the_server(ui, server):
    def comes_to_run(wanted):
        deadline = time.monotonic() + PATIENCE_S
        while ("9999" in request(f"{server.http_url}/queries")[1]) != wanted:
            assert time.monotonic() < deadline
            ui.page.wait_for_timeout(50)

    ui.run(ENDLESS)
    comes_to_run(True)
    ui.button("Cancel").click()
    expect(ui.results).to_contain_text("Cancelled")
    comes_to_run(False)


def test_markup_in_data_and_names_stays_text(ui):
    def expect_as_text(place):
        expect(place).to_contain_text(MARKUP)
        expect(ui.page.locator("img[src=x], b:text-is('bold')")).to_have_count(0)

    ui.page.locator("summary", has_text=MARKUP).click()
    expect_as_text(ui.page.locator("nav dt"))
    ui.run("FROM GRAPH `odd one`.`select` (v WHERE v.`x.y` = 1) SELECT VALUE v")
    ui.expect_drawn("1 vertex, 0 edges")
    ui.click_vertex(ui.captions()[0], count=2)
    ui.expect_drawn("2 vertices, 1 edge")
    expect_as_text(ui.inspector)
    expect_as_text(ui.page.locator(".legend"))
    for tab, place in [("Table", "tbody"), ("JSON", ".json")]:
        ui.open_tab(tab)
        expect(ui.results.locator(place)).to_contain_text("<b>bold</b>")
    ui.run(f"DROP GRAPH `{MARKUP}`")
    expect_as_text(ui.page.get_by_role("alert"))


def test_a_downloaded_csv_runs_no_formula(ui):
    texts = ["=1+1", "+1", "-A1", " @SUM(A1)", "\t=1", "a;=1", 'é "b",\nc', -1.5]
    ui.run(f"FROM {json.dumps(texts)} x AT i SELECT x AS `=name` ORDER BY i")
    cells = [cell for [cell] in csv.reader(io.StringIO(ui.download("CSV"), newline=""))]
    assert cells == [
        "'=name",
        "'=1+1",
        "'+1",
        "'-A1",
        "' @SUM(A1)",
        "\t'=1",
        "a;'=1",
        'é "b",\nc',
        "-1.5",
    ]


def test_large_results_and_neighbourhoods_are_cut_with_a_notice(ui):
    ui.run("FROM RANGE(1, 9999) a, RANGE(1, 9999) b SELECT a, b")
    expect(ui.results).to_contain_text("cut after 10,000 rows")
    ui.button("Next").click()
    expect(ui.results).to_contain_text("Rows 101 to 200")
    ui.run("FROM GRAPH Star (a)-[e]->(b) SELECT a, e, b")
    ui.expect_drawn("300 vertices, 299 edges")
    expect(ui.results).to_contain_text("too large to draw")
    ui.run("FROM GRAPH Star (hub WHERE hub.id = 0) SELECT hub")
    ui.expect_drawn("1 vertex, 0 edges")
    ui.click_vertex("0", count=2)
    ui.expect_drawn("51 vertices, 50 edges")
    expect(ui.results).to_contain_text("Only 50 edges")


def test_a_user_signs_in_and_keeps_their_role(browser, tmp_path):
    users = tmp_path / "users"
    quiver("user", "add", "rex", "--users", users, "--role", "read-only", stdin="secret")
    with (
        serve(tmp_path / "store", "--http", "127.0.0.1:0", "--users", users) as server,
        browser.new_context(http_credentials={"username": "rex", "password": "secret"}) as context,
    ):
        ui = Explorer(context.new_page(), server.http_url)
        ui.run("SELECT VALUE 7")
        ui.expect_cells("7")
        ui.run("CREATE DATAVERSE Mine")
        expect(ui.page.get_by_role("alert")).to_contain_text("PERMISSION_DENIED")


def test_the_demo_opens_on_its_graph_and_every_example_runs(page):
    command = [BINARY, "demo", "--http", "127.0.0.1:0"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, text=True, env=environment()) as demo:
        try:
            url = next(
                found[0] for line in demo.stdout if (found := re.search(r"http://\S+", line))
            )
            ui = Explorer(page, url)
            ui.expect_drawn("8 vertices, 15 edges")
            examples = json.loads(request(f"{url}/explorer/about")[1])["examples"]
            assert len(examples) > 1
            for example in examples:
                ui.button(example["title"]).click()
                expect(ui.editor).to_contain_text(example["text"].splitlines()[-1])
                expect(ui.results.locator(".bar output")).to_have_text(re.compile(r"^[1-9]\d* row"))
        finally:
            demo.terminate()
