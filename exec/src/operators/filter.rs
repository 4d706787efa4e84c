//! `Filter`: keeps the rows for which every test is TRUE.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use futures::{TryStreamExt, future};
use quiver_model::Result;

use crate::batch::{batch_of, coalesce};
use crate::expr::Frame;
use crate::pipeline::{Plan, transform};
use crate::{Carry, Expr, Scope, Stage};

pub struct Filter {
    pub carry: Carry,
    /// Each sees only the rows that those before it passed.
    pub tests: Vec<Expr>,
}

impl Stage for Filter {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let schema = self.carry.schema(&input.schema(), []);
        Ok(transform("Filter", &schema, input, scope, move |batches, scope, schema| {
            let filter = Arc::clone(&self);
            coalesce(batches.try_filter_map(move |batch| {
                future::ready(keep_rows(&batch, &filter.tests, &filter.carry, &schema, &scope))
            }))
        }))
    }
}

/// The carried columns of the rows that pass, if any does.
pub(crate) fn keep_rows(
    batch: &RecordBatch,
    tests: &[Expr],
    carry: &Carry,
    schema: &SchemaRef,
    scope: &Scope,
) -> Result<Option<RecordBatch>> {
    let (mut frame, mut tests) = (Frame::new(batch, scope), tests.iter().peekable());
    while let Some(test) = tests.next() {
        let mut passed = frame.truths(test)?;
        while let Some(test) = tests.next_if(|test| passed.count_set_bits() * 16 > passed.len() && frame.is_cheap(test))
        {
            passed = &passed & &frame.truths(test)?;
        }
        frame = frame.narrow(&passed);
        if frame.rows() == 0 {
            return Ok(None);
        }
    }
    let columns = frame.selection().map_or_else(|| Ok(carry.all(batch)), |rows| carry.take(batch, rows))?;
    batch_of(schema, columns, frame.rows()).map(Some)
}
