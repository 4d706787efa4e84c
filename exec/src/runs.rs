//! Finds where the keys of sorted rows change.

use arrow::array::BooleanBufferBuilder;
use arrow::array::{ArrayRef, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::kernels::cmp::distinct;
use quiver_model::{Kind, Result, Type};

use crate::batch::TAG;
use crate::expr::Frame;
use crate::{Expr, Scope};

/// Flat columns that Arrow equates as the total order does `keys`, after the tag if there is one.
pub(crate) fn key_columns<'a>(keys: impl IntoIterator<Item = &'a Expr>, scope: &Scope) -> Vec<Expr> {
    // A tag is only ever read as an array, so its kind does not matter.
    let tag = scope.outer.iter().map(|_| Expr::input(TAG, Type::known(Kind::Integer)));
    let split = keys.into_iter().map(|key| key.clone().sortable());
    tag.chain(split.flat_map(|(known, is_missing)| std::iter::once(known).chain(is_missing))).collect()
}

/// Follows the runs of equal keys through a stream of batches, none of them empty.
pub(crate) struct RunFinder {
    columns: Vec<Expr>,
    /// The keys of the last row so far.
    last: Option<Vec<ArrayRef>>,
}

impl RunFinder {
    pub fn new<'a>(keys: impl IntoIterator<Item = &'a Expr>, scope: &Scope) -> Self {
        Self { columns: key_columns(keys, scope), last: None }
    }

    /// The rows of the next batch that begin a run.
    pub fn starts(&mut self, batch: &RecordBatch, scope: &Scope) -> Result<BooleanBuffer> {
        let (frame, others) = (Frame::new(batch, scope), batch.num_rows() - 1);
        let (mut first_differs, mut others_differ) = (self.last.is_none(), BooleanBuffer::new_unset(others));
        let mut last = Vec::new();
        for (index, column) in self.columns.iter().enumerate() {
            let keys = frame.array(column)?;
            if let Some(before) = &self.last {
                first_differs |= distinct(&before[index], &keys.slice(0, 1))?.value(0);
            }
            others_differ = &others_differ | distinct(&keys.slice(0, others), &keys.slice(1, others))?.values();
            last.push(keys.slice(others, 1));
        }
        self.last = Some(last);
        let mut starts = BooleanBufferBuilder::new(batch.num_rows());
        starts.append(first_differs);
        starts.append_buffer(&others_differ);
        Ok(starts.finish())
    }
}
