//! The text of gSQL++: a request goes in, and a [syntax tree](ast) comes out.
//!
//! Knows nothing of catalogs, types or Arrow, and resolves no names.
//! Any text gives a tree or an error in linear time, and no tree is deeper than [`MAX_DEPTH`], so later passes may
//! recurse freely. The deepest requests need more than a default thread's stack; 64 MiB is ample.
//!
//! ```
//! let text = "FROM GRAPH g (a)-[:KNOWS+]->(b) SELECT b.name,";
//! let error = quiver_syntax::parse(text).unwrap_err();
//! assert_eq!(error.message, "expected an expression, found the end of the request");
//! assert_eq!(error.span.locate(text), (1, 47));
//! ```

pub mod ast;
mod dialect;
mod error;
mod lexer;
mod parser;
mod span;

pub use dialect::Dialect;
pub use error::SyntaxError;
pub use lexer::quote_name;
pub use parser::{parse, parse_as};
pub use span::{Span, excerpt};

/// The most brackets that may be open at once.
pub const MAX_BRACKETS: usize = 256;

/// The deepest a tree may be. Each operator, field, join, link, definition or set operation in a chain is one level,
/// because it is one in the plan; a chain of `AND` or of `OR` is one level in all.
pub const MAX_DEPTH: usize = 1000;
