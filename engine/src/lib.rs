//! Quiver as a library: an [`Engine`] takes the text of a request, and gives its result as Arrow batches.
//!
//! This crate owns all that surrounds a query: the statements of a request and their settings and parameters, the plan
//! cache, definitions and writes. Queries themselves go to the planner, and rows to storage. It does not know gRPC.
//!
//! ```ignore
//! let engine = Engine::open(Config::default()).await?;
//! let request = engine.parse("FROM 'orders.parquet' o WHERE o.total > $least SELECT o.id")?;
//! let inputs = Inputs { parameters: vec![("least".into(), 100.into())], ..Inputs::default() };
//! let rows = engine.execute(&request, inputs).await?.rows;
//! ```

mod bulk;
mod cache;
mod ddl;
mod deadline;
mod describe;
mod files;
mod information;
pub mod listing;
mod names;
mod options;
mod reply;
mod request;
mod retry;
mod run;
mod secrets;
mod write;

use std::sync::Arc;

use quiver_model::{Result, Value};
use quiver_planner::Settings;
use quiver_planner::cluster::{Cluster, Workers};
use quiver_storage::Storage;
use quiver_syntax::Dialect;

pub use bulk::{Existing, Ingest, ParameterRows};
pub use describe::Description;
pub use options::{SETTINGS, check_setting};
pub use quiver_planner::CATALOG_NAME;
pub use quiver_storage::Options as Config;
pub use quiver_storage::Resident;
pub use quiver_storage::catalog::DEFAULT_DATAVERSE;
pub use reply::{Reply, Rows};
pub use request::Request;

use crate::cache::Caches;
use crate::run::Run;

pub use quiver_storage::Format as FileFormat;

/// The stack that each thread of the runtime needs, as plans and values are walked recursively.
pub const STACK_BYTES: usize = 64 << 20;

/// A store with its catalog and caches. Clones share them. Runs on a tokio runtime with stacks of [`STACK_BYTES`].
#[derive(Clone)]
pub struct Engine {
    storage: Arc<Storage>,
    caches: Arc<Caches>,
    cluster: Option<Arc<Cluster>>,
}

/// What comes with a request besides its text.
#[derive(Debug, Clone, Default)]
pub struct Inputs {
    /// As if `SET` before the first statement.
    pub settings: Vec<(String, String)>,
    /// Matched by name, with or without `$`. Values whose names are empty, or 0, 1, …, are matched by position.
    pub parameters: Vec<(String, Value)>,
}

impl Engine {
    pub async fn open(config: Config) -> Result<Self> {
        Ok(Self { storage: Storage::open(config).await?, caches: Arc::new(Caches::new()), cluster: None })
    }

    /// From now on, queries that read a table run on `workers`. They must be able to reach the store and the files.
    #[must_use]
    pub fn with_workers(self, workers: Arc<dyn Workers>) -> Self {
        Self { cluster: Some(Arc::new(Cluster::new(workers))), ..self }
    }

    /// The memory that cached columns and indexes take.
    pub fn memory_cached(&self) -> usize {
        self.storage.cached_bytes()
    }

    pub fn memory_budget(&self) -> usize {
        self.storage.memory_budget()
    }

    /// The bytes that running queries have reserved.
    pub fn memory_reserved(&self) -> usize {
        self.storage.runtime().memory_pool.reserved()
    }

    /// A text that was seen lately is not parsed again, and keeps its plans.
    pub fn parse(&self, text: &str) -> Result<Arc<Request>> {
        self.parse_with(text, &[])
    }

    /// As [`Self::parse`], in the dialect of `settings`. The request keeps that dialect wherever it is run.
    pub fn parse_with(&self, text: &str, settings: &[(String, String)]) -> Result<Arc<Request>> {
        let mut chosen = Settings::default();
        for (name, value) in settings.iter().filter(|(name, _)| name == Dialect::SETTING) {
            chosen.set(name, value)?;
        }
        self.caches.request(text, chosen.dialect)
    }

    /// The files that a file location stands for, in order, each as a whole path or URL.
    pub async fn list_files(&self, location: &str) -> Result<Vec<String>> {
        self.storage.list_files(location).await
    }

    /// Carries out the statements in order, stopping at the first that fails.
    ///
    /// A final query is only bound: it runs as its batches are read. Dropping the future abandons the current statement,
    /// unless that has begun to commit.
    pub async fn execute(&self, request: &Arc<Request>, inputs: Inputs) -> Result<Reply> {
        let parameters = request.bind(&inputs.parameters).map_err(|error| request.locate(error))?;
        Run::start(self, request, &inputs.settings, parameters).await?.execute().await
    }

    /// What [`Self::execute`] is expected to take and to give, found without changing anything.
    pub async fn describe(&self, request: &Arc<Request>, settings: &[(String, String)]) -> Result<Description> {
        Run::start(self, request, settings, request.bind_nulls()).await?.describe().await
    }
}
