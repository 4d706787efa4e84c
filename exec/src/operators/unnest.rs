//! `Unnest`: one row for each item of a collection.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, UInt32Array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::take;
use arrow::datatypes::DataType;
use quiver_model::Result;

use super::fan_out::{self, Chunk, FanOut, Runs};
use crate::batch::is_run;
use crate::expr::Frame;
use crate::pipeline::Plan;
use crate::{Carry, Expr, Scope, Stage};

/// Adds each item, and then its position if that is asked for. What is not a collection gives no rows.
pub struct Unnest {
    pub carry: Carry,
    pub collection: Expr,
    pub with_position: bool,
}

impl Stage for Unnest {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let added = [self.collection.ty().item().data_type()].into_iter();
        let schema = self.carry.schema(&input.schema(), added.chain(self.with_position.then_some(DataType::Int64)));
        Ok(fan_out::attach(self, &schema, input, scope))
    }
}

impl FanOut for Unnest {
    const NAME: &'static str = "Unnest";
    type Cursor = (OffsetBuffer<i32>, ArrayRef, Runs);

    fn carry(&self) -> &Carry {
        &self.carry
    }

    fn open(&self, _: &RecordBatch, frame: &Frame<'_>) -> Result<Self::Cursor> {
        let (offsets, items) = frame.evaluate(&self.collection)?.items()?;
        Ok((offsets, items.pack(&self.collection.ty().item())?, Runs::new(frame.rows())))
    }

    fn next(&self, (offsets, items, runs): &mut Self::Cursor, limit: usize) -> Result<Option<Chunk>> {
        if runs.is_finished() {
            return Ok(None);
        }
        // A constant collection is one list that every row shares.
        let last_list = offsets.len() - 2;
        let list_of = |row: usize| offsets[row.min(last_list)] as usize..offsets[row.min(last_list) + 1] as usize;
        let (mut parents, mut picks, mut positions) = (Vec::new(), Vec::new(), Vec::new());
        runs.advance(limit, list_of, |parent, run| {
            picks.extend(run.start as u32..run.end as u32);
            parents.resize(picks.len(), parent as u32);
            if self.with_position {
                let first = list_of(parent).start;
                positions.extend(run.map(|item| (item - first) as i64));
            }
        });
        let mut added = vec![if is_run(&picks) {
            items.slice(picks[0] as usize, picks.len())
        } else {
            take(items, &UInt32Array::from(picks), None)?
        }];
        if self.with_position {
            added.push(Arc::new(Int64Array::from(positions)));
        }
        Ok(Some(Chunk { rows: parents.len(), parents, added }))
    }
}
