//! Carries Quiver's errors through DataFusion's operators.

use arrow::error::ArrowError;
use datafusion_common::DataFusionError;
use quiver_model::{Error, Result};

pub(crate) fn to_datafusion(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}

pub fn from_datafusion(error: DataFusionError) -> Error {
    let own = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source())
        .find_map(|error| error.downcast_ref::<Error>());
    if let Some(own) = own {
        return own.clone();
    }
    match error.find_root() {
        DataFusionError::ResourcesExhausted(detail) => {
            Error::exhausted(format!("the query needs more than --memory or --spill-limit allows: {detail}"))
        }
        DataFusionError::IoError(cause) => Error::exhausted(format!("cannot use the spill folder: {cause}")),
        DataFusionError::ArrowError(cause, _) => match **cause {
            ArrowError::IoError(..) => Error::exhausted(format!("cannot use the spill folder: {cause}")),
            ArrowError::OffsetOverflowError(size) => ArrowError::OffsetOverflowError(size).into(),
            _ => Error::internal(cause.to_string()),
        },
        other => Error::internal(other.to_string()),
    }
}

/// `result.ours()?` takes a result from DataFusion.
pub(crate) trait FromDataFusion<T> {
    fn ours(self) -> Result<T>;
}

impl<T> FromDataFusion<T> for datafusion_common::Result<T> {
    fn ours(self) -> Result<T> {
        self.map_err(from_datafusion)
    }
}
