//! What `/metrics` shows. No label comes from a user's text.

use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use quiver_cluster::{Vitals, WorkerReport};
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

    pub fn text(&self, engine: &Engine, queue: &Queue, workers: &[WorkerReport]) -> String {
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
            ("memory_cached_bytes", "Memory that cached columns and indexes take", engine.memory_cached()),
            ("memory_reserved_bytes", "Memory that running queries have reserved", engine.memory_reserved()),
        ] {
            registry.register(name, help, ConstGauge::new(i64::try_from(value).unwrap_or(i64::MAX)));
        }
        if !workers.is_empty() {
            register_workers(registry.sub_registry_with_prefix("worker"), workers);
        }
        let mut text = String::new();
        encode(&mut text, &registry).expect("a string takes any text");
        text
    }
}

fn register_workers(registry: &mut Registry, workers: &[WorkerReport]) {
    let label = |worker: &WorkerReport| [("worker", worker.url.clone())];
    let mut gauge = |name, help, read: fn(&Vitals) -> usize| {
        let family = Family::<_, Gauge>::default();
        for worker in workers {
            family
                .get_or_create(&label(worker))
                .set(worker.vitals.as_ref().map_or(0, read).try_into().unwrap_or(i64::MAX));
        }
        registry.register(name, help, family);
    };
    gauge("up", "Whether a worker answers", |_| 1);
    gauge("jobs", "Parts of queries that a worker has taken on", |it| it.jobs);
    gauge("memory_budget_bytes", "A worker's budget", |it| it.memory_budget);
    gauge("memory_cached_bytes", "Memory that a worker's columns and indexes take", |it| it.memory_cached);
    gauge("memory_reserved_bytes", "Memory that queries have reserved on a worker", |it| it.memory_reserved);
    let traffic = Family::<_, Counter>::default();
    for (worker, vitals) in workers.iter().filter_map(|worker| Some((worker, worker.vitals.as_ref().ok()?))) {
        traffic.get_or_create(&label(worker)).inc_by(vitals.traffic_bytes);
    }
    registry.register("traffic_bytes", "Bytes of the calls that a worker has answered, both ways", traffic);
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
