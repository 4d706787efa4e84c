//! The engine as a server offers it: to known users, in turn, and on the record.
//!
//! Flight and HTTP are two doors to one [`Service`]. It knows neither protocol.

mod metrics;
mod queries;
mod queue;

use std::sync::Arc;

use quiver_cluster::Pool;
use quiver_engine::{Engine, Inputs, Reply, Request};
use quiver_model::Result;

use self::metrics::Metrics;
pub use self::metrics::status_name;
use self::queries::Queries;
pub use self::queries::{Job, QueryId, QueryReport, Work};
pub use self::queue::Limits;
use crate::access::{Sessions, User};

#[derive(Clone)]
pub struct Service {
    engine: Engine,
    /// Without it, everyone is let in.
    sessions: Option<Arc<Sessions>>,
    queries: Arc<Queries>,
    pool: Option<Arc<Pool>>,
}

impl From<Engine> for Service {
    fn from(engine: Engine) -> Self {
        Self::new(engine, None, Limits::default())
    }
}

impl Service {
    pub fn new(engine: Engine, sessions: Option<Arc<Sessions>>, limits: Limits) -> Self {
        Self { engine, sessions, queries: Arc::new(Queries::new(limits, Metrics::new())), pool: None }
    }

    /// Queries then run on the workers of `pool`.
    pub fn with_pool(self, pool: Arc<Pool>) -> Self {
        Self { engine: self.engine.with_workers(Arc::clone(&pool) as _), pool: Some(pool), ..self }
    }

    /// For parsing and for listing the catalog. To run a request, use [`Self::execute`].
    pub fn engine(&self) -> &Engine {
        &self.engine
    }

    pub fn has_users(&self) -> bool {
        self.sessions.is_some()
    }

    /// The user behind an `authorization` header, which holds a password (Basic) or a token (Bearer).
    pub async fn authenticate(&self, header: Option<&[u8]>) -> Result<User> {
        let Some(sessions) = &self.sessions else { return Ok(User::anonymous()) };
        sessions.authenticate(header).await.inspect_err(|_| self.queries.metrics.count_refusal())
    }

    /// A token that stands for the same user as `header`, until it expires.
    pub async fn token(&self, header: Option<&[u8]>) -> Result<String> {
        match &self.sessions {
            Some(sessions) => sessions.token(header).await,
            // Drivers that were given a user name fail unless they get a token back.
            None => Ok("anonymous".to_owned()),
        }
    }

    /// Runs `request` if the user's role allows it, once it is its turn. It can be listed and cancelled until its result
    /// has been read or dropped.
    pub async fn execute(&self, user: &User, request: &Arc<Request>, inputs: Inputs) -> Result<Reply> {
        self.job(user, Work::Request(Arc::clone(request))).run(self.engine.execute(request, inputs)).await
    }

    /// For work that [`Self::execute`] does not cover. It is subject to the same role and queue.
    pub fn job(&self, user: &User, work: Work) -> Job {
        self.queries.add(user, work)
    }

    /// Runs `work` in its turn. For what only looks at definitions and types, though it may read files to find them.
    pub async fn in_turn<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let _turn = self.queries.queue.turn().await?;
        work.await
    }

    /// Those that `user` may see, oldest first.
    pub fn queries(&self, user: &User) -> Vec<QueryReport> {
        self.queries.report(user)
    }

    pub fn cancel(&self, user: &User, id: QueryId) -> Result<()> {
        self.queries.cancel(user, id)
    }

    /// In the OpenMetrics text format.
    pub fn metrics(&self) -> String {
        let workers = self.pool.as_ref().map(|pool| pool.reports()).unwrap_or_default();
        self.queries.metrics.text(&self.engine, &self.queries.queue, &workers)
    }
}
