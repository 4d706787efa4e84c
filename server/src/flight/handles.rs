//! What the server remembers between calls: prepared statements, and results that await their `DoGet`.
//!
//! Clients often vanish without closing either, so both expire and both are bounded. Each user has their own, so that
//! none can reach another's or crowd them out.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use parking_lot::{Mutex, RwLock};
use quiver_engine::{Request, Rows};
use quiver_model::{Error, Result};

use super::parameters;
use crate::access::User;
use crate::service::QueryId;
use crate::values::Row;

/// For one user's prepared statements, and again for their results.
const MAX_BYTES: usize = 256 << 20;
const MAX_RESULTS: usize = 10_000;
/// Long, because drivers do not prepare again by themselves.
const PREPARED_IDLE_TIME: Duration = Duration::from_hours(24);
const RESULT_LIFETIME: Duration = Duration::from_mins(5);
/// Never occurs in UTF-8, so a ticket cannot be taken for the text of a request.
const TICKET_MARK: u8 = 0xFF;

/// Random, so that one client cannot guess another's.
type Handle = [u8; 16];

/// A request with the values of its parameters.
#[derive(Clone)]
pub(super) struct Bound {
    pub request: Arc<Request>,
    pub parameters: Row,
}

impl Bound {
    pub fn weight(&self) -> usize {
        self.request.weight() + parameters::weight(&self.parameters)
    }
}

struct Waiting {
    rows: Mutex<Option<Rows>>,
    bytes: usize,
}

#[derive(Default)]
pub(super) struct HandlesByUser(RwLock<HashMap<Arc<str>, Arc<Handles>>>);

impl HandlesByUser {
    pub fn of(&self, user: &User) -> Arc<Handles> {
        if let Some(handles) = self.0.read().get(&user.name) {
            return Arc::clone(handles);
        }
        Arc::clone(self.0.write().entry(Arc::clone(&user.name)).or_insert_with(|| Arc::new(Handles::new())))
    }

    /// A cache drops what has expired only while it is being used, and a user may never come back.
    pub fn drop_expired(&self) {
        let all: Vec<_> = self.0.read().values().cloned().collect();
        for handles in all {
            handles.prepared.run_pending_tasks();
            handles.results.run_pending_tasks();
        }
    }
}

pub(super) struct Handles {
    prepared: Cache<Handle, Arc<Bound>>,
    results: Cache<Handle, Arc<Waiting>>,
}

impl Handles {
    fn new() -> Self {
        // Whatever could be sent must be kept until it has run.
        let weight = |bytes: usize| bytes.min(MAX_BYTES / 2) as u32;
        let prepared = Cache::builder().weigher(move |_, bound: &Arc<Bound>| weight(bound.weight()));
        let results =
            Cache::builder().weigher(move |_, it: &Arc<Waiting>| weight(it.bytes.max(MAX_BYTES / MAX_RESULTS)));
        let (prepared, results) = (prepared.time_to_idle(PREPARED_IDLE_TIME), results.time_to_live(RESULT_LIFETIME));
        // The default policy would turn a newcomer away from a full cache.
        Self {
            prepared: prepared.max_capacity(MAX_BYTES as u64).eviction_policy(EvictionPolicy::lru()).build(),
            results: results.max_capacity(MAX_BYTES as u64).eviction_policy(EvictionPolicy::lru()).build(),
        }
    }

    pub fn prepare(&self, request: Arc<Request>) -> Bytes {
        let handle: Handle = rand::random();
        self.prepared.insert(handle, Arc::new(Bound { request, parameters: Row::new() }));
        Bytes::copy_from_slice(&handle)
    }

    /// With the values that were last bound.
    pub fn prepared(&self, handle: &[u8]) -> Result<Arc<Bound>> {
        let prepared = self.prepared.get(&decode(handle));
        prepared.ok_or_else(|| Error::not_found("the prepared statement is closed or has expired; prepare it again"))
    }

    pub fn bind(&self, handle: &[u8], parameters: Row) -> Result<()> {
        let request = Arc::clone(&self.prepared(handle)?.request);
        self.prepared.insert(decode(handle), Arc::new(Bound { request, parameters }));
        Ok(())
    }

    pub fn close(&self, handle: &[u8]) {
        self.prepared.invalidate(&decode(handle));
    }

    /// `rows` hold about this many `bytes` until they are read. The ticket is a mark, the query's id or 0, and a handle.
    pub fn keep_result(&self, query: Option<QueryId>, rows: Rows, bytes: usize) -> Bytes {
        let handle: Handle = rand::random();
        self.results.insert(handle, Arc::new(Waiting { rows: Mutex::new(Some(rows)), bytes }));
        [&[TICKET_MARK][..], &query.unwrap_or(0).to_le_bytes(), &handle].concat().into()
    }

    pub fn take_result(&self, ticket: &[u8]) -> Result<Rows> {
        let handle: Handle = ticket.last_chunk().copied().unwrap_or_default();
        let rows = self.results.remove(&handle).and_then(|waiting| waiting.rows.lock().take());
        rows.ok_or_else(|| Error::not_found("the result has been fetched or has expired; run the statement again"))
    }
}

pub(super) fn is_ticket(bytes: &[u8]) -> bool {
    bytes.first() == Some(&TICKET_MARK)
}

pub(super) fn query_of(ticket: &[u8]) -> Option<QueryId> {
    Some(QueryId::from_le_bytes(*ticket.strip_prefix(&[TICKET_MARK])?.first_chunk()?)).filter(|id| *id > 0)
}

/// Bytes of the wrong length read as a handle that is never found.
fn decode(bytes: &[u8]) -> Handle {
    bytes.try_into().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::access::Role;

    #[test]
    fn a_user_who_keeps_too_much_loses_only_their_own_oldest_results() {
        let all = HandlesByUser::default();
        let [greedy, modest] = ["greedy", "modest"].map(|name| all.of(&User { name: name.into(), role: Role::Admin }));
        let small = modest.keep_result(None, Rows::none(), 0);
        let large = [(); 3].map(|()| greedy.keep_result(None, Rows::none(), MAX_BYTES));
        all.drop_expired();
        assert_eq!(large.map(|ticket| greedy.take_result(&ticket).is_ok()), [false, true, true]);
        assert!(greedy.take_result(&small).is_err());
        assert!(modest.take_result(&small).is_ok());
    }
}
