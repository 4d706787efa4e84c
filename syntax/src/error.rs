//! The one error this crate gives.

use std::fmt;

use crate::Span;

pub(crate) type Result<T> = std::result::Result<T, SyntaxError>;

/// Why a request cannot be read. The message leaves the place to [`excerpt`](crate::excerpt).
#[derive(Debug, Clone, PartialEq)]
pub struct SyntaxError {
    pub message: String,
    pub span: Span,
}

impl SyntaxError {
    pub(crate) fn new(message: impl Into<String>, span: Span) -> Self {
        Self { message: message.into(), span }
    }
}

impl fmt::Display for SyntaxError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for SyntaxError {}
