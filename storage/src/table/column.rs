//! One column of a table, read by row number.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::Int16Type;
use quiver_model::{Column, Field, Kind, Result};

use crate::memory::{Cached, Charge, Footprint, before_scattered_reads};
use crate::shared::SharedColumn;

/// Stays in the cache while it is held.
#[derive(Debug)]
pub struct TableColumn {
    kind: Kind,
    rows: u32,
    layout: Layout,
    charge: Option<Charge>,
}

#[derive(Debug)]
pub(super) enum Layout {
    Plain(Column),
    /// `codes` are smallints, with the column's unknowns.
    Dictionary {
        codes: Column,
        strings: ArrayRef,
    },
    Missing,
    Objects {
        fields: Arc<[Field]>,
        children: Vec<Arc<TableColumn>>,
    },
    /// Segments or chunks, one after another. Each may be of a narrower kind.
    Runs {
        starts: Vec<u32>,
        runs: Vec<Arc<TableColumn>>,
    },
    Shared(SharedColumn),
}

impl Cached for TableColumn {
    fn footprint(&self) -> Footprint {
        self.charge.as_ref().map(Charge::footprint).unwrap_or_default()
    }
}

impl TableColumn {
    pub(super) fn new(kind: Kind, rows: u32, layout: Layout) -> Self {
        Self { kind, rows, layout, charge: None }
    }

    pub(super) fn plain(column: Column) -> Self {
        Self::new(column.kind().clone(), column.len() as u32, Layout::Plain(column))
    }

    pub(super) fn of_runs(kind: Kind, runs: impl IntoIterator<Item = Arc<Self>>) -> Self {
        let runs: Vec<_> = runs.into_iter().filter(|run| run.rows > 0).collect();
        let (mut starts, mut rows) = (Vec::with_capacity(runs.len()), 0);
        for run in &runs {
            starts.push(rows);
            rows += run.rows;
        }
        Self::new(kind, rows, Layout::Runs { starts, runs })
    }

    pub(crate) fn of_pieces(kind: Kind, pieces: Vec<Column>) -> Self {
        Self::of_runs(kind, pieces.into_iter().map(Self::plain).map(Arc::new))
    }

    pub(crate) fn of_owners(kind: Kind, rows: u32, column: SharedColumn) -> Self {
        Self::new(kind, rows, Layout::Shared(column))
    }

    pub(super) fn charged(self, charge: Charge) -> Self {
        Self { charge: Some(charge), ..self }
    }

    pub fn kind(&self) -> &Kind {
        &self.kind
    }

    /// A column of booleans with the same unknowns, for what asks only whether a value is there.
    pub fn presence(&self) -> Self {
        let flags = |column: &Column| Layout::Plain(Column::booleans(column.known()).with_unknowns_of(column));
        let layout = match &self.layout {
            Layout::Plain(column) | Layout::Dictionary { codes: column, .. } => flags(column),
            Layout::Missing => Layout::Missing,
            Layout::Shared(column) => Layout::Shared(column.presence()),
            Layout::Objects { .. } => Layout::Plain(Column::booleans(BooleanBuffer::new_set(self.rows as usize))),
            Layout::Runs { starts, runs } => {
                Layout::Runs { starts: starts.clone(), runs: runs.iter().map(|run| Arc::new(run.presence())).collect() }
            }
        };
        Self::new(Kind::Boolean, self.rows, layout)
    }

    pub fn is_coded(&self) -> bool {
        matches!(self.layout, Layout::Dictionary { .. })
    }

    /// For a column of few different strings: those, and the place among them of each of `rows`, if all are known.
    pub fn coded(&self, rows: &UInt32Array) -> Result<Option<(Column, UInt32Array)>> {
        let Layout::Dictionary { codes, strings } = &self.layout else { return Ok(None) };
        if strings.len() * 4 > rows.len() {
            return Ok(None);
        }
        let codes = codes.take(rows)?;
        let places = codes.values().as_primitive::<Int16Type>().unary(|code| code as u32);
        Ok((places.null_count() == 0).then(|| (Column::new(Kind::String, Arc::clone(strings)), places)))
    }

    /// The values at `rows`, which must be below the table's length. A null row number gives NULL.
    pub fn gather(&self, rows: &UInt32Array) -> Result<Column> {
        before_scattered_reads(rows.len());
        match &self.layout {
            Layout::Plain(column) => column.take(rows),
            Layout::Dictionary { codes, strings } => decode(&codes.take(rows)?, strings),
            Layout::Missing => Ok(match rows.nulls() {
                Some(asked) => Column::nulls(self.kind.clone(), rows.len()).with_missing(Some(asked.inner())),
                None => Column::missings(self.kind.clone(), rows.len()),
            }),
            Layout::Objects { fields, children } => {
                let children = children.iter().map(|child| child.gather(rows)).collect::<Result<Vec<_>>>()?;
                let asked = BooleanArray::new(BooleanBuffer::new_unset(rows.len()), rows.nulls().cloned());
                let objects = Column::objects(fields, &children, rows.len())?;
                Ok(objects.with_unknowns_of(&Column::new(Kind::Boolean, Arc::new(asked))))
            }
            Layout::Runs { starts, runs } => self.gather_from_runs(starts, runs, rows),
            Layout::Shared(column) => column.gather(rows),
        }
    }

    fn gather_from_runs(&self, starts: &[u32], runs: &[Arc<Self>], rows: &UInt32Array) -> Result<Column> {
        let Some(first) = runs.first() else { return Ok(Column::nulls(self.kind.clone(), rows.len())) };
        // The first run is mostly by far the largest.
        if rows.values().iter().all(|row| *row < first.rows) {
            return first.gather(rows)?.cast(&self.kind);
        }
        // Only the runs that are asked for become parts. Part 0 is the one NULL.
        let mut part_of_run = vec![0; runs.len()];
        let mut asked: Vec<(usize, Vec<u32>)> = Vec::new();
        let mut pick = |row: u32| {
            let run = starts.partition_point(|start| *start <= row) - 1;
            if part_of_run[run] == 0 {
                asked.push((run, Vec::new()));
                part_of_run[run] = asked.len();
            }
            let places = &mut asked[part_of_run[run] - 1].1;
            places.push(row - starts[run]);
            (part_of_run[run], places.len() - 1)
        };
        let picks: Vec<_> = rows.iter().map(|row| row.map_or((0, 0), &mut pick)).collect();
        let mut parts = vec![Column::nulls(self.kind.clone(), usize::from(rows.null_count() > 0))];
        for (run, places) in asked {
            parts.push(runs[run].gather(&places.into())?);
        }
        Column::interleave(&self.kind, &parts, &picks)
    }

    /// The values at `rows`. Where it can, the result shares the cache's buffers.
    pub fn slice(&self, rows: Range<u32>) -> Result<Column> {
        let (offset, count) = (rows.start as usize, rows.len());
        match &self.layout {
            Layout::Plain(column) => Ok(column.slice(offset, count)),
            Layout::Shared(column) => column.gather(&UInt32Array::from_iter_values(rows)),
            Layout::Dictionary { codes, strings } => decode(&codes.slice(offset, count), strings),
            Layout::Missing => Ok(Column::missings(self.kind.clone(), count)),
            Layout::Objects { fields, children } => {
                let children = children.iter().map(|child| child.slice(rows.clone()));
                Column::objects(fields, &children.collect::<Result<Vec<_>>>()?, count)
            }
            Layout::Runs { starts, runs } => {
                let first = starts.partition_point(|start| *start <= rows.start).saturating_sub(1);
                let reached = starts.iter().zip(runs).skip(first).take_while(|(start, _)| **start < rows.end);
                let parts = reached
                    .map(|(start, run)| run.slice(rows.start.saturating_sub(*start)..run.rows.min(rows.end - start)));
                Column::concat(&self.kind, &parts.collect::<Result<Vec<_>>>()?)
            }
        }
    }

    /// All rows, a batch at a time.
    pub(crate) fn batches(&self) -> impl Iterator<Item = Result<Column>> {
        batch_ranges(self.rows).map(|rows| self.slice(rows))
    }
}

/// The rows up to `rows`, in batches of a size that suits building indexes.
pub(crate) fn batch_ranges(rows: u32) -> impl Iterator<Item = Range<u32>> {
    const BATCH_ROWS: u32 = 16 << 10;
    (0..rows).step_by(BATCH_ROWS as usize).map(move |start| start..rows.min(start.saturating_add(BATCH_ROWS)))
}

fn decode(codes: &Column, strings: &ArrayRef) -> Result<Column> {
    let places = codes.values().as_primitive::<Int16Type>();
    Ok(Column::new(Kind::String, arrow::compute::take(strings, places, None)?).with_missing(codes.missing()))
}
