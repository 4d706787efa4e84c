//! Runs a search as a stage: reads the ends from each input batch, and turns what is found into output batches.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, RecordBatch, UInt64Array};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, SchemaRef, UInt64Type};
use async_stream::try_stream;
use futures::channel::mpsc;
use futures::{FutureExt, Stream, StreamExt, TryStreamExt, future, stream};
use parking_lot::Mutex;
use quiver_model::{Column, Kind, Result, Type};
use tokio::sync::OnceCell;

use super::budget::{Ledger, Pace};
use super::costs::EdgeCosts;
use super::finder::{Finder, Request, Scratch};
use super::graph::Graph;
use super::question::Question;
use super::sink::{Found, Sink};
use super::{Search, path_cost_type};
use crate::batch::{Batches, batch_of};
use crate::expr::Frame;
use crate::pipeline::{Plan, transform};
use crate::turns::from_a_peer;
use crate::{Expr, Scope, Stage};

/// What a search keeps for one run of a query, across its batches, its partitions and the runs of a subplan.
#[derive(Default)]
pub struct SearchCache {
    graph: OnceCell<(Graph, Arc<Ledger>)>,
    /// The result of an edge rule that has no arguments.
    rule: OnceCell<EdgeCosts>,
    /// One for each batch that has been searched at the same time as others.
    spare: Mutex<Vec<Scratch>>,
}

impl Stage for Search {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let (adds, list) = (self.adds, references_kind().data_type());
        let added = [
            adds.end.then_some(DataType::UInt64),
            adds.hops.then_some(DataType::Int64),
            adds.cost.then(|| self.path_cost_kind().data_type()),
            adds.vertices.then(|| list.clone()),
            adds.edges.then_some(list),
        ];
        let schema = self.carry.schema(&input.schema(), added.into_iter().flatten());
        Ok(transform("Search", &schema, input, scope, move |batches, scope, schema| {
            Arc::clone(&self).run(batches, scope, schema)
        }))
    }
}

impl Search {
    fn run(
        self: Arc<Self>,
        mut input: Batches,
        scope: Scope,
        schema: SchemaRef,
    ) -> impl Stream<Item = Result<RecordBatch>> {
        try_stream! {
            while let Some(batch) = input.try_next().await? {
                // The search is polled by this stream alone, so it rests between chunks and stops when that is dropped.
                let (sender, chunks) = mpsc::channel(0);
                let sink = Sink::new(self.adds, self.carry.rows_per_batch(&batch), sender);
                let search = self.search(&batch, &scope, sink).boxed().into_stream();
                let failure = search.filter_map(|result| future::ready(result.err().map(Err)));
                let mut chunks = stream::select(chunks.map(Ok), failure).boxed();
                while let Some(found) = self.checked(chunks.try_next().await)? {
                    scope.report_depth(found.depth);
                    self.report_memory(&scope);
                    yield self.output(&batch, found, &schema)?;
                }
                self.report_memory(&scope);
            }
        }
    }

    fn checked<T>(&self, outcome: Result<T>) -> Result<T> {
        self.cache.graph.get().map_or(Ok(()), |(graph, _)| graph.check()).and(outcome)
    }

    fn report_memory(&self, scope: &Scope) {
        scope.report_memory(self.cache.graph.get().map_or(0, |(_, ledger)| ledger.peak()));
    }

    async fn search(&self, batch: &RecordBatch, scope: &Scope, mut sink: Sink) -> Result<()> {
        let requests = self.requests(batch, scope)?;
        let prepare = || async {
            Graph::new(self, 2 * scope.buffer_bytes).map(|graph| (graph, Ledger::new(scope.task.memory_pool())))
        };
        let (graph, ledger) = from_a_peer(self.cache.graph.get_or_try_init(prepare)).await?;
        if graph.is_shared {
            graph.expect(requests.iter().map(|request| (request.from, request.to)));
        }
        let rule = self.edge_rule.as_ref().map(|rule| rule.outer_rows(batch, scope).map(|outer| (rule, outer)));
        let rule = rule.transpose()?;
        let outer_row = |outer: &RecordBatch, request: &Request| outer.slice(request.row as usize, 1);
        let shares_rule = |one: &Request, next: &Request| {
            rule.as_ref()
                .is_none_or(|(_, outer)| outer.num_columns() == 0 || outer_row(outer, one) == outer_row(outer, next))
        };
        let (mut scratch, mut pace) = (self.cache.spare.lock().pop().unwrap_or_default(), Pace::default());
        for group in requests.chunk_by(shares_rule) {
            let own;
            let costs = match &rule {
                None => None,
                Some((rule, outer)) => {
                    let run = || rule.run(outer_row(outer, &group[0]), graph, ledger, scope);
                    if rule.arguments.is_empty() {
                        Some(from_a_peer(self.cache.rule.get_or_try_init(run)).await?)
                    } else {
                        own = run().await?;
                        Some(&own)
                    }
                }
            };
            let question = Question::new(self, graph, ledger, costs);
            Finder { question: &question, sink: &mut sink, pace: &mut pace }.answer(group, &mut scratch).await?;
        }
        // Scratch that a failure or a cancellation left half used never gets here.
        self.cache.spare.lock().push(scratch);
        sink.flush().await;
        Ok(())
    }

    fn requests(&self, batch: &RecordBatch, scope: &Scope) -> Result<Vec<Request>> {
        let frame = Frame::new(batch, scope);
        let references = |expr: &Expr| -> Result<UInt64Array> {
            // A column that is always unknown has no type of its own.
            let known = frame.column(expr)?.values().as_primitive_opt::<UInt64Type>().cloned();
            Ok(known.unwrap_or_else(|| UInt64Array::new_null(frame.rows())))
        };
        let (from, to) = (references(&self.from)?, self.to.as_ref().map(references).transpose()?);
        let rows =
            (0..frame.rows()).filter(|row| from.is_valid(*row) && to.as_ref().is_none_or(|to| to.is_valid(*row)));
        let request = |row| Request { row: row as u32, from: from.value(row), to: to.as_ref().map(|to| to.value(row)) };
        Ok(rows.map(request).collect())
    }

    fn output(&self, batch: &RecordBatch, found: Found, schema: &SchemaRef) -> Result<RecordBatch> {
        let (adds, rows) = (self.adds, found.parents.len());
        let mut columns = self.carry.take(batch, &found.parents.into())?;
        let hops = Int64Array::from(found.hops);
        let list = |items: Vec<u64>, beyond_hops: usize| -> Result<ArrayRef> {
            let offsets = OffsetBuffer::from_lengths(hops.values().iter().map(|hops| *hops as usize + beyond_hops));
            let items = Column::new(reference_kind(), Arc::new(UInt64Array::from(items)));
            Ok(Arc::clone(Column::collections(&references_kind(), offsets, &items)?.values()))
        };
        if adds.end {
            columns.push(Arc::new(UInt64Array::from(found.ends)));
        }
        if adds.hops {
            columns.push(Arc::new(hops.clone()));
        }
        if adds.cost {
            columns.push(Arc::clone(Column::from_values(&self.path_cost_kind(), &found.costs)?.values()));
        }
        if adds.vertices {
            columns.push(list(found.vertices, 1)?);
        }
        if adds.edges {
            columns.push(list(found.edges, 0)?);
        }
        batch_of(schema, columns, rows)
    }

    fn path_cost_kind(&self) -> Kind {
        self.cost_type().map_or(Kind::BigInt, |cost| path_cost_type(cost).kind)
    }
}

/// Which tables a reference may point into makes no difference to its layout.
fn reference_kind() -> Kind {
    Kind::Reference(Arc::from([]))
}

fn references_kind() -> Kind {
    Kind::array(Type::known(reference_kind()))
}
