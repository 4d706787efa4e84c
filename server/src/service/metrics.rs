//! What `/metrics` shows. No label comes from a user's text.

use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use quiver_engine::Engine;
use quiver_model::Status;

use super::queue::Queue;

pub(super) struct Metrics {
    requests: Family<[(&'static str, &'static str); 1], Counter>,
    seconds: Histogram,
    returned: Counter,
    changed: Counter,
    refusals: Counter,
}

impl Metrics {
    pub fn new() -> Self {
        Self {
            requests: Family::default(),
            // From 250 µs to about 4 minutes.
            seconds: Histogram::new(exponential_buckets(0.00025, 4.0, 11)),
            returned: Counter::default(),
            changed: Counter::default(),
            refusals: Counter::default(),
        }
    }

    /// A result that was never fetched has no meaningful time.
    pub fn count_request(&self, failure: Option<Status>, seconds: Option<f64>) {
        self.requests.get_or_create(&[("status", status_name(failure))]).inc();
        if let Some(seconds) = seconds {
            self.seconds.observe(seconds);
        }
    }

    pub fn count_returned(&self, rows: u64) {
        self.returned.inc_by(rows);
    }

    pub fn count_changed(&self, rows: u64) {
        self.changed.inc_by(rows);
    }

    pub fn count_refusal(&self) {
        self.refusals.inc();
    }

    pub fn text(&self, engine: &Engine, queue: &Queue) -> String {
        let mut registry = Registry::with_prefix("quiver");
        registry.register("requests", "Requests that have ended, by status", self.requests.clone());
        registry.register("request_seconds", "Time from a request's arrival to its last row", self.seconds.clone());
        registry.register("rows_returned", "Rows of results", self.returned.clone());
        registry.register("rows_changed", "Rows written or deleted", self.changed.clone());
        registry.register("authentication_failures", "Calls without valid credentials", self.refusals.clone());
        for (name, help, value) in [
            ("requests_running", "Requests that hold a turn", queue.running()),
            ("requests_queued", "Requests that wait for a turn", queue.waiting()),
            ("memory_budget_bytes", "The budget for caches, indexes and queries", engine.memory_budget()),
            ("memory_reserved_bytes", "Memory that running queries have reserved", engine.memory_reserved()),
        ] {
            registry.register(name, help, ConstGauge::new(i64::try_from(value).unwrap_or(i64::MAX)));
        }
        let mut text = String::new();
        encode(&mut text, &registry).expect("a string takes any text");
        text
    }
}

/// As gRPC spells it.
pub fn status_name(failure: Option<Status>) -> &'static str {
    let Some(status) = failure else { return "OK" };
    match status {
        Status::InvalidArgument => "INVALID_ARGUMENT",
        Status::NotFound => "NOT_FOUND",
        Status::AlreadyExists => "ALREADY_EXISTS",
        Status::FailedPrecondition => "FAILED_PRECONDITION",
        Status::ResourceExhausted => "RESOURCE_EXHAUSTED",
        Status::Aborted => "ABORTED",
        Status::Unavailable => "UNAVAILABLE",
        Status::DeadlineExceeded => "DEADLINE_EXCEEDED",
        Status::Cancelled => "CANCELLED",
        Status::Unauthenticated => "UNAUTHENTICATED",
        Status::PermissionDenied => "PERMISSION_DENIED",
        Status::Internal => "INTERNAL",
    }
}
