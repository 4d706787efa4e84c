//! The statements that move rows: `INSERT`, `UPSERT`, `DELETE`, `LOAD` and `COPY`.
//!
//! Until its commit, a write is a query like any other: it may fail, time out or be cancelled, and nothing has changed.

use std::sync::Arc;

use futures::channel::oneshot;
use futures::{StreamExt, TryStreamExt, stream};
use quiver_model::{Column, Error, Kind, Result, Status, Type, Value};
use quiver_planner::{Query, Session};
use quiver_storage::WriteMode;
use quiver_storage::catalog::{EntryId, Origin};
use quiver_syntax::ast::{self, Expr, ExprKind, Insert, Location, Name, Source};

use crate::information::with_system_tables;
use crate::request::place;
use crate::run::{Items, Run, shielded};
use crate::{Reply, files, names};

impl Run<'_> {
    pub(crate) async fn insert(&self, insert: &Insert) -> Result<Reply> {
        let id = self.managed_dataset(&insert.dataset)?;
        let mode = if insert.upsert { WriteMode::Upsert } else { WriteMode::Insert };
        let (_, rows) = self.rows_of(&insert.query).await?;
        let alias = insert.alias.as_ref().map_or(&id.name, |alias| &alias.text).clone();
        self.write_rows(id, mode, rows, insert.returning.clone().map(|expr| (alias, expr))).await
    }

    /// `returning` is the name of each row, and the expression over it.
    pub(crate) async fn write_rows(
        &self,
        id: EntryId,
        mode: WriteMode,
        rows: Items,
        returning: Option<(String, Expr)>,
    ) -> Result<Reply> {
        let (session, deadline) = (self.session.clone(), self.deadline);

        // A pending write borrows the storage, so all of it moves to the shielded task, which watches for our drop.
        let (_waiting, abandoned) = oneshot::channel::<()>();
        let (changed, returned) = shielded(async move {
            let staged = deadline.limit(async {
                let pending = session.storage.write(&id, mode, rows, returning.is_some()).await?;
                let returned = match &returning {
                    Some((alias, expr)) => Some(evaluate_over(&session, alias, expr, pending.rows()).await?),
                    None => None,
                };
                Ok((pending, returned))
            });
            let (pending, returned) = tokio::select! {
                biased;
                _ = abandoned => return Err(Error::new(Status::Cancelled, "the write was abandoned")),
                staged = staged => staged?,
            };
            Ok((pending.commit().await?, returned))
        })
        .await?;
        let rows = returned.map(|(item, columns)| self.result(&item, stream::iter(columns).map(Ok).boxed()));
        Ok(Reply { rows, changed })
    }

    pub(crate) async fn delete(&self, dataset: &[Name], alias: Option<&Name>, filter: Option<&Expr>) -> Result<u64> {
        let id = self.managed_dataset(dataset)?;
        let query = self.plan(Query::bind_delete(&self.session, dataset, alias, filter)).await?;
        let (mut items, mut rows) = (self.items(&query), Vec::new());
        while let Some(numbers) = items.try_next().await? {
            for number in numbers.iter() {
                let row = number.as_integer().and_then(|number| u32::try_from(number).ok());
                rows.push(row.ok_or_else(|| Error::internal(format!("{number} is not the number of a row")))?);
            }
        }
        let storage = Arc::clone(&self.session.storage);
        let snapshot = storage.dataset(&self.session.catalog, &id).await?;
        shielded(async move { storage.delete(&id, &snapshot, &rows).await }).await
    }

    pub(crate) async fn load(&self, dataset: &[Name], source: &Source) -> Result<u64> {
        let (id, files) = (self.managed_dataset(dataset)?, files::of_source(source)?);
        let rows = self.deadline.limit(self.session.storage.rows_to_load(&id, &files)).await?;
        Ok(self.write_rows(id, WriteMode::Insert, rows, None).await?.changed)
    }

    pub(crate) async fn copy_to(&self, query: &Expr, target: &Location) -> Result<u64> {
        let options = files::options(target)?;
        let (row_type, rows) = self.rows_of(query).await?;
        let written = self.deadline.limit(self.session.storage.export(&target.path, &options, &row_type, rows)).await;
        written.map_err(|error| error.at(place(target.span)))
    }

    pub(crate) fn managed_dataset(&self, name: &[Name]) -> Result<EntryId> {
        let id = self.dataset(name)?;
        if let Origin::External(_) = self.session.catalog.dataset(&id)?.origin {
            let message = format!("`{id}` is an external dataset, and Quiver never writes to its files");
            return Err(Error::precondition(message).at(names::place_of(name)));
        }
        Ok(id)
    }

    /// The rows that `source` stands for: the items of a select, a dataset or a collection, or else its one value.
    pub(crate) async fn rows_of(&self, source: &Expr) -> Result<(Type, Items)> {
        let query = self.plan_source(source).await?;
        let (item, items) = (query.item_type(), self.items(&query));
        if matches!(source.kind, ExprKind::Subquery(_)) || source.as_dotted().is_some() {
            return Ok((item.clone(), items));
        }
        let row_type = if item.kind.is_collection() { item.item() } else { item.clone() };
        Ok((row_type, items.map(|items| spread(items?)).boxed()))
    }

    pub(crate) async fn plan_source(&self, source: &Expr) -> Result<Arc<Query>> {
        let scan = source.as_dotted().map(|_| select_all(source));
        self.plan(Query::bind(&self.session, scan.as_ref().unwrap_or(source))).await
    }
}

/// Puts the items of each collection in its place.
fn spread(values: Column) -> Result<Column> {
    match values.kind() {
        Kind::Any => {
            let values: Vec<Value> = values.iter().collect();
            let rows = values.iter().flat_map(|value| value.as_items().unwrap_or(std::slice::from_ref(value)));
            Column::from_values(&Kind::Any, rows)
        }
        kind if kind.is_collection() => Ok(values.items()?.1),
        _ => Ok(values),
    }
}

/// `FROM dataset AS row SELECT VALUE row`, which streams where the bare name would be one huge collection.
pub(crate) fn select_all(dataset: &Expr) -> Expr {
    let span = dataset.span;
    let row = Name { text: "row".to_owned(), span };
    let input = ast::Input { expr: dataset.clone(), alias: Some(row.clone()), position: None };
    let block = ast::Block {
        from: vec![ast::Term { source: ast::TermSource::Input(input), joins: Vec::new() }],
        lets: Vec::new(),
        filter: None,
        group_by: None,
        having: None,
        distinct: false,
        output: ast::Output::Value(Expr { kind: ExprKind::Variable(row), span }),
        span,
    };
    let body = ast::SelectBody::Block(Box::new(block));
    let select = ast::Select { with: Vec::new(), body, order: Vec::new(), limit: None, offset: None, span };
    Expr { kind: ExprKind::Subquery(Box::new(select)), span }
}

/// `RETURNING expr` for each of `rows`, with its type.
async fn evaluate_over(session: &Session, alias: &str, expr: &Expr, rows: &[Column]) -> Result<(Type, Vec<Column>)> {
    let row_type = rows.iter().map(Column::observed_type).reduce(|left, right| left.union(&right));
    let row_type = row_type.unwrap_or(Type::known(Kind::Any));
    let query = Query::bind_returning(session, alias, expr, &row_type).await?;
    let session = with_system_tables(session.clone(), &query).await?;
    let mut items = Vec::new();
    for rows in rows {
        items.extend(query.run_over(&session, rows.cast(&row_type.kind)?).await?.try_collect::<Vec<_>>().await?);
    }
    Ok((query.item_type().clone(), items))
}
