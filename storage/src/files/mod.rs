//! Files where they lie: finding them, reading each format into columns, and writing results back.
//!
//! Every read is pinned to the version of the file that was listed, so a file that changes gives an error, never a
//! mix of old and new rows.

mod allow;
mod bounds;
mod csv;
mod encoding;
mod export;
mod file;
mod folders;
mod json;
mod listing;
mod location;
mod options;
pub(crate) mod parquet;
mod rows;
mod snapshot;
mod text;
mod watch;

pub(crate) use allow::Allowed;
pub use bounds::Bound;
pub(crate) use export::export;
pub(crate) use file::File;
pub(crate) use listing::list;
pub(crate) use location::{Location, Stores};
pub use options::{FileOptions, FileSet, Format};
pub(crate) use rows::{Reading, read_rows};
pub(crate) use snapshot::open_listed;
pub(crate) use watch::{Watcher, patience};
