//! One worker's end of a partitioned loop: its secondary buffer, and what it knows of the work that is left.

use std::time::Duration;

use quiver_model::wire::Batch;
use quiver_model::{Error, Result};
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, watch};

use super::super::buffer::{Buffer, Level};
use crate::{BATCH_ROWS, Scope};

/// The longest that a sender is held back by one full buffer, which spills rather than stop the loop.
const LONGEST_HOLD: Duration = Duration::from_secs(1);

#[derive(Debug, Serialize, Deserialize)]
pub enum Letter {
    /// Answered once the buffer has them, and has room for more.
    Rows {
        batch: Batch,
        depth: u64,
    },
    /// Answered once the worker has nothing to do.
    Wave,
    End(Result<()>),
}

/// The rows that have crossed the back edge from one worker, and to it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub(super) sent: u64,
    pub(super) received: u64,
}

/// It may be written to before the worker has begun the loop.
pub struct Mailbox {
    buffer: Buffer,
    state: watch::Sender<State>,
    pub(super) tuning: Tuning,
}

#[derive(Clone, Copy)]
pub(super) struct Tuning {
    /// A buffer with more rows holds its senders back.
    pub roomy_rows: usize,
    /// How many waves in a row must agree.
    pub waves: usize,
    /// After a wave that finds work left.
    pub pause: Duration,
}

#[derive(Default)]
struct State {
    counts: Counts,
    is_open: bool,
    buffered_rows: usize,
    /// Those in the buffer, and those that a partition has taken and not yet released.
    unfinished_rows: usize,
    /// Partitions that wait for room in an outbox.
    blocked_senders: usize,
    outcome: Option<Result<()>>,
}

impl Mailbox {
    /// What a partition's anchor counts as, until it has ended.
    pub(super) const ANCHOR_ROWS: usize = 1;

    pub fn new(scope: &Scope) -> Self {
        let tuning = Tuning { roomy_rows: 32 * BATCH_ROWS, waves: 2, pause: Duration::from_millis(1) };
        Self { buffer: Buffer::new(scope), state: watch::Sender::default(), tuning }
    }

    pub async fn receive(&self, letter: Letter) -> Result<Counts> {
        match letter {
            Letter::Rows { batch: Batch(batch), depth } => {
                let rows = batch.num_rows() as u64;
                self.push(Level { batch, depth }, rows)?;
                // A worker that is itself held back holds back no other, so no circle of them can wait.
                let has_room =
                    |state: &State| state.buffered_rows <= self.tuning.roomy_rows || state.blocked_senders > 0;
                tokio::time::timeout(LONGEST_HOLD, self.when(has_room)).await.unwrap_or(Ok(Counts::default()))
            }
            Letter::Wave => self.when(|state| state.is_open && state.unfinished_rows == 0).await,
            Letter::End(outcome) => {
                self.end(outcome);
                Ok(Counts::default())
            }
        }
    }

    /// Stops the loop on this worker. Only the first outcome counts.
    pub fn end(&self, outcome: Result<()>) {
        self.state.send_modify(|state| state.outcome = state.outcome.take().or(Some(outcome)));
    }

    pub(super) async fn outcome(&self) -> Result<()> {
        self.when(|_| false).await.map(drop)
    }

    /// The counts at the first moment that passes `test`, or at the loop's end.
    async fn when(&self, test: impl Fn(&State) -> bool) -> Result<Counts> {
        let mut changes = self.state.subscribe();
        let state = changes.wait_for(|state| state.outcome.is_some() || test(state)).await;
        let state = state.map_err(|_| Error::internal("a mailbox is gone"))?;
        state.outcome.clone().transpose().map(|_| state.counts)
    }

    pub(super) fn open(&self, anchors: usize) {
        self.state.send_modify(|state| {
            state.is_open = true;
            state.unfinished_rows += anchors * Self::ANCHOR_ROWS;
        });
    }

    /// For rows whose next step is on this worker.
    pub(super) fn keep(&self, level: Level) -> Result<()> {
        self.push(level, 0)
    }

    /// Rows count as received and as unfinished in one move, or a wave could find them in neither place.
    fn push(&self, level: Level, received: u64) -> Result<()> {
        let (rows, mut pushed) = (level.batch.num_rows(), Ok(()));
        self.state.send_modify(|state| {
            pushed = self.buffer.push(level);
            state.counts.received += received;
            state.buffered_rows += rows;
            state.unfinished_rows += rows;
        });
        pushed.inspect_err(|error| self.end(Err(error.clone())))
    }

    pub(super) async fn send(&self, level: Level, outbox: &mpsc::Sender<Level>) {
        self.state.send_modify(|state| state.counts.sent += level.batch.num_rows() as u64);
        if let Err(mpsc::error::TrySendError::Full(level)) = outbox.try_send(level) {
            self.state.send_modify(|state| state.blocked_senders += 1);
            // An outbox closes only when the loop has failed.
            outbox.send(level).await.ok();
            self.state.send_modify(|state| state.blocked_senders -= 1);
        }
    }

    /// The newest rows. They stay unfinished until they are released.
    pub(super) async fn take(&self) -> Result<Option<Level>> {
        let level = self.buffer.pop(0).await?;
        level.iter().for_each(|level| self.state.send_modify(|state| state.buffered_rows -= level.batch.num_rows()));
        Ok(level)
    }

    pub(super) fn release(&self, rows: usize) {
        self.state.send_modify(|state| state.unfinished_rows -= rows);
    }

    /// Completes when there may be something to take.
    pub(super) async fn arrival(&self) {
        self.when(|state| state.buffered_rows > 0).await.ok();
        // The rows may be in a file that another partition is reading back.
        tokio::task::yield_now().await;
    }
}
