//! Rows used as a value: subqueries, `EXISTS` and quantifiers.

use quiver_exec::AggregateFunction;
use quiver_model::{Kind, Result, Type};
use quiver_syntax::ast::{self, ExprKind, Literal, Name, Quantifier, Span};

use super::Binder;
use super::scope::{BareNames, Scope};
use crate::algebra::{Aggregate, Expr, Op, Relation, Step, free_vars, gives_one_row, push_filter};

impl Binder<'_, '_> {
    /// The items of `rows` as a collection: an array if they are in order.
    pub(super) fn collect(&mut self, rows: Relation, steps: &mut Vec<Step>) -> Expr {
        let last = rows.steps.iter().rfind(|step| !step.is_scalar() && !matches!(step, Step::Limit { .. }));
        let as_array = matches!(last, Some(Step::Sort(_)));
        let folded = self.fold(rows, AggregateFunction::Collect { as_array });
        self.scalar(folded, steps)
    }

    pub(super) fn subquery(&mut self, select: &ast::Select, scope: &Scope, steps: &mut Vec<Step>) -> Result<Expr> {
        let rows = self.select(select, &scope.behind_barrier())?;
        Ok(self.collect(rows, steps))
    }

    pub(super) fn fold(&mut self, Relation { mut steps, value }: Relation, function: AggregateFunction) -> Relation {
        let aggregate = Aggregate::new(function, value);
        let var = self.symbols.var("items", aggregate.return_type());
        steps.push(Step::Aggregate { keys: Vec::new(), aggregates: vec![(var.clone(), aggregate)] });
        Relation { steps, value: var.expr() }
    }

    /// The item of a relation that has exactly one. If that is the same for every row, it is worked out once.
    pub(super) fn scalar(&mut self, row: Relation, steps: &mut Vec<Step>) -> Expr {
        if row.free_vars().is_empty() && !row.steps.iter().any(Step::is_volatile) {
            let ty = row.value.ty.clone();
            self.constants.push(row);
            return Expr::new(Op::Constant(self.constants.len() - 1), Vec::new(), ty);
        }
        steps.push(Step::Apply(row.steps));
        row.value
    }

    pub(super) fn index(
        &mut self,
        base: &ast::Expr,
        position: &ast::Expr,
        span: Span,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Expr> {
        let base = match (&base.kind, &position.kind) {
            (ExprKind::Subquery(select), ExprKind::Literal(Literal::Integer(0))) => {
                let rows = self.select(select, &scope.behind_barrier())?;
                if gives_one_row(&rows.steps) {
                    return Ok(self.scalar(rows, steps));
                }
                let first = self.first_of(rows);
                self.scalar(first, steps)
            }
            _ => self.expr(base, scope, steps)?,
        };
        let position = self.expr(position, scope, steps)?;
        self.operator("get_item", vec![base, position], span, scope)
    }

    /// An array of the first item, or of none.
    fn first_of(&mut self, mut rows: Relation) -> Relation {
        if !matches!(rows.steps.last(), Some(Step::Limit { .. })) {
            rows.steps.push(Step::Limit { count: Some(Expr::literal(1)), offset: None });
        }
        self.fold(rows, AggregateFunction::First)
    }

    pub(super) fn exists(
        &mut self,
        collection: &ast::Expr,
        span: Span,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Expr> {
        if let Some(rows) = self.as_select(collection, &scope.behind_barrier())? {
            return Ok(self.has_rows(rows.steps, steps));
        }
        let collection = self.expr(collection, scope, steps)?;
        self.operator("exists", vec![collection], span, scope)
    }

    fn has_rows(&mut self, rows: Vec<Step>, steps: &mut Vec<Step>) -> Expr {
        let found = self.symbols.var("found", Type::known(Kind::Boolean));
        let is_correlated = !free_vars(&rows).is_empty();
        let exists = Step::Exists { steps: rows, found: found.clone() };
        if is_correlated {
            steps.push(exists);
            return found.expr();
        }
        self.scalar(Relation { steps: vec![exists], value: found.expr() }, steps)
    }

    pub(super) fn quantified(
        &mut self,
        quantifier: Quantifier,
        bindings: &[(Name, ast::Expr)],
        test: &ast::Expr,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Expr> {
        let mut inner = Scope { allows_windows: false, ..scope.behind_barrier() };
        let (mut rows, mut last) = (Vec::new(), None);
        for (name, collection) in bindings {
            let items = self.input(collection, &name.text, &inner)?;
            rows.push(Step::Apply(items.steps));
            inner.add(&self.variable(&name.text, items.value.clone()));
            last = Some(items.value);
        }
        inner.bare_names = last.filter(|_| bindings.len() == 1).map_or(BareNames::Ambiguous, BareNames::FieldsOf);
        let has_any = (quantifier == Quantifier::SomeAndEvery).then(|| self.has_rows(rows.clone(), steps));
        let test = self.expr(test, &inner, &mut rows)?;
        if quantifier == Quantifier::Some {
            push_filter(&mut rows, test);
            return Ok(self.has_rows(rows, steps));
        }
        rows.push(Step::Filter(self.symbols.call("not", [self.symbols.is_true(test)])?));
        let has_exception = self.has_rows(rows, steps);
        self.symbols.connect("and", has_any.into_iter().chain([self.symbols.call("not", [has_exception])?]).collect())
    }
}
