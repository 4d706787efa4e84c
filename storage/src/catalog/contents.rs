//! Which files hold a managed dataset's rows. These names and shapes are part of the store's format.

use std::sync::Arc;

use object_store::memory::InMemory;
use serde::{Deserialize, Serialize};

/// A dataset's segments, oldest first.
pub(crate) type Contents = Arc<[SegmentEntry]>;

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct SegmentEntry {
    pub file: DataFile,
    /// About how many bytes its columns take in memory.
    pub size: u64,
    /// How many rows are not deleted.
    pub live: u32,
    /// One Boolean for each row: false if it is deleted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mask: Option<DataFile>,
    /// The few rows that were deleted since the mask was written.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub deleted: Vec<u32>,
}

/// A Parquet file under `data/`. It never changes, so its name identifies its contents.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct DataFile {
    pub name: String,
    pub bytes: u64,
    /// Without a store the file lives here, and goes with the last snapshot that uses it.
    #[serde(skip)]
    pub memory: Option<Arc<InMemory>>,
}

impl DataFile {
    /// After a uuid.
    pub const ENDING: &str = ".segment.parquet";
}

impl PartialEq for DataFile {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for DataFile {}

impl std::hash::Hash for DataFile {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}
