//! What the `sql` dialect binds differently. The parser has already dealt with its quotes and keywords.
//!
//! Each definition is bound in the dialect that it was written in, so these rules go by the scope and not the session.

mod clauses;
mod names;
mod values;

pub(super) use names::spelling;
pub(super) use values::function_name;
