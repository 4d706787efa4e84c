//! Finds a table's rows by key.

use std::sync::Arc;

use arrow::array::BooleanBufferBuilder;
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use futures::future::try_join_all;
use quiver_model::{Column, Error, Result};

use super::Listing;
use super::groups::Groups;
use super::keys::{Form, Key, Keys};
use crate::memory::Scope;
use crate::shared::Shared;
use crate::table::{Segment, Table};
use crate::work::on_rows;
use crate::{Path, TableColumn};

/// Keys match as by `=`: 1 equals 1.0 but not "1", and one that is or holds an unknown matches nothing.
#[derive(Debug)]
pub struct KeyIndex {
    fields: usize,
    is_unique_and_known: bool,
    layout: Layout,
}

#[derive(Debug)]
enum Layout {
    Whole(Arc<Groups>),
    /// For an enforced key, which each write looks up: a new snapshot then indexes only its new segment.
    BySegment(Vec<SegmentIndex>),
    Shared {
        shared: Arc<Shared>,
        own: Box<KeyIndex>,
        paths: Vec<Path>,
    },
}

#[derive(Debug)]
struct SegmentIndex {
    groups: Arc<Groups>,
    first_row: u32,
    live: Option<BooleanBuffer>,
}

/// The rows that each probing row matches. Its size does not depend on how many they are.
#[derive(Debug, Clone)]
pub struct Matches {
    spans: Vec<(u32, u32)>,
    rows: ScalarBuffer<u32>,
    /// Keeps borrowed `rows` counted and in the cache.
    _owner: Option<Arc<Groups>>,
}

impl Matches {
    pub(crate) fn new(spans: Vec<(u32, u32)>, rows: Vec<u32>) -> Self {
        Self { spans, rows: rows.into(), _owner: None }
    }

    /// In ascending order. Deleted rows are never among them.
    #[inline]
    pub fn rows(&self, probe_row: usize) -> &[u32] {
        let (start, end) = self.spans[probe_row];
        &self.rows[start as usize..end as usize]
    }

    /// The matches of all probing rows: some rows, and where among them those of each begin and end.
    pub fn spans(&self) -> (&[u32], &[(u32, u32)]) {
        (&self.rows, &self.spans)
    }
}

impl KeyIndex {
    pub(crate) async fn of(table: &Table, paths: &[Path]) -> Result<Self> {
        let Some(shared) = table.shared.clone() else { return Self::of_all_rows(table, paths).await };
        let own = Box::new(Self::of_all_rows(&shared.own, paths).await?);
        let layout = Layout::Shared { shared, own, paths: paths.to_vec() };
        Ok(Self { fields: paths.len(), is_unique_and_known: false, layout })
    }

    async fn of_all_rows(table: &Table, paths: &[Path]) -> Result<Self> {
        let groups = match table.parts.as_slice() {
            [only] if only.live.is_none() => segment_groups(&only.segment, paths).await?,
            _ if table.enforces_key && table.key() == paths => return Self::by_segment(table).await,
            _ => load_groups(&table.scope, paths, table.len(), || table.live().cloned(), table.columns(paths)).await?,
        };
        let is_unique_and_known = groups.is_unique && groups.rows.len() == table.live_count() as usize;
        Ok(Self { fields: paths.len(), is_unique_and_known, layout: Layout::Whole(groups) })
    }

    /// See [`Table::partial_index`].
    pub(crate) async fn of_part(table: &Table, paths: &[Path], part: &[(Path, Column)]) -> Result<Self> {
        let mut tests = Vec::new();
        for (path, value) in part {
            let form = Form::of([&table.row_type().path(path).kind]);
            tests.push((path.clone(), form, Keys::encode(form, std::slice::from_ref(value))?));
        }
        let identity: Vec<_> = tests.iter().map(|(path, _, value)| (path, value.get(0))).collect();
        let key = table.scope.key(&("groups of a part", paths, identity));
        let groups = match table.scope.cache.get(key) {
            Some(groups) => groups,
            None => {
                let tested: Vec<Path> = part.iter().map(|(path, _)| path.clone()).collect();
                let (columns, tested) = futures::try_join!(table.columns(paths), table.columns(&tested))?;
                let (cache, rows, mut live) = (Arc::clone(&table.scope.cache), table.len(), table.live().cloned());
                let build = move || {
                    for (column, (_, form, value)) in tested.iter().zip(&tests) {
                        let equal = rows_equal_to(column, *form, value.get(0))?;
                        live = Some(live.map_or(equal.clone(), |live| &live & &equal));
                    }
                    Groups::build(key, &cache, &columns, rows, live.as_ref())
                };
                table.scope.load(key, on_rows(rows as usize, build)).await?
            }
        };
        Ok(Self { fields: paths.len(), is_unique_and_known: false, layout: Layout::Whole(groups) })
    }

    async fn by_segment(table: &Table) -> Result<Self> {
        let groups = try_join_all(table.parts.iter().map(|part| segment_groups(&part.segment, table.key()))).await?;
        let (mut segments, mut first_row) = (Vec::with_capacity(groups.len()), 0);
        for (part, groups) in table.parts.iter().zip(groups) {
            segments.push(SegmentIndex { groups, first_row, live: part.live.clone() });
            first_row += part.segment.rows;
        }
        Ok(Self { fields: table.key().len(), is_unique_and_known: true, layout: Layout::BySegment(segments) })
    }

    /// Whether every live row has a known key, and no two share one. Of a shared table it does not know that.
    pub fn is_unique_and_known(&self) -> bool {
        self.is_unique_and_known
    }

    /// The rows that the [spans](Matches::spans) of every probe point into, if those are always the same.
    pub fn listing(&self) -> Option<Listing> {
        let Layout::Whole(groups) = &self.layout else { return None };
        Some(Listing { id: groups.id, rows: groups.rows.clone() })
    }

    /// Whether no two live rows share a key.
    pub(super) fn is_unique(&self) -> bool {
        match &self.layout {
            Layout::Whole(groups) => groups.is_unique,
            Layout::BySegment(_) => true,
            Layout::Shared { .. } => false,
        }
    }

    /// Takes a column of any kind for each field of the key, all of one length.
    pub fn probe(&self, keys: &[Column]) -> Result<Matches> {
        if keys.is_empty() || keys.len() != self.fields || keys.iter().any(|key| key.len() != keys[0].len()) {
            return Err(Error::internal("the columns of a probe do not fit its index"));
        }
        match &self.layout {
            Layout::Whole(groups) => {
                let spans = groups.find_all(&Keys::encode(groups.form, keys)?);
                Ok(Matches { spans, rows: groups.rows.clone(), _owner: Some(Arc::clone(groups)) })
            }
            Layout::BySegment(segments) => probe_segments(segments, keys),
            Layout::Shared { shared, own, paths } => shared.probe(own, paths, keys),
        }
    }
}

fn rows_equal_to(column: &TableColumn, form: Form, value: Option<Key<'_>>) -> Result<BooleanBuffer> {
    let mut equal = BooleanBufferBuilder::new(0);
    for batch in column.batches() {
        let keys = Keys::encode(form, &[batch?])?;
        equal.append_buffer(&BooleanBuffer::collect_bool(keys.len(), |row| value.is_some() && keys.get(row) == value));
    }
    Ok(equal.finish())
}

fn probe_segments(segments: &[SegmentIndex], columns: &[Column]) -> Result<Matches> {
    let (mut spans, mut rows) = (vec![(0, 0); columns[0].len()], Vec::new());
    for form in [Form::Integer, Form::Integers, Form::Text, Form::General] {
        let mut segments = segments.iter().filter(|segment| segment.groups.form == form).peekable();
        if segments.peek().is_none() {
            continue;
        }
        let keys = Keys::encode(form, columns)?;
        for SegmentIndex { groups, first_row, live } in segments {
            for (probe_row, span) in spans.iter_mut().enumerate().filter(|(_, span)| span.1 == 0) {
                let (start, end) = groups.find(keys.get(probe_row));
                let mut found = groups.rows[start as usize..end as usize].iter();
                if let Some(row) = found.find(|row| live.as_ref().is_none_or(|live| live.value(**row as usize))) {
                    rows.push(first_row + row);
                    *span = (rows.len() as u32 - 1, rows.len() as u32);
                }
            }
        }
    }
    Ok(Matches::new(spans, rows))
}

/// Of all the segment's rows, deleted or not.
async fn segment_groups(segment: &Arc<Segment>, paths: &[Path]) -> Result<Arc<Groups>> {
    let columns = async { try_join_all(paths.iter().map(|path| segment.column(path))).await };
    load_groups(&segment.scope, paths, segment.rows, || None, columns).await
}

async fn load_groups(
    scope: &Scope,
    paths: &[Path],
    rows: u32,
    live: impl FnOnce() -> Option<BooleanBuffer>,
    columns: impl Future<Output = Result<Vec<Arc<TableColumn>>>>,
) -> Result<Arc<Groups>> {
    let key = scope.key(&("groups", paths));
    if let Some(groups) = scope.cache.get(key) {
        return Ok(groups);
    }
    let (cache, columns, live) = (Arc::clone(&scope.cache), columns.await?, live());
    scope.load(key, on_rows(rows as usize, move || Groups::build(key, &cache, &columns, rows, live.as_ref()))).await
}
