//! The options of every command that runs an engine.

use std::path::PathBuf;

use bytesize::ByteSize;
use quiver_engine::{Config, Engine};
use quiver_model::Result;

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

fn size(text: &str) -> Result<u64, &'static str> {
    text.parse::<ByteSize>().map(|size| size.as_u64()).map_err(|_| "expected a size such as 512MiB or 4GB")
}
