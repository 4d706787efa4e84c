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

/// How many matches are written at once.
const STRIDE: usize = 8;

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
        let (rows, spans) = matches.spans();
        let room = limit.min(spans.iter().map(|(start, end)| (end - start) as usize).sum()) + STRIDE;
        let (mut parents, mut places, mut count) = (vec![0; room], vec![0; room], 0);
        runs.advance(
            limit,
            |parent| spans[parent].0 as usize..spans[parent].1 as usize,
            |parent, run| {
                // Writing whole strides, past the run's end, spares short runs a branch on their length.
                for offset in (0..run.len()).step_by(STRIDE) {
                    let first = (run.start + offset) as u32;
                    let stride: [u32; STRIDE] = std::array::from_fn(|step| first.wrapping_add(step as u32));
                    places[count + offset..][..STRIDE].copy_from_slice(&stride);
                    parents[count + offset..][..STRIDE].fill(parent as u32);
                }
                count += run.len();
            },
        );
        parents.truncate(count);
        let references: Vec<u64> =
            places[..count].iter().map(|place| reference::new(self.table, rows[*place as usize])).collect();
        Ok(Some(Chunk { rows: parents.len(), parents, added: vec![Arc::new(UInt64Array::from(references))] }))
    }
}
