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
use crate::values::Row;

/// Long, because drivers do not prepare again by themselves.
const PREPARED_IDLE_TIME: Duration = Duration::from_hours(24);
const PREPARED_BYTES: u64 = 256 << 20;
const RESULT_LIFETIME: Duration = Duration::from_mins(5);
const MAX_RESULTS: u64 = 10_000;

/// Random, so that one client cannot guess another's.
type Handle = u128;

pub(super) struct Prepared {
    pub request: Arc<Request>,
    /// The values that were last bound.
    pub parameters: Row,
}

pub(super) struct Handles {
    prepared: Cache<Handle, Arc<Prepared>>,
    results: Cache<Handle, Arc<Mutex<Option<Rows>>>>,
}

impl Handles {
    pub fn new() -> Self {
        let weigh = |_: &Handle, prepared: &Arc<Prepared>| {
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

    pub fn prepare(&self, request: Arc<Request>) -> Bytes {
        let handle = rand::random();
        self.prepared.insert(handle, Arc::new(Prepared { request, parameters: Row::new() }));
        encode(handle)
    }

    pub fn prepared(&self, handle: &[u8]) -> Result<Arc<Prepared>> {
        let prepared = self.prepared.get(&decode(handle));
        prepared.ok_or_else(|| Error::not_found("the prepared statement is closed or has expired; prepare it again"))
    }

    pub fn bind(&self, handle: &[u8], parameters: Row) -> Result<()> {
        let request = Arc::clone(&self.prepared(handle)?.request);
        self.prepared.insert(decode(handle), Arc::new(Prepared { request, parameters }));
        Ok(())
    }

    pub fn close(&self, handle: &[u8]) {
        self.prepared.invalidate(&decode(handle));
    }

    pub fn keep_result(&self, rows: Rows) -> Bytes {
        let ticket = rand::random();
        self.results.insert(ticket, Arc::new(Mutex::new(Some(rows))));
        encode(ticket)
    }

    pub fn take_result(&self, ticket: &[u8]) -> Result<Rows> {
        let rows = self.results.remove(&decode(ticket)).and_then(|rows| rows.lock().take());
        rows.ok_or_else(|| Error::not_found("the result has been fetched or has expired; run the statement again"))
    }
}

fn encode(handle: Handle) -> Bytes {
    Bytes::copy_from_slice(&handle.to_le_bytes())
}

/// Bytes of the wrong length read as a handle that is never found.
fn decode(bytes: &[u8]) -> Handle {
    Handle::from_le_bytes(bytes.try_into().unwrap_or_default())
}
