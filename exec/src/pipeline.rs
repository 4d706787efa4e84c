//! From a list of stages to a running DataFusion plan.

use std::fmt;
use std::sync::Arc;
use std::task::{Poll, ready};

use arrow::array::{RecordBatch, UInt32Array};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion_common::tree_node::TreeNodeRecursion;
use datafusion_execution::config::SessionConfig;
use datafusion_execution::runtime_env::RuntimeEnv;
use datafusion_execution::{SendableRecordBatchStream, TaskContext};
use datafusion_physical_expr::expressions::Column as ColumnAt;
use datafusion_physical_expr::{EquivalenceProperties, Partitioning, PhysicalExpr};
use datafusion_physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion_physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion_physical_plan::stream::RecordBatchStreamAdapter;
use datafusion_physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt, future, stream};
use quiver_model::Result;
use tokio::task::coop;

use crate::Metrics;
use crate::batch::{BATCH_ROWS, Batches, batch_of, schema_of};
use crate::error::{from_datafusion, to_datafusion};

/// A plan holds the state of one run, so it is executed once.
pub(crate) type Plan = Arc<dyn ExecutionPlan>;

/// One step of a pipeline. It holds no state of a run.
pub trait Stage: Send + Sync + 'static {
    /// The plan that does this step to the rows of `input`.
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan>;
}

/// What the stages of one run of a pipeline share.
#[derive(Clone)]
pub struct Scope {
    pub(crate) task: Arc<TaskContext>,
    /// The bytes that one operator that can spill should keep in memory.
    pub(crate) buffer_bytes: usize,
    /// In a subplan: the batch that it runs on, which the tags of its rows point into.
    pub(crate) outer: Option<RecordBatch>,
    /// Where the stage that is being attached reports, under `EXPLAIN ANALYZE`.
    pub(crate) metrics: Option<Arc<Metrics>>,
}

impl Scope {
    /// The scope of a query, in an engine whose whole budget is `memory` bytes.
    pub fn new(runtime: &Arc<RuntimeEnv>, memory: usize) -> Self {
        let config = SessionConfig::new()
            .with_batch_size(BATCH_ROWS)
            .with_sort_spill_reservation_bytes((memory / 64).min(10 << 20));
        Self { task: task(config, Arc::clone(runtime)), buffer_bytes: memory / 16, outer: None, metrics: None }
    }

    /// A sort in this scope orders what fits a buffer in one go, instead of merging its batches while they are read.
    pub(crate) fn sorting_at_once(&self) -> Self {
        // The batches are joined first, and Arrow's offsets end at 2 GiB.
        let most_bytes = self.buffer_bytes.min(1 << 30);
        let config = self.task.session_config().clone().with_sort_in_place_threshold_bytes(most_bytes);
        Self { task: task(config, self.task.runtime_env()), ..self.clone() }
    }

    pub(crate) fn over(&self, outer: RecordBatch) -> Self {
        Self { outer: Some(outer), ..self.clone() }
    }

    /// The rows that a pipeline starts from: one with no columns, or in a subplan the tag of each outer row.
    pub(crate) fn start(&self) -> Result<Plan> {
        Ok(source(match &self.outer {
            None => batch_of(&schema_of([]), Vec::new(), 1)?,
            Some(outer) => {
                let tags = UInt32Array::from_iter_values(0..outer.num_rows() as u32);
                batch_of(&schema_of([DataType::UInt32]), vec![Arc::new(tags)], outer.num_rows())?
            }
        }))
    }

    /// One partition of `plan`, less its empty batches.
    pub(crate) fn execute(&self, plan: &Plan, partition: usize) -> Batches {
        match plan.execute(partition, Arc::clone(&self.task)) {
            Ok(batches) => {
                batches.map_err(from_datafusion).try_filter(|batch| future::ready(batch.num_rows() > 0)).boxed()
            }
            Err(error) => stream::iter([Err(from_datafusion(error))]).boxed(),
        }
    }
}

fn task(config: SessionConfig, runtime: Arc<RuntimeEnv>) -> Arc<TaskContext> {
    let (scalars, higher_order, aggregates, windows) = Default::default();
    Arc::new(TaskContext::new(None, String::new(), config, scalars, higher_order, aggregates, windows, runtime))
}

#[derive(Clone, Default)]
pub struct Pipeline(Vec<Arc<dyn Stage>>);

impl Pipeline {
    pub fn push(&mut self, stage: impl Stage) {
        self.0.push(Arc::new(stage));
    }

    pub fn append(&mut self, mut stages: Self) {
        self.0.append(&mut stages.0);
    }

    pub(crate) fn attach(&self, input: Plan, scope: &Scope) -> Result<Plan> {
        self.0.iter().try_fold(input, |plan, stage| Arc::clone(stage).attach(plan, scope))
    }

    pub(crate) fn stream(&self, input: Plan, scope: &Scope) -> Result<Batches> {
        Ok(scope.execute(&gather(self.attach(input, scope)?), 0))
    }

    /// Dropping the stream stops the work.
    pub fn batches(&self, scope: &Scope) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        self.stream(scope.start()?, scope)
    }
}

pub(crate) fn partitions(plan: &Plan) -> usize {
    plan.properties().partitioning.partition_count()
}

/// Runs all partitions of `plan` at once, into one.
pub(crate) fn gather(plan: Plan) -> Plan {
    if partitions(&plan) == 1 { plan } else { Arc::new(CoalescePartitionsExec::new(plan)) }
}

pub(crate) fn column_at(plan: &Plan, position: usize) -> Arc<dyn PhysicalExpr> {
    Arc::new(ColumnAt::new(plan.schema().field(position).name(), position))
}

pub(crate) fn source(batch: RecordBatch) -> Plan {
    node("Batch", batch.schema(), 1, Vec::new(), move |_, _| stream::iter([Ok(batch.clone())]).boxed())
}

/// A plan that turns each partition of `input` into one of its own.
pub(crate) fn transform<S: Stream<Item = Result<RecordBatch>> + Send + 'static>(
    name: &'static str,
    schema: &SchemaRef,
    input: Plan,
    scope: &Scope,
    run: impl Fn(Batches, Scope, SchemaRef) -> S + Send + Sync + 'static,
) -> Plan {
    let (scope, output) = (scope.clone(), Arc::clone(schema));
    node(name, Arc::clone(schema), partitions(&input), vec![input], move |partition, inputs| {
        run(scope.execute(&inputs[0], partition), scope.clone(), Arc::clone(&output)).boxed()
    })
}

/// A plan whose partitions are the streams that `run` makes from a partition's number and the inputs.
pub(crate) fn node(
    name: &'static str,
    schema: SchemaRef,
    partitions: usize,
    inputs: Vec<Plan>,
    run: impl Fn(usize, &[Plan]) -> Batches + Send + Sync + 'static,
) -> Plan {
    let properties = PlanProperties::new(
        EquivalenceProperties::new(schema),
        Partitioning::UnknownPartitioning(partitions),
        EmissionType::Incremental,
        Boundedness::Bounded,
    );
    Arc::new(OperatorExec { name, properties: Arc::new(properties), inputs, run: Arc::new(run) })
}

type Run = dyn Fn(usize, &[Plan]) -> Batches + Send + Sync;

/// Any of Quiver's operators, as DataFusion sees it.
#[derive(Clone)]
struct OperatorExec {
    name: &'static str,
    properties: Arc<PlanProperties>,
    inputs: Vec<Plan>,
    run: Arc<Run>,
}

impl ExecutionPlan for OperatorExec {
    fn name(&self) -> &str {
        self.name
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.inputs.iter().collect()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> datafusion_common::Result<TreeNodeRecursion>,
    ) -> datafusion_common::Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, inputs: Vec<Plan>) -> datafusion_common::Result<Plan> {
        Ok(Arc::new(Self { inputs, ..Self::clone(&self) }))
    }

    fn execute(&self, partition: usize, _: Arc<TaskContext>) -> datafusion_common::Result<SendableRecordBatchStream> {
        let batches = cooperative((self.run)(partition, &self.inputs)).map_err(to_datafusion);
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}

/// Yields to the runtime now and then, which is what lets a query be cancelled. A batch is paid for once it is made:
/// paying on the way down, as DataFusion's wrapper does, never reaches the source of a chain longer than the budget.
fn cooperative(mut batches: Batches) -> impl Stream<Item = Result<RecordBatch>> {
    stream::poll_fn(move |context| {
        drop(ready!(coop::poll_proceed(context)));
        let batch = ready!(batches.poll_next_unpin(context));
        if coop::has_budget_remaining() {
            let _ = coop::poll_proceed(context).map(|paid| paid.made_progress());
        }
        Poll::Ready(batch)
    })
}

impl DisplayAs for OperatorExec {
    fn fmt_as(&self, _: DisplayFormatType, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name)
    }
}

impl fmt::Debug for OperatorExec {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple(self.name).field(&self.inputs).finish()
    }
}
