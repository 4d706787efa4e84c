//! The jobs that a worker has a lease for. Without one no stage starts and no letter is taken, and its end stops both.

use std::collections::HashMap;
use std::sync::Arc;

use futures::future::BoxFuture;
use parking_lot::Mutex;
use quiver_exec::{Counts, Letter, Mailbox, Scope, Wire};
use quiver_model::{Error, Result};
use quiver_planner::cluster::{Assignment, BackEdges, Job};
use quiver_storage::shared::Host;
use quiver_storage::{Fingerprint, Storage};
use tokio_util::sync::CancellationToken;

use crate::network::Network;
use crate::protocol::{LETTER, Mail, unavailable};

#[derive(Default)]
pub struct Jobs(Mutex<HashMap<Fingerprint, Arc<ActiveJob>>>);

pub struct ActiveJob {
    pub assignment: Assignment,
    pub loops: Arc<Loops>,
}

/// The partitioned loops of one job.
pub struct Loops {
    job: Fingerprint,
    members: Arc<[String]>,
    network: Arc<Network>,
    scope: Scope,
    mailboxes: Mutex<HashMap<u32, Arc<Mailbox>>>,
    pub end: CancellationToken,
}

pub struct Lease {
    jobs: Arc<Jobs>,
    job: Arc<ActiveJob>,
}

pub fn ended() -> Error {
    unavailable("a worker has lost touch with the server")
}

impl Jobs {
    pub async fn accept(
        self: &Arc<Self>,
        job: Job,
        me: usize,
        storage: &Arc<Storage>,
        host: &Arc<Host>,
        network: &Arc<Network>,
    ) -> Result<Lease> {
        let loops = Arc::new(Loops {
            job: job.id,
            members: Arc::clone(&job.members),
            network: Arc::clone(network),
            scope: Scope::new(storage.runtime(), storage.memory_budget()),
            mailboxes: Mutex::default(),
            end: CancellationToken::new(),
        });
        let assignment =
            Assignment::accept(job, me, Arc::clone(storage), Arc::clone(host), Arc::clone(&loops) as _).await?;
        let job = Arc::new(ActiveJob { assignment, loops });
        self.0.lock().insert(job.loops.job, Arc::clone(&job));
        Ok(Lease { jobs: Arc::clone(self), job })
    }

    pub fn get(&self, id: Fingerprint) -> Result<Arc<ActiveJob>> {
        self.0.lock().get(&id).cloned().ok_or_else(ended)
    }

    pub fn count(&self) -> usize {
        self.0.lock().len()
    }
}

impl Lease {
    pub fn job(&self) -> Arc<ActiveJob> {
        Arc::clone(&self.job)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let loops = &self.job.loops;
        self.jobs.0.lock().remove(&loops.job);
        loops.end.cancel();
        loops.mailboxes.lock().values().for_each(|mailbox| mailbox.end(Err(ended())));
    }
}

impl Loops {
    /// Made on first mention, since rows can arrive before this worker has begun the loop.
    pub fn mailbox(&self, number: u32) -> Arc<Mailbox> {
        let mut mailboxes = self.mailboxes.lock();
        let mailbox = mailboxes.entry(number).or_insert_with(|| Arc::new(Mailbox::new(&self.scope)));
        if self.end.is_cancelled() {
            mailbox.end(Err(ended()));
        }
        Arc::clone(mailbox)
    }
}

impl BackEdges for Loops {
    fn connect(self: Arc<Self>, number: u32) -> (Arc<Mailbox>, Arc<dyn Wire>) {
        (self.mailbox(number), Arc::new(BackEdge { loops: self, number }))
    }
}

struct BackEdge {
    loops: Arc<Loops>,
    number: u32,
}

impl Wire for BackEdge {
    fn post(&self, member: usize, letter: Letter) -> BoxFuture<'static, Result<Counts>> {
        let Loops { job, members, network, .. } = &*self.loops;
        network.call(&members[member], LETTER, &Mail { job: *job, loop_number: self.number, letter })
    }
}
