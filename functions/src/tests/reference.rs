//! Keeps `docs/functions.md` in step with the registry. `UPDATE_EXPECTED=1` rewrites it.

use std::path::Path;

use itertools::Itertools;

const INTRODUCTION: &str = "\
# Functions

<!-- Made from the registry by `UPDATE_EXPECTED=1 cargo test -p quiver-functions`. Do not edit. -->

Unless its entry says otherwise, a function gives MISSING when an argument is MISSING, and failing that NULL when one is
NULL, has the wrong type, or is text that cannot be read. Any number with a whole value will do for an integer.
Positions start at 0. A collection is an array or a multiset; to the aggregates here, anything else is an empty one.

Case does not matter in a name, and `-` may stand for `_`. The conditional functions, and those that begin with `is_` or
`to_`, may be written without underscores. `regex` may stand for `regexp`. Arguments in `[ ]` are optional, and `…` means
any number more.
";

fn reference() -> String {
    let mut page = INTRODUCTION.to_owned();
    for (family, functions) in &crate::all().chunk_by(|function| function.family()) {
        page += &format!("\n## {family}\n\n| Function | Result | Other names |\n| --- | --- | --- |\n");
        for function in functions {
            let aliases = function.aliases().iter().map(|alias| format!("`{alias}`")).join(", ");
            page += &format!("| `{}` | {} | {aliases} |\n", function.signature(), function.summary());
        }
    }
    page
}

#[test]
fn the_reference_is_current() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/functions.md");
    if std::env::var("UPDATE_EXPECTED").is_ok_and(|flag| flag == "1") {
        std::fs::write(&path, reference()).unwrap();
    }
    assert!(std::fs::read_to_string(path).unwrap() == reference(), "docs/functions.md is stale: set UPDATE_EXPECTED=1");
}
