//! A server's workers: which of them are up, and handing them jobs.

mod lease;

use std::sync::{Arc, Weak};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures::TryStreamExt;
use futures::future::join_all;
use itertools::Itertools;
use parking_lot::Mutex;
use quiver_model::{Error, Result};
use quiver_planner::cluster::{Crew, Job, Lease, Workers};
use quiver_storage::Fingerprint;
use quiver_storage::shared::Team;

use crate::network::{Access, Network, REFUSES, hung_up, parse_url};
use crate::protocol::{HELLO, VERSION, Vitals, other_version, unavailable};

const HELLO_INTERVAL: Duration = Duration::from_millis(500);
const HELLO_TIMEOUT: Duration = Duration::from_secs(3);

pub struct Pool {
    network: Arc<Network>,
    workers: Vec<Arc<Watched>>,
}

/// A worker's last answer, or why there was none.
#[derive(Debug, Clone)]
pub struct WorkerReport {
    pub url: String,
    pub vitals: Result<Vitals>,
}

struct Watched {
    url: String,
    /// `None` until it is first asked.
    last: Mutex<Option<Result<Vitals>>>,
}

impl Pool {
    /// Workers that do not answer yet are used once they do. It fails if those that answer all refuse.
    pub async fn connect(urls: &[String], access: Access) -> Result<Arc<Self>> {
        let urls: Vec<String> = urls.iter().map(|url| parse_url(url.trim()).map(String::from)).try_collect()?;
        if urls.len() > Team::MOST_MEMBERS {
            return Err(Error::invalid(format!("a cluster has at most {} workers", Team::MOST_MEMBERS)));
        }
        let workers = urls.into_iter().unique().map(|url| Arc::new(Watched { url, last: Mutex::default() })).collect();
        let pool = Self { network: Network::start(access)?, workers };
        pool.workers.iter().try_for_each(|worker| pool.network.link(&worker.url).map(drop))?;
        pool.greet(|_| true).await;
        let failures = pool.reports().into_iter().filter_map(|report| report.vitals.err()).collect_vec();
        if failures.len() == pool.workers.len()
            && let Some(refusal) = failures.into_iter().find(|error| error.message.contains(REFUSES))
        {
            return Err(Error::precondition(refusal.message));
        }
        for worker in &pool.workers {
            pool.network.threads.spawn(watch(Arc::clone(worker), Arc::downgrade(&pool.network)));
        }
        Ok(Arc::new(pool))
    }

    /// At most a moment old.
    pub fn reports(&self) -> Vec<WorkerReport> {
        let report = |it: &Arc<Watched>| Some(WorkerReport { url: it.url.clone(), vitals: it.last.lock().clone()? });
        self.workers.iter().filter_map(report).collect()
    }

    async fn greet(&self, is_asked: impl Fn(&String) -> bool) {
        let asked = self.workers.iter().filter(|worker| is_asked(&worker.url)).collect_vec();
        join_all(asked.into_iter().map(|worker| worker.greet(&self.network)).collect_vec()).await;
    }

    /// Those that are up among the chosen. One that goes by two names counts once.
    fn up(&self, is_chosen: impl Fn(&String) -> bool) -> Option<Crew> {
        let up = self.reports().into_iter().filter_map(|report| Some((report.url, report.vitals.ok()?)));
        let up = up.filter(|(url, _)| is_chosen(url)).unique_by(|(_, vitals)| vitals.incarnation).collect_vec();
        Some(Crew {
            id: Fingerprint::of(&up.iter().map(|(url, vitals)| (url, vitals.incarnation)).collect_vec()),
            memory_budget: up.iter().map(|(_, vitals)| vitals.memory_budget).min()?,
            cores: up.iter().map(|(_, vitals)| vitals.cores).min()?,
            members: up.into_iter().map(|(url, _)| url).collect(),
        })
    }
}

#[async_trait]
impl Workers for Pool {
    async fn crew(&self) -> Result<Crew> {
        if let Some(crew) = self.up(|_| true) {
            return Ok(crew);
        }
        self.greet(|_| true).await;
        let reasons = || self.reports().into_iter().filter_map(|report| Some(report.vitals.err()?.message)).join("; ");
        self.up(|_| true).ok_or_else(|| unavailable(format!("no worker is available: {}", reasons())))
    }

    async fn has_lost_any(&self, crew: &Crew) -> bool {
        self.greet(|url| crew.members.contains(url)).await;
        self.up(|url| crew.members.contains(url)).is_none_or(|now| now.id != crew.id)
    }

    async fn start(&self, job: &Job) -> Result<Box<dyn Lease>> {
        Ok(Box::new(lease::OpenJob::start(&self.network, job).await?))
    }
}

async fn watch(worker: Arc<Watched>, network: Weak<Network>) {
    loop {
        tokio::time::sleep(HELLO_INTERVAL).await;
        let Some(network) = network.upgrade() else { return };
        worker.greet(&network).await;
    }
}

impl Watched {
    async fn greet(&self, network: &Network) {
        let silent = || Err(unavailable(format!("the worker {} does not answer", self.url)));
        let answer = tokio::time::timeout(HELLO_TIMEOUT, self.hello(network)).await.unwrap_or_else(|_| silent());
        let before = self.last.lock().replace(answer.clone());
        match (before, answer) {
            (None | Some(Err(_)), Ok(_)) => tracing::info!("the worker {} is up", self.url),
            (Some(Err(old)), Err(new)) if old.message.contains(REFUSES) == new.message.contains(REFUSES) => {}
            (_, Err(error)) => tracing::warn!("{}", error.message),
            (Some(Ok(_)), Ok(_)) => {}
        }
    }

    async fn hello(&self, network: &Network) -> Result<Vitals> {
        let results: Vec<_> = network.act(&self.url, HELLO, Bytes::new()).await?.try_collect().await?;
        let refusal = |reason: &str| unavailable(format!("the worker {} {REFUSES}: {reason}", self.url));
        let vitals = serde_json::from_slice::<Vitals>(results.first().ok_or_else(|| hung_up(&self.url))?);
        match vitals.map_err(|_| refusal("it is not a Quiver worker"))? {
            vitals if vitals.version == VERSION => Ok(vitals),
            vitals => Err(refusal(&other_version(&vitals.version, VERSION))),
        }
    }
}
