//! Running CPU-heavy work away from the async threads.
//!
//! Nothing here takes a shared permit, so work that starts more work cannot deadlock.

use std::num::NonZero;
use std::sync::LazyLock;

use quiver_model::{Error, Result, Status};

/// Work on fewer rows than this costs less than handing it to another thread.
const FEW_ROWS: usize = 2048;

pub(crate) fn cores() -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
    *CORES
}

/// Starts `work` at once, on a thread that may block.
pub(crate) fn blocking<T, E, F>(work: F) -> impl Future<Output = Result<T, E>> + Send + 'static
where
    T: Send + 'static,
    E: From<Error> + Send + 'static,
    F: FnOnce() -> Result<T, E> + Send + 'static,
{
    let task = tokio::task::spawn_blocking(work);
    async move { task.await.unwrap_or_else(|error| Err(task_error(&error).into())) }
}

/// Runs `work` in place if it is on few `rows`, and otherwise on a thread that may block.
pub(crate) async fn on_rows<T: Send + 'static>(
    rows: usize,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    if rows < FEW_ROWS { work() } else { blocking(work).await }
}

pub(crate) fn task_error(error: &tokio::task::JoinError) -> Error {
    Error::new(if error.is_cancelled() { Status::Cancelled } else { Status::Internal }, error.to_string())
}

/// Runs `work` on each of a few `shares` at the same time, and waits for them all.
pub(crate) fn in_parallel<S: Send, T: Send>(shares: Vec<S>, work: impl Fn(S) -> T + Sync) -> Vec<T> {
    if shares.len() < 2 {
        return shares.into_iter().map(work).collect();
    }
    std::thread::scope(|scope| {
        let threads: Vec<_> = shares.into_iter().map(|share| scope.spawn(|| work(share))).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}
