//! A program, and its optimised form for as long as that stays right.

use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use async_trait::async_trait;
use futures::FutureExt;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use itertools::Itertools;
use parking_lot::Mutex;
use quiver_model::{Column, Result};
use quiver_storage::Fingerprint;
use tokio::runtime::{Handle, RuntimeFlavor};

use crate::Rule;
use crate::algebra::Program;
use crate::cluster::TeamFacts;
use crate::lower::{Lowerer, Run};
use crate::optimize::{Facts, Optimized, Question, note_field_tests, optimize};

pub fn cores() -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

/// Planning never yields, and takes seconds for a huge query. Meanwhile another thread serves the other requests.
pub fn off_the_workers<T>(work: impl FnOnce() -> T) -> T {
    match Handle::try_current().map(|runtime| runtime.runtime_flavor()) {
        Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(work),
        _ => work(),
    }
}

/// The tables of one run, here or on workers.
#[async_trait]
pub trait Data: Sync {
    async fn answers(&self, questions: &[Question]) -> Result<Vec<Option<f64>>>;

    /// Changes whenever the rows of any table do.
    async fn identify_tables(&self) -> Result<Fingerprint>;
}

pub struct Plan {
    pub bound: Arc<Program>,
    id: Fingerprint,
    prepared: Mutex<Option<Arc<Prepared>>>,
}

pub struct Prepared {
    pub optimized: Optimized,
    pub team: TeamFacts,
    assumptions: Vec<Question>,
    /// The snapshots that the assumptions were last seen to hold for.
    checked: Mutex<Fingerprint>,
}

impl Plan {
    pub fn new(mut bound: Program) -> Self {
        note_field_tests(&mut bound);
        Self { id: Fingerprint::of(&bound), bound: Arc::new(bound), prepared: Mutex::default() }
    }

    /// Runs it in this process.
    pub fn stream<'a>(&'a self, run: &'a Run) -> BoxFuture<'a, Result<BoxStream<'static, Result<Column>>>> {
        async move {
            let prepared = self.prepare_here(run).await?;
            let program = &prepared.optimized.program;
            Lowerer::new(run, program, None).stream(&program.root).await
        }
        .boxed()
    }

    pub async fn prepare_here(&self, run: &Run) -> Result<Arc<Prepared>> {
        let team = TeamFacts::alone(run.session.storage.memory_budget(), cores());
        self.prepare(&Lowerer::new(run, &self.bound, None), &team, &run.session.settings.rules_off).await
    }

    pub async fn prepare(
        &self,
        data: &dyn Data,
        team: &TeamFacts,
        rules_off: &BTreeSet<Rule>,
    ) -> Result<Arc<Prepared>> {
        let known = self.prepared.lock().clone();
        if let Some(prepared) = known
            && prepared.team == *team
            && prepared.still_holds(data).await?
        {
            return Ok(prepared);
        }
        let mut facts = Facts::new(team.clone());
        loop {
            let optimized = off_the_workers(|| optimize(&self.bound, &facts, rules_off));
            let questions = facts.take_open().into_iter().collect_vec();
            if questions.is_empty() {
                let (checked, team) = (Mutex::new(data.identify_tables().await?), team.clone());
                let prepared = Prepared { optimized: optimized?, team, assumptions: facts.assumptions(), checked };
                return Ok(Arc::clone(self.prepared.lock().insert(Arc::new(prepared))));
            }
            let answers = data.answers(&questions).await?;
            questions.into_iter().zip(answers).for_each(|(question, answer)| facts.answer(question, answer));
        }
    }
}

impl Prepared {
    async fn still_holds(&self, data: &dyn Data) -> Result<bool> {
        if self.assumptions.is_empty() {
            return Ok(true);
        }
        let tables = data.identify_tables().await?;
        if *self.checked.lock() != tables {
            if data.answers(&self.assumptions).await?.iter().any(|answer| *answer != Some(1.0)) {
                return Ok(false);
            }
            *self.checked.lock() = tables;
        }
        Ok(true)
    }
}

impl Hash for Plan {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id.hash(state);
    }
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.bound.fmt(formatter)
    }
}
