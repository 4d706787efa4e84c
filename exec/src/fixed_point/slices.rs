//! Runs a recursion a slice of its stable keys at a time.
//!
//! Rows with different stable keys never meet, so each slice is a loop of its own: one partition runs it, in its
//! cache, and then forgets what it has seen.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrow::array::RecordBatch;
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::SchemaRef;
use async_stream::try_stream;
use datafusion_execution::memory_pool::MemoryConsumer;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use quiver_model::Result;

use super::seen::{Seen, TABLE_SHARE};
use super::spool::Spool;
use crate::batch::{BATCH_ROWS, Batches, batch_bytes, coalesce};
use crate::pipeline::{Plan, node, partitions, transform};
use crate::runs::RunFinder;
use crate::turns::{Turns, made_by_peers};
use crate::{Carry, Expr, Pipeline, Scope, Sort, SortKey, Stage};

const FIRST_SLICE_ROWS: usize = 64;
/// A set or a level of about this size stays in a core's cache, beside what works on it.
const CACHED_BYTES: usize = 512 << 10;
/// Starting a step costs as much as a few hundred rows do.
const WORTHWHILE_BATCH_ROWS: usize = BATCH_ROWS / 4;

pub(super) trait Loop: Send + Sync + 'static {
    const NAME: &'static str;

    /// The keys of the rows to remember, if any are.
    fn distinct(&self) -> Option<&[Expr]>;

    /// The stages that take the rows of each slice.
    fn then(&self) -> &Pipeline;

    /// Runs the whole loop on one partition. Small batches must not be merged, as their sizes decide the next slice.
    fn run_alone(self: Arc<Self>, anchor: Batches, seen: Option<Arc<Seen>>, scope: Scope, schema: SchemaRef)
    -> Batches;
}

pub(super) fn attach<L: Loop>(recursion: Arc<L>, stable: &[Expr], input: Plan, scope: &Scope) -> Result<Plan> {
    let (schema, width) = (input.schema(), partitions(&input));
    let keys = stable.iter().map(|key| SortKey { value: key.clone(), descending: false, unknowns_first: true });
    let sort = Sort { carry: Carry((0..schema.fields().len()).collect()), keys: keys.collect(), rows_needed: None };
    let rows_left = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&rows_left);
    let input = transform("Count", &schema, input, scope, move |batches, _, _| {
        let counted = Arc::clone(&counted);
        batches.inspect_ok(move |batch| _ = counted.fetch_add(batch.num_rows(), Relaxed))
    });
    // Partitions take turns to read it, so little should be left to do then.
    let sorted = Arc::new(sort).attach(input, &scope.sorting_at_once())?;
    let scope = Scope { buffer_bytes: scope.buffer_bytes / width, ..scope.clone() };
    let runs = RunFinder::new(stable, &scope);
    let slicer = Arc::new(Turns::new(Slicer { anchor: None, runs, rest: None, rows_left, width }));
    let schema = recursion.then().attach(given(schema, stream::empty().boxed()), &scope)?.schema();
    Ok(node(L::NAME, schema, width, vec![sorted], move |_, inputs| {
        let sorted = Arc::clone(&inputs[0]);
        coalesce(run(Arc::clone(&recursion), Arc::clone(&slicer), sorted.schema(), sorted, scope.clone()))
    }))
}

fn given(schema: SchemaRef, batches: Batches) -> Plan {
    let batches = parking_lot::Mutex::new(Some(batches));
    node("Slice", schema, 1, Vec::new(), move |_, _| batches.lock().take().unwrap_or_else(|| stream::empty().boxed()))
}

fn run(
    recursion: Arc<impl Loop>,
    slicer: Arc<Turns<Slicer>>,
    schema: SchemaRef,
    sorted: Plan,
    scope: Scope,
) -> impl Stream<Item = Result<RecordBatch>> {
    let memory = MemoryConsumer::new("a recursion's first rows").register(scope.task.memory_pool());
    try_stream! {
        let mut wanted = FIRST_SLICE_ROWS;
        loop {
            let mut slice = Spool::new(&memory, scope.buffer_bytes / 2);
            slicer.take().await.next(&mut slice, wanted, &sorted, &scope).await?;
            if slice.rows() == 0 {
                break;
            }
            let outcome = Outcome { anchor_rows: slice.rows(), ..Outcome::default() };
            let outcome = Arc::new(parking_lot::Mutex::new(outcome));
            let (seen, noted) = (recursion.distinct().map(|keys| Arc::new(Seen::new(keys, 1, &scope))), Arc::clone(&outcome));
            let rows = Arc::clone(&recursion).run_alone(slice.read()?, seen.clone(), scope.clone(), Arc::clone(&schema));
            let rows = given(Arc::clone(&schema), rows.inspect_ok(move |batch| noted.lock().add(batch)).boxed());
            for await batch in recursion.then().stream(rows, &scope)? {
                yield batch?;
            }
            wanted = outcome.lock().next_anchor_rows(seen.map(|seen| seen.bytes()), &scope);
        }
    }
}

/// What came of one slice.
#[derive(Default)]
struct Outcome {
    anchor_rows: usize,
    rows: usize,
    batches: usize,
    /// Of the batches since the last short one, which ends a level.
    level_bytes: usize,
    widest_level_bytes: usize,
}

impl Outcome {
    fn add(&mut self, batch: &RecordBatch) {
        (self.rows, self.batches) = (self.rows + batch.num_rows(), self.batches + 1);
        self.level_bytes += batch_bytes(batch);
        self.widest_level_bytes = self.widest_level_bytes.max(self.level_bytes);
        if batch.num_rows() < BATCH_ROWS {
            self.level_bytes = 0;
        }
    }

    /// Aims at a set, or else at levels, that stay in cache. They may be larger if batches would be short, but must
    /// not spill.
    fn next_anchor_rows(&self, seen_bytes: Option<usize>, scope: &Scope) -> usize {
        let ratio = |wanted: usize, had: usize| wanted as f64 / had.max(1) as f64;
        let (for_cache, for_memory) = match seen_bytes {
            // A table doubles, so it needs room to be twice as large as expected.
            Some(bytes) => (ratio(2 * CACHED_BYTES, bytes), ratio(TABLE_SHARE * scope.buffer_bytes / 2, bytes)),
            None => {
                (ratio(CACHED_BYTES, self.widest_level_bytes), ratio(scope.buffer_bytes / 4, self.widest_level_bytes))
            }
        };
        let for_speed = for_cache.max(ratio(WORTHWHILE_BATCH_ROWS * self.batches, self.rows));
        ((self.anchor_rows as f64 * for_speed.min(for_memory).min(4.0)) as usize).max(1)
    }
}

/// Cuts the sorted anchor between runs of equal stable keys.
struct Slicer {
    anchor: Option<Batches>,
    runs: RunFinder,
    /// What the last slice left of its last batch, and which of those rows begin a run.
    rest: Option<(RecordBatch, BooleanBuffer)>,
    /// Known once the first row has come out of the sort.
    rows_left: Arc<AtomicUsize>,
    width: usize,
}

impl Slicer {
    /// Slices shrink towards the end, so that the partitions finish together.
    async fn next(&mut self, slice: &mut Spool, mut wanted: usize, sorted: &Plan, scope: &Scope) -> Result<()> {
        if self.width > 1 {
            wanted = wanted.min((self.rows_left.load(Relaxed) / (2 * self.width)).max(FIRST_SLICE_ROWS));
        }
        self.fill(slice, wanted, sorted, scope).await?;
        self.rows_left.fetch_sub(slice.rows(), Relaxed);
        Ok(())
    }

    /// Gives `slice` the next `wanted` rows, and the rest of the last one's run.
    async fn fill(&mut self, slice: &mut Spool, wanted: usize, sorted: &Plan, scope: &Scope) -> Result<()> {
        let anchor = self.anchor.get_or_insert_with(|| made_by_peers(scope.execute(sorted, 0)).fuse().boxed());
        loop {
            let (batch, starts) = match self.rest.take() {
                Some(rest) => rest,
                None => {
                    let Some(batch) = anchor.try_next().await? else { return Ok(()) };
                    let starts = self.runs.starts(&batch, scope)?;
                    (batch, starts)
                }
            };
            let lacking = wanted.saturating_sub(slice.rows());
            let Some(cut) = starts.set_indices().find(|row| *row >= lacking) else {
                slice.push(&batch, scope)?;
                continue;
            };
            let left = batch.num_rows() - cut;
            self.rest = Some((batch.slice(cut, left), starts.slice(cut, left)));
            return if cut == 0 { Ok(()) } else { slice.push(&batch.slice(0, cut), scope) };
        }
    }
}
