//! The syntax tree.
//!
//! Spellings that mean the same share one node, and `==` ignores where a node was written.
//! No name is resolved: `a.b` may be a field of a variable or a dataset in a dataverse.

mod expr;
mod graph;
mod query;
mod statement;
mod visit;

pub use expr::*;
pub use graph::*;
pub use query::*;
pub use statement::*;

pub use crate::span::Span;

/// An identifier as written, less its quotes. A dotted name is a non-empty `Vec<Name>`.
#[derive(Debug, Clone, PartialEq)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

impl Name {
    /// Whether it was written without quotes, and so takes up no more of the text than itself.
    pub fn is_bare(&self) -> bool {
        self.span.start + self.text.len() == self.span.end
    }
}
