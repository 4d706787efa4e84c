//! What a request takes and gives, found by binding it without running it.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use quiver_model::export::Exporter;
use quiver_model::{Decimal, Kind, Result, Type, Value};
use quiver_planner::Query;
use quiver_syntax::Dialect;
use quiver_syntax::ast::{Expr, ExprKind, Insert, Literal, Parameter, Statement, StatementKind};

use crate::Rows;
use crate::information::described_column;
use crate::run::{Run, plan_schema};

#[derive(Debug, Clone)]
pub struct Description {
    /// It has no fields exactly if the request has no result. Where parameters or earlier statements of the request
    /// decide the types, it is a guess.
    pub result: SchemaRef,
    /// A field for each parameter, of the type that its place suggests. Values of other types are taken too.
    pub parameters: SchemaRef,
}

type Kinds = HashMap<Parameter, Kind>;

impl Run<'_> {
    /// The parameters must be NULL.
    pub(crate) async fn describe(mut self) -> Result<Description> {
        let mut fields = Vec::new();
        if !self.session.parameters.is_empty() {
            let (mut session, options) = (self.session.clone(), self.options);
            let kinds = Box::pin(self.expected_kinds()).await;
            // JDBC can send nothing but NULL for Arrow's null type, and SQL reads a string as what it is compared with.
            let otherwise = match self.session.settings.dialect {
                Dialect::Sql => (DataType::Utf8, "".into()),
                Dialect::SqlPlusPlus => (DataType::Null, Value::Null),
            };
            let parameters = Arc::make_mut(&mut session.parameters);
            for ((parameter, value), name) in parameters.iter_mut().zip(self.request.parameter_names()) {
                let (data_type, example) = kinds.get(parameter).and_then(as_sent).unwrap_or_else(|| otherwise.clone());
                *value = example;
                fields.push(Field::new(name, data_type, true));
            }
            (self.session, self.options) = (session, options);
        }
        Ok(Description { result: self.result_schema().await?, parameters: Arc::new(Schema::new(fields)) })
    }

    async fn result_schema(mut self) -> Result<SchemaRef> {
        let statements = &self.request.statements;
        let item = match statements.last().map(|last| &last.kind) {
            Some(StatementKind::Explain { .. }) => return Ok(plan_schema()),
            Some(StatementKind::Describe(_)) => described_column(),
            Some(StatementKind::Query(_)) => Type::ANY,
            Some(StatementKind::Insert(insert)) if insert.returning.is_some() => Type::ANY,
            _ => return Ok(Rows::none().schema),
        };
        let guess = Arc::clone(Exporter::new(&item, self.output()).schema());
        if !statements.iter().all(is_harmless) {
            return Ok(guess);
        }
        let mut rows = None;
        for position in 0..statements.len() {
            match self.step(position).await {
                Ok(reply) => rows = reply.rows,
                // Real values may succeed where these fail.
                Err(_) if !self.session.parameters.is_empty() => return Ok(guess),
                Err(error) => return Err(error),
            }
        }
        Ok(rows.map_or(guess, |rows| rows.schema))
    }

    /// A statement that cannot be bound yet, as when an earlier one creates its dataset, says nothing.
    async fn expected_kinds(&mut self) -> Kinds {
        let (request, mut kinds) = (self.request, Kinds::new());
        for (position, statement) in request.statements.iter().enumerate() {
            if is_harmless(statement) {
                _ = self.step(position).await;
            }
            self.position = position;
            let statement =
                if let StatementKind::Explain { statement, .. } = &statement.kind { statement } else { statement };
            let query = match &statement.kind {
                StatementKind::Query(query) => self.plan(Query::bind(&self.session, query)).await,
                StatementKind::CopyTo { query, .. } => self.plan_source(query).await,
                StatementKind::Insert(insert) => {
                    _ = self.expect_fields(insert, &mut kinds).await;
                    self.plan_source(&insert.query).await
                }
                StatementKind::Delete { dataset, alias, filter } => {
                    self.plan(Query::bind_delete(&self.session, dataset, alias.as_ref(), filter.as_ref())).await
                }
                _ => continue,
            };
            let Ok(query) = query else { continue };
            for (parameter, _) in self.session.parameters.iter() {
                if let Some(kind) = query.expected_kind(parameter) {
                    kinds.entry(parameter.clone()).or_insert_with(|| kind.clone());
                }
            }
        }
        kinds
    }

    /// A parameter that is a field of a new row should be what the dataset has there.
    async fn expect_fields(&self, insert: &Insert, kinds: &mut Kinds) -> Result<()> {
        let id = self.managed_dataset(&insert.dataset)?;
        let table = self.deadline.limit(self.session.storage.dataset(&self.session.catalog, &id)).await?;
        let rows =
            if let ExprKind::Array(rows) = &insert.query.kind { rows } else { std::slice::from_ref(&insert.query) };
        rows.iter().for_each(|row| expect(row, table.row_type(), kinds));
        Ok(())
    }
}

fn expect(value: &Expr, ty: &Type, kinds: &mut Kinds) {
    match &value.kind {
        ExprKind::Parameter(parameter) if !matches!(ty.kind, Kind::Nothing | Kind::Any) => {
            kinds.entry(parameter.clone()).or_insert_with(|| ty.kind.clone());
        }
        ExprKind::Array(items) | ExprKind::Multiset(items) => items.iter().for_each(|it| expect(it, &ty.item(), kinds)),
        ExprKind::Object(fields) => {
            for (name, value) in fields {
                if let ExprKind::Literal(Literal::String(name)) = &name.kind {
                    expect(value, &ty.field(name), kinds);
                }
            }
        }
        _ => {}
    }
}

/// Whether carrying it out, short of reading its result, changes nothing.
fn is_harmless(statement: &Statement) -> bool {
    use StatementKind::{DeclareFunction, Describe, Query, Set, Use};
    matches!(statement.kind, Query(_) | Describe(_) | Use(_) | Set { .. } | DeclareFunction(_))
}

/// The type that clients are asked to send a `kind` in, and a value of it.
fn as_sent(kind: &Kind) -> Option<(DataType, Value)> {
    let example = match kind {
        // JDBC writes milliseconds, whatever the unit.
        Kind::Time => return Some((DataType::Time32(TimeUnit::Millisecond), Value::Time(0))),
        Kind::DateTime | Kind::DateTimeNanos => {
            return Some((DataType::Timestamp(TimeUnit::Millisecond, None), Value::DateTime(0)));
        }
        // It would also wrap a number round to fit a narrow integer.
        _ if kind.is_integer() => Value::BigInt(0),
        Kind::Boolean => false.into(),
        Kind::Float => Value::Float(0.0),
        Kind::Double => Value::Double(0.0),
        Kind::Decimal(scale) => Value::Decimal(Decimal { units: 0, scale: *scale }),
        Kind::String => "".into(),
        Kind::Binary => Value::Binary(Vec::new()),
        Kind::Date => Value::Date(0),
        _ => return None,
    };
    Some((Type::of(&example).kind.data_type(), example))
}
