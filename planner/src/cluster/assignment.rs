//! A worker's side of a job.

use std::sync::Arc;

use arrow::array::{Float64Array, RecordBatch};
use arrow::datatypes::DataType;
use futures::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use parking_lot::Mutex;
use quiver_model::{Column, Error, Result, Status};
use quiver_storage::Storage;
use quiver_storage::shared::{Held, Host, Team};

use super::job::{Goal, Job, Report};
use crate::algebra::{Fragment, Route, Step, for_each_step, inputs};
use crate::lower::{Analysis, BackEdges, Batches, Lowerer, Member, Run, address};
use crate::plan::Data;
use crate::{Session, Settings};

/// A fragment, as the network sees it.
#[derive(Debug, Clone)]
pub struct Stage {
    /// 0 for the one that gives the job's result.
    pub number: usize,
    /// Whether it runs on every member, or only on the lead.
    pub is_everywhere: bool,
    pub delivery: Delivery,
    pub columns: Vec<DataType>,
    pub inputs: Vec<Stage>,
}

impl Stage {
    pub fn find(self, number: usize) -> Option<Self> {
        if self.number == number { Some(self) } else { self.inputs.into_iter().find_map(|input| input.find(number)) }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    ToLead,
    ToAll,
    /// After its columns, each row has one byte with the number of the member that it goes to.
    Addressed,
}

pub struct Assignment {
    job: Job,
    run: Run,
    member: Arc<Member>,
    analysis: Option<Analysis>,
    /// The results of earlier jobs, which other members may ask this one for.
    _parts: Vec<Held>,
    kept: Mutex<Option<Held>>,
}

impl Assignment {
    pub async fn accept(
        job: Job,
        me: usize,
        storage: Arc<Storage>,
        host: Arc<Host>,
        back_edges: Arc<dyn BackEdges>,
    ) -> Result<Self> {
        let (team, mut parts) = (Team { members: Arc::clone(&job.members), me }, Vec::new());
        for placed in job.given.tables.iter().flatten().filter(|placed| placed.is_parts()) {
            let dropped = || Error::new(Status::Unavailable, "a worker has dropped its rows of an earlier step");
            parts.push(host.table(placed, &team).await?.ok_or_else(dropped)?);
        }
        let (tables, constants) = (job.given.tables.clone(), job.given.constants.clone());
        let member = Arc::new(Member { team, host, tables, constants, back_edges, received: Mutex::default() });
        let session = Session {
            catalog: storage.catalog().await?,
            storage,
            cluster: None,
            dataverse: String::new(),
            settings: Settings::default(),
            declared: Vec::new(),
            parameters: Arc::clone(&job.parameters),
        };
        let mut run = Run::new(&session);
        run.functions = Arc::new(quiver_functions::Context {
            now: job.now,
            member: ((me + job.members.len() - job.lead) % job.members.len()) as u64,
        });
        (run.given_rows, run.member) = (job.given_rows.clone(), Some(Arc::clone(&member)));
        let analysis = job.is_measured.then(Analysis::default);
        Ok(Self { job, run, member, analysis, _parts: parts, kept: Mutex::default() })
    }

    pub fn job(&self) -> &Job {
        &self.job
    }

    fn steps(&self) -> &[Step] {
        self.job.goal.relation(&self.job.program).map_or(&[], |relation| &relation.steps)
    }

    /// In the order of their stages' numbers, from 1.
    fn fragments(&self) -> Vec<&Fragment> {
        let mut all = Vec::new();
        for_each_step(self.steps(), &mut |step| {
            all.extend(if let Step::Receive(it) = step { Some(&**it) } else { None })
        });
        all
    }

    /// The stage that gives the result, which is one column.
    pub fn stages(&self) -> Stage {
        fn sending_to(steps: &[Step], count: &mut usize) -> Vec<Stage> {
            let stage = |fragment: &Fragment| {
                *count += 1;
                let (number, is_everywhere) = (*count, fragment.is_everywhere);
                let delivery = match fragment.route {
                    Route::Gather | Route::Merge(_) | Route::Keep => Delivery::ToLead,
                    Route::By(_) | Route::InTurn => Delivery::Addressed,
                    Route::Broadcast => Delivery::ToAll,
                };
                let columns = fragment.vars.iter().map(|var| var.ty.data_type()).collect();
                Stage { number, is_everywhere, delivery, columns, inputs: sending_to(&fragment.steps, count) }
            };
            inputs(steps).into_iter().map(stage).collect()
        }
        let result = self.job.goal.relation(&self.job.program).map_or(DataType::Float64, |it| it.value.ty.data_type());
        let inputs = sending_to(self.steps(), &mut 0);
        Stage { number: 0, is_everywhere: false, delivery: Delivery::ToLead, columns: vec![result], inputs }
    }

    /// Runs a stage, once. For each of its inputs, `received` has the rows of one or more senders.
    pub async fn run(&self, stage: usize, received: Vec<Vec<Batches>>) -> Result<Batches> {
        let lowerer = Lowerer::new(&self.run, &self.job.program, self.analysis.as_ref());
        if let Goal::Answers(questions) = &self.job.goal {
            let answers = Arc::new(Float64Array::from(lowerer.answers(questions).await?));
            return Ok(stream::iter([Ok(RecordBatch::try_from_iter([("answer", answers as _)])?)]).boxed());
        }
        let fragment = stage.checked_sub(1).and_then(|number| self.fragments().get(number).copied());
        let senders = inputs(fragment.map_or(self.steps(), |fragment| &fragment.steps));
        self.member.received.lock().extend(senders.into_iter().map(address).zip(received));
        let Some(fragment) = fragment else { return lowerer.batches(self.job.goal.relation(&self.job.program)?).await };
        let batches = lowerer.fragment(fragment).await?;
        if !matches!(fragment.route, Route::Keep) {
            return Ok(batches);
        }
        let (row_type, ty) = (fragment.vars[0].ty.clone(), fragment.vars[0].ty.clone());
        let rows = batches.map_ok(move |batch| Column::unpack(&ty, batch.column(0))).boxed();
        let part = self.member.host.keep(self.job.id, row_type, rows).await?;
        *self.kept.lock() = Some(part);
        Ok(stream::empty().boxed())
    }

    pub fn report(&self) -> Report {
        let measured = |step| Some(Arc::clone(self.analysis.as_ref()?.lock().get(&address(step))?));
        let steps = self.job.program.all_steps().into_iter().enumerate();
        let metrics = steps.filter_map(|(place, step)| Some((place, measured(step)?))).collect_vec();
        Report { kept_rows: self.kept.lock().as_ref().map_or(0, |part| part.table.len()), metrics }
    }
}

impl Drop for Assignment {
    fn drop(&mut self) {
        if self.kept.get_mut().is_some() && !matches!(self.job.goal, Goal::Body) {
            self.member.host.discard(self.job.id);
        }
    }
}
