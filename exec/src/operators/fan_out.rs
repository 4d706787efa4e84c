//! The driver shared by every operator that turns one row into many.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::datatypes::{DataType, SchemaRef};
use async_stream::try_stream;
use futures::TryStreamExt;
use quiver_model::{Result, Type};
use quiver_storage::TableColumn;

use crate::batch::{batch_of, coalesce};
use crate::expr::Frame;
use crate::pipeline::{Plan, transform};
use crate::{Carry, Scope};

/// Some output rows.
pub(super) struct Chunk {
    pub rows: usize,
    /// The input row of each. It may be left empty if nothing is carried.
    pub parents: Vec<u32>,
    pub added: Vec<ArrayRef>,
}

/// A field, from a column in the order of an index's lists.
pub struct Listed {
    pub column: Arc<TableColumn>,
    pub ty: Type,
}

impl Listed {
    pub(super) fn types(fields: &[Self]) -> impl Iterator<Item = DataType> {
        fields.iter().map(|field| field.ty.data_type())
    }

    pub(super) fn read(fields: &[Self], places: Vec<u32>) -> impl Iterator<Item = Result<ArrayRef>> {
        let places = UInt32Array::from(places);
        fields.iter().map(move |field| field.column.gather(&places)?.pack(&field.ty))
    }
}

pub(super) trait FanOut: Send + Sync + 'static {
    const NAME: &'static str;
    /// How far the operator has got with one input batch.
    type Cursor: Send;

    fn carry(&self) -> &Carry;

    fn open(&self, batch: &RecordBatch, frame: &Frame<'_>) -> Result<Self::Cursor>;

    /// The next rows, at most `limit` of them, or `None` at the end.
    fn next(&self, cursor: &mut Self::Cursor, limit: usize) -> Result<Option<Chunk>>;
}

pub(super) fn attach<T: FanOut>(operator: Arc<T>, schema: &SchemaRef, input: Plan, scope: &Scope) -> Plan {
    transform(T::NAME, schema, input, scope, move |mut batches, scope, schema| {
        let operator = Arc::clone(&operator);
        coalesce(try_stream! {
            while let Some(batch) = batches.try_next().await? {
                let mut cursor = operator.open(&batch, &Frame::new(&batch, &scope))?;
                let limit = operator.carry().rows_per_batch(&batch);
                while let Some(Chunk { rows, parents, added }) = operator.next(&mut cursor, limit)? {
                    if rows > 0 {
                        let mut columns = operator.carry().take(&batch, &parents.into())?;
                        columns.extend(added);
                        yield batch_of(&schema, columns, rows)?;
                    } else {
                        tokio::task::coop::consume_budget().await;
                    }
                }
            }
        })
    })
}

/// A place in a sequence of runs, one for each input row.
pub(super) struct Runs {
    rows: usize,
    row: usize,
    done: usize,
}

impl Runs {
    pub fn new(rows: usize) -> Self {
        Self { rows, row: 0, done: 0 }
    }

    pub fn is_finished(&self) -> bool {
        self.row == self.rows
    }

    /// Hands `visit` the next parts of the runs that `run_of` gives, up to `limit` positions in all.
    #[inline]
    pub fn advance(
        &mut self,
        mut limit: usize,
        mut run_of: impl FnMut(usize) -> Range<usize>,
        mut visit: impl FnMut(usize, Range<usize>),
    ) {
        while self.row < self.rows && limit > 0 {
            let run = run_of(self.row);
            let start = run.start + self.done;
            let end = run.end.min(start + limit);
            if start < end {
                visit(self.row, start..end);
                limit -= end - start;
            }
            if end == run.end {
                (self.row, self.done) = (self.row + 1, 0);
            } else {
                self.done = end - run.start;
            }
        }
    }
}
