//! The server's side of one attempt at a statement.
//!
//! A body, and in a distributed plan a constant or a temporary table, is a job of its own that ends before the next
//! begins. Tables stay on the workers, and only constants come back.

use std::collections::HashMap;
use std::sync::Arc;

use async_stream::try_stream;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt};
use itertools::Itertools;
use parking_lot::Mutex;
use quiver_model::{Column, Kind, Result, Status, Type, Value};
use quiver_storage::shared::{Placed, owners_of};
use quiver_storage::{Fingerprint, Path};

use super::job::{Given, Goal, Job};
use super::{Cluster, Crew, Lease, TeamFacts};
use crate::algebra::{Op, Program, Relation, Step, TableId, TableSource, for_each_step, inputs};
use crate::lower::{Analysis, Lowerer, Run, address};
use crate::optimize::{Question, kept};
use crate::plan::{Data, Plan, Prepared};

/// A table as the server knows it.
#[derive(Clone)]
pub(super) struct Stored {
    pub placed: Placed,
    pub rows: u32,
    pub key: Vec<Path>,
}

pub struct Dispatch {
    cluster: Arc<Cluster>,
    crew: Crew,
    run: Run,
    /// Those of the jobs whose tables the statement reads.
    leases: Mutex<Vec<Box<dyn Lease>>>,
    bodies: Mutex<HashMap<Fingerprint, Stored>>,
    /// The bodies that another statement computed: the key of each in the cache, and the id of its table.
    old_bodies: Mutex<Vec<(Fingerprint, Fingerprint)>>,
}

/// A plan that is ready to be run by one crew.
pub struct Ready {
    pub prepared: Arc<Prepared>,
    given: Given,
}

impl Dispatch {
    pub(super) fn new(cluster: Arc<Cluster>, crew: Crew, run: Run) -> Self {
        let (leases, bodies, old_bodies) = Default::default();
        Self { cluster, crew, run, leases, bodies, old_bodies }
    }

    /// A worker may have dropped its part of one to make room. Says whether there were any.
    pub(super) async fn forget_bodies(&self) -> bool {
        let (old, bodies) = (std::mem::take(&mut *self.old_bodies.lock()), &self.cluster.bodies);
        for (key, table) in &old {
            if bodies.get(key).await.is_some_and(|stored| stored.placed.id == *table) {
                bodies.invalidate(key).await;
            }
        }
        !old.is_empty()
    }

    /// Waits for the first items, since until then the statement can still be tried again.
    pub async fn stream(self: Arc<Self>, plan: &Plan) -> Result<BoxStream<'static, Result<Column>>> {
        let Ready { prepared, mut given } = self.prepare(plan).await?;
        let program = &prepared.optimized.program;
        let (_, mut lease) = self.start(program, Goal::Root, &mut given, None).await?;
        let (ty, mut next) = (program.root.value.ty.clone(), self.next(&mut *lease, &program.root.value.ty).await?);
        let items = try_stream! {
            while let Some(items) = next {
                yield items;
                next = self.next(&mut *lease, &ty).await?;
            }
        };
        Ok(items.boxed())
    }

    /// Runs a plan only to learn what each step does.
    pub async fn analyze(&self, ready: &mut Ready, analysis: &Analysis) -> Result<()> {
        let program = &ready.prepared.optimized.program;
        let (_, mut lease) = self.start(program, Goal::Root, &mut ready.given, Some(analysis)).await?;
        while self.next(&mut *lease, &program.root.value.ty).await?.is_some() {}
        gather_reports(&mut *lease, program, Some(analysis)).await.map(drop)
    }

    pub async fn prepare(&self, plan: &Plan) -> Result<Ready> {
        let mut tables = Vec::new();
        let lowerer = Lowerer::new(&self.run, &plan.bound, None);
        for (id, table) in (0..).zip(&plan.bound.symbols.tables) {
            tables.push(match &table.source {
                TableSource::Body(body) => {
                    self.body(body, plan.bound.symbols.vertex_key(id).unwrap_or_default()).await?
                }
                _ => {
                    let snapshot = lowerer.snapshot(id).await?;
                    Stored { placed: snapshot.placed()?, rows: snapshot.live_count(), key: snapshot.key().to_vec() }
                }
            });
        }
        let (Crew { members, memory_budget, cores, .. }, settings) = (&self.crew, &self.run.session.settings);
        let mut team =
            TeamFacts { members: members.len(), loops: settings.loops, ..TeamFacts::alone(*memory_budget, *cores) };
        team.place(&plan.bound, &tables);
        let data = OnWorkers { dispatch: self, bound: &plan.bound, tables: &tables, team: &team };
        let prepared = plan.prepare(&data, &team, &settings.rules_off).await?;
        let program = &prepared.optimized.program;
        let given = given(program, &tables, program.symbols.tables.iter().map(|table| &table.shared_by));
        Ok(Ready { prepared, given })
    }

    fn body<'a>(&'a self, plan: &'a Plan, key: Vec<Path>) -> BoxFuture<'a, Result<Stored>> {
        async move {
            let name = Fingerprint::of(&(plan, &key));
            if let Some(known) = self.bodies.lock().get(&name) {
                return Ok(known.clone());
            }
            let id = self.run.identify(plan).await?.map(|inputs| Fingerprint::of(&(inputs, &key, self.crew.id)));
            let compute = async {
                let Ready { prepared, mut given } = self.prepare(plan).await?;
                let mut program = Program::clone(&prepared.optimized.program);
                program.root = kept(&program.symbols, program.root, &key);
                let goal = if id.is_some() { Goal::Body } else { Goal::Root };
                self.keep(&Arc::new(program), goal, key, &mut given, None).await
            };
            let stored = match id {
                None => compute.await?,
                // Statements that want it at the same time wait for one of them.
                Some(id) => {
                    let entry = self.cluster.bodies.entry(id).or_try_insert_with(compute.boxed()).await;
                    let entry = entry.map_err(Arc::unwrap_or_clone)?;
                    self.old_bodies.lock().extend((!entry.is_fresh()).then(|| (id, entry.value().placed.id)));
                    entry.into_value()
                }
            };
            self.bodies.lock().insert(name, stored.clone());
            Ok(stored)
        }
        .boxed()
    }

    /// Runs a job that leaves its rows on the workers, dealt out by `key`.
    async fn keep(
        &self,
        program: &Arc<Program>,
        goal: Goal,
        key: Vec<Path>,
        given: &mut Given,
        analysis: Option<&Analysis>,
    ) -> Result<Stored> {
        let (id, mut lease) = self.start(program, goal, given, analysis).await?;
        self.collect(&mut *lease, &Type::EMPTY).await?;
        let parts = gather_reports(&mut *lease, program, analysis).await?;
        self.leases.lock().push(lease);
        let rows = parts.iter().fold(0, |sum: u32, rows| sum.saturating_add(*rows));
        Ok(Stored { placed: Placed::parts(id, parts, key.clone()), rows, key })
    }

    /// Starts a job, once those that it depends on have ended.
    fn start<'a>(
        &'a self,
        program: &'a Arc<Program>,
        goal: Goal,
        given: &'a mut Given,
        analysis: Option<&'a Analysis>,
    ) -> BoxFuture<'a, Result<(Fingerprint, Box<dyn Lease>)>> {
        async move {
            let relation = goal.relation(program).ok();
            for earlier in relation.filter(|_| program.is_distributed()).map_or(Vec::new(), |it| needs(program, it)) {
                self.provide(program, earlier, given, analysis).await?;
            }
            let has_parts = given.tables.iter().flatten().any(Placed::is_parts);
            let job = Job {
                id: Fingerprint::unique(),
                members: Arc::clone(&self.crew.members),
                lead: self.lead(program, relation).await,
                needs_all: has_parts || relation.is_some_and(|relation| !inputs(&relation.steps).is_empty()),
                program: Arc::clone(program),
                goal: goal.clone(),
                given: given.clone(),
                parameters: Arc::clone(&self.run.session.parameters),
                given_rows: self.run.given_rows.clone(),
                now: self.run.functions.now,
                is_measured: analysis.is_some(),
            };
            Ok((job.id, self.cluster.workers.start(&job).await?))
        }
        .boxed()
    }

    async fn provide(
        &self,
        program: &Arc<Program>,
        goal: Goal,
        given: &mut Given,
        analysis: Option<&Analysis>,
    ) -> Result<()> {
        match goal {
            Goal::Constant(index) if given.constants[index].is_none() => {
                let (_, mut lease) = self.start(program, goal, given, analysis).await?;
                given.constants[index] = Some(self.collect(&mut *lease, &program.constants[index].value.ty).await?);
                if analysis.is_some() {
                    gather_reports(&mut *lease, program, analysis).await?;
                }
            }
            Goal::Temporary(table) if given.tables[table as usize].is_none() => {
                let shared_by = &program.symbols.table(table).shared_by;
                let stored = self.keep(program, goal, shared_by.clone().unwrap_or_default(), given, analysis).await?;
                given.tables[table as usize] = Some(placed(&stored, shared_by));
            }
            _ => {}
        }
        Ok(())
    }

    /// The owner of the key that a plan starts from. Otherwise always the same worker, which has the columns by now.
    async fn lead(&self, program: &Program, relation: Option<&Relation>) -> usize {
        let first = relation.and_then(|it| it.steps.iter().find(|step| !matches!(step, Step::Let { .. })));
        let Some(Step::Lookup { keys, .. }) = first else { return 0 };
        let lowerer = Lowerer::new(&self.run, program, None);
        let mut values = Vec::new();
        for (_, key) in keys {
            let Some(value) = lowerer.fixed_value(key).await else { return 0 };
            values.push(value);
        }
        owners_of(&values, self.crew.members.len())
            .ok()
            .and_then(|owners| owners.first().copied())
            .map_or(0, usize::from)
    }

    async fn next(&self, lease: &mut dyn Lease, ty: &Type) -> Result<Option<Column>> {
        let batch = lease.next().await.inspect_err(|error| {
            if error.status == Status::Aborted {
                self.run.session.storage.doubt_listings();
            }
        });
        Ok(batch?.map(|batch| Column::unpack(ty, batch.column(0))))
    }

    async fn collect(&self, lease: &mut dyn Lease, ty: &Type) -> Result<Column> {
        let mut pieces = Vec::new();
        while let Some(items) = self.next(lease, ty).await? {
            pieces.push(items);
        }
        Column::concat(&ty.kind, &pieces)
    }
}

/// Adds what the workers measured to `analysis`, and gives how many rows each has kept.
async fn gather_reports(lease: &mut dyn Lease, program: &Program, analysis: Option<&Analysis>) -> Result<Vec<u32>> {
    let (reports, steps) = (lease.reports().await?, program.all_steps());
    for (step, metrics) in reports.iter().flat_map(|report| &report.metrics) {
        analysis.inspect(|analysis| analysis.lock().entry(address(steps[*step])).or_default().add(metrics));
    }
    Ok(reports.iter().map(|report| report.kept_rows).collect())
}

fn placed(table: &Stored, shared_by: &Option<Vec<Path>>) -> Placed {
    shared_by.iter().fold(table.placed.clone(), |placed, fields| placed.shared(fields.clone()))
}

fn given<'a>(program: &Program, stored: &[Stored], shared_by: impl Iterator<Item = &'a Option<Vec<Path>>>) -> Given {
    let mut tables =
        stored.iter().zip(shared_by).map(|(table, shared_by)| Some(placed(table, shared_by))).collect_vec();
    tables.resize(program.symbols.tables.len(), None);
    Given { tables, constants: vec![None; program.constants.len()] }
}

/// The constants and temporary tables that a relation reads.
fn needs(program: &Program, relation: &Relation) -> Vec<Goal> {
    let (mut goals, mut plans, mut exprs) = (Vec::new(), vec![&relation.steps], vec![&relation.value]);
    let is_temporary = |table: &&TableId| matches!(program.symbols.table(**table).source, TableSource::Temporary(_));
    let mut seen = Vec::new();
    while let Some(steps) = plans.pop() {
        for_each_step(steps, &mut |step| {
            let tables = step.own_vars().into_iter().flat_map(|var| var.tables());
            goals.extend(tables.filter(is_temporary).map(|table| Goal::Temporary(*table)));
            exprs.extend(step.exprs());
        });
        for expr in exprs.drain(..) {
            expr.walk(&mut |part| match part.op {
                Op::Constant(index) => goals.push(Goal::Constant(index)),
                Op::Recall { tabulation, .. } if !seen.contains(&tabulation) => {
                    seen.push(tabulation);
                    plans.push(&program.symbols.tabulations[tabulation].steps);
                }
                _ => {}
            });
        }
    }
    goals
}

struct OnWorkers<'a> {
    dispatch: &'a Dispatch,
    bound: &'a Arc<Program>,
    tables: &'a [Stored],
    team: &'a TeamFacts,
}

#[async_trait::async_trait]
impl Data for OnWorkers<'_> {
    async fn answers(&self, questions: &[Question]) -> Result<Vec<Option<f64>>> {
        let own_answer = |question: &Question| match question {
            Question::Rows(table) => Some(f64::from(self.tables[*table as usize].rows)),
            _ => None,
        };
        let (open, mut answers) =
            (questions.iter().filter(|it| own_answer(it).is_none()).cloned().collect_vec(), Vec::new());
        if !open.is_empty() {
            let mut given = given(self.bound, self.tables, self.team.shared_by.iter());
            let (_, mut lease) = self.dispatch.start(self.bound, Goal::Answers(open), &mut given, None).await?;
            answers.extend(self.dispatch.collect(&mut *lease, &Type::known(Kind::Double).or_null()).await?.iter());
        }
        let mut answers =
            answers.into_iter().map(|it| if let Value::Double(number) = it { Some(number) } else { None });
        Ok(questions.iter().map(|question| own_answer(question).or_else(|| answers.next()?)).collect())
    }

    async fn identify_tables(&self) -> Result<Fingerprint> {
        Ok(Fingerprint::of(&self.tables.iter().map(|table| table.placed.id).collect_vec()))
    }
}
