//! The [listing](crate::listing) as rows that queries can read: `information_schema` and `DESCRIBE`.

use std::sync::Arc;

use futures::{StreamExt, stream};
use itertools::Itertools;
use quiver_model::{Column, Decimal, Kind, Object, Result, Type, Value};
use quiver_planner::{CATALOG_NAME, Query, Session, SystemTable, read_stored};
use quiver_storage::catalog::{Definition, EntryId, Namespace};
use quiver_syntax::Dialect;
use quiver_syntax::ast::Expr;

use crate::Rows;
use crate::listing::{Listing, RelationKind, builtins, row_type};
use crate::run::Run;
use crate::secrets::masked;
use crate::write::select_all;

const DESCRIBE_COLUMNS: [&str; 6] = ["column_name", "column_type", "null", "key", "default", "extra"];

/// `session`, with the rows of the tables of `information_schema` that `query` reads.
pub(crate) async fn with_system_tables(mut session: Session, query: &Query) -> Result<Session> {
    for table in query.system_tables().collect_vec() {
        let names = table.columns().into_iter().map(|(name, _)| name).collect_vec();
        let rows = Box::pin(rows_of(table, &session)).await.into_iter().map(|row| object(names.iter().cloned(), row));
        let rows = Value::Array(rows.collect());
        Arc::make_mut(&mut session.parameters).insert(0, (table.parameter(), rows));
    }
    Ok(session)
}

/// The values of each row, in the order of the table's columns.
async fn rows_of(table: SystemTable, session: &Session) -> Vec<Vec<Value>> {
    let listing = Listing::of(&session.catalog);
    let mut rows = Vec::new();
    let mut add = |dataverse: Option<&str>, name: &str, own: Vec<Value>| {
        rows.push([vec![CATALOG_NAME.into(), dataverse.map_or(Value::Null, Value::from), name.into()], own].concat());
    };
    match table {
        SystemTable::Schemata => {
            return listing.dataverses.into_iter().map(|name| vec![CATALOG_NAME.into(), Value::String(name)]).collect();
        }
        SystemTable::Tables => {
            for it in &listing.relations {
                let kind = if it.kind == RelationKind::View { "VIEW" } else { "BASE TABLE" };
                let own = vec![kind.into(), yes_or_no(it.kind == RelationKind::Managed), texts(&it.key)];
                add(Some(&it.dataverse), &it.name, own);
            }
        }
        SystemTable::Columns => {
            for it in &listing.relations {
                // One dataset whose files are gone must not hide the others.
                let Ok(row) = row_type(session, &it.dataverse, &it.name).await else { continue };
                for ((name, ty), position) in columns_of(&row).into_iter().zip(1_i64..) {
                    let mut own = vec![Value::String(name), position.into(), Value::Null, may_be_unknown(&ty)];
                    own.push(Value::String(type_name(&ty.kind, session.settings.dialect)));
                    own.extend(match ty.kind {
                        Kind::Decimal(scale) => [Decimal::MAX_DIGITS, scale].map(|digits| Value::BigInt(digits.into())),
                        _ => [Value::Null, Value::Null],
                    });
                    add(Some(&it.dataverse), &it.name, own);
                }
            }
        }
        SystemTable::Views | SystemTable::Graphs => {
            for (id, entry) in session.catalog.entries() {
                if let (SystemTable::Views, Definition::View(source))
                | (SystemTable::Graphs, Definition::Graph(source)) = (table, &entry.definition)
                {
                    let dialect = read_stored(source).map_or(Value::Null, |(_, it)| it.dialect.name().into());
                    add(Some(&id.dataverse), &id.name, vec![Value::String(masked(&source.text)), dialect]);
                }
            }
        }
        SystemTable::GraphVertices => {
            for (graph, it) in listing.graphs.iter().flat_map(|graph| graph.vertices.iter().map(move |it| (graph, it)))
            {
                add(Some(&graph.dataverse), &graph.name, vec![it.label.as_str().into(), texts(&it.key)]);
            }
        }
        SystemTable::GraphEdges => {
            for (graph, it) in listing.graphs.iter().flat_map(|graph| graph.edges.iter().map(move |it| (graph, it))) {
                let labels = [&it.label, &it.source, &it.destination].map(|label| Value::from(label.as_str()));
                let own = labels.into_iter().chain([texts(&it.source_key), texts(&it.destination_key)]).collect();
                add(Some(&graph.dataverse), &graph.name, own);
            }
        }
        SystemTable::Routines => {
            for it in &listing.functions {
                let parameters = it.parameters.as_ref().map_or_else(|| "...".to_owned(), |names| names.join(", "));
                let signature = Value::String(format!("{}({parameters})", it.name));
                add(Some(&it.dataverse), &it.name, vec!["FUNCTION".into(), signature, Value::Null]);
            }
            for it in builtins() {
                add(None, it.name, vec!["FUNCTION".into(), Value::String(it.signature), it.summary.into()]);
            }
        }
    }
    rows
}

impl Run<'_> {
    /// `DESCRIBE`: a row for each column of a dataset, a view, files or a select.
    pub(crate) async fn list_columns(&self, subject: &Expr) -> Result<Rows> {
        let query = self.plan(Query::bind(&self.session, &select_all(subject))).await?;
        let named = subject.as_dotted().map(|name| self.session.resolve(Namespace::Relation, &name));
        let key_of = |id: EntryId| self.session.catalog.dataset(&id).ok().map(|dataset| &dataset.key);
        let key = named.and_then(key_of).cloned().unwrap_or_default();
        let rows = columns_of(query.item_type()).into_iter().map(|(name, ty)| {
            let key = if key.iter().any(|path| path[..] == [name.as_str()]) { "PRI".into() } else { Value::Null };
            let type_name = Value::String(type_name(&ty.kind, self.session.settings.dialect));
            let row = vec![Value::String(name), type_name, may_be_unknown(&ty), key, Value::Null, Value::Null];
            object(DESCRIBE_COLUMNS.map(str::to_owned), row)
        });
        let item = described_column();
        let rows = Column::from_values(&item.kind, &rows.collect_vec());
        Ok(self.result(&item, stream::iter([rows]).boxed()))
    }
}

/// The type of a row of `DESCRIBE`.
pub(crate) fn described_column() -> Type {
    Type::known(Kind::object(DESCRIBE_COLUMNS.map(|name| (name.to_owned(), Type::known(Kind::String).or_null()))))
}

/// The columns that rows of this type have as a result.
fn columns_of(row: &Type) -> Vec<(String, Type)> {
    match &row.kind {
        Kind::Object(fields) if !fields.is_empty() && !row.nullable && !row.missable => {
            fields.iter().map(|field| (field.name.clone(), field.ty.clone())).collect()
        }
        _ => vec![("value".to_owned(), row.clone())],
    }
}

/// In SQL++ as `CREATE TYPE` writes it, and in SQL the type that the column arrives in.
fn type_name(kind: &Kind, dialect: Dialect) -> String {
    match (dialect, kind) {
        (Dialect::SqlPlusPlus, Kind::Array(item)) => format!("[{}]", type_name(&item.kind, dialect)),
        (Dialect::SqlPlusPlus, Kind::Multiset(item)) => format!("{{{{{}}}}}", type_name(&item.kind, dialect)),
        (Dialect::SqlPlusPlus, Kind::Object(fields)) => {
            let fields = fields.iter().map(|field| {
                let mark = if field.ty.nullable || field.ty.missable { "?" } else { "" };
                format!("{}: {}{mark}", field.name, type_name(&field.ty.kind, dialect))
            });
            format!("{{{}}}", fields.format(", "))
        }
        (Dialect::SqlPlusPlus, Kind::Decimal(scale)) => format!("decimal({}, {scale})", Decimal::MAX_DIGITS),
        (Dialect::SqlPlusPlus, _) => kind.to_string(),
        (Dialect::Sql, Kind::Decimal(scale)) => format!("DECIMAL({},{scale})", Decimal::MAX_DIGITS),
        (Dialect::Sql, Kind::Float) => "REAL".to_owned(),
        (Dialect::Sql, Kind::Binary) => "VARBINARY".to_owned(),
        (Dialect::Sql, Kind::DateTime | Kind::DateTimeNanos) => "TIMESTAMP".to_owned(),
        (Dialect::Sql, _) if kind.is_number() || matches!(kind, Kind::Boolean | Kind::Date | Kind::Time) => {
            kind.to_string().to_uppercase()
        }
        (Dialect::Sql, _) => "VARCHAR".to_owned(),
    }
}

fn object(names: impl IntoIterator<Item = String>, values: Vec<Value>) -> Value {
    Value::Object(Object::from_distinct(names.into_iter().zip(values)))
}

fn texts(texts: &[String]) -> Value {
    Value::Array(texts.iter().cloned().map(Value::String).collect())
}

fn may_be_unknown(ty: &Type) -> Value {
    yes_or_no(ty.nullable || ty.missable)
}

fn yes_or_no(flag: bool) -> Value {
    if flag { "YES".into() } else { "NO".into() }
}
