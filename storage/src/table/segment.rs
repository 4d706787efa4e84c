//! A run of rows that never changes, loaded a top-level field at a time.

use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use arrow::buffer::ScalarBuffer;
use arrow::datatypes::UInt32Type;
use futures::FutureExt;
use futures::future::{BoxFuture, try_join_all};
use quiver_model::{Column, Error, Field, Kind, Result, Type};

use super::column::{Layout, TableColumn};
use super::pieces::Pieces;
use super::shards::{SHARD_ROWS, shard_order};
use crate::files::Reading;
use crate::memory::{Cache, Cached, Charge, Footprint, Scope};
use crate::shared::{ListedFile, Recipe, RecipeKind};
use crate::work::{blocking, on_rows};
use crate::{Bound, Fingerprint, Path};

/// A smaller table is loaded whole, to serve all later queries.
const FEWEST_SKIPPED_ROWS: usize = 1000;

/// Where a segment's rows can be read, as often as they are needed.
pub(crate) trait RowSource: Debug + Send + Sync {
    /// One top-level field of every row, or without a `field` the whole rows. Always in the same order.
    fn read<'a>(&'a self, cache: &'a Arc<Cache>, field: Option<&'a str>) -> BoxFuture<'a, Result<Pieces>>;

    /// Some of the rows, with all that meet `bounds` among them. Only for rows of separate fields.
    fn within(&self, _bounds: &[Bound]) -> Option<Subset> {
        None
    }

    /// A shorter run of the rows that has all of `rows`, and how many come before it.
    fn around(&self, _rows: Range<usize>) -> Option<(usize, Arc<dyn RowSource>)> {
        None
    }

    /// The cache entries that hold whole files for it.
    fn parsed_files(&self) -> Vec<Fingerprint> {
        Vec::new()
    }

    /// The files that it reads, if they are not Quiver's own.
    fn listed(&self) -> Option<(Arc<Reading>, Vec<ListedFile>)> {
        None
    }
}

pub(crate) struct Subset {
    /// Tells it from the other subsets of its source.
    pub id: Fingerprint,
    pub rows: usize,
    pub source: Arc<dyn RowSource>,
}

/// The fields of rows that are kept a field at a time. Other rows are kept whole.
pub(crate) fn separate_fields(row_type: &Type) -> Option<&Arc<[Field]>> {
    match row_type {
        Type { kind: Kind::Object(fields), nullable: false, missable: false } => Some(fields),
        _ => None,
    }
}

#[derive(Debug)]
pub(crate) struct Segment {
    pub scope: Scope,
    pub row_type: Type,
    pub rows: u32,
    backing: Backing,
    is_subset: bool,
}

#[derive(Debug)]
enum Backing {
    /// With a `key` to shard by, unless the source has the order that it should.
    Source { source: Arc<dyn RowSource>, key: Vec<Path> },
    /// A column for each separate field, or one of whole rows.
    Held(Vec<Arc<TableColumn>>),
}

pub(crate) struct Order {
    /// The place in the source of each row.
    pub rows: ScalarBuffer<u32>,
    charge: Charge,
}

impl Cached for Order {
    fn footprint(&self) -> Footprint {
        self.charge.footprint()
    }
}

impl Segment {
    pub fn new(scope: Scope, row_type: Type, rows: u32, source: impl RowSource + 'static, key: &[Path]) -> Arc<Self> {
        let key = if rows as usize > SHARD_ROWS { key.to_vec() } else { Vec::new() };
        Arc::new(Self {
            scope,
            row_type,
            rows,
            backing: Backing::Source { source: Arc::new(source), key },
            is_subset: false,
        })
    }

    pub(super) fn holding(cache: &Arc<Cache>, row_type: Type, rows: u32, columns: Vec<Arc<TableColumn>>) -> Arc<Self> {
        let scope = Scope::new(cache, Fingerprint::unique());
        Arc::new(Self { scope, row_type, rows, backing: Backing::Held(columns), is_subset: false })
    }

    /// `None` unless that spares most of the rows from being read.
    pub(super) fn within(&self, bounds: &[Bound]) -> Option<Arc<Self>> {
        let Backing::Source { source, .. } = &self.backing else { return None };
        let is_loaded = |bound: &Bound| {
            self.scope
                .cache
                .get::<TableColumn>(self.scope.key(&("column", std::slice::from_ref(&bound.field))))
                .is_some()
        };
        if self.rows as usize <= FEWEST_SKIPPED_ROWS || bounds.iter().all(is_loaded) {
            return None;
        }
        separate_fields(&self.row_type)?;
        let Subset { id, rows, source } =
            source.within(bounds).filter(|subset| subset.rows <= self.rows as usize / 2)?;
        let (scope, row_type) = (Scope::new(&self.scope.cache, self.scope.key(&id)), self.row_type.clone());
        Some(Arc::new(Self {
            scope,
            row_type,
            rows: rows as u32,
            backing: Backing::Source { source, key: Vec::new() },
            is_subset: true,
        }))
    }

    pub fn source(&self) -> Result<Arc<dyn RowSource>> {
        match &self.backing {
            Backing::Source { source, .. } => Ok(Arc::clone(source)),
            Backing::Held(_) => Err(Error::internal("computed rows cannot be read again")),
        }
    }

    /// For the only segment of a table of files that has this `key`.
    pub fn recipe(&self, key: &[Path]) -> Option<Recipe> {
        let Backing::Source { source, key: order } = &self.backing else { return None };
        let (reading, files) = source.listed()?;
        let series = Fingerprint::of(&(&reading, key, self.is_subset.then_some(self.scope.id)));
        let (row_type, key, is_ordered_by_key) = (self.row_type.clone(), key.to_vec(), !order.is_empty());
        Some(Recipe { series, kind: RecipeKind::Files { reading, files, row_type, key, is_ordered_by_key } })
    }

    /// As [`Self::column`], but what is loaded for it does not stay in the cache.
    pub async fn column_for_once(self: &Arc<Self>, path: &[String]) -> Result<Arc<TableColumn>> {
        let keys = (0..=path.len()).map(|depth| self.scope.key(&("column", &path[..depth])));
        let absent: Vec<_> = keys.filter(|key| self.scope.cache.get::<TableColumn>(*key).is_none()).collect();
        let column = self.column(path).await;
        absent.into_iter().for_each(|key| self.scope.cache.remove(key));
        column
    }

    pub fn forget_order(&self) {
        self.scope.cache.remove(self.scope.key(&"order"));
    }

    /// The space of the columns that cannot be read again.
    pub(super) fn held(&self) -> Footprint {
        match &self.backing {
            Backing::Held(columns) => columns.iter().fold(Footprint::default(), |sum, column| sum + column.footprint()),
            Backing::Source { .. } => Footprint::default(),
        }
    }

    /// Of the kind `row_type.path(path)`.
    pub fn column<'a>(self: &'a Arc<Self>, path: &'a [String]) -> BoxFuture<'a, Result<Arc<TableColumn>>> {
        async move {
            let (depth, index) = match (separate_fields(&self.row_type), path.first()) {
                (None, _) => (0, 0),
                (Some(fields), None) => return self.objects(fields).await,
                (Some(fields), Some(name)) => match fields.iter().position(|field| field.name == *name) {
                    Some(index) => (1, index),
                    None => return Ok(Arc::new(TableColumn::new(Kind::Nothing, self.rows, Layout::Missing))),
                },
            };
            if let Backing::Held(columns) = &self.backing
                && path.len() == depth
            {
                return Ok(Arc::clone(&columns[index]));
            }
            let key = self.scope.key(&("column", path));
            match self.scope.cache.get(key) {
                Some(column) => Ok(column),
                None => self.scope.load(key, Arc::clone(self).load(path.to_vec(), depth)).await,
            }
        }
        .boxed()
    }

    async fn objects(self: &Arc<Self>, fields: &Arc<[Field]>) -> Result<Arc<TableColumn>> {
        let children = try_join_all(fields.iter().map(|field| self.column(std::slice::from_ref(&field.name)))).await?;
        let layout = Layout::Objects { fields: Arc::clone(fields), children };
        Ok(Arc::new(TableColumn::new(self.row_type.kind.clone(), self.rows, layout)))
    }

    /// The first `depth` names of `path` lead to what is stored. The rest lead into it.
    async fn load(self: Arc<Self>, path: Path, depth: usize) -> Result<TableColumn> {
        let (cache, kind) = (Arc::clone(&self.scope.cache), self.row_type.path(&path).kind);
        if let Backing::Source { source, .. } = &self.backing
            && path.len() == depth
        {
            let (pieces, order) =
                futures::try_join!(source.read(&cache, path.first().map(String::as_str)), self.order())?;
            let assemble = move || pieces.assemble(&cache, &kind, order.as_ref().map(|order| &order.rows));
            return on_rows(self.rows as usize, assemble).await;
        }
        let stored = self.column(&path[..depth]).await?;
        on_rows(self.rows as usize, move || {
            let mut pieces = Pieces::new(&cache);
            for batch in stored.batches() {
                pieces.push(&cache, &batch?.path(&path[depth..])?)?;
            }
            pieces.assemble(&cache, &kind, None)
        })
        .await
    }

    pub async fn order(self: &Arc<Self>) -> Result<Option<Arc<Order>>> {
        if !matches!(&self.backing, Backing::Source { key, .. } if !key.is_empty()) {
            return Ok(None);
        }
        self.scope.load(self.scope.key(&"order"), Arc::clone(self).load_order()).await.map(Some)
    }

    async fn load_order(self: Arc<Self>) -> Result<Order> {
        let depth = usize::from(separate_fields(&self.row_type).is_some());
        let mut stored = Vec::new();
        if let Backing::Source { source, key } = &self.backing {
            for path in key.iter().filter(|path| path.len() >= depth) {
                let field = path[..depth].first().map(String::as_str);
                stored.push((path.clone(), source.read(&self.scope.cache, field).await?));
            }
        }
        blocking(move || {
            let batches = |(path, pieces): &(Path, Pieces)| {
                let kind = self.row_type.path(path).kind;
                pieces.columns.iter().map(|piece| piece.path(&path[depth..])?.cast(&kind)).collect()
            };
            let key = stored.iter().map(batches).collect::<Result<Vec<Vec<Column>>>>()?;
            let mut charge = self.scope.cache.charge();
            let rows =
                self.scope.cache.keep_numbers::<UInt32Type>(shard_order(&key, self.rows as usize)?, &mut charge)?;
            Ok(Order { rows, charge })
        })
        .await
    }
}
