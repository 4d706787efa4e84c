//! The network of a cluster: a server's [`Pool`] of workers, and each [`Worker`].
//!
//! ```text
//! server ── job ──▶ every worker     The call stays open as the job's lease. Its end stops and frees the worker.
//! server ◀─ rows ── the lead         On the same call. The lead coordinates the stages, by datafusion-distributed.
//! worker ◀─ read ─▶ worker           A batch of values, matches or lists from their owner.
//! worker ◀ letter ▶ worker           The back edge of a partitioned loop, and its waves.
//! ```
//!
//! What a job means is the planner's business. Workers keep only caches, so losing one loses no data.

mod network;
mod pool;
mod protocol;
mod worker;

pub use network::Access;
pub use pool::{Pool, WorkerReport};
pub use protocol::Vitals;
pub use worker::Worker;
