//! `Lookup`: finds the rows of a table by key, through an index that outlives the batch.

use std::sync::Arc;

use arrow::array::{RecordBatch, UInt64Array};
use arrow::datatypes::DataType;
use quiver_model::Result;
use quiver_storage::{KeyIndex, Matches};

use super::fan_out::{self, Chunk, FanOut, Runs};
use crate::expr::Frame;
use crate::pipeline::Plan;
use crate::{Carry, Expr, Scope, Stage, reference};

/// Adds a reference to each row whose indexed columns equal `keys`.
pub struct Lookup {
    pub carry: Carry,
    pub table: u32,
    pub index: Arc<KeyIndex>,
    pub keys: Vec<Expr>,
}

impl Stage for Lookup {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let schema = self.carry.schema(&input.schema(), [DataType::UInt64]);
        Ok(fan_out::attach(self, &schema, input, scope))
    }
}

impl FanOut for Lookup {
    const NAME: &'static str = "Lookup";
    type Cursor = (Matches, Runs);

    fn carry(&self) -> &Carry {
        &self.carry
    }

    fn open(&self, _: &RecordBatch, frame: &Frame<'_>) -> Result<Self::Cursor> {
        let keys = self.keys.iter().map(|key| frame.column(key)).collect::<Result<Vec<_>>>()?;
        Ok((self.index.probe(&keys)?, Runs::new(frame.rows())))
    }

    fn next(&self, (matches, runs): &mut Self::Cursor, limit: usize) -> Result<Option<Chunk>> {
        if runs.is_finished() {
            return Ok(None);
        }
        let (mut parents, mut references) = (Vec::new(), Vec::new());
        runs.advance(
            limit,
            |parent| 0..matches.rows(parent).len(),
            |parent, run| {
                references.extend(matches.rows(parent)[run].iter().map(|row| reference::new(self.table, *row)));
                parents.resize(references.len(), parent as u32);
            },
        );
        Ok(Some(Chunk { rows: parents.len(), parents, added: vec![Arc::new(UInt64Array::from(references))] }))
    }
}
