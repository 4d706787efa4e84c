//! Graph definitions and patterns.

use super::{Expr, Name, Span};

#[derive(Debug, Clone, PartialEq)]
pub struct Graph {
    pub vertices: Vec<VertexDefinition>,
    pub edges: Vec<EdgeDefinition>,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub struct VertexDefinition {
    pub label: Name,
    pub key: Vec<Vec<Name>>,
    /// A dotted name or a subquery. The text under its span is a query by itself.
    pub body: Expr,
}

/// `source` is the arrow's tail, whichever way it was drawn.
#[derive(Debug, Clone, PartialEq)]
pub struct EdgeDefinition {
    pub label: Name,
    pub source: Name,
    pub destination: Name,
    pub source_key: Vec<Vec<Name>>,
    pub destination_key: Vec<Vec<Name>>,
    /// A dotted name or a subquery. The text under its span is a query by itself.
    pub body: Expr,
}

/// `GRAPH g …` in `FROM`.
#[derive(Debug, Clone, PartialEq)]
pub struct GraphTerm {
    pub graph: Vec<Name>,
    pub selector: Option<Selector>,
    pub mode: Option<PathMode>,
    /// Not empty, and the first is never optional.
    pub matches: Vec<Match>,
    pub span: Span,
}

/// Counts are at least 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Selector {
    Any,
    /// `ANY SHORTEST` is `Shortest(1)`.
    Shortest(u64),
    AllShortest,
    /// `ANY CHEAPEST` is `Cheapest(1)`.
    Cheapest(u64),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PathMode {
    Walk,
    Trail,
    Acyclic,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Match {
    /// `LEFT MATCH`
    pub optional: bool,
    pub chains: Vec<Chain>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Chain {
    pub start: VertexPattern,
    /// Each link with the vertex on its right.
    pub steps: Vec<(Link, VertexPattern)>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct VertexPattern {
    pub variable: Option<Name>,
    pub labels: VertexLabels,
    pub filter: Option<Expr>,
    pub span: Span,
}

#[derive(Debug, Clone, PartialEq)]
pub enum VertexLabels {
    Any,
    OneOf(Vec<Name>),
    Except(Vec<Name>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Link {
    pub variable: Option<Name>,
    pub direction: Direction,
    /// Read from the arrow's tail to its head, or left to right without one.
    pub path: RegularPath,
    pub filter: Option<Expr>,
    pub cost: Option<Expr>,
    pub span: Span,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// `->`
    Right,
    /// `<-`
    Left,
    /// `-`
    Either,
}

/// The labels along a link. Brackets leave no node.
#[derive(Debug, Clone, PartialEq)]
pub enum RegularPath {
    Label(Name),
    /// No label was written. Stands alone or directly under the outermost `Repeat`.
    Any,
    /// A lone `^L` or `^(L|M)`. Stands alone or directly under the outermost `Repeat`.
    Except(Vec<Name>),
    Backwards(Box<RegularPath>),
    /// Two or more parts.
    Sequence(Vec<RegularPath>),
    /// Two or more parts.
    Alternatives(Vec<RegularPath>),
    /// `max` is at least `min`. Even `{1,1}` is kept, since it binds a path rather than an edge.
    Repeat {
        path: Box<RegularPath>,
        min: u64,
        max: Option<u64>,
    },
}
