//! The one memory budget, shared by running queries and the cache.
//!
//! Queries reserve through DataFusion's pool, which evicts cache entries that nobody holds. Cached data carries a
//! [`Charge`] that lasts as long as the data does. What does not fit is mapped from a scratch file.

mod cache;
mod ledger;
mod pool;
mod resident;
mod scope;
mod scratch;

use std::sync::Arc;

pub(crate) use cache::{Cache, Cached};
use datafusion_execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion_execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
pub(crate) use ledger::{Charge, Footprint};
use quiver_model::{Error, Result};
pub use resident::Resident;
pub(crate) use resident::before_scattered_reads;
pub(crate) use scope::Scope;

use crate::Options;
use crate::errors::io_error;

/// Sets up the budget, as DataFusion sees it and as the cache does.
pub(crate) fn open(options: &Options) -> Result<(Arc<RuntimeEnv>, Arc<Cache>)> {
    let mut disk = DiskManagerBuilder::default();
    if let Some(folder) = &options.spill_dir {
        std::fs::create_dir_all(folder).map_err(|error| io_error(&error, folder.display()))?;
        disk.set_mode(DiskManagerMode::Directories(vec![folder.clone()]));
    }
    if let Some(limit) = options.spill_limit {
        disk.set_max_temp_directory_size(limit);
    }
    let runtime = RuntimeEnvBuilder::new().with_disk_manager_builder(disk).build();
    let mut runtime = runtime.map_err(|error| Error::invalid(format!("cannot use the spill folder: {error}")))?;
    let ledger = ledger::Ledger::new(options.memory.unwrap_or_else(default_budget), Arc::clone(&runtime.disk_manager));
    let cache = Arc::new(Cache::new(ledger, options.spill_dir.as_ref().map(|folder| folder.join("cache"))));
    runtime.memory_pool = Arc::new(pool::SharedPool::new(Arc::clone(&cache)));
    Ok((Arc::new(runtime), cache))
}

fn default_budget() -> usize {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    let cgroup = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory);
    usize::try_from(system.total_memory().min(cgroup) / 5 * 3).unwrap_or(usize::MAX)
}
