//! A stage's work as one opaque node. Every worker has the job, so only its id and the stage's number are shipped.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Weak};

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt32Type};
use async_stream::try_stream;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result as DataFusionResult;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{EquivalenceProperties, Partitioning, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::repartition::BatchPartitioner;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use futures::{Stream, StreamExt, TryStreamExt};
use quiver_model::{Error, Result};
use quiver_planner::cluster::{Batches, Delivery, Stage};
use quiver_storage::Fingerprint;

use super::Plan;
use super::errors::{from_wire, to_wire};
use crate::protocol::{decode, encode};
use crate::worker::jobs::{ActiveJob, Jobs, ended};
use crate::worker::panicked;

/// It has one partition. A plan may be kept after its query, so it does not hold the job.
#[derive(Debug, Clone)]
pub struct FragmentExec {
    job: Weak<ActiveJob>,
    name: (Fingerprint, usize),
    is_addressed: bool,
    inputs: Vec<Plan>,
    properties: Arc<PlanProperties>,
}

impl FragmentExec {
    pub fn new(job: &Arc<ActiveJob>, stage: &Stage, inputs: Vec<Plan>) -> Self {
        let is_addressed = stage.delivery == Delivery::Addressed;
        let properties = PlanProperties::new(
            EquivalenceProperties::new(schema_of(
                stage.columns.iter().cloned().chain(is_addressed.then_some(DataType::UInt32)),
            )),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        let name = (job.assignment.job().id, stage.number);
        Self { job: Arc::downgrade(job), name, is_addressed, inputs, properties: Arc::new(properties) }
    }

    /// It ends without an error only when it has given all its rows.
    fn run(&self, job: Arc<ActiveJob>, received: Vec<Vec<Batches>>) -> impl Stream<Item = Result<RecordBatch>> + use<> {
        let ((_, stage), is_addressed, schema) = (self.name, self.is_addressed, self.schema());
        try_stream! {
            let end = job.loops.end.clone();
            let members = job.assignment.job().members.len();
            let addresses = is_addressed.then(|| addresses(members)).transpose().map_err(from_wire)?;
            let mut batches = end.run_until_cancelled(job.assignment.run(stage, received)).await.ok_or_else(ended)??;
            drop(job);
            while let Some(batch) = end.run_until_cancelled(batches.try_next()).await.ok_or_else(ended)?? {
                let mut columns = batch.columns().to_vec();
                if let (Some(addresses), Some(members)) = (&addresses, columns.last_mut()) {
                    *members = take(addresses, members, None)?;
                }
                yield RecordBatch::try_new(Arc::clone(&schema), columns)?;
            }
        }
    }
}

fn schema_of(types: impl Iterator<Item = DataType>) -> SchemaRef {
    Arc::new(Schema::new(types.enumerate().map(|(at, ty)| Field::new(format!("c{at}"), ty, true)).collect::<Vec<_>>()))
}

pub fn by_last_column(schema: &Schema, partitions: usize) -> Partitioning {
    let last = schema.fields().len() - 1;
    Partitioning::Hash(vec![Arc::new(Column::new(schema.field(last).name(), last))], partitions)
}

/// For each member, a number that DataFusion's shuffle sends there. Owners are chosen by Quiver's own hash, under
/// which equal values of different types agree.
fn addresses(members: usize) -> DataFusionResult<UInt32Array> {
    let (schema, mut found) = (schema_of([DataType::UInt32].into_iter()), vec![None; members]);
    let mut shuffle = BatchPartitioner::try_new(by_last_column(&schema, members), Default::default(), 0, 1)?;
    let mut candidates = 0..;
    while found.contains(&None) {
        let numbers: ArrayRef =
            Arc::new(UInt32Array::from_iter_values(candidates.by_ref().take(8 * members).collect::<Vec<_>>()));
        shuffle.partition(RecordBatch::try_new(Arc::clone(&schema), vec![numbers])?, |member, batch| {
            found[member] = batch.column(0).as_primitive::<UInt32Type>().values().first().copied().or(found[member]);
            Ok(())
        })?;
    }
    Ok(found.into())
}

impl ExecutionPlan for FragmentExec {
    fn name(&self) -> &str {
        "Fragment"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.inputs.iter().collect()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> DataFusionResult<TreeNodeRecursion>,
    ) -> DataFusionResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, inputs: Vec<Plan>) -> DataFusionResult<Plan> {
        Ok(Arc::new(Self { inputs, ..Self::clone(&self) }))
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> DataFusionResult<SendableRecordBatchStream> {
        let job = self.job.upgrade().ok_or_else(|| to_wire(ended()))?;
        let senders = |input: &Plan| {
            let read = |partition| Ok(input.execute(partition, Arc::clone(&context))?.map_err(from_wire).boxed());
            (0..input.properties().partitioning.partition_count()).map(read).collect::<DataFusionResult<Vec<_>>>()
        };
        let batches =
            AssertUnwindSafe(self.run(job, self.inputs.iter().map(senders).collect::<DataFusionResult<_>>()?));
        let batches = batches.catch_unwind().map(|batch| batch.unwrap_or_else(|_| Err(panicked())).map_err(to_wire));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}

impl DisplayAs for FragmentExec {
    fn fmt_as(&self, _: DisplayFormatType, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Fragment {}", self.name.1)
    }
}

pub struct FragmentCodec(pub Arc<Jobs>);

impl PhysicalExtensionCodec for FragmentCodec {
    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Plan],
        _: &TaskContext,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> DataFusionResult<Plan> {
        let (id, number) = decode(bytes).map_err(to_wire)?;
        let job = self.0.get(id).map_err(to_wire)?;
        let stage =
            job.assignment.stages().find(number).ok_or_else(|| to_wire(Error::internal("a job lacks a stage")))?;
        Ok(Arc::new(FragmentExec::new(&job, &stage, inputs.to_vec())))
    }

    fn try_encode(
        &self,
        node: Plan,
        bytes: &mut Vec<u8>,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> DataFusionResult<()> {
        let node = node
            .downcast_ref::<FragmentExec>()
            .ok_or_else(|| to_wire(Error::internal("an unknown node in a stage")))?;
        bytes.extend(encode(&node.name).map_err(to_wire)?);
        Ok(())
    }
}

impl fmt::Debug for FragmentCodec {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("FragmentCodec")
    }
}
