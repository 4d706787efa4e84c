//! `Rounds`: a loop whose step sees a whole level at once, and so may aggregate it.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_stream::try_stream;
use datafusion_execution::memory_pool::MemoryConsumer;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use quiver_model::Result;

use super::seen::Seen;
use super::slices;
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
    /// A row is dropped if these keys, and its tag, equal those of an earlier row of its level or of one before.
    pub distinct: Option<Vec<Expr>>,
    /// Values that no step changes, and that keep rows apart wherever the step groups them and in `distinct`.
    pub stable_keys: Vec<Expr>,
    /// Only with stable keys: later stages that can take the rows of each slice of them by itself.
    pub then: Pipeline,
}

/// Fewer rows than this are not worth handing to another thread.
const FEWEST_ROWS_PER_PIECE: usize = 1024;

impl Stage for Rounds {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        if !self.stable_keys.is_empty() {
            return slices::attach(Arc::clone(&self), &self.stable_keys, input, scope);
        }
        let width = partitions(&input);
        let levels = transform("Rounds", &input.schema(), gather(input), scope, move |first, scope, schema| {
            let seen = self.distinct.as_ref().map(|keys| Arc::new(Seen::new(keys, width, &scope)));
            coalesce(Arc::clone(&self).run(first, seen, width, scope, schema))
        });
        spread(levels, width, BATCH_ROWS, scope)
    }
}

impl slices::Loop for Rounds {
    const NAME: &'static str = "Rounds";

    fn distinct(&self) -> Option<&[Expr]> {
        self.distinct.as_deref()
    }

    fn then(&self) -> &Pipeline {
        &self.then
    }

    fn run_alone(
        self: Arc<Self>,
        anchor: Batches,
        seen: Option<Arc<Seen>>,
        scope: Scope,
        schema: SchemaRef,
    ) -> Batches {
        self.run(anchor, seen, 1, scope, schema).boxed()
    }
}

impl Rounds {
    fn run(
        self: Arc<Self>,
        mut level: Batches,
        seen: Option<Arc<Seen>>,
        width: usize,
        scope: Scope,
        schema: SchemaRef,
    ) -> impl Stream<Item = Result<RecordBatch>> {
        let carry = Carry((0..schema.fields().len()).collect());
        let memory = MemoryConsumer::new("a loop's level").with_can_spill(true).register(scope.task.memory_pool());
        try_stream! {
            for depth in 0.. {
                if let Some(seen) = &seen {
                    level = coalesce(unseen(level, Arc::clone(seen), depth));
                }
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

/// All the new rows of a level, doubtful ones too, so that none is taken for a row of a later level.
fn unseen(level: Batches, seen: Arc<Seen>, depth: u64) -> impl Stream<Item = Result<RecordBatch>> {
    let sure = seen.sift(level, depth);
    let rounds = std::iter::from_fn(move || seen.next_round().transpose());
    sure.chain(stream::iter(rounds).map_ok(|(cleared, _)| cleared).try_flatten())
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
    if partitions == 1 {
        Ok(plan)
    } else {
        Arc::new(Spread { partitions, rows_per_piece, together: None }).attach(plan, scope)
    }
}
