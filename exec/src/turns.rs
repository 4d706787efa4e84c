//! How a partition waits for another without leaving a core idle.
//!
//! Tokio keeps a task that another has just woken for the waker's own thread, where no idle thread may take it. That
//! suits a task that is about to wait, but a partition goes on working, and the two would then share one core.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::time::{Duration, Instant};

use futures::lock::{Mutex, MutexGuard};
use futures::{StreamExt, stream};
use tokio::runtime::Handle;

use crate::batch::Batches;

/// About what it costs to put a thread to sleep and to wake it.
const LONGEST_SPIN: Duration = Duration::from_micros(50);

struct Elsewhere(Waker);

impl Wake for Elsewhere {
    fn wake(self: Arc<Self>) {
        self.0.wake_by_ref();
        hand_over();
    }
}

/// Moves the task that this thread woke last to the queue that idle threads take from: a newer one takes its place.
fn hand_over() {
    if let Ok(runtime) = Handle::try_current() {
        runtime.spawn(async {});
    }
}

fn elsewhere<T>(context: &Context<'_>, poll: impl FnOnce(&mut Context<'_>) -> T) -> T {
    poll(&mut Context::from_waker(&Waker::from(Arc::new(Elsewhere(context.waker().clone())))))
}

/// Waits for something that another partition does in the midst of its work.
pub(crate) async fn from_a_peer<F: Future>(event: F) -> F::Output {
    let mut event = pin!(event);
    poll_fn(|context| elsewhere(context, |context| event.as_mut().poll(context))).await
}

/// The same for the first of `batches`.
pub(crate) fn begun_by_a_peer(mut batches: Batches) -> Batches {
    let mut has_begun = false;
    let next = stream::poll_fn(move |context| {
        if has_begun {
            return batches.poll_next_unpin(context);
        }
        let first = elsewhere(context, |context| batches.poll_next_unpin(context));
        has_begun = first.is_ready();
        first
    });
    next.boxed()
}

/// For batches that may come from other tasks, each of which is woken when its batch is taken.
pub(crate) fn made_by_peers(mut batches: Batches) -> Batches {
    let mut has_waited = false;
    let next = stream::poll_fn(move |context| {
        let batch = batches.poll_next_unpin(context);
        has_waited |= batch.is_pending();
        if has_waited && batch.is_ready() {
            hand_over();
        }
        batch
    });
    next.boxed()
}

/// A value that partitions use one at a time, mostly for a moment. Whoever is awake goes next.
#[derive(Default)]
pub(crate) struct Turns<T>(Mutex<T>);

impl<T> Turns<T> {
    pub fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub async fn take(&self) -> MutexGuard<'_, T> {
        let mut since = None;
        loop {
            if let Some(value) = self.0.try_lock() {
                return value;
            }
            if since.get_or_insert_with(Instant::now).elapsed() > LONGEST_SPIN {
                return from_a_peer(self.0.lock()).await;
            }
            std::hint::spin_loop();
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::channel::oneshot;

    use super::*;

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    async fn a_woken_partition_runs_while_its_peer_keeps_a_thread() {
        let ((wake, woken), (reply, replies)) = (oneshot::channel(), std::sync::mpsc::channel());
        let (is_waiting, waits) = oneshot::channel();
        tokio::spawn(async move {
            let mut woken = pin!(from_a_peer(woken));
            assert!(futures::poll!(&mut woken).is_pending());
            is_waiting.send(()).unwrap();
            reply.send(woken.await).unwrap();
        });
        waits.await.unwrap();
        let peer = tokio::spawn(async move {
            std::thread::sleep(Duration::from_millis(20));
            wake.send(7).unwrap();
            replies.recv_timeout(Duration::from_secs(60))
        });
        assert_eq!(peer.await.unwrap(), Ok(Ok(7)));
    }
}
