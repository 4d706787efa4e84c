//! Files in place.

mod options;

pub use options::{FileOptions, FileSet, Format};
