//! The options that several commands have.

use std::path::PathBuf;

use bytesize::ByteSize;
use clap::builder::NonEmptyStringValueParser;
use quiver_cluster::Access;
use quiver_engine::{Config, Engine};
use quiver_model::{Error, Result};

#[derive(clap::Args)]
pub struct EngineOptions {
    /// The whole budget for caches, indexes and running queries, such as 512MiB [default: 60% of the machine]
    #[arg(long, env = "QUIVER_MEMORY", value_name = "SIZE", value_parser = size)]
    memory: Option<u64>,
    /// Where to put what does not fit in memory [default: a temporary folder]
    #[arg(long, env = "QUIVER_SPILL_DIR", value_name = "DIR")]
    spill_dir: Option<PathBuf>,
    /// The most that may be spilled
    #[arg(long, env = "QUIVER_SPILL_LIMIT", value_name = "SIZE", value_parser = size)]
    spill_limit: Option<u64>,
}

impl EngineOptions {
    /// With no `store`, the catalog and managed datasets are in memory.
    pub async fn open(self, store: Option<String>) -> Result<Engine> {
        Engine::open(self.config(store)).await.inspect(|engine| crate::allocator::keep_within(engine.memory_budget()))
    }

    pub fn config(self, store: Option<String>) -> Config {
        let memory = self.memory.map(|bytes| usize::try_from(bytes).unwrap_or(usize::MAX));
        Config { store, memory, spill_dir: self.spill_dir, spill_limit: self.spill_limit, ..Config::default() }
    }
}

#[derive(clap::Args)]
pub struct ClusterOptions {
    /// What the server and the workers of one cluster know each other by
    #[arg(long, env = "QUIVER_CLUSTER_SECRET", value_name = "TEXT", hide_env_values = true)]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    cluster_secret: Option<String>,
    /// Trust these PEM certificates for grpc+tls:// workers, in place of the system's
    #[arg(long, env = "QUIVER_CLUSTER_CA", value_name = "FILE")]
    cluster_ca: Option<PathBuf>,
}

impl ClusterOptions {
    pub fn access(self) -> Result<Access> {
        let read = |path: PathBuf| {
            std::fs::read(&path)
                .map_err(|error| Error::precondition(format!("cannot read {}: {error}", path.display())))
        };
        Ok(Access { secret: self.cluster_secret, authorities: self.cluster_ca.map(read).transpose()? })
    }
}

fn size(text: &str) -> Result<u64, &'static str> {
    text.parse::<ByteSize>().map(|size| size.as_u64()).map_err(|_| "expected a size such as 512MiB or 4GB")
}
