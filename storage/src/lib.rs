//! Where rows come from: files, the catalog, the cache and indexes.
#![allow(dead_code, unused)]

pub mod catalog;
mod files;
mod fingerprint;
mod outline;

pub use files::{FileOptions, FileSet, Format};
pub use fingerprint::Fingerprint;
pub use outline::*;

/// The names that lead to a field of a row. Empty for the whole row.
pub type Path = Vec<String>;
