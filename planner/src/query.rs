//! A bound query: what the plan cache keeps, and runs again and again.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{LazyLock, atomic::AtomicU64};

use arrow::buffer::OffsetBuffer;
use futures::future::{BoxFuture, try_join_all};
use futures::stream::BoxStream;
use futures::{FutureExt, TryStreamExt};
use itertools::Itertools;
use parking_lot::Mutex;
use quiver_exec::Metrics;
use quiver_model::{Column, Error, Kind, Result, Status, Type};
use quiver_storage::Fingerprint;
use quiver_storage::catalog::EntryId;
use quiver_syntax::ast;
use tokio::runtime::{Handle, RuntimeFlavor};

use crate::Session;
use crate::algebra::{Program, Step, explain};
use crate::bind::{Dependencies, Goal, SystemTable, bind};
use crate::lower::{Analysis, Lowerer, Run, address};
use crate::optimize::{Facts, Optimized, Question, note_field_tests, optimize};

pub(crate) fn cores() -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

/// Planning never yields, and takes seconds for a huge query. Meanwhile another thread serves the other requests.
fn off_the_workers<T>(work: impl FnOnce() -> T) -> T {
    match Handle::try_current().map(|runtime| runtime.runtime_flavor()) {
        Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(work),
        _ => work(),
    }
}

pub struct Query {
    plan: Plan,
    dependencies: Dependencies,
}

impl Query {
    /// Resolves names and types. It reads no columns, and depends on the types of parameters but not on their values.
    pub async fn bind(session: &Session, query: &ast::Expr) -> Result<Self> {
        Self::new(session, &Goal::Query(query)).await
    }

    /// A query for the numbers of the rows that a `DELETE` removes.
    pub async fn bind_delete(
        session: &Session,
        dataset: &[ast::Name],
        alias: Option<&ast::Name>,
        filter: Option<&ast::Expr>,
    ) -> Result<Self> {
        Self::new(session, &Goal::Delete { dataset, alias, filter }).await
    }

    /// A query for `RETURNING`, to be run with [`Query::run_over`].
    pub async fn bind_returning(session: &Session, alias: &str, expr: &ast::Expr, row_type: &Type) -> Result<Self> {
        Self::new(session, &Goal::Returning { alias, expr, row_type }).await
    }

    async fn new(session: &Session, goal: &Goal<'_>) -> Result<Self> {
        let mut dependencies = Dependencies::default();
        loop {
            let bound = off_the_workers(|| bind(session, goal, &mut dependencies));
            if !dependencies.load_wanted(session).await {
                return Ok(Self { plan: Plan::new(bound?), dependencies });
            }
        }
    }

    pub fn item_type(&self) -> &Type {
        &self.plan.bound.root.value.ty
    }

    /// Whether it reads a dataset or a file.
    pub fn reads_tables(&self) -> bool {
        self.dependencies.has_tables()
    }

    /// The tables of `information_schema` that it reads. The session that runs it must have their rows.
    pub fn system_tables(&self) -> impl Iterator<Item = SystemTable> {
        self.dependencies.system_tables.iter().copied()
    }

    /// What the places of a parameter suggest that it is, if it was NULL when the query was bound.
    pub fn expected_kind(&self, parameter: &ast::Parameter) -> Option<&Kind> {
        self.dependencies.expected_kinds.get(parameter)
    }

    /// `false` once a definition or a type that it uses has changed, or sizes have drifted.
    pub async fn is_current(&self, session: &Session) -> bool {
        self.dependencies.are_current(session).await
    }

    /// The items. Dropping the stream, or this future, stops the work.
    pub async fn run(&self, session: &Session) -> Result<BoxStream<'static, Result<Column>>> {
        self.plan.stream(&self.start(session).await?).await
    }

    pub async fn run_over(&self, session: &Session, rows: Column) -> Result<BoxStream<'static, Result<Column>>> {
        let mut run = self.start(session).await?;
        run.given_rows =
            Some(Column::collections(&self.given_rows_kind()?, OffsetBuffer::from_lengths([rows.len()]), &rows)?);
        self.plan.stream(&run).await
    }

    fn given_rows_kind(&self) -> Result<Kind> {
        match self.plan.bound.root.steps.first() {
            Some(Step::Unnest { collection, .. }) => Ok(collection.ty.kind.clone()),
            _ => Err(Error::internal("this query was not bound for RETURNING")),
        }
    }

    async fn start(&self, session: &Session) -> Result<Run> {
        let snapshots = self.dependencies.snapshots(session).await?;
        let changed =
            || Error::new(Status::Aborted, "the type of a dataset changed just as the query began; run it again");
        Ok(Run::new(session).with_snapshots(snapshots.ok_or_else(changed)?))
    }

    /// With `analyze` it runs the query, and says what each step did.
    pub async fn explain(&self, session: &Session, analyze: bool) -> Result<String> {
        let (run, analysis) = (self.start(session).await?, Analysis::default());
        let prepared = self.plan.prepare(&run).await?;
        let Optimized { program, fired, cost } = &prepared.optimized;
        if analyze {
            let items = Lowerer::new(&run, program, Some(&analysis)).stream(&program.root).await?;
            items.try_for_each(|_| std::future::ready(Ok(()))).await?;
        }
        let analysis = analysis.into_inner();
        let plan =
            explain(program, &|step| analysis.get(&address(step)).map(|metrics| describe(metrics)).unwrap_or_default());
        let rules = if fired.is_empty() { "none".to_owned() } else { fired.iter().map(|rule| rule.name()).join(", ") };
        Ok(format!("{plan}Cost: {cost:.2e}\nRules: {rules}"))
    }
}

fn describe(metrics: &Metrics) -> String {
    let size = |bytes: &AtomicU64| bytesize::ByteSize(bytes.load(Relaxed)).display().iec().to_string();
    let milliseconds = metrics.nanos.load(Relaxed) as f64 / 1e6;
    let (rows, memory, spill) = (metrics.rows.load(Relaxed), size(&metrics.memory), size(&metrics.spilled_bytes));
    format!(
        "  [rows={rows} time={milliseconds:.2} ms memory={memory} spill={spill} depth={}]",
        metrics.depth.load(Relaxed)
    )
}

/// Binds the body of a view, a function or a graph, and gives the catalog entries that it names.
pub async fn check_definition(session: &Session, statement: &ast::Statement) -> Result<Vec<EntryId>> {
    Ok(Query::new(session, &Goal::Definition(statement)).await?.dependencies.direct.into_iter().collect())
}

/// A program, and its optimised form once it has run.
pub(crate) struct Plan {
    pub bound: Program,
    id: Fingerprint,
    prepared: Mutex<Option<Arc<Prepared>>>,
}

struct Prepared {
    optimized: Optimized,
    assumptions: Vec<Question>,
    /// The snapshots that the assumptions were last seen to hold for.
    checked: Mutex<Fingerprint>,
}

impl Plan {
    pub fn new(mut bound: Program) -> Self {
        note_field_tests(&mut bound);
        Self { id: Fingerprint::of(&bound), bound, prepared: Mutex::default() }
    }

    pub fn stream<'a>(&'a self, run: &'a Run) -> BoxFuture<'a, Result<BoxStream<'static, Result<Column>>>> {
        async move {
            let prepared = self.prepare(run).await?;
            let program = &prepared.optimized.program;
            Lowerer::new(run, program, None).stream(&program.root).await
        }
        .boxed()
    }

    async fn prepare(&self, run: &Run) -> Result<Arc<Prepared>> {
        let data = Lowerer::new(run, &self.bound, None);
        let known = self.prepared.lock().clone();
        if let Some(prepared) = known
            && prepared.still_holds(&data).await?
        {
            return Ok(prepared);
        }
        let mut facts = Facts::new(run.session.storage.memory_budget(), cores());
        loop {
            let optimized = off_the_workers(|| optimize(&self.bound, &facts, &run.session.settings.rules_off));
            let questions = facts.take_open().into_iter().collect_vec();
            if questions.is_empty() {
                let checked = Mutex::new(data.identify_tables().await?);
                let prepared = Arc::new(Prepared { optimized: optimized?, assumptions: facts.assumptions(), checked });
                return Ok(Arc::clone(self.prepared.lock().insert(prepared)));
            }
            let answers = try_join_all(questions.iter().map(|question| data.answer(question)).collect_vec()).await?;
            questions.into_iter().zip(answers).for_each(|(question, answer)| facts.answer(question, answer));
        }
    }
}

impl Prepared {
    async fn still_holds(&self, data: &Lowerer<'_>) -> Result<bool> {
        if self.assumptions.is_empty() {
            return Ok(true);
        }
        let tables = data.identify_tables().await?;
        if *self.checked.lock() != tables {
            for assumption in &self.assumptions {
                if data.answer(assumption).await? != Some(1.0) {
                    return Ok(false);
                }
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
