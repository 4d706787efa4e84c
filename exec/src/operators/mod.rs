//! The stages that are neither aggregates nor loops.
//!
//! Those that multiply rows emit bounded batches and resume where they stopped. A chain of them is therefore almost
//! depth-first: its memory does not grow with the number of matches, and `LIMIT` ends its work.

mod apply;
mod expand;
mod fan_out;
mod filter;
mod hash_join;
mod intersect;
mod limit;
mod lookup;
mod project;
mod scan;
pub(crate) mod sieve;
mod sort;
mod spread;
mod union;
mod unnest;

pub use apply::{Apply, ApplyKind};
pub use expand::Expand;
pub use fan_out::Listed;
pub use filter::Filter;
pub(crate) use filter::keep_rows;
pub use hash_join::{HashJoin, JoinSide};
pub use intersect::{Intersect, Side};
pub use limit::Limit;
pub use lookup::Lookup;
pub use project::Project;
pub use scan::ShardScan;
pub use sort::{Merge, Sort, SortKey};
pub use spread::Spread;
pub use union::Union;
pub use unnest::Unnest;
