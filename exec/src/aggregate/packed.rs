//! Grouping by keys of a fixed width.
//!
//! Each partition groups its own rows. Whenever its table outgrows the cache or the memory, and at its end, it deals the
//! states by hash into buckets, which can spill. Any partition then merges any bucket. Keys that prove too wide to pack,
//! and a bucket that does not fit, go to DataFusion's aggregation.

use std::cmp::Reverse;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::take_record_batch;
use datafusion_execution::memory_pool::{MemoryConsumer, MemoryReservation};
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt, future, stream};
use parking_lot::Mutex;
use quiver_model::{Error, Result};
use tokio::task::JoinSet;

use super::spilling;
use super::states::{Layout, States};
use crate::Scope;
use crate::batch::{BATCH_ROWS, Batches, batch_bytes, batch_of, compact};
use crate::error::FromDataFusion;
use crate::fixed_point::Spool;
use crate::numbering::Words;
use crate::pipeline::{Plan, node, partitions, transform};
use crate::turns::from_a_peer;

const BUCKET_BITS: u32 = 5;
/// A hash table with more groups has outgrown the caches.
const MOST_GROUPS_IN_TABLE: usize = if cfg!(test) { 1 << 11 } else { 1 << 17 };
/// Fewer states than this, from all partitions but one, are merged by one core into that one's table.
const FEWEST_STATES_TO_DEAL: usize = if cfg!(test) { 1 << 8 } else { 1 << 17 };
const FEWEST_ROWS_PER_PIECE: usize = 64;
/// States that wait in buckets may repeat each other, so only this many times what a buffer may stay in memory.
const BUCKET_SHARE: usize = 4;

pub(super) fn group_rows(input: Plan, layout: Layout, scope: &Scope) -> Plan {
    let (width, schema, layout) = (partitions(&input), Arc::clone(&layout.output), Arc::new(layout));
    if width == 1 {
        return transform("Group", &schema, input, scope, move |rows, scope, _| {
            let partial = Partial::new(&layout, 1, &scope);
            let results = async move {
                let partial = partial.read(rows).await?;
                if partial.unread.is_none() && partial.buckets.is_empty() {
                    return Ok(results(partial.states.finish()?, partial.memory));
                }
                Ok(stream::iter(combine(vec![partial.close()?])?).flatten().boxed())
            };
            results.try_flatten_stream()
        });
    }
    let pieces =
        read_all(Arc::clone(&input), layout, scope.clone()).map_ok(|it| Arc::new(Mutex::new(it))).boxed().shared();
    node("Group", schema, width, vec![input], move |_, _| {
        let taken =
            from_a_peer(pieces.clone()).map_ok(|pieces| stream::iter(std::iter::from_fn(move || pieces.lock().pop())));
        taken.map_ok(StreamExt::flatten).try_flatten_stream().boxed()
    })
}

async fn read_all(input: Plan, layout: Arc<Layout>, scope: Scope) -> Result<Vec<Batches>> {
    let (mut tasks, width) = (JoinSet::new(), partitions(&input));
    for partition in 0..width {
        let reading = Partial::new(&layout, width, &scope).read(scope.execute(&input, partition));
        tasks.spawn(async move { reading.await?.close() });
    }
    let mut partials = Vec::new();
    while let Some(partial) = tasks.join_next().await {
        partials.push(partial.map_err(|error| Error::internal(error.to_string()))??);
    }
    combine(partials)
}

/// What one partition has made of its rows.
struct Partial {
    states: States,
    /// Empty until states are first dealt.
    buckets: Vec<Spool>,
    /// If its keys proved too wide: the states that it had not yet grouped.
    unread: Option<Batches>,
    memory: MemoryReservation,
    layout: Arc<Layout>,
    width: usize,
    scope: Scope,
}

impl Partial {
    fn new(layout: &Arc<Layout>, width: usize, scope: &Scope) -> Self {
        Self {
            states: States::new(layout),
            buckets: Vec::new(),
            unread: None,
            memory: MemoryConsumer::new("a grouping").with_can_spill(true).register(scope.task.memory_pool()),
            layout: Arc::clone(layout),
            width,
            scope: scope.clone(),
        }
    }

    async fn read(mut self, mut rows: Batches) -> Result<Self> {
        while let Some(batch) = rows.try_next().await? {
            // A task of its own is outside the poll that is measured.
            let timer = self.scope.metrics.clone().filter(|_| self.width > 1).map(|it| (it, Instant::now()));
            let is_added = self.states.update(&batch)?;
            let is_too_large =
                self.states.numbering.count() > MOST_GROUPS_IN_TABLE && !self.states.numbering.is_dense();
            if is_too_large || self.memory.try_resize(self.states.bytes()).is_err() {
                self.deal()?;
            }
            if let Some((metrics, start)) = timer {
                metrics.nanos.fetch_add(start.elapsed().as_nanos() as u64, Relaxed);
            }
            self.scope.report_memory(self.memory.size() * self.width);
            if !is_added {
                let (rest, layout) = (stream::iter([Ok(batch)]).chain(rows), Arc::clone(&self.layout));
                self.unread = Some(rest.and_then(move |batch| future::ready(layout.states_of_rows(&batch))).boxed());
                break;
            }
        }
        Ok(self)
    }

    fn close(mut self) -> Result<Self> {
        if !self.buckets.is_empty() || self.states.numbering.count() * (self.width - 1) >= FEWEST_STATES_TO_DEAL {
            self.deal()?;
        }
        Ok(self)
    }

    fn deal(&mut self) -> Result<()> {
        let most_bytes = (BUCKET_SHARE * self.scope.buffer_bytes / self.width) >> BUCKET_BITS;
        self.buckets.resize_with(1 << BUCKET_BITS, || Spool::new(&self.memory, most_bytes));
        self.memory.free();
        let Some(states) = self.states.take()? else { return Ok(()) };
        let mut hashes = vec![0; states.num_rows()];
        states.columns()[..self.layout.key_columns].iter().for_each(|keys| Words::of(keys).mix_into(&mut hashes));
        let mut rows: Vec<_> =
            self.buckets.iter().map(|_| Vec::with_capacity(hashes.len() >> (BUCKET_BITS - 1))).collect();
        (0..).zip(hashes).for_each(|(row, hash)| rows[(hash >> (64 - BUCKET_BITS)) as usize].push(row));
        for (bucket, rows) in self.buckets.iter_mut().zip(rows).filter(|(_, rows)| !rows.is_empty()) {
            bucket.push(&take_record_batch(&states, &UInt32Array::from(rows))?, &self.scope)?;
        }
        // Buckets must leave room for whatever merges them.
        if self.memory.new_empty().try_grow(self.buckets.iter().map(Spool::held_bytes).sum()).is_err() {
            self.buckets.iter_mut().try_for_each(|bucket| bucket.spill(&self.scope))?;
        }
        Ok(())
    }

    /// All its states, and those of the rows that it has not read.
    fn into_states(mut self) -> Result<Batches> {
        let dealt = self.buckets.into_iter().map(Spool::read).collect::<Result<Vec<_>>>()?;
        Ok(stream::iter(self.states.take()?.map(Ok))
            .chain(stream::iter(dealt.into_iter().chain(self.unread)).flatten())
            .boxed())
    }
}

/// The results, as streams that any partition may run.
fn combine(mut partials: Vec<Partial>) -> Result<Vec<Batches>> {
    let (layout, scope, width) = (Arc::clone(&partials[0].layout), partials[0].scope.clone(), partials.len());
    if partials.iter().any(|partial| partial.unread.is_some()) {
        return merge_with_spilling(
            partials.into_iter().map(Partial::into_states).collect::<Result<_>>()?,
            &layout,
            &scope,
        );
    }
    if partials.iter().all(|partial| partial.buckets.is_empty()) {
        partials.sort_by_key(|partial| Reverse(partial.states.numbering.count()));
        let mut states = std::mem::replace(&mut partials[0].states, States::new(&layout));
        let others = partials.iter_mut().filter_map(|partial| partial.states.take().transpose());
        let mut others: Vec<_> =
            others.collect::<Result<Vec<_>>>()?.into_iter().flat_map(|it| pieces(it, BATCH_ROWS)).collect();
        while let Some(batch) = others.pop() {
            if !states.merge(&batch)? {
                let all = others.into_iter().chain([batch]).chain(states.take()?);
                return merge_with_spilling(vec![stream::iter(all).map(Ok).boxed()], &layout, &scope);
            }
        }
        // Few groups may still lead to much work, so each partition can have some.
        let merged = states.finish()?;
        let size = merged.num_rows().div_ceil(width).clamp(FEWEST_ROWS_PER_PIECE, BATCH_ROWS);
        return Ok(pieces(merged, size).map(|piece| stream::iter([Ok(piece)]).boxed()).collect());
    }
    partials.iter_mut().try_for_each(Partial::deal)?;
    let bucket = |index: usize| {
        let spools: Vec<Spool> = partials.iter_mut().map(|partial| partial.buckets[index].take()).collect();
        let states = stream::iter(spools).map(Spool::read).try_flatten().boxed();
        merge_bucket(states, partials[0].memory.new_empty(), Arc::clone(&layout), scope.clone())
    };
    Ok((0..1 << BUCKET_BITS).map(bucket).collect())
}

fn merge_bucket(mut bucket: Batches, memory: MemoryReservation, layout: Arc<Layout>, scope: Scope) -> Batches {
    let merged = async move {
        let mut states = States::new(&layout);
        while let Some(batch) = bucket.try_next().await? {
            let is_added = states.merge(&batch)?;
            if !is_added || memory.try_resize(states.bytes()).is_err() {
                let held = states.take()?.into_iter().chain((!is_added).then_some(batch));
                let all = stream::iter(held).map(Ok).chain(bucket).boxed();
                return Ok(stream::iter(merge_with_spilling(vec![all], &layout, &scope)?).flatten().boxed());
            }
            tokio::task::coop::consume_budget().await;
        }
        Ok(results(states.finish()?, memory))
    };
    merged.try_flatten_stream().boxed()
}

fn merge_with_spilling(states: Vec<Batches>, layout: &Layout, scope: &Scope) -> Result<Vec<Batches>> {
    let (width, states) = (states.len(), Mutex::new(states));
    let input = node("States", layout.state_schema(), width, Vec::new(), move |_, _| {
        let compacted = |batch: RecordBatch| {
            batch_of(batch.schema_ref(), batch.columns().iter().map(compact).collect::<Result<_>>()?, batch.num_rows())
        };
        let batches = stream::iter(states.lock().pop()).flatten();
        batches.map_ok(move |batch| stream::iter(pieces(batch, BATCH_ROWS).map(compacted))).try_flatten().boxed()
    });
    let merged = spilling::merge_states(input, layout).ours()?;
    Ok((0..width).map(|partition| scope.execute(&merged, partition)).collect())
}

/// Holds `memory` until the last piece has been read.
fn results(batch: RecordBatch, memory: MemoryReservation) -> Batches {
    memory.resize(memory.size().min(batch_bytes(&batch)));
    let release = stream::once(async move { drop(memory) }).filter_map(|()| future::ready(None));
    stream::iter(pieces(batch, BATCH_ROWS)).map(Ok).chain(release).boxed()
}

fn pieces(batch: RecordBatch, size: usize) -> impl Iterator<Item = RecordBatch> {
    (0..batch.num_rows()).step_by(size).map(move |offset| batch.slice(offset, size.min(batch.num_rows() - offset)))
}
