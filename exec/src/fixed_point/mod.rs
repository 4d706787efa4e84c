//! `FixedPoint`: the cyclic pipeline.
//!
//! ```text
//! anchor ──▶ secondary buffer ──▶ step ──┬──▶ output
//!              ▲     ⇅ disk              │
//!              └─────────────────────────┘
//! ```
//!
//! Partitions loop independently, with no barrier between hops, and take work from one shared buffer.
//! - *Safety*: the back edge never blocks, because the buffer spills when it is full.
//! - *Liveness*: a batch moves on however few rows it has.
//! - *Mortality*: a partition ends once nothing is buffered and no partition is at work, and not before.

mod buffer;
mod partitioned;
mod rounds;
mod scratch;
mod seen;
mod slices;
mod spool;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_stream::try_stream;
use buffer::{Buffer, Level};
use futures::{Stream, StreamExt, TryStreamExt};
pub use partitioned::{Counts, Letter, Mailbox, PartitionedLoop, Wire};
use quiver_model::Result;
pub use rounds::Rounds;
use seen::Seen;
pub(crate) use spool::Spool;

use crate::batch::{Batches, batch_bytes, coalesce};
use crate::operators::keep_rows;
use crate::pipeline::{Plan, partitions, source, transform};
use crate::{Carry, Expr, Pipeline, Scope, Stage};

/// Gives its input, and all that follows from it by any number of steps.
pub struct FixedPoint {
    /// Turns rows into the rows that follow from them, in the same columns. It must treat each row by itself.
    pub step: Pipeline,
    /// Only the rows that pass these go round again.
    pub onward: Vec<Expr>,
    /// For `UNION`: a row is dropped if these keys, and its tag, equal those of an earlier row in the total order.
    pub distinct: Option<Vec<Expr>>,
    /// How many of those keys, from the first, the step never changes.
    pub stable_keys: usize,
    /// Only with stable keys: later stages that can take the rows of each slice of them by itself.
    pub then: Pipeline,
}

/// A step gives this many batches before it is set aside for a deeper one, so that idle partitions find work.
const BATCHES_PER_TURN: usize = 4;

/// A step that has begun on one batch.
struct Running {
    output: Batches,
    depth: u64,
    /// The size of the batch that it holds.
    bytes: usize,
}

impl Stage for FixedPoint {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let stable: Vec<Expr> = self.distinct.iter().flatten().take(self.stable_keys).cloned().collect();
        if !stable.is_empty() {
            return slices::attach(self, &stable, input, scope);
        }
        let buffer = Arc::new(Buffer::new(scope));
        let seen = self.distinct.as_ref().map(|keys| Arc::new(Seen::new(keys, partitions(&input), scope)));
        Ok(transform("FixedPoint", &input.schema(), input, scope, move |anchor, scope, schema| {
            coalesce(Arc::clone(&self).run(anchor, Arc::clone(&buffer), seen.clone(), scope, schema))
        }))
    }
}

impl slices::Loop for FixedPoint {
    const NAME: &'static str = "FixedPoint";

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
        let buffer = Arc::new(Buffer::new(&scope));
        self.run(anchor, buffer, seen, scope, schema).boxed()
    }
}

impl FixedPoint {
    fn run(
        self: Arc<Self>,
        anchor: Batches,
        buffer: Arc<Buffer>,
        seen: Option<Arc<Seen>>,
        scope: Scope,
        schema: SchemaRef,
    ) -> impl Stream<Item = Result<RecordBatch>> {
        let carry = Carry((0..schema.fields().len()).collect());
        try_stream! {
            let unseen = |batches, depth| match &seen {
                Some(seen) => seen.sift(batches, depth),
                None => batches,
            };
            let mut anchor = unseen(anchor, 0);
            let mut worker = buffer.join();
            let (mut set_aside, mut held_bytes): (Vec<Running>, usize) = (Vec::new(), 0);
            let mut anchor_is_open = true;
            loop {
                // The deepest work goes first, which keeps the buffer small.
                let deepest_aside = set_aside.last().map(|running| running.depth);
                let mut running = if let Some(Level { batch, depth }) = buffer.pop(deepest_aside.unwrap_or(0)).await? {
                    let bytes = batch_bytes(&batch);
                    Running { output: unseen(self.step.stream(source(batch), &scope)?, depth + 1), depth: depth + 1, bytes }
                } else if let Some(running) = set_aside.pop() {
                    held_bytes -= running.bytes;
                    running
                } else if anchor_is_open {
                    let first = anchor.try_next().await?;
                    anchor_is_open = first.is_some();
                    Running { output: Box::pin(futures::stream::iter(first.map(Ok))), depth: 0, bytes: 0 }
                } else if let Some((output, depth)) = seen.as_ref().map_or(Ok(None), Seen::next_round)? {
                    // A round holds too much to be set aside.
                    Running { output, depth, bytes: scope.buffer_bytes }
                } else if worker.wait_for_work().await {
                    continue;
                } else {
                    break;
                };
                let mut given = 0;
                while let Some(batch) = running.output.try_next().await? {
                    scope.report_depth(running.depth);
                    if let Some(onward) = keep_rows(&batch, &self.onward, &carry, &schema, &scope)? {
                        buffer.push(Level { batch: onward, depth: running.depth })?;
                        given += 1;
                    }
                    yield batch;
                    // What is set aside cannot spill. Past its share, the step runs to its end into the buffer, which can.
                    if given >= BATCHES_PER_TURN && held_bytes + running.bytes < scope.buffer_bytes / 4 {
                        held_bytes += running.bytes;
                        set_aside.push(running);
                        break;
                    }
                }
                tokio::task::coop::consume_budget().await;
            }
        }
    }
}
