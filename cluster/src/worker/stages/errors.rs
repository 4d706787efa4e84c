//! Carries Quiver's errors from stage to stage. Only text crosses a boundary, and it does so in a header.

use datafusion::error::DataFusionError;
use quiver_model::Error;

use crate::protocol::unavailable;

const MARK: &str = "quiver:";
const MOST_MESSAGE_BYTES: usize = 1800;

pub fn to_wire(mut error: Error) -> DataFusionError {
    let text = &mut error.message;
    if text.len() > MOST_MESSAGE_BYTES {
        let kept = MOST_MESSAGE_BYTES / 2;
        text.replace_range(text.floor_char_boundary(kept)..text.ceil_char_boundary(text.len() - kept), " ... ");
    }
    DataFusionError::Execution(format!("{MARK}{}", serde_json::to_string(&error).unwrap_or_default()))
}

pub fn from_wire(error: DataFusionError) -> Error {
    match error.find_root() {
        DataFusionError::Execution(text)
            if let Some(own) = text.strip_prefix(MARK).and_then(|own| serde_json::from_str(own).ok()) =>
        {
            own
        }
        DataFusionError::Execution(text) if text.contains("timed-out while waiting for the plan") => {
            unavailable("a worker was not sent its stage of the query")
        }
        DataFusionError::External(_) => unavailable("a worker was lost while it ran its stage of the query"),
        _ => quiver_exec::from_datafusion(error),
    }
}
