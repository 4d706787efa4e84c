//! Resolves names and types, turning a syntax tree into the algebra.
//!
//! The binder does no I/O. It notes the tables whose types it lacks, and is run again once they are loaded.
//! Views, functions and `WITH` definitions are bound anew where they are used, so the optimizer sees through them.

mod aggregate;
mod call;
mod catalog;
mod definition;
mod expr;
mod from;
mod graph;
mod group;
mod labels;
mod morphism;
mod output;
mod parameter;
mod pattern;
mod recursion;
mod scope;
mod select;
mod set_operation;
mod sql;
mod statement;
mod subquery;
mod system;
mod window;

use std::cell::RefCell;
use std::collections::HashMap;

pub use catalog::{CATALOG_NAME, Dependencies, Origin, resolve_entry, scalar_kind};
use quiver_model::{Error, Kind, Result};
pub use statement::Goal;
pub use system::SystemTable;

use crate::Session;
use crate::algebra::{Expr, Program, Relation, Symbols, Var, VarId};

/// How deep expressions, subqueries, views and functions may nest, all told.
const MOST_LEVELS: usize = 1200;
/// How many expressions a query may have once its views, functions and definitions are written out.
const MOST_EXPRESSIONS: usize = 2_000_000;
/// Each variable is about one operator, and operators nest when they run.
const MOST_VARIABLES: usize = 10_000;
/// How many fields a type may have at all depths together. A chain of `{"a": x, "b": x}` doubles them at each link.
const MOST_FIELDS: usize = 100_000;

/// What the binders of a query and of its graphs' bodies share.
struct Shared<'a> {
    session: &'a Session,
    dependencies: RefCell<&'a mut Dependencies>,
    progress: RefCell<Progress>,
}

#[derive(Default)]
struct Progress {
    levels: usize,
    expressions: usize,
    programs: usize,
    /// The stored definitions that are being written out, outermost first.
    expanding: Vec<quiver_storage::catalog::EntryId>,
}

/// Builds one [`Program`].
struct Binder<'a, 'b> {
    shared: &'a Shared<'b>,
    /// Tells this program's variables from those of a query around a graph's body.
    program: usize,
    /// Not 0 while binding tentatively, and different each time.
    attempt: usize,
    symbols: Symbols,
    constants: Vec<Relation>,
    graphs: Vec<graph::Graph>,
    /// For the variable that holds a path's edges: the variables of its length and its cost.
    paths: HashMap<VarId, (Var, Var)>,
}

/// Binds `goal`, with the table types that `dependencies` has. If it then lacks any, the result means nothing.
pub fn bind(session: &Session, goal: &Goal<'_>, dependencies: &mut Dependencies) -> Result<Program> {
    let shared = Shared { session, dependencies: RefCell::new(dependencies), progress: RefCell::default() };
    let mut binder = Binder::new(&shared);
    let root = binder.goal(goal)?;
    Ok(binder.finish(root))
}

fn of_bounded_type(value: Expr) -> Result<Expr> {
    /// How much of `room` the fields of `kind` leave.
    fn left_by(kind: &Kind, room: usize) -> Option<usize> {
        match kind {
            Kind::Array(item) | Kind::Multiset(item) => left_by(&item.kind, room),
            Kind::Object(fields) => fields.iter().try_fold(room, |room, it| left_by(&it.ty.kind, room.checked_sub(1)?)),
            _ => Some(room),
        }
    }
    let refusal = || Error::exhausted(format!("the query builds a value with more than {MOST_FIELDS} nested fields"));
    left_by(&value.ty.kind, MOST_FIELDS).map(|_| value).ok_or_else(refusal)
}

impl<'a, 'b> Binder<'a, 'b> {
    fn new(shared: &'a Shared<'b>) -> Self {
        let mut progress = shared.progress.borrow_mut();
        progress.programs += 1;
        let (symbols, program) = (Symbols::default(), progress.programs);
        Self { shared, program, attempt: 0, symbols, constants: Vec::new(), graphs: Vec::new(), paths: HashMap::new() }
    }

    fn finish(self, Relation { steps, value }: Relation) -> Program {
        let root = Relation { steps, value: self.symbols.resolve(value) };
        Program { symbols: self.symbols, constants: self.constants, root }
    }

    /// Runs `bind` and then forgets the variables, tables and constants that it made.
    fn tentatively<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let (names, tables, constants) = (self.symbols.names.len(), self.symbols.tables.len(), self.constants.len());
        let before = (self.graphs.clone(), self.paths.clone(), self.attempt);
        self.attempt = self.shared.progress.borrow().expressions + 1;
        let bound = self.nested(bind);
        self.symbols.names.truncate(names);
        self.symbols.tables.truncate(tables);
        self.constants.truncate(constants);
        (self.graphs, self.paths, self.attempt) = before;
        bound
    }

    /// Runs `bind` one level further down, unless the query has grown past its limits.
    fn nested<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        {
            let mut progress = self.shared.progress.borrow_mut();
            progress.expressions += 1;
            let (limit, what) = match () {
                () if progress.levels >= MOST_LEVELS => (MOST_LEVELS, "levels of nesting"),
                () if progress.expressions > MOST_EXPRESSIONS => (MOST_EXPRESSIONS, "expressions"),
                () if self.symbols.names.len() > MOST_VARIABLES => (MOST_VARIABLES, "variables and computed columns"),
                () => (0, ""),
            };
            if limit > 0 {
                let written_out = "with its views, functions and definitions written out";
                return Err(Error::exhausted(format!("the query has more than {limit} {what}, {written_out}")));
            }
            progress.levels += 1;
        }
        let bound = bind(self);
        self.shared.progress.borrow_mut().levels -= 1;
        bound
    }
}
