//! Graph definitions and patterns.

use quiver_syntax::ast::StatementKind;

use crate::{check, check_error, check_same, parsed};

fn matching(pattern: &str) -> String {
    format!("FROM GRAPH g {pattern} SELECT 1")
}

#[track_caller]
fn check_link(detail: &str, path: &str) {
    check(&matching(&format!("()-[{detail}]->()")), &format!("path={path}) VertexPattern"));
}

#[test]
fn vertices_and_arrows() {
    check(&matching("(a:P|Order WHERE x)"), "VertexPattern(variable=a labels=OneOf([P Order]) filter=x)");
    check(&matching("(:^(P|Q))"), "labels=Except([P Q])");
    check(&matching("()<-()"), "direction=Left");
    check(&matching("()-()"), "direction=Either");
    check_same(&matching("(a) - /*+ hint */ > (b)"), &matching("MATCH (a)-[]->(b)"));
    check_error(&matching("(a)<-[e]->(b)"), "one arrowhead at most");
}

#[test]
fn a_plain_list_shares_its_repeat() {
    check_link(":A|B+", "Repeat(path=Alternatives([A B]) min=1)");
    check_link(":A|B{2,3}", "Repeat(path=Alternatives([A B]) min=2 max=3)");
    check_link(":A|(B+)", "Alternatives([A Repeat(path=B min=1)])");
    check_link(":A|B+/C", "Alternatives([A Sequence([Repeat(path=B min=1) C])])");
}

#[test]
fn only_a_lone_caret_negates() {
    check_link(":^A", "Except([A])");
    check_link(":^(A|B){,2}", "Repeat(path=Except([A B]) min=0 max=2)");
    check_link(":(^A)", "Backwards(A)");
    check_link(":^A|B", "Alternatives([Backwards(A) B])");
    check_link(":^A*/B", "Sequence([Repeat(path=Backwards(A) min=0) B])");
    check_link(":^(A/B)", "Backwards(Sequence([A B]))");
}

#[test]
fn repeats() {
    check_link("p{1}", "Repeat(path=Any min=1 max=1)");
    check_link(":A{2,}", "Repeat(path=A min=2)");
    check_error(&matching("()-[:A{3,2}]-()"), "the upper bound 2 is below the lower bound 3");
}

#[test]
fn selectors_modes_and_costs() {
    check(&matching("ANY SHORTEST TRAIL ()"), "selector=Shortest(1) mode=Trail");
    check(&matching("MATCH CHEAPEST 3 ()"), "selector=Cheapest(3)");
    check(&matching("ANY WALK ()"), "selector=Any mode=Walk");
    check(&matching("()-[cost:R+ WHERE cost.a COST cost.b]->()"), "filter=Field(cost a) cost=Field(cost b)");
    check(&matching("()-[COST 2]->()"), "Link(direction=Right path=Any cost=2)");
    check_error(&matching("SHORTEST 0 ()"), "at least 1 path");
    check_error(&matching("() LEFT MATCH WALK ()"), "only at the start");
}

#[test]
fn a_comma_continues_the_pattern_only_before_a_vertex() {
    check(&matching("(a), (b)"), "labels=Any)) Chain(start=VertexPattern(variable=b");
    check(&matching("(a), (a.b) c"), "Term(source=Input(Input(expr=Field(a b) alias=c)))");
    check(&matching("(a) LEFT OUTER MATCH (b)"), "Match(optional=true");
    check(&matching("(a) LEFT JOIN b ON c"), "Join(kind=Left");
}

#[test]
fn a_bare_body_ends_at_the_next_element_or_definition() {
    check_same(
        "WITH GRAPH g AS VERTEX (:V) PRIMARY KEY (k) AS FROM a SELECT k, l,
                         EDGE (:V)<-[:E]-(:W) SOURCE KEY (s) DESTINATION KEY (d) AS SELECT s FROM b,
              GRAPH h AS VERTEX (:V) PRIMARY KEY (k) AS dv.c,
              x AS 1
         SELECT x",
        "WITH GRAPH g AS (VERTEX (:V) PRIMARY KEY (k) AS (FROM a SELECT k, l),
                          EDGE (:W)-[:E]->(:V) SOURCE KEY (s) DESTINATION KEY (d) AS (SELECT s FROM b)),
              GRAPH h AS (VERTEX (:V) PRIMARY KEY (k) AS dv.c),
              x AS 1
         SELECT x",
    );
}

#[test]
fn each_body_spans_its_own_text() {
    let text = "CREATE GRAPH g AS VERTEX (:A) PRIMARY KEY (k) AS dv.a, VERTEX (:B) PRIMARY KEY (k) AS (SELECT 1),
                VERTEX (:C) PRIMARY KEY (k) AS FROM c SELECT k -- done";
    let StatementKind::CreateGraph { graph, .. } = parsed(text).remove(0).kind else { panic!("not a graph") };
    let bodies: Vec<_> =
        graph.vertices.iter().map(|vertex| &text[vertex.body.span.start..vertex.body.span.end]).collect();
    assert_eq!(bodies, ["dv.a", "(SELECT 1)", "FROM c SELECT k"]);
}
