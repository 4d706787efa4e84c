//! Selects and their clauses.

use super::{Expr, Graph, GraphTerm, Name, Span};

#[derive(Debug, Clone, PartialEq)]
pub struct Select {
    /// The opening `WITH` or `LET`.
    pub with: Vec<Definition>,
    pub body: SelectBody,
    pub order: Vec<OrderKey>,
    pub limit: Option<Expr>,
    pub offset: Option<Expr>,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub enum SelectBody {
    Block(Box<Block>),
    /// A bracketed select that has its own `WITH`, `ORDER BY`, `LIMIT` or `OFFSET`. Other brackets leave no node.
    Nested(Box<Select>),
    SetOperation(Box<SetOperation>),
}

/// Chains lean left, and `INTERSECT` binds tighter than `UNION` and `EXCEPT`.
#[derive(Debug, Clone, PartialEq)]
pub struct SetOperation {
    pub op: SetOp,
    pub all: bool,
    pub left: SelectBody,
    pub right: SelectBody,
    pub span: Span,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SetOp {
    Union,
    Intersect,
    Except,
}

/// One item of a `WITH` or `LET`.
#[derive(Debug, Clone, PartialEq)]
pub enum Definition {
    Value(Binding),
    Graph { name: Name, graph: Graph },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Binding {
    pub name: Name,
    /// `WITH r(i, j) AS …`; empty without a list.
    pub columns: Vec<Name>,
    /// It follows `RECURSIVE` in its `WITH`, so it may name itself. One that does not is a plain definition.
    pub recursive: bool,
    pub value: Expr,
}

/// The clauses in the order they run, wherever `SELECT` was written.
#[derive(Debug, Clone, PartialEq)]
pub struct Block {
    /// Empty without `FROM`.
    pub from: Vec<Term>,
    pub lets: Vec<Definition>,
    pub filter: Option<Expr>,
    pub group_by: Option<GroupBy>,
    /// Present without `group_by` when all rows form one group.
    pub having: Option<Expr>,
    pub distinct: bool,
    pub output: Output,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Output {
    Value(Expr),
    Columns { columns: Vec<Column>, exclude: Vec<Vec<Name>> },
}

#[derive(Debug, Clone, PartialEq)]
pub enum Column {
    /// `*`
    Star(Span),
    /// `expr.*`
    Spread(Expr),
    Expr(Aliased),
}

/// A column or group key. `alias` is only ever what was written.
#[derive(Debug, Clone, PartialEq)]
pub struct Aliased {
    pub expr: Expr,
    pub alias: Option<Name>,
}

/// One of the comma-separated parts of `FROM`.
#[derive(Debug, Clone, PartialEq)]
pub struct Term {
    pub source: TermSource,
    pub joins: Vec<Join>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum TermSource {
    Input(Input),
    Graph(GraphTerm),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Input {
    /// A string literal here names files.
    pub expr: Expr,
    pub alias: Option<Name>,
    /// `AT name`
    pub position: Option<Name>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Join {
    /// `CROSS JOIN` is an inner join with no `on`.
    Join {
        kind: JoinKind,
        input: Input,
        on: Option<Expr>,
    },
    Unnest {
        outer: bool,
        input: Input,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
}

#[derive(Debug, Clone, PartialEq)]
pub struct GroupBy {
    pub items: Vec<Grouping>,
    /// `GROUP AS`
    pub members: Option<Members>,
    pub lets: Vec<Definition>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Grouping {
    /// One key, a bracketed list of keys, or `()`.
    Keys(Vec<Aliased>),
    Rollup(Vec<Vec<Aliased>>),
    Cube(Vec<Vec<Aliased>>),
    Sets(Vec<Grouping>),
}

/// The variable that holds the rows of a group or of a window frame.
#[derive(Debug, Clone, PartialEq)]
pub struct Members {
    pub name: Name,
    /// Pairs of variable and field name; empty keeps every variable.
    pub fields: Vec<(Name, Name)>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct OrderKey {
    pub expr: Expr,
    pub descending: bool,
    /// `NULLS LAST` is `Some(false)`.
    pub nulls_first: Option<bool>,
}
