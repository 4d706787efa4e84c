//! Turns to run: first come, first served, with a bound on how many may wait and for how long.

use std::num::NonZeroU16;
use std::sync::Arc;
use std::time::Duration;

use quiver_model::{Error, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Also ends the wait of a client whose own unread results hold every turn.
const LONGEST_WAIT: Duration = Duration::from_mins(5);

#[derive(Clone, Copy, clap::Args)]
pub struct Limits {
    /// The most requests that run at once
    #[arg(long, env = "QUIVER_MAX_RUNNING", value_name = "COUNT", default_value_t = Self::default().max_running)]
    max_running: NonZeroU16,
    /// The most requests that wait for their turn. Further ones are refused
    #[arg(long, env = "QUIVER_MAX_QUEUED", value_name = "COUNT", default_value_t = Self::default().max_queued)]
    max_queued: u16,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_running: const { NonZeroU16::new(64).unwrap() }, max_queued: 1024 }
    }
}

pub(super) type Turn = OwnedSemaphorePermit;

pub(super) struct Queue {
    limits: Limits,
    turns: Arc<Semaphore>,
    seats: Semaphore,
}

impl Queue {
    pub fn new(limits: Limits) -> Self {
        let turns = Arc::new(Semaphore::new(limits.max_running.get().into()));
        Self { limits, turns, seats: Semaphore::new(limits.max_queued.into()) }
    }

    pub async fn turn(&self) -> Result<Turn> {
        if let Ok(turn) = Arc::clone(&self.turns).try_acquire_owned() {
            return Ok(turn);
        }
        let busy = |detail: String| Error::exhausted(format!("the server is busy: {detail}; try again later"));
        let Limits { max_running, max_queued } = self.limits;
        let seat = self.seats.try_acquire();
        let _seat =
            seat.map_err(|_| busy(format!("{max_running} requests are running and {max_queued} are waiting")))?;
        let turn = tokio::time::timeout(LONGEST_WAIT, Arc::clone(&self.turns).acquire_owned()).await;
        let waited = || busy(format!("the request waited {}", humantime::format_duration(LONGEST_WAIT)));
        turn.ok().and_then(Result::ok).ok_or_else(waited)
    }

    pub fn running(&self) -> usize {
        usize::from(self.limits.max_running.get()) - self.turns.available_permits()
    }

    pub fn waiting(&self) -> usize {
        usize::from(self.limits.max_queued) - self.seats.available_permits()
    }
}
