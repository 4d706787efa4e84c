//! `WITH RECURSIVE`.
//!
//! In a linear recursion each row of a step follows from one earlier row. So the step is bound as a subquery that is
//! correlated with that row, and the recursion's name in its FROM stands for just that row.

use std::cell::Cell;
use std::rc::Rc;

use itertools::Itertools;
use quiver_model::{Result, Type};
use quiver_syntax::ast::{self, ExprKind, Name, SelectBody, SetOp, Span};

use super::Binder;
use super::definition::named_columns;
use super::scope::{Meaning, Scope};
use super::set_operation::operands;
use crate::algebra::{Expr, Pace, Recurse, Relation, State, Step, Var};

/// Types that still grow after this many steps, as with ever deeper nesting, become `Any`.
const MOST_WIDENINGS: usize = 4;

/// The row that a step starts from.
pub(super) struct Working {
    name: String,
    row: Expr,
    barriers: usize,
    uses: Cell<usize>,
}

impl Working {
    pub fn rows(&self, span: Span, scope: &Scope) -> Result<Relation> {
        self.uses.set(self.uses.get() + 1);
        let problem = if self.uses.get() > 1 {
            "a step may name it only once"
        } else if scope.barriers > self.barriers {
            "a step may name it only in FROM, and not under a subquery, an outer join, an aggregate, a window, DISTINCT or LIMIT"
        } else {
            return Ok(Relation { steps: Vec::new(), value: self.row.clone() });
        };
        Err(scope.invalid(span, format!("the recursion `{}` is not linear: {problem}", self.name)))
    }
}

/// How the columns of the state make up an item.
struct Shape<'a> {
    name: &'a Name,
    /// Empty if the item is the one column itself.
    columns: Vec<Name>,
}

impl Binder<'_, '_> {
    /// `None` if the definition does not name itself after all.
    pub(super) fn recursion(
        &mut self,
        name: &Name,
        columns: &[Name],
        body: &ast::Expr,
        outer: &Scope,
    ) -> Result<Option<Relation>> {
        let ExprKind::Subquery(select) = &body.kind else { return Ok(None) };
        let mut scope = outer.inner_block();
        let mut opening = Vec::new();
        self.define(&select.with, true, &mut scope, &mut opening)?;
        let (mut branches, distinct) = match &select.body {
            SelectBody::SetOperation(union) if union.op == SetOp::Union => {
                (operands(union).into_iter().cloned().collect(), !union.all)
            }
            other => (vec![other.clone()], false),
        };
        for branch in &mut branches {
            if let SelectBody::Block(block) = branch {
                block.distinct &= !distinct;
                if !columns.is_empty() {
                    rename_repeated_columns(&mut block.output);
                }
            }
        }
        let unknown = self.symbols.var(&name.text, Type::ANY).expr();
        let (mut anchors, mut steps) = (Vec::new(), Vec::new());
        for branch in &branches {
            let is_step = self.tentatively(|binder| Ok(binder.branch(name, &unknown, branch, &scope)?.1))?;
            if is_step { steps.push(branch) } else { anchors.push(self.body(branch, &scope)?) }
        }
        if steps.is_empty() {
            return Ok(None);
        }
        if anchors.is_empty() || !select.order.is_empty() || select.limit.is_some() || select.offset.is_some() {
            let form = "`start UNION [ALL] step`, with a start that does not name it, and no ORDER BY or LIMIT";
            return Err(scope.invalid(body.span, format!("the recursion `{}` must have the form {form}", name.text)));
        }
        let implicit = anchors[0]
            .value
            .as_fields()
            .unwrap_or_default()
            .into_iter()
            .map(|(text, _)| Name { text, span: name.span });
        let shape = Shape { name, columns: if columns.is_empty() { implicit.collect() } else { columns.to_vec() } };
        let (start, first) = self.aligned(anchors, &shape, body.span, &scope)?;
        let recurse = self.recurse(first, &steps, distinct, &shape, body.span, &scope)?;
        let value = shape.item(recurse.state.iter().map(|state| state.var.expr()).collect(), &scope)?;
        opening.push(Step::Apply(vec![Step::Apply(start), Step::Recurse(Box::new(recurse))]));
        Ok(Some(Relation { steps: opening, value }))
    }

    /// Binds the steps until the types of the state hold all that they give.
    fn recurse(
        &mut self,
        first: Vec<Expr>,
        branches: &[&SelectBody],
        distinct: bool,
        shape: &Shape<'_>,
        span: Span,
        scope: &Scope,
    ) -> Result<Recurse> {
        let mut types = first.iter().map(|value| value.ty.clone()).collect_vec();
        let bind = |binder: &mut Self, types: &[Type]| -> Result<(Vec<Var>, Vec<Step>, Vec<Expr>)> {
            let names = shape.columns.iter().chain([shape.name]);
            let vars = names.zip(types).map(|(name, ty)| binder.symbols.var(&name.text, ty.clone())).collect_vec();
            let row = shape.item(vars.iter().map(Var::expr).collect(), scope)?;
            let bound =
                branches.iter().map(|branch| binder.branch(shape.name, &row, branch, scope).map(|(rows, _)| rows));
            let bound = bound.try_collect()?;
            let (step, next) = binder.aligned(bound, shape, span, scope)?;
            Ok((vars, step, next))
        };
        for widenings in 0.. {
            let next = self.tentatively(|binder| bind(binder, &types))?.2;
            let wider = types.iter().zip(&next).map(|(ty, next)| match ty.union(&next.ty) {
                wider if widenings >= MOST_WIDENINGS && wider != *ty => Type::ANY,
                wider => wider,
            });
            let wider = wider.collect_vec();
            if wider == types {
                break;
            }
            types = wider;
        }
        let (vars, step, next) = bind(self, &types)?;
        // With the step's own columns written out, rules can see how each one changes.
        let next = next.iter().map(|next| written_out(next, &step));
        let state = itertools::izip!(vars, first, next.collect_vec()).map(|(var, first, next)| State {
            first: first.cast(&var.ty),
            next: next.cast(&var.ty),
            var,
        });
        let pace = if distinct { Pace::Distinct { split_by: 0 } } else { Pace::Free };
        Ok(Recurse { state: state.collect(), step: vec![Step::Apply(step)], onward: Vec::new(), pace, across: None })
    }

    /// Also says whether the branch names the recursion.
    fn branch(&mut self, name: &Name, row: &Expr, branch: &SelectBody, scope: &Scope) -> Result<(Relation, bool)> {
        let working = Rc::new(Working {
            name: name.text.clone(),
            row: row.clone(),
            barriers: scope.barriers,
            uses: Cell::new(0),
        });
        let mut inner = scope.clone();
        inner.define(&name.text, Meaning::Working(Rc::clone(&working)));
        Ok((self.body(branch, &inner)?, working.uses.get() > 0))
    }

    /// The rows of all `branches`, with their columns matched by position.
    fn aligned(
        &mut self,
        branches: Vec<Relation>,
        shape: &Shape<'_>,
        span: Span,
        scope: &Scope,
    ) -> Result<(Vec<Step>, Vec<Expr>)> {
        let mut aligned = Vec::new();
        for Relation { steps, value } in branches {
            let values = if shape.columns.is_empty() {
                vec![value]
            } else {
                self.by_position(&value, shape.columns.len(), span, scope)?
            };
            aligned.push((steps, values.into_iter().map(|value| self.symbols.resolve(value)).collect_vec()));
        }
        if aligned.len() == 1 {
            return Ok(aligned.remove(0));
        }
        let (union, values) = self.union(&vec![""; aligned[0].1.len()], aligned);
        Ok((vec![union], values))
    }
}

/// A column list names the columns by position, so `SELECT a.id, b.id` is no clash.
fn rename_repeated_columns(output: &mut ast::Output) {
    let ast::Output::Columns { columns, .. } = output else { return };
    let mut taken = Vec::new();
    for (position, column) in columns.iter_mut().enumerate() {
        let ast::Column::Expr(ast::Aliased { expr, alias }) = column else { continue };
        let Some(name) = alias.as_ref().or(expr.implicit_name()).cloned() else { continue };
        if taken.contains(&name.text) {
            *alias = Some(Name { text: format!("{}#{position}", name.text), span: name.span });
        }
        taken.push(name.text);
    }
}

/// The definition of `value`, if the last steps of `steps` compute it.
fn written_out(value: &Expr, steps: &[Step]) -> Expr {
    let mut lets = steps.iter().rev().map_while(|step| match step {
        Step::Let { var, value } => Some((var, value)),
        _ => None,
    });
    lets.find(|(var, own)| var.expr() == *value && !own.is_volatile()).map_or(value, |(_, own)| own).clone()
}

impl Shape<'_> {
    fn item(&self, mut columns: Vec<Expr>, scope: &Scope) -> Result<Expr> {
        if self.columns.is_empty() { Ok(columns.remove(0)) } else { named_columns(&self.columns, columns, scope) }
    }
}
