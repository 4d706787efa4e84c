//! The outcome of a request as text, for scripts and examples to be compared with.
//!
//! Each item of a result is one line of JSON. They are sorted as text, unless the last statement has `ORDER BY` outside
//! all brackets. A plan is given as it is. A failure is `error STATUS: message`, and then its line and column.

use std::path::{Path, PathBuf};

use arrow::array::AsArray;
use itertools::Itertools;
use quiver_model::Error;

use crate::support::Database;

pub fn outcome(database: &Database, request: &str, settings: &[(&str, &str)]) -> Vec<String> {
    let batches = match database.batches(request, &[&[("quiver.output", "json")], settings].concat()) {
        Ok(batches) => batches,
        Err(error) => return failure(&error),
    };
    let items = batches.iter().flat_map(|batch| batch.column(0).as_string::<i32>());
    let mut lines = items.flat_map(|item| item.unwrap_or("null").lines()).map(str::to_owned).collect_vec();
    let is_plan = batches.first().is_some_and(|batch| batch.schema().field(0).name() == "plan");
    if !is_plan && !is_ordered(request) {
        lines.sort();
    }
    lines
}

fn failure(error: &Error) -> Vec<String> {
    let words = format!("{:?}", error.status)
        .chars()
        .map(|letter| match letter.is_uppercase() {
            true => format!("_{letter}"),
            false => letter.to_uppercase().to_string(),
        })
        .join("");
    let text = format!("error {}: {}", &words[1..], error.message);
    // The excerpt would only repeat the request.
    text.lines().take_while(|line| !line.starts_with("  ")).map(str::to_owned).collect()
}

fn is_ordered(request: &str) -> bool {
    let mut depth = 0;
    let outermost = request.chars().filter(|character| {
        depth += i32::from("([{".contains(*character)) - i32::from(")]}".contains(*character));
        depth == 0
    });
    let outermost: String = outermost.collect();
    outermost.trim_end().trim_end_matches(';').rsplit(';').next().is_some_and(|last| last.contains("ORDER BY"))
}

/// The files in `folder`, a path from the repository's root, whose names end in `.extension`.
pub fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder)).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|own| own == extension)).sorted().collect()
}

/// Fails unless the file holds `actual`. With `UPDATE_EXPECTED=1` it writes that to the file instead.
pub fn expect_file(path: &Path, actual: &str) -> Result<(), String> {
    let expected = std::fs::read_to_string(path).unwrap();
    if expected == actual {
        return Ok(());
    }
    if std::env::var_os("UPDATE_EXPECTED").is_some() {
        return std::fs::write(path, actual).map_err(|error| error.to_string());
    }
    let same = expected.lines().zip(actual.lines()).take_while(|(expected, actual)| expected == actual).count();
    let excerpt = |text: &str| text.lines().skip(same.saturating_sub(4)).take(12).join("\n");
    Err(format!("{}:{}\n== expected\n{}\n== actual\n{}", path.display(), same + 1, excerpt(&expected), excerpt(actual)))
}
