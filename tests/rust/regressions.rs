//! Cases that once went wrong, or that random queries cannot reach.

use serde_json::json;

use crate::support::Database;

/// Two vertices on a cycle that weighs 5.
fn with_cycle() -> Database {
    let database = Database::new();
    database.run(
        r#"CREATE DATASET Roads PRIMARY KEY (id: bigint);
           INSERT INTO Roads [{"id": 1, "s": 0, "d": 1, "w": 2}, {"id": 2, "s": 1, "d": 0, "w": 3}];
           CREATE GRAPH g AS VERTEX (:V) PRIMARY KEY (id) AS (FROM [0, 1] id SELECT id),
             EDGE (:V)-[:R]->(:V) SOURCE KEY (s) DESTINATION KEY (d) AS Roads"#,
    );
    database
}

#[test]
fn the_least_sum_skips_the_empty_path_even_if_it_is_also_the_cost() {
    let query =
        "FROM GRAPH g TRAIL (a)-[p:R* COST p.w]->(a) SELECT VALUE MIN((FROM p.Edges e SELECT VALUE SUM(e.w))[0])";
    assert_eq!(with_cycle().run(query), [json!(5)]);
}

#[test]
fn a_cached_search_is_given_up_when_a_weight_turns_negative() {
    let database = with_cycle();
    let query =
        "FROM GRAPH g (a WHERE a.id = 0)-[p:R+]->(b) SELECT VALUE MIN(ABS((FROM p.Edges e SELECT VALUE SUM(e.w))[0]))";
    assert_eq!(database.run(query), [json!(2)]);
    database.run(r#"INSERT INTO Roads {"id": 3, "s": 0, "d": 1, "w": -7}"#);
    assert_eq!(database.run(query), [json!(2)]);
}

#[test]
fn the_columns_of_a_recursion_with_a_column_list_may_share_a_name() {
    let query = "WITH RECURSIVE r(i, j) AS (FROM GRAPH g (a)-[:R]->(b) SELECT a.id, b.id
                   UNION FROM r, GRAPH g (a)-[:R]->(b) WHERE a.id = r.j SELECT r.i AS id, b.id)
                 FROM r SELECT VALUE [r.i, r.j] ORDER BY r.i, r.j";
    assert_eq!(with_cycle().run(query), [json!([0, 0]), json!([0, 1]), json!([1, 0]), json!([1, 1])]);
}
