//! One job, as the calls that the server holds open to its workers.

use std::sync::Arc;

use arrow::array::RecordBatch;
use async_trait::async_trait;
use futures::future::try_join_all;
use futures::stream::{self, BoxStream, SelectAll};
use futures::{StreamExt, TryStreamExt};
use quiver_model::wire::Batch;
use quiver_model::{Error, Result};
use quiver_planner::cluster::{Job, Lease, Report};
use quiver_storage::Fingerprint;

use crate::network::{Network, hung_up};
use crate::protocol::{Event, JOB, REPORT, decode, encode};

type Events = BoxStream<'static, Result<Event>>;

pub struct OpenJob {
    network: Arc<Network>,
    id: Fingerprint,
    workers: Vec<String>,
    /// Only the lead's have rows. None of them ends but with an error.
    events: SelectAll<Events>,
    is_done: bool,
}

impl OpenJob {
    /// The lead is told last, since it sets the others to work.
    pub async fn start(network: &Arc<Network>, job: &Job) -> Result<Self> {
        let members: Vec<_> = (0..job.members.len()).filter(|member| job.needs_all || *member == job.lead).collect();
        let others = members.iter().filter(|member| **member != job.lead).map(|member| offer(network, job, *member));
        let mut events = stream::select_all(try_join_all(others).await?);
        let lead = tokio::select! {
            lead = offer(network, job, job.lead) => lead?,
            Some(Err(error)) = events.next() => return Err(error),
        };
        events.push(lead);
        let workers = members.into_iter().map(|member| job.members[member].clone()).collect();
        Ok(Self { network: Arc::clone(network), id: job.id, workers, events, is_done: false })
    }
}

async fn offer(network: &Network, job: &Job, member: usize) -> Result<Events> {
    let worker = &job.members[member];
    let events = network.act(worker, JOB, encode(&(member, job))?).await?.map(|body| decode(&body?)?);
    let mut events = events.chain(stream::iter([Err(hung_up(worker))])).boxed();
    events.try_next().await?;
    Ok(events)
}

#[async_trait]
impl Lease for OpenJob {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        if self.is_done {
            return Ok(None);
        }
        match self.events.try_next().await? {
            Some(Event::Rows(Batch(batch))) => return Ok(Some(batch)),
            Some(Event::Done) => self.is_done = true,
            _ => return Err(Error::internal("a worker's events are out of order")),
        }
        Ok(None)
    }

    async fn reports(&mut self) -> Result<Vec<Report>> {
        try_join_all(self.workers.iter().map(|worker| self.network.call(worker, REPORT, &self.id))).await
    }
}
