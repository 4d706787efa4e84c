//! From a query's syntax tree to its running pipeline.
//!
//! Take `FROM GRAPH g (a:P)-[:K+]->(b:P) WHERE a.id = $x SELECT DISTINCT b.name`.
//!
//! 1. `bind` resolves names and types, and gives the typed `algebra`: a list of steps. Here that is a scan for each of
//!    `a` and `b`, a link between them, a filter, and a grouping for `DISTINCT`.
//! 2. `optimize` rewrites the list by named rules. It sees that only the path's end matters, so the link becomes a
//!    search; and that `a.id = $x` picks one row, so the plan starts with a look-up of `a`.
//! 3. `lower` runs for each execution. It loads the snapshots, columns and indexes that the steps name, and builds
//!    the executor's stages with the parameters' values in them.
//!
//! On a [`cluster`] the server does the first two, and each worker lowers its fragments of the plan.
//!
//! This crate knows queries only: statements, the plan cache and the protocol are above it.

mod algebra;
mod bind;
pub mod cluster;
mod lower;
mod optimize;
mod plan;
mod query;
mod session;

pub use bind::{CATALOG_NAME, SystemTable, scalar_kind};
pub use optimize::Rule;
pub use query::{Query, check_definition};
pub use session::{DeclaredFunction, Session, Settings, read_stored};
