//! The binder's view of the catalog and of files. It remembers what it saw, so that a cached plan can be checked.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use itertools::Itertools;
use quiver_model::{Error, Kind, Result, Type, did_you_mean};
use quiver_storage::catalog::{Catalog, Definition, Entry, EntryId, Namespace, Source};
use quiver_storage::{Path, Table as Snapshot};
use quiver_syntax::Dialect;
use quiver_syntax::ast::{self, Name, Span};

use super::scope::{Context, Scope};
use super::sql::spelling;
use super::{Binder, SystemTable};
use crate::algebra::{Table, TableId, TableSource};
use crate::{Session, read_stored};

/// The one catalog, which a name may have in front of its dataverse.
pub const CATALOG_NAME: &str = "quiver";

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    Dataset(EntryId),
    Files(String),
}

impl Origin {
    pub async fn snapshot(&self, session: &Session) -> Result<Arc<Snapshot>> {
        match self {
            Self::Dataset(id) => session.storage.dataset(&session.catalog, id).await,
            Self::Files(path) => session.storage.files(path).await,
        }
    }
}

/// What a plan assumes of a table.
#[derive(Clone)]
struct Shape {
    row_type: Type,
    key: Vec<Path>,
    rows: u32,
}

#[derive(Default)]
pub struct Dependencies {
    /// `None` until the table is loaded.
    tables: BTreeMap<Origin, Option<Result<Shape>>>,
    /// Also the names that were looked for and not found, since a later definition would change the meaning.
    entries: BTreeMap<EntryId, Option<Arc<Entry>>>,
    /// The entries that the text itself names.
    pub direct: BTreeSet<EntryId>,
    pub system_tables: BTreeSet<SystemTable>,
    pub expected_kinds: BTreeMap<ast::Parameter, Kind>,
}

impl Dependencies {
    pub fn has_tables(&self) -> bool {
        !self.tables.is_empty()
    }

    /// Loads the tables that the binder asked for. Gives `false` if there were none.
    pub async fn load_wanted(&mut self, session: &Session) -> bool {
        let wanted = self.tables.iter_mut().filter(|(_, shape)| shape.is_none());
        let loads = wanted.map(|(origin, shape)| async move {
            let snapshot = origin.snapshot(session).await;
            *shape = Some(snapshot.map(|it| Shape {
                row_type: it.row_type().clone(),
                key: it.key().to_vec(),
                rows: it.len(),
            }));
        });
        !futures::future::join_all(loads).await.is_empty()
    }

    /// The tables as they are now. `None` if one no longer has the type that the plan was bound for.
    pub async fn snapshots(&self, session: &Session) -> Result<Option<Vec<(Origin, Arc<Snapshot>)>>> {
        let mut snapshots = Vec::new();
        for (origin, shape) in &self.tables {
            let now = origin.snapshot(session).await?;
            if !matches!(shape, Some(Ok(shape)) if *now.row_type() == shape.row_type) {
                return Ok(None);
            }
            snapshots.push((origin.clone(), now));
        }
        Ok(Some(snapshots))
    }

    /// Whether binding again would give the same plan, and sizes are still about what they were.
    pub async fn are_current(&self, session: &Session) -> bool {
        if !self.entries.iter().all(|(id, seen)| means_the_same(seen.as_ref(), session.catalog.get(id))) {
            return false;
        }
        for (origin, shape) in &self.tables {
            let (Some(Ok(shape)), Ok(now)) = (shape, origin.snapshot(session).await) else { return false };
            let (smaller, larger) = (u64::from(shape.rows.min(now.len())), u64::from(shape.rows.max(now.len())));
            if *now.row_type() != shape.row_type || now.key() != shape.key || larger > 4 * smaller + 100 {
                return false;
            }
        }
        true
    }
}

fn means_the_same(before: Option<&Arc<Entry>>, now: Option<&Arc<Entry>>) -> bool {
    let (Some(before), Some(now)) = (before, now) else { return before.is_none() && now.is_none() };
    Arc::ptr_eq(before, now)
        || match (&before.definition, &now.definition) {
            (Definition::Dataset(_), Definition::Dataset(_)) => true,
            (Definition::Type(before), Definition::Type(now)) => before == now,
            (Definition::View(before), Definition::View(now))
            | (Definition::Function(before), Definition::Function(now))
            | (Definition::Graph(before), Definition::Graph(now)) => before == now,
            _ => false,
        }
}

pub(super) fn dotted(name: &[Name]) -> String {
    name.iter().map(|part| &part.text).join(".")
}

pub(super) fn span_of(name: &[Name]) -> Span {
    Span { start: name[0].span.start, end: name[name.len() - 1].span.end }
}

pub(super) fn entry_id(namespace: Namespace, name: &[Name], scope: &Scope) -> EntryId {
    let (qualifier, last) = name.split_at(name.len() - 1);
    let dataverse = if qualifier.is_empty() { scope.context.dataverse.clone() } else { dotted(qualifier) };
    EntryId { namespace, dataverse, name: last[0].text.clone() }
}

/// The entry that `name` means. It may start with the catalog's name, and in SQL be in another case.
pub fn resolve_entry(catalog: &Catalog, home: &str, dialect: Dialect, namespace: Namespace, name: &[Name]) -> EntryId {
    let (mut qualifier, last) = (&name[..name.len() - 1], &name[name.len() - 1]);
    if qualifier.len() > 1
        && qualifier[0].text.eq_ignore_ascii_case(CATALOG_NAME)
        && !catalog.has_dataverse(&dotted(qualifier))
    {
        qualifier = &qualifier[1..];
    }
    let dataverse = if qualifier.is_empty() { home.to_owned() } else { dotted(qualifier) };
    let mut id = EntryId { namespace, dataverse, name: last.text.clone() };
    if dialect == Dialect::Sql && catalog.get(&id).is_none() {
        if let [only] = qualifier {
            id.dataverse = spelling(only, catalog.dataverses()).unwrap_or(&only.text).to_owned();
        }
        let peers = catalog.entries().map(|(other, _)| other);
        let peers = peers.filter(|other| other.namespace == namespace && other.dataverse == id.dataverse);
        id.name = spelling(last, peers.map(|other| other.name.as_str())).unwrap_or(&last.text).to_owned();
    }
    id
}

impl Binder<'_, '_> {
    /// The entry that `name` means in `scope`, which need not exist.
    pub(super) fn resolve(&self, namespace: Namespace, name: &[Name], scope: &Scope) -> EntryId {
        let Context { dataverse, settings, .. } = &*scope.context;
        let (id, as_written) = (
            resolve_entry(&self.shared.session.catalog, dataverse, settings.dialect, namespace, name),
            entry_id(namespace, name, scope),
        );
        if id != as_written {
            // The plan depends on there being no such entry.
            self.entry(&as_written, scope);
        }
        id
    }

    /// Whether a dataset or a set of files has no rows.
    pub(super) fn is_empty(&self, table: TableId) -> bool {
        let origin = match &self.symbols.table(table).source {
            TableSource::Dataset(id) => Origin::Dataset(id.clone()),
            TableSource::Files(path) => Origin::Files(path.clone()),
            _ => return false,
        };
        matches!(self.shared.dependencies.borrow().tables.get(&origin), Some(Some(Ok(Shape { rows: 0, .. }))))
    }

    pub(super) fn entry(&self, id: &EntryId, scope: &Scope) -> Option<Arc<Entry>> {
        let entry = self.shared.session.catalog.get(id).cloned();
        let mut dependencies = self.shared.dependencies.borrow_mut();
        dependencies.entries.insert(id.clone(), entry.clone());
        if entry.is_some() && scope.context.used_at.is_none() {
            dependencies.direct.insert(id.clone());
        }
        entry
    }

    /// The error for a `what` that is not in the catalog.
    pub(super) fn unknown(&self, what: &str, id: &EntryId, span: Span, scope: &Scope) -> Error {
        let catalog = &self.shared.session.catalog;
        let message = if catalog.has_dataverse(&id.dataverse) {
            let peers = catalog.entries().map(|(other, _)| other);
            let peers = peers.filter(|other| other.dataverse == id.dataverse && other.namespace == id.namespace);
            let near = did_you_mean(&id.name, peers.map(|other| other.name.as_str()).chain(scope.names()));
            format!("there is no {what} `{}` in the dataverse `{}`{near}", id.name, id.dataverse)
        } else {
            format!("there is no variable or dataverse `{}`{}", id.dataverse, {
                did_you_mean(&id.dataverse, catalog.dataverses().chain(scope.names()))
            })
        };
        Error::not_found(message).at(scope.place(span))
    }

    pub(super) fn stored_table(&mut self, origin: Origin, span: Span, scope: &Scope) -> Result<TableId> {
        let shape = self.shared.dependencies.borrow_mut().tables.entry(origin.clone()).or_default().clone();
        let unloaded = || Shape { row_type: Type::ANY, key: Vec::new(), rows: 0 };
        let shape = shape.transpose().map_err(|error| error.at(scope.place(span)))?.unwrap_or_else(unloaded);
        let (name, source) = match origin {
            Origin::Dataset(id) => (id.name.clone(), TableSource::Dataset(id)),
            Origin::Files(path) => (format!("'{path}'"), TableSource::Files(path)),
        };
        Ok(self.symbols.add_table(Table { key: shape.key, ..Table::new(name, source, shape.row_type) }))
    }

    /// Parses a stored definition, and gives the scope in which its names are resolved.
    pub(super) fn open(&self, source: &Source, span: Span, scope: &Scope) -> Result<(ast::StatementKind, Scope)> {
        let (statement, settings) = read_stored(source)?;
        let (dataverse, used_at) = (source.dataverse.clone(), Some(scope.place(span)));
        Ok((statement.kind, Scope::new(Context { dataverse, settings, used_at, is_stored: true })))
    }

    /// Runs `bind` on the stored definition `id`, and names it in any error.
    pub(super) fn expanding<T>(&mut self, id: &EntryId, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.shared.progress.borrow().expanding.contains(id) {
            return Err(Error::precondition(format!("`{id}` is defined in terms of itself")));
        }
        self.shared.progress.borrow_mut().expanding.push(id.clone());
        let bound = self.nested(bind);
        let mut progress = self.shared.progress.borrow_mut();
        progress.expanding.pop();
        bound.map_err(
            |error| if progress.expanding.is_empty() { error.context(format_args!("in `{id}`")) } else { error },
        )
    }
}

/// The kind that a built-in type's name stands for.
pub fn scalar_kind(type_name: &str) -> Option<Kind> {
    Some(match type_name.to_ascii_lowercase().replace('-', "_").as_str() {
        "boolean" => Kind::Boolean,
        "tinyint" | "int8" => Kind::TinyInt,
        "smallint" | "int16" => Kind::SmallInt,
        "integer" | "int32" => Kind::Integer,
        "bigint" | "int64" | "int" => Kind::BigInt,
        "float" => Kind::Float,
        "double" => Kind::Double,
        "string" => Kind::String,
        "binary" => Kind::Binary,
        "uuid" => Kind::Uuid,
        "date" => Kind::Date,
        "time" => Kind::Time,
        "datetime" | "timestamp" => Kind::DateTime,
        "duration" => Kind::Duration,
        "year_month_duration" => Kind::YearMonthDuration,
        "day_time_duration" => Kind::DayTimeDuration,
        "any" => Kind::Any,
        _ => return None,
    })
}
