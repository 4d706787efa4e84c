//! Runs the golden scripts in `tests/scripts`, each in order on an engine of its own.
//!
//! Blank lines separate the cases. A case is `#` comments, a request, `----`, and its [outcome](crate::outcome). One with
//! no `----` must succeed with no rows. A query that only reads must give the same rows with every rule off.
//! A script whose name ends in `.sql.test` is run in the `sql` dialect. `UPDATE_EXPECTED=1` rewrites the outcomes.

use itertools::Itertools;

use crate::outcome::{expect_file, files, outcome};
use crate::support::Database;

/// A request with one of these words cannot be run twice, or shows the rules at work.
const RUN_ONCE: [&str; 8] = ["CREATE", "DROP", "INSERT", "UPSERT", "DELETE", "LOAD", "COPY", "EXPLAIN"];

#[test]
fn scripts_give_their_outcomes() {
    let scripts = files("tests/scripts", "test");
    assert!(!scripts.is_empty());
    let failures = scripts.iter().filter_map(|path| {
        let (database, script) = (Database::new(), std::fs::read_to_string(path).unwrap());
        let dialect = if path.to_string_lossy().ends_with(".sql.test") { "sql" } else { "sqlpp" };
        let cases = script.trim_end().split("\n\n").map(|case| run_case(&database, dialect, case)).join("\n\n");
        expect_file(path, &format!("{cases}\n")).err()
    });
    let failures = failures.collect_vec();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

/// The case with its actual outcome.
fn run_case(database: &Database, dialect: &str, case: &str) -> String {
    let head = case.lines().take_while(|line| *line != "----").collect_vec();
    let request = head.iter().skip_while(|line| line.starts_with('#')).join("\n");
    if request.is_empty() {
        return case.to_owned();
    }
    let dialect = ("quiver.dialect", dialect);
    let lines = outcome(database, &request, &[dialect]);
    let has_failed = lines.first().is_some_and(|line| line.starts_with("error "));
    if !has_failed && !RUN_ONCE.iter().any(|word| request.contains(word)) {
        let without_rules = outcome(database, &request, &[dialect, ("quiver.rules.off", "all")]);
        assert_eq!(lines, without_rules, "the rules change the answer to\n{request}");
    }
    let separator = (!lines.is_empty() || head.len() < case.lines().count()).then_some("----");
    head.into_iter().chain(separator).chain(lines.iter().map(String::as_str)).join("\n")
}
