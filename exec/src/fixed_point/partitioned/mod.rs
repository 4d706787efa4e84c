//! `PartitionedLoop`: the cyclic pipeline across workers.
//!
//! The back edge leads into the secondary buffer of the worker that owns each row's next vertex or key, with no barrier
//! between hops. Every worker must take part until the whole loop has ended, so it runs by itself, and goes on when
//! its own output is no longer read. Only the end of its [`Mailbox`] stops it.

mod mailbox;
#[cfg(test)]
mod simulation;
mod termination;

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use futures::future::{BoxFuture, Either};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
pub use mailbox::{Counts, Letter, Mailbox};
use parking_lot::Mutex;
use quiver_model::wire::Batch;
use quiver_model::{Error, Result};
use quiver_storage::shared::Team;
use tokio::sync::mpsc;

use super::buffer::Level;
use super::seen::Seen;
use crate::batch::{Batches, batch_bytes, batch_of, coalesce, is_small, merge};
use crate::operators::keep_rows;
use crate::pipeline::{Plan, node, partitions, source};
use crate::{Carry, Expr, Pipeline, Route, Scope, Stage};

/// How many batches may wait to be sent to each worker.
const OUTBOX_BATCHES: usize = 4;

/// Carries a letter to the same loop's [`Mailbox`] on a member of the team, and its answer back.
pub trait Wire: Send + Sync {
    fn post(&self, member: usize, letter: Letter) -> BoxFuture<'static, Result<Counts>>;
}

/// As [`FixedPoint`](super::FixedPoint). Not for a subplan.
pub struct PartitionedLoop {
    pub step: Pipeline,
    pub onward: Vec<Expr>,
    /// Rows that are equal in these must have one route.
    pub distinct: Option<Vec<Expr>>,
    pub route: Route,
    pub team: Team,
    pub mailbox: Arc<Mailbox>,
    pub wire: Arc<dyn Wire>,
}

impl Stage for PartitionedLoop {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let (width, mailbox) = (partitions(&input), Arc::clone(&self.mailbox));
        let seen = self.distinct.as_ref().map(|keys| Arc::new(Seen::new(keys, width, scope)));
        let outboxes: Vec<_> = (0..self.team.size()).map(|member| self.outbox(member)).collect();
        mailbox.open(width);
        if self.team.me == 0 {
            tokio::spawn(termination::conclude(Arc::clone(&self.wire), self.team.size(), Arc::clone(&mailbox)));
        }
        let start = |partition| {
            let (output, batches) = mpsc::channel(1);
            let (stage, seen, outboxes, scope) = (Arc::clone(&self), seen.clone(), outboxes.clone(), scope.clone());
            let anchor = scope.execute(&input, partition);
            self.detach(Driver { stage, seen, outboxes, output, scope }.run(anchor));
            batches
        };
        let outputs = Mutex::new((0..width).map(start).collect::<Vec<_>>());
        Ok(node("PartitionedLoop", input.schema(), width, vec![input], move |_, _| {
            let (mut output, mailbox) = (outputs.lock().pop(), Arc::clone(&mailbox));
            let batches =
                stream::poll_fn(move |context| output.as_mut().map_or(None.into(), |it| it.poll_recv(context)));
            let failure = stream::once(async move { mailbox.outcome().await.err().map(Err) });
            coalesce(batches.map(Ok).chain(failure.filter_map(std::future::ready)))
        }))
    }
}

impl PartitionedLoop {
    /// Runs `work` until it or the loop ends. If it fails, so does the loop.
    fn detach(&self, work: impl Future<Output = Result<()>> + Send + 'static) {
        let mailbox = Arc::clone(&self.mailbox);
        tokio::spawn(async move {
            let (work, outcome) = (std::pin::pin!(AssertUnwindSafe(work).catch_unwind()), mailbox.outcome().boxed());
            match futures::future::select(outcome, work).await {
                Either::Right((Ok(Err(error)), _)) => mailbox.end(Err(error)),
                Either::Right((Err(_), _)) => mailbox.end(Err(Error::internal("a bug in Quiver stopped a loop"))),
                _ => {}
            }
        });
    }

    /// Each hop cuts a batch into one piece for each worker, so the pieces that wait together are merged again.
    fn outbox(&self, member: usize) -> mpsc::Sender<Level> {
        let ((sender, mut waiting), wire) = (mpsc::channel::<Level>(OUTBOX_BATCHES), Arc::clone(&self.wire));
        self.detach(async move {
            while let Some(Level { batch, mut depth }) = waiting.recv().await {
                let (mut rows, mut bytes, mut batches) = (batch.num_rows(), batch_bytes(&batch), vec![batch]);
                while is_small(rows, bytes)
                    && let Ok(next) = waiting.try_recv()
                {
                    (rows, bytes) = (rows + next.batch.num_rows(), bytes + batch_bytes(&next.batch));
                    depth = depth.max(next.depth);
                    batches.push(next.batch);
                }
                wire.post(member, Letter::Rows { batch: Batch(merge(batches)?), depth }).await?;
            }
            Ok(())
        });
        sender
    }
}

/// The loop of one partition.
struct Driver {
    stage: Arc<PartitionedLoop>,
    seen: Option<Arc<Seen>>,
    outboxes: Vec<mpsc::Sender<Level>>,
    output: mpsc::Sender<RecordBatch>,
    scope: Scope,
}

impl Driver {
    async fn run(self, anchor: Batches) -> Result<()> {
        let (mailbox, mut anchor, mut held_rows) = (&self.stage.mailbox, Some(anchor), 0);
        loop {
            tokio::task::coop::consume_budget().await;
            if let Some(level) = mailbox.take().await? {
                held_rows += level.batch.num_rows();
                self.take_in(level).await?;
            } else if let Some((cleared, depth)) = self.seen.as_ref().map_or(Ok(None), Seen::next_round)? {
                self.admit(cleared, depth).await?;
            } else if let Some(first_rows) = &mut anchor {
                // The anchor may itself be waiting for other workers, which may be waiting for room here.
                match futures::future::select(mailbox.arrival().boxed(), first_rows.try_next()).await {
                    Either::Left(_) => {}
                    Either::Right((batch, _)) => match batch? {
                        Some(batch) => self.pass_on(batch, 0).await?,
                        None => (anchor, held_rows) = (None, held_rows + Mailbox::ANCHOR_ROWS),
                    },
                }
            } else {
                mailbox.release(std::mem::take(&mut held_rows));
                mailbox.arrival().await;
            }
        }
    }

    /// Whether a row is new is known only where it arrives. Any other row has been given out by its sender.
    async fn take_in(&self, Level { batch, depth }: Level) -> Result<()> {
        match &self.seen {
            Some(seen) => self.admit(seen.sift(stream::iter([Ok(batch)]).boxed(), depth), depth).await,
            None => self.step(batch, depth).await,
        }
    }

    async fn admit(&self, mut new_rows: Batches, depth: u64) -> Result<()> {
        while let Some(batch) = new_rows.try_next().await? {
            if let Some(onward) = self.give(batch, depth).await? {
                self.step(onward, depth).await?;
            }
        }
        Ok(())
    }

    async fn step(&self, batch: RecordBatch, depth: u64) -> Result<()> {
        let mut following = self.stage.step.stream(source(batch), &self.scope)?;
        while let Some(batch) = following.try_next().await? {
            self.pass_on(batch, depth + 1).await?;
        }
        Ok(())
    }

    async fn pass_on(&self, batch: RecordBatch, depth: u64) -> Result<()> {
        let onward = if self.seen.is_some() { Some(batch) } else { self.give(batch, depth).await? };
        let (Some(batch), PartitionedLoop { route, team, mailbox, .. }) = (onward, &*self.stage) else { return Ok(()) };
        let mut dealt = vec![Vec::new(); team.size()];
        (0..).zip(route.members(&batch, team, &self.scope)?).for_each(|(row, to)| dealt[usize::from(to)].push(row));
        for (member, rows) in dealt.into_iter().enumerate().filter(|(_, rows)| !rows.is_empty()) {
            let rows = UInt32Array::from(rows);
            let level =
                Level { batch: batch_of(batch.schema_ref(), all_of(&batch).take(&batch, &rows)?, rows.len())?, depth };
            if member == team.me {
                mailbox.keep(level)?;
            } else {
                mailbox.send(level, &self.outboxes[member]).await;
            }
        }
        Ok(())
    }

    /// Gives out `batch`, and returns those of its rows that go round again.
    async fn give(&self, batch: RecordBatch, depth: u64) -> Result<Option<RecordBatch>> {
        self.scope.report_depth(depth);
        let onward = keep_rows(&batch, &self.stage.onward, &all_of(&batch), batch.schema_ref(), &self.scope)?;
        // Its reader may have had enough, while those on other workers have not.
        self.output.send(batch).await.ok();
        Ok(onward)
    }
}

fn all_of(batch: &RecordBatch) -> Carry {
    Carry((0..batch.num_columns()).collect())
}
