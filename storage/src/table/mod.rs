//! One immutable snapshot of rows: segments, each with a mask of its deleted rows.
//!
//! A row's number is its segment's first number plus its place there. Columns, key indexes and statistics belong to
//! segments wherever they can, so two snapshots share all but what differs.

mod column;
mod computed;
mod distinct;
mod pieces;
mod segment;
mod shards;

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use arrow::array::BooleanBufferBuilder;
use arrow::buffer::BooleanBuffer;
pub use column::TableColumn;
pub(crate) use column::batch_ranges;
pub(crate) use computed::collect;
use distinct::Sketch;
use futures::future::try_join_all;
use parking_lot::Mutex;
pub(crate) use pieces::{Pieces, bytes_of, row_count};
use quiver_model::{Column, Result, Type};
pub(crate) use segment::{RowSource, Segment, Subset, separate_fields};
pub(crate) use shards::{SHARD_ROWS, shard_order};

use crate::memory::{Cache, Cached, Footprint, Scope};
use crate::shared::{Recipe, Shared};
use crate::{Bound, Fingerprint, KeyIndex, Path};

#[derive(Debug)]
pub struct Table {
    pub(crate) scope: Scope,
    pub(crate) parts: Vec<Part>,
    /// Whether writes have kept the key known and unique.
    pub(crate) enforces_key: bool,
    /// Set on a worker that has only some of the rows.
    pub(crate) shared: Option<Arc<Shared>>,
    pub(crate) recipe: OnceLock<Option<Arc<Recipe>>>,
    row_type: Type,
    key: Vec<Path>,
    rows: u32,
    live_rows: u32,
    live: OnceLock<BooleanBuffer>,
    distinct_counts: Mutex<HashMap<Path, u64>>,
}

/// A segment as one snapshot sees it.
#[derive(Debug, Clone)]
pub(crate) struct Part {
    pub segment: Arc<Segment>,
    /// `None` if no row is deleted.
    pub live: Option<BooleanBuffer>,
    pub live_rows: u32,
}

impl Part {
    pub fn whole(segment: Arc<Segment>) -> Self {
        Self { live: None, live_rows: segment.rows, segment }
    }

    pub fn append_mask(&self, live: &mut BooleanBufferBuilder) {
        match &self.live {
            Some(mask) => live.append_buffer(mask),
            None => live.append_n(self.segment.rows as usize, true),
        }
    }

    pub fn is_live(&self, row: u32) -> bool {
        self.live.as_ref().is_none_or(|live| live.value(row as usize))
    }
}

impl Cached for Table {
    fn footprint(&self) -> Footprint {
        self.parts.iter().fold(Footprint::default(), |sum, part| sum + part.segment.held())
    }
}

impl Table {
    /// `row_type` must hold the rows of all `parts`.
    pub(crate) fn new(
        cache: &Arc<Cache>,
        id: Fingerprint,
        row_type: Type,
        parts: Vec<Part>,
        key: Vec<Path>,
    ) -> Result<Self> {
        Ok(Self {
            scope: Scope::new(cache, id),
            rows: row_count(parts.iter().map(|part| part.segment.rows as usize).sum())?,
            live_rows: parts.iter().map(|part| part.live_rows).sum(),
            parts,
            enforces_key: false,
            shared: None,
            recipe: OnceLock::new(),
            row_type,
            key,
            live: OnceLock::new(),
            distinct_counts: Mutex::default(),
        })
    }

    /// A table like this one, of other `parts`.
    pub(crate) fn with_parts(&self, id: Fingerprint, parts: Vec<Part>) -> Result<Self> {
        let table = Self::new(&self.scope.cache, id, self.row_type.clone(), parts, self.key.clone())?;
        Ok(Self { enforces_key: self.enforces_key, ..table })
    }

    /// Two tables with one id have the same rows under the same numbers.
    pub fn id(&self) -> Fingerprint {
        self.scope.id
    }

    /// Holds every row: it comes from all of the data.
    pub fn row_type(&self) -> &Type {
        &self.row_type
    }

    /// Rows are numbered from 0 up to this, deleted ones included.
    pub fn len(&self) -> u32 {
        self.rows
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// How many rows are not deleted.
    pub fn live_count(&self) -> u32 {
        self.live_rows
    }

    /// The rows that are not deleted. `None` if that is all of them.
    pub fn live(&self) -> Option<&BooleanBuffer> {
        let join_masks = || {
            let mut live = BooleanBufferBuilder::new(self.rows as usize);
            self.parts.iter().for_each(|part| part.append_mask(&mut live));
            live.finish()
        };
        (self.live_rows < self.rows).then(|| self.live.get_or_init(join_masks))
    }

    /// The declared key, which may be empty. Only [`KeyIndex::is_unique_and_known`] says whether the rows keep to it.
    pub fn key(&self) -> &[Path] {
        &self.key
    }

    /// This table, or a smaller one of the same type that has every row that meets `bounds`, under other numbers.
    pub async fn within(self: &Arc<Self>, bounds: &[Bound]) -> Result<Arc<Self>> {
        let segment = match self.parts.as_slice() {
            [only] if only.live.is_none() && !bounds.is_empty() => only.segment.within(bounds),
            _ => None,
        };
        let Some(segment) = segment else { return Ok(Arc::clone(self)) };
        let id = self.scope.key(&segment.scope.id);
        self.scope.load(id, std::future::ready(self.with_parts(id, vec![Part::whole(segment)]))).await
    }

    /// The column of type `row_type().path(path)`. Only the top-level fields that it needs are loaded.
    pub async fn column(&self, path: &[String]) -> Result<Arc<TableColumn>> {
        if let Some(shared) = &self.shared {
            return shared.column(path).await.map(Arc::new);
        }
        let kind = self.row_type.path(path).kind;
        let runs = match self.parts.as_slice() {
            [only] => match only.segment.column(path).await? {
                column if *column.kind() == kind => return Ok(column),
                column => vec![column],
            },
            parts => try_join_all(parts.iter().map(|part| part.segment.column(path))).await?,
        };
        Ok(Arc::new(TableColumn::of_runs(kind, runs)))
    }

    pub(crate) async fn columns(&self, paths: &[Path]) -> Result<Vec<Arc<TableColumn>>> {
        try_join_all(paths.iter().map(|path| self.column(path))).await
    }

    /// Finds rows by the values at `paths`. It is built on first use, and cached.
    pub async fn key_index(&self, paths: &[Path]) -> Result<Arc<KeyIndex>> {
        KeyIndex::of(self, paths).await.map(Arc::new)
    }

    /// The same for just the rows that have the one value that `part` gives for each of its paths, as by `=`. Each part
    /// has an index of its own, so they should be few. `None` on a worker that has only some of the rows.
    pub async fn partial_index(&self, paths: &[Path], part: &[(Path, Column)]) -> Result<Option<Arc<KeyIndex>>> {
        if self.shared.is_some() {
            return Ok(None);
        }
        KeyIndex::of_part(self, paths, part).await.map(Arc::new).map(Some)
    }

    /// Whether every live row is sure to have a known key at `paths` that no other has.
    pub async fn has_unique_keys(&self, paths: &[Path]) -> Result<bool> {
        match &self.shared {
            Some(shared) => shared.has_unique_keys(paths).await,
            None => Ok(self.key_index(paths).await?.is_unique_and_known()),
        }
    }

    pub(crate) async fn sketch(&self, path: &[String]) -> Result<Vec<u8>> {
        let sketches = try_join_all(self.parts.iter().map(|part| Sketch::of(&part.segment, path))).await?;
        Ok(distinct::merged(sketches.iter().map(|sketch| &sketch.registers)))
    }

    /// About how many different known values there are at `path`.
    pub async fn distinct_count(&self, path: &[String]) -> Result<u64> {
        if self.enforces_key && self.key == [path] {
            return Ok(self.live_rows.into());
        }
        if let Some(count) = self.distinct_counts.lock().get(path) {
            return Ok(*count);
        }
        let sketch = match &self.shared {
            Some(shared) => {
                let (own, others) = futures::try_join!(shared.own.sketch(path), shared.other_sketches(path))?;
                distinct::merged(others.iter().chain([&own]))
            }
            None => self.sketch(path).await?,
        };
        let count = distinct::estimate(&sketch).min(self.live_rows.into());
        self.distinct_counts.lock().insert(path.to_vec(), count);
        Ok(count)
    }
}
