//! Queries that are very long, wide or deep get their answer or RESOURCE_EXHAUSTED, and do not plan for ever.

use itertools::Itertools;
use quiver_model::Status;
use serde_json::json;

use crate::support::Database;

/// `link` for each of 1 to `count`, with that number for `#` and the one before for `@`.
fn chain(count: usize, link: &str, separator: &str) -> String {
    (1..=count).map(|n| link.replace('#', &n.to_string()).replace('@', &(n - 1).to_string())).join(separator)
}

#[track_caller]
fn assert_too_large(request: &str, cause: &str) {
    let error = Database::new().try_run(request, &[]).unwrap_err();
    assert_eq!(error.status, Status::ResourceExhausted, "{error}");
    assert!(error.message.contains(cause), "{error}");
}

#[test]
fn long_chains_get_their_answers() {
    let database = Database::new();
    for (query, answer) in [
        (format!("FROM [0] a0 LET {} SELECT VALUE a900", chain(900, "a# = a@ + 1", ", ")), 900),
        (format!("FROM [0] a0 LET {} WHERE a200 = 0 SELECT VALUE 1", chain(200, "a# = a@ + a@", ", ")), 1),
        (format!("WITH a0 AS 0, {} SELECT VALUE a100", chain(100, "a# AS a@ + a@", ", ")), 0),
        (format!("FROM [0] x WHERE {} SELECT VALUE 1", chain(10_000, "x < #", " AND ")), 1),
        (format!("FROM ({}) x SELECT VALUE COUNT(*)", chain(900, "SELECT VALUE # % 7", " UNION ")), 7),
        (format!("FROM [1] x0 {} SELECT VALUE x200", chain(200, "LEFT JOIN [1] x# ON x# = x@", " ")), 1),
        (format!("FROM [1] x0 {} SELECT VALUE x6", chain(6, "FULL JOIN [1] x# ON x# = x@", " ")), 1),
    ] {
        assert_eq!(database.run(&query), [json!(answer)], "{}…", &query[..60]);
    }
}

#[test]
fn a_wide_select_keeps_each_column_in_its_place() {
    let rows = Database::new().run(&format!("FROM [1] x SELECT {}", chain(2000, "x * # AS c#", ", ")));
    assert_eq!(rows, [(1..=2000).map(|n| (format!("c{n}"), n)).collect::<serde_json::Value>()]);
}

#[test]
fn what_doubles_at_each_link_is_refused() {
    let objects = chain(60, r#"a# = {"left": a@, "right": a@}"#, ", ");
    assert_too_large(&format!("FROM [0] a0 LET {objects} SELECT VALUE 1"), "nested fields");
    let joins = chain(30, "FULL JOIN [1] x# ON x# = x@", " ");
    assert_too_large(&format!("FROM [1] x0 {joins} SELECT VALUE 1"), "FULL JOIN");
    let queries = chain(40, "a# AS (FROM a@ x, a@ y SELECT VALUE x * y)", ", ");
    assert_too_large(&format!("WITH a0 AS (SELECT VALUE 1), {queries} FROM a40 x SELECT VALUE x"), "variables");
}

#[test]
fn a_hundred_thousand_levels_are_refused() {
    let database = Database::new();
    for (open, close) in [("(", ")"), ("[", "]"), ("{'a':", "}"), ("(SELECT VALUE ", ")"), ("NOT ", ""), ("1 + ", "")] {
        let error = database.try_run(&format!("{}1{}", open.repeat(100_000), close.repeat(100_000)), &[]).unwrap_err();
        assert!(error.message.contains(" deep"), "{error}");
    }
}

#[test]
fn huge_values_are_refused() {
    assert_too_large("len(range(1, 9223372036854775807))", "1 GiB");
    assert_too_large("length(repeat('ab', 4000000000))", "1 GiB");
}
