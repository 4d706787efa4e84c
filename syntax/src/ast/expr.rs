//! Expressions.

use serde::{Deserialize, Serialize};

use super::{Members, Name, OrderKey, Select, Span};

#[derive(Debug, Clone, PartialEq)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub enum ExprKind {
    Literal(Literal),
    Parameter(Parameter),
    /// A bare name: a variable, a field of the only variable, or a dataset.
    Variable(Name),
    /// `base.name`
    Field(Box<Expr>, Name),
    /// `base[position]`
    Index(Box<Expr>, Box<Expr>),
    /// `[a, b]` or `(a, b)`
    Array(Vec<Expr>),
    Multiset(Vec<Expr>),
    /// Pairs of name and value. `{a.b}` arrives as `{"b": a.b}`.
    Object(Vec<(Expr, Expr)>),
    /// A minus directly before a number is part of that literal instead.
    Unary(UnaryOp, Box<Expr>),
    Binary(BinaryOp, Box<Expr>, Box<Expr>),
    /// Also wraps the positive form of `NOT LIKE`, `NOT IN`, `NOT BETWEEN`, `NOT EXISTS` and `IS NOT`.
    Not(Box<Expr>),
    /// Two or more operands.
    And(Vec<Expr>),
    /// Two or more operands.
    Or(Vec<Expr>),
    Exists(Box<Expr>),
    /// `IS KNOWN` and `IS VALUED` arrive as the negation of `IS UNKNOWN`.
    Is(Box<Expr>, IsTest),
    Between {
        value: Box<Expr>,
        low: Box<Expr>,
        high: Box<Expr>,
    },
    Like {
        value: Box<Expr>,
        pattern: Box<Expr>,
        escape: Option<Box<Expr>>,
    },
    /// `branches` pairs each `WHEN` with its `THEN`, and is not empty.
    Case {
        operand: Option<Box<Expr>>,
        branches: Vec<(Expr, Expr)>,
        otherwise: Option<Box<Expr>>,
    },
    /// `bindings` pairs each variable with the collection it ranges over.
    Quantified {
        quantifier: Quantifier,
        bindings: Vec<(Name, Expr)>,
        test: Box<Expr>,
    },
    /// Also stands for `CAST`, `EXTRACT`, typed literals, `x[a:b]` and `x[*]`.
    Call(Box<Call>),
    /// A select, in brackets or as a whole query.
    Subquery(Box<Select>),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Literal {
    Missing,
    Null,
    Boolean(bool),
    Integer(i64),
    Float(f32),
    Double(f64),
    String(String),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Parameter {
    /// `$1` or `?`, from 1.
    Numbered(usize),
    Named(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum UnaryOp {
    Plus,
    Minus,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BinaryOp {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// `DIV`
    IntegerDivide,
    /// `%` or `MOD`
    Modulo,
    Power,
    Concat,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    /// The right side is a collection.
    In,
    DistinctFrom,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum IsTest {
    Null,
    Missing,
    Unknown,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Quantifier {
    /// `SOME` or `ANY`
    Some,
    Every,
    SomeAndEvery,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Call {
    /// Dotted, and in the case it was written in.
    pub name: Vec<Name>,
    pub distinct: bool,
    /// `f(*)`, which has no `args`.
    pub star: bool,
    pub args: Vec<Expr>,
    pub filter: Option<Expr>,
    pub over: Option<Box<Window>>,
}

/// An `OVER` clause and the options before it.
#[derive(Debug, Clone, PartialEq)]
pub struct Window {
    /// `FROM FIRST` is `Some(false)`.
    pub from_last: Option<bool>,
    /// `RESPECT NULLS` is `Some(false)`.
    pub ignore_nulls: Option<bool>,
    /// `OVER w AS (…)`
    pub members: Option<Members>,
    pub partition: Vec<Expr>,
    pub order: Vec<OrderKey>,
    pub frame: Option<Frame>,
}

/// A frame with one bound ends at the current row.
#[derive(Debug, Clone, PartialEq)]
pub struct Frame {
    pub unit: FrameUnit,
    pub start: FrameBound,
    pub end: FrameBound,
    pub exclusion: FrameExclusion,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FrameUnit {
    Rows,
    Range,
    Groups,
}

#[derive(Debug, Clone, PartialEq)]
pub enum FrameBound {
    UnboundedPreceding,
    Preceding(Expr),
    CurrentRow,
    Following(Expr),
    UnboundedFollowing,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FrameExclusion {
    NoOthers,
    CurrentRow,
    Group,
    Ties,
}

impl Expr {
    /// The last name of a variable or field path, which serves when no alias is given.
    pub fn implicit_name(&self) -> Option<&Name> {
        match &self.kind {
            ExprKind::Variable(name) | ExprKind::Field(_, name) => Some(name),
            _ => None,
        }
    }

    /// The names of `a.b.c` from left to right, if the expression is nothing more than that.
    pub fn as_dotted(&self) -> Option<Vec<Name>> {
        let mut names = Vec::new();
        let mut expr = self;
        loop {
            names.push(expr.implicit_name()?);
            match &expr.kind {
                ExprKind::Field(base, _) => expr = base,
                _ => return Some(names.into_iter().rev().cloned().collect()),
            }
        }
    }
}
