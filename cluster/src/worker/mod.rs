//! One member of a cluster.

mod door;
mod jobs;
mod stages;

use std::convert::Infallible;
use std::hash::{BuildHasher, RandomState};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use async_stream::try_stream;
use bytes::Bytes;
use door::Door;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, Stream, StreamExt, TryStreamExt};
use jobs::{ActiveJob, Jobs};
use quiver_model::wire::Batch;
use quiver_model::{Error, Result};
use quiver_planner::cluster::Job;
use quiver_storage::shared::Host;
use quiver_storage::{Options, Storage};
use serde::Serialize;
use stages::Stages;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tonic::transport::Server;
use tonic::transport::server::Connected;

use crate::network::{
    Access, CONNECTION_WINDOW, Neighbours, Network, PING_INTERVAL, PING_TIMEOUT, STREAM_WINDOW, cores,
};
use crate::protocol::{self, Event, Mail, VERSION, Vitals, decode, encode};

/// Every cancelled query resets streams, which must not be taken for an attack.
const MOST_PENDING_RESETS: usize = 100_000;

pub struct Worker {
    storage: Arc<Storage>,
    host: Arc<Host>,
    network: Arc<Network>,
    /// Where queries run.
    compute: Handle,
    jobs: Arc<Jobs>,
    stages: Stages,
    incarnation: u64,
    traffic_bytes: AtomicU64,
}

impl Worker {
    /// Queries will run on the current runtime. Each job names its store, so `options` need none.
    pub async fn open(options: Options, access: Access) -> Result<Arc<Self>> {
        let (storage, network, jobs) = (Storage::open(options).await?, Network::start(access)?, Arc::default());
        Ok(Arc::new(Self {
            host: Arc::new(Host::new(Arc::clone(&storage), Arc::new(Neighbours(Arc::clone(&network))))),
            stages: Stages::new(&storage, &network, &jobs),
            storage,
            network,
            compute: Handle::current(),
            jobs,
            incarnation: RandomState::new().hash_one(std::process::id()),
            traffic_bytes: AtomicU64::default(),
        }))
    }

    pub fn memory_budget(&self) -> usize {
        self.storage.memory_budget()
    }

    /// Answers calls until `stop`. `listen` is called on the network's own threads, to which its sockets must belong.
    pub async fn serve<S>(
        self: Arc<Self>,
        listen: impl FnOnce() -> Result<S> + Send + 'static,
        stop: impl Future,
    ) -> Result<()>
    where
        S: Stream<Item: AsyncRead + AsyncWrite + Connected + Unpin + Send + 'static> + Send + 'static,
    {
        let server = Server::builder()
            .http2_keepalive_interval(Some(PING_INTERVAL))
            .http2_keepalive_timeout(Some(PING_TIMEOUT))
            .http2_max_pending_accept_reset_streams(Some(MOST_PENDING_RESETS))
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW);
        let door = Door(Arc::clone(&self));
        let serving = self.network.threads.spawn(async move {
            let served = server.serve_with_incoming(door, listen()?.map(Ok::<_, Infallible>)).await;
            served.map_err(|error| Error::internal(format!("the worker failed: {error}")))
        });
        let outcome = tokio::select! {
            outcome = serving => outcome.unwrap_or_else(|_| Err(panicked())),
            _ = stop => Ok(()),
        };
        // Connections go first. A stage that is dropped while they stand would look to its reader like one that ended.
        self.network.close().await;
        outcome
    }

    fn vitals(&self) -> Vitals {
        Vitals {
            version: VERSION.to_owned(),
            incarnation: self.incarnation,
            cores: cores(),
            memory_budget: self.storage.memory_budget(),
            memory_cached: self.storage.cached_bytes(),
            memory_reserved: self.storage.runtime().memory_pool.reserved(),
            jobs: self.jobs.count(),
            traffic_bytes: self.traffic_bytes.load(Relaxed),
        }
    }

    /// The results of an action, or `None` if there is no such action.
    fn act(self: Arc<Self>, action: &str, body: Bytes) -> Option<BoxStream<'static, Bytes>> {
        let results = match action {
            protocol::HELLO => {
                self.stages.tidy();
                return Some(stream::iter(serde_json::to_vec(&self.vitals()).map(Bytes::from)).boxed());
            }
            protocol::JOB => self.take_on(body).boxed(),
            protocol::READ => one(async move { self.host.answer(decode(&body)?).await }),
            protocol::REPORT => one(async move { Ok(self.jobs.get(decode(&body)?)?.assignment.report()) }),
            protocol::LETTER => one(async move {
                let Mail { job, loop_number, letter } = decode(&body)?;
                let mailbox = self.jobs.get(job)?.loops.mailbox(loop_number);
                mailbox.receive(letter).await
            }),
            _ => return None,
        };
        let results = AssertUnwindSafe(results).catch_unwind().map(|result| result.unwrap_or_else(|_| Err(panicked())));
        Some(results.map(|result| result.or_else(|error| encode(&Err::<(), _>(error))).unwrap_or_default()).boxed())
    }

    /// The job lasts for as long as this stream does, which never ends by itself.
    fn take_on(self: Arc<Self>, body: Bytes) -> impl Stream<Item = Result<Bytes>> {
        try_stream! {
            let (me, job): (usize, Job) = decode(&body)?;
            let is_lead = me == job.lead;
            let lease = self.jobs.accept(job, me, &self.storage, &self.host, &self.network).await?;
            yield success(Event::Accepted)?;
            if is_lead {
                let ((sender, mut events), mut task) = (mpsc::channel(1), JoinSet::new());
                task.spawn_on(Arc::clone(&self).lead(lease.job(), sender), &self.compute);
                while let Some(event) = events.recv().await {
                    yield event;
                }
                task.join_next().await.and_then(Result::ok).ok_or_else(panicked)??;
                yield success(Event::Done)?;
            }
            std::future::pending::<()>().await;
        }
    }

    async fn lead(self: Arc<Self>, job: Arc<ActiveJob>, events: mpsc::Sender<Bytes>) -> Result<()> {
        let mut batches = self.stages.coordinate(job).await?;
        while let Some(batch) = batches.try_next().await? {
            events.send(success(Event::Rows(Batch(batch)))?).await.ok();
        }
        Ok(())
    }
}

fn success(result: impl Serialize) -> Result<Bytes> {
    encode(&Ok::<_, Error>(result))
}

fn one<T: Serialize>(result: impl Future<Output = Result<T>> + Send + 'static) -> BoxStream<'static, Result<Bytes>> {
    result.map(|result| success(result?)).into_stream().boxed()
}

fn panicked() -> Error {
    Error::internal("a bug in Quiver stopped a worker's part of this request")
}
