//! Queries on a cluster, as far as that is planning. Nothing here knows the network.
//!
//! The server binds and optimizes, and reads no columns: `dispatch` turns a statement into [`Job`]s. A worker makes an
//! [`Assignment`] of each, and lowers its fragments as one process would lower the whole plan.

mod assignment;
mod dispatch;
mod job;
mod placement;

use std::sync::Arc;

use arrow::array::RecordBatch;
pub use assignment::{Assignment, Delivery, Stage};
use async_trait::async_trait;
pub(crate) use dispatch::Dispatch;
use dispatch::Stored;
pub use job::{Job, Report};
pub(crate) use placement::{LoopMode, TeamFacts};
use quiver_model::{Result, Status};
use quiver_storage::Fingerprint;

use crate::lower::Run;
pub use crate::lower::{BackEdges, Batches};

const MOST_BODIES: u64 = 10_000;
/// Beside one for each worker that may fail.
const SPARE_ATTEMPTS: usize = 3;

/// A server's workers.
#[async_trait]
pub trait Workers: Send + Sync {
    /// Those that answered lately. It fails if there is none.
    async fn crew(&self) -> Result<Crew>;

    /// Asks each of them now, and says whether one of `crew` is gone or has started afresh.
    async fn has_lost_any(&self, crew: &Crew) -> bool;

    async fn start(&self, job: &Job) -> Result<Box<dyn Lease>>;
}

#[derive(Debug, Clone)]
pub struct Crew {
    pub members: Arc<[String]>,
    /// Changes when a member does, or restarts.
    pub id: Fingerprint,
    /// The least that a member has.
    pub memory_budget: usize,
    pub cores: usize,
}

/// A job that workers have taken on. Dropping this stops and frees all of them.
#[async_trait]
pub trait Lease: Send {
    /// Fails as soon as any worker of the job is lost.
    async fn next(&mut self) -> Result<Option<RecordBatch>>;

    /// One for each worker of the job, in their order.
    async fn reports(&mut self) -> Result<Vec<Report>>;
}

pub struct Cluster {
    workers: Arc<dyn Workers>,
    /// The bodies of labels that the workers are thought to have.
    bodies: moka::future::Cache<Fingerprint, Stored>,
}

impl Cluster {
    pub fn new(workers: Arc<dyn Workers>) -> Self {
        Self { workers, bodies: moka::future::Cache::new(MOST_BODIES) }
    }

    /// Makes `attempt` again after a worker is lost, or has dropped something that can be computed anew.
    pub(crate) async fn persist<T, F>(self: &Arc<Self>, run: &Run, attempt: impl Fn(Arc<Dispatch>) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let mut attempts = 0;
        loop {
            let crew = self.workers.crew().await?;
            let dispatch = Arc::new(Dispatch::new(Arc::clone(self), crew.clone(), run.clone()));
            let error = match attempt(Arc::clone(&dispatch)).await {
                Err(error) if error.status == Status::Unavailable => error,
                outcome => return outcome,
            };
            let had_old_bodies = dispatch.forget_bodies().await;
            drop(dispatch);
            attempts += 1;
            let has_lost_any = self.workers.has_lost_any(&crew).await;
            if !(has_lost_any || had_old_bodies) || attempts >= crew.members.len() + SPARE_ATTEMPTS {
                return Err(error);
            }
        }
    }
}
