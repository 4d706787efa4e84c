//! `ShardScan`: pairs each input row with every row of a table.

use std::sync::Arc;

use arrow::array::{RecordBatch, UInt64Array};
use arrow::datatypes::DataType;
use quiver_model::Result;
use quiver_storage::Table;
use quiver_storage::shared::Team;

use super::fan_out::{self, Chunk, FanOut, Runs};
use crate::expr::Frame;
use crate::pipeline::Plan;
use crate::{Carry, Scope, Stage, reference};

/// Adds a reference to each row, in shard order. Fetching a run of them later is a slice of the cached column.
pub struct ShardScan {
    pub carry: Carry,
    /// Scanned one after the other, each with its number in the plan.
    pub tables: Vec<(u32, Arc<Table>)>,
    /// If it is given, only this worker's share of the rows.
    pub team: Option<Team>,
}

impl Stage for ShardScan {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let schema = self.carry.schema(&input.schema(), [DataType::UInt64]);
        Ok(fan_out::attach(self, &schema, input, scope))
    }
}

impl FanOut for ShardScan {
    const NAME: &'static str = "ShardScan";
    /// A place in each table.
    type Cursor = Vec<Runs>;

    fn carry(&self) -> &Carry {
        &self.carry
    }

    fn open(&self, batch: &RecordBatch, _: &Frame<'_>) -> Result<Self::Cursor> {
        Ok(self.tables.iter().map(|_| Runs::new(batch.num_rows())).collect())
    }

    fn next(&self, cursor: &mut Self::Cursor, limit: usize) -> Result<Option<Chunk>> {
        let mut pending = self.tables.iter().zip(cursor).filter(|(_, runs)| !runs.is_finished());
        let Some(((number, table), runs)) = pending.next() else { return Ok(None) };
        let (mut parents, mut references) = (Vec::new(), Vec::new());
        let first = reference::new(*number, 0);
        runs.advance(
            limit,
            |_| 0..self.team.as_ref().map_or(table.len() as usize, |team| table.share_len(team)),
            |parent, rows| {
                match (table.live(), &self.team) {
                    (live, Some(team)) => table.share_rows(rows, team, |row| {
                        references
                            .extend(live.is_none_or(|live| live.value(row as usize)).then_some(first + u64::from(row)));
                    }),
                    (None, None) => references.extend(first + rows.start as u64..first + rows.end as u64),
                    (Some(live), None) => {
                        references.extend(rows.filter(|row| live.value(*row)).map(|row| first + row as u64))
                    }
                }
                parents.resize(references.len(), parent as u32);
            },
        );
        Ok(Some(Chunk { rows: parents.len(), parents, added: vec![Arc::new(UInt64Array::from(references))] }))
    }
}
