//! The crate's interface, ahead of its implementation.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::UInt32Array;
use arrow::buffer::BooleanBuffer;
use datafusion_execution::runtime_env::RuntimeEnv;
use futures::stream::BoxStream;
use quiver_model::{Column, Result, Type};

use crate::catalog::{Catalog, EntryId};
use crate::{FileOptions, FileSet, Fingerprint, Path};

#[derive(Debug, Clone, Default)]
pub struct Options {
    pub store: Option<String>,
    pub memory: Option<usize>,
    pub spill_dir: Option<PathBuf>,
    pub spill_limit: Option<u64>,
}
#[derive(Debug)]
pub struct Storage(());
#[derive(Debug)]
pub struct Table(());
#[derive(Debug)]
pub struct TableColumn(());
#[derive(Debug)]
pub struct KeyIndex(());
#[derive(Debug)]
pub struct Matches(());
#[derive(Debug)]
pub struct Adjacency(());
#[derive(Debug, Clone, Copy)]
pub struct EdgeEnd<'a> {
    pub edge_key: &'a [Path],
    pub vertices: &'a Arc<Table>,
    pub vertex_key: &'a [Path],
}

/// What a write does about a key that exists: `Insert` fails, `Upsert` replaces the row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WriteMode {
    Insert,
    Upsert,
}
/// Rows that are checked and stored, but not yet part of their dataset. Dropping it changes nothing.
pub struct PendingWrite<'a>(&'a Storage);

impl PendingWrite<'_> {
    /// The rows as they will be stored, in the order given. Empty unless `keep_rows` was set.
    pub fn rows(&self) -> &[Column] {
        todo!()
    }
    /// Checks keys, then makes all the rows visible and durable at once. Returns how many were written.
    pub async fn commit(self) -> Result<u64> {
        todo!()
    }
}

impl Storage {
    pub async fn open(options: Options) -> Result<Arc<Self>> {
        todo!()
    }
    pub fn runtime(&self) -> &Arc<RuntimeEnv> {
        todo!()
    }
    pub fn memory_budget(&self) -> usize {
        todo!()
    }
    pub async fn catalog(&self) -> Result<Arc<Catalog>> {
        todo!()
    }
    pub async fn dataset(&self, catalog: &Catalog, id: &EntryId) -> Result<Arc<Table>> {
        todo!()
    }
    pub async fn files(&self, path: &str) -> Result<Arc<Table>> {
        todo!()
    }
    pub async fn computed(
        &self,
        id: Fingerprint,
        keep: bool,
        row_type: Type,
        rows: BoxStream<'static, Result<Column>>,
    ) -> Result<Arc<Table>> {
        todo!()
    }
    pub async fn adjacency(&self, edges: &Arc<Table>, from: EdgeEnd<'_>, to: EdgeEnd<'_>) -> Result<Arc<Adjacency>> {
        todo!()
    }

    /// Applies `change` to the newest catalog and commits the result, if it differs. It runs again after a lost race.
    pub async fn change_catalog<T: Send>(&self, change: impl FnMut(&mut Catalog) -> Result<T> + Send) -> Result<T> {
        todo!()
    }
    /// Makes the next query see the dataset's files, or another server's writes to it, as they are now.
    pub async fn refresh(&self, id: &EntryId) -> Result<()> {
        todo!()
    }
    /// Checks and stores `rows`, each of which must be an object, for a managed dataset.
    pub async fn write(
        &self,
        id: &EntryId,
        mode: WriteMode,
        rows: BoxStream<'_, Result<Column>>,
        keep_rows: bool,
    ) -> Result<PendingWrite<'_>> {
        todo!()
    }
    /// Inserts the rows of `files` into a managed dataset, and commits. Returns how many there were.
    pub async fn load(&self, id: &EntryId, files: &FileSet) -> Result<u64> {
        todo!()
    }
    /// Deletes rows by their numbers in `snapshot`. ABORTED if they were renumbered meanwhile: run the statement again.
    pub async fn delete(&self, id: &EntryId, snapshot: &Table, rows: &[u32]) -> Result<u64> {
        todo!()
    }
    /// Writes `rows` to one file, which appears only when it is whole. Returns how many there were.
    pub async fn export(
        &self,
        target: &str,
        options: &FileOptions,
        row_type: &Type,
        rows: BoxStream<'_, Result<Column>>,
    ) -> Result<u64> {
        todo!()
    }
}
impl Table {
    pub fn id(&self) -> Fingerprint {
        todo!()
    }
    pub fn row_type(&self) -> &Type {
        todo!()
    }
    pub fn len(&self) -> u32 {
        todo!()
    }
    pub fn is_empty(&self) -> bool {
        todo!()
    }
    /// How many rows are not deleted.
    pub fn live_count(&self) -> u32 {
        todo!()
    }
    pub fn live(&self) -> Option<&BooleanBuffer> {
        todo!()
    }
    pub fn key(&self) -> &[Path] {
        todo!()
    }
    pub async fn column(&self, path: &[String]) -> Result<Arc<TableColumn>> {
        todo!()
    }
    pub async fn key_index(&self, paths: &[Path]) -> Result<Arc<KeyIndex>> {
        todo!()
    }
    pub async fn distinct_count(&self, path: &[String]) -> Result<u64> {
        todo!()
    }
}
impl TableColumn {
    pub fn gather(&self, rows: &UInt32Array) -> Result<Column> {
        todo!()
    }
    pub fn slice(&self, rows: Range<u32>) -> Result<Column> {
        todo!()
    }
}
impl KeyIndex {
    pub fn probe(&self, keys: &[Column]) -> Result<Matches> {
        todo!()
    }
    pub fn is_unique_and_known(&self) -> bool {
        todo!()
    }
}
impl Matches {
    pub fn rows(&self, probe_row: usize) -> &[u32] {
        todo!()
    }
}
impl Adjacency {
    pub fn offsets(&self) -> &[u32] {
        todo!()
    }
    pub fn targets(&self) -> &[u32] {
        todo!()
    }
    pub fn edges(&self) -> &[u32] {
        todo!()
    }
    pub fn max_degree(&self) -> u32 {
        todo!()
    }
    pub fn is_acyclic(&self) -> bool {
        todo!()
    }
}
