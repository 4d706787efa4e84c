//! Tests of the parser through its public interface: text in, and a tree or an error out.

mod compact;
mod errors;
mod expressions;
mod graphs;
mod queries;
mod robustness;
mod statements;

use quiver_syntax::ast::{ExprKind, Parameter, Statement, StatementKind};
use quiver_syntax::{excerpt, parse};

#[track_caller]
fn parsed(text: &str) -> Vec<Statement> {
    parse(text).unwrap_or_else(|error| panic!("{error} at {}", excerpt(text, error.span)))
}

/// The parameters that a walk over the queries of `request` finds, in order.
fn parameters(request: &[Statement]) -> Vec<Parameter> {
    let mut found = std::collections::BTreeSet::new();
    for statement in request {
        let StatementKind::Query(query) = &statement.kind else { continue };
        query.walk(&mut |expr| {
            if let ExprKind::Parameter(parameter) = &expr.kind {
                found.insert(parameter.clone());
            }
        });
    }
    found.into_iter().collect()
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
