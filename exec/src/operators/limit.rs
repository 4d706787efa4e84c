//! `Limit`: skips some rows and keeps the next few, separately for each tag in a subplan.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{BooleanArray, RecordBatch, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::filter_record_batch;
use arrow::datatypes::DataType;
use async_stream::try_stream;
use futures::TryStreamExt;
use quiver_model::{Error, Result, Value};

use crate::batch::{batch_of, schema_of, tags};
use crate::expr::Frame;
use crate::pipeline::{Plan, gather, transform};
use crate::{Expr, Scope, Stage};

/// Neither count may depend on the input, but they may on the outer row.
pub struct Limit {
    pub count: Option<Expr>,
    pub offset: Option<Expr>,
}

impl Limit {
    /// How many rows of the input can matter, if that is the same for every tag.
    pub fn rows_needed(&self) -> Option<usize> {
        let constant = |expr: &Expr| whole_count(&expr.as_constant()?.value(0)).ok();
        constant(self.count.as_ref()?)?.checked_add(self.offset.as_ref().map_or(Some(0), constant)?)
    }

    /// The positions to keep, for each tag.
    fn windows(&self, scope: &Scope) -> Result<Vec<Range<usize>>> {
        let rows = scope.outer.as_ref().map_or(1, RecordBatch::num_rows);
        let tags = Arc::new(UInt32Array::from_iter_values(0..rows as u32));
        let batch = batch_of(&schema_of([DataType::UInt32]), vec![tags], rows)?;
        let counts = |expr: &Option<Expr>, default: usize| match expr {
            Some(expr) => Frame::new(&batch, scope).column(expr)?.iter().map(|value| whole_count(&value)).collect(),
            None => Ok(vec![default; rows]),
        };
        let (offsets, counts): (Vec<usize>, Vec<usize>) = (counts(&self.offset, 0)?, counts(&self.count, usize::MAX)?);
        Ok(offsets.into_iter().zip(counts).map(|(offset, count)| offset..offset.saturating_add(count)).collect())
    }
}

fn whole_count(value: &Value) -> Result<usize> {
    let whole = value.as_number().and_then(|number| number.to_whole());
    let refusal =
        || Error::invalid(format!("LIMIT and OFFSET take a whole number, not the {} {value}", value.type_name()));
    Ok(whole.ok_or_else(refusal)?.try_into().unwrap_or(0))
}

impl Stage for Limit {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let windows = self.windows(scope)?;
        Ok(transform("Limit", &input.schema(), gather(input), scope, move |mut batches, scope, _| {
            let windows = windows.clone();
            try_stream! {
                let mut seen = vec![0; windows.len()];
                let mut open = windows.iter().filter(|window| !window.is_empty()).count();
                while open > 0 {
                    let Some(batch) = batches.try_next().await? else { break };
                    let tags = scope.outer.as_ref().map(|_| tags(&batch).values());
                    let keep = BooleanBuffer::collect_bool(batch.num_rows(), |row| {
                        let tag = tags.map_or(0, |tags| tags[row] as usize);
                        let is_kept = windows[tag].contains(&seen[tag]);
                        seen[tag] += 1;
                        open -= usize::from(is_kept && seen[tag] == windows[tag].end);
                        is_kept
                    });
                    yield filter_record_batch(&batch, &BooleanArray::new(keep, None))?;
                }
            }
        }))
    }
}
