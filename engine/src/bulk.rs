//! Many rows in one commit: Arrow batches that a client brings, or one `INSERT` with many rows of parameters.

use std::sync::Arc;

use arrow::array::{ArrayRef, StructArray};
use arrow::datatypes::Field;
use async_stream::try_stream;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use quiver_model::{Column, Error, Kind, Result, Type, Value};
use quiver_storage::WriteMode;
use quiver_storage::catalog::{
    Catalog, DEFAULT_DATAVERSE, DeclaredField, DeclaredType, Definition, EntryId, Namespace, Origin,
};
use quiver_syntax::ast::{Insert, Statement, StatementKind};

use crate::deadline::Deadline;
use crate::run::{Items, Run, shielded};
use crate::{Engine, Inputs, Request, Rows, names};

/// How many rows of single inserts are gathered into one column.
const GATHERED_ROWS: usize = 4096;

/// The values for one execution after another.
pub type ParameterRows = BoxStream<'static, Result<Vec<(String, Value)>>>;

/// Where [`Engine::ingest`] puts its rows.
#[derive(Debug, Clone)]
pub struct Ingest {
    /// `None` for the default one.
    pub dataverse: Option<String>,
    pub dataset: String,
    /// Whether a dataset that does not exist is created. It gets the columns of the rows, and no key.
    pub create: bool,
    pub existing: Existing,
}

/// What an ingest does to a dataset that exists.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Existing {
    Fail,
    Append,
    /// Its rows, type and key are all replaced.
    Replace,
}

impl Engine {
    /// Writes all of `rows` or nothing, and returns how many there were.
    pub async fn ingest(&self, target: Ingest, rows: Rows, settings: &[(String, String)]) -> Result<u64> {
        let request = self.parse("")?;
        let mut run = Run::start(self, &request, settings, Vec::new()).await?;
        run.deadline = Deadline::after(run.options.timeout);
        let dataverse = target.dataverse.clone().unwrap_or_else(|| DEFAULT_DATAVERSE.to_owned());
        let id = EntryId { namespace: Namespace::Relation, dataverse, name: target.dataset.clone() };
        let exists = target.check(&run.session.catalog, &id)?;
        let (declared, rows) = import(rows)?;
        if exists && target.existing == Existing::Append {
            return Ok(run.write_rows(id, WriteMode::Insert, rows, None).await?.changed);
        }
        let storage = Arc::clone(&self.storage);
        let dataset = run.deadline.limit(storage.new_dataset(declared, rows)).await?;
        let create = move |catalog: &mut Catalog| {
            if target.check(catalog, &id)? && target.existing == Existing::Append {
                let message = format!("`{id}` was created by another write meanwhile; send the rows again");
                return Err(Error::new(quiver_model::Status::Aborted, message));
            }
            dataset.put_in(catalog, &id)
        };
        shielded(async move { storage.change_catalog(create).await }).await
    }

    /// Runs `request` once for each of `rows`, and returns how many rows were changed in all.
    ///
    /// An `INSERT` or `UPSERT` that reads no dataset is one atomic write. Anything else commits for each row.
    pub async fn execute_many(
        &self,
        request: &Arc<Request>,
        settings: &[(String, String)],
        mut rows: ParameterRows,
    ) -> Result<u64> {
        let Some(first) = rows.try_next().await? else { return Ok(0) };
        let second = rows.try_next().await?;
        let gathering = match second {
            Some(_) => self.start_gathering(request, settings, &first).await?,
            None => None,
        };
        let mut rows = stream::iter([first].into_iter().chain(second).map(Ok)).chain(rows).boxed();
        if let Some((run, insert)) = gathering {
            let outcome = async {
                let mode = if insert.upsert { WriteMode::Upsert } else { WriteMode::Insert };
                run.write_rows(run.managed_dataset(&insert.dataset)?, mode, run.gather(insert, rows), None).await
            };
            return Ok(outcome.await.map_err(|error| request.locate_in(run.position, error))?.changed);
        }
        let mut changed = 0;
        while let Some(parameters) = rows.try_next().await? {
            changed +=
                self.execute(request, Inputs { settings: settings.to_vec(), parameters }).await?.finish().await?;
        }
        Ok(changed)
    }

    /// A run that has come to the request's insert, if no execution of that could see the rows of another.
    async fn start_gathering<'a>(
        &'a self,
        request: &'a Arc<Request>,
        settings: &[(String, String)],
        parameters: &[(String, Value)],
    ) -> Result<Option<(Run<'a>, &'a Insert)>> {
        let Some((Statement { kind: StatementKind::Insert(insert), .. }, before)) = request.statements.split_last()
        else {
            return Ok(None);
        };
        let only_sets_up = |it: &Statement| matches!(it.kind, StatementKind::Use(_) | StatementKind::Set { .. });
        if insert.returning.is_some() || !before.iter().all(only_sets_up) {
            return Ok(None);
        }
        let parameters = request.bind(parameters).map_err(|error| request.locate(error))?;
        let mut run = Run::start(self, request, settings, parameters).await?;
        for position in 0..before.len() {
            run.step(position).await?;
        }
        (run.position, run.deadline) = (before.len(), Deadline::after(run.options.timeout));
        let source = run.plan_source(&insert.query).await.map_err(|error| request.locate_in(run.position, error))?;
        Ok((!source.reads_tables()).then_some((run, insert)))
    }
}

impl Run<'_> {
    /// The rows that `insert` gives for each of `parameters` in turn.
    fn gather(&self, insert: &Insert, mut parameters: ParameterRows) -> Items {
        let (engine, request, session) = (self.engine.clone(), Arc::clone(self.request), self.session.clone());
        let (options, position, deadline, source) = (self.options, self.position, self.deadline, insert.query.clone());
        let column = |values: &[Value]| Column::from_values(&Type::of_all(values).kind, values);
        let items = try_stream! {
            let mut run = Run { engine: &engine, request: &request, session, options, position, deadline };
            let mut values = Vec::new();
            while let Some(row) = parameters.try_next().await? {
                run.session.parameters = Arc::new(request.bind(&row)?);
                let (_, mut items) = run.rows_of(&source).await?;
                while let Some(items) = items.try_next().await? {
                    values.extend(items.iter());
                    if values.len() >= GATHERED_ROWS {
                        yield column(&std::mem::take(&mut values))?;
                    }
                }
            }
            yield column(&values)?;
        };
        items.boxed()
    }
}

impl Ingest {
    /// Returns whether `id` exists.
    fn check(&self, catalog: &Catalog, id: &EntryId) -> Result<bool> {
        if id.name.is_empty() {
            return Err(Error::invalid("the name of the dataset is empty"));
        }
        match catalog.get(id).map(|entry| &entry.definition) {
            None if self.create => names::require_dataverse(catalog, &id.dataverse).map(|()| false),
            Some(_) if self.existing == Existing::Fail => {
                Err(Error::already_exists(format!("{} already exists", names::title(catalog, id))))
            }
            Some(Definition::Dataset(dataset)) if matches!(dataset.origin, Origin::External(_)) => {
                Err(Error::precondition(format!("`{id}` is an external dataset, and Quiver never writes to its files")))
            }
            _ => names::require(catalog, id, "dataset").map(|()| true),
        }
    }
}

/// The rows as objects, and an open type that declares their columns.
fn import(rows: Rows) -> Result<(DeclaredType, Items)> {
    let row = Field::new_struct("row", rows.schema.fields().clone(), false);
    // For an error that names the column.
    rows.schema.fields().iter().try_for_each(|field| Type::import(field).map(drop))?;
    let fields = match Type::import(&row)?.kind {
        Kind::Object(fields) if !fields.is_empty() => fields,
        _ => return Err(Error::invalid("the rows have no columns")),
    };
    let declare = |field: &quiver_model::Field| {
        let kind = match &field.ty.kind {
            Kind::DateTimeNanos => Kind::DateTime,
            // A declared collection could hold no null.
            Kind::Nothing | Kind::Array(_) | Kind::Multiset(_) | Kind::Object(_) => Kind::Any,
            scalar => scalar.clone(),
        };
        DeclaredField { name: field.name.clone(), ty: DeclaredType::Scalar(kind), optional: true }
    };
    let declared = DeclaredType::Object { closed: false, fields: fields.iter().map(declare).collect() };
    let objects =
        rows.batches.map(move |batch| Column::import(&row, &(Arc::new(StructArray::from(batch?)) as ArrayRef)));
    Ok((declared, objects.boxed()))
}
