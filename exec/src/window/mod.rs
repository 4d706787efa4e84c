//! `Window`: sorts its input, then computes its functions for a chunk of whole partitions at a time.

mod aggregates;
mod call;
mod frames;
mod integers;
mod layout;
mod navigation;
mod ranking;
mod results;
mod sliding;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use arrow::array::{BooleanBufferBuilder, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::SchemaRef;
use async_stream::try_stream;
pub use call::{FrameBound, FrameExclusion, FrameUnit, WindowCall, WindowFrame, WindowFunction};
use datafusion_execution::memory_pool::{MemoryConsumer, MemoryReservation};
use frames::Frames;
use futures::{Stream, TryStreamExt};
use integers::Integers;
use layout::Layout;
use navigation::Shift;
use quiver_model::{Column, Error, Kind, Result, Type, Value};
use results::Results;

use crate::batch::{BATCH_BYTES, Batches, batch_bytes, batch_of, coalesce, merge};
use crate::error::FromDataFusion;
use crate::expr::Frame;
use crate::operators::sieve;
use crate::pipeline::{Plan, transform};
use crate::runs::RunFinder;
use crate::{Carry, Expr, Project, Scope, Sort, SortKey, Stage};

/// Gives the carried columns, then one for each call. In a subplan the tag is the first partition key.
///
/// Each partition must fit in memory.
pub struct Window {
    pub carry: Carry,
    pub partition: Vec<Expr>,
    pub order: Vec<SortKey>,
    pub calls: Vec<WindowCall>,
    /// Only the rows up to this rank in each partition are read, and no call looks at any later one.
    pub rows_needed: Option<usize>,
}

/// The layout of a chunk, and the frames and running totals of the one call that is being computed.
const WORKING_BYTES_PER_ROW: usize = 48;

impl Stage for Window {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let schema = self.carry.schema(&input.schema(), self.calls.iter().map(|call| call.ty().data_type()));
        let width = input.schema().fields().len();
        let ascending = |value: &Expr| SortKey { value: value.clone(), descending: false, unknowns_first: true };
        let mut keys: Vec<SortKey> = self.partition.iter().map(ascending).chain(self.order.iter().cloned()).collect();
        // The keys become columns, so that a volatile one has the same value before and after the sort.
        let values = (width..).zip(&mut keys).map(|(position, key)| {
            let column = Expr::input(position, key.value.ty().clone());
            std::mem::replace(&mut key.value, column)
        });
        let mut keyed = Project { carry: Carry((0..width).collect()), values: values.collect() }.onto(input, scope);
        let partition: Vec<Expr> = keys[..self.partition.len()].iter().map(|key| key.value.clone()).collect();
        if let Some((rows, first)) = self.rows_needed.zip(keys.get(partition.len())) {
            keyed = sieve::attach(keyed, &partition, first, rows, scope);
        }
        let sort = Sort { carry: Carry((0..width + keys.len()).collect()), keys: keys.clone(), rows_needed: None };
        let sorted = Arc::new(sort).attach(keyed, scope)?;

        let order = keys.split_off(self.partition.len());
        let window = Arc::new(Self { carry: self.carry.clone(), partition, order, calls: self.calls.clone(), ..*self });
        Ok(transform("Window", &schema, sorted, scope, move |sorted, scope, schema| {
            coalesce(Arc::clone(&window).run(sorted, scope, schema))
        }))
    }
}

/// A sort that has spilled may hold the whole pool, so a chunk of about one batch is never refused.
fn charge(reservation: &MemoryReservation, bytes: usize) -> Result<()> {
    if reservation.size() + bytes > BATCH_BYTES {
        return reservation.try_grow(bytes).ours();
    }
    reservation.grow(bytes);
    Ok(())
}

/// Rows whose last partition may not have ended yet.
struct Pending {
    batches: Vec<RecordBatch>,
    partition_starts: BooleanBufferBuilder,
    reservation: MemoryReservation,
}

impl Pending {
    fn new(owner: &MemoryReservation) -> Self {
        Self { batches: Vec::new(), partition_starts: BooleanBufferBuilder::new(0), reservation: owner.new_empty() }
    }

    fn push(&mut self, batch: RecordBatch, partition_starts: &BooleanBuffer) -> Result<()> {
        // Positions are 32 bits, and those of `lag`'s defaults follow those of the rows.
        if self.partition_starts.len() + batch.num_rows() > i32::MAX as usize {
            return Err(Error::exhausted("a window's partition has more than 2 billion rows"));
        }
        charge(&self.reservation, batch_bytes(&batch) + batch.num_rows() * WORKING_BYTES_PER_ROW)?;
        self.partition_starts.append_buffer(partition_starts);
        self.batches.push(batch);
        Ok(())
    }
}

impl Window {
    /// Regroups `sorted` so that no partition is split.
    fn whole_partitions(&self, mut sorted: Batches, scope: Scope) -> impl Stream<Item = Result<Pending>> + use<> {
        let mut partitions = RunFinder::new(&self.partition, &scope);
        let memory = MemoryConsumer::new("a window's partition").register(scope.task.memory_pool());
        try_stream! {
            let mut pending = Pending::new(&memory);
            while let Some(batch) = sorted.try_next().await? {
                let starts = partitions.starts(&batch, &scope)?;
                let Some(last_start) = starts.set_indices().last() else {
                    pending.push(batch, &starts)?;
                    continue;
                };
                pending.push(batch.slice(0, last_start), &starts.slice(0, last_start))?;
                if !pending.partition_starts.is_empty() {
                    yield std::mem::replace(&mut pending, Pending::new(&memory));
                }
                let open = batch.num_rows() - last_start;
                pending.push(batch.slice(last_start, open), &starts.slice(last_start, open))?;
            }
            drop(sorted);
            if !pending.partition_starts.is_empty() {
                yield pending;
            }
        }
    }

    fn run(
        self: Arc<Self>,
        sorted: Batches,
        scope: Scope,
        schema: SchemaRef,
    ) -> impl Stream<Item = Result<RecordBatch>> {
        let types: Vec<Type> = self.calls.iter().map(WindowCall::ty).collect();
        try_stream! {
            for await pending in self.whole_partitions(sorted, scope.clone()) {
                let Pending { batches, mut partition_starts, reservation } = pending?;
                let batch = merge(batches)?;
                let mut peers = RunFinder::new(self.order.iter().map(|key| &key.value), &scope);
                let layout = Layout::new(&partition_starts.finish(), &peers.starts(&batch, &scope)?);
                let chunk = Chunk { frame: Frame::new(&batch, &scope), layout: &layout, order: &self.order };
                let mut calls = Vec::new();
                for (call, ty) in self.calls.iter().zip(&types) {
                    let results = chunk.compute(call, &ty.kind)?;
                    charge(&reservation, results.bytes())?;
                    calls.push(results);
                    tokio::task::coop::consume_budget().await;
                }
                scope.report_memory(reservation.size());

                let (mut start, most_rows) = (0, self.carry.rows_per_batch(&batch));
                while start < layout.rows {
                    let most_rows = most_rows.min(layout.rows - start);
                    let rows = calls.iter().fold(most_rows, |rows, results| results.fitting(start..start + rows));
                    let mut columns = self.carry.all(&batch.slice(start, rows));
                    for (results, ty) in calls.iter().zip(&types) {
                        columns.push(results.column(start..start + rows, &ty.kind)?.pack(ty)?);
                    }
                    start += rows;
                    yield batch_of(&schema, columns, rows)?;
                }
            }
        }
    }
}

impl WindowCall {
    fn ty(&self) -> Type {
        self.function.return_type(&self.arguments.iter().map(|argument| argument.ty().clone()).collect::<Vec<_>>())
    }
}

/// Whole partitions, in order.
struct Chunk<'a> {
    frame: Frame<'a>,
    layout: &'a Layout,
    order: &'a [SortKey],
}

impl<'a> Chunk<'a> {
    fn compute(&self, call: &WindowCall, kind: &Kind) -> Result<Results<'a>> {
        let argument = |index: usize, default: Value| match call.arguments.get(index) {
            Some(argument) => self.frame.evaluate(argument),
            None => Column::constant(&default),
        };
        let values = || argument(0, Value::Null)?.broadcast(self.layout.rows);
        let integers = |index| Integers::new(argument(index, Value::BigInt(1))?);
        let frames = || Frames::new(&call.frame, self);
        Ok(match call.function {
            WindowFunction::RowNumber => Results::Ready(ranking::row_number(self.layout)),
            WindowFunction::Rank => Results::Ready(ranking::rank(self.layout)),
            WindowFunction::DenseRank => Results::Ready(ranking::dense_rank(self.layout)),
            WindowFunction::PercentRank => Results::Ready(ranking::percent_rank(self.layout)),
            WindowFunction::CumeDist => Results::Ready(ranking::cume_dist(self.layout)),
            WindowFunction::Ntile => Results::Ready(ranking::ntile(self.layout, &integers(0)?)?),
            WindowFunction::Lag { ignore_nulls } | WindowFunction::Lead { ignore_nulls } => {
                let is_forward = matches!(call.function, WindowFunction::Lead { .. });
                let (distances, defaults) = (integers(1)?, argument(2, Value::Null)?);
                Shift { values: values()?, distances, defaults, is_forward, ignore_nulls }.results(self.layout, kind)?
            }
            WindowFunction::Nth { from_last, ignore_nulls } => {
                navigation::nth(values()?, &integers(1)?, &frames()?, from_last, ignore_nulls)?
            }
            WindowFunction::Aggregate(function) => {
                let kept = argument(1, Value::Boolean(true))?.broadcast(self.layout.rows)?.truths();
                aggregates::results(function, values()?, &kept, frames()?, kind)?
            }
        })
    }
}
