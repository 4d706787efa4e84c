//! `Lookup`: finds the rows of a table by key, through an index that outlives the batch.

use std::sync::Arc;

use arrow::array::{RecordBatch, UInt64Array};
use arrow::datatypes::DataType;
use quiver_model::Result;
use quiver_storage::{KeyIndex, Matches};

use super::expand::references_at;
use super::fan_out::{self, Chunk, FanOut, Listed};
use crate::edges::{Span, Spans};
use crate::expr::Frame;
use crate::pipeline::Plan;
use crate::{Carry, Expr, Scope, Stage};

/// Gives each row whose indexed columns equal `keys`: a reference if that is asked for, and then the listed fields.
pub struct Lookup {
    pub carry: Carry,
    pub table: u32,
    pub index: Arc<KeyIndex>,
    pub keys: Vec<Expr>,
    pub adds_row: bool,
    pub listed: Vec<Listed>,
}

impl Stage for Lookup {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let added = self.adds_row.then_some(DataType::UInt64).into_iter().chain(Listed::types(&self.listed));
        let schema = self.carry.schema(&input.schema(), added);
        Ok(fan_out::attach(self, &schema, input, scope))
    }
}

impl FanOut for Lookup {
    const NAME: &'static str = "Lookup";
    type Cursor = (Matches, Spans);

    fn carry(&self) -> &Carry {
        &self.carry
    }

    fn open(&self, _: &RecordBatch, frame: &Frame<'_>) -> Result<Self::Cursor> {
        let keys = self.keys.iter().map(|key| frame.column(key)).collect::<Result<Vec<_>>>()?;
        let matches = self.index.probe(&keys)?;
        let spans = matches.spans().1.iter().map(|&(start, end)| Span { start, end }).collect();
        Ok((matches, Spans::new(spans)))
    }

    fn next(&self, (matches, spans): &mut Self::Cursor, limit: usize) -> Result<Option<Chunk>> {
        if spans.is_finished() {
            return Ok(None);
        }
        let (parents, places) = spans.next(limit);
        let row = self
            .adds_row
            .then(|| Arc::new(UInt64Array::from(references_at(&places, self.table, matches.spans().0))) as _);
        let added = row.into_iter().map(Ok).chain(Listed::read(&self.listed, places)).collect::<Result<_>>()?;
        Ok(Some(Chunk { rows: parents.len(), parents, added }))
    }
}
