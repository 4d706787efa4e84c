//! Expressions over the columns of a batch, evaluated a whole column at a time.

mod evaluate;
mod fetch;
mod paths;

use std::sync::Arc;

pub(crate) use evaluate::Frame;
pub use fetch::{Source, Sources};
use quiver_functions::{Context, Function, Kernel, Volatility};
use quiver_model::{Column, Kind, Place, Result, Type, key};
use quiver_storage::Alike;

use crate::Move;

#[derive(Clone)]
pub struct Expr {
    node: Node,
    operands: Vec<Expr>,
    ty: Type,
}

#[derive(Clone)]
enum Node {
    Input(usize),
    Outer(usize),
    Constant(Column),
    Call(Arc<Kernel>, Place, Volatility),
    Field(String),
    Object,
    Collection,
    /// The operands are pairs of test and result, then the result for the rest.
    Case,
    Cast,
    Fetch(Sources),
    Alike(Arc<Alike>),
    Differ,
    IsIn(Vec<u32>),
    RowNumber,
    Append,
    Reverse,
    Degree(Arc<[Move]>),
    EdgeCost,
    Sortable,
    Matchable,
    /// Whether the operand is MISSING, and its inverse, which makes the first operand MISSING where the second says.
    MissingFlag,
    WithMissing,
    /// The first item of a collection that has one.
    First,
}

impl Expr {
    fn leaf(node: Node, ty: Type) -> Self {
        Self { node, operands: Vec::new(), ty }
    }

    /// Works out now what does not depend on a row. A failure is left for a row to meet, as none may.
    fn folded(node: Node, operands: Vec<Self>, ty: Type) -> Self {
        let expr = Self { node, operands, ty };
        if expr.operands.iter().all(|operand| operand.as_constant().is_some())
            && let Ok(value) = Frame::empty().evaluate(&expr)
        {
            return Self::constant(value, expr.ty);
        }
        expr
    }

    pub fn ty(&self) -> &Type {
        &self.ty
    }

    pub fn as_constant(&self) -> Option<&Column> {
        match &self.node {
            Node::Constant(value) => Some(value),
            _ => None,
        }
    }

    /// Whether evaluating it again may give other values.
    pub(crate) fn is_volatile(&self) -> bool {
        matches!(self.node, Node::Call(_, _, Volatility::Volatile)) || self.operands.iter().any(Self::is_volatile)
    }

    pub fn input(position: usize, ty: Type) -> Self {
        Self::leaf(Node::Input(position), ty)
    }

    /// A column of the batch that the subplan runs on.
    pub fn outer(position: usize, ty: Type) -> Self {
        Self::leaf(Node::Outer(position), ty)
    }

    /// `value` has one row.
    pub fn constant(value: Column, ty: Type) -> Self {
        Self::leaf(Node::Constant(value), ty)
    }

    pub fn call(function: &'static Function, operands: Vec<Self>, context: &Context, place: Place) -> Result<Self> {
        let types: Vec<Type> = operands.iter().map(|operand| operand.ty.clone()).collect();
        let constants: Vec<_> = operands.iter().map(|operand| operand.as_constant().cloned()).collect();
        let ty = function.return_type(&types)?;
        let volatility = function.volatility(operands.len());
        let node = Node::Call(Arc::new(function.prepare(&types, &constants, context)?), place, volatility);
        Ok(match volatility {
            Volatility::Volatile => Self { node, operands, ty },
            _ => Self::folded(node, operands, ty),
        })
    }

    pub fn field(self, name: &str) -> Self {
        let ty = self.ty.field(name);
        Self::folded(Node::Field(name.to_owned()), vec![self], ty)
    }

    /// An object of `ty`, with one operand for each of its fields.
    pub fn object(fields: Vec<Self>, ty: Type) -> Self {
        Self::folded(Node::Object, fields, ty)
    }

    /// An array or a multiset, as `ty` says.
    pub fn collection(items: Vec<Self>, ty: Type) -> Self {
        Self::folded(Node::Collection, items, ty)
    }

    /// Pairs of test and result, then the result for the rest. A result is evaluated only for the rows that take it.
    pub fn case(operands: Vec<Self>, ty: Type) -> Self {
        Self::folded(Node::Case, operands, ty)
    }

    /// The same values as `ty`, which holds them all.
    pub fn cast(self, ty: &Type) -> Self {
        if self.ty == *ty { self } else { Self::folded(Node::Cast, vec![self], ty.clone()) }
    }

    /// Replaces each reference in `self`, at any depth, by what its table's source has for that row.
    pub fn fetch(self, sources: Sources, ty: Type) -> Self {
        Self::folded(Node::Fetch(sources), vec![self], ty)
    }

    /// For a known reference: the first row of its table that is alike.
    pub fn first_alike(self, alike: Arc<Alike>) -> Self {
        let ty = self.ty.clone();
        Self::folded(Node::Alike(alike), vec![self], ty)
    }

    /// FALSE where two references are the same row, and otherwise TRUE, even if one is unknown.
    pub fn differ(self, other: Self) -> Self {
        Self::folded(Node::Differ, vec![self, other], Type::known(Kind::Boolean))
    }

    /// Whether a reference is known and points into one of `tables`.
    pub fn is_in(self, tables: Vec<u32>) -> Self {
        Self::folded(Node::IsIn(tables), vec![self], Type::known(Kind::Boolean))
    }

    /// The number that a reference's row has in its table, as a bigint.
    pub fn row_number(self) -> Self {
        let ty = self.ty.with_kind(Kind::BigInt);
        Self::folded(Node::RowNumber, vec![self], ty)
    }

    /// How many edges `moves` offer from the first of `ends`, or from it to the second.
    pub fn degree(ends: Vec<Self>, moves: Vec<Move>) -> Self {
        Self::folded(Node::Degree(moves.into()), ends, Type::known(Kind::BigInt))
    }

    /// An array of references with one more at its end.
    pub fn append(self, reference: Self, ty: Type) -> Self {
        Self::folded(Node::Append, vec![self, reference], ty)
    }

    /// An array of references, back to front.
    pub fn reverse(self) -> Self {
        let ty = self.ty.clone();
        Self::folded(Node::Reverse, vec![self], ty)
    }

    /// The cost of an edge as `ty`, the type of a path's cost. It is an error unless it is a number that is at least 0.
    pub fn edge_cost(self, ty: Type) -> Self {
        Self::folded(Node::EdgeCost, vec![self], ty)
    }

    /// Columns that Arrow orders and equates as the language does this value: the known values, and where NULL and
    /// MISSING can both occur, a flag that is set for MISSING.
    pub(crate) fn sortable(self) -> (Self, Option<Self>) {
        let flag = Self::folded(Node::MissingFlag, vec![self.clone()], Type::known(Kind::Boolean));
        let flag = self.ty.is_wrapped().then_some(flag);
        let kind = key::sortable_kind(&self.ty.kind);
        let ty = if flag.is_some() { Type::known(kind).or_null() } else { self.ty.with_kind(kind) };
        (Self::folded(Node::Sortable, vec![self], ty), flag)
    }

    /// Undoes the split that [`Expr::sortable`] makes.
    pub(crate) fn with_missing(self, flag: Self) -> Self {
        let ty = self.ty.clone().or_missing();
        Self::folded(Node::WithMissing, vec![self, flag], ty)
    }

    /// Two columns of one Arrow type that are equal exactly where `self = other` is true.
    pub(crate) fn matchable(self, other: Self) -> (Self, Self) {
        let kind = self.ty.kind.union(&other.ty.kind);
        let convert = |side: Self| {
            if key::is_own_key(&kind) {
                let ty = side.ty.with_kind(kind.clone());
                side.cast(&ty).sortable().0
            } else {
                Self::folded(Node::Matchable, vec![side], Type::known(Kind::Binary).or_null())
            }
        };
        (convert(self), convert(other))
    }

    /// The item of a collection that is known to have one.
    pub(crate) fn first(self) -> Self {
        let ty = self.ty.item();
        Self::folded(Node::First, vec![self], ty)
    }
}
