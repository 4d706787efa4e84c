//! Runs the examples of the README and the pages in `docs`: in order, on one engine for each page.
//!
//! Each block fenced as `sql` is a request, and must succeed. If the next thing on the page is a block fenced as `text`,
//! that is its [outcome](crate::outcome), which may be an error. `UPDATE_EXPECTED=1` rewrites the outcomes.
//! `tests/python/test_manual.py` runs the blocks of every other kind.

use itertools::Itertools;

use crate::outcome::{expect_file, files, outcome};
use crate::support::Database;

#[test]
fn examples_give_their_outcomes() {
    let pages = [files("", "md"), files("docs", "md")].concat();
    assert!(!pages.is_empty());
    let failures = pages.iter().filter_map(|path| {
        let page = run_page(&std::fs::read_to_string(path).unwrap());
        page.map_err(|error| format!("{}: {error}", path.display())).and_then(|page| expect_file(path, &page)).err()
    });
    let failures = failures.collect_vec();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

/// The page with its actual outcomes.
fn run_page(page: &str) -> Result<String, String> {
    let database = Database::new();
    // Prose and blocks take turns.
    let mut parts = page.split("\n```").map(str::to_owned).collect_vec();
    for block in (1..parts.len()).step_by(2) {
        let Some(request) = parts[block].strip_prefix("sql\n") else { continue };
        let lines = outcome(&database, request, &[]);
        match &parts[block + 1..] {
            [between, next, ..] if between.trim().is_empty() && next.lines().next() == Some("text") => {
                parts[block + 2] = ["text".to_owned()].into_iter().chain(lines).join("\n");
            }
            _ if lines.first().is_some_and(|line| line.starts_with("error ")) => {
                return Err(format!("{request}\n{}", lines.join("\n")));
            }
            _ => {}
        }
    }
    Ok(parts.join("\n```"))
}
