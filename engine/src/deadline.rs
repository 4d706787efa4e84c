//! `quiver.timeout`: work is stopped by dropping it once its time is up.

use std::time::Duration;

use quiver_model::{Error, Result, Status};
use tokio::time::{Instant, timeout_at};

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Deadline(Option<(Instant, Duration)>);

impl Deadline {
    pub fn after(limit: Option<Duration>) -> Self {
        Self(limit.and_then(|limit| Some((Instant::now().checked_add(limit)?, limit))))
    }

    pub async fn limit<T>(self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let Some((end, limit)) = self.0 else { return work.await };
        // The timer alone would never stop a stream whose next batch is always ready.
        if Instant::now() < end
            && let Ok(outcome) = timeout_at(end, work).await
        {
            return outcome;
        }
        let limit = humantime::format_duration(limit);
        Err(Error::new(Status::DeadlineExceeded, format!("the statement ran longer than `quiver.timeout` ({limit})")))
    }
}
