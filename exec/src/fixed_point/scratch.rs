//! A file in the spill folder, counted against its limit and deleted when dropped.

use std::fmt::Display;
use std::fs::File;
use std::sync::Arc;

use datafusion_execution::spill_file::{SpillFile, SpillWriter};
use quiver_model::{Error, Result};

use crate::Scope;
use crate::error::FromDataFusion;

pub(super) struct Scratch(Arc<dyn SpillFile>);

impl Scratch {
    pub fn create(scope: &Scope) -> Result<(Self, Box<dyn SpillWriter>)> {
        let file = scope.task.runtime_env().disk_manager.create_tmp_file("a loop's rows").ours()?;
        let writer = file.open_writer().ours()?;
        Ok((Self(file), writer))
    }

    pub fn open(&self) -> Result<File> {
        File::open(self.0.path().ok_or_else(|| unusable("it is not local"))?).map_err(unusable)
    }
}

pub(super) fn unusable(cause: impl Display) -> Error {
    Error::exhausted(format!("cannot use the spill folder, or --spill-limit is reached: {cause}"))
}
