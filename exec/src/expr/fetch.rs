//! `Fetch`: reads properties by row number, at the moment an expression needs them.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, AsArray, UInt32Array, UInt64Array};
use arrow::datatypes::UInt64Type;
use quiver_model::{Column, Error, Field, Kind, Result};
use quiver_storage::TableColumn;

use crate::batch::is_run;
use crate::{Tabulated, reference};

/// For each table that a reference may point into, what to read.
#[derive(Clone)]
pub struct Sources(pub Vec<(u32, Source)>);

#[derive(Clone)]
pub enum Source {
    Column(Arc<TableColumn>),
    /// An object with one column for each field.
    Object(Arc<[Field]>, Vec<Source>),
    /// One of the columns that were worked out for this run.
    Tabulated(Arc<Tabulated>, usize),
    /// A field that the table lacks.
    Missing,
}

/// The rows to read.
enum Rows {
    Run(Range<u32>),
    Each(UInt32Array),
}

impl Rows {
    fn of(references: &UInt64Array) -> Self {
        if references.null_count() == 0 && is_run(references.values()) {
            let first = reference::row(references.value(0));
            return Self::Run(first..first + references.len() as u32);
        }
        Self::Each(numbers(references))
    }

    fn len(&self) -> usize {
        match self {
            Self::Run(rows) => rows.len(),
            Self::Each(rows) => rows.len(),
        }
    }
}

fn numbers(references: &UInt64Array) -> UInt32Array {
    let rows: Vec<u32> = references.values().iter().map(|reference| reference::row(*reference)).collect();
    UInt32Array::new(rows.into(), references.nulls().filter(|nulls| nulls.null_count() > 0).cloned())
}

impl Source {
    fn read(&self, rows: &Rows) -> Result<Column> {
        match (self, rows) {
            (Self::Column(column), Rows::Run(rows)) => column.slice(rows.clone()),
            (Self::Column(column), Rows::Each(rows)) => column.gather(rows),
            (Self::Object(fields, sources), _) => {
                let children = sources.iter().map(|source| source.read(rows));
                Column::objects(fields, &children.collect::<Result<Vec<_>>>()?, rows.len())
            }
            (Self::Tabulated(table, column), Rows::Run(rows)) => {
                Ok(table.columns[*column].slice(rows.start as usize, rows.len()))
            }
            (Self::Tabulated(table, column), Rows::Each(rows)) => table.columns[*column].take(rows),
            (Self::Missing, _) => Ok(Column::missings(Kind::Nothing, rows.len())),
        }
    }
}

impl Sources {
    pub(super) fn fetch(&self, column: &Column, kind: &Kind) -> Result<Column> {
        let fetched = match (column.kind(), kind) {
            (own, _) if !own.holds_reference() => return Ok(column.clone()),
            (Kind::Reference(tables), _) => {
                let references = column.values().as_primitive::<UInt64Type>();
                match **tables {
                    [table] => self.read(table, references)?.cast(kind)?,
                    _ => self.read_mixed(tables, references, kind)?,
                }
            }
            (Kind::Object(_), Kind::Object(fields)) => {
                let children = fields.iter().map(|field| self.fetch(&column.field(&field.name)?, &field.ty.kind));
                Column::objects(fields, &children.collect::<Result<Vec<_>>>()?, column.len())?
            }
            (_, Kind::Array(item) | Kind::Multiset(item)) => {
                let (offsets, items) = column.items()?;
                Column::collections(kind, offsets, &self.fetch(&items, &item.kind)?)?
            }
            (own, _) => return Err(Error::internal(format!("cannot fetch {own} as {kind}"))),
        };
        Ok(fetched.with_unknowns_of(column))
    }

    fn read(&self, table: u32, references: &UInt64Array) -> Result<Column> {
        let source = self.0.iter().find(|(known, _)| *known == table);
        let (_, source) = source.ok_or_else(|| Error::internal("a reference into a table that is not loaded"))?;
        source.read(&Rows::of(references))
    }

    /// See [`TableColumn::coded`].
    pub(super) fn coded(
        &self,
        references: impl FnOnce() -> Result<UInt64Array>,
    ) -> Result<Option<(Column, UInt32Array)>> {
        match self.0.as_slice() {
            [(_, Source::Column(column))] if column.is_coded() => column.coded(&numbers(&references()?)),
            _ => Ok(None),
        }
    }

    fn read_mixed(&self, tables: &[u32], references: &UInt64Array, kind: &Kind) -> Result<Column> {
        let mut by_table = vec![Vec::new(); tables.len()];
        let unknown = (tables.len(), 0);
        let mut pick = |reference: u64| {
            let part = tables.binary_search(&reference::table(reference)).ok()?;
            by_table[part].push(reference);
            Some((part, by_table[part].len() - 1))
        };
        let picks: Vec<_> =
            references.iter().map(|reference| reference.and_then(&mut pick).unwrap_or(unknown)).collect();
        let parts = tables.iter().zip(by_table).map(|(table, references)| self.read(*table, &references.into()));
        let parts = parts.chain([Ok(Column::nulls(Kind::Nothing, 1))]).collect::<Result<Vec<_>>>()?;
        Column::interleave(kind, &parts, &picks)
    }
}
