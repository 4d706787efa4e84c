//! `GROUP BY`, with grouping sets and `GROUP AS`.
//!
//! Each expression after a grouping is first bound as if the input were still in scope, to see whether it repeats a key.
//! Otherwise the input's variables are hidden from it.

use std::cell::RefCell;
use std::rc::Rc;

use itertools::Itertools;
use quiver_exec::AggregateFunction;
use quiver_model::{Error, Result, Value};
use quiver_syntax::ast::{self, ExprKind, Grouping, Span};

use super::Binder;
use super::aggregate::is_aggregate;
use super::call::plain_name;
use super::definition::graph_of;
use super::from::Rows;
use super::scope::{Scope, Variable};
use crate::algebra::{Aggregate, Expr, Step, Var, Vars, defined_vars};

const MOST_GROUPING_SETS: usize = 512;

pub(super) struct Group {
    /// Where the arguments of aggregates are bound.
    pub input_scope: Scope,
    pub input: RefCell<Vec<Step>>,
    input_vars: Vars,
    keys: Vec<Key>,
    /// Each a list of positions in `keys`.
    sets: Vec<Vec<usize>>,
    /// Which of several sets a row is from.
    set_number: Option<Var>,
    /// Each with whether it is over the distinct values of its argument.
    pub aggregates: RefCell<Vec<(Var, Aggregate, bool)>>,
}

struct Key {
    written: ast::Expr,
    value: Expr,
    /// What the rows are grouped by: `value`, but in SQL with NULL for MISSING.
    grouped: Expr,
    var: Var,
    /// Its subqueries get new variables each time that they are bound, so it is recognised by its text.
    has_steps: bool,
}

impl Group {
    pub fn key_written_as(&self, expr: &ast::Expr) -> Option<Expr> {
        self.keys.iter().find(|key| key.has_steps && key.written == *expr).map(|key| key.var.expr())
    }

    /// The key that `value` equals. It may be made of the input's variables, and of other keys.
    pub fn key_equal_to(&self, value: &Expr) -> Option<Expr> {
        let of_input = value
            .replace(&mut |part| self.keys.iter().find(|key| key.var.expr() == *part).map(|key| key.value.clone()));
        let is_same = |key: &&Key| key.value.is_same_but_for_types(&of_input) && self.hides(&of_input);
        self.keys.iter().find(is_same).map(|key| key.var.expr())
    }

    pub fn hides(&self, value: &Expr) -> bool {
        value.uses_any(&self.input_vars)
    }

    /// The variable for an aggregate's result.
    pub fn add(&self, aggregate: Aggregate, distinct: bool, new_var: impl FnOnce(&Aggregate) -> Var) -> Expr {
        let mut aggregates = self.aggregates.borrow_mut();
        let same = aggregates.iter().find(|(_, other, is_distinct)| *other == aggregate && *is_distinct == distinct);
        if let Some((var, ..)) = same.filter(|_| !aggregate.argument.is_volatile()) {
            return var.expr();
        }
        let var = new_var(&aggregate);
        aggregates.push((var.clone(), aggregate, distinct));
        var.expr()
    }
}

impl Binder<'_, '_> {
    /// Gives the group, the variables that it leaves, and the scope of the clauses after it.
    pub(super) fn start_group(
        &mut self,
        block: &ast::Block,
        Rows { mut steps, variables: hidden }: Rows,
        scope: Scope,
    ) -> Result<(Rc<Group>, Vec<Variable>, Scope)> {
        let group_by = block.group_by.as_ref();
        let written = sets_of(group_by.map_or(&[], |group_by| &group_by.items))?;
        let (mut keys, mut sets, mut named): (Vec<Key>, Vec<Vec<usize>>, Vec<_>) = Default::default();
        for set in &written {
            let mut positions = Vec::new();
            for ast::Aliased { expr, alias } in set {
                let expr = if scope.is_sql() { self.sql_group_key(expr, &block.output, &scope)? } else { expr };
                let name = alias.as_ref().or(expr.implicit_name());
                let (count, known) = (steps.len(), keys.iter().find(|key| key.written == *expr));
                let value = known.map_or_else(|| self.expr(expr, &scope, &mut steps), |key| Ok(key.value.clone()))?;
                let grouped = if scope.is_sql() { self.without_missing(value.clone())? } else { value.clone() };
                let position = keys.iter().position(|key| key.value == value).unwrap_or_else(|| {
                    let ty = if written.len() > 1 { grouped.ty.clone().or_null() } else { grouped.ty.clone() };
                    let var = self.symbols.var(name.map_or("key", |name| &name.text), ty);
                    keys.push(Key { written: expr.clone(), value, grouped, var, has_steps: steps.len() > count });
                    keys.len() - 1
                });
                positions.push(position);
                named.extend(name.map(|name| (name, alias.is_some(), position, graph_of(expr, &scope))));
            }
            sets.push(positions.into_iter().unique().collect());
        }

        let (mut input_scope, mut variables) = (scope.clone(), Vec::<Variable>::new());
        for (index, (name, is_alias, position, graph)) in named.iter().enumerate() {
            let rival = named.iter().find(|(other, _, other_position, _)| other == name && other_position != position);
            if *is_alias && rival.is_some_and(|(_, is_alias, ..)| *is_alias) {
                return Err(scope.invalid(name.span, format!("two keys are called `{}`", name.text)));
            }
            let has_sets = group_by.iter().flat_map(|it| &it.items).any(|item| !matches!(item, Grouping::Keys(_)));
            let first = named[..index].iter().find(|(_, _, same, _)| same == position);
            if *is_alias && has_sets && first.is_some_and(|(first, ..)| first != name) {
                return Err(scope.invalid(name.span, "in grouping sets a key keeps the name that it is first given"));
            }
            if (*is_alias || rival.is_none()) && !variables.iter().any(|variable| variable.name == name.text) {
                variables.push(Variable { graph: *graph, ..self.variable(&name.text, keys[*position].var.expr()) });
                if *is_alias
                    && scope.lookup(&name.text).is_none()
                    && keys[*position].value.as_column().is_none_or(|it| it.2[..] != [name.text.clone()])
                {
                    input_scope.add(&self.variable(&name.text, keys[*position].value.clone()));
                }
            }
        }
        let set_number = (sets.len() > 1).then(|| self.bigint("set"));
        let (input_vars, input) = (defined_vars(&steps), RefCell::new(steps));
        let aggregates = RefCell::default();
        let group = Rc::new(Group { input_scope, input, input_vars, keys, sets, set_number, aggregates });
        if let Some(members) = group_by.and_then(|group_by| group_by.members.as_ref()) {
            let member = self.member(members, &hidden, &scope)?;
            let all = Aggregate::new(AggregateFunction::Collect { as_array: false }, member);
            let value = group.add(all, false, |all| self.symbols.var(&members.name.text, all.return_type()));
            variables.push(self.variable(&members.name.text, value));
        }

        let mut after = Scope { group: Some(Rc::clone(&group)), ..scope };
        after.keyed.push(Rc::clone(&group));
        variables.iter().for_each(|variable| after.add(variable));
        Ok((group, variables, after))
    }

    /// The object that stands for one row in `GROUP AS` or in a window's frame.
    pub(super) fn member(&mut self, members: &ast::Members, variables: &[Variable], scope: &Scope) -> Result<Expr> {
        if members.fields.is_empty() {
            let latest = variables.iter().rev().unique_by(|variable| &variable.name).collect_vec();
            return Ok(Expr::object(latest.into_iter().rev().map(|it| (it.name.clone(), it.value.clone())).collect()));
        }
        let written = members
            .fields
            .iter()
            .map(|(name, _)| ast::Expr { kind: ExprKind::Variable(name.clone()), span: name.span });
        let values = self.exprs(&written.collect_vec(), scope, &mut Vec::new())?;
        let names = members.fields.iter().map(|(_, field)| field.clone()).collect_vec();
        super::definition::named_columns(&names, values, scope)
    }

    /// The key that `expr` repeats, of this block or of one around it.
    pub(super) fn repeated_key(&mut self, expr: &ast::Expr, scope: &Scope) -> Option<Expr> {
        let groups = || scope.keyed.iter().rev().filter(|group| !group.keys.is_empty());
        groups().next()?;
        if let Some(key) = groups().find_map(|group| group.key_written_as(expr)) {
            return Some(key);
        }
        if looks_at_rows(expr) {
            return None;
        }
        let unhidden = Scope { keyed: Vec::new(), group: None, ..scope.clone() };
        let value = self.expr(expr, &unhidden, &mut Vec::new()).ok()?;
        groups().find_map(|group| group.key_equal_to(&value))
    }

    /// The steps up to and including the grouping.
    pub(super) fn finish_group(&mut self, group: &Group) -> Result<Vec<Step>> {
        let (input, aggregates) = (group.input.take(), group.aggregates.take());
        let Some(set_number) = &group.set_number else {
            let keys = group.keys.iter().map(|key| (key.var.clone(), key.grouped.clone())).collect();
            return Ok([input, self.aggregation(keys, aggregates)?].concat());
        };
        let mut branches = Vec::new();
        for (number, set) in (0..).zip(&group.sets) {
            let mut values = group.keys.iter().map(|key| Expr::literal(Value::Null).cast(&key.var.ty)).collect_vec();
            let mut keys = Vec::new();
            for position in set {
                let Key { grouped: value, var, .. } = &group.keys[*position];
                keys.push((self.symbols.var("key", value.ty.clone()), value.clone()));
                values[*position] = keys[keys.len() - 1].0.expr().cast(&var.ty);
            }
            let mut own = aggregates.clone();
            own.iter_mut().for_each(|(var, ..)| *var = self.symbols.var("", var.ty.clone()));
            values.extend(own.iter().map(|(var, ..)| var.expr()).chain([Expr::literal(number)]));
            branches.push(([input.clone(), self.aggregation(keys, own)?].concat(), values));
        }
        let vars =
            group.keys.iter().map(|key| &key.var).chain(aggregates.iter().map(|(var, ..)| var)).chain([set_number]);
        Ok(vec![Step::Union { branches, vars: vars.cloned().collect() }])
    }

    /// `GROUPING(key, …)`
    pub(super) fn grouping(&mut self, arguments: &[ast::Expr], span: Span, scope: &Scope) -> Result<Expr> {
        let group = scope.keyed.last().filter(|_| (1..64).contains(&arguments.len()));
        let group = group.ok_or_else(|| scope.invalid(span, "GROUPING takes 1 to 63 keys of a GROUP BY"))?;
        let mut positions = Vec::new();
        for argument in arguments {
            let value = self.expr(argument, scope, &mut Vec::new())?;
            let position = group.keys.iter().position(|key| key.var.expr() == value || key.value == value);
            positions.push(
                position.ok_or_else(|| scope.invalid(argument.span, "GROUPING takes only keys of the GROUP BY"))?,
            );
        }
        let bits = |set: &Vec<usize>| positions.iter().fold(0, |bits, key| 2 * bits + i64::from(!set.contains(key)));
        let Some(set_number) = &group.set_number else { return Ok(Expr::literal(0)) };
        let by_set = Expr::literal(Value::Array(group.sets.iter().map(|set| Value::BigInt(bits(set))).collect()));
        self.symbols.call("get_item", [by_set, set_number.expr()])
    }
}

fn looks_at_rows(expr: &ast::Expr) -> bool {
    let mut found = match &expr.kind {
        ExprKind::Subquery(_) | ExprKind::Quantified { .. } => true,
        ExprKind::Call(call) => call.over.is_some() || is_aggregate(&plain_name(call)),
        _ => false,
    };
    expr.for_each_child(|child| found = found || looks_at_rows(child));
    found
}

type Sets<'a> = Vec<Vec<&'a ast::Aliased>>;

/// Every combination of one set from each of `items`.
fn sets_of(items: &[Grouping]) -> Result<Sets<'_>> {
    items.iter().try_fold(vec![Vec::new()], |sets, item| product(&sets, &alternatives(item)?))
}

fn alternatives(item: &Grouping) -> Result<Sets<'_>> {
    match item {
        Grouping::Keys(keys) => Ok(vec![keys.iter().collect()]),
        Grouping::Rollup(lists) => {
            Ok((0..=lists.len()).rev().map(|count| lists[..count].iter().flatten().collect()).collect())
        }
        Grouping::Cube(lists) => lists
            .iter()
            .try_fold(vec![Vec::new()], |sets, keys| product(&sets, &vec![keys.iter().collect(), Vec::new()])),
        Grouping::Sets(items) => items.iter().map(alternatives).flatten_ok().collect(),
    }
}

fn product<'a>(left: &Sets<'a>, right: &Sets<'a>) -> Result<Sets<'a>> {
    if left.len() * right.len() > MOST_GROUPING_SETS {
        return Err(Error::exhausted(format!("GROUP BY has more than {MOST_GROUPING_SETS} grouping sets")));
    }
    Ok(left.iter().cartesian_product(right).map(|(left, right)| [left.as_slice(), right].concat()).collect())
}
