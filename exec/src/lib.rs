//! Runs plans: Quiver's own operators, and DataFusion's where nothing is specific to documents or graphs.
//!
//! A [`Pipeline`] is a list of [`Stage`]s, each of which adds itself on top of a DataFusion physical plan. A query's
//! pipeline is built into a plan once; a subplan's is built again for each batch that it runs on. Columns are known
//! by position, and rows of tables by [`reference`]. This crate knows no syntax and no names.

mod aggregate;
mod batch;
mod edges;
mod error;
mod exchange;
mod expr;
mod fixed_point;
#[cfg(test)]
mod harness;
mod measure;
mod numbering;
mod operators;
mod pipeline;
pub mod reference;
mod runs;
mod search;
mod tabulate;
mod turns;
mod window;

pub use aggregate::{Aggregate, AggregateFunction, Fold, Group};
pub use batch::{BATCH_ROWS, Carry, TAG};
pub use edges::{Loops, Move};
pub use error::from_datafusion;
pub use exchange::{Address, Receive, Route};
pub use expr::{Expr, Source, Sources};
pub use fixed_point::{Counts, FixedPoint, Letter, Mailbox, PartitionedLoop, Rounds, Wire};
pub use measure::{Measured, Metrics};
pub use operators::*;
pub use pipeline::{Pipeline, Scope, Stage};
pub use search::{Adds, EdgeRule, Goal, Search, SearchCache, path_cost_type};
pub use tabulate::Tabulated;
pub use window::{FrameBound, FrameExclusion, FrameUnit, Window, WindowCall, WindowFrame, WindowFunction};
