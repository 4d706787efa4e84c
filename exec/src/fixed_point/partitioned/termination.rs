//! Finding the end of a partitioned loop, by counting.
//!
//! A wave asks each worker, once it is idle, how many rows it has sent and received. One wave is not enough, as they
//! answer at different moments: one that has answered may be given more work, and pass on just as much as it got. If two
//! waves in a row give the same balanced counts, then at a moment between them nothing was at work or in transit.

use std::sync::Arc;

use futures::future::{join_all, try_join_all};
use quiver_model::Result;

use super::{Counts, Letter, Mailbox, Wire};

/// Waits for the loop to end or to fail anywhere, and tells all `members`.
pub(super) async fn conclude(wire: Arc<dyn Wire>, members: usize, own: Arc<Mailbox>) {
    let outcome = detect(&*wire, members, &own).await;
    let told = join_all((1..members).map(|member| wire.post(member, Letter::End(outcome.clone())))).await;
    own.end(told.into_iter().fold(outcome, |outcome, told| outcome.and(told.map(drop))));
}

async fn detect(wire: &dyn Wire, members: usize, own: &Mailbox) -> Result<()> {
    let (mut last, mut agreeing) = (Vec::new(), 0);
    while agreeing < own.tuning.waves {
        let others = try_join_all((1..members).map(|member| wire.post(member, Letter::Wave)));
        let (mut wave, own_counts) = futures::try_join!(others, own.receive(Letter::Wave))?;
        wave.push(own_counts);
        let total = |count: fn(&Counts) -> u64| wave.iter().map(count).sum::<u64>();
        let is_balanced = total(|it| it.sent) == total(|it| it.received);
        agreeing = usize::from(is_balanced) * (1 + if wave == last { agreeing } else { 0 });
        if !is_balanced && !own.tuning.pause.is_zero() {
            tokio::time::sleep(own.tuning.pause).await;
        }
        last = wave;
    }
    Ok(())
}
