//! A bound query: what the plan cache keeps, and runs again and again.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use arrow::buffer::OffsetBuffer;
use futures::TryStreamExt;
use futures::stream::BoxStream;
use itertools::Itertools;
use quiver_exec::Metrics;
use quiver_model::{Column, Error, Kind, Result, Status, Type};
use quiver_storage::catalog::EntryId;
use quiver_syntax::ast;

use crate::Session;
use crate::algebra::{Program, Step, explain};
use crate::bind::{Dependencies, Goal, SystemTable, bind};
use crate::cluster::{Cluster, Dispatch};
use crate::lower::{Analysis, Lowerer, Run, address};
use crate::optimize::Optimized;
use crate::plan::{Plan, Prepared, off_the_workers};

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
        self.stream(&self.start(session).await?).await
    }

    pub async fn run_over(&self, session: &Session, rows: Column) -> Result<BoxStream<'static, Result<Column>>> {
        let mut run = self.start(session).await?;
        run.given_rows =
            Some(Column::collections(&self.given_rows_kind()?, OffsetBuffer::from_lengths([rows.len()]), &rows)?);
        self.stream(&run).await
    }

    async fn stream(&self, run: &Run) -> Result<BoxStream<'static, Result<Column>>> {
        match self.cluster(&run.session) {
            Some(cluster) => cluster.persist(run, |dispatch| dispatch.stream(&self.plan)).await,
            None => self.plan.stream(run).await,
        }
    }

    /// A query that reads no table needs no worker.
    fn cluster<'a>(&self, session: &'a Session) -> Option<&'a Arc<Cluster>> {
        session.cluster.as_ref().filter(|_| self.reads_tables())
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
        let run = self.start(session).await?;
        let Some(cluster) = self.cluster(session) else {
            let (prepared, analysis) = (self.plan.prepare_here(&run).await?, Analysis::default());
            let program = &prepared.optimized.program;
            if analyze {
                let items = Lowerer::new(&run, program, Some(&analysis)).stream(&program.root).await?;
                items.try_for_each(|_| std::future::ready(Ok(()))).await?;
            }
            return Ok(explanation(&prepared, analysis, ""));
        };
        let attempt = |dispatch: Arc<Dispatch>| async move {
            let (mut ready, analysis) = (dispatch.prepare(&self.plan).await?, Analysis::default());
            if analyze {
                dispatch.analyze(&mut ready, &analysis).await?;
            }
            let Prepared { optimized, team, .. } = &*ready.prepared;
            Ok(explanation(&ready.prepared, analysis, &placement(&optimized.program, team.members)))
        };
        cluster.persist(&run, attempt).await
    }
}

fn explanation(prepared: &Prepared, analysis: Analysis, placement: &str) -> String {
    let (Optimized { program, fired, cost }, analysis) = (&prepared.optimized, analysis.into_inner());
    let plan =
        explain(program, &|step| analysis.get(&address(step)).map(|metrics| describe(metrics)).unwrap_or_default());
    let rules = if fired.is_empty() { "none".to_owned() } else { fired.iter().map(|rule| rule.name()).join(", ") };
    format!("{plan}{placement}Cost: {cost:.2e}\nRules: {rules}")
}

/// How the workers hold each table, and so how they run patterns and recursions.
fn placement(program: &Program, workers: usize) -> String {
    let tables = program.symbols.tables.iter().map(|table| match &table.shared_by {
        None => format!("{} copied", table.name),
        Some(fields) if fields.is_empty() => format!("{} partitioned", table.name),
        Some(fields) => format!("{} partitioned by ({})", table.name, fields.iter().map(|it| it.join(".")).join(", ")),
    });
    let mut text = format!("Workers: {workers}\nTables: {}\n", tables.unique().join(", "));
    let looped = program.looped_tables();
    if !looped.is_empty() {
        text += if looped.iter().any(|table| program.symbols.table(*table).shared_by.is_some()) {
            "Loops: partitioned\n"
        } else {
            "Loops: local\n"
        };
    }
    text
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
