//! A job's stages on datafusion-distributed, which ships them to their workers and carries the rows between them.
//!
//! The planner has placed every boundary, so that task `n` of a stage always runs on member `n`.

mod errors;
mod fragment;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::error::{DataFusionError, Result as DataFusionResult};
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::prelude::SessionConfig;
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use datafusion_distributed::{
    BroadcastExec, ChannelResolver, DistributedExt, ExecuteTaskRequest, NetworkBroadcastExec, NetworkCoalesceExec,
    NetworkShuffleExec, ProducerHead, RouteTasksEvent, RouteTasksEventResponse, SessionStateBuilderExt, TaskKey,
    WorkerChannel, WorkerQueryContext,
};
use errors::{from_wire, to_wire};
use fragment::{FragmentCodec, FragmentExec};
use futures::{FutureExt, StreamExt, TryStreamExt};
use http::{Request, Response};
use quiver_model::Result;
use quiver_planner::cluster::{Batches, Delivery, Stage};
use quiver_storage::Storage;
use tonic::body::Body;
use tonic::codegen::Service;
use url::Url;

use super::jobs::{ActiveJob, Jobs};
use crate::network::{Neighbours, Network, parse_url};

type Plan = Arc<dyn ExecutionPlan>;

/// What a reader may hold of one sender's rows, beside the stream's window.
const CONNECTION_BUFFER_BYTES: usize = 1 << 20;
const TIDYING_TIME: Duration = Duration::from_millis(50);

pub struct Stages {
    tasks: datafusion_distributed::Worker,
    runtime: Arc<RuntimeEnv>,
    neighbours: Neighbours,
}

impl Stages {
    pub fn new(storage: &Storage, network: &Arc<Network>, jobs: &Arc<Jobs>) -> Self {
        let (neighbours, runtime) = (Neighbours(Arc::clone(network)), Arc::clone(storage.runtime()));
        let (resolver, jobs) = (neighbours.clone(), Arc::clone(jobs));
        let tasks = datafusion_distributed::Worker::from_session_builder(move |mut context: WorkerQueryContext| {
            // The functions of the builder that is offered would only take time to register.
            let state = SessionStateBuilder::new()
                .with_config(context.builder.config().take().unwrap_or_default())
                .with_runtime_env(context.builder.runtime_env().take().unwrap_or_default())
                .with_distributed_user_codec(FragmentCodec(Arc::clone(&jobs)))
                .with_distributed_channel_resolver(resolver.clone());
            std::future::ready(Ok(state.build()))
        });
        Self { tasks: tasks.with_runtime_env(Arc::clone(&runtime)), runtime, neighbours }
    }

    pub fn service(
        &self,
    ) -> impl Service<Request<Body>, Response = Response<Body>, Error = std::convert::Infallible, Future: Send + 'static>
    + use<> {
        self.tasks.clone().into_worker_server()
    }

    /// The cache of tasks lets go of those that have ended only when it is next used, so this uses it.
    pub fn tidy(&self) {
        let task_key = TaskKey { query_id: Default::default(), stage_id: 0, task_number: 0 };
        let (target_partition_start, target_partition_end, producer_head) = (0, 0, ProducerHead::None);
        let request = ExecuteTaskRequest { task_key, target_partition_start, target_partition_end, producer_head };
        let tasks = self.tasks.clone();
        tokio::spawn(tokio::time::timeout(TIDYING_TIME, async move { tasks.execute_task(request).map(drop).await }));
    }

    /// Runs all of a job's stages from here, its lead, and gives the result.
    pub async fn coordinate(&self, job: Arc<ActiveJob>) -> Result<Batches> {
        let root = job.assignment.stages();
        if root.inputs.is_empty() {
            return job.assignment.run(root.number, Vec::new()).await;
        }
        let members =
            job.assignment.job().members.iter().map(|member| parse_url(member)).collect::<Result<Vec<_>>>()?;
        let lead = members[job.assignment.job().lead].clone();
        let plan = plan(&job, &root).map_err(from_wire)?;
        self.distribute(plan, members, lead).await.map_err(from_wire)
    }

    async fn distribute(&self, plan: Plan, members: Vec<Url>, lead: Url) -> DataFusionResult<Batches> {
        let here = self.tasks.to_local_worker_context(lead.clone());
        let route = move |stage: RouteTasksEvent<'_>| {
            Some(Ok(RouteTasksEventResponse::new(if stage.task_count == 1 {
                vec![lead.clone()]
            } else {
                members.clone()
            })))
        };
        let state = SessionStateBuilder::new()
            .with_config(SessionConfig::new())
            .with_runtime_env(Arc::clone(&self.runtime))
            .with_query_planner(Arc::new(Planned(plan)))
            .with_distributed_route_tasks_handler(route)
            .with_distributed_planner()
            .with_distributed_user_codec(FragmentCodec(Arc::default()))
            .with_distributed_channel_resolver(self.neighbours.clone())
            .with_distributed_local_worker_context(here)
            .with_distributed_metrics_collection(false)?
            .with_distributed_compression(None)?
            // A shuffle then passes on each piece at once, and holds back no rows. The receiver merges small ones.
            .with_distributed_shuffle_batch_size(1)?
            .with_distributed_worker_connection_buffer_budget_bytes(CONNECTION_BUFFER_BYTES)?
            .build();
        let plan = state.query_planner().create_physical_plan(&LogicalPlan::default(), &state).await?;
        Ok(plan.execute(0, state.task_ctx())?.map_err(from_wire).boxed())
    }
}

fn plan(job: &Arc<ActiveJob>, stage: &Stage) -> DataFusionResult<Plan> {
    let inputs = stage.inputs.iter().map(|input| boundary(job, input)).collect::<DataFusionResult<_>>()?;
    Ok(Arc::new(FragmentExec::new(job, stage, inputs)))
}

fn boundary(job: &Arc<ActiveJob>, stage: &Stage) -> DataFusionResult<Plan> {
    let (input, senders) =
        (plan(job, stage)?, if stage.is_everywhere { job.assignment.job().members.len() } else { 1 });
    Ok(match stage.delivery {
        Delivery::ToLead => Arc::new(NetworkCoalesceExec::try_new(input, senders, 1)?),
        Delivery::ToAll => Arc::new(NetworkBroadcastExec::try_new(Arc::new(BroadcastExec::new(input, 1)), senders)?),
        Delivery::Addressed => {
            let by_address = fragment::by_last_column(&input.schema(), 1);
            Arc::new(NetworkShuffleExec::try_new(Arc::new(RepartitionExec::try_new(input, by_address)?), senders)?)
        }
    })
}

/// The only way to hand datafusion-distributed a plan that is already made.
#[derive(Debug)]
struct Planned(Plan);

#[async_trait]
impl QueryPlanner for Planned {
    async fn create_physical_plan(&self, _: &LogicalPlan, _: &dyn Session) -> DataFusionResult<Plan> {
        Ok(Arc::clone(&self.0))
    }
}

#[async_trait]
impl ChannelResolver for Neighbours {
    async fn get_worker_client_for_url(&self, url: &Url) -> Result<Box<dyn WorkerChannel>, DataFusionError> {
        Ok(create_worker_client(BoxCloneSyncChannel::new(self.0.link(url.as_str()).map_err(to_wire)?)))
    }
}
