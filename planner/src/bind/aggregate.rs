//! Aggregates over the rows of a group, as expressions over the few that the executor has.

use itertools::Itertools;
use quiver_exec::AggregateFunction::{self, Collect, Count, Max, Min, Sum};
use quiver_model::{Kind, Result, Value};
use quiver_syntax::ast::{self, Span};

use super::Binder;
use super::scope::Scope;
use crate::algebra::{Aggregate, Expr, Step, Var};

pub(super) const AGGREGATES: [&str; 18] = [
    "count",
    "sum",
    "avg",
    "min",
    "max",
    "median",
    "var_samp",
    "variance",
    "variance_samp",
    "var_pop",
    "variance_pop",
    "stddev_samp",
    "stddev",
    "stddev_pop",
    "skewness",
    "kurtosis",
    "array_agg",
    "arrayagg",
];

pub(super) fn is_aggregate(name: &str) -> bool {
    AGGREGATES.contains(&name)
}

/// Registers an aggregate, which may be over distinct values, and gives its result.
pub(super) type Emit<'e, 'a, 'b> = dyn FnMut(&mut Binder<'a, 'b>, Aggregate, bool) -> Expr + 'e;

impl<'a, 'b> Binder<'a, 'b> {
    pub(super) fn aggregate(&mut self, name: &str, call: &ast::Call, span: Span, scope: &Scope) -> Result<Expr> {
        let Some(group) = &scope.group else {
            let advice = format!("for the items of a collection use ARRAY_{}", name.to_uppercase());
            return Err(scope.invalid(span, format!("the aggregate `{name}` cannot stand here; {advice}")));
        };
        let mut steps = Vec::new();
        let (argument, filter) = self.aggregate_input(name, call, span, &group.input_scope, &mut steps)?;
        group.input.borrow_mut().extend(steps);
        self.decompose(name, argument, filter, call.distinct, &mut |binder, aggregate, distinct| {
            group.add(aggregate, distinct, |aggregate| binder.symbols.var(name, aggregate.return_type()))
        })
    }

    /// The argument, and the test of FILTER.
    pub(super) fn aggregate_input(
        &mut self,
        name: &str,
        call: &ast::Call,
        span: Span,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<(Expr, Option<Expr>)> {
        let argument = match call.args.as_slice() {
            [] if call.star && name == "count" && !call.distinct => Expr::literal(true),
            [argument] => self.expr(argument, scope, steps)?,
            _ => return Err(scope.invalid(span, format!("`{name}` takes one expression"))),
        };
        Ok((argument, self.exprs(&call.filter, scope, steps)?.pop().map(|test| self.symbols.is_true(test))))
    }

    pub(super) fn decompose(
        &mut self,
        name: &str,
        mut argument: Expr,
        filter: Option<Expr>,
        distinct: bool,
        emit: &mut Emit<'_, 'a, 'b>,
    ) -> Result<Expr> {
        let null = || Expr::literal(Value::Null);
        if let Some(test) = &filter {
            // A row that is filtered out must not be able to fail.
            argument = self.symbols.case(vec![(test.clone(), argument)], null());
        }
        let mut add = |binder: &mut Self, function, argument, distinct| {
            let filter = filter.clone().filter(|_| matches!(function, Collect { .. }));
            emit(binder, Aggregate { filter, ..Aggregate::new(function, argument) }, distinct)
        };
        if !matches!(name, "count" | "array_agg" | "arrayagg") {
            argument = self.symbols.resolve(argument);
        }
        let is_exact = argument.ty.kind.is_integer() || argument.ty.kind == Kind::Double;
        Ok(match name {
            "count" => add(self, Count, argument, distinct),
            "sum" => add(self, Sum, argument, distinct),
            "min" => add(self, Min, argument, false),
            "max" => add(self, Max, argument, false),
            "avg" if !distinct && (is_exact || argument.ty.kind == Kind::Any) => {
                let mut number = self.symbols.call("to_double", [argument.clone()])?;
                if !is_exact {
                    number = self.symbols.case(vec![(self.symbols.call("is_number", [argument])?, number)], null());
                }
                let parts = [add(self, Sum, number.clone(), false), add(self, Count, number, false)];
                self.symbols.call("/", parts)?
            }
            "array_agg" | "arrayagg" => add(self, Collect { as_array: true }, argument, distinct),
            _ => {
                let values = add(self, Collect { as_array: true }, argument, distinct);
                self.symbols.call(&format!("array_{name}"), [values])?
            }
        })
    }

    /// The steps that work out `aggregates`, some of which may be over distinct values.
    pub(super) fn aggregation(
        &mut self,
        keys: Vec<(Var, Expr)>,
        aggregates: Vec<(Var, Aggregate, bool)>,
    ) -> Result<Vec<Step>> {
        let (distinct, plain): (Vec<_>, Vec<_>) = aggregates.into_iter().partition(|(.., distinct)| *distinct);
        let strip = |list: Vec<(Var, Aggregate, bool)>| list.into_iter().map(|(var, it, _)| (var, it)).collect_vec();
        let (distinct, mut aggregates) = (strip(distinct), strip(plain));
        let inputs = distinct.iter().map(|(_, it)| (&it.argument, &it.filter));
        let can_merge =
            aggregates.iter().all(|(_, it)| matches!(it.function, Count | Sum) || it.argument.ty.kind.is_number());
        let can_merge = can_merge && aggregates.iter().all(|(_, it)| matches!(it.function, Count | Sum | Min | Max));
        if let (Ok((argument, None)), true) = (inputs.clone().all_equal_value(), can_merge) {
            let argument = argument.clone();
            return self.in_two_levels(keys, argument, distinct, aggregates);
        }
        let mut after = Vec::new();
        for (var, aggregate) in distinct {
            let values = Aggregate { function: Collect { as_array: true }, ignores_repeats: true, ..aggregate.clone() };
            let all = self.symbols.var("values", values.return_type());
            after.push(Step::Let { value: self.over_distinct(aggregate.function, all.expr())?, var });
            aggregates.push((all, values));
        }
        Ok([vec![Step::Aggregate { keys, aggregates }], after].concat())
    }

    /// `function` of the distinct items of `values`.
    pub(super) fn over_distinct(&self, function: AggregateFunction, values: Expr) -> Result<Expr> {
        let items = self.symbols.call("distinct_items", [values])?;
        match function {
            Count => self.symbols.call("array_count", [items]),
            Sum => self.symbols.call("array_sum", [items]),
            _ => Ok(items),
        }
    }

    /// Groups by the keys and the one distinct argument, and then by the keys alone. Both levels can spill.
    fn in_two_levels(
        &mut self,
        keys: Vec<(Var, Expr)>,
        argument: Expr,
        mut distinct: Vec<(Var, Aggregate)>,
        plain: Vec<(Var, Aggregate)>,
    ) -> Result<Vec<Step>> {
        let value = self.symbols.var("value", argument.ty.clone());
        let (mut fine_keys, mut coarse_keys) = (Vec::new(), Vec::new());
        for (var, key) in keys {
            let fine = self.symbols.var("key", var.ty.clone());
            coarse_keys.push((var, fine.expr()));
            fine_keys.push((fine, key));
        }
        fine_keys.push((value.clone(), argument));
        distinct.iter_mut().for_each(|(_, aggregate)| aggregate.argument = value.expr());
        let (mut partials, mut after) = (Vec::new(), Vec::new());
        for (var, aggregate) in plain {
            let partial = self.symbols.var("partial", var.ty.clone());
            if aggregate.function == Count {
                let total = self.symbols.var("total", var.ty.clone().or_null());
                distinct.push((total.clone(), Aggregate::new(Sum, partial.expr())));
                after.push(Step::Let { value: self.symbols.call("if_null", [total.expr(), Expr::literal(0)])?, var });
            } else {
                distinct.push((var, Aggregate::new(aggregate.function, partial.expr())));
            }
            partials.push((partial, aggregate));
        }
        let fine = Step::Aggregate { keys: fine_keys, aggregates: partials };
        Ok([vec![fine, Step::Aggregate { keys: coarse_keys, aggregates: distinct }], after].concat())
    }
}
