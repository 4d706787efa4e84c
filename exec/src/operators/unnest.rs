//! `Unnest`: one row for each item of a collection.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, UInt32Array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::take;
use arrow::datatypes::DataType;
use quiver_model::Result;

use super::fan_out::{self, Chunk, FanOut};
use crate::batch::is_run;
use crate::edges::{Span, Spans};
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
    type Cursor = (OffsetBuffer<i32>, ArrayRef, Spans);

    fn carry(&self) -> &Carry {
        &self.carry
    }

    fn open(&self, _: &RecordBatch, frame: &Frame<'_>) -> Result<Self::Cursor> {
        let (offsets, items) = frame.evaluate(&self.collection)?.items()?;
        let spans = (0..frame.rows()).map(|row| list_of(&offsets, row)).collect();
        Ok((offsets, items.pack(&self.collection.ty().item())?, Spans::new(spans)))
    }

    fn next(&self, (offsets, items, spans): &mut Self::Cursor, limit: usize) -> Result<Option<Chunk>> {
        if spans.is_finished() {
            return Ok(None);
        }
        let (parents, picks) = spans.next(limit);
        let positions = self.with_position.then(|| {
            let pairs = parents.iter().zip(&picks);
            Int64Array::from_iter_values(pairs.map(|(row, pick)| (pick - list_of(offsets, *row as usize).start).into()))
        });
        let mut added = vec![if is_run(&picks[..]) {
            items.slice(picks[0] as usize, picks.len())
        } else {
            take(items, &UInt32Array::from(picks), None)?
        }];
        added.extend(positions.map(|positions| Arc::new(positions) as ArrayRef));
        Ok(Some(Chunk { rows: parents.len(), parents, added }))
    }
}

/// A constant collection is one list that every row shares.
fn list_of(offsets: &[i32], row: usize) -> Span {
    let list = row.min(offsets.len() - 2);
    Span { start: offsets[list].cast_unsigned(), end: offsets[list + 1].cast_unsigned() }
}
