//! What names mean at a place in a query.

use std::cell::RefCell;
use std::rc::Rc;

use quiver_model::{Error, Place};
use quiver_syntax::Dialect;
use quiver_syntax::ast::{self, Span};

use super::group::Group;
use super::recursion::Working;
use crate::Settings;
use crate::algebra::Expr;

/// Cheap to clone: an inner scope shares the names of the outer ones.
#[derive(Clone)]
pub(super) struct Scope {
    pub names: Option<Rc<Entry>>,
    pub context: Rc<Context>,
    pub bare_names: BareNames,
    /// The group that an aggregate here would be over.
    pub group: Option<Rc<Group>>,
    /// The groups, of this block and of those around it, whose keys may be reached by repeating their expressions.
    pub keyed: Vec<Rc<Group>>,
    pub allows_windows: bool,
    /// The variables that the rows of this block have here.
    pub block_variables: Rc<[Variable]>,
    /// In SQL's ORDER BY: the columns of the result, for a name that means nothing else.
    pub outputs: Rc<[(String, Expr)]>,
    /// How many clauses around this place look at their rows together, as a recursion may not.
    pub barriers: usize,
}

/// What is fixed for one text: the request, or a stored definition.
pub(super) struct Context {
    pub dataverse: String,
    pub settings: Settings,
    /// In a stored definition: where the request uses it.
    pub used_at: Option<Place>,
    /// Whether the request's parameters and declared functions are out of reach.
    pub is_stored: bool,
}

/// What a name that is not a variable means.
#[derive(Clone)]
pub(super) enum BareNames {
    /// Outside any block.
    Datasets,
    /// A field of the only variable of `FROM`.
    FieldsOf(Expr),
    Ambiguous,
    Undefined,
}

pub(super) struct Entry {
    name: String,
    meaning: Meaning,
    outer: Option<Rc<Entry>>,
}

/// A long chain of names would overflow the stack if it were dropped recursively.
impl Drop for Entry {
    fn drop(&mut self) {
        let mut outer = self.outer.take();
        while let Some(mut entry) = outer.and_then(Rc::into_inner) {
            outer = entry.outer.take();
        }
    }
}

#[derive(Clone)]
pub(super) enum Meaning {
    Variable(Variable),
    Definition(Rc<Definition>),
    /// The name of a recursion, inside its own step.
    Working(Rc<Working>),
    Graph(Rc<LocalGraph>),
    /// In SQL: the rows of one FROM, whose fields are names. It has no name itself.
    Columns(Rc<[Expr]>),
}

#[derive(Clone)]
pub(super) struct Variable {
    pub name: String,
    pub value: Expr,
    /// The program that `value` belongs to.
    pub program: usize,
    /// If it is a vertex of a pattern: which of the binder's graphs it is in.
    pub graph: Option<usize>,
}

/// A definition of `WITH` or `LET` that is bound where it is used.
pub(super) struct Definition {
    pub binding: ast::Binding,
    pub scope: Scope,
    /// Its value in one program and attempt, once that is known to be the same for every row.
    pub constant: RefCell<Option<((usize, usize), Expr)>>,
}

impl Definition {
    /// Whether FROM should read its rows, not unnest its value.
    pub fn is_query(&self) -> bool {
        let ast::Binding { columns, value, .. } = &self.binding;
        let is_dataset = matches!(self.scope.bare_names, BareNames::Datasets) && value.as_dotted().is_some();
        is_dataset || !columns.is_empty() || matches!(value.kind, ast::ExprKind::Subquery(_))
    }
}

pub(super) struct LocalGraph {
    pub graph: ast::Graph,
    pub scope: Scope,
}

impl Scope {
    pub fn new(context: Context) -> Self {
        Self {
            names: None,
            context: Rc::new(context),
            bare_names: BareNames::Datasets,
            group: None,
            keyed: Vec::new(),
            allows_windows: false,
            block_variables: Rc::new([]),
            outputs: Rc::new([]),
            barriers: 0,
        }
    }

    pub fn is_sql(&self) -> bool {
        self.context.settings.dialect == Dialect::Sql
    }

    /// Lets the fields of `rows` be named without a variable in front, as far as the dialect allows.
    pub fn open_rows(&mut self, rows: Vec<Expr>) {
        match &rows[..] {
            [] => return,
            [only] => self.bare_names = BareNames::FieldsOf(only.clone()),
            _ => self.bare_names = BareNames::Ambiguous,
        }
        if self.is_sql() {
            self.define("", Meaning::Columns(rows.into()));
        }
    }

    /// The scope that a block inside this one starts with.
    pub fn inner_block(&self) -> Self {
        Self { bare_names: BareNames::Undefined, group: None, allows_windows: false, ..self.clone() }
    }

    pub fn behind_barrier(&self) -> Self {
        Self { barriers: self.barriers + 1, ..self.clone() }
    }

    pub fn define(&mut self, name: &str, meaning: Meaning) {
        self.names = Some(Rc::new(Entry { name: name.to_owned(), meaning, outer: self.names.take() }));
    }

    pub fn add(&mut self, variable: &Variable) {
        self.define(&variable.name, Meaning::Variable(variable.clone()));
    }

    fn entries(&self) -> impl Iterator<Item = &Entry> + Clone {
        std::iter::successors(self.names.as_deref(), |entry| entry.outer.as_deref())
    }

    /// From the innermost, hidden ones included.
    pub fn meanings(&self) -> impl Iterator<Item = (&str, &Meaning)> + Clone {
        self.entries().map(|entry| (entry.name.as_str(), &entry.meaning))
    }

    /// Whether `value` needs the rows from before a grouping.
    pub fn hides(&self, value: &Expr) -> bool {
        self.keyed.iter().any(|group| group.hides(value))
    }

    /// Graphs have names of their own.
    pub fn lookup(&self, name: &str) -> Option<&Meaning> {
        let mut named = self.entries().filter(|entry| entry.name == name).map(|entry| &entry.meaning);
        named.find(|meaning| match meaning {
            Meaning::Variable(variable) => !self.hides(&variable.value),
            other => !matches!(other, Meaning::Graph(_) | Meaning::Columns(_)),
        })
    }

    pub fn graph(&self, name: &str) -> Option<&Rc<LocalGraph>> {
        self.entries().find_map(|entry| match &entry.meaning {
            Meaning::Graph(graph) if entry.name == name => Some(graph),
            _ => None,
        })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.meanings().filter(|(_, meaning)| !matches!(meaning, Meaning::Columns(_))).map(|(name, _)| name)
    }

    pub fn place(&self, span: Span) -> Place {
        self.context.used_at.unwrap_or(Place { start: span.start, end: span.end })
    }

    pub fn invalid(&self, span: Span, message: impl Into<String>) -> Error {
        Error::invalid(message).at(self.place(span))
    }
}
