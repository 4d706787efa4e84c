//! The requests under way: each waits its turn, can be listed and cancelled, and is counted when it ends.
//!
//! A request takes a turn twice, to be carried out and to have its result read. In between it holds none, since many
//! results are never fetched.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::{Context, Poll};
use std::time::Instant;

use arrow::array::RecordBatch;
use async_stream::try_stream;
use futures::stream::BoxStream;
use futures::task::AtomicWaker;
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use quiver_engine::{Reply, Request, Rows};
use quiver_model::{Error, Result, Status};
use serde::Serialize;

use super::metrics::{Metrics, status_name};
use super::queue::{Limits, Queue, Turn};
use crate::access::User;

/// Of a request's text in a list or in the log.
const MOST_SHOWN_BYTES: usize = 4096;

pub type QueryId = u64;
type Batches = BoxStream<'static, Result<RecordBatch>>;

pub enum Work {
    Request(Arc<Request>),
    /// A bulk ingest into the dataset of this name.
    Ingest(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum State {
    Queued,
    Running,
    /// Its result has not been asked for.
    Unfetched,
}

#[derive(Serialize)]
pub struct QueryReport {
    id: QueryId,
    user: Arc<str>,
    state: State,
    seconds: f64,
    /// Of its result, so far.
    rows: u64,
    text: String,
}

pub(super) struct Queries {
    pub queue: Queue,
    pub metrics: Metrics,
    open: Mutex<BTreeMap<QueryId, Arc<Query>>>,
    next_id: AtomicU64,
}

struct Query {
    id: QueryId,
    user: User,
    work: Work,
    started: Instant,
    state: Mutex<State>,
    rows: AtomicU64,
    is_cancelled: AtomicBool,
    waker: AtomicWaker,
    /// Kept here, so that cancelling frees its memory and its turn even if the client has stopped reading.
    result: Mutex<Option<Batches>>,
}

/// A request's place on the list, which it leaves when this is dropped.
pub struct Job {
    query: Arc<Query>,
    queries: Arc<Queries>,
    /// `None` for success.
    failure: Option<Status>,
}

impl Queries {
    pub fn new(limits: Limits, metrics: Metrics) -> Self {
        Self { queue: Queue::new(limits), metrics, open: Mutex::default(), next_id: AtomicU64::new(1) }
    }

    pub fn add(self: &Arc<Self>, user: &User, work: Work) -> Job {
        let query = Arc::new(Query {
            id: self.next_id.fetch_add(1, Relaxed),
            user: user.clone(),
            work,
            started: Instant::now(),
            state: Mutex::new(State::Queued),
            rows: AtomicU64::new(0),
            is_cancelled: AtomicBool::new(false),
            waker: AtomicWaker::new(),
            result: Mutex::default(),
        });
        self.open.lock().insert(query.id, Arc::clone(&query));
        Job { query, queries: Arc::clone(self), failure: Some(Status::Cancelled) }
    }

    pub fn report(&self, user: &User) -> Vec<QueryReport> {
        let seen: Vec<_> = self.open.lock().values().filter(|query| user.oversees(&query.user)).cloned().collect();
        let reports = seen.iter().map(|query| (query, *query.state.lock()));
        reports
            .filter(|(query, state)| *state != State::Unfetched && !query.is_cancelled.load(Relaxed))
            .map(|(query, state)| QueryReport {
                id: query.id,
                user: Arc::clone(&query.user.name),
                state,
                seconds: query.started.elapsed().as_millis() as f64 / 1000.0,
                rows: query.rows.load(Relaxed),
                text: query.text(),
            })
            .collect()
    }

    /// Another user's query is not told apart from one that has ended.
    pub fn cancel(&self, user: &User, id: QueryId) -> Result<()> {
        let query = self.open.lock().get(&id).filter(|query| user.oversees(&query.user)).cloned();
        let query = query.ok_or_else(|| Error::not_found(format!("there is no query {id}; it may have ended")))?;
        tracing::info!(id, user = &*query.user.name, by = &*user.name, "a query was cancelled");
        query.is_cancelled.store(true, SeqCst);
        // If it is being polled, the poller drops it.
        drop(query.result.try_lock().and_then(|mut result| result.take()));
        query.waker.wake();
        Ok(())
    }

    async fn turn(&self, query: &Query) -> Result<Turn> {
        *query.state.lock() = State::Queued;
        let turn = self.queue.turn().await?;
        *query.state.lock() = State::Running;
        Ok(turn)
    }
}

impl Query {
    fn text(&self) -> String {
        let mut text = match &self.work {
            Work::Request(request) => request.masked_text(),
            Work::Ingest(dataset) => format!("-- bulk ingest into {dataset}"),
        };
        if text.len() > MOST_SHOWN_BYTES {
            text.replace_range(text.floor_char_boundary(MOST_SHOWN_BYTES).., " ...");
        }
        text
    }

    fn check(&self) -> Result<()> {
        if self.is_cancelled.load(SeqCst) {
            return Err(Error::new(Status::Cancelled, format!("query {} was cancelled", self.id)));
        }
        Ok(())
    }

    fn poll_result(&self, context: &mut Context<'_>) -> Poll<Result<Option<RecordBatch>>> {
        self.waker.register(context.waker());
        let next = self.result.lock().as_mut().map_or(Poll::Ready(None), |result| result.poll_next_unpin(context));
        self.check()?;
        next.map(Option::transpose)
    }
}

impl Job {
    pub fn id(&self) -> QueryId {
        self.query.id
    }

    /// `work` is not polled unless the user may do it, and not before its turn.
    pub async fn run(mut self, work: impl Future<Output = Result<Reply>>) -> Result<Reply> {
        let reply = self.carry_out(work).await;
        let Reply { rows, changed } = reply.inspect_err(|error| self.failure = Some(error.status))?;
        self.queries.metrics.count_changed(changed);
        let Some(Rows { schema, batches }) = rows else {
            self.failure = None;
            return Ok(Reply { rows: None, changed });
        };
        Ok(Reply { rows: Some(Rows { schema, batches: self.follow(batches) }), changed })
    }

    async fn carry_out(&self, work: impl Future<Output = Result<Reply>>) -> Result<Reply> {
        let query = &self.query;
        match &query.work {
            Work::Request(request) => query.user.may_run(request)?,
            Work::Ingest(_) => query.user.may_write()?,
        }
        let mut in_turn = pin!(async {
            let _turn = self.queries.turn(query).await?;
            work.await
        });
        poll_fn(|context| {
            query.waker.register(context.waker());
            query.check()?;
            in_turn.as_mut().poll(context)
        })
        .await
    }

    fn follow(mut self, mut batches: Batches) -> Batches {
        let (queries, query) = (Arc::clone(&self.queries), Arc::clone(&self.query));
        let in_turn = try_stream! {
            let _turn = queries.turn(&query).await?;
            while let Some(batch) = batches.try_next().await? {
                query.rows.fetch_add(batch.num_rows() as u64, Relaxed);
                queries.metrics.count_returned(batch.num_rows() as u64);
                yield batch;
            }
        };
        *self.query.result.lock() = Some(in_turn.boxed());
        *self.query.state.lock() = State::Unfetched;
        let followed = try_stream! {
            loop {
                let next = poll_fn(|context| self.query.poll_result(context)).await;
                let Some(batch) = next.inspect_err(|error| self.end(Some(error.status)))? else { break };
                yield batch;
            }
            self.end(None);
        };
        followed.boxed()
    }

    fn end(&mut self, failure: Option<Status>) {
        self.failure = failure;
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        let query = &self.query;
        self.queries.open.lock().remove(&query.id);
        // The result refers back to the query.
        let result = query.result.lock().take();
        drop(result);
        let seconds = Some(query.started.elapsed().as_secs_f64()).filter(|_| *query.state.lock() != State::Unfetched);
        self.queries.metrics.count_request(self.failure, seconds);
        tracing::debug!(
            id = query.id,
            user = &*query.user.name,
            status = status_name(self.failure),
            seconds,
            rows = query.rows.load(Relaxed),
            text = query.text(),
            "a request has ended"
        );
    }
}
