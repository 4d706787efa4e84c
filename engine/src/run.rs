//! One execution of a request: its statements in order, and what `USE`, `SET` and `DECLARE` leave for the later ones.

use std::sync::Arc;

use arrow::array::{RecordBatch, StringArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use async_stream::try_stream;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use quiver_model::export::{Exporter, Output};
use quiver_model::{Column, Error, Result, Type, Value};
use quiver_planner::{DeclaredFunction, Query, Session, Settings};
use quiver_storage::catalog::DEFAULT_DATAVERSE;
use quiver_syntax::Dialect;
use quiver_syntax::ast::{Expr, Function, IfExists, Parameter, Statement, StatementKind};

use crate::deadline::Deadline;
use crate::information::with_system_tables;
use crate::options::Options;
use crate::request::place;
use crate::{Engine, Reply, Request, Rows, names};

pub(crate) type Items = BoxStream<'static, Result<Column>>;

pub(crate) struct Run<'a> {
    pub engine: &'a Engine,
    pub request: &'a Arc<Request>,
    pub session: Session,
    pub options: Options,
    /// The position of the current statement in the request.
    pub position: usize,
    /// Of the current statement.
    pub deadline: Deadline,
}

impl<'a> Run<'a> {
    pub async fn start(
        engine: &'a Engine,
        request: &'a Arc<Request>,
        headers: &[(String, String)],
        parameters: Vec<(Parameter, Value)>,
    ) -> Result<Self> {
        let (mut options, mut settings) = (Options::default(), Settings::default());
        for (name, value) in headers {
            options.set(&mut settings, name, value)?;
        }
        let is_chosen = headers.iter().any(|(name, _)| name == Dialect::SETTING);
        if !is_chosen {
            settings.dialect = request.dialect;
        } else if settings.dialect != request.dialect && !request.statements.is_empty() {
            let (parsed, asked) = (request.dialect.name(), settings.dialect.name());
            return Err(Error::precondition(format!(
                "a request that was parsed as `{parsed}` cannot run as `{asked}`"
            )));
        }
        let session = Session {
            storage: Arc::clone(&engine.storage),
            cluster: engine.cluster.clone(),
            catalog: engine.storage.catalog().await?,
            dataverse: DEFAULT_DATAVERSE.to_owned(),
            settings,
            declared: Vec::new(),
            parameters: Arc::new(parameters),
        };
        Ok(Self { engine, request, session, options, position: 0, deadline: Deadline::default() })
    }

    pub async fn execute(mut self) -> Result<Reply> {
        let mut reply = Reply::default();
        for position in 0..self.request.statements.len() {
            reply.finish().await?;
            reply = self.step(position).await?;
        }
        Ok(reply)
    }

    pub async fn step(&mut self, position: usize) -> Result<Reply> {
        (self.position, self.deadline) = (position, Deadline::after(self.options.timeout));
        let mut reply = self.persist().await?;
        if matches!(self.request.statements[position].kind, StatementKind::Query(_) | StatementKind::Explain { .. }) {
            reply.rows = reply.rows.map(|rows| self.persist_in_reading(rows));
        }
        Ok(reply)
    }

    /// Tries the current statement once.
    pub async fn attempt(&mut self) -> Result<Reply> {
        let (request, position) = (self.request, self.position);
        self.statement(&request.statements[position]).await.map_err(|error| request.locate_in(position, error))
    }

    async fn statement(&mut self, statement: &Statement) -> Result<Reply> {
        use StatementKind::{CreateFunction, CreateGraph, CreateView};
        if matches!(statement.kind, CreateFunction { .. } | CreateView(_) | CreateGraph { .. }) {
            // These are checked against other definitions, which another server may just have changed.
            self.session.catalog = self.session.storage.newest_catalog().await?;
        } else if self.position > 0 {
            self.take_snapshot().await?;
        }
        match &statement.kind {
            StatementKind::Query(query) => {
                let query = self.plan(Query::bind(&self.session, query)).await?;
                return Ok(self.result(query.item_type(), self.items(&query)).into());
            }
            StatementKind::Explain { analyze, statement } => return self.explain(statement, *analyze).await,
            StatementKind::Describe(subject) => return self.list_columns(subject).await.map(Reply::from),
            StatementKind::Insert(insert) => return self.insert(insert).await,
            StatementKind::Delete { dataset, alias, filter } => {
                return self.delete(dataset, alias.as_ref(), filter.as_ref()).await.map(Reply::changed);
            }
            StatementKind::Load { dataset, source } => return self.load(dataset, source).await.map(Reply::changed),
            StatementKind::CopyTo { query, target } => return self.copy_to(query, target).await.map(Reply::changed),
            StatementKind::Refresh(dataset) => self.session.storage.refresh(&self.dataset(dataset)?).await,
            StatementKind::Use(name) => {
                let dataverse = names::join(name);
                let found = names::require_dataverse(&self.session.catalog, &dataverse);
                self.session.dataverse = dataverse;
                found.map_err(|error| error.at(names::place_of(name)))
            }
            StatementKind::Set { name, value } => self
                .options
                .set(&mut self.session.settings, &name.text, value)
                .map_err(|error| error.at(place(name.span))),
            StatementKind::DeclareFunction(function) => self.declare(statement, function).await,
            StatementKind::CreateDataverse { name, if_not_exists } => self.create_dataverse(name, *if_not_exists).await,
            StatementKind::CreateType { name, if_not_exists, definition } => {
                self.create_type(name, keep_if(*if_not_exists), definition).await
            }
            StatementKind::CreateDataset(dataset) => self.create_dataset(dataset, keep_if(dataset.if_not_exists)).await,
            StatementKind::CreateFunction { function, if_exists } => {
                self.create_function(statement, function, *if_exists).await
            }
            StatementKind::CreateView(view) => self.create_view(statement, view).await,
            StatementKind::CreateGraph { name, if_exists, .. } => self.create_graph(statement, name, *if_exists).await,
            StatementKind::CreateIndex { name, dataset, if_not_exists } => {
                self.create_index(dataset, name.as_ref(), *if_not_exists).await
            }
            StatementKind::Drop { kind, name, if_exists } => self.drop_object(*kind, name, *if_exists).await,
            StatementKind::DropFunction { name, arity, if_exists } => {
                self.drop_function(name, *arity, *if_exists).await
            }
        }?;
        Ok(Reply::default())
    }

    /// Makes the session see all that has been committed.
    pub async fn take_snapshot(&mut self) -> Result<()> {
        self.session.catalog = self.session.storage.catalog().await?;
        Ok(())
    }

    /// The plan of the current statement's query, from the cache or else from `bind`.
    pub async fn plan(&self, bind: impl Future<Output = Result<Query>>) -> Result<Arc<Query>> {
        self.deadline.limit(self.engine.caches.plan(self.request, self.position, &self.session, bind)).await
    }

    /// Runs `query` once its items are asked for, until the statement's deadline.
    pub fn items(&self, query: &Arc<Query>) -> Items {
        let (query, session, deadline) = (Arc::clone(query), self.session.clone(), self.deadline);
        let items = try_stream! {
            let session = deadline.limit(with_system_tables(session, &query)).await?;
            let mut items = deadline.limit(query.run(&session)).await?;
            while let Some(column) = deadline.limit(items.try_next()).await? {
                // A query whose next batch is always ready must still let its task be cancelled.
                tokio::task::consume_budget().await;
                if !column.is_empty() {
                    yield column;
                }
            }
        };
        items.boxed()
    }

    pub fn output(&self) -> Output {
        match (self.options.output, self.session.settings.dialect) {
            (Output::Arrow, Dialect::Sql) => Output::Flat,
            (output, _) => output,
        }
    }

    /// `items` in the output that the request asked for.
    pub fn result(&self, item: &Type, items: Items) -> Rows {
        let (exporter, request, position) =
            (Exporter::new(item, self.output()), Arc::clone(self.request), self.position);
        let schema = Arc::clone(exporter.schema());
        let batches = items.map(move |items| exporter.batch(&items?));
        Rows { schema, batches: batches.map_err(move |error| request.locate_in(position, error)).boxed() }
    }

    async fn explain(&self, statement: &Statement, analyze: bool) -> Result<Reply> {
        let query: &Expr = match &statement.kind {
            StatementKind::Query(query) => query,
            _ => return Err(Error::invalid("only a query can be explained").at(place(statement.span))),
        };
        let query = self.plan(Query::bind(&self.session, query)).await?;
        let (session, deadline) = (self.session.clone(), self.deadline);
        let (request, position) = (Arc::clone(self.request), self.position);
        // Left to the stream, since ANALYZE runs the query and must be as easy to cancel.
        let batch = async move {
            let plan = deadline
                .limit(async { query.explain(&with_system_tables(session, &query).await?, analyze).await })
                .await;
            let plan = StringArray::from(vec![plan.map_err(|error| request.locate_in(position, error))?]);
            Ok(RecordBatch::try_new(plan_schema(), vec![Arc::new(plan)])?)
        };
        Ok(Rows { schema: plan_schema(), batches: futures::stream::once(batch).boxed() }.into())
    }

    async fn declare(&mut self, statement: &Statement, function: &Function) -> Result<()> {
        let signature = |function: &Function| (names::join(&function.name), function.parameters.as_ref().map(Vec::len));
        let dataverse = self.session.dataverse.clone();
        let mut declared = self.session.declared.iter();
        if declared.any(|other| other.dataverse == dataverse && signature(&other.function) == signature(function)) {
            let message = format!("function `{}` is already declared", names::join(&function.name));
            return Err(Error::already_exists(message).at(names::place_of(&function.name)));
        }
        self.deadline.limit(quiver_planner::check_definition(&self.session, statement)).await?;
        let dialect = self.session.settings.dialect;
        self.session.declared.push(Arc::new(DeclaredFunction { function: function.clone(), dialect, dataverse }));
        Ok(())
    }
}

/// Runs `commit` to its end even if the caller is dropped, so that a cancelled request cannot cut a write in two.
pub(crate) async fn shielded<T: Send + 'static>(commit: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
    tokio::spawn(commit).await.map_err(|error| Error::internal(format!("a write was cut short: {error}")))?
}

fn keep_if(if_not_exists: bool) -> IfExists {
    if if_not_exists { IfExists::Keep } else { IfExists::Fail }
}

pub(crate) fn plan_schema() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new("plan", DataType::Utf8, true)]))
}
