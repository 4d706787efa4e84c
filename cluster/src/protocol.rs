//! The calls that a worker answers. Each is an Arrow Flight action, whose body and results are MessagePack.
//!
//! Only processes of one version talk to each other. `hello` is JSON, so that any two can learn that they differ.

use bytes::Bytes;
use quiver_exec::Letter;
use quiver_model::wire::Batch;
use quiver_model::{Error, Result, Status};
use quiver_storage::Fingerprint;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The number after the `+` goes up whenever a plan or a message changes its form.
pub const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), "+2");

pub const VERSION_HEADER: &str = "quiver-version";
/// In hexadecimal, since a secret may be any text.
pub const SECRET_HEADER: &str = "quiver-cluster-secret";

/// Gives [`Vitals`].
pub const HELLO: &str = "hello";
/// Takes the worker's number in the team and a job, and gives [`Event`]s until the caller hangs up.
pub const JOB: &str = "job";
pub const REPORT: &str = "report";
pub const READ: &str = "read";
pub const LETTER: &str = "letter";

/// What a worker says of itself.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Vitals {
    pub version: String,
    /// New each time that it starts.
    pub incarnation: u64,
    pub cores: usize,
    pub memory_budget: usize,
    pub memory_cached: usize,
    pub memory_reserved: usize,
    pub jobs: usize,
    /// Of all the calls that it has answered, in both directions, but for `hello`.
    pub traffic_bytes: u64,
}

#[derive(Serialize, Deserialize)]
pub enum Event {
    Accepted,
    Rows(Batch),
    /// Without it, a result is not whole.
    Done,
}

#[derive(Serialize, Deserialize)]
pub struct Mail {
    pub job: Fingerprint,
    pub loop_number: u32,
    pub letter: Letter,
}

pub fn encode(message: &impl Serialize) -> Result<Bytes> {
    rmp_serde::to_vec_named(message)
        .map(Bytes::from)
        .map_err(|error| Error::internal(format!("cannot send a message: {error}")))
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    /// Enough for the deepest query, and well within a thread's stack.
    const MOST_DEPTH: usize = 8000;
    let mut reader = rmp_serde::Deserializer::from_read_ref(bytes);
    reader.set_max_depth(MOST_DEPTH);
    T::deserialize(&mut reader).map_err(|error| Error::invalid(format!("a cluster message is malformed: {error}")))
}

pub fn other_version(worker: &str, caller: &str) -> String {
    format!("it runs Quiver version {worker}, not {caller}; all processes of a cluster must have one version")
}

pub fn unavailable(message: impl Into<String>) -> Error {
    Error::new(Status::Unavailable, message)
}
