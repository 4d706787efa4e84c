//! Parsed requests by their text, and plans by all that a request can vary.
//!
//! The dataverse and the declared functions follow from the text. What a plan took from the catalog is not in its key:
//! the plan is asked before each use whether that still holds, so DDL and writes need not find the plans they affect.

use std::sync::Arc;
use std::time::Duration;

use moka::sync::Cache;
use quiver_model::{Result, Type};
use quiver_planner::{Query, Session, Settings};
use quiver_syntax::Dialect;

use crate::Request;

const REQUEST_BYTES: u64 = 64 << 20;
const PLAN_BYTES: u64 = 64 << 20;
const IDLE_TIME: Duration = Duration::from_hours(1);

/// A plan is larger than its text by the views, graphs and types that it uses, so this many bytes are assumed for them.
const PLAN_BASE_BYTES: usize = 64 << 10;

#[derive(PartialEq, Eq, Hash)]
struct PlanKey {
    request: u64,
    statement: usize,
    settings: Settings,
    parameters: Vec<Type>,
}

#[derive(Clone)]
struct Plan {
    query: Arc<Query>,
    bytes: usize,
}

pub(crate) struct Caches {
    /// One for each dialect, since the same text may mean something else in the other.
    requests: [Cache<Arc<str>, Arc<Request>>; 2],
    plans: Cache<PlanKey, Plan>,
}

impl Caches {
    pub fn new() -> Self {
        let weight = |bytes: usize| u32::try_from(bytes).unwrap_or(u32::MAX);
        let requests = || Cache::builder().weigher(move |_, request: &Arc<Request>| weight(request.weight()));
        let plans = Cache::builder().weigher(move |_, plan: &Plan| weight(plan.bytes));
        Self {
            requests: std::array::from_fn(|_| requests().max_capacity(REQUEST_BYTES).time_to_idle(IDLE_TIME).build()),
            plans: plans.max_capacity(PLAN_BYTES).time_to_idle(IDLE_TIME).build(),
        }
    }

    pub fn request(&self, text: &str, dialect: Dialect) -> Result<Arc<Request>> {
        let requests = &self.requests[dialect as usize];
        if let Some(request) = requests.get(text) {
            return Ok(request);
        }
        let request = Arc::new(Request::parse(text, dialect)?);
        requests.insert(Arc::clone(&request.text), Arc::clone(&request));
        Ok(request)
    }

    /// The plan of a statement's query. `bind` is awaited only if no current one is kept.
    pub async fn plan(
        &self,
        request: &Request,
        statement: usize,
        session: &Session,
        bind: impl Future<Output = Result<Query>>,
    ) -> Result<Arc<Query>> {
        let parameters = session.parameters.iter().map(|(_, value)| Type::of(value)).collect();
        let key = PlanKey { request: request.id, statement, settings: session.settings.clone(), parameters };
        if let Some(plan) = self.plans.get(&key)
            && plan.query.is_current(session).await
        {
            return Ok(plan.query);
        }
        let query = Arc::new(bind.await?);
        let bytes = PLAN_BASE_BYTES + request.weight() / request.statements.len();
        self.plans.insert(key, Plan { query: Arc::clone(&query), bytes });
        Ok(query)
    }
}
