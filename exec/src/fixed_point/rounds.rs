//! `Rounds`: a loop whose step sees a whole level at once, and so may aggregate it.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_stream::try_stream;
use datafusion_execution::memory_pool::MemoryConsumer;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use quiver_model::Result;

use super::spool::Spool;
use crate::batch::{BATCH_ROWS, Batches, coalesce};
use crate::operators::keep_rows;
use crate::pipeline::{Plan, gather, node, partitions, transform};
use crate::{Carry, Expr, Pipeline, Scope, Spread, Stage};

/// Gives its input, which is level 0, and every later level up to the first that sends no row onward.
pub struct Rounds {
    /// Turns a level into the next, in the same columns.
    pub step: Pipeline,
    /// Only the rows that pass these are given to the step.
    pub onward: Vec<Expr>,
}

/// Fewer rows than this are not worth handing to another thread.
const FEWEST_ROWS_PER_PIECE: usize = 1024;

impl Stage for Rounds {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let width = partitions(&input);
        let levels = transform("Rounds", &input.schema(), gather(input), scope, move |first, scope, schema| {
            coalesce(Arc::clone(&self).run(first, width, scope, schema))
        });
        spread(levels, width, BATCH_ROWS, scope)
    }
}

impl Rounds {
    fn run(
        self: Arc<Self>,
        mut level: Batches,
        width: usize,
        scope: Scope,
        schema: SchemaRef,
    ) -> impl Stream<Item = Result<RecordBatch>> {
        let carry = Carry((0..schema.fields().len()).collect());
        let memory = MemoryConsumer::new("a loop's level").with_can_spill(true).register(scope.task.memory_pool());
        try_stream! {
            for depth in 0.. {
                // One level is read while the next is written.
                let mut next = Spool::new(&memory, scope.buffer_bytes / 2);
                while let Some(batch) = level.try_next().await? {
                    scope.report_depth(depth);
                    if let Some(onward) = keep_rows(&batch, &self.onward, &carry, &schema, &scope)? {
                        next.push(&onward, &scope)?;
                    }
                    yield batch;
                }
                if next.rows() == 0 {
                    break;
                }
                level = self.step.stream(plan_of(next, width, &schema, &scope)?, &scope)?;
                tokio::task::coop::consume_budget().await;
            }
        }
    }
}

fn plan_of(level: Spool, width: usize, schema: &SchemaRef, scope: &Scope) -> Result<Plan> {
    let rows = level.rows();
    let batches = Mutex::new(Some(coalesce(level.read()?)));
    let plan = node("Level", Arc::clone(schema), 1, Vec::new(), move |_, _| {
        batches.lock().take().unwrap_or_else(|| stream::empty().boxed())
    });
    let width = if rows < 2 * FEWEST_ROWS_PER_PIECE { 1 } else { width };
    spread(plan, width, (rows / (4 * width)).clamp(FEWEST_ROWS_PER_PIECE, BATCH_ROWS), scope)
}

fn spread(plan: Plan, partitions: usize, rows_per_piece: usize, scope: &Scope) -> Result<Plan> {
    if partitions == 1 { Ok(plan) } else { Arc::new(Spread { partitions, rows_per_piece }).attach(plan, scope) }
}
