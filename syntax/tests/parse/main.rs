//! Tests of the parser through its public interface: text in, and a tree or an error out.

mod compact;
mod errors;
mod expressions;
mod graphs;
mod queries;
mod robustness;
mod statements;

use quiver_syntax::ast::Statement;
use quiver_syntax::{excerpt, parse};

#[track_caller]
fn parsed(text: &str) -> Vec<Statement> {
    parse(text).unwrap_or_else(|error| panic!("{error} at {}", excerpt(text, error.span)))
}

/// The compact form of the tree of `text` holds `fragment`.
#[track_caller]
fn check(text: &str, fragment: &str) {
    let tree = compact::compact(&parsed(text));
    assert!(tree.contains(fragment), "{text}\n  gave {tree}\n  not  {fragment}");
}

#[track_caller]
fn check_same(text: &str, plainly: &str) {
    let (left, right) = (parsed(text), parsed(plainly));
    assert!(left == right, "{text}\n  gave {}\n  not  {}", compact::compact(&left), compact::compact(&right));
}

#[track_caller]
fn check_error(text: &str, fragment: &str) {
    let message = parse(text).expect_err(text).message;
    assert!(message.contains(fragment), "{text}\n  gave {message}\n  not  {fragment}");
}
