//! The tables of `information_schema`.
//!
//! Only their types are known here. Their rows come with each run, as the value of a parameter, so a plan that reads
//! them can be cached, and listing the columns of a view over them does not need the list itself.

use quiver_model::{Error, Kind, Result, Type, did_you_mean};
use quiver_storage::catalog::EntryId;
use quiver_syntax::ast::{self, Span};

use super::Binder;
use super::scope::Scope;
use crate::algebra::{Expr, Op, Relation};

pub(super) const DATAVERSE: &str = "information_schema";

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum SystemTable {
    Schemata,
    Tables,
    Columns,
    Views,
    Graphs,
    GraphVertices,
    GraphEdges,
    Routines,
}

impl SystemTable {
    pub(super) const ALL: [Self; 8] = [
        Self::Schemata,
        Self::Tables,
        Self::Columns,
        Self::Views,
        Self::Graphs,
        Self::GraphVertices,
        Self::GraphEdges,
        Self::Routines,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Schemata => "schemata",
            Self::Tables => "tables",
            Self::Columns => "columns",
            Self::Views => "views",
            Self::Graphs => "graphs",
            Self::GraphVertices => "graph_vertices",
            Self::GraphEdges => "graph_edges",
            Self::Routines => "routines",
        }
    }

    /// The parameter whose value is the array of its rows.
    pub fn parameter(self) -> ast::Parameter {
        ast::Parameter::Named(format!("{DATAVERSE}.{}", self.name()))
    }

    /// Each may also be NULL.
    pub fn columns(self) -> Vec<(String, Kind)> {
        let text = |name| (name, Kind::String);
        let number = |name| (name, Kind::BigInt);
        let names = |name| (name, Kind::array(Type::known(Kind::String)));
        let (subject, own) = match self {
            Self::Schemata => return ["catalog_name", "schema_name"].map(|name| (name.into(), Kind::String)).into(),
            Self::Tables => ("table", vec![text("table_type"), text("is_insertable_into"), names("primary_key")]),
            Self::Columns => (
                "table",
                vec![
                    text("column_name"),
                    number("ordinal_position"),
                    text("column_default"),
                    text("is_nullable"),
                    text("data_type"),
                    number("numeric_precision"),
                    number("numeric_scale"),
                ],
            ),
            Self::Views => ("table", vec![text("view_definition"), text("dialect")]),
            Self::Graphs => ("graph", vec![text("graph_definition"), text("dialect")]),
            Self::GraphVertices => ("graph", vec![text("label"), names("primary_key")]),
            Self::GraphEdges => (
                "graph",
                vec![
                    text("label"),
                    text("source_label"),
                    text("destination_label"),
                    names("source_key"),
                    names("destination_key"),
                ],
            ),
            Self::Routines => ("routine", vec![text("routine_type"), text("signature"), text("description")]),
        };
        let place = ["catalog", "schema", "name"].map(|part| (format!("{subject}_{part}"), Kind::String));
        place.into_iter().chain(own.into_iter().map(|(name, kind)| (name.to_owned(), kind))).collect()
    }
}

impl Binder<'_, '_> {
    /// `None` unless `id` is in `information_schema`, where case does not matter.
    pub(super) fn system_table(
        &mut self,
        id: &EntryId,
        name: &str,
        span: Span,
        scope: &Scope,
    ) -> Result<Option<Relation>> {
        if !id.dataverse.eq_ignore_ascii_case(DATAVERSE) {
            return Ok(None);
        }
        let Some(table) = SystemTable::ALL.into_iter().find(|table| table.name().eq_ignore_ascii_case(&id.name)) else {
            let near = did_you_mean(&id.name, SystemTable::ALL.map(SystemTable::name));
            return Err(
                Error::not_found(format!("`{DATAVERSE}` has no table `{}`{near}", id.name)).at(scope.place(span))
            );
        };
        self.shared.dependencies.borrow_mut().system_tables.insert(table);
        let row = Kind::object(table.columns().into_iter().map(|(name, kind)| (name, Type::known(kind).or_null())));
        let rows = Expr::new(Op::Parameter(table.parameter()), Vec::new(), Type::known(Kind::array(Type::known(row))));
        Ok(Some(self.unnest(name, rows, None)))
    }
}
