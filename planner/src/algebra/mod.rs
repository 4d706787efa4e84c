//! The typed algebra that the binder writes and the optimizer rewrites.
//!
//! A plan is a list of [`Step`]s, read from the top: it starts from one row with no columns, and each step turns the
//! rows so far into new ones. A subplan starts from the row of the step that holds it, and sees that row's variables.
//! A row of a dataset, a vertex and an edge are all references; a field is fetched by the expression that needs it.

mod automaton;
mod copy;
mod display;
mod expr;
mod fragment;
mod link;
mod step;
mod symbols;

use std::sync::Arc;

pub use automaton::{Automaton, Move, Regex, Way};
pub use display::explain;
pub use expr::{Expr, Op, Var, VarId, Vars};
pub use fragment::{Fragment, Route, inputs};
pub use link::{Link, PathLink, Repeats};
use quiver_model::Type;
use quiver_storage::Path;
use quiver_storage::catalog::EntryId;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
pub use step::*;
pub use symbols::{Symbols, built_in};

/// A query with all that it names. The numbers of variables, tables and constants mean nothing outside it.
#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub struct Program {
    pub symbols: Symbols,
    /// The uncorrelated subqueries. Each gives exactly one row, and runs once.
    pub constants: Vec<Relation>,
    pub root: Relation,
}

impl Program {
    pub fn relations(&self) -> impl Iterator<Item = &Relation> {
        self.constants.iter().chain([&self.root])
    }

    /// Those of its temporary tables and tabulations too, always in the same order.
    pub fn all_steps(&self) -> Vec<&Step> {
        let temporaries = self.symbols.tables.iter().filter_map(|table| table.source.as_temporary());
        let plans = self.relations().chain(temporaries).map(|relation| &relation.steps);
        let mut all = Vec::new();
        for steps in plans.chain(self.symbols.tabulations.iter().map(|tabulation| &tabulation.steps)) {
            for_each_step(steps, &mut |step| all.push(step));
        }
        all
    }

    /// Each recursion, and all that is inside it.
    pub fn steps_in_loops(&self) -> Vec<&Step> {
        let mut inside = Vec::new();
        for step in self.all_steps().into_iter().filter(|step| matches!(step, Step::Recurse(_))) {
            for_each_step(std::slice::from_ref(step), &mut |step| inside.push(step));
        }
        inside
    }

    /// Whether any of it runs on more than one worker.
    pub fn is_distributed(&self) -> bool {
        self.all_steps().iter().any(|step| matches!(step, Step::Receive(_)))
    }
}

/// Rows, and the item that each of them gives.
#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub struct Relation {
    pub steps: Vec<Step>,
    pub value: Expr,
}

impl Relation {
    /// The variables that it takes from outside.
    pub fn free_vars(&self) -> Vars {
        &(&free_vars(&self.steps) | &self.value.vars()) - &defined_vars(&self.steps)
    }

    pub fn for_each_expr(&self, visit: &mut dyn FnMut(&Expr)) {
        for_each_step(&self.steps, &mut |step| step.exprs().into_iter().for_each(&mut *visit));
        visit(&self.value);
    }
}

/// Values that are worked out once in a run for each row of a table.
#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub struct Tabulation {
    pub var: Var,
    /// A scan of `var`, then filters and scalar steps.
    pub steps: Vec<Step>,
    pub results: Vec<Var>,
}

pub type TableId = u32;

/// A dataset, or a label of a graph. Two labels over one dataset are two tables, so their elements always differ.
#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub struct Table {
    pub name: String,
    pub source: TableSource,
    /// If the rows are a projection of the source's: each field, and where it is in the source.
    pub projection: Option<Vec<(String, Path)>>,
    pub row_type: Type,
    /// The type of the source's rows.
    pub source_type: Type,
    pub key: Vec<Path>,
    /// For a table of edges: the tail and the head.
    pub ends: Option<[EdgeEnd; 2]>,
    /// The plan has no use for a row that fails one of these.
    #[serde(skip)]
    pub tests: Vec<FieldTest>,
    /// On a cluster: the fields of the source that choose each row's owner, which may be none. Otherwise each worker
    /// has a copy.
    pub shared_by: Option<Vec<Path>>,
}

/// A top-level field compares in one of these ways with a value that no row changes, or with one of its items.
#[derive(Debug, Clone, Hash)]
pub struct FieldTest {
    pub field: String,
    pub orders: &'static [std::cmp::Ordering],
    pub value: Expr,
    pub is_list: bool,
}

#[derive(Debug, Clone, Hash)]
pub enum TableSource {
    Dataset(EntryId),
    Files(String),
    /// The body of a label. It is run once and cached.
    Body(Arc<crate::plan::Plan>),
    /// Rows that a join needs again and again. They are kept for one run.
    Temporary(Relation),
    /// What any of the first three is to a worker, whose job names the snapshot.
    Given,
}

impl TableSource {
    pub fn as_temporary(&self) -> Option<&Relation> {
        if let Self::Temporary(rows) = self { Some(rows) } else { None }
    }
}

impl Serialize for TableSource {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.as_temporary().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for TableSource {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Option::deserialize(deserializer)?.map_or(Self::Given, Self::Temporary))
    }
}

#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub struct EdgeEnd {
    pub vertices: TableId,
    pub key: Vec<Path>,
}

/// Marks a path that also finds the fields which a table's projection leaves out.
const UNPROJECTED: &str = "\0unprojected";

fn without_mark(path: &[String]) -> &[String] {
    &path[usize::from(path.first().is_some_and(|name| name == UNPROJECTED))..]
}

impl Table {
    pub fn new(name: String, source: TableSource, row_type: Type) -> Self {
        Self {
            name,
            source,
            projection: None,
            source_type: row_type.clone(),
            row_type,
            key: Vec::new(),
            ends: None,
            tests: Vec::new(),
            shared_by: None,
        }
    }

    pub fn type_at(&self, path: &[String]) -> Type {
        match self.stored_path(path).filter(|_| without_mark(path) != path) {
            Some(stored) => self.source_type.path(&stored),
            None => self.row_type.path(path),
        }
    }

    /// Where a field of this table's rows is in the source's. `None` if the projection lacks it.
    pub fn stored_path(&self, path: &[String]) -> Option<Path> {
        let Some(projection) = &self.projection else { return Some(without_mark(path).to_vec()) };
        let (name, rest) = path.split_first()?;
        let is_lacking = |path: &[String]| projection.iter().all(|(field, _)| Some(field) != path.first());
        if name == UNPROJECTED {
            return if is_lacking(rest) { Some(rest.to_vec()) } else { self.stored_path(rest) };
        }
        projection.iter().find(|(field, _)| field == name).map(|(_, stored)| [stored, rest].concat())
    }
}
