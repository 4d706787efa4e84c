//! Where rows come from: files in place, managed datasets, and the cache and indexes over them.
//!
//! [`Storage`] hands out a [`Table`], one immutable snapshot whose rows have numbers. A query reads it through a
//! [`TableColumn`], finds rows with a [`KeyIndex`] and follows edges with an [`Adjacency`]. Each of these is built on
//! first use, and cached within the memory budget that queries share. The [`catalog`] says what each name stands for.
//!
//! This crate knows nothing of queries: it is handed the rows to index or to write.

pub mod catalog;
mod declared;
mod errors;
mod files;
mod fingerprint;
mod index;
mod managed;
mod memory;
pub mod shared;
mod snapshots;
mod storage;
mod store;
mod table;
mod work;

pub use files::{Bound, FileOptions, FileSet, Format};
pub use fingerprint::Fingerprint;
pub use index::{Adjacency, Alike, EdgeEnd, KeyIndex, Listing, Matches};
pub use managed::{NewDataset, PendingWrite, WriteMode};
pub use memory::Resident;
pub use storage::{Options, Storage};
pub use table::{Table, TableColumn};

/// The names that lead to a field of a row. Empty for the whole row.
pub type Path = Vec<String>;
