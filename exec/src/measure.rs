//! What `EXPLAIN ANALYZE` reports about each step of a plan.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::Poll;
use std::time::{Duration, Instant};

use datafusion_physical_plan::metrics::MetricsSet;
use futures::{StreamExt, stream};
use quiver_model::Result;
use serde::{Deserialize, Serialize};

use crate::batch::batch_bytes;
use crate::pipeline::{Plan, transform};
use crate::{Pipeline, Scope, Stage};

/// Sums over all partitions, and over all the times that a subplan ran.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Metrics {
    pub rows: AtomicU64,
    /// Spent in this step itself, not in its input or subplans.
    pub nanos: AtomicU64,
    /// The most bytes held at once: the step's own state, or else its largest batch.
    pub memory: AtomicU64,
    pub spilled_bytes: AtomicU64,
    /// The most steps that a loop or search took from its start.
    pub depth: AtomicU64,
}

impl Metrics {
    /// Takes in what the same step did on another worker.
    pub fn add(&self, other: &Self) {
        for (sum, more) in
            [(&self.rows, &other.rows), (&self.nanos, &other.nanos), (&self.spilled_bytes, &other.spilled_bytes)]
        {
            sum.fetch_add(more.load(Relaxed), Relaxed);
        }
        self.memory.fetch_max(other.memory.load(Relaxed), Relaxed);
        self.depth.fetch_max(other.depth.load(Relaxed), Relaxed);
    }
}

impl Scope {
    pub(crate) fn report_memory(&self, bytes: usize) {
        self.metrics.as_ref().map(|metrics| metrics.memory.fetch_max(bytes as u64, Relaxed));
    }

    pub(crate) fn report_spill(&self, bytes: usize) {
        self.metrics.as_ref().map(|metrics| metrics.spilled_bytes.fetch_add(bytes as u64, Relaxed));
    }

    pub(crate) fn report_depth(&self, depth: u64) {
        self.metrics.as_ref().map(|metrics| metrics.depth.fetch_max(depth, Relaxed));
    }
}

thread_local! {
    /// The time that measured steps further down have taken during the current poll.
    static NESTED: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// Runs `stages` and adds what they did to `metrics`.
pub struct Measured {
    pub stages: Pipeline,
    pub metrics: Arc<Metrics>,
}

impl Stage for Measured {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let scope = Scope { metrics: Some(Arc::clone(&self.metrics)), ..scope.clone() };
        let plan = self.stages.attach(Arc::clone(&input), &scope)?;
        let mut own = Vec::new();
        nodes_above(&plan, &input, &mut own);
        let harvest = Arc::new(Harvest { own, scope: scope.clone() });
        Ok(transform("Measured", &plan.schema(), plan, &scope, move |mut batches, scope, _| {
            let (metrics, harvest) = (Arc::clone(&self.metrics), Arc::clone(&harvest));
            stream::poll_fn(move |context| {
                let (siblings, start) = (NESTED.replace(Duration::ZERO), Instant::now());
                let polled = batches.poll_next_unpin(context);
                let elapsed = start.elapsed();
                metrics.nanos.fetch_add(elapsed.saturating_sub(NESTED.get()).as_nanos() as u64, Relaxed);
                NESTED.set(siblings + elapsed);
                if let Poll::Ready(Some(Ok(batch))) = &polled {
                    metrics.rows.fetch_add(batch.num_rows() as u64, Relaxed);
                    scope.report_memory(batch_bytes(batch).max(harvest.memory()));
                }
                polled
            })
        }))
    }
}

fn nodes_above(plan: &Plan, input: &Plan, nodes: &mut Vec<Plan>) {
    if !Arc::ptr_eq(plan, input) && plan.name() != "Measured" {
        nodes.push(Arc::clone(plan));
        plan.children().into_iter().for_each(|child| nodes_above(child, input, nodes));
    }
}

/// Reads the counters of a step's DataFusion operators.
struct Harvest {
    own: Vec<Plan>,
    scope: Scope,
}

impl Harvest {
    fn counters(&self) -> impl Iterator<Item = MetricsSet> {
        self.own.iter().filter_map(|plan| plan.metrics())
    }

    fn memory(&self) -> usize {
        let named = |set: &MetricsSet, name| set.sum_by_name(name).map_or(0, |value| value.as_usize());
        self.counters().map(|set| named(&set, "peak_mem_used") + named(&set, "build_mem_used")).sum()
    }
}

impl Drop for Harvest {
    fn drop(&mut self) {
        self.scope.report_spill(self.counters().filter_map(|set| set.spilled_bytes()).sum());
    }
}
