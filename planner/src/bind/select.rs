//! A select: its clauses in the order in which they run.

use quiver_exec::AggregateFunction;
use quiver_model::{Kind, Result};
use quiver_syntax::ast::{self, ExprKind, SelectBody};

use super::Binder;
use super::scope::Scope;
use crate::algebra::{Aggregate, Expr, Relation, SortKey, Step, push_filter};

impl Binder<'_, '_> {
    pub(super) fn select(&mut self, select: &ast::Select, outer: &Scope) -> Result<Relation> {
        self.nested(|binder| {
            let mut scope = Scope { group: None, allows_windows: false, ..outer.clone() };
            scope.barriers += usize::from(select.limit.is_some() || select.offset.is_some());
            let mut opening = Vec::new();
            binder.define(&select.with, true, &mut scope, &mut opening)?;
            let (Relation { mut steps, value }, counts_scope) = match &select.body {
                SelectBody::Block(block) => binder.block(block, &select.order, &scope)?,
                body => (binder.ordered_body(body, &select.order, &scope)?, scope.inner_block()),
            };
            if select.limit.is_some() || select.offset.is_some() {
                let mut count_of =
                    |expr: &Option<ast::Expr>| binder.count(expr.as_ref(), &counts_scope, &steps, &mut opening);
                let (count, offset) = (count_of(&select.limit)?, count_of(&select.offset)?);
                steps.push(Step::Limit { count, offset });
            }
            // In a subplan of its own, the rest sees the opening's variables even after a grouping.
            if !opening.is_empty() {
                opening.push(Step::Apply(steps));
                steps = opening;
            }
            Ok(Relation { steps, value })
        })
    }

    /// A LIMIT or an OFFSET. It is the same for all `rows`.
    fn count(
        &mut self,
        count: Option<&ast::Expr>,
        scope: &Scope,
        rows: &[Step],
        opening: &mut Vec<Step>,
    ) -> Result<Option<Expr>> {
        let Some(count) = count else { return Ok(None) };
        let mut steps = Vec::new();
        let value = self.expr(count, scope, &mut steps)?;
        self.expect(&value, &Kind::BigInt);
        let bound = Relation { steps, value };
        if !bound.free_vars().is_disjoint(&crate::algebra::defined_vars(rows)) {
            return Err(scope.invalid(count.span, "LIMIT and OFFSET cannot depend on the rows that they count"));
        }
        opening.extend(bound.steps);
        Ok(Some(bound.value))
    }

    pub(super) fn body(&mut self, body: &SelectBody, scope: &Scope) -> Result<Relation> {
        match body {
            SelectBody::Block(block) => Ok(self.block(block, &[], scope)?.0),
            SelectBody::Nested(select) => self.select(select, scope),
            SelectBody::SetOperation(operation) => self.nested(|binder| binder.set_operation(operation, scope)),
        }
    }

    /// After a set operation, a name in ORDER BY is a field of the result.
    fn ordered_body(&mut self, body: &SelectBody, order: &[ast::OrderKey], scope: &Scope) -> Result<Relation> {
        let Relation { steps, value } = self.body(body, scope)?;
        let mut steps = vec![Step::Apply(steps)];
        if !order.is_empty() {
            let mut scope = scope.inner_block();
            scope.open_rows(vec![value.clone()]);
            let keys = self.result_order(order, &value, &scope, &mut steps)?;
            steps.push(Step::Sort(keys));
        }
        Ok(Relation { steps, value })
    }

    pub(super) fn sort_keys(
        &mut self,
        order: &[ast::OrderKey],
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Vec<SortKey>> {
        let keys = order.iter().map(|key| {
            let value = self.expr(&key.expr, scope, steps)?;
            self.sort_key(key, value, scope)
        });
        keys.collect()
    }

    pub(super) fn sort_key(&self, key: &ast::OrderKey, value: Expr, scope: &Scope) -> Result<SortKey> {
        let value = if scope.is_sql() { self.without_missing(value)? } else { value };
        let unknowns_first = key.nulls_first.unwrap_or(!key.descending);
        Ok(SortKey { value: self.symbols.resolve(value), descending: key.descending, unknowns_first })
    }

    /// The keys of the ORDER BY of a select that gives `item`.
    fn result_order(
        &mut self,
        order: &[ast::OrderKey],
        item: &Expr,
        scope: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<Vec<SortKey>> {
        if scope.is_sql() { self.sql_sort_keys(order, item, scope, steps) } else { self.sort_keys(order, scope, steps) }
    }

    /// Also gives the scope of the block's last clauses.
    fn block(&mut self, block: &ast::Block, order: &[ast::OrderKey], outer: &Scope) -> Result<(Relation, Scope)> {
        let calls = Calls::in_block(block, order);
        let is_grouped = block.group_by.is_some() || block.having.is_some() || calls.has_aggregate;
        let mut outer = outer.inner_block();
        outer.barriers += usize::from(is_grouped || block.distinct || calls.has_window);

        let mut rows = self.from(&block.from, &outer)?;
        let tables = if is_grouped { 0 } else { rows.variables.len() };
        let mut scope =
            Scope { allows_windows: true, block_variables: rows.variables.clone().into(), ..rows.scope(&outer) };
        rows.variables.extend(self.define(&block.lets, false, &mut scope, &mut rows.steps)?);
        self.filter(block.filter.as_ref(), &scope, &mut rows.steps)?;
        scope.allows_windows = false;

        let mut group = None;
        if is_grouped {
            let (started, keys, after) = self.start_group(block, std::mem::take(&mut rows), scope)?;
            (group, rows.variables, scope) = (Some(started), keys, Scope { allows_windows: true, ..after });
            scope.block_variables = rows.variables.clone().into();
            if let Some(group_by) = &block.group_by {
                rows.variables.extend(self.define(&group_by.lets, false, &mut scope, &mut rows.steps)?);
            }
            self.filter(block.having.as_ref(), &scope, &mut rows.steps)?;
        }

        (scope.allows_windows, scope.block_variables) = (true, rows.variables.clone().into());
        let (value, columns) = match &block.output {
            ast::Output::Columns { columns, exclude } if scope.is_sql() => {
                (self.sql_output(columns, exclude, tables, &mut rows, &scope)?, Vec::new())
            }
            _ => self.output(block, &mut rows, &scope)?,
        };
        for (name, column) in columns {
            if !rows.variables.iter().any(|variable| variable.name == name) {
                scope.add(&self.variable(&name, column));
            }
        }
        let mut keys = self.result_order(order, &value, &scope, &mut rows.steps)?;
        let grouping = group.map_or(Ok(Vec::new()), |group| self.finish_group(&group))?;
        let relation = Relation { steps: [grouping, rows.steps].concat(), value };
        let Relation { mut steps, value } = if block.distinct { self.distinct(relation, &mut keys)? } else { relation };
        if !keys.is_empty() {
            steps.push(Step::Sort(keys));
        }
        Ok((Relation { steps, value }, Scope { group: None, allows_windows: false, ..scope }))
    }

    pub(super) fn filter(&mut self, test: Option<&ast::Expr>, scope: &Scope, steps: &mut Vec<Step>) -> Result<()> {
        if let Some(test) = test {
            let test = self.expr(test, scope, steps)?;
            self.expect(&test, &Kind::Boolean);
            push_filter(steps, test);
        }
        Ok(())
    }

    /// Groups by each field of the item. A sort key that is not made of those takes its value from any row.
    pub(super) fn distinct(
        &mut self,
        Relation { mut steps, value }: Relation,
        order: &mut [SortKey],
    ) -> Result<Relation> {
        let mut keys: Vec<(crate::algebra::Var, Expr)> = Vec::new();
        let mut key_for = |name: &str, leaf: &Expr| {
            let known = keys.iter().position(|(_, key)| key == leaf).unwrap_or_else(|| {
                keys.push((self.symbols.var(name, leaf.ty.clone()), leaf.clone()));
                keys.len() - 1
            });
            keys[known].0.expr()
        };
        let value = value.map_leaves(&mut key_for);
        // Without any key there would be a row even where there was none.
        if value.vars().is_empty() {
            key_for("", &Expr::literal(true));
        }
        let (before, mut aggregates) = (crate::algebra::defined_vars(&steps), Vec::new());
        for key in order {
            let grouped =
                key.value.replace(&mut |part| keys.iter().find(|(_, key)| key == part).map(|(var, _)| var.expr()));
            key.value = if grouped.uses_any(&before) {
                let first = Aggregate::new(AggregateFunction::First, key.value.clone());
                let var = self.symbols.var("", first.return_type());
                aggregates.push((var.clone(), first));
                self.symbols.call("get_item", [var.expr(), Expr::literal(0)])?
            } else {
                grouped
            };
        }
        steps.push(Step::Aggregate { keys, aggregates });
        Ok(Relation { steps, value })
    }
}

/// The kinds of call that make a block look at its rows together.
#[derive(Default)]
struct Calls {
    has_aggregate: bool,
    has_window: bool,
}

impl Calls {
    fn in_block(block: &ast::Block, order: &[ast::OrderKey]) -> Self {
        let mut calls = Self::default();
        for definition in &block.lets {
            if let ast::Definition::Value(binding) = definition {
                calls.add(&binding.value);
            }
        }
        block.filter.iter().for_each(|test| calls.add(test));
        calls.has_aggregate = false;
        order.iter().for_each(|key| calls.add(&key.expr));
        match &block.output {
            ast::Output::Value(value) => calls.add(value),
            ast::Output::Columns { columns, .. } => {
                for column in columns {
                    if let ast::Column::Spread(expr) | ast::Column::Expr(ast::Aliased { expr, .. }) = column {
                        calls.add(expr);
                    }
                }
            }
        }
        calls
    }

    fn add(&mut self, expr: &ast::Expr) {
        if let ExprKind::Call(call) = &expr.kind {
            self.has_window |= call.over.is_some();
            self.has_aggregate |= call.over.is_none() && super::aggregate::is_aggregate(&super::call::plain_name(call));
        }
        expr.for_each_child(|child| self.add(child));
    }
}
