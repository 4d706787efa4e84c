//! The secondary buffer: a stack of batches whose bottom goes to disk when it outgrows its budget.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion_execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion_execution::spill_file::SpillFile;
use datafusion_physical_plan::SpillManager;
use datafusion_physical_plan::metrics::{ExecutionPlanMetricsSet, SpillMetrics};
use futures::TryStreamExt;
use parking_lot::Mutex;
use quiver_model::Result;
use tokio::sync::Notify;

use crate::Scope;
use crate::batch::{batch_bytes, is_small, merge};
use crate::error::FromDataFusion;
use crate::turns::from_a_peer;

/// Rows that wait for their next step, and how many they have taken.
pub(super) struct Level {
    pub batch: RecordBatch,
    pub depth: u64,
}

pub(super) struct Buffer {
    state: Mutex<State>,
    changed: Notify,
    scope: Scope,
}

struct State {
    stack: Vec<Level>,
    /// Below the stack, oldest first. A file is deleted when it is dropped.
    files: Vec<(Arc<dyn SpillFile>, SchemaRef, Vec<u64>)>,
    reservation: MemoryReservation,
    /// The partitions that may still push.
    busy: usize,
}

impl Buffer {
    pub fn new(scope: &Scope) -> Self {
        let consumer = MemoryConsumer::new("a loop's buffer").with_can_spill(true);
        let state = State {
            stack: Vec::new(),
            files: Vec::new(),
            reservation: consumer.register(scope.task.memory_pool()),
            busy: 0,
        };
        Self { state: Mutex::new(state), changed: Notify::new(), scope: scope.clone() }
    }

    fn spill_manager(&self, schema: SchemaRef) -> SpillManager {
        let metrics = SpillMetrics::new(&ExecutionPlanMetricsSet::new(), 0);
        SpillManager::new(self.scope.task.runtime_env(), metrics, schema)
    }

    /// Never waits for room.
    pub fn push(&self, level: Level) -> Result<()> {
        let (mut state, bytes) = (self.state.lock(), batch_bytes(&level.batch));
        if state.reservation.size() + bytes > self.scope.buffer_bytes || state.reservation.try_grow(bytes).is_err() {
            self.spill(&mut state)?;
            // One batch stays in memory whatever the budget, so that the loop always moves.
            state.reservation.grow(bytes);
        }
        state.stack.push(level);
        self.scope.report_memory(state.reservation.size());
        self.changed.notify_waiters();
        Ok(())
    }

    fn spill(&self, state: &mut State) -> Result<()> {
        let (batches, depths): (Vec<_>, Vec<_>) = state.stack.drain(..).map(|level| (level.batch, level.depth)).unzip();
        let Some(schema) = batches.first().map(RecordBatch::schema) else { return Ok(()) };
        let file = self
            .spill_manager(Arc::clone(&schema))
            .spill_record_batch_and_finish(&batches, "a loop's buffer")
            .ours()?;
        state.files.extend(file.map(|file| (file, schema, depths)));
        self.scope.report_spill(state.reservation.free());
        Ok(())
    }

    /// The newest rows, if they are at least `min_depth` deep. Small batches are merged.
    pub async fn pop(&self, min_depth: u64) -> Result<Option<Level>> {
        loop {
            let (file, schema, depths) = {
                let mut state = self.state.lock();
                if let Some(depth) = state.stack.last().map(|level| level.depth) {
                    return (depth >= min_depth).then(|| Ok(Level { batch: state.pop_merged()?, depth })).transpose();
                }
                match state.files.pop_if(|(.., depths)| depths.last() >= Some(&min_depth)) {
                    Some(spilled) => spilled,
                    None => return Ok(None),
                }
            };
            let batches: Vec<_> =
                self.spill_manager(schema).read_spill_as_stream(file, None).ours()?.try_collect().await.ours()?;
            let mut state = self.state.lock();
            state.reservation.grow(batches.iter().map(batch_bytes).sum());
            state.stack.extend(batches.into_iter().zip(depths).map(|(batch, depth)| Level { batch, depth }));
            self.changed.notify_waiters();
        }
    }

    /// Counts a partition as at work until it waits or is dropped.
    pub fn join(&self) -> Worker<'_> {
        self.state.lock().busy += 1;
        Worker { buffer: self, is_busy: true }
    }
}

impl State {
    fn pop_merged(&mut self) -> Result<RecordBatch> {
        let (mut batches, mut rows, mut bytes) = (Vec::new(), 0, 0);
        while let Some(level) = self.stack.pop_if(|level| rows == 0 || is_small(rows + level.batch.num_rows(), bytes)) {
            (rows, bytes) = (rows + level.batch.num_rows(), bytes + batch_bytes(&level.batch));
            batches.push(level.batch);
        }
        self.reservation.shrink(bytes);
        merge(batches)
    }
}

pub(super) struct Worker<'a> {
    buffer: &'a Buffer,
    is_busy: bool,
}

impl Worker<'_> {
    /// Waits until there is something to pop, or gives `false` when there never will be.
    pub async fn wait_for_work(&mut self) -> bool {
        self.rest();
        loop {
            let changed = self.buffer.changed.notified();
            {
                let mut state = self.buffer.state.lock();
                if !state.stack.is_empty() || !state.files.is_empty() {
                    state.busy += 1;
                    self.is_busy = true;
                    return true;
                }
                if state.busy == 0 {
                    return false;
                }
            }
            from_a_peer(changed).await;
        }
    }

    fn rest(&mut self) {
        if std::mem::take(&mut self.is_busy) {
            self.buffer.state.lock().busy -= 1;
            self.buffer.changed.notify_waiters();
        }
    }
}

impl Drop for Worker<'_> {
    fn drop(&mut self) {
        self.rest();
    }
}
