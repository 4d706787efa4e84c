//! What the server remembers between calls: prepared statements, and results that await their `DoGet`.
//!
//! Clients often vanish without closing either, so both expire and both are bounded.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use parking_lot::Mutex;
use quiver_engine::{Request, Rows};
use quiver_model::{Error, Result};

use super::parameters;
use crate::access::User;
use crate::service::QueryId;
use crate::values::Row;

/// Long, because drivers do not prepare again by themselves.
const PREPARED_IDLE_TIME: Duration = Duration::from_hours(24);
const PREPARED_BYTES: u64 = 256 << 20;
const RESULT_LIFETIME: Duration = Duration::from_mins(5);
const MAX_RESULTS: u64 = 10_000;
/// Never occurs in UTF-8, so a ticket cannot be taken for the text of a request.
const TICKET_MARK: u8 = 0xFF;

/// Random, so that one client cannot guess another's.
type Handle = [u8; 16];
/// With its user's name in it, so that no other user can reach the entry.
type Key = (Arc<str>, Handle);

pub(super) struct Prepared {
    pub request: Arc<Request>,
    /// The values that were last bound.
    pub parameters: Row,
}

pub(super) struct Handles {
    prepared: Cache<Key, Arc<Prepared>>,
    results: Cache<Key, Arc<Mutex<Option<Rows>>>>,
}

impl Handles {
    pub fn new() -> Self {
        let weigh = |_: &Key, prepared: &Arc<Prepared>| {
            let bytes = prepared.request.weight() + parameters::weight(&prepared.parameters);
            // Whatever could be sent must be kept until it has run.
            bytes.min(PREPARED_BYTES as usize / 2) as u32
        };
        let prepared = Cache::builder().time_to_idle(PREPARED_IDLE_TIME).max_capacity(PREPARED_BYTES).weigher(weigh);
        let results = Cache::builder().time_to_live(RESULT_LIFETIME).max_capacity(MAX_RESULTS);
        // The default policy would turn a newcomer away from a full cache.
        Self {
            prepared: prepared.eviction_policy(EvictionPolicy::lru()).build(),
            results: results.eviction_policy(EvictionPolicy::lru()).build(),
        }
    }

    pub fn prepare(&self, user: &User, request: Arc<Request>) -> Bytes {
        let handle: Handle = rand::random();
        self.prepared.insert(key(user, handle), Arc::new(Prepared { request, parameters: Row::new() }));
        Bytes::copy_from_slice(&handle)
    }

    pub fn prepared(&self, user: &User, handle: &[u8]) -> Result<Arc<Prepared>> {
        let prepared = self.prepared.get(&key(user, decode(handle)));
        prepared.ok_or_else(|| Error::not_found("the prepared statement is closed or has expired; prepare it again"))
    }

    pub fn bind(&self, user: &User, handle: &[u8], parameters: Row) -> Result<()> {
        let request = Arc::clone(&self.prepared(user, handle)?.request);
        self.prepared.insert(key(user, decode(handle)), Arc::new(Prepared { request, parameters }));
        Ok(())
    }

    pub fn close(&self, user: &User, handle: &[u8]) {
        self.prepared.invalidate(&key(user, decode(handle)));
    }

    /// The ticket is a mark, the id of the query or 0, and a handle.
    pub fn keep_result(&self, user: &User, query: Option<QueryId>, rows: Rows) -> Bytes {
        let handle: Handle = rand::random();
        self.results.insert(key(user, handle), Arc::new(Mutex::new(Some(rows))));
        [&[TICKET_MARK][..], &query.unwrap_or(0).to_le_bytes(), &handle].concat().into()
    }

    pub fn take_result(&self, user: &User, ticket: &[u8]) -> Result<Rows> {
        let handle = ticket.last_chunk().copied().unwrap_or_default();
        let rows = self.results.remove(&key(user, handle)).and_then(|rows| rows.lock().take());
        rows.ok_or_else(|| Error::not_found("the result has been fetched or has expired; run the statement again"))
    }
}

pub(super) fn is_ticket(bytes: &[u8]) -> bool {
    bytes.first() == Some(&TICKET_MARK)
}

pub(super) fn query_of(ticket: &[u8]) -> Option<QueryId> {
    Some(QueryId::from_le_bytes(*ticket.strip_prefix(&[TICKET_MARK])?.first_chunk()?)).filter(|id| *id > 0)
}

fn key(user: &User, handle: Handle) -> Key {
    (Arc::clone(&user.name), handle)
}

/// Bytes of the wrong length read as a handle that is never found.
fn decode(bytes: &[u8]) -> Handle {
    bytes.try_into().unwrap_or_default()
}
