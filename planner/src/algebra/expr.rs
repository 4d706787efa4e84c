//! Typed expressions. They hold no subquery: that is a step, and its result a variable.

use std::collections::BTreeSet;
use std::sync::Arc;

use quiver_functions::{Function, Volatility};
use quiver_model::{Kind, Place, Type, Value};
use quiver_storage::Path;
use quiver_syntax::ast;
use serde::{Deserialize, Serialize};

use super::{Move, TableId};

pub type VarId = u32;
pub type Vars = BTreeSet<VarId>;

/// A column of a plan's rows. It is defined by one step.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Var {
    pub id: VarId,
    pub ty: Type,
}

impl Var {
    /// The id of a variable that is added to a finished program.
    pub const UNNAMED: VarId = VarId::MAX;

    pub fn expr(&self) -> Expr {
        Expr::new(Op::Var(self.id), Vec::new(), self.ty.clone())
    }

    /// The tables that a reference may point into.
    pub fn tables(&self) -> &[TableId] {
        match &self.ty.kind {
            Kind::Reference(tables) => tables,
            _ => &[],
        }
    }
}

#[derive(Debug, Clone, PartialEq, Hash, Serialize, Deserialize)]
pub struct Expr {
    pub op: Op,
    pub operands: Arc<[Expr]>,
    pub ty: Type,
}

/// No literal is NaN.
impl Eq for Expr {}

#[derive(Debug, Clone, PartialEq, Hash, Serialize, Deserialize)]
pub enum Op {
    Var(VarId),
    Literal(Arc<Value>),
    Parameter(ast::Parameter),
    /// One of the program's constants.
    Constant(usize),
    Call(&'static Function, Place),
    Field(String),
    /// One operand for each field of the type.
    Object,
    Collection,
    /// Pairs of test and result, then the result for the rest.
    Case,
    Cast,
    /// A field of the row that a reference stands for. With an empty path: the operand with each reference in it, at
    /// any depth, replaced by its row.
    Fetch(Path),
    /// The same field, read by the step before from a copy of the column in the order of its index.
    Listed(Path),
    /// The first row of a reference's table that has the same string in this field.
    Alike(Path),
    /// Two references are not the same element.
    Differ,
    /// A reference is known and points into one of these tables.
    IsIn(Vec<TableId>),
    RowNumber,
    Append,
    Reverse,
    /// The operand, which is an error unless it is a number that is not negative.
    EdgeCost,
    /// How many edges these moves offer from a vertex, or between two.
    Degree(Arc<[Move]>),
    /// A column of a tabulation, for the row that a reference stands for. Column 0 says whether it has that row.
    Recall {
        tabulation: usize,
        column: usize,
    },
}

impl Expr {
    pub fn new(op: Op, operands: Vec<Self>, ty: Type) -> Self {
        Self { op, operands: operands.into(), ty }
    }

    pub fn literal(value: impl Into<Value>) -> Self {
        let value = value.into();
        let ty = Type::of(&value);
        Self::typed_literal(value, ty)
    }

    pub fn typed_literal(value: Value, ty: Type) -> Self {
        Self::new(Op::Literal(Arc::new(value)), Vec::new(), ty)
    }

    /// The names must differ.
    pub fn object(fields: Vec<(String, Self)>) -> Self {
        let kind = Kind::object(fields.iter().map(|(name, value)| (name.clone(), value.ty.clone())));
        Self::new(Op::Object, fields.into_iter().map(|(_, value)| value).collect(), Type::known(kind))
    }

    pub fn test(op: Op, operands: Vec<Self>) -> Self {
        Self::new(op, operands, Type::known(Kind::Boolean))
    }

    pub fn cast(self, ty: &Type) -> Self {
        if self.ty == *ty { self } else { Self::new(Op::Cast, vec![self], ty.clone()) }
    }

    pub fn as_var(&self) -> Option<Var> {
        match self.op {
            Op::Var(id) => Some(Var { id, ty: self.ty.clone() }),
            _ => None,
        }
    }

    pub fn as_literal(&self) -> Option<&Value> {
        match &self.op {
            Op::Literal(value) => Some(value),
            _ => None,
        }
    }

    /// The fields, if this builds an object.
    pub fn as_fields(&self) -> Option<Vec<(String, Self)>> {
        let (Op::Object, Kind::Object(fields)) = (&self.op, &self.ty.kind) else { return None };
        Some(fields.iter().map(|field| field.name.clone()).zip(self.operands.iter().cloned()).collect())
    }

    /// The arguments, if this calls the built-in `name`.
    pub fn as_call(&self, name: &str) -> Option<&[Self]> {
        matches!(&self.op, Op::Call(function, _) if Some(*function) == quiver_functions::lookup(name))
            .then_some(&self.operands)
    }

    /// The variable and path, if this is a field of a row of one table.
    pub fn as_column(&self) -> Option<(Var, TableId, &Path)> {
        let Op::Fetch(path) = &self.op else { return None };
        let var = self.operands[0].as_var()?;
        let [table] = *var.tables() else { return None };
        Some((var, table, path))
    }

    /// Whether repeating it costs no more than keeping its value.
    pub fn is_trivial(&self) -> bool {
        match self.op {
            Op::Var(_) | Op::Literal(_) | Op::Parameter(_) | Op::Constant(_) => true,
            Op::Fetch(_) | Op::Field(_) => self.operands[0].is_trivial(),
            _ => false,
        }
    }

    pub fn without_casts(&self) -> &Self {
        if self.op == Op::Cast { self.operands[0].without_casts() } else { self }
    }

    pub fn is_same_but_for_types(&self, other: &Self) -> bool {
        let mut pairs = self.operands.iter().zip(other.operands.iter());
        self.op == other.op
            && self.operands.len() == other.operands.len()
            && std::mem::discriminant(&self.ty.kind) == std::mem::discriminant(&other.ty.kind)
            && self
                .as_fields()
                .zip(other.as_fields())
                .is_none_or(|(own, other)| own.iter().zip(&other).all(|(own, other)| own.0 == other.0))
            && pairs.all(|(own, other)| own.is_same_but_for_types(other))
    }

    /// How many expressions it is made of.
    pub fn size(&self) -> usize {
        1 + self.operands.iter().map(Self::size).sum::<usize>()
    }

    /// Visits this expression and all below it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        self.operands.iter().for_each(|operand| operand.walk(visit));
    }

    pub fn any(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.operands.iter().any(|operand| operand.any(test))
    }

    pub fn add_vars_to(&self, vars: &mut Vars) {
        self.walk(&mut |expr| {
            if let Op::Var(id) = expr.op {
                vars.insert(id);
            }
        });
    }

    pub fn vars(&self) -> Vars {
        let mut vars = Vars::new();
        self.add_vars_to(&mut vars);
        vars
    }

    pub fn uses_any(&self, vars: &Vars) -> bool {
        self.any(&|expr| matches!(expr.op, Op::Var(id) if vars.contains(&id)))
    }

    pub fn volatility(&self) -> Volatility {
        let own = match self.op {
            Op::Call(function, _) => function.volatility(self.operands.len()),
            _ => Volatility::Immutable,
        };
        self.operands.iter().map(Self::volatility).fold(own, Volatility::max)
    }

    pub fn is_volatile(&self) -> bool {
        self.volatility() == Volatility::Volatile
    }

    /// Replaces the outermost parts for which `replacement` gives something, which must be of the same type.
    pub fn replace(&self, replacement: &mut impl FnMut(&Self) -> Option<Self>) -> Self {
        replacement(self).unwrap_or_else(|| {
            let operands = self.operands.iter().map(|operand| operand.replace(replacement)).collect();
            Self { op: self.op.clone(), operands, ty: self.ty.clone() }
        })
    }

    pub fn substitute(&self, values: &[(Var, Self)]) -> Self {
        self.replace(&mut |expr| {
            let found = values.iter().find(|(var, _)| matches!(expr.op, Op::Var(id) if id == var.id));
            found.map(|(var, value)| value.clone().cast(&var.ty))
        })
    }

    /// Replaces each field of an object, at any depth, that is not itself built as an object.
    pub fn map_leaves(&self, map: &mut impl FnMut(&str, &Self) -> Self) -> Self {
        fn visit(name: &str, expr: &Expr, map: &mut impl FnMut(&str, &Expr) -> Expr) -> Expr {
            let Some(fields) = expr.as_fields() else { return map(name, expr) };
            Expr::object(fields.iter().map(|(name, value)| (name.clone(), visit(name, value, map))).collect())
        }
        visit("", self, map)
    }
}
